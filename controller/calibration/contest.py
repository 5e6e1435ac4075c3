"""Which of several sets of curves predicts held-out rows best, and whether by more than chance."""

from collections.abc import Sequence

import numpy as np

from controller.calibration.fit import recorded_heads
from controller.calibration.meters import Model, Quantity, expected, meters_of, operation
from controller.calibration.record import Record, spread_over
from controller.calibration.steady import Fate, screen
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import System

_MOST_ROWS, _LEAST_ROWS = 6000, 6
_WILD = 0.5  # an error counts as no more than this, so that a broken reading cannot decide
_BLOCKS = 8  # errors last for days, so stretches of time are the evidence, and not rows
_LEAST_GAIN = 0.001


class Contest:
    """The steady rows of a record, which are the same for every entrant."""

    def __init__(self, models: Sequence[Model], system: System | None, record: Record) -> None:
        heads = recorded_heads(models, record, system)
        fates = np.array(
            [screen(record, p, m.unit, heads)[0] for p, m in zip(record.pumps, models, strict=True)]
        )
        rows = spread_over(np.flatnonzero((fates == Fate.USED).any(axis=0)), _MOST_ROWS)
        self._record, self._fates = record.at(rows), fates[:, rows]

    def operated(self, models: Sequence[Model], system: System | None) -> Array:
        return operation(models, self._record, recorded_heads(models, self._record, system))

    def errors(self, operated: Array, pumps: Sequence[int], quantities: Sequence[Quantity]) -> Array:
        """Row by row, as shares, on these pumps' own meters or else the station's. Empty if too few tell."""
        used, found = self._fates == Fate.USED, []
        together = used[list(pumps)].any(axis=0) & (self._fates <= Fate.STOPPED).all(axis=0)
        for quantity in quantities:
            meters = [meter for meter in meters_of(self._record) if meter.quantity == quantity]
            own = [meter for meter in meters if meter.pump in pumps]
            shared = [meter for meter in meters if meter.pump is None and len(own) < len(pumps)]
            for meter in own + shared:
                rows = (together if meter.pump is None else used[meter.pump]) & (meter.values > 0)
                misses = expected(meter, operated) / np.where(rows, meter.values, np.nan) - 1
                found.append(np.where(rows, np.fmin(np.abs(misses), _WILD), np.nan))
        if not found or (told := np.isfinite(found).any(axis=0)).sum() < _LEAST_ROWS:
            return np.empty(0)
        return np.asarray(np.nanmean(np.array(found)[:, told], axis=0))


def better(errors: Array, than: Array, least: float = _LEAST_GAIN) -> bool:
    return bool(len(errors) and than.mean() - errors.mean() > least)


def clearly_better(errors: Array, than: Array) -> bool:
    """By a tenth of a point, and by two standard errors."""
    if not better(errors, than):
        return False
    gains = np.array([block.mean() for block in np.array_split(than - errors, min(_BLOCKS, len(errors)))])
    return bool(gains.mean() > 2 * gains.std(ddof=1) / np.sqrt(len(gains)))
