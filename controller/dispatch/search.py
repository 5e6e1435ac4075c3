"""Branch and bound over which pumps run, then over the parts of a cost that are not convex.

Put a price on flow and each pump can choose alone; the sum of their choices is a lower bound (Lagrangian
duality). A row holds that bound for many prices at once, and its largest entry is the one that counts.
How many drives and fixed pumps run is settled first, which keeps the station's limits and tightens the rows.
"""

import math
from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from controller.dispatch.offers import Offer
from controller.dispatch.sharing import Goal, Sharer, Window, level_twins
from controller.hydraulics.curves import Array

# Two extra prices, so steep that a row which cannot reach the flow exceeds any real cost.
_STEEP = 1e40
_IMPOSSIBLE = 1e20
# A search with nothing to show goes on this long past its time, to give a limit of zero an answer.
_GRACE_STEPS = 400


class Slot(NamedTuple):
    pump: int
    offers: list[Offer]  # equal pumps stand together and share one list
    on_drive: bool
    forced: bool


class Counts(NamedTuple):
    least: int
    most: int
    drives: int


class Choice(NamedTuple):
    pump: int
    offer: Offer
    flow: float


class Outcome(NamedTuple):
    choices: list[Choice] | None  # None: there is no plan, or none was found in time
    value: float
    bound: float
    finished: bool


Chosen = tuple[Slot, Offer, "Chosen"] | None


