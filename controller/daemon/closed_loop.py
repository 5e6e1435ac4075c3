"""The daemon's cycle with no socket, disk or clock: a status area in, a command area out."""

import math
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Any

from controller import layout
from controller.control.controller import Controller
from controller.control.report import Report
from controller.control.snapshot import BAD, SUPPLY_SIGNALS, Orders, Snapshot
from controller.daemon.calendar import Calendar
from controller.daemon.far_signals import FarSignals
from controller.daemon.replanning.scheduler import Scheduler
from controller.errors import InputError
from controller.field.block import BlockCodec, unread
from controller.field.derived import completed
from controller.station.far_end import recorded_loggers
from controller.station.load import Station
from controller.station.validation import likely

_LINK_DOWN = {"plc": "the link is down"}


class ClosedLoop:
    def __init__(self, station: Station) -> None:
        self.controller = Controller(station.works, station.settings, station.units, "plc")
        self.scheduler = Scheduler.of(station)
        self._station, self._codec = station, BlockCodec(station)
        self._size = layout.STATUS.packing(len(station.works.pumps)).size
        self.far_signals, self._calendar = FarSignals(), Calendar(station)
        self._signals = (*SUPPLY_SIGNALS, *recorded_loggers(station.spec))
        self._now = -math.inf

    def step(
        self, status: bytes | None, now: float, signals: Mapping[str, float] | None = None
    ) -> dict[str, Any]:
        """One cycle. A `schedule` target and a timetable read `now` as seconds since 1970."""
        if not (isinstance(now, Real) and self._now <= now < math.inf):
            raise InputError(f"now is {now!r}. Give seconds on a clock that never goes back.")
        area = self._checked(status)
        for name, value in {
            name: self._in_si(name, given) for name, given in (signals or {}).items()
        }.items():
            self.far_signals.hear(name, value, now)
        report, command = self.cycle(area, Orders(), float(now), float(now))
        return {
            "command": command,
            "state": report.state,
            "alarms": [alarm.id for alarm in report.alarms],
            "events": [event._asdict() | {"sender": None} for event in report.events],
            "why": report.why,
        }

    def cycle(
        self, status: bytes | None, orders: Orders, now: float, utc: float
    ) -> tuple[Report, bytes | None]:
        """Not public: the simulator's way in, with remote orders and the whole report."""
        controller, scheduler, self._now = self.controller, self.scheduler, now
        orders = self._calendar.orders(orders, utc)
        report = controller.step(
            self._snapshot(status, now), scheduler.orders(orders, utc) if scheduler else orders, now
        )
        if scheduler:
            report = scheduler.note(report, orders, partial(controller.held_for, now), utc)
        return report, report.command and self._codec.command_bytes(report.command)

    def _checked(self, status: bytes | None) -> bytes | None:
        if status is None:
            return None
        if not isinstance(status, bytes | bytearray | memoryview) or len(bytes(status)) != self._size:
            fix = (
                f"Give the {self._size} bytes of this station's status area, or None while the link is down."
            )
            raise InputError(f"the status is not a whole status area. {fix}")
        return bytes(status)

    def _in_si(self, name: str, value: float) -> float:
        if name not in self._signals:
            raise InputError(f"no signal {name!r}. {likely(str(name), self._signals)}")
        if not isinstance(value, Real):
            raise InputError(f"the signal {name} is {value!r}. Give a number in the station file's units.")
        units = self._station.units
        return float(value) * {"power_limit": units.power, "critical_head": units.head}.get(
            name.rpartition(".")[2], 1.0
        )

    def _snapshot(self, status: bytes | None, now: float) -> Snapshot:
        if status is None:
            return Snapshot("down", *unread(self._station, BAD), problems=_LINK_DOWN)
        return completed(self._station, self.far_signals.laid_over(self._codec.snapshot(status), now), {})
