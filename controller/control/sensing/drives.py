"""How each drive answers its command: its slip, and the speeds beyond which it does not follow."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.control.sensing.filters import clamped, lagged
from controller.control.snapshot import PumpCommand, PumpState
from controller.hydraulics.curves import Span
from controller.hydraulics.waterworks import Waterworks

_SLIP = (0.94, 1.04)  # speed over command
_STILL = 0.005  # a speed that has moved less than this has not answered
_UNANSWERED = 0.02  # a command that has moved this far should have been answered
_PATIENCE = 4.0
_KEPT_FOR = 1800.0  # a cap that has not been met again is forgotten
_BLADE_ERROR = 0.5


@dataclass(slots=True)
class _Drive:
    slip: float = 1.0
    watched: float = 0.0
    low: float = 0.0  # as commands
    high: float = math.inf
    met_at: float = -math.inf  # when it last failed to follow
    speed_then: float = math.nan  # when the speed last moved
    command_then: float = math.nan
    still_for: float = 0.0
    astray_for: float = 0.0
    blade_astray_for: float = 0.0

    def note(self, speed: float, command: float | None, patience: float, now: float, elapsed: float) -> None:
        if not abs(speed - self.speed_then) < _STILL or command is None or math.isnan(self.command_then):
            self.speed_then, self.command_then = speed, math.nan if command is None else command
            self.still_for = self.astray_for = 0.0
        self.still_for += elapsed
        own = speed / self.slip
        self.high = math.inf if own > self.high + 2 * _STILL else self.high
        self.low = 0.0 if own < self.low - 2 * _STILL else self.low
        if command is None:
            return
        moved, gap = command - self.command_then, command - own
        unanswered = abs(moved) > _UNANSWERED and moved * gap > 0 and abs(gap) > _UNANSWERED
        beyond = own > self.high - _STILL if gap > 0 else own < self.low + _STILL
        if unanswered or not _SLIP[0] <= speed / command <= _SLIP[1] or (beyond and abs(gap) > _UNANSWERED):
            self.astray_for += elapsed
            if self.astray_for >= patience:
                self.met_at = now
                self.low, self.high = (min(self.low, own), own) if gap > 0 else (own, max(self.high, own))
        elif (
            self.still_for >= patience
            and abs(moved) < 2 * _STILL
            and self.low < own - _STILL
            and own + _STILL < self.high
        ):
            self.astray_for, self.watched = 0.0, self.watched + elapsed
            self.slip = lagged(
                self.slip, clamped(speed / command, *_SLIP), elapsed, min(self.watched / 2, 60)
            )
        else:
            self.astray_for = 0.0


class Drives:
    def __init__(self, works: Waterworks, cycle: float, blade_time: float) -> None:
        self._works, self._blade_time = works, blade_time
        self._patience = max(_PATIENCE, 2 * cycle)
        self._drives = [_Drive() for _ in works.pumps]
        self.reach: Mapping[int, Span] = {}

    def as_command(self, pump: int, speed: float) -> float:
        return speed / self._drives[pump].slip

    def note(
        self, pumps: Sequence[PumpState], commanded: Sequence[PumpCommand] | None, now: float, elapsed: float
    ) -> dict[str, str]:
        """Returns the conditions that it finds."""
        found = {}
        for pump, ((name, unit), seen, drive) in enumerate(
            zip(self._works.pumps, pumps, self._drives, strict=True)
        ):
            ours = commanded is not None and commanded[pump].run and seen.available and not seen.hand
            command, speed = commanded[pump] if commanded and ours else None, seen.speed.value
            if now - drive.met_at > _KEPT_FOR:
                drive.low, drive.high = 0.0, math.inf
            if not (seen.known and seen.running) or seen.changing:
                drive.speed_then, drive.blade_astray_for = math.nan, 0.0
                continue
            if unit.speeds.on_drive and speed > 0.05:
                drive.note(speed, command.speed if command else None, self._patience, now, elapsed)
                if not drive.low + _STILL < speed / drive.slip < drive.high - _STILL:
                    found[f"speed_not_following:{name}"] = (
                        f"it runs at {100 * speed:.0f} %, and is used as it is"
                    )
            moves = command is not None and unit.blades is not None and unit.blades.mode != "set"
            astray = command and moves and abs(seen.blade.value - (command.blade or 0.0)) > _BLADE_ERROR
            drive.blade_astray_for = drive.blade_astray_for + elapsed if astray else 0.0
            if drive.blade_astray_for > self._blade_time:
                found[f"speed_not_following:{name}"] = f"its blades stand at {seen.blade.value:+.1f}°"
        self.reach = {p: (d.low, d.high) for p, d in enumerate(self._drives) if d.low or d.high < math.inf}
        return found
