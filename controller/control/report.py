"""The record of one cycle, for the PLC, history and telemetry. SI units."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from controller.control.snapshot import Command, Reading
from controller.dispatch.plan import Plan

State = Literal["starting", "advising", "standby", "taking_over", "controlling", "handed_back"]
PumpStatus = Literal[
    "running", "starting", "stopping", "stopped", "fault", "hand", "out_of_service", "unknown"
]
EventKind = Literal["alarm_raised", "alarm_cleared", "alarm_acknowledged", "state", "start", "stop", "note"]


class Event(NamedTuple):
    kind: EventKind
    text: str
    subject: str | None = None  # the alarm's id, the new state, or the pump's name
    action: str | None = None  # for an alarm: what the operator should do


class Alarm(NamedTuple):
    id: str  # the fault's code, with the pump or signal after a colon: "pump_tripped:V1"
    text: str
    action: str
    acknowledged: bool = False
    priority: Literal["high", "medium", "low"] = "medium"


class PumpReport(NamedTuple):
    status: PumpStatus
    running: bool | None
    speed: Reading
    blade: Reading
    flow: Reading
    power: Reading
    in_band: bool | None  # None unless it runs steadily at a known head
    run_seconds: float
    starts: int


class Report(NamedTuple):
    state: State
    why: str  # one sentence: why these pumps run, and what a switch waits for
    target: float | None  # a head or level for pressure, system_curve and level; otherwise a flow
    actual: float | None
    readings: Mapping[str, Reading]  # each of layout.READINGS, and the station's "head" and "power"
    pumps: tuple[PumpReport, ...]
    plan: (
        Plan | None
    )  # the best for the duty, which staging may not allow yet; the same object until replanned
    command: Command | None  # None: nothing is to be written
    alarms: tuple[Alarm, ...]
    events: tuple[Event, ...]
    head_factor: float = 1.0  # true pump head over the file's
    permit: bool | None = None  # None while the PLC cannot be read
    switching: bool = False  # a change of pumps is under way
    load: float | None = None  # the inflow to the well or the demand on the tank, from the level
    time_left: float | None = (
        None  # until the well spills or the tank is down to its minimum, if it is going so
    )
