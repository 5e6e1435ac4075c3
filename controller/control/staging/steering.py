"""Puts the guard, selection, changeovers and speeds together: from a duty to what each pump is told."""

import math
from collections.abc import Sequence

from controller.control.duty import Duty
from controller.control.findings import Findings
from controller.control.lineup import Lineup
from controller.control.report import Event
from controller.control.safety.capacity import Capacity
from controller.control.safety.protection import Permits
from controller.control.safety.supply_guard import SupplyGuard, Verdict
from controller.control.sensing.daily_pattern import DailyPattern
from controller.control.sensing.measured import Measured
from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.snapshot import PumpState
from controller.control.staging.changeover import Changeover
from controller.control.staging.duty_plans import DutyPlans
from controller.control.staging.look_ahead import LookAhead
from controller.control.staging.scene import Scene
from controller.control.staging.scheduled import ScheduledStaging
from controller.control.staging.selection import Outlook, Selection
from controller.control.staging.sharing import Sharing
from controller.control.staging.speeds import SpeedControl, starting_speed
from controller.control.staging.starter import starter
from controller.control.staging.wording import Wording
from controller.dispatch.plan import Plan
from controller.hydraulics.waterworks import Waterworks

_NEW_DUTY = 0.1  # of a pump's flow: a change that is looked at without waiting for the next review


