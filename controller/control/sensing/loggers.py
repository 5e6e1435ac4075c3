"""A pressure logger at the far end: which of its reports to believe, and the head that it then asks for."""

import math
from collections import deque

import numpy as np

from controller.control.sensing.head_loss import DELAYS, HeadLoss
from controller.control.sensing.instruments import QUALITIES
from controller.control.sensing.measured import Measured
from controller.control.snapshot import Reading
from controller.hydraulics.curves import Array

_LOOK_EVERY = 10.0
_SOONEST = 240.0  # between two reports that are learned from
_MISSED_REPORTS = 3.2
_ESTABLISHED, _REAL_CHANGE = 4, 3  # reports
_WILD, _AGREES = 4.0, 0.7  # m from what was expected
_MOST_LOSS, _MOST_GAIN, _BLIND_MARGIN = 0.7, 0.1, 0.05  # of the pumps' head
_UNTRIED = 0.1  # of the friction beyond the highest flow that has been seen
_TOO_GOOD = "it reads far more than the learned curve gives"


class RecentDuty:
    """The station's flow and discharge head, for as long as a report may be late."""

    def __init__(self) -> None:
        self._looks: deque[tuple[float, float, float]] = deque(maxlen=int(DELAYS[-1] / _LOOK_EVERY) + 2)

    def note(self, seen: Measured, now: float) -> None:
        if not self._looks or now - self._looks[-1][0] >= _LOOK_EVERY:
            self._looks.append((now, seen.flow if seen.settings else 0.0, seen.head + seen.suction_level))

    def at_each_delay(self, now: float) -> tuple[Array, Array]:
        times, flows, heads = np.array(self._looks).T
        return np.interp(now - DELAYS, times, flows), np.interp(now - DELAYS, times, heads)


class Logger:
    def __init__(self, typical_flow: float, every: float) -> None:
        self.loss = HeadLoss(typical_flow)
        self._every = every
        self._value = self._weighed = math.nan  # the last report, and the last that was judged
        self._heard = math.nan  # when one was last believed
        self._looked = -math.inf
        self._lows = 0
        self._doubt = ""
        self.trouble = ""

    def note(self, reading: Reading | None, past: RecentDuty, lift: float, clock: float, now: float) -> None:
        """`lift` is the pumps' head, and `clock` the time of day."""
        self._heard = now if math.isnan(self._heard) else self._heard
        if reading and reading.quality != "good":
            self._doubt = QUALITIES.get(reading.quality, "") if reading.quality != "stale" else ""
            self._weighed = math.nan
        elif reading:
            changed, self._value = reading.value != self._value, reading.value
            fresh = now - reading.age > self._looked
            if fresh and now - self._looked >= (_SOONEST if changed else 1.5 * self._every):
                self._looked = now
                self._weigh(reading.value, *past.at_each_delay(now - reading.age), lift, clock, now)
        silent = now - self._heard > _MISSED_REPORTS * self._every
        self.trouble = (self._doubt or "it is silent") if silent or self._lows else ""

    def _weigh(self, value: float, flows: Array, heads: Array, lift: float, clock: float, now: float) -> None:
        loss, losses = self.loss, heads - value
        flow = flows[loss.delay]
        miss = losses[loss.delay] - loss.at(flow, clock)
        repeated, self._weighed = value == self._weighed, value
        if repeated:  # a device repeats a frozen logger's last value for ever
            self._repeated(miss, now)
            return
        wild = max(_WILD, 5 * loss.scatter) + 5 * self._untried(flow)
        unexpected = (
            len(loss) >= _ESTABLISHED and min(abs(miss), *abs(losses - losses[loss.delay] + miss)) > wild
        )
        if losses.max() < -_MOST_GAIN * lift or losses.min() > _MOST_LOSS * lift:
            self._doubt, self._lows = "no main could give its reading", 0
        elif unexpected and miss < 0:  # to believe it would lower the head, so that is left to the operator
            self._doubt, self._lows = _TOO_GOOD, 0
        elif unexpected and self._lows + 1 < _REAL_CHANGE:
            self._doubt, self._lows = "it reads far less than the learned curve gives", self._lows + 1
        else:
            if unexpected:
                loss.forget()
            loss.learn(clock, flows, losses)
            self._heard, self._lows, self._doubt = now, 0, ""

    def _repeated(self, miss: float, now: float) -> None:
        if self._doubt:
            return
        if abs(miss) < _AGREES + self.loss.scatter:
            self._heard = now
        else:
            self._doubt = "its reading does not move"
            if len(self.loss) > 1:
                self.loss.unlearn_last()

    def relearn(self) -> None:
        """The operator vouches for a reading that was too good to believe."""
        if self._doubt == _TOO_GOOD:
            self._weighed, self._looked = math.nan, -math.inf
            self.loss.forget()

    def _untried(self, flow: float) -> float:
        return _UNTRIED * self.loss.resistance * max(flow**2 - self.loss.highest_flow**2, 0.0)

    def margin(self, flow: float, lift: float) -> float:
        return self.loss.scatter + self._untried(flow) + _BLIND_MARGIN * lift * bool(self.trouble)
