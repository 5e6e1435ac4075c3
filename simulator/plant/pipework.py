"""The water on both sides of the pumps: a well or river, and consumers, a tank or an outfall."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simulator.plant.machines import Machine
from simulator.plant.profiles import Profile


class Waterway(Protocol):
    """All that surrounds the pumps. Levels and heads are above one datum."""

    suction_level: float
    discharge_head: float
    discharge_level: float  # NaN where there is none
    flow: float
    wanted: float  # what consumers would take if they had their head; else the flow itself
    spilt: float  # m³ so far
    upsets: dict[str, float]  # by kind of fault: its value
    throttle: float  # the most that a regulating valve lets through
    bypass: bool  # the drives are bridged

    def advance(self, time: float, seconds: float) -> None: ...

    def solve(self, machines: Sequence[Machine], time: float) -> None:
        """Sets its own heads and flow, and each machine's flow and power."""


class Basin:
    def __init__(self, table: Sequence[tuple[float, float]], level: float) -> None:
        self._levels, self._volumes = np.array(table).T
        self.level, self._volume = level, self.volume_at(level)

    def volume_at(self, level: float) -> float:
        return float(np.interp(level, self._levels, self._volumes))

    def fill(self, volume: float) -> float:
        """Returns what goes over the top."""
        held = self._volume + volume
        self._volume = min(max(held, float(self._volumes[0])), float(self._volumes[-1]))
        self.level = float(np.interp(self._volume, self._volumes, self._levels))
        return max(held - self._volume, 0.0)


@dataclass
class Pipework:
    """A source and a main. With a `demand` and no tank, consumers sit on the main itself."""

    source: Basin | Profile
    outlet: Basin | Profile  # for consumers, the head that they need
    resistance: float
    inflow: Profile | None = None
    demand: Profile | None = None

    def __post_init__(self) -> None:
        self.suction_level = self.discharge_head = self.flow = self.wanted = self.spilt = 0.0
        self.discharge_level, self.throttle, self.bypass = math.nan, math.inf, False
        self.upsets: dict[str, float] = {}
        self.consumers = self.demand is not None and not isinstance(self.outlet, Basin)

    def _scaled(self, name: str, profile: Profile | None, time: float) -> float:
        return max(profile(time), 0.0) * self.upsets.get(name, 100.0) / 100 if profile else 0.0

    def advance(self, time: float, seconds: float) -> None:
        if isinstance(self.source, Basin):
            self.spilt += self.source.fill((self._scaled("inflow", self.inflow, time) - self.flow) * seconds)
        if isinstance(self.outlet, Basin):
            self.spilt += self.outlet.fill((self.flow - self._scaled("demand", self.demand, time)) * seconds)

    def solve(self, machines: Sequence[Machine], time: float) -> None:
        suction, top = (s.level if isinstance(s, Basin) else s(time) for s in (self.source, self.outlet))
        resistance, most = self.resistance, self.throttle
        if self.consumers:
            # Their flow goes with the root of the head, from none at half the lift to all at the full lift.
            self.wanted, spare = max(self._scaled("demand", self.demand, time), 1e-9), abs(top - suction) / 2
            top, resistance, most = top - spare, resistance + spare / self.wanted**2, min(most, self.wanted)
        else:
            self.discharge_level = top
        self.suction_level = suction = self.upsets.get("suction_level", suction)
        turning = [(m.impeller.flow, m.speed, m.blade) for m in machines if m.speed]
        if "valve" in self.upsets:
            flow, head = machines[0].impeller.best_point(machines[0].blade)
            resistance += 0.01 * head / flow**2 * ((100 / max(self.upsets["valve"], 0.01)) ** 2 - 1)

        def pumped(head: float) -> float:
            return sum([flow(speed, blade, head) for flow, speed, blade in turning])

        head = _balance(pumped, top - suction, resistance, most, self.discharge_head - suction)
        self.discharge_head, self.flow = head + suction, 0.0
        for machine in machines:
            speed, blade, impeller = machine.speed, machine.blade, machine.impeller
            machine.flow = impeller.flow(speed, blade, head)
            power = impeller.power(speed, blade, machine.flow, head, self.bypass) if speed else 0.0
            machine.power = power * machine.clogging
            self.flow += machine.flow
        if not self.consumers:
            self.wanted = self.flow


def _balance(
    pumped: Callable[[float], float], lift: float, resistance: float, most: float, guess: float
) -> float:
    """The station head at which the main takes what the pumps give."""
    free = pumped(lift)
    if free == 0 or (resistance == 0 and free <= most):
        return lift

    def surplus(head: float) -> float:
        taken = math.sqrt((head - lift) / resistance) if resistance else math.inf
        return pumped(head) - min(taken, most)

    near = max(guess, lift + 1e-3)
    low, above, high, below, reach = lift, free, near, surplus(near), 0.01 * abs(near) + 1e-3
    while below > 0:
        low, above, high, reach = high, below, high + reach, 4 * reach
        below = surplus(high)
    if low == lift and near - reach > lift and (closer := surplus(near - reach)) > 0:
        low, above = near - reach, closer
    head, side = high, 0
    for _ in range(100):  # regula falsi, Illinois variant
        head = low + above * (high - low) / (above - below)
        miss = surplus(head) if head > lift else 0.0
        if abs(miss) < 1e-7 * free or high - low < 1e-10:
            break
        if miss > 0:
            low, above, below, side = head, miss, below / 2 if side > 0 else below, 1
        else:
            high, below, above, side = head, miss, above / 2 if side < 0 else above, -1
    return head
