"""When each row of a price table begins and ends, from whichever columns tell it."""

import re
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.station.schema.schedule import TariffSpec
from controller.tables.cells import numbers
from controller.tables.price_units import is_price
from controller.tables.reader import Column, Table
from controller.tables.sheets import plain
from controller.tables.timestamps import Calendar, is_clock, is_date, read_clock, tidy
from controller.tables.zones import DAY, HOUR, Times, place_in_time, words_of, zone_in

_RANGE = re.compile(r" (?:-|TO|BIS) | ?[–—] ?|(?<=[\dZ])/(?=\d{4}-)")
_TIGHT_RANGE = re.compile(r"(?<=\d)-(?=\d\d?(?::\d\d)?$)")  # or else an offset from UTC
_END = re.compile(r"\b(to|until|till?|bis|tot|fin|he)\b|(?<!week)end(e|ing|time|date)?\b|^end|\bslut")
_NOT_DELIVERY = re.compile(r"publish|chang|creat|updat|issue|modif|export|download|version|auction")
_NUMBERED = re.compile(r"\b(hour|hr|he|stunde|hora|ora|heure|uur|period[eo]?|sp|interval)\b")
_COUNTED_TIME = re.compile(r"time|date|datum|start|end|from|unix|millis|epoch|zeit|^column 1$")
_MARKET_TIME = timezone(timedelta(hours=10))  # Australia's market keeps it all year, in every state


class Intervals(NamedTuple):
    starts: Times  # of `rows`
    ends: Array | None  # in seconds; None where the table gives none
    rows: np.ndarray  # those of the table that have a time


def _name(column: Column) -> str:
    return plain(words_of(column.header))


def is_dated(cell: str, counts_too: bool = True) -> bool:
    text = _RANGE.split(tidy(cell[:100]))[0]
    return is_date(text) or bool(
        counts_too and re.fullmatch(r"1\d{9}(\d{3})?(\.0*)?|[45]\d{4}([.,]\d+)?", text)
    )


def _dated(column: Column) -> bool:
    return is_dated(column.cell(0), column.position == 0 or _COUNTED_TIME.search(_name(column)) is not None)


def _of_the_day(column: Column) -> bool:
    text = tidy(column.cell(0))
    start = _TIGHT_RANGE.split(_RANGE.split(text)[0])[0]
    return (":" in start and is_clock(start)) or (start != text and start.isdigit() and len(start) <= 2)


def _numbered(column: Column) -> bool:
    return not is_price(column.header) and bool(
        _NUMBERED.search(_name(column)) and re.fullmatch(r"H?\d{1,3}(\.0)?", tidy(column.cell(0)))
    )


def tells_time(column: Column) -> bool:
    return _dated(column) or _of_the_day(column) or _numbered(column)


def _halves(column: Column) -> tuple[Column, Column | None]:
    """The two ends of cells such as `13.03.2025 00:00 - 13.03.2025 01:00` or `00-01`."""
    first, mark = tidy(column.cell(0)), _RANGE
    if not _RANGE.search(first):
        tails = {parts[1] for cell in column.cells() if len(parts := _TIGHT_RANGE.split(tidy(cell))) == 2}
        if not ((len(tails) > 2 and (":" in first or not is_date(first))) or (tails and _of_the_day(column))):
            return column, None
        mark = _TIGHT_RANGE

    def half(place: int) -> Column:
        return column.changed(lambda cell: re.sub(r"^\d\d?$", r"\g<0>:00", mark.split(tidy(cell), 1)[place]))

    return half(0), half(-1)


def _whole_days(column: Column) -> bool:
    return not any(
        re.search(
            r"\d:\d|\d{9}|^\d+[.,]\d*[1-9]\d*$|[ T]\d\d\.?\d\d", re.sub(r"[ T]0?0:00(:00)?$", "", tidy(cell))
        )
        for cell in column.cells()
    )


