"""What a schedule is asked: the storage, the rules, the outlook and the state to start from. SI units."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.control.settings import StagingRules
from controller.hydraulics.curves import Array, Span
from controller.hydraulics.waterworks import SystemCurve, Waterworks

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Rules:
    levels: Span  # what the reserve leaves of the storage
    staging: StagingRules
    max_power: float = math.inf
    max_flow_change: float = math.inf  # from one step to the next
    empty_below: float | None = None


class Outlook(NamedTuple):
    """`edges` has one entry more than the rest: each step runs from one to the next."""

    edges: Array
    load: Array  # the inflow to a well, or the demand on a tank
    price: Array  # per joule
    emptying: Indices  # which emptying a low level at the step's end counts for; -1 for none

    @property
    def seconds(self) -> Array:
        return np.diff(self.edges)


class Start(NamedTuple):
    level: float
    end_level: float  # the schedule ends no worse than this
    running: frozenset[int] = frozenset()
    held_for: tuple[float, ...] = ()  # by pump: seconds until it may start, or stop
    flow: float = math.nan  # of the step before; NaN where there was none
    load_shortfall: float = 0.0  # the share of the load that may fail to come while a pump must run on


class Setup(NamedTuple):
    """What the pumps' possibilities depend on, besides the storage's level."""

    far_level: float  # on the other side of the pumps
    off: frozenset[int] = frozenset()
    head_factor: float = 1.0


class Store:
    """Storage on either side as a backlog: a volume that the load raises and pumping lowers."""

    def __init__(self, works: Waterworks) -> None:
        storage, system = works.storage, works.system
        assert storage is not None and system is not None
        self.suction = storage.side == "suction"
        self._sign, self._resistance = 1 if self.suction else -1, system.resistance
        self._levels, self._volumes = np.array(storage.table).T
        low, high = storage.levels
        self.levels = (max(low, works.limits.min_suction_level) if self.suction else low, high)
        self.floor, self.brim = self.span(self.levels)

    def backlog(self, level: float) -> float:
        return float(self.backlogs(np.array(level)))

    def backlogs(self, levels: Array) -> Array:
        return self._sign * np.interp(levels, self._levels, self._volumes)

    def level(self, backlog: float) -> float:
        return float(self.levels_at(np.array(backlog)))

    def levels_at(self, backlogs: Array) -> Array:
        return np.interp(self._sign * backlogs, self._volumes, self._levels)

    def span(self, levels: Span) -> Span:
        ends = self.backlog(levels[0]), self.backlog(levels[1])
        return min(ends), max(ends)

    def suction_level(self, level: float, far_level: float) -> float:
        return level if self.suction else far_level

    def curve(self, level: float, far_level: float) -> SystemCurve:
        return SystemCurve(self._sign * (far_level - level), self._resistance)
