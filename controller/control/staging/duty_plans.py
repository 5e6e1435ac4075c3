"""Plans for a duty, on the pumps as they are now: with the head factor, and around pumps that do not obey."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count

from controller.control.sensing.instruments import Measured
from controller.control.staging.targets import Duty
from controller.dispatch.on_curve import best_on_curve
from controller.dispatch.plan import Bound, Plan, Service
from controller.dispatch.planner import Planner
from controller.hydraulics.waterworks import Setting, SystemCurve, Waterworks, total_flow

# In place of a time limit, so that a replay decides exactly as the daemon did.
_SEARCH_STEPS = 2000
HEADROOM = 0.02
NOTHING = Plan("unreachable", 0.0, {}, Bound("flow", 0.0, 0.0), "no pump in service can run at this head")


class DutyPlans:
    """For one cycle. `besides` are pumps whose flow counts, but which no plan can set.

    Plans are at the head on the file's curves, which is the true head over the head factor.
    """

    def __init__(self, works: Waterworks, duty: Duty, seen: Measured, besides: Sequence[Setting]) -> None:
        self.duty, self.seen = duty, seen
        self._works, self._besides = seen.present or works, besides

    def planner(self, service: Service, head: float) -> Planner:
        steps, seen = count(), self.seen
        model_head = min(head, self.duty.most_head) / seen.head_factor
        return Planner(
            self._works, model_head, seen.suction_level, service, lambda: next(steps) > _SEARCH_STEPS
        )

    def at(self, flow: float) -> "DutyPlans":
        """The same, were the duty this flow."""
        flow = min(max(flow, 0.7 * self.duty.stage_flow), 1.3 * self.duty.stage_flow)
        duty = self.duty._replace(stage_flow=flow, least=flow, most=flow)
        return DutyPlans(self._works, duty, self.seen, self._besides)

    def given(self, head: float) -> float:
        """By the pumps outside the plan."""
        return total_flow(self._besides, min(head, self.duty.most_head) / self.seen.head_factor)

    def just(self, blades: Mapping[int, float | None]) -> Service:
        """These pumps and no others, with blades that move in steps held where they are."""
        pumps = self._works.pumps
        stepped = {p: a for p, a in blades.items() if (b := pumps[p].unit.blades) and b.mode == "steps"}
        held = {pump: angle for pump, angle in stepped.items() if angle is not None}
        on = frozenset(blades)
        return Service(on, frozenset(range(len(pumps))) - on, blades=held, counted=False)

    def _nearest(self, service: Service, flow: float, head: float) -> tuple[Plan, bool]:
        """For a set of pumps already chosen; and whether it gives the flow itself."""
        duty, planner, given = self.duty, self.planner(service, head), self.given(head)
        wanted = flow - given
        if duty.least < duty.most and (reach := planner.reach(in_band=True)):
            wanted = min(max(min(max(wanted, reach[0]), reach[1]), duty.least - given), duty.most - given)
        plan = planner.least_power(max(wanted, 0.0)) if service.on else NOTHING
        return plan, plan.meets_flow and abs(wanted + given - flow) <= 1e-3 * flow

    def speeds(self, service: Service, help_coming: bool) -> Plan:
        duty = self.duty
        if duty.objective != "power":
            return self._optimum(service)
        plan, exact = self._nearest(service, duty.flow, duty.head)
        if exact:
            return plan
        # These pumps will not reach the duty's head, so their limits must be kept at the head they do reach.
        short = plan.flow + self.given(duty.head) < duty.flow
        if plan.points and (help_coming if short else duty.consumers):
            return plan
        second, _ = self._nearest(service, duty.flow, self.seen.head)
        return second if second.points else plan

    @property
    def stage_head(self) -> float:
        return self.duty.curve.head(self.duty.stage_flow)

    def as_they_run(self, service: Service) -> Plan:
        """What the running pumps can make of the flow that staging goes by."""
        if self.duty.objective != "power":
            return self._optimum(service) if service.on else NOTHING
        return self._nearest(service, self.duty.stage_flow, self.stage_head)[0]

    def best(self, service: Service) -> Plan:
        duty, head = self.duty, self.stage_head
        if duty.objective != "power":
            return self._optimum(service)
        planner, flow = self.planner(service, head), max(duty.stage_flow - self.given(head), 0.0)
        plan = None
        if duty.least < duty.most:  # storage takes up the difference, so the band comes first
            plan = planner.in_band(flow)
            if plan is None and duty.most < math.inf:
                below = planner.most_flow(flow, in_band=True)
                none_needed = self._works.limits.min_running <= len(service.others) and not service.on
                plan = replace(below, status="unreachable") if below.points or none_needed else None
            plan = plan or planner.least_flow_above(flow, in_band=True)
        plan = plan or planner.least_power(flow)
        if plan.status == "surplus" and self._overpressures(plan):
            return replace(planner.most_flow(flow), status="unreachable")
        if flow > 0 and duty.least > 0 and not plan.points:
            # The duty's head is out of reach. Some water at a lower head is better than none.
            heads = (self.seen.head + share * (head - self.seen.head) for share in (0.6, 0.3, 0.1, 0.0))
            lower = (self.planner(service, lower_head).least_power(flow) for lower_head in heads)
            return next((plan for plan in lower if plan.points), plan)
        return plan

    def of(self, plan: Plan) -> Service:
        return self.just({pump: point.blade for pump, point in plan.points.items()})

    def can_give(self, plan: Plan, flow: float) -> bool:
        """Whether the plan's pumps could give this flow, at the head that it needs."""
        head = self.duty.curve.head(flow)
        reach = self.planner(self.of(plan), head).reach(in_band=False)
        return reach is not None and reach[1] + self.given(head) >= flow

    def best_with_room(self, service: Service) -> Plan:
        """Pumps that only just meet the duty would fall short at the next ripple, and be switched again."""
        duty, plan = self.duty, self.best(service)
        more = duty.stage_flow * (1 + HEADROOM)
        exact = duty.objective == "power" and duty.least == duty.most
        if not (exact and plan.meets_flow and plan.points) or self.can_give(plan, more):
            return plan
        roomy = self.as_they_run(self.of(self.at(more).best(service)))
        return roomy if roomy.meets_flow else plan

    def _overpressures(self, plan: Plan) -> bool:
        duty = self.duty
        if duty.most_head == math.inf or not (duty.consumers or duty.curve.resistance):
            return False
        taken = duty.stage_flow if duty.consumers else duty.curve.flow(duty.most_head)
        settings = [
            Setting(self._works.pumps[pump].unit, p.speed, p.blade) for pump, p in plan.points.items()
        ]
        return total_flow([*settings, *self._besides], duty.most_head / self.seen.head_factor) > taken

    def _optimum(self, service: Service) -> Plan:
        duty, seen = self.duty, self.seen
        most_flow, given = duty.objective == "flow", self.given(seen.head)
        at_least = 0.0 if most_flow else max(duty.least - given, 0.0)
        if not duty.curve.resistance:
            planner = self.planner(service, seen.head)
            return planner.most_flow() if most_flow else planner.least_energy(at_least)
        # The others' flow raises the curve; this is exact at the flow of the moment.
        own = max(seen.flow - given, 0.0)
        lift = duty.curve.head(own + given) - duty.curve.resistance * own * own
        factor = seen.head_factor
        curve = SystemCurve(lift / factor, duty.curve.resistance / factor)

        def along(most: bool, floor: float) -> Plan | None:
            def planner_at(model_head: float) -> Planner:
                return self.planner(service, model_head * factor)

            return best_on_curve(self._works, planner_at, curve, most, floor, duty.most_head / factor)

        return along(most_flow, at_least) or (None if most_flow else along(True, 0.0)) or NOTHING
