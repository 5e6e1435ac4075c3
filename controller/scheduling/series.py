"""Prices or loads that each hold for a stretch of time, and may have gaps."""

from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array

HOUR, DAY = 3600.0, 86400.0
LARGEST = 1e9  # of any price or load that is taken in
_DAYS_RECALLED = 7


class Series(NamedTuple):
    """The stretches are in order, and do not overlap."""

    starts: Array
    ends: Array
    values: Array

    @classmethod
    def of_rows(cls, times: Array, values: Array) -> "Series":
        """A row holds until the next, but across a gap for an hour only, or the table's usual step."""
        steps = np.diff(times)
        usual = max(float(np.median(steps)), HOUR) if len(steps) else HOUR
        ends = times + np.minimum(np.append(steps, steps[-1:] if len(steps) else HOUR), usual)
        return cls(times, ends, values).picked(~np.isnan(values))

    def picked(self, rows: np.ndarray) -> "Series":
        return Series(self.starts[rows], self.ends[rows], self.values[rows])

    def overlaid(self, newer: "Series") -> "Series":
        if not len(newer.starts):
            return self
        first, last = newer.starts[0], newer.ends[-1]
        before = self._replace(ends=np.minimum(self.ends, first)).picked(self.starts < first)
        after = self._replace(starts=np.maximum(self.starts, last)).picked(self.ends > last)
        return Series(*(np.concatenate(parts) for parts in zip(before, newer, after, strict=True)))

    def totals(self, edges: Array) -> tuple[Array, Array]:
        """From each edge to the next: the seconds that are covered, and the integral over them."""
        first, last = edges.min(initial=np.inf), edges.max(initial=-np.inf)
        starts, ends, values = self.picked((self.ends > first) & (self.starts < last))
        if not len(starts):
            return np.zeros_like(edges[1:]), np.zeros_like(edges[1:])
        corners = np.column_stack([starts, ends]).ravel()

        def within(amounts: Array) -> Array:
            totals = np.append(0.0, amounts.cumsum()).repeat(2)[1:-1]
            return np.asarray(np.diff(np.interp(edges, corners, totals)))

        return within(ends - starts), within(values * (ends - starts))

    def means(self, edges: Array) -> Array:
        """From each edge to the next; NaN unless all of that time is covered."""
        covered, totals = self.totals(edges.astype(float))
        means = totals / np.maximum(covered, 1e-9)
        return np.asarray(np.where(covered >= np.diff(edges) - 1e-3, means, np.nan))

    def continued(self, edges: Array) -> Array:
        """As `means`. Where nothing is known yet, the mean of that time of day in the week before."""
        means = self.means(edges)
        past = np.array([self.means(edges - days * DAY) for days in range(1, _DAYS_RECALLED + 2)])
        known = (~np.isnan(past)).sum(axis=0)
        usual = np.nanmean(means) if not np.isnan(means).all() else np.nan
        guess = np.where(known, np.nansum(past, axis=0) / np.maximum(known, 1), usual)
        return np.where(np.isnan(means), guess, means)


NO_SERIES = Series(np.empty(0), np.empty(0), np.empty(0))
