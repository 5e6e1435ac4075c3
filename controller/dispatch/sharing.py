"""Sharing a flow among pumps already chosen, on the convex hulls of their costs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.dispatch.offers import Offer
from controller.hydraulics.curves import Array

Window = tuple[int, int]  # first and last sample of an offer that a pump may use


class Goal(NamedTuple):
    """Least of cost_weight·cost + flow_weight·flow, for a total flow from `low` to `high`."""

    low: float
    high: float
    cost_weight: float = 1.0
    flow_weight: float = 0.0
    slack: float = 0.0  # how far outside that a set of pumps may be when it can come no nearer


class Hull(NamedTuple):
    corners: range | list[int]
    widths: Array
    slopes: Array


class Share(NamedTuple):
    flows: list[float]
    value: float
    bound: float  # no sharing within these windows is cheaper
    split: tuple[int, int] | None  # the pump whose cost lies above its hull, and a sample to divide it at


def _hull(offer: Offer, window: Window) -> Hull:
    first, last = window
    flows, costs = offer.flows[first : last + 1], offer.costs[first : last + 1]
    widths = flows[1:] - flows[:-1]
    slopes = (costs[1:] - costs[:-1]) / widths
    if not np.count_nonzero(slopes[1:] < slopes[:-1]):
        return Hull(range(first, last + 1), widths, slopes)
    xs, ys = flows.tolist(), costs.tolist()
    kept: list[int] = [0]
    rises: list[float] = []
    for index in range(1, len(xs)):
        while True:
            rise = (ys[index] - ys[kept[-1]]) / (xs[index] - xs[kept[-1]])
            if not rises or rise >= rises[-1]:
                break
            kept.pop()
            rises.pop()
        kept.append(index)
        rises.append(rise)
    corners = flows[kept]
    return Hull([first + index for index in kept], corners[1:] - corners[:-1], np.array(rises))


class Sharer:
    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._hulls: dict[tuple[Offer, Window], Hull] = {}

    def share(self, offers: list[Offer], windows: list[Window]) -> Share | None:
        """Fills the cheapest stretches first. At most one pump ends between two corners of its hull."""
        goal = self._goal
        flows = [offer.flows.item(first) for offer, (first, _) in zip(offers, windows, strict=True)]
        least = sum(flows)
        most = sum([offer.flows.item(last) for offer, (_, last) in zip(offers, windows, strict=True)])
        # The slack is for what whole offers can reach, not for what a window leaves out.
        low = min(goal.low, max(sum([offer.high for offer in offers]), goal.low - goal.slack))
        high = max(goal.high, min(sum([offer.low for offer in offers]), goal.high + goal.slack))
        if most < low or least > high:
            return None
        places = [first for first, _ in windows]
        moving = [pump for pump, (first, last) in enumerate(windows) if last > first]
        cost_on_hull = above_hull = 0.0
        split = None
        if moving:
            hulls = [self._hull(offers[pump], windows[pump]) for pump in moving]
            filled, marginal, extra = self._fill(hulls, low - least, high - least)
            for pump, hull, count in zip(moving, hulls, filled, strict=True):
                places[pump] = hull.corners[count]
                flows[pump] = offers[pump].flows.item(places[pump])
            if extra > 0:
                pump, hull, count = moving[marginal], hulls[marginal], filled[marginal]
                offer, start, end = offers[pump], hull.corners[count], hull.corners[count + 1]
                flows[pump] = min(flows[pump] + extra, offer.high)
                cost_on_hull = extra * hull.slopes.item(count)
                if end - start > 1:
                    true = float(np.interp(flows[pump], offer.flows, offer.costs))
                    above_hull = true - offer.costs.item(start) - cost_on_hull
                    split = (pump, min(max(int(offer.flows.searchsorted(flows[pump])), start + 1), end - 1))
        cost_on_hull += sum([offer.costs.item(place) for offer, place in zip(offers, places, strict=True)])
        bound = goal.cost_weight * cost_on_hull + goal.flow_weight * sum(flows)
        return Share(flows, bound + goal.cost_weight * above_hull, bound, split)

    def _hull(self, offer: Offer, window: Window) -> Hull:
        hull = self._hulls.get((offer, window))
        if hull is None:
            hull = self._hulls[offer, window] = _hull(offer, window)
        return hull

    def _fill(self, hulls: list[Hull], least: float, most: float) -> tuple[list[int], int, float]:
        """Stretches filled in each hull; which hull holds the part-filled one; and the flow in it."""
        slopes = np.concatenate([hull.slopes for hull in hulls])
        order = slopes.argsort(kind="stable")
        totals = np.concatenate([hull.widths for hull in hulls])[order].cumsum()
        wanted = least
        if most > least:
            worthwhile = np.count_nonzero(slopes * self._goal.cost_weight < -self._goal.flow_weight)
            wanted = min(max(totals.item(worthwhile - 1) if worthwhile else 0.0, least), most)
        whole = int(totals.searchsorted(wanted, "right"))
        owners: NDArray[np.intp] = np.arange(len(hulls)).repeat([len(hull.slopes) for hull in hulls])[order]
        filled = np.bincount(owners[:whole], minlength=len(hulls)).tolist()
        if whole == len(totals):
            return filled, 0, 0.0
        return filled, owners.item(whole), wanted - (totals.item(whole - 1) if whole else 0.0)


def level_twins(offers: list[Offer], flows: list[float]) -> list[float]:
    """Gives equal pumps equal flows where that costs no more; sampling alone leaves them a step apart."""
    flows = list(flows)
    twins: dict[Offer, list[int]] = {}
    for pump, offer in enumerate(offers):
        twins.setdefault(offer, []).append(pump)
    for offer, pumps in twins.items():
        if len(pumps) < 2:
            continue
        for group in (pumps, [pump for pump in pumps if offer.low < flows[pump] < offer.high]):
            present = [flows[pump] for pump in group]
            mean = sum(present) / max(len(group), 1)
            costs = np.interp([mean, *present], offer.flows, offer.costs)
            if costs[0] * len(group) <= costs[1:].sum() * (1 + 1e-9):
                for pump in group:
                    flows[pump] = mean
                break
    return flows
