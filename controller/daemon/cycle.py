"""The cycle, and nothing else."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import structlog

from controller.control.controller import Controller
from controller.control.report import Event, Report
from controller.daemon.calendar import Calendar
from controller.daemon.far_signals import FarSignals, number_in
from controller.daemon.recording.reporter import Reporter, check_secrets
from controller.daemon.replanning.scheduler import Scheduler
from controller.errors import InputError
from controller.field.devices import check_devices
from controller.field.station_link import open_field
from controller.field.timing import cycle_wait
from controller.page.page import Page
from controller.station.load import Station
from controller.store.state_file import StateFile

if TYPE_CHECKING:
    from controller.scada.modbus import ModbusDoor

_SAVE_EVERY = 300.0
log = structlog.get_logger()


class Clock(Protocol):
    def now(self) -> float:
        """Seconds that never jump."""

    def utc(self) -> float:
        """To stamp records with, and to find the price. No timer runs by it."""


def check_runnable(station: Station) -> None:
    """Everything that can be refused before anything is opened or closed."""
    if station.wiring.lead is None:
        raise InputError(station.document.say((), "has nothing to read. Add devices, and block or signals."))
    check_secrets(station)
    check_devices(station)


def _modbus_server(station: Station, reporter: Reporter, clock: Clock) -> "ModbusDoor | None":
    if station.spec.scada.modbus is None:
        return None
    from controller.scada.modbus import ModbusDoor

    return ModbusDoor(station, lambda: reporter.orders_in_force(clock.now()), reporter.submit)


class Daemon:
    def __init__(self, station: Station, state_dir: Path, clock: Clock) -> None:
        check_runnable(station)
        self.station, self._clock = station, clock
        self._wait = cycle_wait(station)
        self._controller = Controller(station.works, station.settings, station.units, station.wiring.lead)
        self._far_signals, self._calendar = FarSignals(), Calendar(station)
        self._report: Report | None = None
        self._notes: list[Event] = []
        self._problems: Mapping[str, str] = {}
        self._saved = -math.inf
        self.due = clock.now()
        with ExitStack() as opened:
            self._state = StateFile(state_dir, station.name)
            if recalled := self._state.recall(clock.now()):
                self._controller.recall(*recalled)
            opened.callback(self._state.close)
            self._reporter = Reporter(station, state_dir, clock.now)
            opened.callback(self._reporter.close)
            self._field, self._writer = open_field(station, clock.now)  # no writer exists in advise mode
            opened.callback(self._field.close)
            self._page = Page(station, state_dir, [station.spec.web.listen]) if station.spec.web else None
            if self._page:
                opened.callback(self._page.close)
            self._modbus = _modbus_server(station, self._reporter, clock)
            if self._modbus:
                opened.callback(self._modbus.close)
            self._scheduler = Scheduler.of(station, state_dir)
            if self._scheduler:
                opened.callback(self._scheduler.close)
            self._opened = opened.pop_all()

    def cycle(self) -> Report:
        """Afterwards, `due` is when the next one should begin."""
        orders = self._calendar.orders(self._reporter.orders(), self._clock.utc())
        if trouble := self._state.trouble:
            orders = orders._replace(troubles={**orders.troubles, "state_not_saved": trouble})
        if self._scheduler:
            self._scheduler.hear(self._reporter.price_messages())
            orders = self._scheduler.orders(orders, self._clock.utc())
        snapshot = self._field.read(self._wait)
        self._log_new_causes(snapshot.problems)
        if self._writer and (trouble := self._writer.trouble(snapshot)):
            orders = orders._replace(troubles={**orders.troubles, "write_failed": trouble})
        now = self._clock.now()
        self._hear_loggers(now)
        report = self._controller.step(self._far_signals.laid_over(snapshot, now), orders, now)
        if report.command and self._writer:
            self._writer.write(report.command, self._wait)
        if self._scheduler:
            held_for = partial(self._controller.held_for, now)
            report = self._scheduler.note(report, orders, held_for, self._clock.utc())
        self._record(report, now)
        # A late cycle is not made up for: a burst of commands would be no use to the PLC.
        self.due = max(self.due + self.station.settings.cycle, self._clock.now())
        return report

    def _hear_loggers(self, now: float) -> None:
        for name, payload in self._reporter.logger_messages():
            head = number_in(payload) * self.station.units.head
            if not math.isfinite(head) and not self._far_signals.is_unreadable(name):
                self.note(f'A report of {name} cannot be read. Send a number, or like {{"value": 41.2}}.')
            self._far_signals.hear(name, head, now)

    def _log_new_causes(self, problems: Mapping[str, str]) -> None:
        """An alarm keeps the cause that it rose with, though a PLC that was away may come back untrusted."""
        if self._report and self._report.alarms:
            for device, cause in problems.items() - self._problems.items():
                log.info("device_problem", subject=device, cause=cause)
        self._problems = problems

    def note(self, text: str) -> None:
        """An event for the next cycle's record."""
        self._notes.append(Event("note", text))

    def _record(self, report: Report, now: float) -> None:
        if self._notes:
            report, self._notes = report._replace(events=(*self._notes, *report.events)), []
        self._report = report
        if report.events or now - self._saved >= _SAVE_EVERY:
            self._state.save(self._controller.memory(now), now)
            self._saved = now
        self._reporter.record(report, self._clock.utc())
        if self._page:
            schedule = self._scheduler.replanner.followed if self._scheduler else None
            self._page.show(report, self._clock.utc(), now, schedule, self._reporter.orders_in_force(now))
        if self._modbus:
            self._modbus.show(report, now)
        for kind, text, subject, action in report.events:
            say = log.warning if kind == "alarm_raised" else log.info
            say(kind, **{k: v for k, v in (("subject", subject), ("text", text), ("action", action)) if v})

    def close(self, why: str) -> None:
        """Hands the station back at once, so that the PLC need not wait for its timeout."""
        with self._opened:
            if self._report is None:
                return
            last = self._controller.release(why)
            if last.command and self._writer and not self._writer.write(last.command, 1.0):
                log.warning("hand_back_unconfirmed", text="the PLC will take over when its timeout runs out")
            self._record(last, self._clock.now())
