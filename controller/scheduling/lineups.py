"""What each set of running pumps can give at each level of the storage, from dispatch's own offers."""

import itertools
import math
from functools import lru_cache

import numpy as np

from controller.dispatch.offers import Terms
from controller.dispatch.on_curve import flow_ceiling
from controller.dispatch.planner import unit_offers
from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import Unit, Waterworks
from controller.scheduling.problem import Indices, Setup, Store

MOST_LINEUPS = 4096
STRAYS = 2  # the last samples of a lineup: its least and its most flow, with no regard to the bands
_POINTS = 17  # along one pump's offers
_ALIKE = 1.15  # pumps whose usual flows are within this ratio stand in for each other
_INSIDE = 0.002  # of a span of flows, so that rounding leaves no point outside the band
_CAP_MARGIN = 0.998


@lru_cache(maxsize=2048)
def _sharing_out(unit: Unit, terms: Terms) -> Array:
    """Flows and powers: the lower hull of the offers in band, then the two ends of the whole range."""
    points = np.full((2, _POINTS + STRAYS), np.nan)
    if terms.head <= 0:
        return points
    if whole := unit_offers(unit, terms._replace(power_weight=1e-9)):
        least, most = min(whole, key=lambda offer: offer.low), max(whole, key=lambda offer: offer.high)
        ends = least.settle(least.low), most.settle(most.high)
        points[:, _POINTS:] = [[end.flow for end in ends], [end.power for end in ends]]
    if offers := unit_offers(unit, terms):
        corners: list[tuple[float, float]] = []
        for offer in offers:
            corners += zip(offer.flows.tolist(), offer.costs.tolist(), strict=True)
        flows, powers = zip(*_lower_hull(sorted(corners)), strict=True)
        points[0, :_POINTS] = np.linspace(flows[0], flows[-1], _POINTS)
        points[1, :_POINTS] = np.interp(points[0, :_POINTS], flows, powers)
    return points


def _lower_hull(corners: list[tuple[float, float]]) -> list[tuple[float, float]]:
    hull = corners[:1]
    for flow, power in corners[1:]:
        while len(hull) > 1:
            (flow_a, power_a), (flow_b, power_b) = hull[-2:]
            if (power_b - power_a) * (flow - flow_a) < (power - power_a) * (flow_b - flow_a):
                break
            hull.pop()
        hull.append((flow, power))
    return hull


