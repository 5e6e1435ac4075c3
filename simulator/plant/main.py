"""The water in the main, which has mass and carries waves, and the place where it leaves."""

import math
from typing import NamedTuple

from simulator.scenario_schema import MainSpec

GRAVITY = 9.80665
_MOST_REACHES, _SHORTEST_TICK = 40, 0.05


class Outlet(NamedTuple):
    """It takes the flow Q at a head of `head` + `resistance`·Q·|Q|, between two limits."""

    head: float
    resistance: float
    least: float
    most: float

    def takes(self, head: float, impedance: float, friction: float) -> float:
        """From a source of this head, which loses `impedance`·Q and `friction`·Q·|Q| on the way."""
        drive = head - self.head
        root = impedance + math.sqrt(impedance * impedance + 4 * (self.resistance + friction) * abs(drive))
        return min(max(2 * drive / max(root, 1e-9), self.least), self.most)


class RigidMain:
    """One column, for a main whose waves are too quick for a cycle to see. With no `spec` it has no mass."""

    until_tick = math.inf

    def __init__(self, spec: MainSpec | None, friction: float) -> None:
        self._inertia = spec.length / (GRAVITY * spec.area) if spec else 0.0
        self.give = GRAVITY * spec.area * spec.length / spec.wave_speed**2 if spec else 0.0  # m³ for each m
        self._friction, self.delivered = friction, 0.0

    def settle(self, head: float, flow: float) -> None:
        self.delivered = flow

    def takes(self, head: float, outlet: Outlet, seconds: float) -> float:
        impedance = self._inertia / seconds
        return outlet.takes(head + impedance * self.delivered, impedance, self._friction)

    def move(self, head: float, flow: float, outlet: Outlet, seconds: float) -> None:
        self.delivered = flow


class ElasticMain:
    """The method of characteristics, with a vapour cavity at any node whose head falls to `floor`."""

    give = 0.0

    def __init__(self, spec: MainSpec, friction: float, cycle: float, capacity: float, floor: float) -> None:
        self._reaches = min(max(int(spec.travel / max(cycle, _SHORTEST_TICK)), 2), _MOST_REACHES)
        self._tick, self._floor = spec.travel / self._reaches, floor
        self._impedance = spec.wave_speed / (GRAVITY * spec.area)
        # More friction than this in one reach would make the method unstable, so the rest acts at the outlet.
        self._friction = min(friction / self._reaches, self._impedance / capacity / 4)
        self._rest = max(friction - self._friction * self._reaches, 0.0)
        self.settle(0.0, 0.0)

    def settle(self, head: float, flow: float) -> None:
        loss, surge = self._friction * flow * flow, self._impedance * flow
        # In each reach, the wave that will next arrive at its far end, and at its near end.
        self._onward = [head - (n + 1) * loss + surge for n in range(self._reaches)]
        self._back = [head - n * loss - surge for n in range(self._reaches)]
        self._cavities = [0.0] * self._reaches
        self.delivered, self.until_tick = flow, self._tick

    def takes(self, head: float, outlet: Outlet, seconds: float) -> float:
        return (head - self._back[0]) / self._impedance

    def move(self, head: float, flow: float, outlet: Outlet, seconds: float) -> None:
        """`seconds` must not pass `until_tick`."""
        self.until_tick -= seconds
        if self.until_tick > 1e-9:
            return
        self.until_tick = tick = self._tick
        impedance, friction, floor, cavities = self._impedance, self._friction, self._floor, self._cavities
        onward, back, last = [head + flow * (impedance - friction * abs(flow))], [], self._reaches - 1
        for node, arriving in enumerate(self._onward):
            if node < last:
                leaving = (arriving - self._back[node + 1]) / (2 * impedance)
            else:
                leaving = outlet.takes(arriving, impedance, self._rest)
            head, entering = arriving - impedance * leaving, leaving
            if head < floor or cavities[node]:
                fed = (arriving - floor) / impedance
                if node < last:
                    drawn = (floor - self._back[node + 1]) / impedance
                else:
                    drawn = outlet.takes(floor, 0.0, self._rest) if outlet.least == 0 else leaving
                cavities[node] = max(cavities[node] + (drawn - fed) * tick, 0.0)
                if cavities[node]:
                    head, entering, leaving = floor, fed, drawn
            back.append(head - entering * (impedance - friction * abs(entering)))
            onward.append(head + leaving * (impedance - friction * abs(leaving)))
        self._onward, self._back, self.delivered = onward[:-1], back, leaving
