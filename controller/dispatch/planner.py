"""The three objectives at one head, each as a goal for the search."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.dispatch.blade_offers import continuous_offers
from controller.dispatch.offers import SAMPLES, Offer, Terms, curve_offers, sampling_error, surface_offers
from controller.dispatch.plan import FLOW_TOLERANCE, Bound, Plan, Service, Status
from controller.dispatch.search import Counts, Outcome, Search, Slot
from controller.dispatch.sharing import Goal
from controller.hydraulics.curves import Array, Span
from controller.hydraulics.point import PumpPoint
from controller.hydraulics.surface_unit import SurfaceUnit
from controller.hydraulics.waterworks import Unit, Waterworks
from controller.units import SPECIFIC_WEIGHT

_TOLERANCE = 1e-5
_MOST_SAMPLING_ERROR = 5e-4
_FLOW_SLACK = 0.98 * FLOW_TOLERANCE
# Out of band, power only breaks ties: twice as much weighs as 0.002 % of best-efficiency flow.
_TIE_BREAK = 2e-5

# Prices of flow, in multiples of the water power per unit of flow...
_POWER_PRICES = np.concatenate(([0.0, 0.3, 0.55], np.geomspace(0.75, 3.0, 38), [3.4, 4, 5, 7, 12]))
# ...of one typical pump's flow, for distances outside the band...
_DISTANCE_PRICES = np.concatenate(([0.0], np.geomspace(0.05, 8, 26), -np.geomspace(0.05, 8, 26)))
# ...and of flow itself.
_FLOW_PRICES = np.array([-1.0, -0.5, 0.0, 0.5, 1.0])

Skip = Callable[[list[Slot], list[Offer]], bool]
_EVERY_PUMP = Service()


def unit_offers(unit: Unit, terms: Terms, blade: float | None = None) -> list[Offer]:
    offers: list[Offer] = []
    for speeds in unit.speeds.ranges:
        if isinstance(unit, SurfaceUnit):
            offers += surface_offers(unit, speeds, terms)
        elif unit.blades is None or blade is not None:
            offers += curve_offers(unit.at(blade), speeds, unit.elevation, terms, blade)
        elif unit.blades.mode == "continuous":
            offers += continuous_offers(unit, unit.blades.angles, speeds, terms)
        else:
            for angle in unit.blades.angles:
                offers += curve_offers(unit.at(angle), speeds, unit.elevation, terms, angle)
    return offers


class Planner:
    """Plans at one station head. `expired` is asked now and then whether to stop with the best so far."""

    def __init__(
        self,
        works: Waterworks,
        head: float,
        suction_level: float | None = None,
        service: Service = _EVERY_PUMP,
        expired: Callable[[], bool] = lambda: False,
    ) -> None:
        self.works, self.head, self.service = works, head, service
        self._expired = expired
        self._finished = True
        limits = works.limits
        # With no level given, the lowest allowed one is the safe guess for NPSH.
        level = limits.min_suction_level if suction_level is None else suction_level
        self._npsh_head = level + limits.atmospheric_head
        self._slots: dict[bool, list[Slot]] = {}
        self._sampling_error: dict[bool, float] = {}
        self._typical_flow = works.typical_flow
        self._power_weight = 0.0
        others = service.others
        drives = sum([works.pumps[pump].unit.speeds.on_drive for pump in others])
        self._counts = Counts(0, len(works.pumps), len(works.pumps))
        if service.counted:
            self._counts = Counts(
                limits.min_running - len(others),
                max(limits.max_running - len(others), 0),
                max(limits.max_drives - drives, 0),
            )

    def slots(self, in_band: bool) -> list[Slot]:
        if in_band not in self._slots:
            # The whole flow range is wider and more sharply curved than most bands.
            samples = SAMPLES if in_band else 2 * SAMPLES
            error = self._sample(in_band, samples)
            if error > _MOST_SAMPLING_ERROR:  # it falls with the square of the spacing
                finer = min(math.ceil(1.5 * math.sqrt(error / _MOST_SAMPLING_ERROR)), 16)
                self._sample(in_band, finer * samples)
        return self._slots[in_band]

    def _sample(self, in_band: bool, samples: int) -> float:
        slots = self._slots[in_band] = self._gather(in_band, samples)
        offers = {offer: None for slot in slots for offer in slot.offers}
        error = self._sampling_error[in_band] = sampling_error(list(offers), in_band)
        return error

    def _gather(self, in_band: bool, samples: int) -> list[Slot]:
        service, pumps, limits = self.service, self.works.pumps, self.works.limits
        if self.head <= 0:
            return [Slot(pump, [], False, True) for pump in service.on]
        weight = None
        if not in_band:
            station_power = SPECIFIC_WEIGHT * self.head * self._typical_flow * max(len(pumps) / 2, 1)
            weight = self._power_weight = _TIE_BREAK / station_power
        terms = Terms(self.head, self._npsh_head, limits.npsh_margin, weight, samples)
        groups: dict[tuple[Unit, float | None, bool], list[int]] = {}
        for pump in service.order or range(len(pumps)):
            if pump not in service.off and pump not in service.others:
                key = (pumps[pump].unit, service.blades.get(pump), pump in service.on)
                groups.setdefault(key, []).append(pump)
        slots = []
        # Large pumps first: the small ones are left to make up the remainder, where the bounds are tight.
        for key in sorted(groups, key=lambda key: (not key[0].speeds.on_drive, -key[0].typical_flow)):
            unit, blade, forced = key
            offers = unit_offers(unit, terms, blade)
            if offers or forced:
                slots += [Slot(pump, offers, unit.speeds.on_drive, forced) for pump in groups[key]]
        return slots

    def reach(self, in_band: bool) -> Span | None:
        """The least and most flow with every pump of the service running; None if one of them cannot."""
        slots = self.slots(in_band)
        if not all(slot.offers for slot in slots):
            return None
        low = sum([min(offer.low for offer in slot.offers) for slot in slots])
        return low, sum([max(offer.high for offer in slot.offers) for slot in slots])

    def _search(
        self, in_band: bool, goal: Goal, prices: Array, tolerance: Span, skip: Skip | None = None
    ) -> Outcome:
        slots = self.slots(in_band)
        everything = sum([max([offer.high for offer in slot.offers], default=0.0) for slot in slots])
        if everything < goal.low - goal.slack:
            return Outcome(None, math.inf, math.inf, True)
        if goal.high == math.inf:
            goal = goal._replace(high=max(everything, goal.low))
        outcome = Search(slots, self._counts, goal, prices).run(*tolerance, self._expired, skip)
        self._finished &= outcome.finished
        return outcome

    def _plan(
        self, status: Status, points: dict[int, PumpPoint], bound: Bound, reason: str | None = None
    ) -> Plan:
        return Plan(status, self.head, points, bound, reason, self._finished)

    def least_power(self, flow: float) -> Plan:
        """The first of the four statuses that can be had."""
        return (
            self.in_band(flow)
            or self._least_outside(Goal(flow, flow, slack=_FLOW_SLACK * flow))
            or self.least_flow_above(flow)
            or self._falling_short()
        )

    def in_band(self, flow: float, skip: Skip | None = None) -> Plan | None:
        goal = Goal(flow, flow, slack=_FLOW_SLACK * flow)
        prices = _POWER_PRICES * (SPECIFIC_WEIGHT * self.head)
        outcome = self._search(True, goal, prices, (_TOLERANCE, 0.0), skip)
        if outcome.choices is None:
            return None
        points = _settle(outcome)
        power = sum([point.power for point in points.values()])
        bound = min(max(outcome.bound, 0.0) * (1 - self._sampling_error[True]), power)
        return self._plan("optimal", points, Bound("power", bound, 1 - bound / power if power else 0.0))

    def runner_up(self, plan: Plan, flow: float) -> Plan | None:
        """The best in-band plan for the same flow with other pumps or blade steps; twins do not count."""
        pumps = self.works.pumps

        def step(pump: int, blade: float | None) -> tuple[Unit, float | None]:
            unit = pumps[pump].unit
            return unit, blade if unit.blades and unit.blades.mode == "steps" else None

        winner = Counter(step(pump, point.blade) for pump, point in plan.points.items())

        def same(slots: list[Slot], offers: list[Offer]) -> bool:
            return Counter(step(s.pump, o.step) for s, o in zip(slots, offers, strict=True)) == winner

        return self.in_band(flow, same)

    def _least_outside(self, goal: Goal) -> Plan | None:
        outcome = self._search(False, goal, _DISTANCE_PRICES / self._typical_flow, (0.0, 2e-3 * _TIE_BREAK))
        if outcome.choices is None:
            return None
        points = _settle(outcome)
        distance = sum([point.band_distance for point in points.values()])
        power = sum([point.power for point in points.values()])
        # A plan nearer the bands could have lost the tie-break, but hardly with twice the power.
        allowance = 2 * self._power_weight * power + self._sampling_error[False]
        bound = min(max(outcome.bound - allowance, 0.0), distance)
        outside = ", ".join(self.works.pumps[p].name for p in sorted(points) if not points[p].in_band)
        if not outside:  # only where the search in band ran out of time
            return self._plan("optimal", points, Bound("power", 0.0, 1.0))
        reason = f"no plan gives this flow with every pump in band; outside it: {outside}"
        return self._plan("out_of_band", points, Bound("band_distance", bound, distance - bound), reason)

    def _extreme_flow(
        self, goal: Goal, in_band: bool, tolerance: float
    ) -> tuple[dict[int, PumpPoint], Bound] | None:
        """Among equal flows, the plan nearest the bands and then the cheapest."""
        scale = self._typical_flow
        weight = 1e-6 / (SPECIFIC_WEIGHT * self.head) if in_band and self.head > 0 else 1e-5 * scale
        outcome = self._search(
            in_band, goal._replace(cost_weight=weight), _FLOW_PRICES, (0.0, tolerance * scale)
        )
        if outcome.choices is None:
            return None
        points = _settle(outcome)
        flow = sum([point.flow for point in points.values()], 0.0)
        open_by = outcome.value - outcome.bound
        return points, Bound("flow", flow - goal.flow_weight * open_by, open_by / flow if flow else 0.0)

    def least_flow_above(self, flow: float, in_band: bool = False) -> Plan | None:
        found = self._extreme_flow(Goal(flow, math.inf, flow_weight=1.0), in_band, 1e-12)
        reason = "no plan gives exactly this flow; this one gives the least above it"
        return None if found is None else self._plan("surplus", *found, reason)

    def most_flow(self, at_most: float = math.inf, in_band: bool = False) -> Plan:
        # Under a cap many plans tie, and telling them apart is a search of its own.
        tolerance = 1e-12 if at_most == math.inf else 1e-4
        found = self._extreme_flow(Goal(0.0, at_most, flow_weight=-1.0), in_band, tolerance)
        if found is None or not found[0]:
            reason = "the pumps in service cannot run within their limits at this head"
            return self._plan("unreachable", {}, Bound("flow", 0.0, 0.0), reason)
        if all(point.in_band for point in found[0].values()):
            return self._plan("optimal", *found)
        return self._plan("out_of_band", *found, "the most flow needs pumps outside their bands")

    def _falling_short(self) -> Plan:
        plan = self.most_flow()
        reason = "more than the pumps can give within their limits at this head"
        return replace(plan, status="unreachable", reason=reason) if plan.points else plan

    def least_energy(self, at_least: float = 0.0, at_most: float = math.inf) -> Plan:
        """The least energy per m³ (Dinkelbach): each round prices flow at the best ratio so far."""
        offers = [offer for slot in self.slots(True) for offer in slot.offers]
        floor = max(at_least, min([offer.low for offer in offers], default=1e-9 * self._typical_flow))
        # Starting just under the best single pump's ratio makes fewer pumps win a tie.
        ratio = 0.999 * min([float((offer.costs / offer.flows).min()) for offer in offers], default=1.0)
        best, best_ratio, bound = None, math.inf, ratio
        while offers:
            goal = Goal(floor, at_most, flow_weight=-ratio, slack=_FLOW_SLACK * at_least)
            prices = np.append(_POWER_PRICES * (SPECIFIC_WEIGHT * self.head) - ratio, 0.0)
            outcome = self._search(True, goal, prices, (0.0, _TOLERANCE * ratio * floor))
            if outcome.choices is None:
                break
            bound = max(bound, ratio + min(outcome.bound, 0.0) / floor)
            ratio += outcome.value / sum([choice.flow for choice in outcome.choices])
            if ratio >= best_ratio * (1 - 1e-7):
                break
            best, best_ratio = outcome, ratio
        if best is None:
            goal = Goal(max(at_least, 1e-9 * self._typical_flow), at_most, slack=_FLOW_SLACK * at_least)
            return self._least_outside(goal) or self._falling_short()
        points = _settle(best)
        energy = sum([p.power for p in points.values()]) / sum([p.flow for p in points.values()])
        bound = min(bound * (1 - self._sampling_error[True]), energy)
        return self._plan("optimal", points, Bound("specific_energy", bound, 1 - bound / energy))


def _settle(outcome: Outcome) -> dict[int, PumpPoint]:
    return {pump: offer.settle(flow) for pump, offer, flow in outcome.choices or ()}
