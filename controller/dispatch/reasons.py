"""Why a plan has its status, in the station's own units."""

from controller.dispatch.plan import Plan
from controller.dispatch.planner import Planner
from controller.units import Units

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def _number(plan: Plan) -> str:
    count = len(plan.points)
    return _NUMBERS[count] if count < len(_NUMBERS) else str(count)


def _pumps(plan: Plan) -> str:
    return f"{_number(plan)} pump{'' if len(plan.points) == 1 else 's'}"


def _names(planner: Planner, pumps: list[int]) -> str:
    return ", ".join(planner.works.pumps[pump].name for pump in sorted(pumps))


def _gap(planner: Planner, flow: float, in_band: bool, units: Units) -> str:
    """Where the flow lies among those that can be had."""
    below, above = planner.most_flow(flow, in_band), planner.least_flow_above(flow, in_band)
    how = " in band" if in_band else ""
    asked = units.say_flow(flow)
    if above is None:
        if not below.points:
            return f"no plan keeps every pump in band at {units.say_head(planner.head)}"
        return f"{asked} is more than the pumps can give{how} ({units.say_flow(below.flow)})"
    if not below.points:
        return f"{asked} is less than {_pumps(above)} can give{how} ({units.say_flow(above.flow)})"
    flows = f"{units.say_flow(below.flow)} and {units.say_flow(above.flow)}"
    if len(below.points) == len(above.points):
        return f"{asked} is between what two settings of {_pumps(above)} can give{how} ({flows})"
    return f"{asked} is between what {_number(below)} and {_pumps(above)} can give{how} ({flows})"


def _which_way(planner: Planner) -> str:
    units = [unit for pump, (_, unit) in enumerate(planner.works.pumps) if pump not in planner.service.off]
    settings = [(unit, blade) for unit in units for blade in (unit.blades.angles if unit.blades else (None,))]
    if settings and all(u.beyond_range(u.speeds.lowest, blade, planner.head) > 0 for u, blade in settings):
        return ": the head is too low even for the lowest speed"
    if settings and all(u.beyond_range(u.speeds.highest, blade, planner.head) < 0 for u, blade in settings):
        return ": the head is too high even for full speed"
    return ""


def _nothing_runs(planner: Planner, units: Units) -> str:
    head, slots = units.say_head(planner.head), planner.slots(in_band=False)
    limits = "flow range, speed range, motor rating and NPSH margin"
    if stuck := [slot.pump for slot in slots if not slot.offers]:
        return f"{_names(planner, stuck)} must run, but cannot at {head} within {limits}"
    if not slots:
        return f"no pump in service can run at {head} within its {limits}{_which_way(planner)}"
    return f"the pumps that can run at {head} do not make up a number that the station's limits allow"


def _outside(planner: Planner, plan: Plan) -> str:
    return _names(planner, [pump for pump, point in plan.points.items() if not point.in_band])


def reason_on_curve(planner: Planner, plan: Plan, most_flow: bool) -> str:
    """For the best plan along a system curve, where that is out of band."""
    if most_flow:
        return f"the most flow on the system curve takes pumps out of band: {_outside(planner, plan)}"
    return f"no plan on the system curve keeps every pump in band; out of band: {_outside(planner, plan)}"


def reason(planner: Planner, plan: Plan, objective: str, flow: float | None, units: Units) -> str:
    """For a plan that is not optimal."""
    if not plan.finished:
        return "the time limit ended the search before a better plan was found"
    if not plan.points:
        return _nothing_runs(planner, units)
    if plan.status == "unreachable":
        return f"the limits allow at most {units.say_flow(plan.flow)} at {units.say_head(plan.head)}"
    if plan.status == "surplus":
        return _gap(planner, flow or 0.0, False, units)
    outside = _outside(planner, plan)
    if objective == "flow":
        in_band = planner.most_flow(in_band=True)
        if not in_band.points:
            return f"out of band: {outside}; no plan keeps every pump in band at {units.say_head(plan.head)}"
        return f"out of band: {outside}; the most flow in band is {units.say_flow(in_band.flow)}"
    return f"{_gap(planner, flow or plan.flow, True, units)}; out of band: {outside}"
