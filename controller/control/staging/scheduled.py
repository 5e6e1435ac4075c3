"""Following a schedule's booking, for as long as the level allows it.

A booking only asks. Near the limit that pumping leads to, the flow is cut back and pumps are shed. Deep in
the reserve on the other side, level control takes over.
"""

import math
from collections.abc import Sequence

from controller.control.duty import Duty
from controller.control.lineup import Lineup
from controller.control.report import Event
from controller.control.sensing.measured import Measured
from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.snapshot import Booking, PumpState
from controller.control.staging.duty_plans import DutyPlans
from controller.control.staging.grounds import Switch
from controller.control.staging.selection import Outlook
from controller.control.staging.waiting import Wait
from controller.hydraulics.waterworks import Waterworks

_WARNING_TIME = 60.0  # the flow is cut back this long before the level would reach its guard


class LevelGuard:
    def __init__(self, works: Waterworks, settings: Settings) -> None:
        storage, target = works.storage, settings.target
        assert storage is not None and target is not None
        self._storage, self._sign = storage, 1.0 if storage.side == "suction" else -1.0
        self._spent, self._urgent = sorted(map(self._stored, target.guards))
        self._relieved = max(map(self._stored, target.planned))
        self._warning = max(_WARNING_TIME, 6 * settings.cycle)
        self._backlog, self._load, self._protecting = math.nan, 0.0, False

    def _stored(self, level: float) -> float:
        return self._sign * self._storage.volume(level)

    def duty(
        self, held: Duty, booking: Booking | None, seen: Measured, elapsed: float
    ) -> tuple[Duty, tuple[Event, ...]]:
        """`held` is the duty of level control."""
        events: tuple[Event, ...] = ()
        if math.isnan(self._backlog):
            self._backlog, self._load = self._stored(held.actual), seen.flow_now
        self._backlog += (self._load - seen.flow_now) * elapsed
        miss = self._stored(held.actual) - self._backlog
        self._backlog += miss * min(2 * elapsed / self._warning, 1.0)
        self._load = max(self._load + miss * elapsed / self._warning**2, 0.0)

        if self._protecting != (self._backlog > (self._relieved if self._protecting else self._urgent)):
            self._protecting = not self._protecting
            words = (
                "deep in the reserve, so level control overrides" if self._protecting else "safe again for"
            )
            events = (Event("note", f"The level is {words} the schedule"),)
        if booking is None or self._protecting:
            return held, events
        ceiling = max(self._load + (self._backlog - self._spent) / self._warning, 0.0)
        flow = min(booking.flow, ceiling)
        most = ceiling if ceiling < max(booking.flow, seen.flow_now) else math.inf
        least, head = 0.0 if booking.in_band else flow, min(held.curve.head(flow), held.most_head)
        limits = least, most, held.most_head
        return Duty(
            flow, head, held.curve, flow, *limits, booking.level, held.actual, booked=booking.pumps
        ), events


class ScheduledStaging:
    def __init__(self, works: Waterworks, run_log: RunLog, lineup: Lineup) -> None:
        self._works, self._run_log, self._lineup = works, run_log, lineup

    def review(
        self, plans: DutyPlans, pumps: Sequence[PumpState], barred: frozenset[int], now: float
    ) -> Outlook | None:
        """None where the booking cannot be kept, and ordinary staging must find pumps for its flow."""
        booked, run_log, calls = plans.duty.booked, self._run_log, self._lineup.calls
        if booked is None:
            return None
        running = set(self._lineup.in_phase("steady"))
        ours = running | set(self._lineup.in_phase("off", "stopping"))
        if (booked | running) & barred or not booked <= ours or len(booked) < self._works.limits.min_running:
            return None
        present = plans.in_true_heads(
            plans.as_they_run(plans.just({pump: calls[pump].blade for pump in running}))
        )
        if plans.duty.most < math.inf:
            kept = self._shed(plans, running, now)
            if kept == running and self._least_flow(plans, kept) > plans.duty.most:
                return None
            switch = Switch(plans.as_they_run(plans.just(dict.fromkeys(kept))), "surplus")
            if kept != running and set(switch.plan.points) == kept:
                return Outlook(switch.plan, present, switch, None, switch)
            return Outlook(present, present, None, None, None)

        stepped = [p for p in booked & running if (b := calls[p].unit.blades) and b.mode == "steps"]
        same = booked == running and not stepped
        ideal = present if same else plans.in_true_heads(plans.as_they_run(plans.just(dict.fromkeys(booked))))
        if set(ideal.points) != booked:
            return None  # they cannot run at this head
        if booked == running and all(ideal.points[pump].blade == calls[pump].blade for pump in stepped):
            return Outlook(ideal, present, None, None, None)
        switch = Switch(ideal, "schedule")
        waits = [Wait("run", pump, now + run_log.run_left(pump, now)) for pump in running - booked]
        waits += [Wait("rest", pump, now + run_log.rest_left(pump, now)) for pump in booked - running]
        waits = [
            wait
            for wait in waits
            if wait.until > now or (wait.rule == "rest" and pumps[wait.pump or 0].inhibited)
        ]
        # Half of a switch would give a flow that nobody planned.
        wait = max(waits, key=lambda wait: wait.until, default=None)
        return Outlook(ideal, present, switch, wait, None if wait else switch)

    def _least_flow(self, plans: DutyPlans, pumps: set[int]) -> float:
        reach = plans.planner(plans.just(dict.fromkeys(pumps)), plans.seen.head).reach(in_band=True)
        return reach[0] if reach else plans.seen.flow * len(pumps) / max(len(plans.seen.settings), 1)

    def _shed(self, plans: DutyPlans, running: set[int], now: float) -> set[int]:
        """The largest go first: the last pump cannot be shed, so it had better be a small one."""
        kept, most = set(running), plans.duty.most
        while len(kept) > self._works.limits.min_running and self._least_flow(plans, kept) > most:
            free = [pump for pump in kept if not self._run_log.run_left(pump, now)]
            if not free:
                break
            kept.remove(min(free, key=lambda pump: self._least_flow(plans, kept - {pump})))
        return kept
