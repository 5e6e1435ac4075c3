"""One cycle of control: a snapshot in, a report with its command out. No I/O and no clock."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.control.pump_reports import gone_stale, operating_points, pump_reports, station_readings
from controller.control.report import Event, Report
from controller.control.safety.alarms import Annunciator, Conditions, fault_of
from controller.control.safety.authority import Authority, Situation
from controller.control.safety.faults import Consequence
from controller.control.safety.last_check import Circumstances, refusal
from controller.control.safety.protection import Protection
from controller.control.sensing.clogging import Clogging
from controller.control.sensing.instruments import Instruments, Measured
from controller.control.sensing.plausibility import screened_pumps
from controller.control.sensing.ranges import pump_ranges
from controller.control.sensing.run_log import PumpMemory, RunLog
from controller.control.settings import LEVEL_KINDS, Settings
from controller.control.snapshot import Command, Orders, PumpCommand, Snapshot
from controller.control.staging.lineup import Lineup, obeys
from controller.control.staging.scheduled import LevelGuard
from controller.control.staging.steering import Steering
from controller.control.staging.targets import Duties, Duty
from controller.control.staging.wording import Wording
from controller.hydraulics.point import PumpPoint
from controller.hydraulics.waterworks import Waterworks
from controller.units import Units

_UNSEEN_FOLLOWING = 2  # cycles after which a PLC that does not say so is taken to follow


class Memory(NamedTuple):
    """What must survive a restart."""

    pumps: Mapping[str, PumpMemory]
    handed_back: str | None = None


class Controller:
    def __init__(self, works: Waterworks, settings: Settings, units: Units, lead: str | None = None) -> None:
        """`lead` names the device that is the PLC."""
        self._works, self._settings, self._lead = works, settings, lead
        self._alarms = Annunciator(settings)
        self._authority = Authority(settings)
        self._instruments = Instruments(works, settings)
        self._believable = [pump_ranges(unit) for _, unit in works.pumps]
        self._protection = Protection(works)
        self._clogging = Clogging(works)
        self._duties = Duties(works, settings)
        scheduled = settings.target is not None and settings.target.kind == "schedule"
        self._guard = LevelGuard(works, settings) if scheduled else None
        self._run_log = RunLog(len(works.pumps), settings.staging, settings.stale_after)
        self._lineup = Lineup(works, settings, self._run_log)
        self._steering = Steering(works, settings, self._run_log, self._lineup, Wording(works, units))
        self._beat: int | None = None
        self._echo = 0
        self._stepped = self._refreshed = self._commanded = -math.inf
        self._sent: tuple[PumpCommand, ...] | None = None  # the last active command
        self._report: Report | None = None

    def memory(self, now: float) -> Memory:
        logs = enumerate(zip(self._works.names, self._run_log.logs, strict=True))
        pumps = {
            name: self._run_log.memory(pump, now) for pump, (name, log) in logs if log.running is not None
        }
        return Memory(pumps, self._authority.cause)

    def held_for(self, now: float) -> tuple[float, ...]:
        """By pump: the seconds until the staging rules let it stop, or start."""
        run_log = self._run_log
        return tuple(
            run_log.run_left(pump, now) if log.running else run_log.rest_left(pump, now)
            for pump, log in enumerate(run_log.logs)
        )

    def recall(self, memory: Memory, then: float) -> None:
        """`then` is when the memory was taken, on the clock that `step` is given."""
        for pump, name in enumerate(self._works.names):
            if name in memory.pumps:
                self._run_log.recall(pump, memory.pumps[name], then)
        if memory.handed_back and self._settings.in_control:
            self._authority.recall(memory.handed_back)

    def step(self, snapshot: Snapshot, orders: Orders, now: float) -> Report:
        """`now` is in seconds on a clock that never jumps."""
        settings, authority, alarms = self._settings, self._authority, self._alarms
        elapsed, self._stepped = min(now - self._stepped, 2 * settings.cycle), now
        snapshot = snapshot._replace(pumps=screened_pumps(self._believable, snapshot.pumps))
        conditions: Conditions = {}
        events = alarms.acknowledge(orders.acknowledged)
        fresh = self._check_link(snapshot, conditions, now)
        seen, duty, points = None, None, None
        if fresh:
            passed, self._refreshed = min(now - self._refreshed, settings.stale_after), now
            seen, duty, points = self._observe(snapshot, orders, conditions, events, now, passed)
        self._lineup.faults(snapshot.pumps, orders.acknowledged, conditions, now)
        conditions.update(orders.troubles)
        in_charge = authority.state == "controlling" and snapshot.permit and not orders.advise
        if fresh and in_charge and "not_followed" not in conditions:
            events += self._steer(snapshot, orders, seen, duty, conditions, now, passed)
        events += alarms.note(conditions, now, elapsed)

        events += self._decide(snapshot, orders, fresh, seen is not None, conditions, now)
        if fresh and authority.state != "controlling":
            self._stand_by(snapshot, orders, seen, duty, points, now)
        command = self._command(snapshot, fresh, conditions, events, now)
        if authority.cause:
            # The cause may be long gone, so it is told as history.
            events += alarms.note({"handed_back": f'it began with "{authority.cause}"'}, now, elapsed)
        elif authority.state == "controlling":
            events += alarms.end("handed_back")
        events += alarms.clear(now, elapsed)
        return self._reported(snapshot, orders, fresh, seen, duty, points, command, events)

    def release(self, why: str) -> Report:
        """The last report of a daemon that is going away. Its command clears active."""
        last = self._report
        assert last is not None
        command = Command(False, False, self._echo, self._sent) if self._sent else None
        state = "standby" if self._authority.active else self._authority.state
        event = Event("state", f"{why}; the PLC's local control runs the station", state)
        return last._replace(state=state, command=command, alarms=self._alarms.alarms, events=(event,))

    def _check_link(self, snapshot: Snapshot, conditions: Conditions, now: float) -> bool:
        """Whether the snapshot is news from a PLC that is alive."""
        settings, state = self._settings, self._authority.state
        for device, problem in snapshot.problems.items():
            if snapshot.link == "up" or device != (self._lead or device):
                conditions[f"device_unreachable:{device}"] = problem
        if snapshot.link != "up":
            problem = snapshot.problems.get(self._lead or next(iter(snapshot.problems), ""), "")
            conditions["wrong_block" if snapshot.link == "wrong_block" else "plc_unreachable"] = problem
            self._beat = None  # whatever answers next has to show afresh that it lives
            return False
        before, self._beat = self._beat, snapshot.beat
        if snapshot.beat is not None and before in (None, snapshot.beat):
            # A cycle may well be quicker than the PLC's refresh.
            if before is not None and now - self._refreshed > min(0.25, settings.stale_after):
                conditions["plc_frozen"] = ""
            return False
        if state == "controlling" and snapshot.permit:
            silent = (
                snapshot.following is None and now - self._commanded > settings.stale_after + settings.cycle
            )
            if snapshot.following is False or silent:
                conditions["not_followed"] = "it has gone back to local control"
        patience = 2 * max(settings.stale_after, snapshot.plc_timeout or 0.0)
        if state == "taking_over" and not snapshot.following and now - self._authority.since > patience:
            conditions["not_followed"] = "it did not accept the takeover"
        return True

    def _observe(
        self,
        snapshot: Snapshot,
        orders: Orders,
        conditions: Conditions,
        events: list[Event],
        now: float,
        elapsed: float,
    ) -> tuple[Measured | None, Duty | None, dict[int, PumpPoint] | None]:
        in_charge = self._authority.state == "controlling"
        for pump in self._run_log.observe(snapshot.pumps, now, elapsed):
            call, running = self._lineup.calls[pump], snapshot.pumps[pump].running
            if not in_charge or call.phase == "outside" or call.run != running:
                text = f"{call.name} {'started' if running else 'stopped'}, not on the controller's orders"
                events.append(Event("start" if running else "stop", text, call.name))
                self._steering.upset()
        if in_charge and self._lineup.follow(snapshot.pumps, now, elapsed):
            self._steering.upset()
        commanded = self._sent if in_charge else None
        seen = self._instruments.read(snapshot, commanded, orders.target is None, conditions, now, elapsed)
        readings, storage = self._instruments.readings, self._works.storage
        self._protection.levels(readings, conditions)
        if seen is None:
            return None, None, None
        level = readings[f"{storage.side}_level"].value if storage else math.nan
        duty, points = self._duties.duty(seen, level, orders.target, now, elapsed), operating_points(seen)
        if self._guard:
            duty = self._guard.duty(duty, orders.booking, seen, elapsed, events)
        self._protection.pumps(seen, points, self._lineup.in_phase("steady") if in_charge else (), conditions)
        return self._clogging.watch(seen, snapshot.pumps, points, events, elapsed), duty, points

    def _steer(
        self,
        snapshot: Snapshot,
        orders: Orders,
        seen: Measured | None,
        duty: Duty | None,
        conditions: Conditions,
        now: float,
        elapsed: float,
    ) -> list[Event]:
        if stop := self._stopping_for(conditions):
            return self._steering.stop_all(stop, now)
        if seen is None or duty is None:
            return []  # the last command is held until the readings return, or their alarm hands back
        target = self._settings.target
        stored = target is not None and target.kind in LEVEL_KINDS
        self._protection.duty(duty, seen, stored, conditions)
        pumps, unfit = snapshot.pumps, orders.out_of_service
        return self._steering.steer(duty, seen, pumps, unfit, self._protection, conditions, now, elapsed)

    @staticmethod
    def _stopping_for(conditions: Conditions) -> str | None:
        faults = map(fault_of, conditions)
        return next((fault.text for fault in faults if fault.consequence is Consequence.STOP_PUMPS), None)

    def _decide(
        self,
        snapshot: Snapshot,
        orders: Orders,
        fresh: bool,
        measured: bool,
        conditions: Conditions,
        now: float,
    ) -> list[Event]:
        settings, authority = self._settings, self._authority
        alarm = self._alarms.calling_for(Consequence.HAND_BACK, conditions)
        doubts = any(fault_of(alarm_id).consequence is Consequence.HAND_BACK for alarm_id in conditions)
        waited = now - authority.since >= (_UNSEEN_FOLLOWING - 0.5) * settings.cycle
        situation = Situation(
            fresh=fresh,
            healthy=not doubts and (measured or not fresh),
            fault=alarm.text if alarm else None,
            retry_after=fault_of(alarm.id).retry_after if alarm else 0.0,
            advise=orders.advise or not settings.in_control,
            permit=snapshot.permit,
            settled=not any(pump.changing and obeys(pump) for pump in snapshot.pumps),
            followed=waited if snapshot.following is None else snapshot.following,
        )
        handed_back = authority.state == "handed_back"
        event = authority.step(situation, now)
        if event and handed_back and not snapshot.permit:
            self._instruments.relearn()  # the operator vouches for the station as it now is
        if event and authority.state == "controlling":
            self._steering.upset()
            self._lineup.follow(snapshot.pumps, now, 0.0)
        return [event] if event else []

    def _stand_by(
        self,
        snapshot: Snapshot,
        orders: Orders,
        seen: Measured | None,
        duty: Duty | None,
        points: Mapping[int, PumpPoint] | None,
        now: float,
    ) -> None:
        self._lineup.shadow(snapshot.pumps, now)
        self._sent = None
        if seen and duty and points is not None:
            flow = sum([point.flow for point in points.values()])
            energy = sum([point.power for point in points.values()]) / flow if flow else None
            unfit = orders.out_of_service | {pump for pump, state in enumerate(snapshot.pumps) if state.fault}
            self._steering.advise(duty, seen, unfit, energy, now)

    def _command(
        self, snapshot: Snapshot, fresh: bool, conditions: Conditions, events: list[Event], now: float
    ) -> Command | None:
        authority = self._authority
        if not self._settings.in_control or snapshot.link != "up" or (authority.active and not fresh):
            return None
        pumps = self._lineup.commands()
        if authority.active:
            protecting = self._stopping_for(conditions) is not None
            readings, logs, since = self._instruments.readings, self._run_log.logs, now - self._commanded
            at = Circumstances(snapshot.pumps, readings, logs, self._sent, since, now, protecting)
            if problem := refusal(self._works, self._settings, pumps, at):
                refused = {"command_refused": problem}
                events += self._alarms.note(refused, now, 0.0)
                events += self._decide(snapshot, Orders(), fresh, False, refused, now)
                self._lineup.shadow(snapshot.pumps, now)
                pumps = self._lineup.commands()
        self._sent, self._commanded = pumps if authority.active else None, now
        self._echo = snapshot.beat or 0
        return Command(authority.active, bool(self._alarms.alarms), self._echo, pumps)

    def _reported(
        self,
        snapshot: Snapshot,
        orders: Orders,
        fresh: bool,
        seen: Measured | None,
        duty: Duty | None,
        points: Mapping[int, PumpPoint] | None,
        command: Command | None,
        events: list[Event],
    ) -> Report:
        state, alarms, last = self._authority.state, self._alarms.alarms, self._report
        brief_pause = self._stepped - self._refreshed <= min(0.25, self._settings.stale_after)
        if last and not fresh and snapshot.link == "up" and brief_pause:
            return last._replace(state=state, command=command, alarms=alarms, events=tuple(events))
        readings, states = self._instruments.readings if fresh else snapshot.readings, snapshot.pumps
        if snapshot.link == "up" and not fresh:  # a CPU in STOP still answers, with its last values
            readings, states = gone_stale(readings, states)
        pumps = pump_reports(states, self._lineup.calls, self._run_log.logs, points, orders.out_of_service)
        why = self._steering.why if seen else "The readings do not allow a plan."
        target, actual = (duty.target, duty.actual) if duty else (None, None)
        shown, plan = station_readings(readings, seen, pumps), self._steering.plan if seen else None
        factor = self._instruments.head_factor
        permit = snapshot.permit if fresh else None
        self._report = Report(
            state, why, target, actual, shown, pumps, plan, command, alarms, tuple(events), factor, permit
        )
        return self._report
