"""What the engineer who set up local control measured on site: the true curves and lags, and no fault."""

import math
from collections.abc import Sequence

from simulator.plant.machines import Machine
from simulator.plant.main import GRAVITY
from simulator.plant.pipework import Pipework
from simulator.plant.plant import Plant
from simulator.plant.roots import falling_root

Pumps = Sequence[Machine]


class Commissioning:
    def __init__(self, plant: Plant) -> None:
        self._plant, limits, main = plant, plant.station.limits, plant.spec.main
        self.resistance = plant.waterway.resistance if isinstance(plant.waterway, Pipework) else 0.0
        self.inertia = main.length / (GRAVITY * main.area) if main else 0.0
        self.travel = main.travel if main else 0.0
        self.max_speed = limits.max_speed or math.inf
        self.max_power = (limits.max_power or math.inf) * plant.station.units.sizes().power

    def lift(self) -> float:
        """The static lift. A network has none, and its present head stands in."""
        plant, water = self._plant, self._plant.waterway
        return (
            water.levels(plant.time)[1] - water.suction_level if isinstance(water, Pipework) else plant.head
        )

    def top_speed(self, pumps: Pumps) -> float:
        """Of the common command, under the file's limit and any cap that the PLC itself applies."""
        return min(max([min(m.fastest, m.cap) for m in pumps if m.on_drive], default=1.0), self.max_speed)

    def given(self, pumps: Pumps, speed: float, head: float) -> float:
        speed = min(speed, self.max_speed)
        return sum([m.impeller.flow(m.turns_at(speed), m.blade, head) for m in pumps])

    def on_system(self, pumps: Pumps, speed: float, lift: float) -> float:
        """Their flow where they meet the system curve."""
        scale = self._plant.pump_flow
        return falling_root(
            lambda flow: self.given(pumps, speed, lift + self.resistance * flow * flow) - flow,
            scale * len(pumps),
            0.0,
            1e-4 * scale,
        )

    def speed_for(self, pumps: Pumps, flow: float, head: float) -> float:
        """The common speed that gives this duty, or the top speed."""
        top, tolerance = self.top_speed(pumps), 1e-4 * self._plant.pump_flow
        flow = max(flow, 10 * tolerance)  # for no flow, the speed at which the check valves just open
        if self.given(pumps, top, head) <= flow:
            return top
        return falling_root(
            lambda speed: flow - self.given(pumps, min(speed, top), head), 0.9 * top, 0.2, tolerance
        )

    def loading(self, pumps: Pumps, speed: float, head: float, share: float = 1.0) -> float:
        """Their mean share of best-efficiency flow, when a valve lets `share` of their flow through."""
        loads = [
            m.impeller.loading(m.turns_at(speed), m.blade, share * self.given([m], speed, head))
            for m in pumps
        ]
        return sum(loads) / len(loads)

    def power(self, pumps: Pumps, speed: float, head: float) -> float:
        return sum(
            [m.impeller.power(m.turns_at(speed), m.blade, self.given([m], speed, head), head) for m in pumps]
        )

    def affordable(self, pumps: Pumps, lift: float) -> bool:
        """Whether all of them can deliver within the limit on power."""
        if self.max_power == math.inf:
            return True
        flow = sum([m.impeller.best_point(m.blade)[0] for m in pumps]) / 2
        speed = self.speed_for(pumps, flow, lift + self.resistance * flow * flow)
        head = lift + self.resistance * self.on_system(pumps, speed, lift) ** 2
        return self.power(pumps, speed, head) <= self.max_power
