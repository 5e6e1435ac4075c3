"""Offers of a pump whose blades turn freely: at each flow, the cheapest angle."""

from collections.abc import Callable
from itertools import groupby, pairwise

import numpy as np

from controller.dispatch.offers import SAMPLES, Offer, Terms, curve_offers, dips
from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.curves import Array, Curve, Span
from controller.hydraulics.point import PumpPoint

_ANGLES_TRIED = 25  # from one listed angle to the next
_HALVINGS = 12
_FINER = 12
_CORNER = 2e-5
# The best angle may lie between two that were tried.
_ANGLE_SLACK = 1e-4

Row = tuple[float, Offer]


def continuous_offers(unit: CurveUnit, angles: tuple[float, ...], speeds: Span, terms: Terms) -> list[Offer]:
    def offer_at(angle: float, remember: bool = False) -> Offer | None:
        shape = unit.at(angle) if remember else unit.characteristic(angle)
        found = curve_offers(shape, speeds, unit.elevation, terms)
        return max(found, key=lambda offer: offer.high - offer.low, default=None)

    offers = []
    for low, high in pairwise(angles):
        tried = [(a, offer_at(a, True)) for a in np.linspace(low, high, _ANGLES_TRIED).tolist()]
        for usable, group in groupby(range(_ANGLES_TRIED), key=lambda i: tried[i][1] is not None):
            if not usable:
                continue
            places = list(group)
            rows = [(angle, offer) for angle, offer in tried[places[0] : places[-1] + 1] if offer]
            if places[0] > 0:
                rows.insert(0, _last_usable(rows[0], tried[places[0] - 1][0], offer_at))
            if places[-1] < _ANGLES_TRIED - 1:
                rows.append(_last_usable(rows[-1], tried[places[-1] + 1][0], offer_at))
            rows = _with_corner(rows, offer_at, lambda offer: offer.high)
            rows = _with_corner(rows, offer_at, lambda offer: -offer.low)
            offers.append(_cheapest(rows, offer_at, terms))
    return offers


def _last_usable(row: Row, unusable: float, offer_at: Callable[[float], Offer | None]) -> Row:
    for _ in range(_HALVINGS):
        middle = (row[0] + unusable) / 2
        if offer := offer_at(middle):
            row = (middle, offer)
        else:
            unusable = middle
    return row


def _with_corner(
    rows: list[Row], offer_at: Callable[[float], Offer | None], reach: Callable[[Offer], float]
) -> list[Row]:
    """Adds the angles around an extreme flow that lies where two limits meet, between the angles tried."""
    for _ in range(_HALVINGS):
        best = max(range(len(rows)), key=lambda i: reach(rows[i][1]))
        angle, offer = rows[best]
        beside = [rows[place][0] for place in (best - 1, best + 1) if 0 <= place < len(rows)]
        # At the first or last angle, one short step inwards tells whether there is more to be had.
        share = 0.5 if len(beside) == 2 else 0.5**_HALVINGS
        between = [angle + share * (other - angle) for other in beside]
        added = [(a, o) for a in between if (o := offer_at(a))]
        if len(beside) < 2 and not any(reach(other) > reach(offer) for _, other in added):
            break
        rows = sorted(rows + added, key=lambda row: row[0])
    return rows


def _cheapest(rows: list[Row], offer_at: Callable[[float], Offer | None], terms: Terms) -> Offer:
    """The lower envelope of each angle's own offer and of the two edges that join their ends."""
    low, high = min(offer.low for _, offer in rows), max(offer.high for _, offer in rows)
    if high - low <= 1e-9 * high:
        return rows[0][1]
    edges = [np.array([(o.flows[end], o.costs[end], angle) for angle, o in rows]) for end in (0, -1)]
    start, finish = np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges])
    width = finish[:, 0] - start[:, 0]
    start, finish = start[width != 0], finish[width != 0]
    wide = [(angle, offer) for angle, offer in rows if offer.high > offer.low]

    def best(flows: Array) -> tuple[Array, Array]:
        share = (flows - start[:, :1]) / (finish[:, :1] - start[:, :1])
        on_edge = start[:, 1:2] + share * (finish[:, 1:2] - start[:, 1:2])
        costs = [np.where(np.abs(share - 0.5) <= 0.5 + 1e-9, on_edge, np.inf)]
        angles = [start[:, 2:] + share.clip(0, 1) * (finish[:, 2:] - start[:, 2:])]
        for angle, offer in wide:
            costs.append(np.interp(flows, offer.flows, offer.costs, np.inf, np.inf)[None])
            angles.append(np.full((1, len(flows)), angle))
        all_costs = np.concatenate(costs)
        cheapest = (all_costs.argmin(axis=0), np.arange(len(flows)))
        return all_costs[cheapest], np.concatenate(angles)[cheapest]

    def settle(flow: float) -> PumpPoint:
        angle = best(np.array([min(max(flow, low), high)]))[1].item()
        offer = offer_at(angle) or min(rows, key=lambda row: abs(row[0] - angle))[1]
        return offer.settle(min(max(flow, offer.low), offer.high))

    flows, costs, error = _sampled(lambda flows: best(flows)[0], low, high, terms.in_band)
    return Offer(flows, costs, settle, error=error + (_ANGLE_SLACK if wide else 0.0))


def _sampled(cost_at: Curve, low: float, high: float, in_band: bool) -> tuple[Array, Array, float]:
    """Flows, costs and their error. Samples crowd the corners, where another limit or the band takes over."""

    def scaled(amounts: Array, costs: Array) -> Array:
        return amounts / costs if in_band else amounts

    flows = np.linspace(low, high, _FINER * (SAMPLES - 1) + 1)
    costs = cost_at(flows)
    misses = np.abs(np.interp(flows, flows[::_FINER], costs[::_FINER]) - costs)
    astray = scaled(misses, costs) > _CORNER
    kept = np.append(astray[:-1].reshape(-1, _FINER).any(axis=1).repeat(_FINER), True)
    kept[::_FINER] = True

    sharp = (scaled(dips(flows, costs), costs[1:-1]) > _ANGLE_SLACK).nonzero()[0]
    if len(sharp):
        places = np.union1d(sharp, sharp + 1)
        kept[places] = kept[places + 1] = True
        added = np.linspace(flows[places], flows[places + 1], _FINER + 1)[1:-1].ravel()
        order = np.append(flows, added).argsort()
        flows, costs = np.append(flows, added)[order], np.append(costs, cost_at(added))[order]
        kept = np.append(kept, np.ones(len(added), dtype=bool))[order]
    return flows[kept], costs[kept], _CORNER + max(float(scaled(dips(flows, costs), costs[1:-1]).max()), 0.0)
