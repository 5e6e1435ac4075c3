"""Puts staging, changeovers and speeds together: from a duty to what each pump is told."""

import math
from collections.abc import Sequence
from dataclasses import replace

from controller.control.report import Event
from controller.control.safety.alarms import Conditions
from controller.control.safety.protection import Protection
from controller.control.sensing.instruments import Measured
from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.snapshot import PumpState
from controller.control.staging.changeover import Changeover
from controller.control.staging.duty_plans import DutyPlans
from controller.control.staging.lineup import Lineup
from controller.control.staging.scheduled import BookedStaging
from controller.control.staging.selection import Outlook, Staging
from controller.control.staging.speeds import SpeedControl
from controller.control.staging.targets import Duty
from controller.control.staging.wording import Wording
from controller.dispatch.plan import Plan
from controller.hydraulics.waterworks import Waterworks

_NEW_DUTY = 0.05  # a change of this share is looked at without waiting for the next review


class Steering:
    def __init__(
        self, works: Waterworks, settings: Settings, run_log: RunLog, lineup: Lineup, wording: Wording
    ) -> None:
        self._works, self._run_log, self._lineup, self._wording = works, run_log, lineup, wording
        self._staging = Staging(works, settings, run_log, lineup)
        self._booked = BookedStaging(works, run_log, lineup)
        self._speeds = SpeedControl(works, settings, lineup)
        self._review_every = min(30.0, 10 * settings.cycle)
        self._changeover: Changeover | None = None
        self._reviewed, self._reviewed_flow = -math.inf, 0.0
        self._upset = False
        self._barred: frozenset[int] = frozenset()
        self._outlook: Outlook | None = None
        self._ground = ""
        self.plan: Plan | None = None
        self.why = ""

    def upset(self) -> None:
        """A pump has dropped out or come back: whatever was decided no longer stands."""
        self._changeover, self._upset = None, True

    def _due(self, duty: Duty, now: float) -> bool:
        searching = duty.objective != "power" and duty.curve.resistance
        every = self._review_every * (10 if searching else 1) / (3 if self._staging.pressing else 1)
        if duty.booked is not None and duty.most < math.inf:  # the level is nearing a limit
            return True
        moved = abs(duty.stage_flow - self._reviewed_flow) > _NEW_DUTY * max(self._reviewed_flow, 1e-9)
        return self._upset or now - self._reviewed >= every - 1e-9 or (moved and duty.objective == "power")

    def _plans(self, duty: Duty, seen: Measured, now: float) -> DutyPlans:
        calls = self._lineup.calls

        def beyond_reach(pump: int) -> bool:
            call = calls[pump]
            stuck = (
                call.fault is not None and self._run_log.run_left(pump, now) > 0 and call.phase == "steady"
            )
            return stuck or call.phase == "outside" or self._lineup.failed_to_stop(call, now)

        return DutyPlans(self._works, duty, seen, [s for p, s in seen.settings.items() if beyond_reach(p)])

    def _note_plan(self, plan: Plan, duty: Duty, seen: Measured, now: float) -> None:
        self.plan = replace(plan, head=plan.head * seen.head_factor)
        self._reviewed, self._reviewed_flow, self._upset = now, duty.stage_flow, False

    def advise(
        self, duty: Duty, seen: Measured, out_of_service: frozenset[int], energy: float | None, now: float
    ) -> None:
        """While the PLC is in charge. A pump in hand is the operator's to change, so it is advised on too."""
        self._changeover, self._outlook = None, None
        self._staging.forget()
        if self._due(duty, now):
            plans = DutyPlans(self._works, duty, seen, [])
            plan = plans.best(self._staging.advisable(seen, out_of_service))
            self._note_plan(plan, duty, seen, now)
            self.why = self._wording.advice(plan, energy)

    def stop_all(self, cause: str, now: float) -> list[Event]:
        self._changeover, self._upset, self.why = None, True, f"No pump may run. {cause}."
        pumps = self._lineup.in_phase("starting", "joining", "steady", "leaving")
        for pump in pumps:
            self._lineup.stop(pump, now)
        return [self._event("stop", pump, cause[0].lower() + cause[1:]) for pump in pumps]

    def steer(
        self,
        duty: Duty,
        seen: Measured,
        pumps: Sequence[PumpState],
        out_of_service: frozenset[int],
        protection: Protection,
        conditions: Conditions,
        now: float,
        elapsed: float,
    ) -> list[Event]:
        lineup, events = self._lineup, []
        barred = out_of_service | {pump for pump, call in enumerate(lineup.calls) if call.fault}
        if barred != self._barred:
            self._barred = barred
            self.upset()
        busy = self._changeover is not None or lineup.in_phase("starting", "joining", "leaving")
        if not busy and (self._outlook is None or self._due(duty, now)):
            plans = self._plans(duty, seen, now)
            if booked := self._booked.review(plans, pumps, barred, now):
                self._staging.forget()
            outlook = booked or self._staging.review(plans, pumps, barred, self._upset, now)
            self._note_plan(outlook.ideal, duty, seen, now)
            self._outlook, self.why = outlook, self._wording.standing(outlook, list(seen.settings), now)
            if booked and not booked.wanted:
                self.why = f"Running {self._wording.pumps(list(seen.settings))}, to the schedule."
            if outlook.go:
                self._changeover = Changeover(self._works, self._run_log, lineup, outlook.go)
                self._ground, self.why = self._wording.ground(outlook.go), self._wording.changing(outlook.go)
        if changeover := self._changeover:
            started = changeover.step(self._plans(duty, seen, now), pumps, barred, protection.may_start, now)
            events += [] if started is None else [self._event("start", started, self._ground)]
            if changeover.over:
                self._changeover, self._outlook = None, None

        coming = self._changeover is not None and self._changeover.help_coming
        for pump in self._speeds.step(duty, seen, coming, protection.may_speed_up, now, elapsed):
            events += self._stop(pump, pumps, now)
        settable = [pump for pump in lineup.in_phase("steady") if not lineup.calls[pump].fault]
        stranded = bool(settable) and not self._speeds.plan.points
        idle = not seen.settings and duty.least > 0 and self.plan is not None and not self.plan.points
        if (stranded or idle) and not busy:
            conditions["no_plan"] = ""
        return events

    def _stop(self, pump: int, pumps: Sequence[PumpState], now: float) -> list[Event]:
        calls = self._lineup.calls
        others = sum([seen.running and calls[p].run for p, seen in enumerate(pumps) if p != pump])
        if self._changeover is None and others < self._works.limits.min_running:
            calls[pump].enter("steady", now)  # the pump that was to take its place has dropped out
            return []
        self._lineup.stop(pump, now)
        return [self._event("stop", pump, self._ground)]

    def _event(self, kind: str, pump: int, because: str) -> Event:
        name = self._lineup.calls[pump].name
        if kind == "start":
            return Event("start", f"Starting {name}, because {because}", name)
        return Event("stop", f"Stopping {name}, because {because}", name)
