"""A table of values in time, whether it has a column for each or rows of tag, time and value."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.station.schema.history import HistorySpec
from controller.station.validation import likely
from controller.tables.cells import decimal_mark, numbers
from controller.tables.reader import (
    MAX_CELLS,
    Column,
    MissingColumnError,
    Names,
    Progress,
    Table,
    choices,
    find_columns,
    read_table,
)
from controller.tables.sheets import plain
from controller.tables.timestamps import Times, place_in_time, read_clock

_TIME = (
    "time",
    "timestamp",
    "time stamp",
    "datetime",
    "date time",
    "date/time",
    "timestring",
    "时间",
    "date",
)
_DATE = ("date", "datum", "日期")
_TAGGED = {
    "tag": ("tag", "tagname", "tag name", "varname", "variable", "signal", "point", "name", "测点", "标签"),
    "value": ("value", "varvalue", "val", "wert", "值", "数值"),
    "quality": ("quality", "质量"),
    "unit": ("unit", "units", "单位"),
}
_GOOD = ("", "good", "ok", "192", "true", "valid")


@dataclass
class Timed:
    table: Table  # for each key's header and unit, and each row's line; its cells are gone
    times: Times
    values: dict[str, Array]  # in the file's own units; NaN in a gap


def read_timed(
    path: Path,
    wanted: Mapping[str, Names],
    required: Collection[str],
    style: HistorySpec,
    *,
    unnamed: Sequence[str] = (),
    progress: Progress | None = None,
) -> Timed:
    """`style` names the time column and settles doubts. The other arguments are those of `read_table`."""
    clock = {"time": (style.time, *_TIME) if style.time == "time" else style.time, "date": _DATE}
    try:
        table = read_table(
            path, clock | dict(wanted), ["time", *required], unnamed=unnamed, progress=progress
        )
        if table.columns.keys() - clock.keys():
            return _wide(table, style)
        fix = f"has none of the columns {', '.join(choices(names)[0] for names in list(wanted.values())[:9])}"
        missing: InputError = InputError(f"{path}: {fix}. Name them so, or map them under history.columns.")
    except MissingColumnError as error:
        missing = error
    tagged = clock | {"time": (style.time, *_TIME)} | _TAGGED
    hints = [name for names in wanted.values() for name in choices(names)]
    try:
        table = read_table(path, tagged, ["time", "tag", "value"], hints=hints, progress=progress)
    except MissingColumnError:
        raise missing from None
    return _tall(table, wanted, required, style)


def _clock(table: Table, style: HistorySpec) -> tuple[Array, Array]:
    return read_clock(table, table.columns.pop("time"), table.columns.pop("date", None), style.date_order)


def _wide(table: Table, style: HistorySpec) -> Timed:
    clock, offsets = _clock(table, style)
    mark, dated = decimal_mark(table, table.columns.values(), style.decimal), ~np.isnan(clock)
    values = {}
    for key, column in table.columns.items():
        values[key] = numbers(table, column, mark)[dated]
        column.blocks.clear()
    if not dated.all():
        table.lines = np.asarray(table.lines)[dated].tolist()
    return Timed(table, place_in_time(clock[dated], offsets[dated], style.timezone), values)


def _codes(column: Column) -> tuple[list[str], NDArray[np.int64]]:
    """The distinct cells, and which of them each row has."""
    seen: dict[str, int] = {}
    codes = np.fromiter((seen.setdefault(cell.strip(), len(seen)) for cell in column.cells()), np.int64)
    return list(seen), codes


def _tall(table: Table, wanted: Mapping[str, Names], required: Collection[str], style: HistorySpec) -> Timed:
    clock, offsets = _clock(table, style)
    tags, codes = _codes(table.columns["tag"])
    columns = find_columns(table.path, tags, wanted)
    for key in [key for key in required if key not in columns] if columns or required else wanted:
        name = choices(wanted[key])[0]
        fix = likely(name, tags[:1000]).replace("Use one of", "Its tags are")
        raise InputError(f"{table.path}: no tag {name!r}. {fix}")
    given = table.columns["value"]
    readings = numbers(table, given, decimal_mark(table, [given], style.decimal))
    if "quality" in table.columns:
        words, qualities = _codes(table.columns["quality"])
        good = np.array([plain(word) in _GOOD or plain(word).startswith("good") for word in words])
        if not good.any():
            fix = f"no row is marked good; the first says {words[0][:20]!r}. Remove or rename the column."
            raise table.error(0, table.columns["quality"], fix)
        readings[~good[qualities]] = np.nan

    rows = {key: np.flatnonzero((codes == c.position) & ~np.isnan(clock)) for key, c in columns.items()}
    seconds = np.full(len(clock), np.nan)
    for key, own in rows.items():
        times = place_in_time(clock[own], offsets[own], style.timezone)
        seconds[own], offsets[own] = times.seconds, times.offsets
        rows[key] = own[np.argsort(times.seconds, kind="stable")]
        if "unit" in table.columns and len(own):
            columns[key].unit = plain(table.columns["unit"].cell(own[0])).strip("-") or columns[key].unit

    # Tags of one scan are stamped a moment apart.
    steps = np.diff(seconds[max(rows.values(), key=len)])
    together = min(0.1 * float(np.median(steps)), 5.0) if len(steps) else 0.0
    used = np.concatenate(list(rows.values()))
    used = used[np.argsort(seconds[used], kind="stable")]
    firsts = used[np.diff(seconds[used], prepend=-np.inf) > together]
    if len(firsts) * len(rows) > MAX_CELLS:
        raise InputError(f"{table.path}: too many different times. Export all tags at one interval.")
    values = {key: _aligned(seconds[firsts], seconds[own], readings[own]) for key, own in rows.items()}
    shown = replace(table, lines=np.asarray(table.lines)[firsts].tolist(), columns=columns)
    return Timed(shown, Times(clock[firsts], offsets[firsts], seconds[firsts]), values)


def _aligned(grid: Array, times: Array, readings: Array) -> Array:
    places = np.searchsorted(grid, times, side="right") - 1
    if len(times) < len(grid) / 2:  # logged on change, so each value stands until the next
        latest = np.searchsorted(places, np.arange(len(grid)), side="right")
        return np.append(np.nan, readings)[latest]
    values = np.full(len(grid), np.nan)
    values[places] = readings
    return values
