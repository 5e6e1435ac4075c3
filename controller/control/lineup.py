"""What each pump has been told to do, and whether it obeys."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.snapshot import PumpCommand, PumpState
from controller.hydraulics.waterworks import Unit, Waterworks

# joining: running, and ramping up to take its share. leaving: ramping down before it is stopped.
# outside: not ours to command, so its command only mirrors what it does.
Phase = Literal["off", "starting", "joining", "steady", "leaving", "stopping", "outside"]

_RETRY_AFTER = 3600.0
_SPEED_ERROR = 0.05
_SUPPLY_SUSPECT_FOR = 300.0  # after a loss of power, a start that fails is no fault of the pump's
_FIRST_START_TIME = 8.0
_FIRST_PATIENCE = (12.0, 30.0)  # before any start has been timed: for a small pump, and a large one
_LARGE_PUMP = 0.3  # m³/s


def obeys(seen: PumpState) -> bool:
    return seen.known and seen.available and not (seen.fault or seen.hand)


@dataclass(slots=True)
class Call:
    name: str
    unit: Unit
    phase: Phase = "outside"
    since: float = 0.0
    run: bool = False
    speed: float = 0.0
    blade: float | None = None
    was_running: bool = False  # when last seen at rest in either state; tells a start from a stop
    start_time: float = math.nan  # from its last call until it ran
    dropped_at: float = -math.inf  # when it last stopped by itself
    fault: str | None = None  # until `retry_at`, it is started only if the duty needs it
    retry_at: float = math.inf

    def enter(self, phase: Phase, now: float) -> None:
        self.phase, self.since = phase, now
        if phase in ("off", "stopping"):
            self.run, self.speed = False, 0.0

    def mirror(self, seen: PumpState) -> None:
        """The nearest allowed command to what the pump is doing."""
        unit, speed, blade = self.unit, seen.speed.value, seen.blade.value
        self.run = seen.running and not seen.fault and not (seen.changing and self.was_running)
        self.speed = unit.speeds.nearest(self.speed if math.isnan(speed) else speed) if self.run else 0.0
        if unit.blades and not math.isnan(blade):
            angles = unit.blades.angles
            nearest = min(angles, key=lambda angle: abs(angle - blade))
            free = unit.blades.mode == "continuous"
            self.blade = min(max(blade, angles[0]), angles[-1]) if free else nearest


class Lineup:
    def __init__(self, works: Waterworks, settings: Settings, run_log: RunLog) -> None:
        self.calls = [Call(name, unit, blade=unit.usual_blade) for name, unit in works.pumps]
        self._settings, self._run_log = settings, run_log
        self.power_lost_at = self._suspected_at = -math.inf

    def in_phase(self, *phases: Phase) -> list[int]:
        return [pump for pump, call in enumerate(self.calls) if call.phase in phases]

    def commands(self) -> tuple[PumpCommand, ...]:
        return tuple([PumpCommand(call.run, call.speed, call.blade) for call in self.calls])

    @property
    def start_time(self) -> float:
        """From a call until water moves, as last seen."""
        known = [call.start_time for call in self.calls if not math.isnan(call.start_time)]
        return max(known, default=_FIRST_START_TIME)

    def overdue(self, pump: int, seen: PumpState, now: float) -> bool:
        """Called, and so late that the water cannot wait for `start_timeout`."""
        call, known = self.calls[pump], any(not math.isnan(call.start_time) for call in self.calls)
        small, large = _FIRST_PATIENCE
        first = small + (large - small) * min(call.unit.typical_flow / _LARGE_PUMP, 1.0)
        patience = 1.3 * self.start_time + 2 * self._settings.cycle if known else first
        late = call.phase == "starting" and not seen.running and now - call.since > patience
        return late and not self._supply_suspect(now)

    def awaiting_power(self, pumps: Sequence[PumpState], now: float) -> bool:
        """A start may be waiting for the power. With a second called, both would then start together."""
        waiting = [pump for pump in self.in_phase("starting") if not pumps[pump].running]
        return any(not self.overdue(pump, pumps[pump], now) for pump in waiting)

    def _supply_suspect(self, now: float) -> bool:
        return now - self._suspected_at < _SUPPLY_SUSPECT_FOR

    def shadow(self, pumps: Sequence[PumpState], hold: bool, now: float) -> None:
        """While the PLC is in charge: ready to take over from what runs. `hold` once it may be following."""
        for pump, (call, seen) in enumerate(zip(self.calls, pumps, strict=True)):
            if seen.known:
                call.was_running = call.was_running if seen.changing else seen.running
                self._run_log.call_off(pump, now)
                told, speed = call.run and hold, call.speed
                call.mirror(seen)
                if told and call.run and abs(call.speed - speed) < _SPEED_ERROR:
                    call.speed = speed  # or a drive with slip would be told ever less
                call.enter("outside" if not obeys(seen) else "steady" if call.run else "off", now)
                call.fault = None if seen.running and not seen.changing else call.fault

    def follow(self, pumps: Sequence[PumpState], now: float) -> bool:
        """While in charge. True if a pump has dropped out or come back, which calls for a new plan."""
        upset = False
        for pump, (call, seen) in enumerate(zip(self.calls, pumps, strict=True)):
            if not seen.known:
                continue
            was_outside, fault = call.phase == "outside", call.fault
            if call.phase in ("joining", "steady", "leaving") and not (seen.running or seen.hand):
                call.dropped_at, upset = now, True
            call.was_running = call.was_running if seen.changing else seen.running
            if not obeys(seen):
                self._run_log.call_off(pump, now)
                call.phase = "outside"
                call.mirror(seen)
            elif was_outside:
                call.mirror(seen)
                if not seen.changing:
                    call.enter("steady" if call.run else "off", now)
            else:
                self._progress(pump, call, seen, now)
            upset |= call.fault != fault or (call.phase == "outside") != was_outside
        if upset:
            self._notice_lost_power(pumps, now)
        return upset

    def _progress(self, pump: int, call: Call, seen: PumpState, now: float) -> None:
        if call.phase == "starting":
            on_drive, late = call.unit.speeds.on_drive, now - call.since > self._settings.start_timeout
            behind = on_drive and seen.speed.value < call.unit.speeds.lowest - _SPEED_ERROR
            if seen.running and not seen.changing and (late or not behind):
                call.start_time = call.start_time if self._supply_suspect(now) else now - call.since
                call.fault = None
                call.enter("joining", now)
            elif not seen.running and (seen.inhibited or self._run_log.logs[pump].stopped == now):
                self.stop(pump, now)  # an interlock or the supply has ended the start
            elif late and not (seen.running and self._supply_suspect(now)):  # the power has only just come
                self.stop(pump, now)
                if not self._supply_suspect(now):
                    call.fault, call.retry_at = "failed_to_start", now + _RETRY_AFTER
        elif call.phase == "stopping":
            if not (seen.running or seen.changing):
                call.enter("off", now)
        elif call.phase == "off":
            if seen.running:
                call.enter("stopping", now)
        elif not seen.running:
            call.enter("off", now)
            if not seen.inhibited:  # an interlock says for itself when it is over
                call.fault, call.retry_at = "stopped_unasked", now + _RETRY_AFTER

    def _notice_lost_power(self, pumps: Sequence[PumpState], now: float) -> None:
        """Pumps that drop out together have one cause, and it is not in the pumps."""
        together = 2.0 + 2 * self._settings.cycle
        dropped = [p for p, call in enumerate(self.calls) if now - call.dropped_at <= together]
        if any(not pumps[pump].fault for pump in dropped) and not any(seen.running for seen in pumps):
            self._suspected_at = now  # even if it was only one
        if len(dropped) > 1 and not all(pumps[pump].inhibited for pump in dropped):
            self.power_lost_at = self._suspected_at = max(self.calls[pump].dropped_at for pump in dropped)
            for pump in dropped:
                self.calls[pump].fault, self._run_log.logs[pump].lost_power = None, True

    def faults(self, pumps: Sequence[PumpState], acknowledged: Iterable[str], now: float) -> dict[str, str]:
        found = {}
        for call, seen in zip(self.calls, pumps, strict=True):
            if seen.known and seen.fault:
                found[f"pump_tripped:{call.name}"] = ""
                call.fault = None  # the trip explains it
            if self.failed_to_stop(call, now):
                found[f"failed_to_stop:{call.name}"] = ""
            if call.fault:
                alarm_id = f"{call.fault}:{call.name}"
                if now >= call.retry_at or (seen.known and seen.hand) or alarm_id in acknowledged:
                    call.fault = None
                else:
                    found[alarm_id] = ""
        return found

    def failed_to_stop(self, call: Call, now: float) -> bool:
        return call.phase == "stopping" and now - call.since > self._settings.stop_timeout

    def beyond_command(self, running: Iterable[int], now: float) -> list[int]:
        """Those of the running pumps whose flow counts, though no command moves them."""
        calls = self.calls
        return [p for p in running if calls[p].phase == "outside" or self.failed_to_stop(calls[p], now)]

    def start(self, pump: int, speed: float, blade: float | None, now: float) -> None:
        call = self.calls[pump]
        call.enter("starting", now)
        call.run, call.speed, call.blade = True, speed, blade
        self._run_log.call(pump, now)

    def stop(self, pump: int, now: float) -> None:
        self.calls[pump].enter("stopping", now)
        self._run_log.call_off(pump, now)