def _chosen(table: Table, named: Column | None) -> tuple[Column, Column | None, Column | None]:
    """The column of times, one of ends that goes with it, and one of dates if those lack theirs."""
    columns = [c for c in table.columns.values() if c is named or not _NOT_DELIVERY.search(_name(c))]
    dated = [column for column in columns if _dated(column)]
    days = [column for column in dated if _whole_days(column)]
    full = [column for column in dated if column not in days]
    clocks = [c for c in columns if _of_the_day(c)] or [c for c in columns if _numbered(c) and c not in dated]
    if named and named not in days:
        full, clocks = (full, []) if named in full else ([], [named, *clocks])
    if not dated:
        raise InputError(f"{table.path}: has no column of dates. Name it under tariff.time_column.")
    kind = full or clocks or days
    ends = [column for column in kind if _END.search(_name(column))]
    # Where a table has both, UTC is the one that leaves no doubt.
    starts = sorted((c for c in kind if c not in ends), key=lambda c: str(zone_in(c.header, None)) != "UTC")
    time = named if named in kind and named else (starts or ends)[0]
    partners = [end for end in ends if zone_in(end.header, None) == zone_in(time.header, None)]
    day = (named if named in days else (days or dated)[0]) if kind is clocks else None
    return time, partners[0] if partners and time not in ends else None, day


def read_intervals(
    table: Table, named: Column | None, tariff: TariffSpec, calendar: Calendar, title: str
) -> Intervals:
    time, end, day = _chosen(table, named)
    australian = _name(time) == "settlementdate" and any(_name(c) == "rrp" for c in table.columns.values())
    zone: tzinfo | None
    if tariff.file_timezone:
        zone = ZoneInfo(tariff.file_timezone)
    elif australian:
        zone = _MARKET_TIME
        table.notes.append(f"{time.header} is taken as Australia's market time, UTC+10.")
    else:
        stated = [
            column.cell(0)
            for column in table.columns.values()
            if re.fullmatch("(time ?|zeit|tijd)?zone( von| from)?|tz", _name(column))
        ]
        said = [time.header, time.unit or "", day.header if day else "", *stated, title]
        told = next((text for text in said if zone_in(text, calendar.zone)), time.header)
        zone = calendar.zone_of(table, replace(time, header=told, unit=None))
    by_end = (
        (australian or bool(_END.search(_name(time))))
        if tariff.time_marks is None
        else tariff.time_marks == "end"
    )
    if day and _numbered(time):
        return _by_number(table, time, day, tariff, calendar, zone)

    time, second_half = _halves(time)
    end = second_half or end
    clock, offsets = read_clock(table, time, day, calendar)
    rows = np.flatnonzero(~np.isnan(clock))
    clock, offsets = np.round(clock[rows] / 60) * 60, offsets[rows]
    if end is None and tariff.time_marks is None and day:
        cells = {tidy(cell)[:5] for cell in time.cells()}
        by_end |= "24:00" in cells and not cells & {"00:00", "0:00"}
    if end is None and by_end:
        table.notes.append(
            f"{time.header} is taken as each interval's end. If it is not, set tariff.time_marks."
        )
        return _by_end(clock, offsets, zone, rows)
    starts = place_in_time(clock, offsets, zone)
    if end is None:
        return Intervals(starts, None, rows)
    only_clock = not is_dated(end.cell(0))
    dates = replace(end, blocks=end.changed(lambda _: "2000-01-01").blocks) if only_clock else None
    until = read_clock(replace(table, notes=[]), end, dates, calendar, ragged=not only_clock)[0][rows]
    lengths = np.ceil((until - clock) / 60) * 60
    lengths = (lengths - 1) % DAY + 1 if only_clock else lengths
    # Across a change of the clocks, an interval ends when the row that begins at its end does.
    order = np.argsort(clock, kind="stable")
    after = order[np.minimum(np.searchsorted(clock[order], clock + lengths), len(order) - 1)]
    meets = (clock[after] == clock + lengths) & (starts.seconds[after] > starts.seconds)
    ends = np.where(meets, starts.seconds[after], starts.seconds + lengths)
    return Intervals(starts, np.where(ends > starts.seconds, ends, np.nan), rows)