def _together(points: Array, counts: Array, shares: Array) -> Array:
    """At one head, by lineup and sample. Flow is added wherever it costs least."""
    lacking = counts @ np.isnan(points[:, 0]) > 0
    flows, powers = np.nan_to_num(points).transpose(1, 0, 2)
    widths = np.diff(flows[:, :_POINTS]).ravel()
    slopes = np.diff(powers[:, :_POINTS]).ravel() / np.maximum(widths, 1e-12)
    order = slopes.argsort()
    room = counts[:, order // (_POINTS - 1)] * widths[order]
    ends = room.cumsum(axis=1)
    added = ends[:, -1:] * shares
    dearer = np.array([np.clip(more[:, None] - (ends - room), 0, room) @ slopes[order] for more in added.T]).T
    flow = np.hstack([counts @ flows[:, :1] + added, counts @ flows[:, _POINTS:]])
    power = np.hstack([counts @ powers[:, :1] + dearer, counts @ powers[:, _POINTS:]])
    return np.where(lacking[:, [0] * len(shares) + [_POINTS] * STRAYS], np.nan, [flow, power])


def keep_under(flow: Array, power: Array, steady: Array | float, most: Array | float) -> None:
    """In place, with the samples on the last axis. One above `steady` is drawn back towards the one before.

    A lineup that cannot come down so far keeps its least flow, unless that takes more than `most`.
    """
    samples = flow.shape[-1]
    for sample in (*range(1, samples - STRAYS), samples - 1):
        rise = np.maximum(power[..., sample] - power[..., sample - 1], 1e-9)
        share = np.clip((steady - power[..., sample - 1]) / rise, 0, 1)
        above = (share < 1) & (power[..., sample] > steady)
        for values in (flow, power):
            before, here = values[..., sample - 1], values[..., sample]
            here[:] = np.where(above, before + share * (here - before), here)
    barred = power > np.maximum(np.asarray(most)[..., None] * (1 + 1e-9), 0)
    flow[barred] = power[barred] = np.nan


class Lineups:
    """A lineup is a count of each kind of equal pumps; its number is the sum of its pumps' `weights`.

    Pumps of about one size form a family, the most frugal first. A move is a count for each family.
    """

    def __init__(self, works: Waterworks, setup: Setup, max_power: float, samples: int = 5) -> None:
        self.works, self.setup, self.store = works, setup, Store(works)
        usable = [pump for pump in range(len(works.pumps)) if pump not in setup.off]
        units = [works.pumps[pump].unit for pump in usable]
        kinds = list(dict.fromkeys(units)) or [works.pumps[0].unit]
        sizes = [units.count(kind) + 1 for kind in kinds]
        if (total := math.prod(sizes)) > MOST_LINEUPS:
            fix = "Give pumps that are nearly alike one model."
            raise InputError(f"these pumps make {total} lineups, and a schedule takes {MOST_LINEUPS}. {fix}")
        self.weights = np.zeros(len(works.pumps), np.int64)
        self.weights[usable] = [math.prod(sizes[kinds.index(unit) + 1 :]) for unit in units]
        counts = np.array(list(itertools.product(*map(range, sizes))), float)
        self.levels = np.linspace(*self.store.levels, 129 if total <= 300 else 33)

        heads = self._heads()
        points = np.array([[_sharing_out(kind, self._terms(head)) for kind in kinds] for head in heads])
        points[:, :, 1] *= setup.head_factor
        shares = np.linspace(_INSIDE, 1 - _INSIDE, samples)
        by_head = np.array([_together(at_head, counts, shares) for at_head in points])
        self.flow, self.power = self._on_system_curve(heads, by_head)  # by level, lineup and sample
        self._keep_limits(counts, np.array([kind.speeds.on_drive for kind in kinds]), max_power)

        usual = [_usual(points[:, kinds.index(unit)], unit) for unit in units]
        self.least_flow, self.energy = np.zeros((2, len(works.pumps)))  # by pump; J/m³
        self.least_flow[usable], self.energy[usable] = np.reshape(usual, (-1, 2)).T
        self.families = self._families(usable)
        moves = itertools.product(*(range(len(family) + 1) for family in self.families))
        self.moves: Indices = np.array([m for m in moves if sum(m) <= works.limits.max_running], np.int64)

    def _lifts(self) -> Array:
        return np.array([self.store.curve(level, self.setup.far_level).lift for level in self.levels])

    def _heads(self) -> Array:
        lifts = self._lifts()
        curve = self.store.curve(self.levels[lifts.argmax()], self.setup.far_level)
        if not curve.resistance:
            return lifts
        most = curve.head(flow_ceiling(self.works, curve)) * max(self.setup.head_factor, 1.0)
        return np.linspace(lifts.min(), 1.001 * most, len(lifts))

    def _terms(self, head: float) -> Terms:
        limits, far = self.works.limits, self.setup.far_level
        suction = max(far - head, self.levels[0]) if self.store.suction else far  # the lowest for this head
        return Terms(head / self.setup.head_factor, suction + limits.atmospheric_head, limits.npsh_margin)

    def _on_system_curve(self, heads: Array, by_head: Array) -> Array:
        table = np.ascontiguousarray(by_head.transpose(1, 0, 2, 3))
        if resistance := self.store.curve(0.0, 0.0).resistance:
            wanted = self._lifts()
            for lineup, sample in np.ndindex(*table.shape[2:]):
                both = table[:, :, lineup, sample]
                known = both[:, ~np.isnan(both[0])]
                lifts = np.maximum.accumulate(heads[~np.isnan(both[0])] - resistance * known[0] ** 2)
                if len(lifts):
                    both[:] = [np.interp(wanted, lifts, values, np.nan, np.nan) for values in known]
        return table

    def _keep_limits(self, counts: Array, on_drive: Array, max_power: float) -> None:
        limits, flow, power, far = self.works.limits, self.flow, self.power, self.setup.far_level
        if max_power < math.inf:
            keep_under(flow, power, _CAP_MARGIN * max_power, _CAP_MARGIN * max_power)
        top = far if self.store.suction else self.levels[:, None, None]
        barred = top + self.store.curve(0.0, 0.0).resistance * flow**2 > limits.max_discharge_head
        running = counts.sum(axis=1)
        barred[:, (running > limits.max_running) | (counts @ on_drive > limits.max_drives)] = True
        barred[:, running < limits.min_running] = True
        flow[barred] = power[barred] = np.nan
        # Stopping every pump is always possible. The search knows when it breaks a rule.
        flow[:, 0] = power[:, 0] = np.nan
        flow[:, 0, 0] = power[:, 0, 0] = 0.0

    def _families(self, usable: list[int]) -> list[Indices]:
        units = [pump.unit for pump in self.works.pumps]
        families: list[list[int]] = []
        for pump in sorted(usable, key=lambda p: (units[p].speeds.on_drive, units[p].typical_flow)):
            unit, first = units[pump], units[families[-1][0]] if families else None
            if (
                first
                and first.speeds.on_drive == unit.speeds.on_drive
                and unit.typical_flow <= _ALIKE * first.typical_flow
            ):
                families[-1].append(pump)
            else:
                families.append([pump])
        return [np.array(sorted(family, key=lambda pump: self.energy[pump])) for family in families]

    def places(self, backlogs: Array) -> tuple[Indices, Array]:
        """For each, the row of the tables below it and its share of the way to the next."""
        levels = self.levels
        place = (self.store.levels_at(backlogs) - levels[0]) / (levels[1] - levels[0])
        row = np.clip(place.astype(np.int64), 0, len(levels) - 2)
        return row, np.clip(place - row, 0, 1)


def _usual(points: Array, unit: Unit) -> tuple[float, float]:
    """A pump's least flow and least energy per m³, averaged over the heads at which it can run."""
    for samples in (points[:, :, :_POINTS], points[:, :, _POINTS:]):
        flows, powers = samples[samples[:, 0, 0] > 0].transpose(1, 0, 2)
        if len(flows):
            return float(flows[:, 0].mean()), float((powers / flows).min(axis=1).mean())
    return unit.typical_flow, 0.0
