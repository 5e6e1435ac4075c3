"""The catalogue of faults: what each means, what the controller does, and what the operator should do."""

from enum import Enum
from typing import Literal, NamedTuple


class Consequence(Enum):
    CARRY_ON = "carries on"
    ESTIMATE = "carries on with an estimate"
    PLAN_AROUND = "plans around the pump"
    STOP_PUMPS = "stops the pumps"
    HAND_BACK = "hands back"


# Seconds, or the name of the setting that gives them; "changeover" is start_timeout plus stop_timeout.
Delay = float | Literal["stale_after", "changeover"]


class Fault(NamedTuple):
    consequence: Consequence
    delay: Delay
    text: str  # {} stands for the pump, signal or device
    action: str
    # For a fault that a hand-back or the PLC's trip hides, so its absence proves nothing.
    retry_after: float = 0.0
    ranked: Literal["high", "medium", "low"] | None = None  # where its consequence does not tell

    @property
    def priority(self) -> Literal["high", "medium", "low"]:
        """High: the water or the station needs someone now. Low: it can wait for the morning."""
        return self.ranked or _PRIORITIES[self.consequence]


_CARRY_ON, _ESTIMATE, _PLAN_AROUND, _STOP_PUMPS, _HAND_BACK = Consequence
_PRIORITIES: dict[Consequence, Literal["high", "medium", "low"]] = {
    _CARRY_ON: "low",
    _ESTIMATE: "low",
    _PLAN_AROUND: "medium",
    _STOP_PUMPS: "high",
    _HAND_BACK: "medium",
}
_RETRY = "Switch it to hand and back to auto, or acknowledge remotely, to have it tried again."

