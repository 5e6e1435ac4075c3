"""The inflow to a well or the demand on a tank, which no meter measures, from the level's movement."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.control.sensing.filters import Trend, clamped, lagged
from controller.control.sensing.measured import Stored
from controller.control.settings import Settings
from controller.hydraulics.waterworks import Setting, Storage, SystemCurve

_PRECISION = 0.025  # of a pump's flow, aimed at for the quick estimate
_SETTLING = 20.0  # of the water, after a start or stop
_LONGEST_WANDER = 2400.0
_FIRST_READINGS = 6
_LOAD_LASTS = 7200.0  # the load may change by its own size in this time


def backlog_at(storage: Storage, level: float) -> float:
    return storage.volume(level) if storage.side == "suction" else -storage.volume(level)


class Moment(NamedTuple):
    settings: Mapping[int, Setting]
    curve: SystemCurve
    rise: float
    time: float


class DrawDown(NamedTuple):
    """A draw-down test: the load is taken as unchanged across a start or stop, so the pumps made the step."""

    before: Moment
    after: Moment
    noise: float


class StorageWatch:
    def __init__(self, storage: Storage, settings: Settings, pump_flow: float) -> None:
        self._storage, self._settings, self._pump_flow = storage, settings, pump_flow
        low, high = storage.levels
        self._limit = max(backlog_at(storage, low), backlog_at(storage, high))
        band = (settings.target.band if settings.target else 0.0) or (high - low) / 8
        self._band_volume = (storage.volume(high) - storage.volume(low)) * band / (high - low)
        self._sign = 1.0 if storage.side == "suction" else -1.0
        self._quick, self._slow = Trend(), Trend()
        self._variance, self._watched = 0.0, 0.0
        self._lineup: tuple[int, ...] | None = None
        self._since = -math.inf  # the last start or stop
        self._before: Moment | None = None
        self._settled: Moment | None = None
        self._tested = True
        self._time = self._noise = 0.0

    def shift(self, flow: float) -> None:
        """The pumps have been found to give this much more, so the load was as much more."""
        self._quick.rate += flow
        self._slow.rate += flow

    def note(self, level: float, flow: float, lag: float, elapsed: float, unseen: bool) -> Stored:
        """`unseen`: the level has been out of sight, and its step since then tells nothing of the load."""
        quick, slow, cycle = self._quick, self._slow, self._settings.cycle
        backlog = backlog_at(self._storage, level)
        if math.isnan(quick.value):
            quick.rate = slow.rate = flow
        if unseen:
            quick.value = slow.value = math.nan
            self._before = self._settled = None
        self._watched += elapsed
        precise = (self._variance * cycle / (2 * _PRECISION * self._pump_flow) ** 2) ** (1 / 3)
        self._time = max(precise, 6.0, 2 * cycle)
        # An even flow loses least to friction, so the level is let wander: at the band's edge the
        # correction is a quarter of a pump's flow, or in a large storage half.
        drained_in = self._band_volume / self._pump_flow
        span = max(min(4 * drained_in, _LONGEST_WANDER), 2 * drained_in, 2 * lag, 20 * cycle)
        span = self._settings.response_time or span
        waiting = 100 * cycle * (self._watched <= _FIRST_READINGS * cycle)
        # The first load is only a guess, so it is soon corrected, but not before the noise is known.
        quick.note(backlog, elapsed, max(self._time, waiting), -flow)
        slow_time = clamped(max(span / 2.5, drained_in), 1.5 * self._time, max(_LOAD_LASTS, self._time))
        slow.note(
            backlog, elapsed, max(clamped(self._watched / 4, 1.5 * self._time, slow_time), waiting), -flow
        )
        wild = 16 * self._variance if self._watched > 30 * cycle and self._variance else math.inf
        self._variance = lagged(self._variance, min(quick.miss**2, wild), elapsed, min(self._watched, 300.0))
        age = clamped(self._watched / 3, cycle, self._time)
        self._noise = max(math.sqrt(self._variance * cycle / (4 * age**3)), 0.01 * self._pump_flow)
        step = self._storage.volume(level + 1e-3) - self._storage.volume(level)
        smooth = level + self._sign * (quick.value - backlog) * 1e-3 / step
        loads, room = (max(slow.rate, 0.0), max(quick.rate, 0.0)), self._limit - quick.value
        return Stored(smooth, quick.value, *loads, quick.rate - flow, self._noise, room, span)

    def draw_down(
        self, stored: Stored, settings: Mapping[int, Setting], curve: SystemCurve, changing: bool, now: float
    ) -> DrawDown | None:
        """Once after each start or stop, when the level has had time to show it."""
        test, lineup = None, tuple(settings)
        if lineup != self._lineup or changing:
            test = self._test(stored)
            self._before = self._settled or self._before
            self._lineup, self._since, self._settled, self._tested = lineup, now, None, False
        if stored.room < 0 or now - self._since < _SETTLING + 3 * self._time:
            return test
        self._settled = Moment(settings, curve, stored.rise, now)
        return self._test(stored) if now - self._since > 2 * _SETTLING + 5 * self._time else None

    def _test(self, stored: Stored) -> DrawDown | None:
        before, after = self._before, self._settled
        if self._tested or before is None or after is None or before.settings.keys() == after.settings.keys():
            return None
        self._tested = True
        wander = stored.load_now * (0.05 + (after.time - before.time) / _LOAD_LASTS)
        return DrawDown(before, after, math.hypot(1.5 * stored.noise, 0.04 * self._pump_flow, wander))
