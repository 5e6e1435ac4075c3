"""The numbers by which SCADA knows alarms and states. Append to these tables; never change or reorder them.

Each table begins with `other`, which stands for anything that it does not list yet.
"""

ALARMS = (
    *("other", "plc_unreachable", "wrong_block", "plc_frozen"),
    *("not_followed", "write_failed", "reading_lost", "readings_disagree"),
    *("overpressure", "outside_limits", "no_plan", "cannot_act"),
    *("command_refused", "dry_well", "tank_full", "pump_tripped"),
    *("stopped_unasked", "failed_to_start", "failed_to_stop", "speed_not_following"),
    *("low_delivery", "meter_drift", "reading_estimated", "logger_lost"),
    *("reading_unused", "device_unreachable", "high_level", "low_level"),
    *("duty_not_met", "out_of_band", "no_schedule", "storage_will_not_last"),
    *("handed_back", "state_not_saved", "record_failed", "record_damaged"),
    *("broker_down", "client_id_clash", "clock_unset", "telemetry_dropped"),
)
PUMP_ALARMS = (
    *("other", "pump_tripped", "stopped_unasked", "failed_to_start"),
    *("failed_to_stop", "speed_not_following", "low_delivery", "outside_limits"),
    "out_of_band",
)
STATES = ("other", "starting", "advising", "standby", "taking_over", "controlling", "handed_back")
PUMP_STATUSES = (
    *("other", "unknown", "stopped", "starting", "running"),
    *("stopping", "fault", "hand", "out_of_service"),
)
ADVICE = ("other", "none", "saving", "target", "band", "service")


def listed(name: str, table: tuple[str, ...]) -> str:
    return name if name in table else table[0]


def alarm_name(alarm_id: str, table: tuple[str, ...] = ALARMS) -> str:
    return listed(alarm_id.partition(":")[0], table)
