"""A town's day in two minutes: the real daemon, over real sockets, on a faster clock."""

import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from controller.control.report import Report
from controller.daemon.cycle import Daemon
from controller.page.page import Page
from controller.station.document import Document
from controller.station.load import build_station
from simulator.baselines import Baselines
from simulator.broker import embedded_broker
from simulator.scenario import examples, read_scenario
from simulator.servers import LOOPBACK
from simulator.serving import Served
from simulator.site import Site
from simulator.tally import Tally

DAY_IN = 120.0  # real seconds


class Demo:
    """Also the daemon's clock. The plant moves only between cycles, so a slow computer changes nothing."""

    def __init__(self) -> None:
        folder = examples()
        self.scenario = read_scenario(folder / "town.yaml", folder / "scenarios" / "town.yaml")
        self.site, self.baselines = Site(self.scenario), Baselines(self.scenario)
        self.tally = Tally(self.site)
        self.cycles = 0
        self.broker: str | None = None
        self._midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0).timestamp()

    def now(self) -> float:
        return self.site.plant.time

    def utc(self) -> float:
        return self._midnight + self.now()

    def __enter__(self) -> Self:
        """Every port is a free one, so the demo cannot reach a real PLC or broker on this computer."""
        station = self.scenario.station
        with ExitStack() as stack:
            self.broker = embedded_broker(stack)
            self._served = stack.enter_context(Served(station, ports={"plc": 0}))
            self._served.publish(self.site.status, self.site.plant.far_report)
            self.plc = f"{LOOPBACK}:{self._served.ports['plc']}"
            wiring = {
                "devices": {"plc": {"port": str(self._served.ports["plc"])}},
                "mqtt": {"brokers": [self.broker]} if self.broker else None,
            }
            wired = build_station(station.document.overlaid(Document(Path("demo"), {"it": wiring}), "it"))
            state_dir = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pumpwright-demo-")))
            self._daemon = Daemon(wired, state_dir, self)
            stack.callback(self._daemon.close, "the demo is over")
            self._page = Page(wired, state_dir, [f"{LOOPBACK}:8080", f"{LOOPBACK}:0"], simulated=True)
            stack.callback(self._page.close)
            self._page.server.tried.wait()
            self.page = self._page.server.url
            self._stack, self._began = stack.pop_all(), time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def due(self) -> float:
        """Of the next cycle, by time.monotonic."""
        return self._began + self.now() * DAY_IN / self.scenario.spec.duration

    def cycle(self) -> Report:
        report, seconds = self._daemon.cycle(), self.scenario.station.settings.cycle
        self._page.show(report, self.utc(), self.now())
        self.site.step(self._served.command(), seconds)
        self._served.publish(self.site.status, self.site.plant.far_report)
        self.tally.note(seconds)
        self.baselines.run(self.now())
        self._page.twin_saving = self.baselines.saving(self.tally)
        self.cycles += 1
        return report

    def summary(self) -> dict[str, Any]:
        return self.baselines.summary(self.tally, self.cycles) | {"broker": self.broker, "page": self.page}
