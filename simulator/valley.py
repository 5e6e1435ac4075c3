"""Several simulated stations on one EPANET network, tied together as a centre file ties them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from controller.network.centre.centre_file import CentreFile, build_centre
from controller.network.centre.situation import week_second
from controller.station.document import Document, read_document
from controller.units import KILOWATT_HOUR
from simulator.plant.mains import Mains
from simulator.scenario import Scenario, build_scenario, examples
from simulator.site import Site

Faults = Mapping[str, Sequence[Mapping[str, str]]]  # by station, as a scenario gives them


def valley_file(**changes: Any) -> CentreFile:
    document = read_document(examples() / "valley" / "centre.yaml")
    return build_centre(document.overlaid(Document(Path("demo"), {"it": changes}), "it"))


class Valley:
    """Each station's file lies beside the centre's. `began` is a time at which the model's patterns begin."""

    def __init__(
        self, file: CentreFile, began: float, demand: float = 100.0, faults: Faults | None = None
    ) -> None:
        self._file, self._began, folder = file, began, file.document.path.parent
        self.mains = Mains(folder / file.spec.model)
        self.scenarios = {
            name: self._scenario(name, demand, (faults or {}).get(name, ())) for name in file.spec.stations
        }
        self.sites = {name: Site(scenario, mains=self.mains) for name, scenario in self.scenarios.items()}
        self.cycle = min(scenario.station.settings.cycle for scenario in self.scenarios.values())
        self.time = self.cost = 0.0
        self.lowest, self.highest = dict(self.levels), dict(self.levels)
        self._places = {pump.name: at for at, pump in enumerate(file.model.pumps)}

    def _scenario(self, name: str, demand: float, faults: Sequence[Mapping[str, str]]) -> Scenario:
        file, member = self._file, self._file.spec.stations[name]
        network = {"file": file.spec.model, "pumps": member.pumps, "tank": member.discharge_level}
        data = {
            "version": "1",
            "station": {"control": {"mode": "control"}},
            "plant": {"network": network},
            "faults": [{"kind": "demand", "at": "0", "value": str(demand)}, *faults],
        }
        folder = file.document.path.parent
        return build_scenario(read_document(folder / f"{name}.yaml"), Document(folder / "scenario", data))

    @property
    def levels(self) -> dict[str, float]:
        return {tank.name: self.mains.head(tank.node) - tank.floor for tank in self._file.model.tanks}

    @property
    def energy_kwh(self) -> float:
        return sum(site.plant.energy for site in self.sites.values()) / KILOWATT_HOUR

    @property
    def stored(self) -> float:
        levels = self.levels
        return sum(tank.volume(levels[tank.name]) for tank in self._file.model.tanks)

    @property
    def starts(self) -> int:
        return sum(switching.on for site in self.sites.values() for switching in site.plc.starters.log)

    def step(self, commands: Mapping[str, bytes]) -> None:
        """A station with no command is left to its PLC."""
        model = self._file.model
        prices = model.prices(np.array([week_second(self._file, self._began + self.time)]))[0]
        for name, site in self.sites.items():
            site.step(commands.get(name, site.silence), self.cycle)
            for machine in site.plant.machines:
                price = prices[self._places[self._file.spec.stations[name].pumps[machine.name]]]
                self.cost += float(price) * machine.power * self.cycle / KILOWATT_HOUR
        self.time += self.cycle
        for name, level in self.levels.items():
            self.lowest[name], self.highest[name] = (
                min(self.lowest[name], level),
                max(self.highest[name], level),
            )
