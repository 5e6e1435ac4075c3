"""What a pump can do at one head: stretches of (flow, cost). The search sees nothing else."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.hydraulics.characteristic import Characteristic
from controller.hydraulics.curves import Array, Span, distance_outside
from controller.hydraulics.point import PumpPoint
from controller.hydraulics.surface_unit import SurfaceUnit

SAMPLES = 48


class Terms(NamedTuple):
    """What the pumps are asked to offer for."""

    head: float
    npsh_head: float  # suction level plus atmospheric head, above the station's datum
    npsh_margin: float
    # None: only points in band, at the cost of their power. A number: the whole flow range, at the cost of
    # the distance outside the band plus this much per watt, which breaks ties.
    power_weight: float | None = None
    samples: int = SAMPLES

    @property
    def in_band(self) -> bool:
        return self.power_weight is None

    def cost(self, point: PumpPoint) -> float:
        if self.power_weight is None:
            return point.power
        return point.band_distance + self.power_weight * point.power

    def npsh_allowed(self, elevation: float | None) -> float:
        return np.inf if elevation is None else (self.npsh_head - elevation) / self.npsh_margin


class Offer:
    """Any flow from `flows[0]` to `flows[-1]`, with the cost taken as straight between the samples."""

    __slots__ = ("costs", "error", "flows", "high", "low", "settle", "step")

    def __init__(
        self,
        flows: Array,
        costs: Array,
        settle: Callable[[float], PumpPoint],
        step: float | None = None,
        error: float | None = None,
    ) -> None:
        self.flows = flows
        self.costs = costs
        self.low = flows.item(0)
        self.high = flows.item(-1)
        self.settle = settle  # the exact operating point for a flow
        self.step = step  # the blade step, which makes it another way of running the pump
        self.error = error  # as `sampling_error` gives it; None where even samples show it themselves

    @classmethod
    def single(cls, point: PumpPoint, terms: Terms, step: float | None = None) -> Offer:
        return cls(np.array([point.flow]), np.array([terms.cost(point)]), lambda _: point, step, 0.0)


def _too_narrow(span: Span) -> bool:
    return span[1] - span[0] <= 1e-9 * span[1]


@cache
def _even(count: int) -> Array:
    return np.linspace(0, 1, count)


def _spread(span: Span, terms: Terms, band: Span | None) -> Array:
    """Even samples, with the nearest moved onto each edge of the band, where the cost has a corner."""
    low, high = span
    even = _even(terms.samples)
    samples = low + (high - low) * even
    if band is not None and not terms.in_band:
        for edge in band:
            if low + 1e-9 * high < edge < high - 1e-9 * high:
                nearest = round((edge - low) / (high - low) * (len(even) - 1))
                samples[min(max(nearest, 1), len(even) - 2)] = edge
    return samples


def curve_offers(
    shape: Characteristic, speeds: Span, elevation: float | None, terms: Terms, step: float | None = None
) -> list[Offer]:
    within = shape.curve.band if terms.in_band else shape.flow_range
    spans = shape.allowed(terms.head, speeds, within, terms.npsh_allowed(elevation))
    return [_along_speed(shape, span, speeds, terms, step) for span in spans]


def _along_speed(shape: Characteristic, span: Span, speeds: Span, terms: Terms, step: float | None) -> Offer:
    head, curve = terms.head, shape.curve

    def point(similar_flow: float) -> PumpPoint:
        speed = min(max(shape.speed_at(similar_flow, head), speeds[0]), speeds[1])
        return shape.point(similar_flow, speed, head)

    if _too_narrow(span):
        return Offer.single(point(span[0]), terms, step)
    similar = _spread(span, terms, curve.band)
    flows, costs = shape.flows_and_powers(similar, head)
    if terms.power_weight is not None:
        costs = distance_outside(similar, curve.band) / curve.best_flow + terms.power_weight * costs

    def settle(flow: float) -> PumpPoint:
        above = min(max(int(flows.searchsorted(flow)), 1), len(flows) - 1)
        low, high, least = similar.item(above - 1), similar.item(above), flows.item(above - 1)
        slope = (high - low) / (flows.item(above) - least)
        guess = low + slope * (flow - least)
        for _ in range(2):
            guess = min(max(guess + slope * (flow - guess * shape.speed_at(guess, head)), low), high)
        return point(guess)

    return Offer(flows, costs, settle, step)


def surface_offers(unit: SurfaceUnit, speeds: Span, terms: Terms) -> list[Offer]:
    head = terms.head
    band, _ = unit.band(head)
    within = band if terms.in_band else unit.model.flow_range
    span = None if within is None else unit.allowed(head, speeds, within)
    if span is None:
        return []

    def settle(flow: float) -> PumpPoint:
        return unit.point(flow, min(max(unit.speed_for(flow, head), speeds[0]), speeds[1]), head)

    if _too_narrow(span):
        return [Offer.single(settle(span[0]), terms)]
    flows = _spread(span, terms, band)
    costs = unit.powers(flows, head)
    if terms.power_weight is not None:
        costs = unit.band_distances(flows, head) + terms.power_weight * costs
    return [Offer(flows, costs, settle)]


def dips(flows: Array, costs: Array) -> Array:
    """How far each sample lies below the chord of its two neighbours, along the last axis.

    On a smooth curve that is four times the most that the curve dips below the samples' own chords, and at a
    corner about equal to it.
    """
    share = (flows[..., 1:-1] - flows[..., :-2]) / (flows[..., 2:] - flows[..., :-2])
    return costs[..., :-2] + share * (costs[..., 2:] - costs[..., :-2]) - costs[..., 1:-1]


def sampling_error(offers: list[Offer], in_band: bool) -> float:
    """The most that a true cost may lie below its offer: a share of a power, or a band distance outright."""
    error = max([offer.error or 0.0 for offer in offers], default=0.0)
    even = [offer for offer in offers if offer.error is None]
    if not even:
        return error
    costs = np.array([offer.costs for offer in even])
    below = dips(np.array([offer.flows for offer in even]), costs)
    if in_band:
        return max(error, float((below / costs[:, 1:-1]).max()))
    # The corner at a band's edge has a sample of its own and hides nothing; its dip stands alone.
    return max(error, float(np.minimum(below[:, 1:], below[:, :-1]).max()) / 2)
