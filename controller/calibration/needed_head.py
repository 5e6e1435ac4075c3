"""The discharge head that a logger's point needs at each flow and time of day, from a record of both."""

from typing import NamedTuple

import numpy as np

from controller.calibration.robust import regression, scatter
from controller.hydraulics.curves import Array
from controller.scheduling.series import DAY, HOUR

_LEAST_READINGS = 20
_LOW_SHARE = 0.01  # of the readings, which may be dips that nobody would want to keep
_MOST_SWING = 0.8  # of the pumps' head


class FarPoint(NamedTuple):
    losses: Array  # by row, between the station and the logger
    scatter: float
    lowest: float  # that the logger usually shows


def far_point(times: Array, flows: Array, discharge: Array, suction: Array, far: Array) -> FarPoint | None:
    """None unless the logger has enough readings, and its head moves with the station's."""
    losses, lift = discharge - far, np.median(discharge - suction)
    rows = np.isfinite(losses) & (flows > 0)
    if rows.sum() < _LEAST_READINGS or np.ptp(far[rows]) == 0:
        return None
    squares = (flows / flows[rows].max()) ** 2
    (offset, friction), _, _ = regression(np.column_stack([np.ones(rows.sum()), squares[rows]]), losses[rows])
    if friction < 0:  # more flow never needs less head
        offset, friction = np.median(losses[rows]), 0.0
    fitted, hours = offset + friction * squares, (times % DAY // HOUR).astype(int)
    for hour in np.unique(hours[rows]):
        if len(left := (losses - fitted)[rows & (hours == hour)]) >= 5:
            fitted[hours == hour] += np.median(left)
    # A logger that gives a pressure is out by its height throughout, so only the swing is judged.
    if np.ptp(fitted[rows]) > _MOST_SWING * lift:
        return None
    spread = scatter((losses - fitted)[rows])
    sane = rows & (np.abs(losses - fitted) <= 4 * spread + 1e-6)
    return FarPoint(fitted, spread, float(np.quantile(far[sane], _LOW_SHARE)))
