"""Whole days that stand for a long record, and what is lost by looking at those alone."""

import numpy as np

from controller.calibration.record import Mask
from controller.hydraulics.curves import Array
from controller.scheduling.series import DAY


def sample_days(times: Array, count: int) -> Mask:
    """One from each equal stretch of the record, and each day of the week in turn."""
    days = times // DAY
    every = np.unique(days)
    if len(every) <= count:
        return np.ones(len(times), bool)
    chosen = []
    for turn, stretch in enumerate(np.array_split(every, count)):
        off_centre = np.abs(stretch - stretch.mean())
        chosen.append(stretch[np.lexsort((off_centre, (stretch - turn) % 7 != 0))[0]])
    return np.isin(days, chosen)


def sampling_error(times: Array, before: Array, after: Array, sampled: float) -> float:
    """Two standard errors of the ratio of the sums. `sampled` is the share of the record that they cover."""
    _, days = np.unique(times // DAY, return_inverse=True)
    before, after = (np.bincount(days, values).astype(float) for values in (before, after))
    if len(before) < 2 or sampled >= 1 or not before.sum():
        return 0.0
    misses = after - before * after.sum() / before.sum()
    return float(2 * misses.std(ddof=1) * np.sqrt((1 - sampled) * len(before)) / abs(before.sum()))
