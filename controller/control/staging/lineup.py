"""What each pump has been told to do, and whether it obeys."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from controller.control.safety.alarms import Conditions
from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.snapshot import PumpCommand, PumpState
from controller.hydraulics.waterworks import Unit, Waterworks

# joining: running, and ramping up to take its share. leaving: ramping down before it is stopped.
# outside: not ours to command, so its command only mirrors what it does.
Phase = Literal["off", "starting", "joining", "steady", "leaving", "stopping", "outside"]

_RETRY_AFTER = 3600.0
_SPEED_ERROR, _SPEED_PATIENCE = 0.04, 45.0
_BLADE_ERROR = 0.5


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
    aim: float = 0.0  # the speed at which a joining pump has its share
    was_running: bool = False  # when last seen at rest in either state; tells a start from a stop
    astray_for: float = 0.0
    fault: str | None = None  # keeps it out of plans until `retry_at`
    retry_at: float = math.inf

    def enter(self, phase: Phase, now: float) -> None:
        self.phase, self.since, self.astray_for = phase, now, 0.0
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

    def in_phase(self, *phases: Phase) -> list[int]:
        return [pump for pump, call in enumerate(self.calls) if call.phase in phases]

    def commands(self) -> tuple[PumpCommand, ...]:
        return tuple([PumpCommand(call.run, call.speed, call.blade) for call in self.calls])

    def shadow(self, pumps: Sequence[PumpState], now: float) -> None:
        """While the PLC is in charge: ready to take over from what runs."""
        for pump, (call, seen) in enumerate(zip(self.calls, pumps, strict=True)):
            if seen.known:
                call.was_running = call.was_running if seen.changing else seen.running
                self._run_log.call_off(pump, now)
                call.mirror(seen)
                call.enter("outside" if not obeys(seen) else "steady" if call.run else "off", now)

    def follow(self, pumps: Sequence[PumpState], now: float, elapsed: float) -> bool:
        """While in charge. True if a pump has dropped out or come back, which calls for a new plan."""
        upset = False
        for pump, (call, seen) in enumerate(zip(self.calls, pumps, strict=True)):
            before = call.phase, call.fault
            if not seen.known:
                continue
            call.was_running = call.was_running if seen.changing else seen.running
            if not obeys(seen):
                self._run_log.call_off(pump, now)
                call.phase = "outside"
                call.mirror(seen)
            elif call.phase == "outside":
                call.mirror(seen)
                if not seen.changing:
                    call.enter("steady" if call.run else "off", now)
            else:
                self._progress(pump, call, seen, now, elapsed)
            upset |= call.fault != before[1] or (call.phase == "outside") != (before[0] == "outside")
        return upset

    def _progress(self, pump: int, call: Call, seen: PumpState, now: float, elapsed: float) -> None:
        speed_error = abs(seen.speed.value - call.speed) if call.unit.speeds.on_drive else 0.0
        if call.phase == "starting":
            if seen.running and not seen.changing and not speed_error > _SPEED_ERROR:
                call.enter("joining", now)
            elif now - call.since > self._settings.start_timeout:
                self._bar(call, "failed_to_start", now)
                self.stop(pump, now)
        elif call.phase == "stopping":
            if not (seen.running or seen.changing):
                call.enter("off", now)
        elif call.phase == "off":
            if seen.running:
                call.enter("stopping", now)
        elif not seen.running:
            self._bar(call, "stopped_unasked", now)
            call.enter("off", now)
        else:
            moves = call.unit.blades is not None and call.unit.blades.mode != "set"
            blade_error = abs(seen.blade.value - (call.blade or 0.0)) if moves else 0.0
            patience = _SPEED_PATIENCE if speed_error > _SPEED_ERROR else self._settings.start_timeout
            astray = speed_error > _SPEED_ERROR or blade_error > _BLADE_ERROR
            call.astray_for = call.astray_for + elapsed if astray else 0.0
            if call.astray_for > patience:
                self._bar(call, "speed_not_following", now)

    @staticmethod
    def _bar(call: Call, fault: str, now: float) -> None:
        call.fault, call.retry_at = fault, now + _RETRY_AFTER

    def faults(
        self, pumps: Sequence[PumpState], acknowledged: Iterable[str], conditions: Conditions, now: float
    ) -> None:
        for call, seen in zip(self.calls, pumps, strict=True):
            if seen.known and seen.fault:
                conditions[f"pump_tripped:{call.name}"] = ""
            if self.failed_to_stop(call, now):
                conditions[f"failed_to_stop:{call.name}"] = ""
            if call.fault:
                alarm_id = f"{call.fault}:{call.name}"
                if now >= call.retry_at or (seen.known and seen.hand) or alarm_id in acknowledged:
                    call.fault = None
                else:
                    conditions[alarm_id] = ""

    def failed_to_stop(self, call: Call, now: float) -> bool:
        return call.phase == "stopping" and now - call.since > self._settings.stop_timeout

    def start(self, pump: int, speed: float, blade: float | None, now: float) -> None:
        call = self.calls[pump]
        call.enter("starting", now)
        call.run, call.speed, call.aim, call.blade = True, call.unit.speeds.lowest, speed, blade
        self._run_log.call(pump, now)

    def stop(self, pump: int, now: float) -> None:
        self.calls[pump].enter("stopping", now)
        self._run_log.call_off(pump, now)
