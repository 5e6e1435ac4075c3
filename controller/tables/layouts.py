"""One file of an export as each tag's log: from a column for each, or from rows of tag, time and value."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.calibration.record import Mask
from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.station.schema.history import HistorySpec
from controller.station.validation import likely
from controller.tables import quality
from controller.tables.alignment import Log
from controller.tables.cells import decimal_mark, numbers
from controller.tables.reader import (
    Column,
    MissingColumnError,
    Names,
    Progress,
    Table,
    choices,
    find_columns,
    table_in,
)
from controller.tables.sheets import plain
from controller.tables.sources import Source, some
from controller.tables.timestamps import Calendar, read_clock
from controller.tables.zones import DAY, HOUR, Times, place_in_time, words_of

_TIME = ("time", "timestamp", "time stamp", "datetime", "date time", "date/time", "timestring", "时间")
_TIME_TOO = (
    "t stamp",
    "time string",
    "date and time",
    "date & time",
    "local time",
    "zeit",
    "zeitstempel",
    "uhrzeit",
    "date",
)
_DATE = ("date", "datum", "日期")
_TAG = ("tag", "tagname", "tag name", "varname", "variable", "signal", "point", "name", "测点", "标签")
_TAG_TOO = (
    "var name",
    "tagpath",
    "tag path",
    "path",
    "point name",
    "pointname",
    "item",
    "itemid",
    "nodeid",
    "attribute",
)
_VALUE = ("value", "varvalue", "val", "wert", "值", "数值", "var value", "valuey", "realvalue", "floatvalue")
_UNIT = ("unit", "units", "uom", "engunits", "单位")
_QUALITY = (*quality.NAMES, *quality.NAMES_TOO)
_TIME_LIKE = re.compile(r"(^|\W)(time|timestamp|time stamp|datetime|zeit)( ?\d*| ?[(\[].*| [a-z]{3,4})$")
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


def _clock_names(style: HistorySpec) -> dict[str, Names]:
    return {"time": tuple(dict.fromkeys((style.time, *_TIME, *_TIME_TOO))), "date": _DATE}


def _time_like(header: str) -> bool:
    return _TIME_LIKE.search(plain(words_of(header))) is not None


def _find_clock(path: Path, row: Sequence[str], wanted: Mapping[str, Names]) -> dict[str, Column]:
    found = find_columns(path, row, wanted)
    alike = [cell for cell in row[:1000] if _time_like(cell)]
    if "time" not in found and alike:  # such as `timestamp_utc`
        found |= find_columns(path, row, {"time": alike[0]})
    return {"time": found["time"], **found} if "time" in found else found


def _find_wide(path: Path, row: Sequence[str], wanted: Mapping[str, Names]) -> dict[str, Column]:
    """Beside each key's column, `key time` and `key quality` where it has its own."""
    clock = {key: wanted[key] for key in ("time", "date", "quality")}
    names = {key: choices(given) for key, given in wanted.items() if key not in clock}
    suffixed = {
        key: (*own, *(f"{own[0]}{gap}{v}" for gap in " ." for v in ("value", "valuey")))
        for key, own in names.items()
    }
    found = find_columns(path, row, suffixed)
    beside: dict[str, Column] = {}
    for key, column in found.items():
        own = tuple(f"{name}{gap}{word}" for name in names[key] for gap in " ./" for word in _QUALITY[:-1])
        beside |= find_columns(path, row, {f"{key} quality": own})
        after = column.position + 1
        if after < len(row) and plain(row[after]) in _QUALITY and row.count(row[after]) > 1:
            beside[f"{key} quality"] = Column(row[after], after, None)
    if beside or sum(plain(cell) in _QUALITY for cell in row) != 1:
        del clock["quality"]
    if sum(map(_time_like, row[:1000])) > 1 and found:
        before = {key: column.position - 1 for key, column in found.items()}
        if max(before.values()) > 1 and all(at >= 0 and _time_like(row[at]) for at in before.values()):
            times = {f"{key} time": Column(row[at], at, None) for key, at in before.items()}
            return {"time": replace(next(iter(times.values())), blocks=[])} | found | beside | times
    return _find_clock(path, row, clock) | found | beside


def read_part(source: Source, request: Request, calendar: Calendar, progress: Progress | None) -> Part:
    style, clock = request.style, _clock_names(request.style)
    tagged: dict[str, Names] = {"tag": style.tag or (*_TAG, *_TAG_TOO), "value": style.value or _VALUE}
    tagged |= {"quality": style.quality or _QUALITY, "unit": _UNIT}
    stem = re.sub(r"(?i)(\.(csv|tsv|txt|xlsx|json))?(\.gz)?$", "", source.path.name)
    only = next(iter(find_columns(source.path, [stem], request.wanted)), None)  # a file named after its tag

    def find(path: Path, row: Sequence[str], wanted: Mapping[str, Names]) -> dict[str, Column]:
        found = _find_wide(path, row, {**wanted, "quality": style.quality or quality.NAMES})
        if found.keys() & request.wanted.keys():
            return found
        found = _find_clock(path, row, clock | tagged)
        if only and "value" in found and "tag" not in found:
            found[only] = found.pop("value")
        return found

    def complete(found: Collection[str]) -> bool:
        return "time" in found and (
            ("tag" in found and "value" in found) or any(k in found for k in request.wanted)
        )

    hints = [name for names in request.wanted.values() for name in choices(names)]
    try:
        table = table_in(source, clock | dict(request.wanted), find, complete, hints, progress)
    except MissingColumnError as error:
        if error.headless:
            raise
        fix = f"has none of the columns {some(hints, 9)}. Name them so, or map them under history.columns."
        if close := [
            f"{hint!r}. {likely(hint, error.headers[:1000])}"
            for hint in hints[:60]
            if get_close_matches(hint, error.headers[:1000], 1, 0.8)
        ]:
            fix = f"no column {close[0]}"
        if "time" not in error.found:
            fix = f"no column {style.time!r}. Name the column of times under history.time."
        elif "value" in error.found or "tag" in error.found:
            key = "tag" if "value" in error.found else "value"
            fix = f"has no column of {key}s that is known. Name it under history.{key}."
        raise MissingColumnError(
            f"{source.path}: {fix} Its columns are: {some(error.headers, 30)}."
        ) from None
    if style.time != "time" and not find_columns(
        source.path, [table.columns["time"].header], {"it": style.time}
    ):
        table.notes.append(
            f"has no column {style.time!r}, so its times are from {table.columns['time'].header}."
        )
    if style.quality and not any(key.endswith("quality") for key in table.columns):
        raise InputError(f"{source.path}: no column {style.quality!r}. Check history.quality.")
    return (_tall if "tag" in table.columns else _wide)(table, request, calendar)


def _wide(table: Table, request: Request, calendar: Calendar) -> Part:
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


def _tall(table: Table, request: Request, calendar: Calendar) -> Part:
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
