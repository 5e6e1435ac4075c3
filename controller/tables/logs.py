"""Each tag's log, from a table with a column for each tag or with rows of tag, time and value."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.calibration.record import Mask
from controller.hydraulics.curves import Array
from controller.station.schema.history import HistorySpec
from controller.tables import quality
from controller.tables.alignment import Log
from controller.tables.cells import decimal_mark, numbers
from controller.tables.reader import (
    Column,
    Names,
    Table,
    find_columns,
)
from controller.tables.sheets import plain
from controller.tables.timestamps import Calendar, read_clock
from controller.tables.zones import DAY, HOUR, Times, place_in_time

_LOGGER_OFF = ("$RT_OFF$", "$RT_DIS$", "$RT_ERR$")  # WinCC's marks, in place of a tag's name
_BLANK_SHARE, _FEW_BLANKS = 1 / 3, 3


@dataclass(frozen=True)
class Request:
    wanted: Mapping[str, Names]
    style: HistorySpec
    blanks_hold: bool = True  # whether a blank cell may mean that nothing has changed
    tidiers: Mapping[str, Callable[[Table, Column], Column]] = field(default_factory=dict)  # by key


class Part(NamedTuple):
    table: Table  # its columns are by key, and its `unread` are tags if that is what it has
    logs: dict[str, Log]
    noun: str  # column or tag
    rows: Log | None = None  # of a table in which blank cells stand for no change


def wide_logs(table: Table, request: Request, calendar: Calendar) -> Part:
    style, given, lines = request.style, table.columns, np.asarray(table.lines)
    keys = [key for key in request.wanted if key in given]

    def clock_of(column: Column, ragged: bool) -> tuple[Times, Mask]:
        clock, offsets = read_clock(table, column, given.get("date"), calendar, ragged)
        dated = ~np.isnan(clock)
        return place_in_time(clock[dated], offsets[dated], calendar.zone_of(table, column)), dated

    paired = f"{keys[0]} time" in given
    common = None if paired else clock_of(given["time"], False)
    clocks = {key: common or clock_of(given[f"{key} time"], True) for key in keys}
    for key in keys:
        given[key].blank_but(clocks[key][1])
        if key in request.tidiers:
            given[key] = request.tidiers[key](table, given[key])
    mark, logs, blanks = decimal_mark(table, [given[key] for key in keys], style.decimal, "history"), {}, {}
    for key in keys:
        (times, dated), values = clocks[key], numbers(table, given[key], mark)
        blank = np.isnan(values)
        if blank.any():
            blank = np.fromiter((not cell.strip() for cell in given[key].cells()), bool)
        if marks := given.get(f"{key} quality") or given.get("quality"):
            unsound = ~quality.sound_rows(table, marks, dated & ~blank, style.good_quality, False) & ~blank
            values[unsound] = np.nan
        logs[key], blanks[key] = Log(times, values[dated], lines[dated], not paired), blank[dated]
        given[key].blocks.clear()
    table.columns = {key: given[key] for key in keys}
    sparse = any(max(_BLANK_SHARE * len(b), _FEW_BLANKS) <= b.sum() < len(b) for b in blanks.values())
    if not (paired or (request.blanks_hold and (sparse if style.hold is None else style.hold > 0))):
        if (
            request.blanks_hold
            and style.hold is None
            and any(b.any() and not b.all() for b in blanks.values())
        ):
            table.notes.append("a blank cell is taken as a gap. If it means no change, set history.hold.")
        return Part(table, logs, "column")
    filled = {
        key: Log(log.times.at(~blanks[key]), log.values[~blanks[key]], log.lines[~blanks[key]])
        for key, log in logs.items()
    }
    return Part(table, filled, "column", None if paired else logs[keys[0]])


def _in_one_order(clock: Array, codes: NDArray[np.int32]) -> bool:
    """Whether all tags' rows are in order of time, but for an hour that autumn repeats."""
    steps = np.diff(clock)
    back = steps[steps < 0]
    mixed = np.count_nonzero(np.diff(codes)) > 2 * len(np.unique(codes))
    return bool(
        mixed
        and 0 < len(back) <= 1 + np.ptp(clock) / (300 * DAY)
        and back.min() >= -HOUR
        and back.max() < -60
    )


def long_logs(table: Table, request: Request, calendar: Calendar) -> Part:
    style, given = request.style, table.columns
    tags, codes = given["tag"].codes()
    columns = find_columns(table.path, tags, request.wanted)
    used = np.isin(codes, [column.position for column in columns.values()])
    off = np.isin(codes, [at for at, tag in enumerate(tags) if tag in _LOGGER_OFF])
    # Only the wanted tags' rows are read, so a trailer or a tag of text does no harm.
    for column in (given["time"], given["value"], *filter(None, [given.get("date")])):
        column.blank_but(used | off if column is not given["value"] else used)
    clock, offsets = read_clock(table, given["time"], given.get("date"), calendar, ragged=True)
    for row in np.flatnonzero(used & np.isnan(clock))[:1].tolist():
        raise table.error(row, given["time"], f"{given['time'].cell(row)[:60]!r} is not a time. Fix the row.")
    zone, off = calendar.zone_of(table, given["time"]), off & ~np.isnan(clock)
    given["time"].blocks.clear()
    values = numbers(table, given["value"], decimal_mark(table, [given["value"]], style.decimal, "history"))
    if "quality" in given:
        wonderware = (plain(given["time"].header), plain(given["tag"].header)) == ("datetime", "tagname")
        values[~quality.sound_rows(table, given["quality"], used, style.good_quality, wonderware)] = np.nan
    # A tag that seldom changes cannot show by itself that the clock was put back.
    read = np.flatnonzero(used | off)
    whole = (
        place_in_time(clock[read], offsets[read], zone) if _in_one_order(clock[read], codes[read]) else None
    )
    lines, logs = np.asarray(table.lines), {}
    for key, column in columns.items():
        own = np.flatnonzero((codes == column.position) | off)
        times = whole.at(read.searchsorted(own)) if whole else place_in_time(clock[own], offsets[own], zone)
        logs[key] = Log(times, values[own], lines[own])
        first = int((codes == column.position).argmax())
        column.unit = (
            plain(given["unit"].cell(first)).strip("-") if "unit" in given else None
        ) or column.unit
    positions = {column.position for column in columns.values()}
    unread = [
        tag for at, tag in enumerate(tags) if at not in positions and tag and not tag.startswith("$RT_")
    ]
    return Part(replace(table, columns=columns, unread=unread), logs, "tag")
