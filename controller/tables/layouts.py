"""Finds how one file of an export is laid out, by the names that historians give their columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from controller.errors import InputError
from controller.station.schema.history import HistorySpec
from controller.station.validation import likely
from controller.tables import quality
from controller.tables.logs import Part, Request, long_logs, wide_logs
from controller.tables.reader import (
    Column,
    MissingColumnError,
    Names,
    Progress,
    choices,
    find_columns,
    table_in,
)
from controller.tables.sheets import plain
from controller.tables.sources import Source, some
from controller.tables.timestamps import Calendar
from controller.tables.zones import words_of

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
    return (long_logs if "tag" in table.columns else wide_logs)(table, request, calendar)
