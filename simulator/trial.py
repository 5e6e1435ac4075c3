"""A scenario in memory on a virtual clock: the real controller against the site, by the block's bytes."""

from collections.abc import Iterator

from controller.control.report import Report
from controller.control.snapshot import Orders
from controller.daemon.closed_loop import ClosedLoop
from controller.field.block import in_word_order
from controller.station.far_end import logger_signals
from simulator.scenario import Scenario
from simulator.site import Site
from simulator.tally import Tally


class Trial:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.site = scenario, Site(scenario)
        self.tally = Tally(self.site)
        self.orders = Orders()
        self.cycles = self._reports = 0
        self.began = scenario.began
        self._command = self.site.silence
        self._down_since: float | None = None
        self.loop = ClosedLoop(scenario.station)

    def cycle(self) -> Report | None:
        """None while the daemon is down. Afterwards the site is one cycle on."""
        site, seconds, report = self.site, self.scenario.station.settings.cycle, None
        now = site.plant.time
        if site.faults and site.suffers("daemon_down"):
            self._down_since = now if self._down_since is None else self._down_since
        else:
            if self._down_since is not None:
                memory = self.loop.controller.memory(self._down_since)
                self.loop = ClosedLoop(self.scenario.station)
                self.loop.controller.recall(memory, self._down_since)
                self._down_since = None
            status = (
                None
                if site.faults and site.suffers("link_down")
                else in_word_order(self.scenario.station, site.status)
            )
            if (logger := site.plant.logger) and logger.reports > self._reports:
                self._reports = logger.reports
                for name in logger_signals(self.scenario.station.spec):
                    self.loop.far_signals.hear(name, logger.report, now)
            report, command = self.loop.cycle(status, self.orders, now, self.began + now)
            self._command = command or self._command
        site.step(self._command, seconds)
        self.tally.note(seconds)
        self.cycles += 1
        return report

    def run(self, until: float | None = None) -> Iterator[tuple[float, Report]]:
        """Each report with its time, up to `until` or the scenario's end."""
        end = self.scenario.spec.duration if until is None else until
        while (now := self.site.plant.time) < end - 1e-6:
            if report := self.cycle():
                yield now, report
