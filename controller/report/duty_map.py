"""The best plan in each cell of a grid over flow and head."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.dispatch.plan import Plan
from controller.dispatch.planner import Planner
from controller.hydraulics.curves import Array, Span
from controller.hydraulics.outlines import envelope
from controller.hydraulics.waterworks import Unit, Waterworks
from controller.units import SPECIFIC_WEIGHT

COLUMNS, ROWS = 140, 70
OUT_OF_BAND, NO_PLAN = -1, -2
_SEARCH_STEPS = 300  # in place of a time limit, so that the map is the same on any computer

# How many run of each kind of pump and, where blades move in steps, at which angle.
Combination = frozenset[tuple[tuple[Unit, float | None], int]]


class Gaps(NamedTuple):
    head: float
    reach: Span | None  # the least and the most flow in band
    gaps: list[Span]


@dataclass(frozen=True)
class DutyMap:
    flows: Array  # the cells' edges
    heads: Array
    cells: NDArray[np.intp]  # by head and flow: a place in `combinations`, OUT_OF_BAND or NO_PLAN
    efficiencies: Array  # NaN where no plan is in band
    combinations: list[Combination]
    unfinished: int  # searches that were cut short


class _Row:
    """Searches at one head, each with steps of its own."""

    def __init__(self, works: Waterworks, head: float, level: float | None) -> None:
        self._steps, self.unfinished = count(), 0
        self._planner = Planner(works, head, level, expired=self._expired)
        self._above: dict[bool, Plan | None] = {}

    def _expired(self) -> bool:
        step = next(self._steps)
        self.unfinished += step == _SEARCH_STEPS
        return step >= _SEARCH_STEPS

    @property
    def planner(self) -> Planner:
        self._steps = count()
        return self._planner

    def above(self, flow: float, in_band: bool) -> Plan | None:
        """For rising flows: one answer serves until it is passed."""
        known = self._above.get(in_band)
        if in_band not in self._above or (known and known.flow < flow):
            self._above[in_band] = self.planner.least_flow_above(flow, in_band)
        return self._above[in_band]

    def cell(self, low: float, high: float) -> Plan | int:
        """Fixed-speed pumps hardly ever give the very flow at a cell's middle, so any inside it will do."""
        if plan := self.planner.in_band((low + high) / 2):
            return plan
        for in_band in (True, False):
            if (plan := self.above(max(low, 1e-3 * high), in_band)) and plan.flow <= high:
                return plan if in_band else OUT_OF_BAND
        return NO_PLAN


def _combination(works: Waterworks, plan: Plan) -> Combination:
    running = ((works.pumps[pump].unit, point.blade) for pump, point in plan.points.items())
    stepped = (
        (unit, blade if unit.blades and unit.blades.mode == "steps" else None) for unit, blade in running
    )
    return frozenset(Counter(stepped).items())


def extent(works: Waterworks, level: float | None) -> tuple[Span, Span] | None:
    """The flows and heads at which some plan exists."""
    spans = np.array([envelope(unit)[1] for _, unit in works.pumps])
    edges = np.linspace(spans.min(), spans.max(), ROWS + 1).tolist()
    found = []
    for below, above in pairwise(edges):
        row = _Row(works, (below + above) / 2, level)
        if least := row.above(1e-6 * works.typical_flow, False):
            found.append((least.flow, row.planner.most_flow().flow, below, above))
    if not found:
        return None
    least_flows, most_flows, bottoms, tops = zip(*found, strict=True)
    return (min(least_flows), max(most_flows)), (min(bottoms), max(tops))


def duty_map(
    works: Waterworks, flows: Array, heads: Array, level: float | None, progress: Callable[[float], None]
) -> DutyMap:
    cells = np.full((len(heads) - 1, len(flows) - 1), NO_PLAN)
    efficiencies, unfinished = np.full(cells.shape, np.nan), 0
    places: dict[Combination, int] = {}
    for up, (below, above) in enumerate(pairwise(heads.tolist())):
        row = _Row(works, (below + above) / 2, level)
        for across, (low, high) in enumerate(pairwise(flows.tolist())):
            if isinstance(plan := row.cell(low, high), Plan):
                cells[up, across] = places.setdefault(_combination(works, plan), len(places))
                efficiencies[up, across] = SPECIFIC_WEIGHT * plan.head / plan.specific_energy
            else:
                cells[up, across] = plan
        unfinished += row.unfinished
        progress((up + 1) / len(cells))
    return DutyMap(flows, heads, cells, efficiencies, list(places), unfinished)


def gaps_at(works: Waterworks, head: float, level: float | None) -> Gaps:
    """Each gap's ends are the planner's own. One narrower than 1/400 of the reach may be missed."""
    row = _Row(works, head, level)
    if (least := row.above(1e-6 * works.typical_flow, True)) is None:
        return Gaps(head, None, [])
    most, passed = row.planner.most_flow(in_band=True).flow, -math.inf
    gaps = []
    for flow in np.linspace(least.flow, most, 401)[1:-1].tolist():
        if flow > passed and row.planner.in_band(flow) is None and (above := row.above(flow, True)):
            gaps.append((row.planner.most_flow(flow, in_band=True).flow, passed := above.flow))
    return Gaps(head, (least.flow, most), gaps)
