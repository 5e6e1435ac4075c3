"""Energy, water and time in band over a record: from the meters, and from the curves where there are none."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from controller.calibration.meters import operation, station_heads
from controller.calibration.record import Record, spread_over
from controller.calibration.recorded_duty import in_band, part_times
from controller.hydraulics.curves import Array
from controller.report.measured import pump_readings
from controller.report.plot import Axis, Chart, axis
from controller.station.load import Station
from controller.studies.correcting import curves_of
from controller.studies.saving import energy_is_guessed
from controller.units import KILOWATT_HOUR, Units

_PERIODS = {"hour": 3600, "day": 86400, "week": 7 * 86400, "four weeks": 28 * 86400}
_MOST_BARS, _MOST_DUTIES, _BAND_ROWS = 100, 1500, 2000


class Use(NamedTuple):
    pump: str
    hours: float
    starts: int
    volume: float
    kwh: float | None  # None where it would rest on a guessed efficiency alone
    in_band: float | None  # % of its running time


class Energy(NamedTuple):
    pumps: list[Use]
    total: Use
    metered: float  # % of the energy
    charts: list[Chart]
    duties: Array  # the station's flow and head in some rows, in the file's units


def _in_band(station: Station, record: Record, pump: int, heads: Array, seconds: Array) -> float | None:
    unit, (speeds, blades, *_) = station.works.pumps[pump].unit, record.pumps[pump]
    known = (speeds > 0) & (heads > 0) & (seconds > 0) & np.isfinite(0 if blades is None else blades)
    rows = spread_over(np.flatnonzero(known), _BAND_ROWS)
    angles = [None] * len(rows) if blades is None else blades[rows].tolist()
    inside = [
        in_band(unit, *row) for row in zip(speeds[rows].tolist(), angles, heads[rows].tolist(), strict=True)
    ]
    return 100 * float(np.average(inside, weights=seconds[rows])) if len(rows) else None


def zone_of(record: Record) -> str:
    return "UTC" if record.zoned else "as recorded"


def _time_axis(start: float, period: int, count: int, zone: str) -> Axis:
    form = "%d %b" if count * period < 200 * 86400 else "%b %Y"
    every = math.ceil(count / 4)
    if period < 86400:
        every = next(hours for hours in (1, 2, 3, 6, 12, 24, 48) if hours >= every)
    places = range(-int(start // period) % every if period < 86400 else 0, count + 1, every)
    moments = (datetime.fromtimestamp(start + place * period, UTC) for place in places)
    words = (f"{when:%H:%M}" if when.hour else when.strftime(form).removeprefix("0") for when in moments)
    return Axis(f"Time, {zone}", 0, count, list(zip(places, words, strict=True)))


def _charts(record: Record, joules: Array, volumes: Array, units: Units) -> list[Chart]:
    times = record.times
    fitting = (item for item in _PERIODS.items() if np.ptp(times) < _MOST_BARS * item[1])
    name, period = next(fitting, ("year", 365 * 86400))
    start = times[0] // min(period, 86400) * min(period, 86400)
    places = ((times - start) // period).astype(int)
    energy, water = np.bincount(places, joules) / KILOWATT_HOUR, np.bincount(places, volumes)
    size, unit = (1000, "MWh") if energy.max() >= 1e4 else (1, "kWh")
    across, charts = _time_axis(start, period, len(energy), zone_of(record)), []
    series = {
        f"Energy per {name}, {unit}": energy / size,
        f"Specific energy, kWh/{units.volume_label}": energy
        * units.volume
        / np.where(water > 0, water, np.nan),
    }
    for title, values in series.items():
        chart = Chart(across, axis(title, [0.0, *values], 5))
        chart.boxes(((at + 0.1, at + 0.9, 0, value) for at, value in enumerate(values) if value > 0), "bar")
        charts.append(chart)
    return charts


def energy_use(station: Station, record: Record) -> Energy:
    models, system = curves_of(station)
    running, shares = part_times(models, record)
    pumps = zip(record.pumps, running, strict=True)
    record = replace(record, pumps=tuple(own._replace(speeds=speeds) for own, speeds in pumps))
    heads, seconds = station_heads(models, record, system), record.seconds()
    modelled, uses = operation(models, record, heads) * shares, []
    sums, metered = np.zeros((2, len(record))), 0.0
    for pump, name in enumerate(station.works.names):
        read, speeds = pump_readings(record, modelled, pump), record.pumps[pump].speeds
        own = np.nan_to_num(np.where(read >= 0, read, modelled[:, pump]))
        sums += own
        metered += float(np.where(read[1] >= 0, read[1], 0.0) @ seconds)
        on = speeds[~np.isnan(speeds)] > 0
        volume, joules = (own @ seconds).tolist()
        hours, starts = float(seconds @ (shares[pump] * (speeds > 0))) / 3600, int((on[1:] & ~on[:-1]).sum())
        share = _in_band(station, record, pump, heads, seconds * shares[pump])
        uses.append(Use(name, hours, starts, volume, joules / KILOWATT_HOUR, share))
    hours, starts, volume, kwh = (sum(column) for column in list(zip(*uses, strict=True))[1:5])
    banded = sum(use.hours * (use.in_band or 0.0) for use in uses)
    total = Use("All", hours, starts, volume, kwh, banded / hours if hours else None)
    rows = spread_over(np.flatnonzero(sums[0] > 0), _MOST_DUTIES)
    duties = np.column_stack([sums[0, rows] / station.units.flow, heads[rows] / station.units.head])
    charts = _charts(record, sums[1] * seconds, sums[0] * seconds, station.units)
    if energy_is_guessed(station, record):
        return Energy([use._replace(kwh=None) for use in uses], total._replace(kwh=None), 0.0, [], duties)
    return Energy(uses, total, 100 * metered / KILOWATT_HOUR / kwh if kwh else 0.0, charts, duties)
