"""The valley's day: three real daemons, a broker and the centre, over real sockets, on a faster clock."""

import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from controller.control.report import Event
from controller.daemon.cycle import Daemon
from controller.errors import PumpwrightError
from controller.network.centre.service import Service
from controller.station.document import Document
from controller.station.load import build_station
from simulator.broker import embedded_broker
from simulator.servers import LOOPBACK
from simulator.serving import Served
from simulator.valley import Valley, valley_file

DEMAND = 110.0  # % of what the model says, so that the centre has something to learn
_CENTRE_EVERY = 60.0
_LAG = 120.0  # simulated seconds by which the broker's news may trail the plant
_PATIENCE = 10.0


class ValleyDemo:
    """Also everyone's clock. The plant waits for the broker and the planner, however slow they are."""

    def __init__(self) -> None:
        self._midnight = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0).timestamp()
        self.valley, self.twin = (Valley(valley_file(), self._midnight, DEMAND) for _ in range(2))
        self._stored = self.valley.stored

    def now(self) -> float:
        return self.valley.time

    def utc(self) -> float:
        return self._midnight + self.now()

    def __enter__(self) -> Self:
        """Every port is a free one, so the demo cannot reach a real PLC or broker on this computer."""
        with ExitStack() as stack:
            if (broker := embedded_broker(stack)) is None:
                raise PumpwrightError("this demo needs a broker. Run: pip install '.[demo]'")
            self.broker, self._stations = broker, dict[str, tuple[Served, Daemon]]()
            state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pumpwright-demo-")))
            file = valley_file(mode="control", time_limit="2s", mqtt={"brokers": [broker]})
            self.service = Service(file, state, self, [f"{LOOPBACK}:8090", f"{LOOPBACK}:0"], simulated=True)
            stack.callback(self.service.close)
            self.service.lines[0].up.wait(_PATIENCE)
            for name, scenario in self.valley.scenarios.items():
                served = stack.enter_context(Served(scenario.station, ports={"plc": 0}))
                served.publish(self.valley.sites[name].status)
                wiring = {
                    "devices": {"plc": {"port": str(served.ports["plc"])}},
                    "mqtt": {"brokers": [broker]},
                }
                document = scenario.station.document.overlaid(Document(Path("demo"), {"it": wiring}), "it")
                daemon = Daemon(build_station(document), state / name, self)
                stack.callback(daemon.close, "the demo is over")
                self._stations[name] = served, daemon
            assert self.service.page is not None
            self.service.page.server.tried.wait()
            self.page, self._stack = self.service.page.server.url, stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def cycle(self) -> list[tuple[str, Event]]:
        events = [
            (name, event) for name, (_, daemon) in self._stations.items() for event in daemon.cycle().events
        ]
        self.valley.step({name: served.command() for name, (served, _) in self._stations.items()})
        self.twin.step({})
        for name, (served, _) in self._stations.items():
            served.publish(self.valley.sites[name].status)
        if self.now() % _CENTRE_EVERY == 0:
            self._wait_for_news()
            self.service.turn()
            if planning := self.service.planning:
                planning.exception()
                self.service.turn()
        return events

    def _wait_for_news(self) -> None:
        deadline, members = time.monotonic() + _PATIENCE, self.service.centre.members.values()
        self.service.listen()
        while any(member.heard < self.now() - _LAG for member in members) and time.monotonic() < deadline:
            time.sleep(0.005)
            self.service.listen()

    def summary(self) -> dict[str, Any]:
        centre = self.service.centre
        return {
            "simulated": True,
            "seconds": self.now(),
            "broker": self.broker,
            "page": self.page,
            "demand_factors": centre.demand.factors(),
            "standings": {name: centre.standing(it, self.now())[0] for name, it in centre.members.items()},
            "centre": self._totals(self.valley),
            "plcs_alone": self._totals(self.twin),
        }

    def _totals(self, valley: Valley) -> dict[str, Any]:
        return {
            "cost": valley.cost,
            "energy_kwh": valley.energy_kwh,
            "stored_m3": valley.stored - self._stored,
            "starts": valley.starts,
            "lowest": valley.lowest,
            "highest": valley.highest,
        }
