"""The plant as its instruments show it: with noise and damping, and with whatever is wrong with them."""

import math
import random

from controller import layout
from simulator.plant.plant import Plant
from simulator.scenario_schema import FaultSpec

_FAR_OUT = 1e7


class Sensors:
    def __init__(self, plant: Plant, seed: int) -> None:
        self._plant, self._noise, self._gauss = plant, plant.spec.noise / 100, random.Random(seed).gauss
        self.faults: dict[str, str] = {}  # by signal: its kind
        self.drifts: list[FaultSpec] = []
        self._stuck: dict[str, float] = {}
        self._damping: dict[str, float] = {name: lag for name, lag in plant.spec.damping if lag}
        self._damped: dict[str, float] = {}
        self._past_vessel = bool(plant.spec.vessel and plant.spec.vessel.flow_meter == "downstream")
        storage, target = plant.station.storage, plant.station.control.target
        span = (storage.levels[1] - storage.levels[0]) * plant.station.units.sizes().head if storage else 0.0
        # A level's datum is arbitrary, so its noise is a share of its working span and not of its value.
        free = min(1.0, plant.machines[0].impeller.best_point(plant.machines[0].blade)[1] / 4)
        self._spans = [
            span if storage and storage.side == side else free for side in ("suction", "discharge")
        ]
        self._has_setpoint = plant.spec.setpoint is not None or bool(target and target.value == "setpoint")

    def _true(self) -> dict[str, float]:
        water = self._plant.waterway
        return {
            "suction_level": water.suction_level,
            "discharge_head": water.discharge_head,
            "discharge_level": water.discharge_level,
            "flow": water.outflow if self._past_vessel else water.flow,
        }

    def follow(self, seconds: float) -> None:
        """Moves each damped transmitter towards the truth, after a step of the plant."""
        if self._damping:
            true = self._true()
            for name, lag in self._damping.items():
                behind = self._damped.get(name, true[name]) - true[name]
                self._damped[name] = true[name] + behind * math.exp(-seconds / lag)

    def read(self, noisy: bool = True) -> dict[str, float]:
        """By signal name, in SI. NaN for an instrument that is not fitted."""
        plant, noise, gauss = self._plant, self._noise * noisy, self._gauss
        shown = self._true() | self._damped
        values = {
            "suction_level": gauss(shown["suction_level"], noise * self._spans[0]),
            "discharge_head": gauss(shown["discharge_head"], noise * abs(plant.head)),
            "discharge_level": gauss(shown["discharge_level"], noise * self._spans[1]),
            "flow": shown["flow"] * gauss(1.0, noise),
            "setpoint": plant.setpoint(plant.time) if self._has_setpoint else math.nan,
        }
        for machine in plant.machines:
            name, on = machine.name, machine.speed > 0
            values[f"{name}.speed"] = machine.speed if machine.on_drive else float(on)
            values[f"{name}.flow"] = machine.flow * gauss(1.0, noise) if on else 0.0
            values[f"{name}.power"] = machine.power * gauss(1.0, noise) if on else 0.0
        for drift in self.drifts:
            grown = min((plant.time - drift.at) / drift.over, 1.0) if drift.over else 1.0
            values[drift.signal or ""] *= 1 + grown * (drift.value or 0.0) / 100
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
