"""The optimiser's plans for a duty, on the pumps as they are now. They are only proposals."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import count

from controller.control.safety.capacity import Capacity, at_most
from controller.dispatch.on_curve import best_on_curve
from controller.dispatch.plan import Bound, Plan, Service
from controller.dispatch.planner import Planner
from controller.hydraulics.derated import derated, with_head
from controller.hydraulics.drive_train import Speeds
from controller.hydraulics.waterworks import Pump, SystemCurve, Unit, Waterworks

# In place of a time limit, so that a replay decides exactly as the daemon did.
_SEARCH_STEPS = 2000
_HEAD_STEP = 0.02  # pumps whose heads differ by less are planned as equals, which is far quicker
NOTHING = Plan("unreachable", 0.0, {}, Bound("flow", 0.0, 0.0), "no pump in service can run at this head")


@lru_cache(maxsize=256)
def _as_it_is(unit: Unit, head: float, loss: float, slowest: float, fastest: float) -> Unit:
    speeds = unit.speeds
    if (head, loss, slowest, fastest) == (1.0, 0.0, speeds.lowest, speeds.highest):
        return unit
    unit = derated(with_head(unit, head), 1 - loss)
    ranges = [(max(low, slowest), min(high, fastest)) for low, high in speeds.ranges]
    unit.speeds = Speeds(tuple([r for r in ranges if r[0] <= r[1]]) or ((fastest, fastest),), speeds.on_drive)
    return unit


class DutyPlans:
    """For one cycle. Plans are at the head on the file's curves: the true one over the head factor."""

    def __init__(self, capacity: Capacity) -> None:
        self.duty, self.seen, self._besides = capacity.duty, capacity.seen, capacity.besides
        self._factor = self.seen.pumps.head_factor
        pumps = (Pump(name, self._unit(pump, unit)) for pump, (name, unit) in enumerate(capacity.works.pumps))
        self.works: Waterworks = replace(capacity.works, pumps=tuple(pumps))

    def _unit(self, pump: int, unit: Unit) -> Unit:
        seen, speeds = self.seen, unit.speeds
        head = 1 + _HEAD_STEP * math.trunc((seen.pumps.heads[pump] / self._factor - 1) / _HEAD_STEP)
        low, high = (round(min(speed, 2.0), 2) for speed in seen.drives[pump][1:])
        fastest = min(max(at_most(speeds, seen.supply.speed), low), high)
        return _as_it_is(unit, head, round(seen.clogged.get(pump, 0.0), 2), max(speeds.lowest, low), fastest)

    def planner(self, service: Service, head: float) -> Planner:
        steps, model_head = count(), min(head, self.duty.most_head) / self._factor
        return Planner(
            self.works, model_head, self.seen.suction_level, service, lambda: next(steps) > _SEARCH_STEPS
        )

    def given(self, head: float) -> float:
        """By the pumps outside the plan."""
        return self.seen.pumps.total(self._besides, min(head, self.duty.most_head))

    def just(self, blades: Mapping[int, float | None]) -> Service:
        """These pumps and no others, with blades that move in steps held where they are."""
        pumps = self.works.pumps
        stepped = {p: a for p, a in blades.items() if (b := pumps[p].unit.blades) and b.mode == "steps"}
        held = {pump: angle for pump, angle in stepped.items() if angle is not None}
        on = frozenset(blades)
        return Service(on, frozenset(range(len(pumps))) - on, blades=held, counted=False)

    @property
    def stage_head(self) -> float:
        return self.duty.head if self.duty.consumers else self.duty.curve.head(self.duty.stage_flow)

    def as_they_run(self, service: Service) -> Plan:
        """What a set of pumps already chosen can make of the flow that staging goes by."""
        duty, head = self.duty, self.stage_head
        if not service.on:
            return NOTHING
        if duty.objective != "power":
            return self._optimum(service)
        planner, given = self.planner(service, head), self.given(head)
        wanted = duty.stage_flow - given
        if duty.stored and (reach := planner.reach(in_band=True)):
            wanted = min(max(min(max(wanted, reach[0]), reach[1]), duty.least - given), duty.most - given)
        return planner.least_power(max(wanted, 0.0))

    def best(self, service: Service) -> Plan:
        duty, head = self.duty, self.stage_head
        if duty.objective != "power":
            return self._optimum(service)
        planner, flow = self.planner(service, head), max(duty.stage_flow - self.given(head), 0.0)
        if duty.stored:  # storage takes up the difference, so the band comes first
            return (
                planner.in_band(flow)
                or planner.least_flow_above(flow, in_band=True)
                or planner.least_power(flow)
            )
        return planner.least_power(flow)

    def _optimum(self, service: Service) -> Plan:
        duty, seen, factor = self.duty, self.seen, self._factor
        most_flow, given = duty.objective == "flow", self.given(seen.head)
        at_least = 0.0 if most_flow else max(duty.least - given - seen.bias, 0.0)
        if not duty.curve.resistance:
            planner = self.planner(service, duty.curve.lift)
            return planner.most_flow() if most_flow else planner.least_energy(at_least)
        # The others' flow raises the curve; this is exact at the flow of the moment.
        own = max(seen.flow - given, 0.0)
        lift = duty.curve.head(own + given) - duty.curve.resistance * own * own
        curve = SystemCurve(lift / factor, duty.curve.resistance / factor)

        def along(most: bool, floor: float) -> Plan | None:
            def planner_at(model_head: float) -> Planner:
                return self.planner(service, model_head * factor)

            return best_on_curve(self.works, planner_at, curve, most, floor, duty.most_head / factor)

        return along(most_flow, at_least) or (None if most_flow else along(True, 0.0)) or NOTHING

    def in_true_heads(self, plan: Plan) -> Plan:
        return replace(plan, head=plan.head * self._factor)
