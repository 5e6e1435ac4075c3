"""The system curve from a gauge and a flow meter."""

from typing import NamedTuple

import numpy as np

from controller.calibration.record import Record, spread_over
from controller.calibration.robust import regression
from controller.hydraulics.waterworks import System

_LEAST_ROWS = 20


class SystemFit(NamedTuple):
    system: System
    # Whether the flow varied enough to tell friction from static head; if not, the old resistance is kept.
    separated: bool
    scatter: float  # of the head about the curve, in m


def fit_system(record: Record, old: System | None) -> SystemFit | None:
    flows = record.total_flows()
    if flows is None or record.discharge_heads is None:
        return None
    heads = record.discharge_heads - (0 if record.discharge_levels is None else record.discharge_levels)
    pumping = sum(pump.speeds > 0 for pump in record.pumps)
    rows = spread_over(np.flatnonzero(np.isfinite(heads) & (flows > 0) & (np.asarray(pumping) > 0)), 20_000)
    if len(rows) < _LEAST_ROWS:
        return None
    heads, usual = heads[rows], float(np.median(flows[rows])) ** 2
    squares = flows[rows] ** 2 / usual
    # A wild flow reading has leverage that no weighting of the misses undoes.
    sane = squares < 2 * np.quantile(squares, 0.9)
    heads, squares = heads[sane], squares[sane]
    if record.discharge_levels is not None:
        (friction,), _, spread = regression(squares[:, None], heads)
        return SystemFit(System(old.static_head if old else None, max(friction, 0.0) / usual), True, spread)
    (static, friction), (_, error), spread = regression(
        np.column_stack([np.ones(len(heads)), squares]), heads
    )
    low, high = np.quantile(squares, [0.1, 0.9])
    separated = bool(high - low > 0.2 and error < 0.05 * max(abs(static), friction))
    if not separated or friction < 0:
        friction = old.resistance * usual if old and not separated else 0.0
        (static,), _, spread = regression(np.ones((len(heads), 1)), heads - friction * squares)
    return SystemFit(System(float(static), float(friction) / usual), separated, spread)