FAULTS = {
    "plc_unreachable": Fault(
        _HAND_BACK, "stale_after", "The PLC does not answer", "Check the PLC's power and the network cable."
    ),
    "wrong_block": Fault(
        _HAND_BACK,
        0,
        "The PLC's block does not match the station file, so nothing is written",
        "Call the integrator: the file or the PLC program has changed.",
    ),
    "plc_frozen": Fault(
        _HAND_BACK,
        "stale_after",
        "The PLC answers, but its beat stands still",
        "Check that the CPU is in RUN. If it is not, local control has stopped too: attend the station.",
        ranked="high",
    ),
    "not_followed": Fault(
        _HAND_BACK,
        0,
        "The PLC does not follow the commands",
        "Check whether the PLC has restarted, or a second daemon is writing to it.",
    ),
    "write_failed": Fault(
        _HAND_BACK,
        "stale_after",
        "The PLC answers, but does not take commands",
        "Call the integrator: the PLC's protection or the commands' addresses need fixing.",
    ),
    "reading_lost": Fault(
        _HAND_BACK,
        "stale_after",
        "{} cannot be trusted, and cannot be estimated",
        "Check the instrument and its wiring. Watch the station meanwhile.",
    ),
    "readings_disagree": Fault(
        _HAND_BACK,
        60,
        "Flow, head and speeds do not fit the pump curves",
        "Check the flow meter and the gauge, and their units and scaling.",
    ),
    "overpressure": Fault(
        _HAND_BACK,
        15,
        "The discharge head is above its limit",
        "Look for a shut valve or a blockage downstream.",
        retry_after=1800,
        ranked="high",
    ),
    "outside_limits": Fault(
        _HAND_BACK,
        "changeover",
        "{} stays outside its flow range or motor rating",
        "Stop or start a pump by hand. Check the valves, and for a burst main.",
        retry_after=1800,
    ),
    "no_plan": Fault(
        _HAND_BACK,
        10,
        "No pump in service can run within its limits at this head",
        "Check the levels and the target, and put pumps back in auto.",
        retry_after=1800,
    ),
    "cannot_act": Fault(
        _HAND_BACK,
        0,
        "The supply is short, and the staging rules hold back the pump that it needs",
        "See that the PLC restores the supply. After a loss of power, staging.restart_after sets the rest.",
        retry_after=60,
        ranked="high",
    ),
    "command_refused": Fault(
        _HAND_BACK,
        0,
        "The last check refused a command",
        "Leave the station in local control and send the log to the integrator.",
        retry_after=1800,
    ),
    "dry_well": Fault(
        _STOP_PUMPS,
        0,
        "The suction level is below its minimum",
        "Check the inflow, the screens and the inlet gate. Pumping resumes when the level recovers.",
    ),
    "tank_full": Fault(
        _STOP_PUMPS,
        0,
        "The discharge storage is full",
        "Check the tank's outlet. Pumping resumes when the level falls.",
    ),
    "pump_tripped": Fault(_PLAN_AROUND, 0, "{} has tripped", "Find the cause at its panel, then reset it."),
    "stopped_unasked": Fault(
        _PLAN_AROUND,
        "stale_after",
        "{} stopped without being told to",
        f"Check its interlocks and supply. {_RETRY}",
    ),
    "failed_to_start": Fault(
        _PLAN_AROUND, 0, "{} did not start in time", f"Check its starter, valves and priming. {_RETRY}"
    ),
    "failed_to_stop": Fault(
        _PLAN_AROUND, 0, "{} did not stop in time", "Stop it at its panel, and check the contactor."
    ),
    "speed_not_following": Fault(
        _PLAN_AROUND,
        40,
        "{} does not follow its speed or blade setpoint",
        "Check the drive for a speed or current limit, a bypass or a local setpoint.",
    ),
    "low_delivery": Fault(
        _PLAN_AROUND,
        20,
        "{} delivers far too little",
        f"Look for rags, trapped air, a shut valve or a worn impeller. {_RETRY}",
    ),
    "meter_drift": Fault(
        _ESTIMATE,
        60,
        "The flow meter disagrees with both the pumps and the main, so the flow is being estimated",
        "Have the flow meter checked. The PLC's own control still believes it.",
        ranked="medium",
    ),
    "reading_estimated": Fault(
        _ESTIMATE,
        "stale_after",
        "{} cannot be trusted, and is being estimated",
        "Have the instrument checked. A second loss may hand the station back.",
    ),
    "logger_lost": Fault(
        _ESTIMATE,
        0,
        "The logger {} is not believed, so the learned curve is held with a margin",
        "Have the logger checked. If a high reading is true, acknowledge this alarm.",
    ),
    "reading_unused": Fault(
        _CARRY_ON, 60, "{} cannot be trusted; control does not need it", "Have the instrument checked."
    ),
    "device_unreachable": Fault(
        _CARRY_ON, "stale_after", "{} cannot be read in full", "Check its power and its cable."
    ),
    "high_level": Fault(
        _CARRY_ON,
        10,
        "The suction level is above the storage's top",
        "Put every pump in auto, and prepare for an overflow.",
        ranked="high",
    ),
    "low_level": Fault(
        _CARRY_ON,
        10,
        "The discharge storage is below its minimum",
        "Put every pump in auto, and look for a burst main.",
        ranked="high",
    ),
    "duty_not_met": Fault(
        _CARRY_ON,
        300,
        "The pumps fall short of the target",
        "Put more pumps in auto, or lower the target.",
        ranked="high",
    ),
    "out_of_band": Fault(
        _CARRY_ON,
        1800,
        "{} has long been outside its efficient region",
        "Put the pump that is out of service back in auto, if it can be.",
    ),
    "no_schedule": Fault(
        _CARRY_ON,
        0,
        "There is no schedule, so the level is being held",
        "Check that prices arrive, and that no pump runs in hand.",
    ),
    "storage_will_not_last": Fault(
        _CARRY_ON,
        0,
        "On the forecast, the level limit cannot be kept",
        "Put every pump in auto, and prepare for an overflow or a shortage.",
        ranked="medium",
    ),
    "handed_back": Fault(
        _CARRY_ON,
        0,
        "The station is in the PLC's local control",
        "Fix the cause if its alarm is still on, then turn the permit off and on.",
        ranked="medium",
    ),
    "state_not_saved": Fault(
        _CARRY_ON,
        0,
        "The pumps' timers could not be saved or recalled",
        "Check the disk that holds the state directory.",
    ),
    "record_failed": Fault(_CARRY_ON, 0, "The history cannot be written", "Free some space on the disk."),
    "record_damaged": Fault(
        _CARRY_ON, 0, "A damaged record was set aside", "Have the disk checked, and keep the file."
    ),
    "broker_down": Fault(
        _CARRY_ON, 60, "No broker can be reached; messages are kept", "Check the uplink and the broker."
    ),
    "client_id_clash": Fault(
        _CARRY_ON,
        0,
        "Another client seems to be using this station's MQTT client id",
        "Look for a second daemon with this station file. Give each its own station id or mqtt.client_id.",
    ),
    "clock_unset": Fault(
        _CARRY_ON,
        60,
        "The computer's clock is not set, so records carry a wrong date",
        "Check the computer's time service and its clock battery.",
    ),
    "telemetry_dropped": Fault(
        _CARRY_ON, 0, "The outbox is full, and the oldest telemetry is being lost", "Fix the uplink."
    ),
}
