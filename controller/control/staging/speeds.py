"""Speeds and blade angles for the pumps that run, ramped."""

import math

from controller.control.sensing.instruments import Measured
from controller.control.settings import Settings
from controller.control.staging.duty_plans import NOTHING, DutyPlans
from controller.control.staging.lineup import Lineup
from controller.control.staging.targets import Duty
from controller.hydraulics.drive_train import Speeds
from controller.hydraulics.waterworks import Setting, Waterworks, total_flow

# Smaller changes of flow and head than these are not worth a new plan, or a movement of the drives.
_FLOW_DEADBAND, _HEAD_DEADBAND = 0.004, 0.002
_OPTIMUM_EVERY = 60.0  # a search along the system curve costs a hundred plans


def ramped(speeds: Speeds, present: float, wanted: float, step: float) -> float:
    """A forbidden band is crossed in one move, so that no command lies inside it."""
    speed = min(max(wanted, present - step), present + step)
    if speeds.nearest(speed) == speed:
        return speed
    if wanted > present:
        return next((low for low, _ in speeds.ranges if low >= speed), speeds.highest)
    return next((high for _, high in reversed(speeds.ranges) if high <= speed), speeds.lowest)


class SpeedControl:
    def __init__(self, works: Waterworks, settings: Settings, lineup: Lineup) -> None:
        self._works, self._settings, self._lineup = works, settings, lineup
        self.plan = NOTHING
        self._planned_for: tuple[object, ...] = ()
        self._planned_at: tuple[float, ...] = ()
        self._planned_when = -math.inf

    def step(
        self, duty: Duty, seen: Measured, help_coming: bool, may_rise: bool, now: float, elapsed: float
    ) -> list[int]:
        """Returns the leaving pumps that have given up their share, and can be stopped."""
        calls = self._lineup.calls
        step = self._settings.ramp * min(elapsed, 2 * self._settings.cycle)
        steady, besides, unloaded = {}, [], []
        for pump, call in enumerate(calls):
            unit, found = call.unit, seen.settings.get(pump)
            if call.phase == "joining":
                call.speed = ramped(unit.speeds, call.speed, call.aim, step) if may_rise else call.speed
                if call.speed == call.aim or not may_rise:
                    call.phase = "steady"
                besides.append(found if found and call.fault else Setting(unit, call.speed, call.blade))
            elif call.phase == "leaving":
                slower = ramped(unit.speeds, call.speed, unit.speeds.lowest, step)
                beyond = unit.beyond_range(slower, call.blade, seen.head / seen.head_factor)
                if slower == call.speed or beyond < 0 or call.fault:
                    unloaded.append(pump)
                else:
                    call.speed = slower
                    besides.append(Setting(unit, slower, call.blade))
            elif call.phase == "steady" and not call.fault:
                steady[pump] = call.blade
            elif found and call.phase != "starting":
                # A fixed pump's speed tells nothing of how far its stop has got.
                going = call.phase == "stopping" and not self._lineup.failed_to_stop(call, now)
                besides += [found] if unit.speeds.on_drive or not going else []

        self._replan(DutyPlans(self._works, duty, seen, besides), steady, besides, help_coming, now)
        for pump, point in self.plan.points.items():
            call = calls[pump]
            wanted = point.speed if may_rise else min(point.speed, call.speed)
            call.speed = ramped(call.unit.speeds, call.speed, wanted, step)
            call.blade = point.blade
        return unloaded

    def _replan(
        self,
        plans: DutyPlans,
        steady: dict[int, float | None],
        besides: list[Setting],
        help_coming: bool,
        now: float,
    ) -> None:
        duty, seen = plans.duty, plans.seen
        calls, factor = self._lineup.calls, seen.head_factor
        stepped = [
            b for p, b in steady.items() if (blades := calls[p].unit.blades) and blades.mode == "steps"
        ]
        lineup = (*steady, *stepped, help_coming, duty.least > 0, duty.most < math.inf, len(besides))
        rest = duty.flow - total_flow(besides, duty.head / factor)
        # The actual head matters only to a plan that falls short of the duty's.
        exact = self.plan.status == "optimal" and abs(self.plan.head * factor - duty.head) < 0.02 * duty.head
        at = (rest, duty.head / factor, (duty.head if exact else seen.head) / factor)
        if lineup == self._planned_for:
            moved = [
                abs(new - old) / (abs(old) or 1.0) for new, old in zip(at, self._planned_at, strict=True)
            ]
            if moved[0] < _FLOW_DEADBAND and max(moved[1:]) < _HEAD_DEADBAND:
                return
            searching = duty.objective != "power" and duty.curve.resistance
            if searching and now - self._planned_when < _OPTIMUM_EVERY:
                return
        self._planned_for, self._planned_at, self._planned_when = lineup, at, now
        self.plan = plans.speeds(plans.just(steady), help_coming) if steady else NOTHING
