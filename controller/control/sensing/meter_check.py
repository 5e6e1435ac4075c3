"""A flow meter that drifts is outvoted by the pumps' curves and the main's, which both go by the gauge.

Wear moves only the first of those two, and a tide or a valve only the second. Both are taken as they were
learned some hours ago, since what has been learned since then has followed the meter.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from controller.control.sensing.filters import lagged
from controller.control.sensing.tracked import TrackedPumps
from controller.hydraulics.waterworks import Setting, SystemCurve, Waterworks

# The share by which the meter may miss: the curves as filed, the curves as learned, and to be believed again.
_FROM_THE_FILE, _FROM_THE_PAST, _AGAIN = 0.27, 0.14, 0.07
_LEAST_FRICTION = 0.06  # of the head; with less, the main tells nothing of the flow
_SMOOTHING, _CALM_FOR = 20.0, 60.0
_KEPT_EVERY, _KEPT = 1800.0, 24


class Benchmark(NamedTuple):
    pumps: TrackedPumps
    offset: float  # of the main's static head
    time: float = -math.inf


class MeterCheck:
    def __init__(self, works: Waterworks) -> None:
        self._pump_flow = works.typical_flow
        self._filed = Benchmark(TrackedPumps.as_filed(works), 0.0)
        self._kept: deque[Benchmark] = deque(maxlen=_KEPT)
        self._smooth = [math.nan] * 3
        self._calm_for = 0.0
        self._lineup: set[int] = set()
        self.outvoted = False
        self.reads = 1.0  # over the true flow

    @property
    def benchmark(self) -> Benchmark:
        return self._kept[0] if self._kept else self._filed

    def keep(self, pumps: TrackedPumps, offset: float, now: float) -> None:
        if not math.isnan(offset) and (not self._kept or now - self._kept[-1].time > _KEPT_EVERY):
            self._kept.append(Benchmark(pumps, offset, now))

    def note(
        self,
        settings: Mapping[int, Setting],
        curve: SystemCurve,
        head: float,
        flow: float,
        slack: float,
        elapsed: float,
    ) -> None:
        """`curve` is the main's at the benchmark's offset, and `slack` the flow that may not show yet."""
        now = flow, self.benchmark.pumps.total(settings, head), curve.flow(head)
        smooth = [lagged(was, new, elapsed, _SMOOTHING) for was, new in zip(self._smooth, now, strict=True)]
        self._smooth, (shown, by_pumps, by_main) = smooth, smooth
        # While the water speeds up, slows down or surges, the gauge is no witness of the flow.
        calm = max(abs(now[1] - by_pumps), abs(now[2] - by_main), 3 * abs(slack)) < 0.15 * by_pumps
        self._calm_for, self._lineup = self._calm_for * (self._lineup == settings.keys()), set(settings)
        self._calm_for = self._calm_for + elapsed if calm else max(self._calm_for - 4 * elapsed, 0.0)
        self._calm_for = min(self._calm_for, 1.5 * _CALM_FOR)
        shown = flow if abs(flow - by_pumps) > 0.5 * by_pumps else shown  # a sudden fault is not smoothed
        miss, apart = abs(by_pumps - shown), abs(by_main - by_pumps)
        if by_pumps < 0.3 * self._pump_flow or curve.resistance * by_main**2 < _LEAST_FRICTION * head:
            self.outvoted &= by_pumps < 0.3 * self._pump_flow  # at rest, nothing has changed
        elif self.outvoted:
            self.outvoted = miss > _AGAIN * shown - abs(slack) and apart < abs(by_main - shown) + abs(slack)
        elif calm and self._calm_for >= _CALM_FOR:
            allowed = (_FROM_THE_PAST if self._kept else _FROM_THE_FILE) * min(shown, by_pumps)
            self.outvoted = miss > allowed and apart < 0.4 * miss
        self.reads = shown / by_pumps if by_pumps else self.reads
