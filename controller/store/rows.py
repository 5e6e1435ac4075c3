"""A cycle's report as a row of named numbers, in SI."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from controller.control.report import Report
from controller.control.settings import HEAD_KINDS, HEAD_VALUE_KINDS
from controller.control.snapshot import ABSENT, Reading
from controller.station.load import Station
from controller.station.signal_names import PUMP_READINGS

# These letters are in users' files: add to them, and change none.
QUALITY_LETTERS = {"good": "g", "absent": "a", "bad": "b", "out_of_range": "r", "stale": "s"}
QUALITY_LETTERS |= {"stuck": "k", "estimated": "e"}
STATUS_LETTERS = {"running": "r", "starting": "u", "stopping": "d", "stopped": "s", "fault": "f"}
STATUS_LETTERS |= {"hand": "h", "out_of_service": "o", "unknown": "?"}
LAST_TIME = 253402300799.0  # the end of the year 9999
FIRST_TIME = 1767225600.0  # 2026 began: a clock that reads earlier has not been set
STATION_READINGS = ("suction_level", "discharge_head", "discharge_level", "flow", "head", "power")


class Layout(NamedTuple):
    columns: tuple[str, ...]
    pumps: tuple[str, ...]


class Row(NamedTuple):
    layout: Layout
    time: float
    seconds: float  # that the row stands for, by the monotonic clock
    state: str
    statuses: str  # a letter for each pump
    qualities: str  # a letter for each column
    values: Sequence[float]


class Entry(NamedTuple):
    """An event as it is kept and published."""

    time: float
    kind: str
    text: str
    subject: str | None = None
    action: str | None = None
    sender: str | None = None


def is_unset(time: float) -> bool:
    return time < FIRST_TIME


def target_quantity(station: Station) -> str:
    target = station.settings.target
    return "head" if target and target.kind in HEAD_KINDS else "flow"


def setpoint_quantity(station: Station) -> str:
    target = station.settings.target
    return "head" if target and target.kind in HEAD_VALUE_KINDS else "flow"


def _number(value: float | None) -> Reading:
    return ABSENT if value is None else Reading(float(value))


class RowBuilder:
    def __init__(self, station: Station) -> None:
        self._pumps, self._cycle = tuple(station.works.names), station.settings.cycle
        # Named by quantity, because the kind of target may differ from one run to the next.
        self._target = f"target_{target_quantity(station)}"
        self._setpoint = f"setpoint_{setpoint_quantity(station)}"
        self._layout = Layout((), self._pumps)
        self._known: set[str] = set()
        self._before: tuple[float, Report] | None = None

    def row(self, report: Report, time: float, now: float) -> Row:
        then, last = self._before or (-math.inf, report)
        self._before = now, report
        # Across a long gap nothing is known, and no energy or volume is made up for it.
        seconds = now - then if 0 <= now - then <= max(10 * self._cycle, 10) else self._cycle
        readings = {name: report.readings.get(name, ABSENT) for name in STATION_READINGS}
        readings[self._setpoint] = report.readings.get("setpoint", ABSENT)
        readings[self._target] = _number(report.target)
        readings["plan_power"] = _number(report.plan.power if report.plan else None)
        readings["controlling"] = _number(report.state == "controlling")
        readings["estimated"] = _number("estimated" in (readings["flow"].quality, readings["power"].quality))
        for name, pump, before in zip(self._pumps, report.pumps, last.pumps, strict=True):
            readings[f"{name}.running"] = _number(pump.running)
            readings.update({f"{name}.{part}": getattr(pump, part) for part in PUMP_READINGS})
            readings[f"{name}.in_band"] = _number(pump.in_band)
            readings[f"{name}.starts"] = _number(max(pump.starts - before.starts, 0))

        # An instrument that the station lacks takes no room.
        present = {name for name, reading in readings.items() if reading.quality != "absent"}
        if not present <= self._known:
            self._known |= present
            self._layout = Layout(tuple(name for name in readings if name in self._known), self._pumps)
        kept = [readings[name] for name in self._layout.columns]
        return Row(
            self._layout,
            time,
            seconds,
            report.state,
            "".join([STATUS_LETTERS.get(pump.status, "?") for pump in report.pumps]),
            "".join([QUALITY_LETTERS.get(reading.quality, "b") for reading in kept]),
            [reading.value if abs(reading.value) < 1e30 else math.nan for reading in kept],
        )
