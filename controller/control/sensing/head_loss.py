"""The head that is lost between the station and one logger, learned from the logger's reports.

The loss is an offset, a term in the square of the flow, and what is left over at each time of day. A report
does not say how late it is, so the fit is made for several delays, and the one that fits best is used.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array

DELAYS = 60.0 * np.array([0, 1, 2, 3.5, 5, 7.5, 10, 12.5, 15, 20, 30])
DAY = 86400.0
_KEPT, _HALF_LIFE = 288, 96  # in reports
_NOISE = 0.3  # m
# A station that is the only source loses nothing at no flow, so one report is enough to begin with.
_USUAL_OFFSET, _USUAL_FRICTION = 1.0, 30.0  # m, the friction at `typical_flow`
_SAME_TIME_OF_DAY = 1500.0
_BETTER_DELAY = 0.02  # m² by which a longer delay must fit better


class Sample(NamedTuple):
    time_of_day: float
    flow: float
    loss: float


class HeadLoss:
    def __init__(self, typical_flow: float) -> None:
        self._unit = typical_flow
        self.forget()

    def forget(self) -> None:
        self._times = np.empty(0)
        self._flows = self._losses = np.empty((0, len(DELAYS)))  # by report and delay
        self._left_over = np.empty(0)
        self.offset = self.resistance = self.scatter = self.highest_flow = 0.0
        self.delay = 0  # its place in DELAYS

    def __len__(self) -> int:
        return len(self._times)

    @property
    def samples(self) -> tuple[Sample, ...]:
        columns = self._times, self._flows[:, self.delay], self._losses[:, self.delay]
        return tuple(Sample(*row) for row in np.column_stack(columns).round(4).tolist())

    def recall(self, samples: tuple[Sample, ...]) -> None:
        if samples:
            self._times, flows, losses = np.array(samples[-_KEPT:]).T
            self._flows, self._losses = (np.tile(each[:, None], len(DELAYS)) for each in (flows, losses))
            self._fit()

    def learn(self, time_of_day: float, flows: Array, losses: Array) -> None:
        """`flows` and `losses` are those that each of DELAYS would make of this report."""
        self._times = np.append(self._times, time_of_day)[-_KEPT:]
        self._flows = np.vstack([self._flows, flows])[-_KEPT:]
        self._losses = np.vstack([self._losses, losses])[-_KEPT:]
        self._fit()

    def unlearn_last(self) -> None:
        self._times, self._flows, self._losses = self._times[:-1], self._flows[:-1], self._losses[:-1]
        if len(self):
            self._fit()
        else:
            self.forget()

    def _fit(self) -> None:
        weights = 0.5 ** (np.arange(len(self))[::-1] / _HALF_LIFE)
        fits = [self._line(weights, delay) for delay in range(len(DELAYS))]
        misfits = [weights @ left**2 + _BETTER_DELAY * place for place, (_, _, left) in enumerate(fits)]
        self.delay = int(np.argmin(misfits))
        self.offset, self.resistance, self._left_over = fits[self.delay]
        self.highest_flow = float(self._flows[:, self.delay].max())
        self.scatter = math.sqrt(weights @ self._left_over**2 / weights.sum())

    def _line(self, weights: Array, delay: int) -> tuple[float, float, Array]:
        squares, losses = (self._flows[:, delay] / self._unit) ** 2, self._losses[:, delay]
        terms = np.column_stack([np.ones(len(self)), squares])
        prior = np.diag([(_NOISE / _USUAL_OFFSET) ** 2, (_NOISE / _USUAL_FRICTION) ** 2])
        offset, friction = np.linalg.solve(terms.T * weights @ terms + prior, terms.T * weights @ losses)
        if friction < 0:  # more flow never needs less head
            offset, friction = weights @ losses / weights.sum(), 0.0
        return float(offset), float(friction) / self._unit**2, losses - offset - friction * squares

    def by_the_clock(self, time_of_day: float) -> float:
        """What the flow does not explain at about this time. It includes the last few reports."""
        apart = (self._times - time_of_day + DAY / 2) % DAY - DAY / 2
        weights = np.exp(-0.5 * (apart / _SAME_TIME_OF_DAY) ** 2) * 0.5 ** (
            np.arange(len(self))[::-1] / _HALF_LIFE
        )
        return float(weights @ self._left_over / (weights.sum() + 0.2))

    def at(self, flow: float, time_of_day: float) -> float:
        return self.offset + self.resistance * flow**2 + self.by_the_clock(time_of_day)
