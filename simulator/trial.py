"""A scenario in memory on a virtual clock: the real controller against the site, by the block's bytes."""

from collections.abc import Iterator
from datetime import datetime, time
from functools import partial

from controller.control.controller import Controller
from controller.control.report import Report
from controller.control.snapshot import BAD, Orders, Snapshot
from controller.daemon.replanning.scheduler import Scheduler as Foresight
from controller.field.block import BlockCodec, unread
from controller.station.timetable import Timetable
from simulator.scenario import Scenario
from simulator.site import Site
from simulator.tally import Tally


class Trial:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.site = scenario, Site(scenario)
        self.tally = Tally(self.site)
        self.orders = Orders()
        self.cycles = 0
        zone = Timetable.of(scenario.station.spec).zone
        self.began = datetime.combine(scenario.spec.date, time(), zone).timestamp()  # in UTC
        self._command = self.site.silence
        self._down_since: float | None = None
        self._start_daemon()

    def _start_daemon(self) -> None:
        station = self.scenario.station
        self.controller = Controller(station.works, station.settings, station.units, "plc")
        self.foresight = Foresight.of(station)
        self._codec = BlockCodec(station)

    def cycle(self) -> Report | None:
        """None while the daemon is down. Afterwards the site is one cycle on."""
        site, seconds, report = self.site, self.scenario.station.settings.cycle, None
        now = site.plant.time
        if site.faults and site.suffers("daemon_down"):
            self._down_since = now if self._down_since is None else self._down_since
        else:
            if self._down_since is not None:
                memory = self.controller.memory(self._down_since)
                self._start_daemon()
                self.controller.recall(memory, self._down_since)
                self._down_since = None
            report = self._step(now)
            if report.command:
                self._command = self._codec.command_bytes(report.command)
        site.step(self._command, seconds)
        self.tally.note(seconds)
        self.cycles += 1
        return report

    def _step(self, now: float) -> Report:
        controller, foresight, utc = self.controller, self.foresight, self.began + now
        if foresight is None:
            return controller.step(self._read(), self.orders, now)
        report = controller.step(self._read(), foresight.orders(self.orders, utc), now)
        return foresight.note(report, self.orders, partial(controller.held_for, now), utc)

    def _read(self) -> Snapshot:
        if self.site.faults and self.site.suffers("link_down"):
            return Snapshot("down", *unread(self.scenario.station, BAD), problems={"plc": "the link is cut"})
        return self._codec.snapshot(self.site.status)

    def run(self, until: float | None = None) -> Iterator[tuple[float, Report]]:
        """Each report with its time, up to `until` or the scenario's end."""
        end = self.scenario.spec.duration if until is None else until
        while (now := self.site.plant.time) < end - 1e-6:
            if report := self.cycle():
                yield now, report
