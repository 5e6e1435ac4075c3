"""The inflow or demand that is to come, from a forecast or from a record of days like them."""

from dataclasses import replace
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
from controller.tables.cells import header_unit, named_unit
from controller.tables.logs import Request
from controller.tables.price_units import PLAIN_NAMES, is_price, likeliest, per_kilowatt_hour, without_signs
from controller.tables.reader import MissingColumnError, Names
from controller.tables.scada import read_signals
from controller.tables.sources import Paths, named, some
from controller.tables.timed import Timed, read_timed
from controller.tables.zones import Times

MOST_STEPS = 1500
_RECORD_STEP = 900.0  # to which a finer record is averaged
_PRICE_FIX = (
    "Name its unit in the header, like price (EUR/MWh) or price (ct/kWh), or under history.columns.price."
    " Or give the prices as tariff.file, with tariff.scale."
)


class Forecast(NamedTuple):
    times: Times  # of the steps
    edges: Array
    load: Array
    price: Array | None  # per kWh
    notes: list[str]


def load_name(station: Station) -> str:
    return "inflow" if station.works.storage and station.works.storage.side == "suction" else "demand"


def _read(station: Station, paths: Paths, price: Names | None, most_bytes: int | None = None) -> Timed:
    given, name = station.spec.history or HistorySpec(), load_name(station)
    mapped = given.columns.get(name)
    wanted: dict[str, Names] = {"load": (mapped.column, name) if mapped else name}
    if price:
        wanted["price"] = price
    # The keys for a historian's own columns do not bind a plain forecast.
    plain = {} if mapped else {"time": "time", "quality": None, "hold": None}
    style = given.model_copy(update={"timezone": zone_name(station.spec), **plain})
    request = Request(wanted, style, mapped is not None, {"price": without_signs})
    timed = read_timed(paths, request, ["load"], most_bytes=most_bytes)
    table, column, load = timed.table, timed.table.columns["load"], timed.values["load"]
    for key, values in timed.values.items():
        for row in np.flatnonzero(np.abs(values) > LARGEST)[:1].tolist():
            raise table.error(row, table.columns[key], f"{values[row]:g} is too large. Fix it.")
    recorded = mapped is not None and not column.header.lower().startswith(name)
    for row in np.flatnonzero(load < 0)[:1].tolist():
        if not recorded:
            raise table.error(row, column, f"{load[row]:g} is negative. Give a flow of 0 or more.")
        table.notes.append(
            f"{table.path}: {column.header}: {(load < 0).sum()} negative values are taken as 0."
        )
    stated = (
        named_unit(mapped.unit, units.LOAD)
        if mapped and mapped.unit and (recorded or not column.unit)
        else None
    )
    unit = stated or header_unit(table, column, units.LOAD) or station.units.flow_name
    timed.values["load"] = np.maximum(load, 0.0) * units.LOAD[unit]
    return timed


def _in_order(timed: Timed) -> Indices:
    """The rows in order of time, each time once."""
    seconds, values = timed.times.seconds, np.array(list(timed.values.values()))
    # The hour that spring leaves out may have an empty row, which then falls on the next hour.
    order = np.lexsort((np.isnan(values).sum(axis=0), seconds))
    again = np.append(False, np.diff(seconds[order]) == 0)
    for place in np.flatnonzero(again).tolist():
        first, second = order[place - 1], order[place]
        if (np.abs(values[:, first] - values[:, second]) > 0).any():
            lines = sorted(timed.table.lines[row] for row in (first, second))
            fix = f"has the time of line {lines[0]}, and other values. Keep one."
            raise InputError(f"{timed.table.path}:{lines[1]}: {fix}")
    return np.asarray(order[~again])


def _with_prices(station: Station, paths: Paths) -> Timed:
    tariff, mapped = station.spec.tariff, (station.spec.history or HistorySpec()).columns.get("price")
    timed = _read(station, paths, (mapped.column, *PLAIN_NAMES) if mapped else PLAIN_NAMES)
    if "price" not in timed.values:
        others = likeliest(
            [name for name in timed.table.unread if is_price(name)], tariff.currency if tariff else None
        )
        if len(others) == 1:
            timed = _read(station, paths, others[0])
    table = timed.table
    if "price" in timed.values and np.isnan(timed.values["price"]).all():
        table.unread.append(table.columns["price"].header)
        del timed.values["price"]
    if table.unread:
        priced = "price" not in timed.values and any(map(is_price, table.unread))
        fix = " To use one as the price, name it under history.columns.price." * priced
        table.notes.append(f"{table.path}: not used: {some(table.unread)}.{fix}")
    if "price" in timed.values:
        column, own = table.columns["price"], replace(table, notes=[])
        if mapped and mapped.unit and not column.header.lower().startswith(PLAIN_NAMES):
            column = replace(column, header=mapped.column.partition("(")[0], unit=mapped.unit)
        elif mapped and mapped.unit:
            column = replace(column, unit=column.unit or mapped.unit)
        timed.values["price"] = per_kilowatt_hour(own, column, timed.values["price"], tariff, [], _PRICE_FIX)
        if tariff:
            own.notes.append(f"{column.header} is used in place of the station's tariff.")
        table.notes += [f"{table.path}: {note}" for note in own.notes]
    return timed


