"""Notices when the computer's clock is stepped, by holding it against the one that never jumps."""

from typing import NamedTuple

from controller.store.rows import is_unset
from controller.telemetry.payloads import iso_time

_STEP = 5.0  # seconds; a time service slews away less


class Step(NamedTuple):
    seconds: float
    was_unset: bool  # and is now set
    text: str


class ClockSteps:
    def __init__(self) -> None:
        self._last: tuple[float, float] | None = None

    def note(self, time: float, now: float) -> Step | None:
        last, self._last = self._last, (time, now)
        if last is None:
            return None
        expected = last[0] + now - last[1]
        if abs(time - expected) < _STEP:
            return None
        was_unset = is_unset(last[0]) and not is_unset(time)
        text = f"The clock was stepped by {time - expected:+.3f} s, to {iso_time(time)}. "
        if was_unset:
            text += "This run's history is being moved to match; messages marked unset are out by that much."
        else:
            text += "Records made before this carry the old clock's time."
        return Step(time - expected, was_unset, text)
