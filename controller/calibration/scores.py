"""How well two sets of curves predict rows that neither was fitted to."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.calibration.fit import recorded_heads
from controller.calibration.meters import Model, expected, meters_of, operation, station_heads
from controller.calibration.record import Record, spread_over
from controller.calibration.robust import scatter
from controller.calibration.steady import Fate, screen
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import System

_LEAST_ROWS, _MOST_ROWS = 3, 50_000


class Curves(NamedTuple):
    models: Sequence[Model]
    system: System | None


class Score(NamedTuple):
    r2: float | None  # None if the readings did not vary
    rmse: float
    mae: float
    share: float  # the mean of each row's error as a share of its reading
    bias: float  # of the total, as a share


class Comparison(NamedTuple):
    quantity: str  # flow, power, or head on the system curve
    pump: int | None
    rows: int
    outliers: int  # left out, since both are far from them
    before: Score
    after: Score


def _score(readings: Array, predictions: Array) -> Score:
    errors, variance = predictions - readings, float(readings.var())
    squared = float(np.mean(errors**2))
    r2 = 1 - squared / variance if variance > 1e-18 * readings.mean() ** 2 else None
    share, bias = np.mean(np.abs(errors / readings)), errors.sum() / readings.sum()
    return Score(r2, squared**0.5, float(np.abs(errors).mean()), float(share), float(bias))


def _compared(
    quantity: str, pump: int | None, readings: Array, both: Sequence[Array]
) -> Iterator[Comparison]:
    known = (readings > 0) & np.isfinite(both[0] + both[1])
    if known.sum() < _LEAST_ROWS:
        return
    readings, both = readings[known], [predictions[known] for predictions in both]
    misses = [predictions / readings - 1 for predictions in both]
    centred = [miss - np.median(miss) for miss in misses]
    wild = np.all([np.abs(miss) > max(5 * scatter(miss), 0.05) for miss in centred], axis=0)
    before, after = (_score(readings[~wild], predictions[~wild]) for predictions in both)
    yield Comparison(quantity, pump, int((~wild).sum()), int(wild.sum()), before, after)


def compare(before: Curves, after: Curves, record: Record) -> list[Comparison]:
    """For each meter, over the rows in which its pumps run steadily."""
    heads = recorded_heads(before.models, record, before.system)
    fates = np.array(
        [screen(record, p, m.unit, heads)[0] for p, m in zip(record.pumps, before.models, strict=True)]
    )
    rows = spread_over(np.flatnonzero((fates == Fate.USED).any(axis=0)), _MOST_ROWS)
    record, fates = record.at(rows), fates[:, rows]
    all_steady = (fates <= Fate.STOPPED).all(axis=0)
    operated = [
        operation(c.models, record, station_heads(c.models, record, c.system)) for c in (before, after)
    ]
    found: list[Comparison] = []
    for meter in meters_of(record):
        readings = np.where(
            all_steady if meter.pump is None else fates[meter.pump] == Fate.USED, meter.values, 0
        )
        found += _compared(meter.quantity, meter.pump, readings, [expected(meter, one) for one in operated])
    flows = record.total_flows()
    if record.discharge_heads is not None and flows is not None and before.system and after.system:
        asked = [
            record.lifts(system) + system.resistance * flows**2 for system in (before.system, after.system)
        ]
        found += _compared("head", None, np.where(all_steady, heads[rows], 0), asked)
    return found


def mean_errors(comparisons: Sequence[Comparison], quantity: str) -> tuple[float, float] | None:
    """Before and after, as shares: over the pumps' own meters if there are any, or else the station's."""
    kind = [one for one in comparisons if one.quantity == quantity]
    kind = [one for one in kind if one.pump is not None] or kind
    if not kind:
        return None
    before, after = np.average([(c.before.share, c.after.share) for c in kind], 0, [c.rows for c in kind])
    return float(before), float(after)