def _usual_step(times: Array) -> float:
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if len(steps) else HOUR


def _by_end(clock: Array, offsets: Array, zone: tzinfo | None, rows: np.ndarray) -> Intervals:
    # Where the clocks change, some markets label an end by the clock then, and some by that at the start.
    step = _usual_step(clock)
    readings = (place_in_time(clock, offsets, zone), place_in_time(clock - step, offsets, zone))
    options = [(readings[0], readings[0].seconds), (readings[1], readings[1].seconds + step)]
    times, ends = min(options, key=lambda one: np.count_nonzero(np.abs(np.diff(one[1])) != step))
    known = np.unique(ends)
    steps = np.diff(known, prepend=known[0] - (known[1] - known[0] if len(known) > 1 else step))
    lengths = np.where(steps <= max(step, HOUR), steps, step)[known.searchsorted(ends)]
    return Intervals(Times(clock - lengths, times.offsets, ends - lengths), ends, rows)


def _by_number(
    table: Table, column: Column, day: Column, tariff: TariffSpec, calendar: Calendar, zone: tzinfo | None
) -> Intervals:
    """Hours or settlement periods, counted within each day."""
    midnights, offsets = read_clock(table, day, None, calendar)
    counts = numbers(table, column.changed(lambda cell: re.sub(r"^H|(?<=\d)[A-Z*]$", "", tidy(cell))), ".")
    rows = np.flatnonzero(~np.isnan(midnights))
    for row in rows[~((counts[rows] >= 0) & (counts[rows] <= 300))][:1].tolist():
        raise table.error(row, column, f"{column.cell(row)[:20]!r} is not an hour or a period. Fix the row.")
    midnights, offsets, counts, name = midnights[rows], offsets[rows], counts[rows], _name(column)
    hourly = not re.search("period|interval|sp", name)
    step = HOUR if hourly else HOUR / 2 if re.search("settlement|sp", name) else None
    step = step or next((DAY / n for n in (24, 48, 96, 288) if abs(counts.max() - n) <= n / 24), None)
    if step is None:
        raise InputError(f"{table.path}: {column.header}: a period's length is not known. Give whole days.")
    from_one = tariff.time_marks == "end"
    if tariff.time_marks is None:
        from_one = counts.min() > 0 and (not hourly or counts.max() >= 24 or bool(_END.search(name)))
        if counts.min() > 0 and not from_one:
            fix = "hour 1 could begin or end at 01:00. Set tariff.time_marks to start or end."
            raise InputError(f"{table.path}: {column.header}: {fix}")
        table.notes.append(
            f"{column.header} {from_one:d} is taken to begin at midnight. If not, set tariff.time_marks."
        )
    into_day = (counts - from_one) * step
    quarters = [
        c for c in table.columns.values() if c is not column and "interval" in _name(c) and _numbered(c)
    ]
    if hourly and quarters:
        parts = numbers(table, quarters[0], ".")[rows]
        step = HOUR / 4 if np.nanmax(parts) <= 4 else HOUR / 12
        into_day = into_day + (np.nan_to_num(parts, nan=1) - 1) * step
    starts = place_in_time(midnights + into_day, offsets, zone)
    # A day that is counted through, with no number left out or used twice, is in time elapsed.
    seconds, dawns = starts.seconds.copy(), place_in_time(midnights, offsets, zone).seconds
    for midnight in np.unique(midnights[starts.seconds != dawns + into_day]).tolist():
        own = midnights == midnight
        _, repeats = np.unique(into_day[own], return_counts=True)
        if np.ptp(repeats) == 0 and np.ptp(into_day[own]) == (len(repeats) - 1) * step:
            seconds[own] = (dawns + into_day)[own]
    return Intervals(replace(starts, seconds=seconds), seconds + step, rows)
