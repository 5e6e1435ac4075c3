"""A pressure logger at the far end of the network, which reports seldom and late."""

import math
import random
from collections import deque

from simulator.scenario_schema import LoggerSpec


class Logger:
    def __init__(self, spec: LoggerSpec, noise: float, seed: int) -> None:
        """`noise` is in metres."""
        self._spec, self._noise, self._luck = spec, noise, random.Random(f"{seed} logger")
        self._under_way: deque[tuple[float, float]] = deque()  # when each report will arrive
        self._due = 0.0
        self.report = math.nan  # the last that has arrived
        self.reports = 0

    def note(self, head: float, time: float) -> None:
        if time >= self._due:
            self._under_way.append((time + self._spec.delay, head + self._luck.gauss(0, self._noise)))
            self._due += self._spec.every
        while self._under_way and self._under_way[0][0] <= time:
            self.report, self.reports = self._under_way.popleft()[1], self.reports + 1
