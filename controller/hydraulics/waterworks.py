"""The station as water sees it: its pumps, limits, storage and system curve."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.curves import Span
from controller.hydraulics.surface_unit import SurfaceUnit

Unit = CurveUnit | SurfaceUnit


class Pump(NamedTuple):
    name: str
    unit: Unit  # equal pumps share one object


class SystemCurve(NamedTuple):
    """Station head against flow at given levels: H = lift + resistance·Q²."""

    lift: float
    resistance: float

    def head(self, flow: float) -> float:
        return self.lift + self.resistance * flow * flow

    def flow(self, head: float) -> float:
        return math.sqrt(max(head - self.lift, 0.0) / self.resistance)


@dataclass(frozen=True)
class System:
    static_head: float | None  # None where a discharge level always takes its place
    resistance: float

    def curve(self, suction_level: float, discharge_level: float | None = None) -> SystemCurve | None:
        top = self.static_head if discharge_level is None else discharge_level
        return None if top is None else SystemCurve(top - suction_level, self.resistance)


@dataclass(frozen=True)
class Limits:
    min_running: int = 0
    max_running: int = 10**6
    max_drives: int = 10**6
    min_suction_level: float = -math.inf
    max_discharge_head: float = math.inf
    npsh_margin: float = 1.1
    atmospheric_head: float = 10.09  # less vapour pressure; sea level, 20 °C


@dataclass(frozen=True)
class Storage:
    side: Literal["suction", "discharge"]
    levels: Span
    table: tuple[Span, ...]  # (level, volume), both rising

    def volume(self, level: float) -> float:
        above = min(max(bisect_right(self.table, (level, 0.0)), 1), len(self.table) - 1)
        (low, least), (high, most) = self.table[above - 1], self.table[above]
        return least + (most - least) * (level - low) / (high - low)


@dataclass(frozen=True)
class Waterworks:
    pumps: tuple[Pump, ...]
    limits: Limits = field(default_factory=Limits)
    system: System | None = None
    storage: Storage | None = None

    @property
    def names(self) -> list[str]:
        return [pump.name for pump in self.pumps]

    @property
    def typical_flow(self) -> float:
        """Of one pump: the scale against which a flow is small or large."""
        return sum(pump.unit.typical_flow for pump in self.pumps) / len(self.pumps)

    def kinds(self, pumps: Iterable[int]) -> tuple[int, ...]:
        """The same for any two sets that differ only in which of some equal pumps they hold."""
        units = [pump.unit for pump in self.pumps]
        return tuple(sorted(units.index(units[pump]) for pump in pumps))


class Setting(NamedTuple):
    unit: Unit
    speed: float
    blade: float | None


def total_flow(settings: Sequence[Setting], head: float) -> float:
    return sum([unit.flow_at(speed, blade, head) for unit, speed, blade in settings])


def settled_head(settings: Sequence[Setting], curve: SystemCurve) -> float:
    """The head at which these pumps and the system curve agree on the flow."""
    low, high = curve.lift, curve.head(total_flow(settings, curve.lift))
    while high - low > 1e-10 * max(abs(high), 1.0):
        middle = (low + high) / 2
        if curve.head(total_flow(settings, middle)) > middle:
            low = middle
        else:
            high = middle
    return (low + high) / 2
