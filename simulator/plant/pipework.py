"""The water on both sides of the pumps: a well or river, and consumers, a tank or an outfall."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simulator.plant.machines import Machine, valve_resistance
from simulator.plant.main import Outlet
from simulator.plant.profiles import Profile
from simulator.plant.roots import falling_root
from simulator.plant.vessel import Vessel


class Waterway(Protocol):
    """All that surrounds the pumps. Levels and heads are above one datum."""

    suction_level: float
    discharge_head: float
    discharge_level: float  # NaN where there is none
    flow: float  # of the pumps
    outflow: float  # into the main, past any vessel
    delivered: float  # at the main's far end
    wanted: float  # what consumers would take if they had their head; else what is delivered
    unmet: float  # m³ so far that an empty tank could not give
    opening: float  # of the valve on the main
    vessel: Vessel | None
    spilt: float  # m³ so far
    upsets: dict[str, float]  # by kind of fault: its value
    throttle: float  # the most that a regulating valve lets through
    bypass: bool  # the drives are bridged

    @property
    def longest_step(self) -> float: ...

    @property
    def far_head(self) -> float: ...

    def advance(self, time: float, seconds: float) -> None: ...

    def solve(self, machines: Sequence[Machine], time: float) -> None:
        """Sets its own heads and flow, and each machine's flow and power."""


class Basin:
    def __init__(self, table: Sequence[tuple[float, float]], level: float) -> None:
        self._levels, self._volumes = np.array(table).T
        self.level, self._volume = level, self.volume_at(level)
        self.lacked = 0.0  # what the last `fill` could not draw

    def volume_at(self, level: float) -> float:
        return float(np.interp(level, self._levels, self._volumes))

    def fill(self, volume: float) -> float:
        """Returns what goes over the top."""
        held = self._volume + volume
        self._volume = min(max(held, float(self._volumes[0])), float(self._volumes[-1]))
        self.level = float(np.interp(self._volume, self._volumes, self._levels))
        self.lacked = max(self._volume - held, 0.0)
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
        self.outflow = self.delivered = self.unmet = 0.0
        self.opening = 1.0
        self.vessel: Vessel | None = None
        self.upsets: dict[str, float] = {}
        self.consumers = self.demand is not None and not isinstance(self.outlet, Basin)

    def _scaled(self, name: str, profile: Profile | None, time: float) -> float:
        return max(profile(time), 0.0) * self.upsets.get(name, 100.0) / 100 if profile else 0.0

    @property
    def longest_step(self) -> float:
        return math.inf

    @property
    def far_head(self) -> float:
        return self.discharge_head - self.resistance * self.delivered**2

    def levels(self, time: float) -> tuple[float, float]:
        """At the source and at the outlet."""
        source, outlet = self.source, self.outlet
        return (
            source.level if isinstance(source, Basin) else source(time),
            outlet.level if isinstance(outlet, Basin) else outlet(time),
        )

    def advance(self, time: float, seconds: float) -> None:
        if isinstance(self.source, Basin):
            self.spilt += self.source.fill((self._scaled("inflow", self.inflow, time) - self.flow) * seconds)
        if isinstance(self.outlet, Basin):
            drawn = self._scaled("demand", self.demand, time)
            self.spilt += self.outlet.fill((self.delivered - drawn) * seconds)
            self.unmet += self.outlet.lacked

    def solve(self, machines: Sequence[Machine], time: float) -> None:
        outlet = self._outlet(machines, time)
        suction, turning = self.suction_level, [machine.delivery for machine in machines if machine.speed]

        def pumped(head: float) -> float:
            return sum([delivery(head - suction) for delivery in turning])

        head, free = outlet.head, pumped(outlet.head)
        if outlet.most < 1e-6 * free:  # nothing is drawn, so any head above shut-off would balance
            head = (
                falling_root(lambda head: 1.0 if pumped(head) else -1.0, self.discharge_head, head, 0.0)
                + 1e-9
            )
        elif free and (self.resistance or outlet.resistance or free > outlet.most):
            head = falling_root(
                lambda head: pumped(head) - outlet.takes(head, 0.0, self.resistance),
                self.discharge_head,
                outlet.head,
                1e-7 * free,
            )
        self._load(machines, head)
        self.outflow = self.delivered = self.flow
        if not self.consumers:
            self.wanted = self.flow

    def _outlet(self, machines: Sequence[Machine], time: float) -> Outlet:
        """Also sets the two levels, and what consumers want."""
        suction, top = self.levels(time)
        self.suction_level, valve = self.upsets.get("suction_level", suction), 0.0
        if self.opening != 1:
            valve = valve_resistance(self.opening, *machines[0].impeller.best_point(machines[0].blade))
        if not self.consumers:
            self.discharge_level = top
            return Outlet(top, valve, -math.inf, self.throttle)
        # Their flow goes with the root of the head, from none at half the lift to all at the full lift.
        self.wanted, spare = max(self._scaled("demand", self.demand, time), 1e-9), abs(top - suction) / 2
        return Outlet(top - spare, valve + spare / self.wanted**2, 0.0, min(self.throttle, self.wanted))

    def _load(self, machines: Sequence[Machine], head: float) -> None:
        self.discharge_head, self.flow = head, 0.0
        for machine in machines:
            machine.load(head - self.suction_level, self.bypass)
            self.flow += machine.flow
