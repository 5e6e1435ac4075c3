"""The inflow or demand: worked out from level and flow, and forecast from its own past."""

import math
from collections import deque

import numpy as np

from controller.hydraulics.curves import Array
from controller.scheduling.series import DAY, HOUR, Series

QUARTER = 900.0
DAYS_KEPT = 8
_SLOTS = round(DAY / QUARTER)
_FILTER_TIME, _LONGEST_GAP = 60.0, 300.0
# How long it takes for the last hour's and the last day's departure from the usual to fade.
_HOUR_FADES, _DAY_FADES = 4 * HOUR, 2 * DAY


class LoadLog:
    def __init__(self) -> None:
        self._quarters: deque[tuple[float, float]] = deque(maxlen=DAYS_KEPT * _SLOTS)
        self._time = self._since = -math.inf
        self._pumped = self._arrived = self._arrived_before = 0.0

    def note(self, time: float, backlog: float, flow: float) -> None:
        if math.isnan(backlog + flow):
            return
        elapsed = time - self._time
        if not 0 <= elapsed <= _LONGEST_GAP:
            while self._quarters and self._quarters[-1][0] + QUARTER > time:  # the clock was put back
                self._quarters.pop()
            self._time = self._since = time
            self._pumped, self._arrived, self._arrived_before = 0.0, backlog, backlog
            return
        self._pumped += flow * elapsed
        self._arrived += (backlog + self._pumped - self._arrived) * min(elapsed / _FILTER_TIME, 1.0)
        if time // QUARTER > self._time // QUARTER:
            if time - self._since > QUARTER / 2:
                load = (self._arrived - self._arrived_before) / (time - self._since)
                self._quarters.append((self._time // QUARTER * QUARTER, load))
            self._since, self._arrived_before = time, self._arrived
        self._time = time

    @property
    def latest(self) -> float:
        return self._quarters[-1][1] if self._quarters else math.nan

    def series(self) -> Series:
        starts, loads = np.reshape(self._quarters, (-1, 2)).T
        return Series(starts, starts + QUARTER, loads)


def _usual_day(past: Series, mean: float) -> Array:
    """For each quarter of an hour, the median over the days."""
    slots = (past.starts // QUARTER % _SLOTS).astype(int)
    usual = np.full(_SLOTS, mean)
    for slot in np.unique(slots):
        usual[slot] = np.median(past.values[slots == slot])
    return np.asarray(
        sum(np.roll(usual, shift) * weight for shift, weight in enumerate((1, 2, 3, 2, 1), -2)) / 9
    )


def forecast(past: Series, edges: Array, flow: float) -> Array:
    """The usual day, plus how the last day and the last hour differed from it. With no past, `flow`."""
    now = edges[0]
    past = past.picked(past.ends > now - DAYS_KEPT * DAY)
    if not len(past.starts):
        return np.full(len(edges) - 1, max(flow, 0.0))
    # The last hours are left out, so that a storm is a departure even on the first day.
    earlier = past.picked(past.ends <= now - 3 * HOUR)
    usual = _usual_day(earlier, float((earlier if len(earlier.starts) else past).values.mean()))

    def at(times: Array) -> Array:
        return np.asarray(usual[(times // QUARTER % _SLOTS).astype(int)])

    def departure(within: float) -> float:
        recent = past.picked(past.ends > now - within)
        return float((recent.values - at(recent.starts)).mean()) if len(recent.starts) else 0.0

    middles = (edges[:-1] + edges[1:]) / 2
    day, hour, ahead = departure(DAY), departure(HOUR), middles - now
    lasting = day * np.exp(-ahead / _DAY_FADES) + (hour - day) * np.exp(-ahead / _HOUR_FADES)
    return np.asarray(np.maximum(at(middles) + lasting, 0.0))
