"""Tables of what is to come: inflow or demand, and prices."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller import units
from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.scheduling.problem import Indices
from controller.scheduling.series import LARGEST, Series
from controller.station.load import Station
from controller.station.schema.history import HistorySpec
from controller.station.timetable import zone_name
from controller.tables.cells import header_unit
from controller.tables.reader import Column, Names
from controller.tables.timed import Timed, read_timed
from controller.tables.timestamps import Times

MOST_STEPS = 1500
_PRICE = ("price", "spot price", "day-ahead price", "电价")
_FLOWS = units.FLOW | {"m3/min": 1 / 60, "m3/15min": 1 / 900, "m3/d": 1 / 86400}
_CENTS = re.compile(r"(c|ct|cts|cent|cents|snt|p|¢|öre|øre|ore|rp|c€|€c|分) ?/")


class Forecast(NamedTuple):
    times: Times  # of the steps
    edges: Array
    load: Array
    price: Array | None  # per kWh


def load_name(station: Station) -> str:
    return "inflow" if station.works.storage and station.works.storage.side == "suction" else "demand"


def _read(
    station: Station, path: Path, wanted: dict[str, Names], unnamed: tuple[str, ...] = ()
) -> tuple[Timed, Indices]:
    """With the rows in order of time, each time once. The first of `wanted` is required."""
    given = station.spec.history or HistorySpec()
    style = given.model_copy(update={"time": "time", "timezone": zone_name(station.spec)})
    timed = read_timed(path, wanted, list(wanted)[:1], style, unnamed=unnamed)
    seconds, values = timed.times.seconds, np.array(list(timed.values.values()))
    for key, column in timed.values.items():
        for row in np.flatnonzero(np.abs(column) > LARGEST)[:1].tolist():
            raise timed.table.error(row, timed.table.columns[key], f"{column[row]:g} is too large. Fix it.")
    # The hour that spring leaves out may have an empty row, which then falls on the next hour.
    order = np.lexsort((np.isnan(values).sum(axis=0), seconds))
    again = np.append(False, np.diff(seconds[order]) == 0)
    for place in np.flatnonzero(again).tolist():
        first, second = order[place - 1], order[place]
        if (np.abs(values[:, first] - values[:, second]) > 0).any():
            lines = sorted(timed.table.lines[row] for row in (first, second))
            raise InputError(
                f"{path}:{lines[1]}: has the time of line {lines[0]}, and other values. Keep one."
            )
    return timed, order[~again]


def _per_kilowatt_hour(path: Path, column: Column) -> float:
    """What a price is multiplied by, as far as its header says."""
    unit = (column.unit or "").lower()
    if "/" in unit and not re.search("[km]wh", unit):
        raise InputError(f"{path}: {column.header}: unit {column.unit!r} is not a price per kWh or MWh.")
    return (1e-3 if "mwh" in column.header.lower() else 1.0) * (0.01 if _CENTS.match(unit) else 1.0)


def _loads(station: Station, timed: Timed) -> Array:
    column, load = timed.table.columns["load"], timed.values["load"]
    for row in np.flatnonzero(load < 0)[:1].tolist():
        raise timed.table.error(row, column, f"{load[row]:g} is negative. Give a flow of 0 or more.")
    return load * _FLOWS[header_unit(timed.table, column, _FLOWS) or station.units.flow_name]


def read_forecast(station: Station, path: Path) -> Forecast:
    """Each row is a step, which lasts until the next; the last lasts as long as the one before it."""
    timed, rows = _read(station, path, {"load": load_name(station), "price": _PRICE})
    if not 2 <= len(rows) <= MOST_STEPS:
        fix = f"A schedule takes from 2 to {MOST_STEPS}, such as two days at 15 minutes."
        raise InputError(f"{path}: has {len(rows)} different times. {fix}")
    priced = "price" in timed.values and not np.isnan(timed.values["price"]).all()
    for key in ("load", "price")[: 1 + priced]:
        for row in rows[np.isnan(timed.values[key][rows])][:1].tolist():
            raise timed.table.error(row, timed.table.columns[key], "has no number. Fix or remove the row.")
    times = Times(timed.times.clock[rows], timed.times.offsets[rows], timed.times.seconds[rows])
    steps = np.diff(times.seconds)
    for place in np.flatnonzero((steps < 60 - 1e-3) | (steps > 86400))[:1].tolist():
        fix = "Give steps of a minute to a day."
        line = timed.table.lines[rows[place + 1]]
        raise InputError(f"{path}:{line}: comes {steps[place]:g} s after the time before it. {fix}")
    price = (
        timed.values["price"][rows] * _per_kilowatt_hour(path, timed.table.columns["price"])
        if priced
        else None
    )
    edges = np.append(times.seconds, times.seconds[-1] + steps[-1])
    return Forecast(times, edges, _loads(station, timed)[rows], price)


def _zoned(path: Path, timed: Timed, rows: Indices, values: Array) -> Series:
    if np.isnan(timed.times.offsets).any():
        raise InputError(f"{path}: its times name no zone. Add tariff.timezone to the station file.")
    return Series.of_rows(timed.times.seconds[rows], values[rows])


def beside_station(station: Station, name: str) -> Path:
    return station.document.path.parent / name


def read_prices(station: Station, path: Path) -> Series:
    """Day-ahead prices, per kWh."""
    timed, rows = _read(station, path, {"price": _PRICE}, ("time", "price"))
    scale = station.spec.tariff and station.spec.tariff.scale
    prices = timed.values["price"] * (scale or _per_kilowatt_hour(path, timed.table.columns["price"]))
    return _zoned(path, timed, rows, prices)


def read_loads(station: Station, path: Path) -> Series:
    """A forecast for the daemon, which may have gaps."""
    timed, rows = _read(station, path, {"load": load_name(station)})
    return _zoned(path, timed, rows, _loads(station, timed))
