"""Speeds and blade angles. The optimiser gives their pattern, and the feedback moves it up or down."""

import math
from collections.abc import Mapping

from controller.control.lineup import Call, Lineup
from controller.control.safety.capacity import at_most
from controller.control.sensing.filters import clamped
from controller.control.sensing.tracked import TrackedPumps
from controller.control.settings import Settings
from controller.control.staging.duty_plans import DutyPlans
from controller.control.staging.pressure_loop import PressureLoop
from controller.control.staging.sharing import Pattern, Sharing, pattern_of
from controller.hydraulics.curves import Span
from controller.hydraulics.drive_train import Speeds
from controller.hydraulics.waterworks import Setting

_NEW_FLOW, _NEW_HEAD, _PATTERN_LASTS = 0.04, 0.02, 60.0
_UNLOADING_TIME, _SLOWEST_UNLOADING = 12.0, 0.003  # for the guard to see what the others can carry
_LEAD = 0.06  # how far a command may run ahead of a slow drive
_PRESSING = 0.04  # how far it leans on a cap, so that the cap's end is seen
# The pumps in doubt take turns to run this much slower, so that the one meter can tell them apart.
_PROBE, _PROBE_LASTS = 0.08, 120.0
_SAGGING = 0.96  # of the head that is owed: below this, no pump is slowed to make way for another
_KEEPING_UP = 0.991
_TAKEOVER_HEAD = 1.04
_ARRIVED = 0.005


def ramped(speeds: Speeds, present: float, wanted: float, step: float) -> float:
    """A forbidden band is crossed in one move, so that no command lies inside it."""
    speed = min(max(wanted, present - step), present + step)
    if speeds.nearest(speed) == speed:
        return speed
    if wanted > present:
        return next((low for low, _ in speeds.ranges if low >= speed), speeds.highest)
    return next((high for _, high in reversed(speeds.ranges) if high <= speed), speeds.lowest)