class Steering:
    def __init__(
        self,
        works: Waterworks,
        settings: Settings,
        run_log: RunLog,
        lineup: Lineup,
        pattern: DailyPattern,
        wording: Wording,
    ) -> None:
        self._works, self._settings, self._run_log, self._lineup = works, settings, run_log, lineup
        self._guard = SupplyGuard(works, settings, lineup, run_log)
        self._selection = Selection(works, settings, run_log, lineup, LookAhead(works, settings, pattern))
        self._scheduled = ScheduledStaging(works, run_log, lineup)
        self._speeds, self._wording = SpeedControl(settings, lineup), wording
        self._changeover: Changeover | None = None
        self._outlook: Outlook | None = None
        self._reviewed, self._reviewed_flow, self._upset = -math.inf, 0.0, False
        self._unfit: frozenset[int] = frozenset()
        self._because = ""  # of the switch under way
        self.evicted: frozenset[int] = frozenset()  # leaving whether or not the supply can spare them
        self.shed: frozenset[int] = frozenset()  # stopped in this cycle for the power limit
        self.plan: Plan | None = None
        self.why = ""

    @property
    def switching(self) -> bool:
        return self._changeover is not None

    def upset(self) -> None:
        """A pump has dropped out or come back: whatever was decided no longer stands."""
        self._changeover, self._upset = None, True

    def _sharing(self, duty: Duty, seen: Measured, besides: Sequence[int]) -> Sharing:
        blades = {pump: call.blade for pump, call in enumerate(self._lineup.calls)}
        return Sharing(Capacity(self._works, duty, seen, besides), blades)

    def _review_due(self, duty: Duty, now: float) -> bool:
        every = min(30.0, 10 * self._settings.cycle) / (3 if self._selection.pressing else 1)
        every *= 10 if duty.objective != "power" and duty.curve.resistance else 1
        at_a_level = duty.stored and duty.most < math.inf and bool(self._lineup.in_phase("steady"))
        moved = abs(duty.stage_flow - self._reviewed_flow) > _NEW_DUTY * self._works.typical_flow
        overdue = now - self._reviewed >= every - 1e-9
        return self._upset or overdue or at_a_level or (moved and duty.objective == "power")

    def stand_by(
        self,
        duty: Duty,
        seen: Measured,
        pumps: Sequence[PumpState],
        ordered_out: frozenset[int],
        now: float,
        elapsed: float,
    ) -> Findings:
        """While the PLC is in charge: advice, and whether the daemon could act if it took over."""
        self._changeover, self._outlook = None, None
        self._selection.forget()
        self._speeds.forget()
        if self._review_due(duty, now):
            unfit = ordered_out | seen.weak | {pump for pump, state in enumerate(pumps) if state.fault}
            self.plan = self._selection.advice(self._sharing(duty, seen, ()), unfit)
            self.why = self._wording.advice(self.plan, seen)
            self._reviewed, self._reviewed_flow, self._upset = now, duty.stage_flow, False
        if not self._settings.in_control or duty.target is None:
            return Findings()
        capacity = Capacity(self._works, duty, seen, self._lineup.beyond_command(seen.settings, now))
        return Findings(self._cannot_act(self._guard.review(capacity, pumps, ordered_out, now, elapsed)))

    def stop_all(self, cause: str, now: float) -> Findings:
        self._changeover, self._upset, self.why = None, True, f"No pump may run. {cause}."
        self._speeds.forget()
        pumps = self._lineup.in_phase("starting", "joining", "steady", "leaving")
        return Findings(events=tuple([self._stop(pump, cause[0].lower() + cause[1:], now) for pump in pumps]))

    def steer(
        self,
        duty: Duty,
        seen: Measured,
        pumps: Sequence[PumpState],
        ordered_out: frozenset[int],
        permits: Permits,
        now: float,
        elapsed: float,
    ) -> Findings:
        if (unfit := ordered_out | seen.weak) != self._unfit:
            self._unfit = unfit
            self.upset()
        sharing = self._sharing(duty, seen, self._lineup.beyond_command(seen.settings, now))
        verdict = self._guard.review(sharing.capacity, pumps, ordered_out, now, elapsed)
        stuck = verdict.shortfall is not None and not verdict.starters
        scene = Scene(sharing, pumps, ordered_out, stuck, self._upset, now)
        guarded = self._obey_guard(
            verdict, scene, permits.start and not self._lineup.awaiting_power(pumps, now)
        )
        if not guarded:
            self._review(scene)
        switched = [] if guarded else self._change_over(scene, permits.start)
        unloaded = self._speeds.step(sharing, permits.speed_up, now, elapsed)
        stopped = [event for pump in unloaded for event in self._let_go(pump, scene)]
        return Findings(self._cannot_act(verdict) | self._no_plan(scene), (*guarded, *switched, *stopped))

    def _cannot_act(self, verdict: Verdict) -> dict[str, str]:
        return (
            {"cannot_act": verdict.held_back}
            if verdict.held_back and self._settings.has_local_control
            else {}
        )

    def _no_plan(self, scene: Scene) -> dict[str, str]:
        """Water is wanted and pumps are in auto, but none can be run within its limits."""
        duty, seen, lineup, outlook = scene.sharing.duty, scene.sharing.seen, self._lineup, self._outlook
        planless = duty.objective != "power" and outlook is not None and outlook.wanted is None
        if seen.settings or lineup.in_phase("starting"):
            return {"no_plan": ""} if planless and self._speeds.feedback.planless else {}
        ready = [
            p for p in lineup.in_phase("off") if not (p in scene.ordered_out or scene.pumps[p].inhibited)
        ]
        rested = any(not self._run_log.rest_left(pump, scene.now) for pump in ready)
        return (
            {"no_plan": ""} if rested and (planless or scene.stuck) and seen.supply.power == math.inf else {}
        )

    def _obey_guard(self, verdict: Verdict, scene: Scene, may_start: bool) -> list[Event]:
        """What the supply, its limit and a sleep call for comes before any plan."""
        lineup, capacity, now = self._lineup, scene.sharing.capacity, scene.now
        self.shed = frozenset() if verdict.shed is None else frozenset([verdict.shed])
        self.evicted &= frozenset(lineup.in_phase("leaving"))
        for pump in lineup.in_phase("leaving"):
            if pump not in self.evicted and (verdict.shortfall or not self._guard.may_unload(capacity, pump)):
                self._recall(pump, scene)
                return []
        if verdict.shed is not None:
            self.upset()
            return [self._stop(verdict.shed, "the power limit leaves no room for it", now)]
        if capacity.duty.rest == "asleep":
            self._selection.forget()
            self._changeover, self.why = None, "No pump runs: the station sleeps until the pressure falls."
            resting = [pump for pump in lineup.in_phase("steady") if self._guard.may_stop(capacity, pump)]
            return [self._stop(pump, "the pressure holds without it", now) for pump in resting]
        if not (verdict.shortfall and verdict.starters and may_start) or self._run_log.gap_left(now):
            return []
        if (
            self._changeover
            and not self._changeover.switch.plan.points.keys()
            <= set(lineup.in_phase("starting", "joining", "steady"))
            and self._changeover.switch.ground == "duty"
        ):
            return []  # room has been made for a larger pump
        if not scene.upset and not capacity.duty.stored and (running := lineup.in_phase("steady")):
            self._selection.fell_short(running, max(capacity.duty.stage_flow, capacity.most(running)), now)
        pump, self._changeover, self._outlook = (
            starter(scene.sharing, self._lineup, self._run_log, verdict),
            None,
            None,
        )
        self.why = f"Starting {lineup.calls[pump].name}, because {verdict.shortfall.cause}."
        self._selection.forget()
        return [self._start(pump, lineup.calls[pump].blade, verdict.shortfall.cause, scene)]

    def _review(self, scene: Scene) -> None:
        duty, lineup, now = scene.sharing.duty, self._lineup, scene.now
        busy = self._changeover or lineup.in_phase("starting", "joining", "leaving")
        if busy or not (self._outlook is None or self._review_due(duty, now)):
            return
        if duty.rest != "awake" and not self._works.limits.min_running:
            return  # a case for a switch outlasts a try at sleeping
        plans = DutyPlans(scene.sharing.capacity) if duty.booked is not None else None
        barred = self._unfit | {pump for pump, call in enumerate(lineup.calls) if call.fault}
        if scheduled := plans and self._scheduled.review(plans, scene.pumps, barred, now):
            self._selection.forget()
        outlook = self._outlook = scheduled or self._selection.review(scene)
        self.plan, running = outlook.ideal, list(scene.sharing.seen.settings)
        self.why = self._wording.standing(outlook, running, duty, bool(scheduled), now)
        self._reviewed, self._reviewed_flow, self._upset = now, duty.stage_flow, False
        if outlook.go:
            self._changeover = Changeover(self._run_log, lineup, self._guard, outlook.go)
            self._because, self.why = (
                self._wording.ground(outlook.go, duty),
                self._wording.changing(outlook.go, duty),
            )

    def _change_over(self, scene: Scene, may_start: bool) -> list[Event]:
        if self._changeover is None:
            return []
        points, now = self._changeover.switch.plan.points, scene.now
        what, pump = self._changeover.next_move(
            scene.sharing.capacity, scene.pumps, scene.ordered_out, may_start, now
        )
        if what == "start":
            return [self._start(pump, points[pump].blade, self._because, scene)]
        if what in ("release", "evict"):
            self._lineup.calls[pump].enter("leaving", now)
            self.evicted |= {pump} if what == "evict" else set()
        if what == "done":
            self._changeover = None
        return []

    def _let_go(self, pump: int, scene: Scene) -> list[Event]:
        lineup = self._lineup
        others = sum(
            [seen.running and lineup.calls[p].run for p, seen in enumerate(scene.pumps) if p != pump]
        )
        too_few = self._changeover is None and others < self._works.limits.min_running
        if too_few or not (pump in self.evicted or self._guard.may_stop(scene.sharing.capacity, pump)):
            self._recall(pump, scene)
            return []
        return [self._stop(pump, self._because, scene.now)]

    def _recall(self, pump: int, scene: Scene) -> None:
        duty = scene.sharing.duty
        rest, capacity = self._lineup.in_phase("steady"), scene.sharing.capacity
        near_limit = all(capacity.at_limit(p, self._lineup.calls[p].speed, 0.04) for p in rest)
        if near_limit and not (scene.upset or duty.stored):
            self._selection.fell_short(rest, min(duty.stage_flow, self._reviewed_flow), scene.now)
        self._lineup.calls[pump].enter("joining", scene.now)
        self._changeover, self._outlook = None, None

    def _start(self, pump: int, blade: float | None, because: str, scene: Scene) -> Event:
        self._lineup.start(pump, starting_speed(scene.sharing, pump, blade), blade, scene.now)
        name = self._lineup.calls[pump].name
        return Event("start", f"Starting {name}, because {because}", name)

    def _stop(self, pump: int, because: str, now: float) -> Event:
        self._lineup.stop(pump, now)
        name = self._lineup.calls[pump].name
        return Event("stop", f"Stopping {name}, because {because}", name)
