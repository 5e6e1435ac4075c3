"""The speeds that would hold the target. The optimiser gives their pattern, and feedback moves it as one."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.control.lineup import Lineup
from controller.control.settings import Settings
from controller.control.staging.duty_plans import DutyPlans
from controller.control.staging.pressure_loop import PressureLoop
from controller.control.staging.sharing import Pattern, Sharing, pattern_of
from controller.hydraulics.curves import Span

_NEW_FLOW, _NEW_HEAD, _PATTERN_LASTS = 0.04, 0.02, 60.0
# The pumps in doubt take turns to run this much slower, so that the one meter can tell them apart.
_PROBE, _PROBE_LASTS = 0.08, 120.0
_LEAD = 0.0003  # of the head. A loop trails a rising demand, and consumers go without for as long as it does.
_COASTING = -0.02  # below the speed at which the check valve shuts


class Running(NamedTuple):
    ours: Pattern  # as commanded, for the feedback to move
    others: Pattern  # leaving, or beyond command
    before: Pattern  # both, as the last cycle left them


class Wish(NamedTuple):
    pattern: Pattern
    shift: float = 0.0


class Feedback:
    def __init__(self, settings: Settings, lineup: Lineup) -> None:
        self._lineup, self._loop = lineup, PressureLoop(settings)
        self.pattern: Pattern = {}
        self._patterned_for: tuple[object, ...] = ()
        self._patterned_at = (0.0, 0.0, -math.inf)  # flow, head and time
        self._low_flows = (0.0, 0.0)  # the least load to follow, and the flow to give below it
        self.planless = False  # the optimiser found no way to run these pumps, and the target needs one

    def forget(self) -> None:
        self._patterned_for, self.planless = (), False
        self._loop.forget()

    def wish(self, sharing: Sharing, running: Running, bounds: Mapping[int, Span], elapsed: float) -> Wish:
        duty, seen, tracked = sharing.duty, sharing.seen, sharing.seen.pumps
        if duty.objective != "power":
            return Wish(self.pattern)
        if not duty.consumers:
            return self._for_flow(sharing, running, bounds)
        if duty.rest == "coasting":
            self._loop.forget()
            shut = {
                p: s._replace(speed=tracked.shut_speed(p, s.blade, duty.head))
                for p, s in running.ours.items()
            }
            return Wish(shut, _COASTING)
        head = min(duty.head * (1 + _LEAD), max(duty.most_head, duty.head)) + duty.boost
        correction = self._loop.correction(head, seen.head_now, elapsed)
        flow = tracked.total(running.before, head) - tracked.total(running.others, head + correction)
        if flow > 0.05 * sharing.capacity.works.typical_flow:
            return Wish(self.pattern, sharing.shift_for(self.pattern, bounds, flow, head + correction))
        return self._near_shut_off(sharing, running.ours, head, correction)

    def to_take_over(self, sharing: Sharing, bounds: Mapping[int, Span], flow: float) -> Wish:
        """The consumers' whole flow, ahead of the stop of a fixed pump."""
        self._loop.forget()
        head = sharing.duty.head
        flow -= sharing.seen.pumps.total(sharing.capacity.besides, head)
        return Wish(self.pattern, sharing.shift_for(self.pattern, bounds, flow, head))

    def _for_flow(self, sharing: Sharing, running: Running, bounds: Mapping[int, Span]) -> Wish:
        duty, seen, (least, in_spells) = sharing.duty, sharing.seen, self._low_flows
        leaving = {p: s for p, s in running.others.items() if p not in sharing.capacity.besides}
        least = least if duty.stage_flow - seen.bias >= least else in_spells
        flow = max(duty.flow - seen.bias, least + seen.pumps.total(leaving, seen.head))
        head = duty.curve.head(flow)
        own = flow - seen.pumps.total(running.others, head)
        return Wish(self.pattern, sharing.shift_for(self.pattern, bounds, own, head))

    @staticmethod
    def _near_shut_off(sharing: Sharing, present: Pattern, head: float, correction: float) -> Wish:
        """Here the curves tell nothing of flow, so speed goes by head alone, and stays ready for a draw."""
        seen, moved = sharing.seen, {}
        for pump, setting in present.items():
            ready, speed = 0.98 * seen.pumps.opening_speed(pump, setting.blade, head), setting.speed
            change = speed * correction / head / 2
            speed += change / 5 if change < 0 and speed < ready else change
            moved[pump] = setting._replace(speed=max(speed, ready) if seen.head_soon < 0.98 * head else speed)
        return Wish(moved)

    def renew_pattern(self, sharing: Sharing, ours: Pattern, now: float) -> None:
        duty, seen, pumps = sharing.duty, sharing.seen, list(ours)
        stepped = [blade for unit, _, blade in ours.values() if unit.blades and unit.blades.mode == "steps"]
        lineup = (pumps, stepped, *sharing.capacity.besides, seen.in_doubt, seen.supply.speed, duty.stored)
        flow, head, then = self._patterned_at
        moved = abs(duty.flow - flow) > _NEW_FLOW * flow or abs(duty.head - head) > _NEW_HEAD * head
        # A search along the system curve costs a hundred plans.
        soonest = _PATTERN_LASTS if duty.objective != "power" and duty.curve.resistance else 5.0
        if lineup == self._patterned_for and now - then < (soonest if moved else _PATTERN_LASTS):
            return
        self._patterned_for, self._patterned_at = lineup, (duty.flow, duty.head, now)
        self.pattern = self._best_pattern(sharing, ours)
        if duty.stored and duty.booked is None:
            self._low_flows = sharing.thrifty_flows(pumps)
        elif not duty.consumers and duty.objective == "power":
            least = sharing.low_flow(pumps)[0]
            self._low_flows = least, least
        if doubted := [pump for pump in pumps if pump in seen.in_doubt]:
            pump = doubted[int(now // _PROBE_LASTS) % len(doubted)]
            self.pattern = {
                **self.pattern,
                pump: self.pattern[pump]._replace(speed=self.pattern[pump].speed - _PROBE),
            }

    def _best_pattern(self, sharing: Sharing, ours: Pattern) -> Pattern:
        duty, units = sharing.duty, [setting.unit for setting in ours.values()]
        blades = {pump: setting.blade for pump, setting in ours.items()}
        if duty.objective != "power":
            plans = DutyPlans(sharing.capacity)
            plan = plans.as_they_run(plans.just(blades))
            self.planless = not plan.points
            return pattern_of(plan, sharing) or ours
        flow = min(duty.flow, sharing.capacity.most(ours))
        head = duty.head if duty.consumers else duty.curve.head(flow)
        flow -= sharing.seen.pumps.total(sharing.capacity.besides, head)
        choices = any(len(u.speeds.ranges) > 1 or (u.blades and u.blades.mode == "continuous") for u in units)
        if choices or len({unit for unit in units if unit.speeds.on_drive}) > 1:
            plans = DutyPlans(sharing.capacity)
            if (plan := plans.planner(plans.just(blades), head).least_power(max(flow, 0.0))).points:
                return pattern_of(plan, sharing)
        return sharing.even(ours, flow, head)
