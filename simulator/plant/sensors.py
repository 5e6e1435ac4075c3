"""The plant as its instruments show it: with noise, and with whatever is wrong with them."""

import math
import random

from controller import layout
from simulator.plant.plant import Plant

_FAR_OUT = 1e7


class Sensors:
    def __init__(self, plant: Plant, seed: int) -> None:
        self._plant, self._noise, self._gauss = plant, plant.spec.noise / 100, random.Random(seed).gauss
        self.faults: dict[str, str] = {}  # by signal: its kind
        self._stuck: dict[str, float] = {}
        storage, target = plant.station.storage, plant.station.control.target
        span = (storage.levels[1] - storage.levels[0]) * plant.station.units.sizes().head if storage else 0.0
        # A level's datum is arbitrary, so its noise is a share of its working span and not of its value.
        free = min(1.0, plant.machines[0].impeller.best_point(plant.machines[0].blade)[1] / 4)
        self._spans = [
            span if storage and storage.side == side else free for side in ("suction", "discharge")
        ]
        self._has_setpoint = plant.spec.setpoint is not None or bool(target and target.value == "setpoint")

    def read(self) -> dict[str, float]:
        """By signal name, in SI. NaN for an instrument that is not fitted."""
        plant, water, noise, gauss = self._plant, self._plant.waterway, self._noise, self._gauss
        values = {
            "suction_level": gauss(water.suction_level, noise * self._spans[0]),
            "discharge_head": gauss(water.discharge_head, noise * abs(plant.head)),
            "discharge_level": gauss(water.discharge_level, noise * self._spans[1]),
            "flow": water.flow * gauss(1.0, noise),
            "setpoint": plant.setpoint(plant.time) if self._has_setpoint else math.nan,
        }
        for machine in plant.machines:
            name, on = machine.name, machine.speed > 0
            values[f"{name}.speed"] = machine.speed if machine.on_drive else float(on)
            values[f"{name}.flow"] = machine.flow * gauss(1.0, noise) if on else 0.0
            values[f"{name}.power"] = machine.power * gauss(1.0, noise) if on else 0.0
        if self._stuck or self.faults:
            stuck = [name for name, kind in self.faults.items() if kind == "stuck"]
            self._stuck = {name: self._stuck.get(name, values[name]) for name in stuck}
            for name, kind in self.faults.items():
                values[name] = self._stuck.get(name, _FAR_OUT if kind == "out_of_range" else math.nan)
        return values

    def flagged(self, values: dict[str, float]) -> int:
        """The block's word of bad readings. The fault `nan` is one that the PLC has not noticed."""
        return sum(
            [
                1 << bit
                for bit, name in enumerate(layout.READINGS)
                if math.isnan(values[name]) and self.faults.get(name) != "nan"
            ]
        )
