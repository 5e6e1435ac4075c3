"""One cycle of control: a snapshot in, a report with its command out. No I/O and no clock."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.control.duty import Duty
from controller.control.findings import Findings, together
from controller.control.lineup import Lineup, obeys
from controller.control.pump_reports import gone_stale, pump_reports, station_readings
from controller.control.report import Event, Report
from controller.control.safety.alarms import Annunciator, fault_of
from controller.control.safety.authority import Authority, Situation
from controller.control.safety.faults import Consequence
from controller.control.safety.handshake import Handshake
from controller.control.safety.last_check import Circumstances, refusal
from controller.control.safety.protection import Permits, Protection, falls_short
from controller.control.sensing.daily_pattern import DailyPattern, Past
from controller.control.sensing.measured import Measured
from controller.control.sensing.plausibility import screened_pumps
from controller.control.sensing.ranges import pump_ranges
from controller.control.sensing.run_log import PumpMemory, RunLog
from controller.control.sensing.senses import Senses
from controller.control.settings import Settings
from controller.control.snapshot import Command, Orders, PumpCommand, Snapshot
from controller.control.staging.critical_point import Learned
from controller.control.staging.scheduled import LevelGuard
from controller.control.staging.steering import Steering
from controller.control.staging.targets import Targets
from controller.control.staging.timetabled import Timetabled
from controller.control.staging.wording import Wording
from controller.hydraulics.waterworks import Waterworks
from controller.units import Units


class Memory(NamedTuple):
    """What must survive a restart."""

    pumps: Mapping[str, PumpMemory]
    handed_back: str | None = None
    far_end: Learned = MappingProxyType({})
    pattern: Past = ()


class Inputs(NamedTuple):
    """Frozen for the cycle."""

    snapshot: Snapshot
    orders: Orders
    now: float
    passed: float | None  # since the last news from the PLC; None if this snapshot is no news


class Sensed(NamedTuple):
    seen: Measured | None = None  # None, like the duty, if the readings do not allow control
    duty: Duty | None = None
    permits: Permits = Permits(start=False, speed_up=False)
    found: Findings = Findings()

    @property
    def stopping_for(self) -> str | None:
        faults = map(fault_of, self.found.conditions)
        return next((fault.text for fault in faults if fault.consequence is Consequence.STOP_PUMPS), None)


class Controller:
    def __init__(self, works: Waterworks, settings: Settings, units: Units, lead: str | None = None) -> None:
        """`lead` names the device that is the PLC."""
        self._works, self._settings = works, settings
        self._alarms, self._authority = Annunciator(settings), Authority(settings)
        self._handshake = Handshake(settings, self._authority, lead)
        self._ranges = [pump_ranges(unit) for _, unit in works.pumps]
        self._senses, self._protection = Senses(works, settings), Protection(works)
        self._run_log = RunLog(len(works.pumps), settings.staging, settings.stale_after)
        self._lineup = Lineup(works, settings, self._run_log)
        self._targets = Targets(works, settings, self._lineup, self._run_log)
        guarded = settings.target and math.isfinite(settings.target.guards[0])
        self._level_guard = LevelGuard(works, settings) if guarded else None
        self._timetabled = Timetabled(works, settings, self._lineup, self._run_log)
        self._pattern, wording = DailyPattern(), Wording(works, units)
        self._steering = Steering(works, settings, self._run_log, self._lineup, self._pattern, wording)
        self._echo, self._stepped = 0, -math.inf
        self._sent: tuple[PumpCommand, ...] | None = None  # the last active command
        self._report: Report | None = None

    def step(self, snapshot: Snapshot, orders: Orders, now: float) -> Report:
        """`now` is in seconds on a clock that never jumps."""
        elapsed, self._stepped = min(now - self._stepped, 2 * self._settings.cycle), now
        snapshot = snapshot._replace(pumps=screened_pumps(self._ranges, snapshot.pumps))
        passed, link = self._handshake.check(snapshot, now)
        inputs = Inputs(snapshot, orders, now, passed)
        acknowledged = self._alarms.acknowledge(orders.acknowledged)

        sensed = self._sense(inputs)
        steered = self._steer(inputs, sensed, followed="not_followed" not in link)
        pumps = self._lineup.faults(snapshot.pumps, orders.acknowledged, now)
        found = together(Findings({**link, **pumps, **orders.troubles}), sensed.found, steered)

        raised = self._alarms.note(found.conditions, now, elapsed)
        decided = self._decide(inputs, sensed, found.conditions)
        command, refused = self._checked_command(inputs, sensed)
        cleared = self._close_alarms(now, elapsed)
        events = (*acknowledged, *found.events, *raised, *decided, *refused, *cleared)
        return self._reported(inputs, sensed, command, events)

    def _sense(self, inputs: Inputs) -> Sensed:
        snapshot, orders, now, passed = inputs
        if passed is None:
            return Sensed()
        in_charge = self._authority.state == "controlling"
        switched = self._follow_pumps(snapshot, in_charge, now, passed)
        seen, read = self._senses.read(snapshot, self._sent, orders, now, passed)
        pumping = any(pump.running for pump in snapshot.pumps)
        permits, levels = self._protection.levels(self._senses.readings, pumping)
        if seen is None:
            return Sensed(None, None, permits, together(switched, read, Findings(levels)))
        if far_end := self._targets.critical_point:
            levels = {**levels, **far_end.listen(seen, snapshot.signals, orders, in_charge, now)}
        unfit = orders.out_of_service | seen.weak
        usable = [
            p
            for p, pump in enumerate(snapshot.pumps)
            if not (p in unfit or (pump.inhibited and not pump.running))
        ]
        held = self._targets.duty(seen, orders.target, usable if in_charge else None, now, passed)
        duty, notes = self._booked(held, seen, usable if in_charge else None, inputs)
        if duty.objective == "power" and not duty.stored:
            self._pattern.note(duty.stage_flow, duty.curve.lift, now, passed)
        return Sensed(seen, duty, permits, together(switched, read, Findings(levels, notes)))

    def _booked(
        self, held: Duty, seen: Measured, usable: list[int] | None, inputs: Inputs
    ) -> tuple[Duty, tuple[Event, ...]]:
        """An operator's remote target outranks a centre's timetable, and that the station's own schedule."""
        (_, orders, now, passed), booking = inputs, inputs.orders.booking
        assert passed is not None
        if orders.timetabled is not None and orders.target is None and usable is not None:
            booking = self._timetabled.booking(orders.timetabled, held, seen, usable, now)
            if not self._level_guard:
                return self._targets.duty(seen, booking.flow, usable, now, passed), ()
        return self._level_guard.duty(held, booking, seen, passed) if self._level_guard else (held, ())

    def _follow_pumps(self, snapshot: Snapshot, in_charge: bool, now: float, passed: float) -> Findings:
        lineup, events = self._lineup, []
        for pump in self._run_log.observe(snapshot.pumps, now, passed):
            call, running = lineup.calls[pump], snapshot.pumps[pump].running
            if not in_charge or call.phase == "outside" or call.run != running:
                text = f"{call.name} {'started' if running else 'stopped'}, not on the controller's orders"
                events.append(Event("start" if running else "stop", text, call.name))
        if not in_charge:
            lineup.shadow(snapshot.pumps, self._sent is not None, now)
        if (in_charge and lineup.follow(snapshot.pumps, now)) or events:
            self._steering.upset()
        if lineup.power_lost_at == now:
            events.append(
                Event("note", "The pumps dropped out together, so the power was lost. They restart in turn")
            )
        return Findings(events=tuple(events))

    def _steer(self, inputs: Inputs, sensed: Sensed, followed: bool) -> Findings:
        (snapshot, orders, now, passed), (seen, duty, permits, _) = inputs, sensed
        in_charge = (
            self._authority.state == "controlling" and snapshot.permit and followed and not orders.advise
        )
        if in_charge and (cause := sensed.stopping_for):
            return self._steering.stop_all(cause, now)
        if seen is None or duty is None or passed is None:
            return Findings()  # the last command is held until the readings return, or their alarm hands back
        pumps, ordered_out = snapshot.pumps, orders.out_of_service
        if not in_charge:
            advised = self._steering.stand_by(duty, seen, pumps, ordered_out, now, passed)
            overpressure = self._protection.pumps(duty, seen, (), short=False, spare=False)
            return together(Findings() if sensed.stopping_for else advised, Findings(overpressure))
        steered = self._steering.steer(duty, seen, pumps, ordered_out, permits, now, passed)
        held = [pump for pump in seen.settings if duty.consumers and self._run_log.run_left(pump, now)]
        ours, short = set(self._lineup.in_phase("steady")) - set(held), falls_short(duty, seen)
        spare = any(
            not (pump.running or pump.fault) and (i in ordered_out or not obeys(pump))
            for i, pump in enumerate(pumps)
        )
        limits = self._protection.pumps(duty, seen, ours, short, spare)
        return together(steered, Findings(limits | ({"duty_not_met": _held_back_by(seen)} if short else {})))

    def _decide(self, inputs: Inputs, sensed: Sensed, conditions: Mapping[str, str]) -> list[Event]:
        (snapshot, orders, now, passed), authority = inputs, self._authority
        alarm = self._alarms.calling_for(Consequence.HAND_BACK, conditions)
        brewing = any(fault_of(alarm_id).consequence is Consequence.HAND_BACK for alarm_id in conditions)
        situation = Situation(
            fresh=passed is not None,
            healthy=not brewing and (sensed.seen is not None or passed is None),
            fault=alarm.text if alarm else None,
            retry_after=fault_of(alarm.id).retry_after if alarm else 0.0,
            advise=orders.advise or not self._settings.in_control,
            permit=snapshot.permit,
            settled=not any(pump.changing and obeys(pump) for pump in snapshot.pumps),
            followed=self._handshake.followed(snapshot, now),
        )
        before, event = authority.state, authority.step(situation, now)
        if event and before == "handed_back" and not snapshot.permit:
            self._senses.relearn()  # the operator vouches for the station as it now is
        if event and authority.state == "controlling":
            self._lineup.follow(snapshot.pumps, now)
        if event and "controlling" in (before, authority.state):
            self._steering.upset()
        if passed is not None and not authority.active:
            self._lineup.shadow(snapshot.pumps, False, now)
            self._sent = None
        return [event] if event else []

    def _checked_command(self, inputs: Inputs, sensed: Sensed) -> tuple[Command | None, list[Event]]:
        (snapshot, _, now, passed), authority, events = inputs, self._authority, []
        if not self._settings.in_control or snapshot.link != "up" or (authority.active and passed is None):
            return None, []
        if authority.active and (problem := self._last_check(inputs, sensed)):
            refused = {"command_refused": problem}
            events = [*self._alarms.note(refused, now, 0.0), *self._decide(inputs, Sensed(), refused)]
        pumps = self._lineup.commands()
        self._sent, self._handshake.commanded = pumps if authority.active else None, now
        self._echo = snapshot.beat or 0
        return Command(authority.active, bool(self._alarms.alarms), self._echo, pumps), events

    def _last_check(self, inputs: Inputs, sensed: Sensed) -> str | None:
        seen, duty = sensed.seen, sensed.duty
        circumstances = Circumstances(
            inputs.snapshot.pumps,
            self._senses.readings,
            self._run_log.logs,
            self._sent,
            inputs.now - self._handshake.commanded,
            inputs.now,
            protecting=sensed.stopping_for is not None,
            target=duty.target if duty and seen and (duty.consumers or seen.metered) else None,
            shed=self._steering.shed,
            dispensable=self._steering.evicted | (seen.weak if seen else frozenset()),
            speed_limit=seen.supply.speed if seen else math.inf,
            head=max(seen.head if seen and seen.gauged else 0.0, 1e-3),
        )
        return refusal(self._works, self._settings, self._lineup.commands(), circumstances)

    def _close_alarms(self, now: float, elapsed: float) -> list[Event]:
        alarms, cause, told = self._alarms, self._authority.cause, []
        if cause:  # it may be long gone, so it is told as history
            told = alarms.note({"handed_back": f'it began with "{cause}"'}, now, elapsed)
        elif self._authority.state == "controlling":
            told = alarms.end("handed_back")
        return told + alarms.clear(now, elapsed)

    def _reported(
        self, inputs: Inputs, sensed: Sensed, command: Command | None, events: tuple[Event, ...]
    ) -> Report:
        (snapshot, orders, now, passed), (seen, duty, *_) = inputs, sensed
        state, alarms, last = self._authority.state, self._alarms.alarms, self._report
        still = snapshot.link == "up" and passed is None
        if last and still and self._handshake.between_refreshes(now):
            return last._replace(state=state, command=command, alarms=alarms, events=events)
        readings, states = snapshot.readings if passed is None else self._senses.readings, snapshot.pumps
        if still:  # a CPU in STOP still answers, with its last values
            readings, states = gone_stale(readings, states)
        points, stored = seen.points if seen else None, seen.stored if seen else None
        pumps = pump_reports(states, self._lineup.calls, self._run_log.logs, points, orders.out_of_service)
        self._report = Report(
            state,
            self._steering.why if seen else "The readings do not allow a plan.",
            duty.target if duty else None,
            duty.actual if duty else None,
            station_readings(readings, seen, pumps),
            pumps,
            self._steering.plan if seen else None,
            command,
            alarms,
            events,
            self._senses.head_factor,
            permit=None if passed is None else snapshot.permit,
            switching=self._steering.switching,
            load=stored.load if stored else None,
            time_left=stored.time_left if stored and stored.time_left < math.inf else None,
        )
        return self._report

    def release(self, why: str) -> Report:
        """The last report of a daemon that is going away. Its command clears active."""
        last = self._report
        assert last is not None
        command = Command(False, False, self._echo, self._sent) if self._sent else None
        state = "standby" if self._authority.active else self._authority.state
        event = Event("state", f"{why}; the PLC's local control runs the station", state)
        return last._replace(state=state, command=command, alarms=self._alarms.alarms, events=(event,))

    def memory(self, now: float) -> Memory:
        logs = enumerate(zip(self._works.names, self._run_log.logs, strict=True))
        pumps = {
            name: self._run_log.memory(pump, now) for pump, (name, log) in logs if log.running is not None
        }
        far_end = self._targets.critical_point
        return Memory(
            pumps, self._authority.cause, far_end.learned if far_end else {}, self._pattern.memory(now)
        )

    def recall(self, memory: Memory, then: float) -> None:
        """`then` is when the memory was taken, on the clock that `step` is given."""
        for pump, name in enumerate(self._works.names):
            if name in memory.pumps:
                self._run_log.recall(pump, memory.pumps[name], then)
        self._pattern.recall(memory.pattern, then)
        if self._targets.critical_point:
            self._targets.critical_point.recall(memory.far_end)
        if memory.handed_back and self._settings.in_control:
            self._authority.recall(memory.handed_back)

    def held_for(self, now: float) -> tuple[float, ...]:
        """By pump: the seconds until the staging rules let it stop, or start."""
        log = self._run_log
        return tuple(
            log.run_left(pump, now) if own.running else log.rest_left(pump, now)
            for pump, own in enumerate(log.logs)
        )


def _held_back_by(seen: Measured) -> str:
    return "a limit on the station's power or speed is in force" if min(seen.supply) < math.inf else ""
