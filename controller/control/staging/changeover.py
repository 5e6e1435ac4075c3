"""Carries out a switch one pump at a time, bringing a new pump up to head before an old one ramps down."""

from collections.abc import Sequence

from controller.control.sensing.run_log import RunLog
from controller.control.snapshot import PumpState
from controller.control.staging.duty_plans import DutyPlans
from controller.control.staging.lineup import Lineup
from controller.control.staging.selection import Switch
from controller.hydraulics.waterworks import Waterworks


class Changeover:
    def __init__(self, works: Waterworks, run_log: RunLog, lineup: Lineup, switch: Switch) -> None:
        self.switch = switch
        self.over = False
        self._works, self._run_log, self._lineup = works, run_log, lineup
        self._just_started = False

    @property
    def help_coming(self) -> bool:
        return any(self._lineup.calls[pump].phase != "steady" for pump in self.switch.plan.points)

    def step(
        self,
        plans: DutyPlans,
        pumps: Sequence[PumpState],
        barred: frozenset[int],
        may_start: bool,
        now: float,
    ) -> int | None:
        """Returns the pump that it has told to start, if any."""
        lineup, run_log, points = self._lineup, self._run_log, self.switch.plan.points
        if lineup.in_phase("starting", "joining", "leaving"):
            return None
        calls, running = lineup.calls, lineup.in_phase("steady")
        new = sorted((pump for pump in points if pump not in running), key=lambda pump: -points[pump].flow)
        old = [pump for pump in running if pump not in points and run_log.run_left(pump, now) == 0]
        unfit = (p in barred or pumps[p].inhibited or calls[p].phase != "off" for p in new)
        if any(unfit) or any(run_log.rest_left(pump, now) for pump in new) or (new and not may_start):
            self.over = True
            return None
        if not new:
            for pump, point in points.items():
                blades = calls[pump].unit.blades
                calls[pump].blade = point.blade if blades and blades.mode == "steps" else calls[pump].blade
            staying = [pump for pump, call in enumerate(calls) if call.run and pumps[pump].running]
            self.over = not old or len(staying) <= self._works.limits.min_running
            self._release([] if self.over else old, now)
            return None

        turning = [pump for pump, seen in enumerate(pumps) if seen.running or seen.changing]
        fitting = [pump for pump in new if self._has_room(pump, turning)]
        if self._just_started and (spare := [pump for pump in old if self._spare(plans, running, pump)]):
            self._release(spare, now)
            return None
        if run_log.gap_left(now) > 0:
            return None
        if fitting:
            self._just_started = True
            lineup.start(fitting[0], points[fitting[0]].speed, points[fitting[0]].blade, now)
            return fitting[0]
        if any(call.phase == "stopping" and not lineup.failed_to_stop(call, now) for call in calls):
            return None
        # The limits leave no room to start first.
        freeing = [p for p in old if any(self._has_room(n, [t for t in turning if t != p]) for n in new)]
        self.over = not freeing
        self._release(freeing, now)
        return None

    def _release(self, candidates: list[int], now: float) -> None:
        if candidates:
            self._just_started = False
            self._lineup.calls[candidates[0]].enter("leaving", now)

    def _has_room(self, pump: int, turning: list[int]) -> bool:
        pumps, limits = self._works.pumps, self._works.limits
        drives = sum([pumps[other].unit.speeds.on_drive for other in turning])
        on_drive = pumps[pump].unit.speeds.on_drive
        return len(turning) < limits.max_running and (not on_drive or drives < limits.max_drives)

    def _spare(self, plans: DutyPlans, running: list[int], pump: int) -> bool:
        """Whether the others can carry the duty until the next start."""
        rest = {other: self._lineup.calls[other].blade for other in running if other != pump}
        reach = plans.planner(plans.just(rest), plans.stage_head).reach(in_band=False)
        enough = min(plans.duty.stage_flow - plans.given(plans.stage_head), self.switch.plan.flow)
        return len(rest) >= self._works.limits.min_running and reach is not None and reach[1] >= 0.97 * enough
