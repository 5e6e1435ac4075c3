"""The pressure loop: a PI controller whose output is a change of the pumps' head.

Stated in head, the plant's gain is at most one, whatever the pumps, the vessel and the main. So one tuning
suits them all, and only its pace is left to the plant: a loop that hunts is slowed until it stops.
"""

import math

from controller.control.sensing.filters import clamped, lagged
from controller.control.settings import Settings

_PROPORTIONAL, _QUICKEST = 0.6, 2.5
_MOST_PER_CYCLE = 0.75  # of the error
_LARGE = 0.04  # of the head: an error that is no noise
_SWING, _DYING_AWAY = 0.012, 0.6
_SLOWEST, _RECOVERY_TIME = 16.0, 3600.0


class PressureLoop:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._error = math.nan
        self._slowed = 1.0
        self._peak = self._swung_for = self._held_for = 0.0  # of the present swing
        self._peaks: list[float] = []

    def forget(self) -> None:
        self._error, self._peaks, self._held_for = math.nan, [], math.inf

    def correction(self, wanted: float, head: float, elapsed: float) -> float:
        before, error = self._error, 1 - head / wanted
        self._error = lagged(before, error, elapsed, 0.0 if abs(error) > _LARGE else 1.0)
        self._watch_for_hunting(elapsed)
        slowed = math.sqrt(self._slowed) if self._error > _LARGE else self._slowed
        time = (
            self._settings.response_time
            or max(_QUICKEST, (1.4 if error > _LARGE / 2 else 2) * self._settings.cycle) * slowed
        )
        # Over a long cycle the plant has settled, and proportional action would only ring.
        gain = _PROPORTIONAL * clamped(1.25 - self._settings.cycle / 4, 0.0, 1.0)
        proportional = 0.0 if math.isnan(before) else gain * (self._error - before)
        return wanted * clamped(proportional + self._error * min(elapsed / time, _MOST_PER_CYCLE), -0.3, 0.3)

    def _watch_for_hunting(self, elapsed: float) -> None:
        """Hunting is one swing straight after another. Between the swings of a demand, the head is held."""
        self._slowed, swinging = lagged(self._slowed, 1.0, elapsed, _RECOVERY_TIME), abs(self._error) > _SWING
        if swinging and self._error * self._peak <= 0:
            hunting = self._swung_for > max(1.5 * self._held_for, self._settings.cycle)
            self._peaks = [*self._peaks, abs(self._peak)] if hunting else []
            self._peak = self._swung_for = self._held_for = 0.0
            if len(self._peaks) > 1 and self._peaks[-1] > _DYING_AWAY * self._peaks[-2]:
                self._slowed, self._peaks = min(2.5 * self._slowed, _SLOWEST), []
        self._peak = max(self._peak, self._error, key=abs) if swinging else self._peak
        self._swung_for, self._held_for = (
            self._swung_for + elapsed * swinging,
            self._held_for + elapsed * (not swinging),
        )
