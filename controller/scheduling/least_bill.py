"""The peaks that are worth paying for: a branch and bound over caps on the power, with a search for each.

A higher cap never makes the energy dearer. So between two sets of caps, no bill is less than the energy's
cost at the higher and the demand charges at the lower.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array
from controller.scheduling.charges import Caps, Charge
from controller.scheduling.lineups import Lineups
from controller.scheduling.penalties import Penalties
from controller.scheduling.problem import Outlook, Rules, Start
from controller.scheduling.search import Course, Search
from controller.scheduling.series import HOUR, Series

CUSHION = 0.15  # for a plan on a forecast
_PROBE_WIDTH = 120
_GOOD_ENOUGH = 0.003  # of the bill
_CAP_MARGIN = 0.998  # the tables are not exact
# A cushion is given up to a shortage that comes faster than this, and a higher peak is paid for a slower one.
_CUSHION_TIME = 6 * HOUR


class Effort(NamedTuple):
    width: int  # of the search
    probes: int  # the most searches for each charge


class _Probe(NamedTuple):
    course: Course
    caps: Array
    peaks: Array
    running_cost: float  # all but the demand charges; infinite where a rule has been given up for them


def least_bill(
    lineups: Lineups,
    rules: Rules,
    outlook: Outlook,
    start: Start,
    charges: Sequence[Charge],
    effort: Effort,
    cushion: float = 0.0,
) -> Course:
    """No rule is kept worse than it would be with no charges.

    `cushion` is the share of the storage that is kept in hand, so that an error in the forecast sets no peak.
    """
    if not (charges := [charge for charge in charges if charge.price and len(charge.starts)]):
        return Search(lineups, rules, outlook, start, effort.width).run()
    prober = _Prober(lineups, rules, outlook, start, charges, cushion, min(effort.width, _PROBE_WIDTH))
    prices, paid = np.array([(charge.price, _CAP_MARGIN * charge.paid) for charge in charges]).T

    def bill(probe: _Probe) -> float:
        return probe.running_cost + float(prices @ np.maximum(probe.peaks, paid))

    best = free = prober.free
    turnover = float(np.abs(outlook.price) * outlook.seconds @ free.course.power)
    # Each box: its bound, its lowest and highest caps, and the cost that no cap within it can beat.
    boxes = [(-math.inf, tuple(paid), tuple(np.maximum(free.peaks, paid)), free.running_cost)]
    if (paid > 0).all() and (free.peaks > paid).any():  # in most of a billing period, this is the answer
        best = min(best, prober.at(paid), key=bill)
    while boxes and prober.searches < effort.probes * len(charges) ** 2:
        bound, lowest, highest, least = heapq.heappop(boxes)
        low, high = np.array(lowest), np.array(highest)
        enough = _GOOD_ENOUGH * (turnover + float(prices @ np.maximum(best.peaks - paid, 0)))
        if bound >= bill(best) - enough:
            break
        high = np.minimum(high, low + max(bill(best) - least - prices @ low, 0.0) / prices)
        probe = prober.at(high) if bound > -math.inf else free
        best, least = min(best, probe, key=bill), max(least, probe.running_cost)
        high = np.minimum(high, np.maximum(probe.peaks, low))
        widest = int((prices * (high - low)).argmax())
        if least < math.inf and prices @ (high - low) > enough:
            middle = np.where(np.arange(len(low)) == widest, (low + high) / 2, np.nan)
            for below, above in ((low, np.fmin(high, middle)), (np.fmax(low, middle), high)):
                heapq.heappush(boxes, (least + float(prices @ below), tuple(below), tuple(above), least))
    if effort.width > _PROBE_WIDTH:
        best = min(best, prober.searched(best.caps, effort.width), key=bill)
    return best.course


class _Prober:
    def __init__(
        self,
        lineups: Lineups,
        rules: Rules,
        outlook: Outlook,
        start: Start,
        charges: Sequence[Charge],
        cushion: float,
        width: int,
    ) -> None:
        self._lineups, self._outlook, self._start, self._charges = lineups, outlook, start, charges
        self._width, self._limits = width, Penalties(lineups, rules, outlook, start)
        store, (low, high) = lineups.store, (self._limits.low, self._limits.high)
        self._cushioned = min(max(high - cushion * (high - low), self._limits.end), high)
        levels = store.level(low), store.level(self._cushioned)
        self._rules = replace(rules, levels=(min(levels), max(levels))) if cushion else rules
        self._forgiving = cushion > 0
        dearest = max(charge.price for charge in charges)
        self._cushion_price = dearest * float(lineups.energy.max()) / _CUSHION_TIME
        self._probes: list[_Probe] = []
        self._allowed: Array | None = None
        self.free = self.at(np.full(len(charges), np.inf))

    @property
    def searches(self) -> int:
        return len(self._probes)

    def at(self, caps: Array) -> _Probe:
        """An earlier search answers for all caps from its peaks to its own, or for all lower if it failed."""
        for probe in self._probes:
            if (caps <= probe.caps).all() and (probe.running_cost == math.inf or (probe.peaks <= caps).all()):
                return probe
        self._probes.append(self.searched(caps, self._width))
        return self._probes[-1]

    def searched(self, caps: Array, width: int) -> _Probe:
        outlook, limits = self._outlook, self._limits
        laid = Caps(self._charges, caps.tolist(), outlook.edges) if np.isfinite(caps).all() else None
        course = Search(self._lineups, self._rules, outlook, self._start, width, laid).run()
        drawn = Series(outlook.edges[:-1], outlook.edges[1:], course.power)
        peaks = np.minimum([charge.peak(drawn) for charge in self._charges], caps)
        backlog = self._lineups.store.backlogs(course.level)
        harms = self._harms(course, backlog[1:])
        if self._allowed is None:
            grain = limits.margin + 1e-9 * (limits.brim - limits.floor)
            self._allowed = 1.001 * harms + grain * np.array([10 * limits.worth, 0, 0, 0]) + 1e-6 * grain
        cost = float(outlook.price * outlook.seconds @ course.power)
        cost += self._forgiving * self._cushion_price * max(backlog[1:].max() - self._cushioned, 0.0)
        return _Probe(course, caps, peaks, cost if (harms <= self._allowed).all() else math.inf)

    def _harms(self, course: Course, backlog: Array) -> Array:
        limits = self._limits
        above = np.maximum(backlog - limits.high, 0)
        below = np.maximum(limits.low - backlog, 0) * ~limits.exempt
        if self._forgiving:  # a level that is in the reserve already need not leave it at any price
            above = np.maximum(backlog - max(limits.high, limits.start), 0)
        return np.array([course.harm, above.mean(), below.mean(), max(backlog[-1] - limits.end, 0.0)])
