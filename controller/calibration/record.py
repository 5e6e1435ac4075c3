"""What a station did, row by row in order of time. NaN is a value that is not known."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import System

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp] | slice
# A step of more than this many usual ones is a gap, across which nothing is known.
_GAP = 5.0


class Running(NamedTuple):
    """All that a pump's flow and power depend on, in some rows."""

    speeds: Array
    blades: Array | None
    heads: Array

    def at(self, rows: Rows | Mask) -> "Running":
        return Running(
            self.speeds[rows], None if self.blades is None else self.blades[rows], self.heads[rows]
        )


class PumpRecord(NamedTuple):
    speeds: Array  # 0 when stopped
    blades: Array | None = None  # None for an instrument that the record lacks
    flows: Array | None = None
    powers: Array | None = None


@dataclass(frozen=True)
class Record:
    times: Array
    suction_levels: Array
    pumps: tuple[PumpRecord, ...]
    discharge_heads: Array | None = None
    discharge_levels: Array | None = None
    flows: Array | None = None
    powers: Array | None = None
    zoned: bool = field(default=True, kw_only=True)  # False: the times named no zone, and are as written
    far_heads: Mapping[str, Array] = field(default_factory=dict, kw_only=True)  # by logger's signal

    def __len__(self) -> int:
        return len(self.times)

    def at(self, rows: Rows) -> "Record":
        def some(values: Array | None) -> Array | None:
            return None if values is None else values[rows]

        pumps = tuple(PumpRecord(pump.speeds[rows], *map(some, pump[1:])) for pump in self.pumps)
        station = map(some, (self.discharge_heads, self.discharge_levels, self.flows, self.powers))
        far = {name: heads[rows] for name, heads in self.far_heads.items()}
        return Record(
            self.times[rows], self.suction_levels[rows], pumps, *station, zoned=self.zoned, far_heads=far
        )

    def running(self, pump: int, heads: Array) -> Running:
        return Running(self.pumps[pump].speeds, self.pumps[pump].blades, heads)

    def interval(self) -> float:
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0

    def after_gap(self) -> Mask:
        return np.diff(self.times, prepend=-np.inf) > _GAP * self.interval()

    def seconds(self) -> Array:
        """For which each row stands."""
        return np.where(np.roll(self.after_gap(), -1), self.interval(), np.diff(self.times, append=0.0))

    def total_flows(self) -> Array | None:
        """From the station's meter, or else from the pumps' own."""
        if self.flows is not None or all(pump.flows is None for pump in self.pumps):
            return self.flows
        own = (np.where(p.speeds == 0, 0.0, np.nan if p.flows is None else p.flows) for p in self.pumps)
        return sum(own, np.zeros(len(self)))

    def lifts(self, system: System) -> Array:
        top = system.static_head if self.discharge_levels is None else self.discharge_levels
        return (np.nan if top is None else top) - self.suction_levels


def spread_over(rows: NDArray[np.intp], most: int) -> NDArray[np.intp]:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(np.intp)]