class SpeedControl:
    def __init__(self, settings: Settings, lineup: Lineup) -> None:
        self._settings, self._lineup, self._loop = settings, lineup, PressureLoop(settings)
        self._pattern: Pattern = {}
        self._patterned_for: tuple[object, ...] = ()
        self._patterned_at = (0.0, 0.0, -math.inf)  # flow, head and time
        self._low_flows = (0.0, 0.0)  # the least load to follow, and the flow to give below it
        self._before: Mapping[int, Setting] | None = None  # all that ran, as the last cycle left it
        self._taking_over: Span | None = None  # the flow and head when a fixed pump began to leave
        self._rising = False
        self.planless = False  # the optimiser found no way to run these pumps, and the target needs one

    def forget(self) -> None:
        self._before, self._patterned_for, self.planless = None, (), False
        self._loop.forget()

    def step(self, sharing: Sharing, may_rise: bool, now: float, elapsed: float) -> list[int]:
        """Returns the leaving pumps that have given up their share, and can be stopped."""
        calls, seen = self._lineup.calls, sharing.seen
        step = self._settings.ramp * min(elapsed, 2 * self._settings.cycle)
        ours = self._lineup.in_phase("joining", "steady")
        self._taking_over = self._taking_over if self._lineup.in_phase("leaving") else None
        before = self._before or self._as_called(sharing, ours)
        unloaded = [
            pump for pump in self._lineup.in_phase("leaving") if self._unload(sharing, pump, step, elapsed)
        ]
        for pump in self._lineup.in_phase("starting"):
            call, limit = calls[pump], sharing.capacity.limit(pump).speed
            opening = (
                seen.pumps.opening_speed(pump, call.blade, sharing.duty.head) if limit > call.speed else 0.0
            )
            if may_rise and call.since < now and opening > call.speed:
                call.speed = ramped(
                    call.unit.speeds, call.speed, at_most(call.unit.speeds, min(opening, limit)), step
                )
        if ours:
            others = {p: s for p, s in self._as_called(sharing, []).items() if p not in unloaded}
            self._set(sharing, ours, before, others, step, may_rise, now, elapsed)
        else:
            self.forget()
        self._rising = any(calls[p].speed > before[p].speed + 1e-4 for p in ours if p in before)
        self._before = {p: s for p, s in self._as_called(sharing, ours).items() if p not in unloaded}
        return unloaded

    def _as_called(self, sharing: Sharing, ours: list[int]) -> dict[int, Setting]:
        """These and the leaving pumps by their commands, and those that no command moves as they are."""
        seen, settings = sharing.seen, {}
        for pump, call in enumerate(self._lineup.calls):
            if pump in ours or call.phase == "leaving":
                settings[pump] = Setting(
                    call.unit, clamped(call.speed, *seen.reach.get(pump, (0.0, 2.0))), call.blade
                )
            elif pump in sharing.capacity.besides:
                settings[pump] = seen.settings[pump]
        return settings

    def _unload(self, sharing: Sharing, pump: int, step: float, elapsed: float) -> bool:
        call, seen, duty = self._lineup.calls[pump], sharing.seen, sharing.duty
        # By the better of its curves, or a pump that is less worn than was thought would still deliver.
        shut = seen.pumps.opening_speed(pump, call.blade, seen.head) * math.sqrt(
            min(seen.pumps.heads[pump], 1.0)
        )
        floor = max(shut * (0.99 if duty.consumers else 1.03), sharing.capacity.slowest(pump))
        if pump in seen.weak:  # by the file's curve, in case it was wrongly blamed
            floor = max(
                TrackedPumps.as_filed(sharing.capacity.works).opening_speed(pump, call.blade, seen.head),
                sharing.capacity.slowest(pump),
            )
        if not call.unit.speeds.on_drive:
            return not duty.consumers or self._ready_to_take_over(sharing)
        if call.speed <= floor + _ARRIVED:
            return True
        if not duty.stored:  # gently, and only while the others keep up
            keeping_up = (
                seen.head_soon > _KEEPING_UP * duty.head
                if duty.consumers
                else seen.miss > (_KEEPING_UP - 1) * duty.flow
            )
            step = (
                min(step, max((call.speed - floor) / _UNLOADING_TIME, _SLOWEST_UNLOADING) * elapsed)
                * keeping_up
            )
        call.speed = ramped(call.unit.speeds, call.speed, max(floor, call.unit.speeds.lowest), step)
        return False

    def _ready_to_take_over(self, sharing: Sharing) -> bool:
        """A fixed pump stops all at once, so the drives speed up first, as far as the pressure allows."""
        seen = sharing.seen
        if self._taking_over is None:
            self._taking_over = seen.pumps.total(seen.settings, seen.head), max(seen.head, sharing.duty.head)
            return False
        return not self._rising or seen.head_soon > _TAKEOVER_HEAD * self._taking_over[1]

    def _set(
        self,
        sharing: Sharing,
        ours: list[int],
        before: Mapping[int, Setting],
        others: Mapping[int, Setting],
        step: float,
        may_rise: bool,
        now: float,
        elapsed: float,
    ) -> None:
        calls, capacity = self._lineup.calls, sharing.capacity
        self._renew_pattern(sharing, ours, now)
        bounds = {pump: self._bounds(sharing, pump, step, may_rise, elapsed) for pump in ours}
        pattern, by = self._wish(sharing, before, others, bounds, now, elapsed)
        wished = sharing.shifted(pattern, bounds, clamped(by, -1.0, 1.0))
        for pump, (_, speed, blade) in capacity.within_power(wished).items():
            call, (low, high) = calls[pump], sharing.seen.reach.get(pump, (0.0, math.inf))
            free = pattern[pump].speed + by if speed == wished[pump].speed else speed
            if speed >= high or speed <= low:
                speed = clamped(free, low - _PRESSING, high + _PRESSING)
            speed = min(speed, capacity.limit(pump).speed, math.inf if may_rise else call.speed)
            call.speed, call.blade = ramped(call.unit.speeds, call.speed, _allowed(call, speed), step), blade
            if call.phase == "joining" and not self._still_rising(sharing, pump, free, may_rise):
                call.phase = "steady"

    def _still_rising(self, sharing: Sharing, pump: int, wished: float, may_rise: bool) -> bool:
        call, found = self._lineup.calls[pump], sharing.seen.settings.get(pump)
        aim = min(wished, sharing.capacity.fastest(pump).speed)
        return may_rise and (call.speed < aim - _ARRIVED or bool(found and found.speed < aim - _LEAD))

    def _bounds(self, sharing: Sharing, pump: int, step: float, may_rise: bool, elapsed: float) -> Span:
        """The speeds that it can have by the next cycle."""
        call, seen, capacity = self._lineup.calls[pump], sharing.seen, sharing.capacity
        speeds, slowest, fastest = call.unit.speeds, capacity.slowest(pump), capacity.fastest(pump).speed
        if not speeds.on_drive:
            return 1.0, 1.0
        present = clamped(call.speed, *seen.reach.get(pump, (0.0, 2.0)))
        found, lead = seen.settings[pump].speed if pump in seen.settings else present, _LEAD + 1.5 * step
        top = min(fastest, max(found + lead, present) if may_rise else present)
        if seen.gauged and seen.head_soon > 0:  # the highest head is held by a loop of its own
            spare = min(sharing.duty.most_head / seen.head_soon - 1, 10.0)
            top = min(top, present * (1 + min(elapsed / 3, 0.5) * spare / 2))
        sagging = sharing.duty.consumers and seen.head_soon < _SAGGING * sharing.duty.head and present <= top
        bottom = present if sagging else max(slowest, min(found - lead, present))
        if len(speeds.ranges) > 1:  # the pattern says on which side of a forbidden band it runs
            planned = speeds.nearest(self._pattern[pump].speed)
            low, high = next((low, high) for low, high in speeds.ranges if low <= planned <= high)
            bottom, top = max(bottom, min(low, top)), min(top, high)
        top = (
            max(ramped(speeds, present, top, step), slowest)
            if top < present or present < fastest
            else present
        )
        return min(max(ramped(speeds, present, bottom, step), slowest), top), top

    def _wish(
        self,
        sharing: Sharing,
        before: Mapping[int, Setting],
        others: Mapping[int, Setting],
        bounds: Mapping[int, Span],
        now: float,
        elapsed: float,
    ) -> tuple[Pattern, float]:
        """A pattern, and the shift of it that the feedback asks for."""
        duty, seen, pattern, tracked = sharing.duty, sharing.seen, self._pattern, sharing.seen.pumps
        if duty.objective != "power":
            return pattern, 0.0
        if not duty.consumers:
            least, in_spells = self._low_flows
            leaving = tracked.total(
                {p: s for p, s in others.items() if p not in sharing.capacity.besides}, seen.head
            )
            flow = max(
                duty.flow - seen.bias,
                leaving + (least if duty.stage_flow - seen.bias >= least else in_spells),
            )
            head = duty.curve.head(flow)
            return pattern, sharing.shift_for(pattern, bounds, flow - tracked.total(others, head), head)
        if self._taking_over:
            self._loop.forget()
            flow = self._taking_over[0] - tracked.total(sharing.capacity.besides, duty.head)
            return pattern, sharing.shift_for(pattern, bounds, flow, duty.head)
        head, present = duty.head + duty.boost, self._as_called(sharing, list(pattern))
        present = {pump: present[pump] for pump in pattern}
        shut = (
            {p: s._replace(speed=tracked.opening_speed(p, s.blade, duty.head)) for p, s in present.items()}
            if duty.rest == "coasting"
            else None
        )
        if shut:
            self._loop.forget()
            return {
                p: s._replace(speed=s.speed * math.sqrt(min(tracked.heads[p], 1.0))) for p, s in shut.items()
            }, -0.02
        correction = self._loop.correction(head, seen.head_now, now, elapsed)
        flow = tracked.total(before, head) - tracked.total(others, head + correction)
        if flow > 0.05 * sharing.capacity.works.typical_flow:
            return pattern, sharing.shift_for(pattern, bounds, flow, head + correction)
        return self._near_shut_off(sharing, present, head, correction)

    def _near_shut_off(
        self, sharing: Sharing, present: Pattern, head: float, correction: float
    ) -> tuple[Pattern, float]:
        """Here the curves tell nothing of flow, so speed goes by head alone, and stays ready for a draw."""
        seen, moved = sharing.seen, {}
        for pump, setting in present.items():
            ready, speed = 0.98 * seen.pumps.opening_speed(pump, setting.blade, head), setting.speed
            change = speed * correction / head / 2
            speed += change / 5 if change < 0 and speed < ready else change
            moved[pump] = setting._replace(speed=max(speed, ready) if seen.head_soon < 0.98 * head else speed)
        return moved, 0.0

    def _renew_pattern(self, sharing: Sharing, ours: list[int], now: float) -> None:
        duty, seen, calls = sharing.duty, sharing.seen, self._lineup.calls
        stepped = [
            calls[p].blade for p in ours if (blades := calls[p].unit.blades) and blades.mode == "steps"
        ]
        lineup = (ours, stepped, *sharing.capacity.besides, seen.in_doubt, seen.supply.speed, duty.stored)
        flow, head, then = self._patterned_at
        moved = abs(duty.flow - flow) > _NEW_FLOW * flow or abs(duty.head - head) > _NEW_HEAD * head
        # A search along the system curve costs a hundred plans.
        soonest = _PATTERN_LASTS if duty.objective != "power" and duty.curve.resistance else 5.0
        if lineup == self._patterned_for and now - then < (soonest if moved else _PATTERN_LASTS):
            return
        self._patterned_for, self._patterned_at = lineup, (duty.flow, duty.head, now)
        self._pattern = self._best_pattern(sharing, ours)
        if not duty.consumers and duty.objective == "power":
            swinging = duty.stored and duty.booked is None
            least = sharing.low_flow(ours)[0]
            self._low_flows = sharing.thrifty_flows(ours) if swinging else (least, least)
        if doubted := [pump for pump in ours if pump in seen.in_doubt]:
            pump = doubted[int(now // _PROBE_LASTS) % len(doubted)]
            slower = self._pattern[pump]._replace(speed=self._pattern[pump].speed - _PROBE)
            self._pattern = {**self._pattern, pump: slower}

    def _best_pattern(self, sharing: Sharing, ours: list[int]) -> Pattern:
        duty, calls = sharing.duty, self._lineup.calls
        units = [calls[pump].unit for pump in ours]
        drives = {unit for unit in units if unit.speeds.on_drive}
        choices = any(len(u.speeds.ranges) > 1 or (u.blades and u.blades.mode == "continuous") for u in units)
        flow = min(duty.flow, sharing.capacity.most(ours)) if duty.objective == "power" else duty.flow
        head = duty.head if duty.consumers else duty.curve.head(flow)
        flow -= sharing.seen.pumps.total(sharing.capacity.besides, head)
        if duty.objective == "power" and len(drives) < 2 and not choices:
            return sharing.even(ours, flow, head)
        plans = DutyPlans(sharing.capacity)
        service = plans.just({pump: calls[pump].blade for pump in ours})
        if duty.objective == "power":
            plan = plans.planner(service, head).least_power(max(flow, 0.0))
            return pattern_of(plan, sharing) if plan.points else sharing.even(ours, flow, head)
        plan = plans.as_they_run(service)
        self.planless = not plan.points
        held = {pump: Setting(calls[pump].unit, calls[pump].speed, calls[pump].blade) for pump in ours}
        return pattern_of(plan, sharing) or held


def _allowed(call: Call, speed: float) -> float:
    """Inside a forbidden band, the edge on which the pump already is."""
    speeds = call.unit.speeds
    return (
        at_most(speeds, speed)
        if speed > call.speed
        else min([max(low, speed) for low, high in speeds.ranges if high >= speed], default=speeds.highest)
    )
