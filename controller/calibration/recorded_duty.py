"""The water that a record's pumps delivered, and the power that it took, according to the model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.calibration.meters import Model, operation, station_heads
from controller.calibration.record import PumpRecord, Record, spread_over
from controller.control.safety.protection import BEYOND_BAND
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import System, Unit

_SHORTEST = 60.0  # rows are merged into spells of at least this many seconds


class Spell(NamedTuple):
    seconds: float
    flow: float
    power: float
    lift: float  # the head less the system's friction
    suction_level: float
    speeds: list[float]
    blades: list[float]
    time: float  # at which it begins


class Moment(NamedTuple):
    """How the pumps ran at one moment of a spell."""

    spell: Spell
    head: float
    speeds: list[float]
    blades: list[float]


class RecordedDuty(NamedTuple):
    spells: list[Spell]
    skipped: float  # seconds with a gap in the readings
    starts: int
    in_band: float  # as a share of running time
    metered_energy: float | None  # over the same rows, if hardly any lacks a reading


def in_band(unit: Unit, speed: float, blade: float | None, head: float) -> bool:
    """With the allowance that the daemon gives a pump held on the edge."""
    beyond = unit.point_at(speed, blade, head).band_distance + abs(unit.beyond_range(speed, blade, head))
    return beyond <= BEYOND_BAND


def _part_time(speeds: Array, unit: Unit, interval: float) -> tuple[Array, Array]:
    """A mean over a start or stop shows too low a speed. Gives the true one, and the share of the row."""
    before, after = np.append(speeds[0], speeds[:-1]), np.append(speeds[1:], speeds[-1])
    usual = np.fmax(np.fmax(before, after), unit.speeds.lowest)
    cut = (speeds > 0) & (speeds < 0.9 * usual) & (speeds < unit.speeds.lowest) & (interval >= _SHORTEST)
    return np.where(cut, usual, speeds), np.where(cut, speeds / usual, 1.0)


def part_times(models: Sequence[Model], record: Record) -> tuple[Array, Array]:
    """By pump and row: the speed while it ran, and the share of the row that it ran for."""
    interval = record.interval()
    parts = [_part_time(p.speeds, m.unit, interval) for p, m in zip(record.pumps, models, strict=True)]
    speeds, shares = zip(*parts, strict=True)
    return np.array(speeds), np.array(shares)


def _without_spikes(values: Array, size: float) -> Array:
    """A reading far from two neighbours that agree is the instrument's doing."""
    before, after = np.append(values[0], values[:-1]), np.append(values[1:], values[-1])
    between = (before + after) / 2
    return np.where(np.abs(values - between) > 0.08 * size + 2 * np.abs(before - after), between, values)


def _metered(record: Record) -> Array:
    if record.powers is not None:
        return record.powers
    own = [np.where(p.speeds == 0, 0.0, np.nan if p.powers is None else p.powers) for p in record.pumps]
    return np.asarray(np.sum(own, axis=0))


def recorded_duty(models: Sequence[Model], system: System | None, record: Record) -> RecordedDuty:
    speeds, shares = part_times(models, record)
    whole = replace(
        record, pumps=tuple(PumpRecord(k, p.blades) for k, p in zip(speeds, record.pumps, strict=True))
    )
    heads = station_heads(models, whole, system)
    heads = _without_spikes(heads, float(np.median(np.abs(np.nan_to_num(heads)))))
    flows, powers = (operation(models, whole, heads) * shares).sum(axis=1)
    known = np.isfinite(flows + powers + heads + record.suction_levels) & ((heads > 0) | (powers == 0))
    rows, seconds = np.flatnonzero(known), record.seconds()
    weights = seconds[rows]

    firsts = np.flatnonzero(np.diff((np.cumsum(weights) - weights) // _SHORTEST, prepend=-1))
    firsts = firsts[np.add.reduceat(weights, firsts) > 0] if len(rows) else firsts
    spells = []
    if len(firsts):
        lifts = heads - (system.resistance if system else 0.0) * flows**2
        lengths = np.add.reduceat(weights, firsts)
        means = (
            np.add.reduceat(v[rows] * weights, firsts) / lengths
            for v in (flows, powers, lifts, record.suction_levels)
        )
        blades = np.array(
            [np.full(len(record), np.nan) if p.blades is None else p.blades for p in record.pumps]
        )
        columns = (lengths, *means, speeds[:, rows[firsts]].T, blades[:, rows[firsts]].T)
        columns += (record.times[rows[firsts]],)
        spells = [Spell(*values) for values in zip(*(column.tolist() for column in columns), strict=True)]

    inside = [
        in_band(
            model.unit,
            float(pump.speeds[row]),
            None if pump.blades is None else float(pump.blades[row]),
            float(heads[row]),
        )
        for row in spread_over(rows, 2000)
        for model, pump in zip(models, whole.pumps, strict=True)
        if pump.speeds[row] > 0
    ]
    metered = _metered(record)[rows]
    read = np.isfinite(metered)
    energy = float(metered[read] @ weights[read] / read.mean()) if len(rows) and read.mean() > 0.95 else None
    starts = int((np.diff(speeds[:, rows] > 0, axis=1) & (speeds[:, rows[1:]] > 0)).sum())
    return RecordedDuty(
        spells, float(seconds[~known].sum()), starts, float(np.mean(inside or [True])), energy
    )
