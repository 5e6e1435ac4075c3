"""Filters that hold for any time between two readings."""

import math


def lagged(before: float, value: float, elapsed: float, time: float) -> float:
    """A first-order lag, which begins at the first value."""
    return value if math.isnan(before) or time <= 0 else value + (before - value) * math.exp(-elapsed / time)


def clamped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


class Trend:
    """A value and its rate of change: a critically damped observer, which follows a ramp without lag."""

    __slots__ = ("miss", "rate", "value")

    def __init__(self) -> None:
        self.value, self.rate, self.miss = math.nan, 0.0, 0.0

    def note(self, value: float, elapsed: float, time: float, known_rate: float = 0.0) -> None:
        """`rate` is then the part of the change that `known_rate` does not explain."""
        if math.isnan(self.value) or elapsed <= 0:
            self.value = value
            return
        kept = math.exp(-elapsed / time)
        self.value += (self.rate + known_rate) * elapsed
        self.miss = value - self.value
        self.value += (1 - kept * kept) * self.miss
        self.rate += (1 - kept) ** 2 * self.miss / elapsed
