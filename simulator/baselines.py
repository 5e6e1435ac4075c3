"""Twins of a plant under local control, and a run's figures beside theirs."""

import math
from typing import Any

from controller.units import KILOWATT_HOUR
from simulator.plant.pipework import Pipework
from simulator.plc.cascade import HeadCurve
from simulator.scenario import Scenario
from simulator.site import Site
from simulator.tally import Tally

_SHORT = 0.02  # of the water wanted


def supplied(tally: Tally) -> bool:
    """Pumping less than is wanted, or at too low a head, saves energy. That is no saving."""
    return tally.undelivered <= _SHORT * (tally.site.plant.volume + tally.undelivered)


class Twin:
    """The same plant, demand and faults, with no daemon."""

    def __init__(self, scenario: Scenario, curve: HeadCurve | None = None, throttling: bool = False) -> None:
        self.site = Site(scenario, curve, throttling)
        self.tally = Tally(self.site)
        self._step = min(max(scenario.station.settings.cycle, 1.0), 10.0)
        # A far end's timetable is of no use to a twin that knows nothing of the far end.
        self._keeps_timetable = curve is not None or self.site.plant.far_target is None

    def run(self, until: float) -> None:
        plant = self.site.plant
        while (left := until - plant.time) > 1e-6:
            seconds = min(self._step, left)
            if self._keeps_timetable:
                plant.timetabled = self.site.timetabled_rise(plant.time)
            self.site.step(self.site.silence, seconds, refresh=False)
            self.tally.note(seconds)

    def energy_for(self, volume: float) -> float:
        """Its energy, scaled to the water that another plant delivered."""
        plant = self.site.plant
        return plant.energy * volume / plant.volume if plant.volume else plant.energy


class Baselines:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.conventional = Twin(scenario)
        self.twins = {"conventional": self.conventional}
        plant, system = self.conventional.site.plant, scenario.station.works.system
        main = plant.waterway
        if not (isinstance(main, Pipework) and any(machine.on_drive for machine in plant.machines)):
            return
        if plant.aim == "system_curve" and main.demand and main.consumers and system and system.static_head:
            # The lowest constant pressure that serves the peak.
            pressure = system.static_head + system.resistance * main.demand.highest**2
            self.twins["constant_pressure"] = Twin(
                scenario, HeadCurve(min(pressure, scenario.station.works.limits.max_discharge_head))
            )
        if plant.far_target is not None:
            self.twins["true_curve"] = Twin(scenario, HeadCurve(plant.far_target, main.resistance))
        if plant.aim in ("system_curve", "pressure", "flow", "level"):
            self.twins["throttling"] = Twin(scenario, throttling=True)

    def run(self, until: float) -> None:
        for twin in self.twins.values():
            twin.run(until)

    def levers(self, tally: Tally) -> dict[str, float] | None:
        """The kWh saved, split at the twin that holds the far end by the true curve."""
        plant, between = tally.site.plant, self.twins.get("true_curve")
        if between is None or not supplied(tally):
            return None
        constant, curve = (twin.energy_for(plant.volume) for twin in (self.conventional, between))
        return {
            "head_kwh": (constant - curve) / KILOWATT_HOUR,
            "dispatch_kwh": (curve - plant.energy) / KILOWATT_HOUR,
        }

    def saving(self, tally: Tally) -> dict[str, float] | None:
        """So far, as the demo's page shows it."""
        levers, percent = self.levers(tally), self._percent_saved(tally)
        return None if levers is None or percent is None else levers | {"percent": percent}

    def _percent_saved(self, tally: Tally) -> float | None:
        plant = tally.site.plant
        baseline = self.conventional.energy_for(plant.volume)
        return 100 * (1 - plant.energy / baseline) if baseline and supplied(tally) else None

    def summary(self, tally: Tally, cycles: int) -> dict[str, Any]:
        plant = tally.site.plant
        self.run(plant.time)
        baseline = self.conventional.energy_for(plant.volume)
        beside = {
            name: self._figures(twin.tally, twin.energy_for(plant.volume))
            for name, twin in self.twins.items()
        }
        return {
            "station": self._scenario.station.name,
            "simulated": True,
            "cycles": cycles,
            "hours": plant.time / 3600,
            "in_control": 100 * tally.followed / plant.time if plant.time else 0.0,
            **self._figures(tally, plant.energy),
            "baseline_kwh": baseline / KILOWATT_HOUR,
            "saving": self._percent_saved(tally),
            "supplied": supplied(tally),
            "baselines": beside,
            "levers": self.levers(tally),
        }

    def _figures(self, tally: Tally, energy: float) -> dict[str, Any]:
        plant, head = tally.site.plant, self._scenario.station.units.head
        stored = math.isfinite(tally.lowest_level)
        return {
            "energy_kwh": energy / KILOWATT_HOUR,
            "volume_m3": plant.volume,
            "unserved_m3": plant.shortfall,
            "undelivered_m3": tally.undelivered,
            "low_pressure_s": tally.low_pressure,
            "spilt_m3": plant.waterway.spilt,
            "starts": sum(tally.starts.values()),
            "out_of_band": 100 * tally.out_of_band / tally.pump_seconds if tally.pump_seconds else 0.0,
            "levels": [tally.lowest_level / head, tally.highest_level / head] if stored else None,
            "rules_broken": tally.rules_broken,
        }
