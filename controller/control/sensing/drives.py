"""How each drive answers its command: its slip, and the speeds beyond which it does not follow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from controller.control.sensing.filters import clamped, lagged
from controller.control.sensing.measured import Response
from controller.control.snapshot import PumpCommand, PumpState
from controller.hydraulics.waterworks import Waterworks

_SLIP = (0.94, 1.04)  # speed over command
_STILL = 0.005  # a speed that has moved less than this has not answered
_UNANSWERED = 0.02  # a command that has moved this far should have been answered
_GENTLE = 0.003  # per second: a command that moves no faster is followed closely enough to show the slip
_PATIENCE, _SLIP_KNOWN_AFTER = 4.0, 20.0
_KEPT_FOR = 1800.0  # a cap that has not been met again is forgotten
_BLADE_ERROR = 0.5


@dataclass(slots=True)
class _Drive:
    response: Response = field(default_factory=Response)
    watched: float = 0.0
    met_at: float = -math.inf  # when it last failed to follow
    speed_then: float = math.nan  # when the speed last moved
    command_then: float = math.nan
    last_command: float = math.nan
    gentle_for: float = 0.0
    astray_for: float = 0.0
    blade_astray_for: float = 0.0

    def note(self, speed: float, command: float | None, patience: float, now: float, elapsed: float) -> None:
        slip, low, high = self.response
        low, high = 0.0 if speed < low - 2 * _STILL else low, math.inf if speed > high + 2 * _STILL else high
        if not abs(speed - self.speed_then) < _STILL or command is None or math.isnan(self.command_then):
            self.speed_then, self.command_then, self.astray_for = speed, command or math.nan, 0.0
        gentle = command is not None and abs(command - self.last_command) <= _GENTLE * elapsed + _STILL / 2
        self.gentle_for, self.last_command = self.gentle_for + elapsed if gentle else 0.0, command or math.nan
        if command and self._astray(speed, command):
            self.astray_for += elapsed
            if self.astray_for >= patience:
                self.met_at, capped = now, command * slip > speed
                low, high = (min(low, speed), speed) if capped else (speed, max(high, speed))
        elif command:
            self.astray_for, answering = 0.0, abs(command - self.command_then) < 2 * _STILL
            if self.gentle_for >= patience / 2 and answering and low + _STILL < speed < high - _STILL:
                self.watched += elapsed
                slip = lagged(slip, clamped(speed / command, *_SLIP), elapsed, min(self.watched / 3, 60.0))
        self.response = Response(slip, low, high)

    def _astray(self, speed: float, command: float) -> bool:
        moved, gap = command - self.command_then, command * self.response.slip - speed
        unanswered = abs(moved) > _UNANSWERED and moved * gap > 0
        sudden = self.watched > _SLIP_KNOWN_AFTER  # slip does not change by so much
        at_bound = not self.response.low + _STILL < speed < self.response.high - _STILL
        far = not _SLIP[0] <= speed / command <= _SLIP[1]
        return far or (abs(gap) > _UNANSWERED and (unanswered or sudden or at_bound))


class Drives:
    def __init__(self, works: Waterworks, cycle: float, blade_time: float) -> None:
        self._works, self._blade_time = works, blade_time
        self._patience = max(_PATIENCE, 2 * cycle)
        self._drives = [_Drive() for _ in works.pumps]

    @property
    def responses(self) -> tuple[Response, ...]:
        return tuple([drive.response for drive in self._drives])

    def note(
        self, pumps: Sequence[PumpState], commanded: Sequence[PumpCommand] | None, now: float, elapsed: float
    ) -> dict[str, str]:
        """Returns the conditions that it finds."""
        found = {}
        for pump, ((name, unit), seen) in enumerate(zip(self._works.pumps, pumps, strict=True)):
            drive, speed = self._drives[pump], seen.speed.value
            ours = commanded is not None and commanded[pump].run and seen.available and not seen.hand
            command = commanded[pump] if commanded and ours else None
            if now - drive.met_at > _KEPT_FOR:
                drive.response = Response(drive.response.slip)
            if not (seen.known and seen.running) or seen.changing:
                drive.speed_then, drive.blade_astray_for = math.nan, 0.0
                continue
            if unit.speeds.on_drive and speed > 0.05:
                drive.note(speed, command.speed if command else None, self._patience, now, elapsed)
                if not drive.response.low + _STILL < speed < drive.response.high - _STILL:
                    found[f"speed_not_following:{name}"] = f"it is used as it is, at {100 * speed:.0f} %"
            moves = unit.blades is not None and unit.blades.mode != "set"
            astray = command and moves and abs(seen.blade.value - (command.blade or 0.0)) > _BLADE_ERROR
            drive.blade_astray_for = drive.blade_astray_for + elapsed if astray else 0.0
            if drive.blade_astray_for > self._blade_time:
                found[f"speed_not_following:{name}"] = f"its blades stand at {seen.blade.value:+.1f}°"
        return found
