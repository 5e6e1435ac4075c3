"""The least energy per m³ and the most flow when the head follows the flow along a system curve."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.dispatch.plan import Bound, Plan
from controller.dispatch.planner import Planner
from controller.hydraulics.curves import Span
from controller.hydraulics.waterworks import Setting, SystemCurve, Waterworks, settled_head

PlannerAt = Callable[[float], Planner]

_SCAN_STEPS = 48
_HALVINGS = 14
_PEAKS_REFINED = 3
# In steps of the scan: how much less or more a set of fixed pumps may give, and still settle close by.
_NEARBY = ((-2, 0), (0, 2), (0, 6))


def flow_ceiling(works: Waterworks, curve: SystemCurve, most_head: float = math.inf) -> float:
    """No plan on the curve gives more than every pump at full speed and its widest blade angle."""
    units = [pump.unit for pump in works.pumps]
    settings = [Setting(u, u.speeds.highest, u.blades.angles[-1] if u.blades else None) for u in units]
    return curve.flow(min(settled_head(settings, curve), most_head))


def settled_flow(works: Waterworks, plan: Plan, curve: SystemCurve) -> float:
    """Where the plan's speeds and blades would come to rest on a curve that rises."""
    settings = [Setting(works.pumps[pump].unit, p.speed, p.blade) for pump, p in plan.points.items()]
    return curve.flow(settled_head(settings, curve))


class _Survey:
    """The plans found so far on a system curve, by flow."""

    def __init__(self, works: Waterworks, planner_at: PlannerAt, curve: SystemCurve, flows: Span) -> None:
        self.found: dict[float, Plan] = {}
        self._works, self._planner_at, self._curve = works, planner_at, curve
        self._least, self._most = flows
        self._followed: set[frozenset[tuple[int, float, float | None]]] = set()

    def visit(self, flow: float) -> tuple[Planner, Plan] | None:
        if not (flow > 0 and self._least <= flow <= self._most * (1 + 1e-9)):
            return None
        planner = self._planner_at(self._curve.head(flow))
        plan = planner.least_power(flow)
        if plan.meets_flow:
            self.found[flow] = plan
        return planner, plan

    def follow(self, plan: Plan) -> None:
        """Fixed-speed pumps meet the curve at single points, which a scan would step over."""
        settings = frozenset((pump, point.speed, point.blade) for pump, point in plan.points.items())
        if settings and settings not in self._followed:
            self._followed.add(settings)
            self.visit(settled_flow(self._works, plan, self._curve))

    def close_in(self, centre: float, reach: float, merit: Callable[[float], Span]) -> None:
        for _ in range(_HALVINGS):
            reach /= 2
            near = [centre, centre - reach, centre + reach]
            for flow in near[1:]:
                self.visit(flow)
            centre = min((flow for flow in near if flow in self.found), key=merit)


def best_on_curve(
    works: Waterworks,
    planner_at: PlannerAt,
    curve: SystemCurve,
    most_flow: bool,
    at_least: float = 0.0,
    most_head: float = math.inf,
) -> Plan | None:
    """Scans the curve, then closes in on its best places. None if no plan lies on it."""
    ceiling = flow_ceiling(works, curve, most_head)
    survey = _Survey(works, planner_at, curve, (at_least, ceiling))
    flows = np.linspace(at_least, ceiling, _SCAN_STEPS + 1).tolist()
    if not most_flow:
        return _least_energy(survey, flows)
    best = _most_flow(survey, flows)
    if best is None:
        return None
    # With the most that the pumps can give at this head; the curve asks more head for any more flow.
    limit = max(min(planner_at(best.head).most_flow().flow, ceiling), best.flow)
    return replace(best, bound=Bound("flow", limit, limit / best.flow - 1))


def _most_flow(survey: _Survey, flows: list[float]) -> Plan | None:
    found = survey.found
    for flow in reversed(flows):
        if (visited := survey.visit(flow)) and flow not in found:
            planner, plan = visited
            survey.follow(plan)
            survey.follow(planner.most_flow(at_most=flow))
        if max(found, default=-math.inf) >= flow:
            break
    if found and max(found) < flows[-1]:
        survey.close_in(max(found), flows[1] - flows[0], lambda flow: (0.0, -flow))
    return found[max(found)] if found else None


def _least_energy(survey: _Survey, flows: list[float]) -> Plan | None:
    found, step = survey.found, flows[1] - flows[0]

    def merit(flow: float) -> Span:
        plan = found[flow]
        return (0.0 if plan.status == "optimal" else plan.band_distance), plan.specific_energy

    for flow in flows:
        if visited := survey.visit(flow):
            planner, plan = visited
            if not plan.meets_flow:
                survey.follow(plan)
            if not all(slot.on_drive for slot in planner.slots(in_band=plan.status == "optimal")):
                for less, more in _NEARBY:
                    survey.follow(planner.least_energy(max(flow + less * step, 0.0), flow + more * step))
    for centre in sorted(found, key=merit)[:_PEAKS_REFINED]:
        survey.close_in(centre, step, merit)
    return found[min(found, key=merit)] if found else None
