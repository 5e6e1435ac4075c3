"""Demand, inflow and levels as they vary with time."""

import math
import random
from bisect import bisect_right
from functools import lru_cache

from simulator.scenario_schema import ProfileSpec

DAY = 86400.0
# From a town's lowest demand (0) to its highest (1), hour by hour: a morning and an evening peak.
_TOWN = (
    *(0.16, 0.06, 0.01, 0.0, 0.05, 0.24, 0.62, 0.93, 1.0, 0.88, 0.76, 0.72),
    *(0.74, 0.70, 0.63, 0.61, 0.67, 0.80, 0.93, 0.96, 0.86, 0.69, 0.49, 0.30, 0.16),
)


class Profile:
    def __init__(self, points: list[tuple[float, float]], variation: float = 0.0, seed: int = 0) -> None:
        """`points` are (second, value), and repeat. Each day strays by up to the share `variation`."""
        self._times, self._values = [time for time, _ in points], [value for _, value in points]
        self._variation, self._seed = variation, seed
        self.highest = max(self._values) * (1 + variation)

    @classmethod
    def daily(cls, low: float, high: float, variation: float = 0.0, seed: int = 0) -> "Profile":
        points = [(3600.0 * hour, low + share * (high - low)) for hour, share in enumerate(_TOWN)]
        return cls(points, variation, seed)

    @classmethod
    def constant(cls, value: float) -> "Profile":
        return cls([(0.0, value), (DAY, value)])

    @classmethod
    def of(cls, spec: ProfileSpec, unit: float, seed: int) -> "Profile":
        if spec.points:
            return cls(
                [(3600 * hour, unit * value) for hour, value in spec.points], spec.variation / 100, seed
            )
        return cls.daily(unit * (spec.low or 0.0), unit * (spec.high or 0.0), spec.variation / 100, seed)

    def __call__(self, time: float) -> float:
        times, values = self._times, self._values
        within = time % times[-1]
        after = bisect_right(times, within)
        share = (within - times[after - 1]) / (times[after] - times[after - 1])
        value = values[after - 1] + share * (values[after] - values[after - 1])
        if not self._variation:
            return value
        part, day = math.modf(time / DAY)
        stray = (1 - part) * _luck(self._seed, day) + part * _luck(self._seed, day + 1)
        return value * (1 + self._variation * stray)


@lru_cache(maxsize=64)
def _luck(seed: int, day: float) -> float:
    return random.Random(f"{seed} {day}").uniform(-1, 1)
