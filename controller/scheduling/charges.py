"""Demand charges: a price on the highest mean power in any one window of a billing period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array, Span
from controller.scheduling.series import Series

_ROUNDING = 1e-3  # seconds


class Charge(NamedTuple):
    """One of the tariff's demand charges in one billing period."""

    place: int  # in the tariff's list
    period: Span
    price: float  # per watt
    paid: float  # the power that is charged for whatever happens next
    starts: Array  # of the windows that count, within the time that is looked at
    window: float

    def peak(self, power: Series, whole_windows: bool = False) -> float:
        """Of a window that `power` covers in part, that part's mean; or the least that the whole can have."""
        ends = np.column_stack([self.starts, self.starts + self.window]).ravel()
        seconds, joules = (amounts[::2] for amounts in power.totals(ends))
        means = joules / (self.window if whole_windows else np.maximum(seconds, _ROUNDING))
        return float(means[seconds > _ROUNDING].max(initial=0.0))

    def cost(self, peak: float) -> float:
        """On top of what is paid already."""
        return self.price * max(peak - self.paid, 0.0)

    def window_left(self, edges: Array) -> Array:
        """From each step's start; 0 where it does not count. A step that crosses windows is one by itself."""
        ends, seconds = np.minimum(self.starts + self.window, edges[-1]), np.diff(edges)
        first = ends.searchsorted(edges[:-1] + _ROUNDING)
        start, end = np.append(self.starts, np.inf)[first], np.append(ends, np.inf)[first]
        whole = np.isin(np.maximum(start, edges[0]), edges) & np.isin(end, edges)
        return np.where(start < edges[1:] - _ROUNDING, np.where(whole, end - edges[:-1], seconds), 0.0)


class Caps:
    """A most for the mean power in each charge's windows, laid on the steps. Credit is joules not drawn."""

    def __init__(self, charges: Sequence[Charge], most: Sequence[float], edges: Array) -> None:
        self._seconds, self._most = np.diff(edges), np.array(most, float)
        self._left = np.reshape([charge.window_left(edges) for charge in charges], (-1, len(edges) - 1)).T
        self.count = len(charges)
        self.lowest = np.where(self._left > 0, self._most, np.inf).min(axis=1, initial=np.inf)  # by step
        self.shortest_window = min([charge.window for charge in charges], default=0.0)

    def allowed(self, step: int, credit: Array) -> tuple[Array, Array]:
        """By row: the power that can be kept up to the window's end, and the most for this step alone."""
        counts = self._left[step] > 0
        left = self._left[step, counts]
        joules = self._most[counts] * left + credit[:, counts]
        return (joules / left).min(axis=1), joules.min(axis=1) / self._seconds[step]

    def credit_after(self, step: int, credit: Array, power: Array) -> Array:
        goes_on = self._left[step] > self._seconds[step] + _ROUNDING
        return np.where(goes_on, credit + (self._most - power[:, None]) * self._seconds[step], 0.0)