class Search:
    def __init__(self, slots: list[Slot], counts: Counts, goal: Goal, prices: Array) -> None:
        """`slots` has the drives first."""
        self._slots = slots
        self._drives = sum([slot.on_drive for slot in slots])
        self._sharer = Sharer(goal)
        self._heap: list[tuple[Any, ...]] = []
        self._order = count()
        self._best: list[Choice] | None = None
        self._best_value = math.inf
        self._cutoff = _IMPOSSIBLE
        if all(slot.forced and len(slot.offers) == 1 for slot in slots):
            self._plant_only_set(counts)
        else:
            self._tabulate(goal, prices)
            self._plant_roots(counts)

    def _plant_only_set(self, counts: Counts) -> None:
        """The usual cycle of the daemon: the pumps are given, and only the flow is left to share."""
        if counts.least <= len(self._slots) <= counts.most and self._drives <= counts.drives:
            chosen: Chosen = None
            for slot in self._slots:
                chosen = (slot, slot.offers[0], chosen)
            self._heap = [(-math.inf, next(self._order), self._complete, chosen)]

    def _tabulate(self, goal: Goal, prices: Array) -> None:
        low, high = goal.low - goal.slack, goal.high + goal.slack
        weights = np.empty((2, len(prices) + 2))
        weights[0, :-2], weights[0, -2:] = goal.flow_weight - prices, (-_STEEP, _STEEP)
        weights[1, :-2], weights[1, -2:] = goal.cost_weight, 0.0
        self._start = np.empty(len(prices) + 2)
        self._start[:-2] = np.minimum(prices * low, prices * high)
        self._start[-2:] = _STEEP * low * (1 - 1e-12), -_STEEP * high * (1 + 1e-12)

        # For each slot, a row for each offer: the least of its cost less the price of its flow.
        self._rows: list[list[Array]] = []
        for level, slot in enumerate(self._slots):
            if level and slot.offers is self._slots[level - 1].offers:
                self._rows.append(self._rows[-1])
            else:
                priced = [np.array((offer.flows, offer.costs)).T.dot(weights) for offer in slot.offers]
                self._rows.append([np.minimum.reduce(samples) for samples in priced])

        # [level][pumps still to start, option]: that option's row plus the best the later slots can add.
        self._ahead: list[Array] = [self._start] * len(self._slots)
        self._all_drives = self._look_ahead(range(self._drives))
        self._all_fixed = self._look_ahead(range(self._drives, len(self._slots)))

    def _look_ahead(self, levels: range) -> Array:
        later = past_twins = np.zeros((1, len(self._start)))
        for level in reversed(levels):
            rows = self._rows[level]
            if level + 1 in levels and rows is not self._rows[level + 1]:
                past_twins = later
            ahead = np.empty((len(rows) + 1, len(later) + 1, len(self._start)))
            ahead.fill(np.inf)
            for option, row in enumerate(rows):
                np.add(later, row, out=ahead[option, 1:])
            if not self._slots[level].forced:
                ahead[-1, : len(past_twins)] = past_twins  # once a pump is off, so are its later twins
            self._ahead[level] = ahead.swapaxes(0, 1)
            later = np.minimum.reduce(ahead)
        return later

    def _plant_roots(self, counts: Counts) -> None:
        drives = self._all_drives[: max(counts.drives + 1, 0)]
        bounds = np.maximum.reduce((drives + self._start)[:, None] + self._all_fixed, axis=2).tolist()
        self._heap = [
            (bound, next(self._order), self._descend, 0, driven, fixed, None, None, None, 0)
            for driven, row in enumerate(bounds)
            for fixed, bound in enumerate(row)
            if bound < _IMPOSSIBLE and counts.least <= driven + fixed <= counts.most
        ]
        heapify(self._heap)

    def run(
        self,
        relative: float,
        absolute: float,
        expired: Callable[[], bool],
        skip: Callable[[list[Slot], list[Offer]], bool] | None = None,
    ) -> Outcome:
        """Stops when nothing left can beat the best by more than the two tolerances together."""
        self._tolerance, self._skip = (relative, absolute), skip
        heap, steps = self._heap, 0
        while heap and heap[0][0] < self._cutoff:
            if (self._best is not None or steps > _GRACE_STEPS) and expired():
                return self._outcome(heap[0][0], False)
            bound, _, step, *state = heappop(heap)
            step(bound, *state)
            steps += 1
        return self._outcome(self._cutoff, True)

    def _outcome(self, bound: float, finished: bool) -> Outcome:
        best = self._best
        if best is not None:
            flows = level_twins([choice.offer for choice in best], [choice.flow for choice in best])
            best = [Choice(choice.pump, choice.offer, flow) for choice, flow in zip(best, flows, strict=True)]
        return Outcome(best, self._best_value, bound, finished)

    def _descend(
        self,
        bound: float,
        level: int,
        to_start: int,
        fixed: int | None,
        row: Array | None,
        addition: Array | None,
        chosen: Chosen,
        first_option: int,
    ) -> None:
        """Follows the best option down to a whole set of pumps, and queues the others.

        `to_start` counts drives while `fixed` still waits its turn, then fixed pumps.
        """
        slots, cutoff = self._slots, self._cutoff
        if row is None:
            row = self._start + self._all_fixed[fixed]
        elif addition is not None:
            row = row + addition
        while True:
            if fixed is not None and to_start == 0:
                row = row - self._all_fixed[fixed]
                level, to_start, fixed, first_option = self._drives, fixed, None, 0
            if to_start == 0:
                return self._complete(bound, chosen)
            slot, rows = slots[level], self._rows[level]
            bounds = np.maximum.reduce(self._ahead[level][to_start] + row, axis=1).tolist()
            # Equal pumps take their options in order, with "off" last, so each set is met only once.
            twin_follows = level + 1 < len(slots) and slots[level + 1].offers is slot.offers
            best = None
            for option in range(first_option, len(bounds)):
                if bounds[option] >= cutoff:
                    continue
                runs = option < len(rows)
                child = (
                    bounds[option],
                    next(self._order),
                    self._descend,
                    level + 1,
                    to_start - runs,
                    fixed,
                    row,
                    rows[option] if runs else None,
                    (slot, slot.offers[option], chosen) if runs else chosen,
                    option if twin_follows else 0,
                )
                if best is None:
                    best = child
                    continue
                if child < best:
                    best, child = child, best
                heappush(self._heap, child)
            if best is None:
                return None
            bound, _, _, level, to_start, _, _, addition, chosen, first_option = best
            if addition is not None:
                row = row + addition

    def _complete(self, bound: float, chosen: Chosen) -> None:
        slots, offers = [], []
        while chosen is not None:
            slot, offer, chosen = chosen
            slots.append(slot)
            offers.append(offer)
        slots.reverse()
        offers.reverse()
        if self._skip is None or not self._skip(slots, offers):
            self._share(bound, slots, offers, [(0, len(offer.flows) - 1) for offer in offers])

    def _share(self, _: float, slots: list[Slot], offers: list[Offer], windows: list[Window]) -> None:
        share = self._sharer.share(offers, windows)
        if share is None:
            return
        if share.value < self._best_value:
            relative, absolute = self._tolerance
            self._best_value = share.value
            self._best = list(map(Choice, [slot.pump for slot in slots], offers, share.flows))
            self._cutoff = share.value - relative * abs(share.value) - absolute
        if share.split is None or share.bound >= self._cutoff:
            return
        pump, sample = share.split
        below, above = list(windows), list(windows)
        for other, (first, last) in enumerate(windows):
            # Equal pumps are kept in falling order of flow, so a bound on one binds its twins.
            if offers[other] is offers[pump]:
                if other >= pump:
                    below[other] = (first, min(last, sample))
                if other <= pump:
                    above[other] = (max(first, sample), last)
        for narrowed in (below, above):
            if all(first <= last for first, last in narrowed):
                heappush(self._heap, (share.bound, next(self._order), self._share, slots, offers, narrowed))