def _from_balance(station: Station, paths: Paths, level: str) -> Timed:
    """What came in or went out is what was pumped, and what the storage gained or lost."""
    storage, timed = station.works.storage, read_signals(station, paths, ["flow", level])
    assert storage is not None
    rows = np.unique(timed.times.seconds, return_index=True)[1]
    seconds, flows, levels = timed.times.seconds[rows], timed.values["flow"][rows], timed.values[level][rows]
    gains = np.diff(np.interp(levels, *np.array(storage.table).T)) / np.diff(seconds)
    gains = np.append(gains, gains[-1:] if len(gains) else 0.0)
    table = replace(timed.table, lines=[timed.table.lines[row] for row in rows.tolist()])
    table.columns = {"load": table.columns["flow"]}
    table.notes.append(f"{table.path}: the {load_name(station)} is worked out from flow and {level}.")
    return Timed(
        table, timed.times.at(rows), {"load": flows + (gains if storage.side == "suction" else -gains)}
    )


def _averaged(timed: Timed, rows: Indices) -> tuple[Timed, Indices]:
    """A record in steps that a schedule can take."""
    seconds = timed.times.seconds[rows]
    weights = np.diff(seconds, append=2 * seconds[-1] - seconds[-2])
    firsts = np.flatnonzero(np.diff((seconds - seconds[0]) // _RECORD_STEP, prepend=-1))
    firsts = firsts[np.diff(seconds[firsts], prepend=-np.inf) >= 60]
    values = {}
    for key, column in timed.values.items():
        known = np.where(np.isnan(column[rows]), 0.0, weights)
        spans = np.add.reduceat(known, firsts)
        values[key] = np.add.reduceat(np.nan_to_num(column[rows]) * known, firsts) / np.where(
            spans, spans, np.nan
        )
    table = replace(timed.table, lines=[timed.table.lines[row] for row in rows[firsts].tolist()])
    table.notes.append(f"{table.path}: its {len(rows)} rows are averaged into quarters of an hour.")
    return Timed(table, timed.times.at(rows[firsts]), values), np.arange(len(firsts))


def read_forecast(station: Station, paths: Paths) -> Forecast:
    """Each row is a step, which lasts until the next; the last lasts as long as the one before it."""
    mapped, name = (station.spec.history or HistorySpec()).columns.keys(), load_name(station)
    level = "suction_level" if name == "inflow" else "discharge_level"
    try:
        timed, record = _with_prices(station, paths), name in mapped
    except MissingColumnError as error:
        if not {"flow", level} <= mapped:
            raise
        try:
            timed, record = _from_balance(station, paths, level), True
        except MissingColumnError:
            raise error from None
    rows = _in_order(timed)
    if record and len(rows) > 1 and (len(rows) > MOST_STEPS or np.diff(timed.times.seconds[rows]).min() < 60):
        timed, rows = _averaged(timed, rows)
    table = timed.table
    if not 2 <= len(rows) <= MOST_STEPS:
        fix = f"A schedule takes from 2 to {MOST_STEPS}, such as two days at 15 minutes."
        raise InputError(f"{named(paths)}: has {len(rows)} different times. {fix}")
    for key, values in timed.values.items():
        for row in rows[np.isnan(values[rows])][:1].tolist():
            raise table.error(row, table.columns[key], "has no number. Fix or remove the row.")
    times = timed.times.at(rows)
    steps = np.diff(times.seconds)
    for place in np.flatnonzero((steps < 60 - 1e-3) | (steps > 86400))[:1].tolist():
        fix = f"comes {steps[place]:g} s after the time before it. Give steps of a minute to a day."
        raise InputError(f"{table.path}:{table.lines[rows[place + 1]]}: {fix}")
    price = timed.values["price"][rows] if "price" in timed.values else None
    edges = np.append(times.seconds, times.seconds[-1] + steps[-1])
    return Forecast(times, edges, np.maximum(timed.values["load"][rows], 0.0), price, table.notes)


def beside_station(station: Station, name: str) -> Path:
    return station.document.path.parent / name


def read_loads(station: Station, path: Path, notes: list[str], most_bytes: int) -> Series:
    """A forecast for the daemon, which may have gaps."""
    timed = _read(station, path, None, most_bytes)
    if np.isnan(timed.times.offsets).any():
        raise InputError(f"{path}: its times name no zone. Add tariff.timezone to the station file.")
    rows = _in_order(timed)
    notes += timed.table.notes
    return Series.of_rows(timed.times.seconds[rows], timed.values["load"][rows])
