"""The system curve from a gauge and a flow meter."""

from typing import NamedTuple

import numpy as np

from controller.calibration.record import Record, spread_over
from controller.calibration.robust import regression, scatter
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import System

_LEAST_ROWS = 20


class SystemFit(NamedTuple):
    system: System
    # Whether the flow varied enough to tell friction from static head; if not, the old resistance is kept.
    separated: bool
    scatter: float  # of the head about the curve, in m
    doubt: bool = False  # the head did not follow the flow, as when a pressure is held


def _follows_flow(heads: Array, squares: Array, friction: float, spread: float) -> bool:
    """A timetable of pressures rises with demand too, but does not move when the flow alone does."""
    if spread**2 > 0.5 * max(scatter(heads - np.median(heads)), float(np.std(friction * squares))) ** 2:
        return False
    rises, steps = (np.diff(np.median([v[2:], v[1:-1], v[:-2]], axis=0)) for v in (heads, squares))
    large = np.abs(steps) > 0.1
    return bool(large.sum() < _LEAST_ROWS or np.median(rises[large] / steps[large]) > 0.4 * friction)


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
    # Where the old curve is as good as flat, a level head is no surprise.
    flat = old is not None and old.resistance * usual * (high - low) < 0.01 * abs(static)
    steady = flat and spread < 0.02 * abs(static)
    follows = friction * (high - low) > 0.005 * abs(static) and _follows_flow(
        heads, squares, friction, spread
    )
    doubt = not (follows or steady) if high - low > 0.2 else spread > 0.02 * abs(float(np.median(heads)))
    if not separated or friction < 0:
        friction = old.resistance * usual if old and not separated else 0.0
        (static,), _, spread = regression(np.ones((len(heads), 1)), heads - friction * squares)
    return SystemFit(System(float(static), float(friction) / usual), separated, spread, bool(doubt))
