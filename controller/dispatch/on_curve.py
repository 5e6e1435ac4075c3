"""The least energy per m³ and the most flow when the head follows the flow along a system curve."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from controller.dispatch.plan import Bound, Plan
from controller.dispatch.planner import Planner
from controller.hydraulics.waterworks import Setting, SystemCurve, Waterworks, settled_head

PlannerAt = Callable[[float], Planner]

_SCAN_STEPS = 48
_HALVINGS = 14
_PEAKS_REFINED = 3


def flow_ceiling(works: Waterworks, curve: SystemCurve, most_head: float = math.inf) -> float:
    """No plan on the curve gives more than every pump at full speed and its widest blade angle."""
    units = [pump.unit for pump in works.pumps]
    settings = [Setting(u, u.speeds.highest, u.blades.angles[-1] if u.blades else None) for u in units]
    return curve.flow(min(settled_head(settings, curve), most_head))


def settled_flow(works: Waterworks, plan: Plan, curve: SystemCurve) -> float:
    """Where the plan's speeds and blades would come to rest on a curve that rises."""
    settings = [Setting(works.pumps[pump].unit, p.speed, p.blade) for pump, p in plan.points.items()]
    return curve.flow(settled_head(settings, curve))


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
    found: dict[float, Plan] = {}

    def merit(flow: float) -> tuple[float, float]:
        plan = found[flow]
        if most_flow:
            return 0.0, -flow
        return (0.0 if plan.status == "optimal" else plan.band_distance), plan.specific_energy

    def visit(flow: float) -> list[Plan]:
        """Notes the plan for this flow; returns the plans whose own resting places are worth a visit."""
        if not (flow > 0 and at_least <= flow <= ceiling * (1 + 1e-9)):
            return []
        planner = planner_at(curve.head(flow))
        plan = planner.least_power(flow)
        if plan.meets_flow:
            found[flow] = plan
        if plan.status == "optimal":
            return []
        return [plan, planner.most_flow(at_most=flow) if most_flow else planner.least_energy(flow)]

    step = (ceiling - at_least) / _SCAN_STEPS
    for flow in np.linspace(at_least, ceiling, _SCAN_STEPS + 1).tolist():
        # Fixed-speed pumps meet the curve at single points, which a scan would step over.
        for plan in visit(flow):
            if plan.points:
                visit(settled_flow(works, plan, curve))
    if not found:
        return None
    for centre in sorted(found, key=merit)[: 1 if most_flow else _PEAKS_REFINED]:
        reach = step
        for _ in range(_HALVINGS):
            reach /= 2
            near = [centre, centre - reach, centre + reach]
            for flow in near[1:]:
                visit(flow)
            centre = min((flow for flow in near if flow in found), key=merit)
    best = found[min(found, key=merit)]
    if not most_flow:
        return best
    # With the most that the pumps can give at this head; the curve asks more head for any more flow.
    most = max(planner_at(best.head).most_flow().flow, best.flow)
    limit = min(most, ceiling) if best.flow < ceiling else best.flow
    return replace(best, bound=Bound("flow", limit, limit / best.flow - 1))
