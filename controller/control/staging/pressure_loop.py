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
_SWING, _SWINGS = 0.012, 4
_LONGEST_SWING = 180.0
_SLOWEST, _RECOVERY_TIME = 16.0, 3600.0


class PressureLoop:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._error = math.nan
        self._slowed = 1.0
        self._side, self._peak, self._swung_at = 0.0, 0.0, -math.inf
        self._swings: list[tuple[float, float]] = []  # the length and peak of each

    def forget(self) -> None:
        self._error, self._swings = math.nan, []

    def correction(self, wanted: float, head: float, now: float, elapsed: float) -> float:
        before, error = self._error, 1 - head / wanted
        self._error = lagged(before, error, elapsed, 0.0 if abs(error) > _LARGE else 1.0)
        self._watch_for_hunting(now, elapsed)
        slowed = math.sqrt(self._slowed) if self._error > _LARGE else self._slowed
        time = (
            self._settings.response_time
            or max(_QUICKEST, (1.4 if error > _LARGE / 2 else 2) * self._settings.cycle) * slowed
        )
        # Over a long cycle the plant has settled, and proportional action would only ring.
        gain = _PROPORTIONAL * clamped(1.25 - self._settings.cycle / 4, 0.0, 1.0)
        proportional = 0.0 if math.isnan(before) else gain * (self._error - before)
        return wanted * clamped(proportional + self._error * min(elapsed / time, _MOST_PER_CYCLE), -0.3, 0.3)

    def _watch_for_hunting(self, now: float, elapsed: float) -> None:
        """Hunting is swings of like length that do not die away. Demand and noise swing unevenly."""
        self._slowed = lagged(self._slowed, 1.0, elapsed, _RECOVERY_TIME)
        if abs(self._error) > _SWING and self._error * self._side <= 0:
            self._swings = [*self._swings[1 - _SWINGS :], (now - self._swung_at, self._peak)]
            self._side, self._peak, self._swung_at = self._error, 0.0, now
            lengths, peaks = zip(*self._swings, strict=True)
            even = max(lengths) < min(2.5 * min(lengths), _LONGEST_SWING)
            if len(lengths) == _SWINGS and even and sum(peaks[2:]) > 0.6 * sum(peaks[:2]):
                self._slowed, self._swings = min(2 * self._slowed, _SLOWEST), []
        self._peak = max(self._peak, abs(self._error))
