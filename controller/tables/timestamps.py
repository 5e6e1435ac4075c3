"""Times from a table's cells, with dates in any order."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import date, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.tables.reader import Column, Table
from controller.tables.sheets import TYPED
from controller.tables.sources import some
from controller.tables.zones import DAY, EPOCH, HOUR, in_united_states, offset_of, zone_in

_SPREADSHEET_EPOCH = -25569 * DAY
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAY = r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?"
_DATE = re.compile(
    _WEEKDAY + r"(\d{1,4}[-./年] ?\d{1,2}[-./月] ?\d{1,4}日?\.?|\d{1,2}[-. /]*[A-Z]{3,9}[-., /]*\d{2,4}"
    r"|[A-Z]{3,9}\.? \d{1,2},? \d{4}|(?:19|20)\d{6})(?:[T,:_ ]+(.*))?"
)
_CLOCK = re.compile(
    r"(上午|下午)? ?(\d{1,2})[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,:]\d+)?))? ?([AP]M)?"
    r" ?\(?([A-Z]{1,4})? ?([-+]\d\d?(?::?\d\d)?)?\)?"
)
_SUMMARY = re.compile(r"(?i)\W*(total|sum|average|avg|mean|min|max|end|合计|总计|平均|summe|gesamt)")
_SECONDS = re.compile(r"(.*\d:\d\d):([0-5]\d(?:\.\d+)?)(\D.*)?")
_LIKE_A_DATE = re.compile(r"\W*\d{1,4}[-./年]\w|\d{8}")
_OTHER_FORMS = (
    (re.compile(r"(?<![\d:.])(\d\d?)H(\d\d)\b"), r"\1:\2"),  # 14h45
    (re.compile(r"(?<!\S)(\d\d?) ?([AP]M)\b"), r"\1:00 \2"),
    (re.compile(r"([ECMP])(?:ASTERN|ENTRAL|OUNTAIN|ACIFIC) ([SD])(?:TANDARD|AYLIGHT) TIME"), r"\1\2T"),
    (re.compile(r"^[A-Z]{3} ([A-Z]{3} \d\d?) (\d\d:.*) (\d{4})$"), r"\1 \3 \2"),  # Java's, with the year last
    (re.compile(r"(?<=\d\d)\[[A-Z_/]+\]$"), ""),  # a zone's name after its offset
)
_LONGEST_TRAILER = 20


@dataclass
class Calendar:
    """How dates are to be read, and what has been learnt of that so far."""

    section: str  # of the station file, whose keys settle doubts
    order: str | None
    zone: str | None

    def zone_of(self, table: Table, column: Column) -> tzinfo | None:
        """The header's, or else the station's."""
        named = zone_in(f"{column.header} ({column.unit or ''})", self.zone)
        if named is None:
            return ZoneInfo(self.zone) if self.zone else None
        if str(named) != "UTC":
            summer = "with" if isinstance(named, ZoneInfo) else "without"
            table.notes.append(f"{column.header}: its times are taken as {named}, {summer} summer time.")
        return named


class DateOrderError(InputError):
    """Another file of the same export may settle it."""

    dates: Collection[str] = ()


class _OrderError(Exception):
    """The year is last, and which of day and month is first is not known yet."""


@lru_cache(maxsize=4096)
def _midnight(text: str, order: str | None) -> float:
    parts = re.findall(r"\d+|[A-Z]+", text)
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    elif not parts[0].isdigit():
        parts = [parts[2], parts[0], parts[1]]
    elif not parts[1].isdigit():
        parts.reverse()
    elif len(parts[0]) <= 2:
        if order is None and int(parts[0]) != int(parts[1]):
            raise _OrderError
        parts = parts[::-1] if order == "day-first" else [parts[2], parts[0], parts[1]]
    month = int(parts[1]) if parts[1].isdigit() else _MONTHS.index(parts[1][:3]) + 1
    year = int(parts[0]) + 2000 * (len(parts[0]) <= 2)
    if not 1900 <= year <= 2200:
        raise ValueError
    return (date(year, month, int(parts[2])) - EPOCH.date()).days * DAY


@lru_cache(maxsize=2**17)
def _time_of_day(text: str, home: str | None) -> tuple[float, float]:
    """And the offset from UTC."""
    clock = _CLOCK.fullmatch(text or "0:00")
    if clock is None:
        raise ValueError
    hour, minute, second = int(clock[2]), int(clock[3]), float(re.sub("[,:]", ".", clock[4] or "0"))
    if half := clock[1] or clock[5]:
        hour = hour % 12 + 12 * (half in ("PM", "下午"))
    if hour > 24 or minute > 59 or second >= 61:
        raise ValueError
    offset = offset_of(clock[6], home) if clock[6] else math.nan
    if clock[7]:
        digits = clock[7][1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        offset = (int(hours) * HOUR + int(minutes) * 60) * (-1 if clock[7][0] == "-" else 1)
    if abs(offset) > 14 * HOUR:
        raise ValueError
    return hour * HOUR + minute * 60 + second, offset


def tidy(cell: str) -> str:
    text = " ".join(unicodedata.normalize("NFKC", cell).upper().replace(TYPED, "").lstrip("'").split())
    text = text.replace("A.M.", "AM").replace("P.M.", "PM").removesuffix(" UHR").strip("\x1a\0\ufeff")
    for form, usual in _OTHER_FORMS:
        text = form.sub(usual, text)
    return text


def is_date(text: str) -> bool:
    """Of tidy text, as is `is_clock`."""
    return _DATE.fullmatch(text) is not None


def is_clock(text: str) -> bool:
    return _CLOCK.fullmatch(text) is not None and not is_date(text)


def _moment(text: str, order: str | None, home: str | None) -> tuple[float, float]:
    if parts := _DATE.fullmatch(text):
        since_midnight, offset = _time_of_day(parts[2] or "", home)
        return _midnight(parts[1], order) + since_midnight, offset
    count = float(text.replace(",", "."))
    if 20_000 < count < 80_000:  # a spreadsheet's days, which are a few milliseconds off
        return round(count * DAY) + _SPREADSHEET_EPOCH, math.nan
    for per_second in (1, 1000):
        if 5e8 < count / per_second < 5e9:
            return count / per_second, 0.0
    raise ValueError


@lru_cache(maxsize=2**12)
def _minute(text: str, order: str | None, home: str | None) -> tuple[float, float]:
    return _moment(tidy(text), order, home)


def _read(cell: str, calendar: Calendar) -> tuple[float, float]:
    # The seconds are taken off first, so that the rows of one minute share the slow part.
    if parts := _SECONDS.fullmatch(cell):
        clock, offset = _minute(f"{parts[1]}:00{parts[3] or ''}", calendar.order, calendar.zone)
        return clock + float(parts[2]), offset
    return _minute(cell, calendar.order, calendar.zone)


def order_of(dates: Collection[str], several_a_day: bool) -> str | None:
    """Of dates that end in the year, if they can be read one way only."""
    fields = [[int(part) for part in re.findall(r"\d+", text)] for text in dates]
    if any(first > 12 for first, *_ in fields) or all(text.count(".") >= 2 for text in dates):
        return "day-first"
    if any(second > 12 for _, second, _ in fields):
        return "month-first"
    # With several rows a day, days that follow each other are the reading without month-long gaps.
    for order in ("day-first", "month-first") if several_a_day and len(dates) > 1 else ():
        try:
            days = sorted({_midnight(text, order) for text in dates})
        except ValueError:
            return None
        if days[-1] - days[0] == (len(days) - 1) * DAY:
            return order
    return None


def _date_order(table: Table, column: Column, cells: Iterator[str], calendar: Calendar) -> str:
    doubtful: dict[str, int] = {}
    times: set[str] = set()
    for row, text in enumerate(map(tidy, cells)):
        if (parts := _DATE.fullmatch(text)) and re.match(r"\d\d?\W+\d\d?\D", parts[1]):
            if len(times) < 3:
                times.add(parts[2] or "")
            if parts[1] not in doubtful and order_of([parts[1]], False) and "/" in text:
                return str(order_of([parts[1]], False))
            doubtful.setdefault(parts[1], row)
    if order := order_of(doubtful, len(times) > 2 or len(table.lines) > 20 * len(doubtful)):
        return order
    text, row = next(iter(doubtful.items()))
    key = f"{calendar.section}.date_order"
    if in_united_states(calendar.zone, f"{column.header} {' '.join(times)}"):
        table.notes.append(f"{text} is taken month first, as the zone is American. If it is not, set {key}.")
        return "month-first"
    fix = f"could be day first or month first. Set {key} in the station file."
    error = DateOrderError(str(table.error(row, column, f"{text} {fix}")))
    error.dates = doubtful
    raise error


def read_clock(
    table: Table, column: Column, dates: Column | None, calendar: Calendar, ragged: bool = False
) -> tuple[Array, Array]:
    """Each row's clock and offset; NaN in totals and trailers, and in the blanks of a `ragged` column.

    `dates` is used if the times lack one.
    """
    cells: Callable[[], Iterator[str]] = column.cells
    if dates is not None and is_clock(tidy(next(filter(None, column.cells()), ""))):
        days = dates.cells

        def cells() -> Iterator[str]:
            for day, time in zip(days(), column.cells(), strict=True):
                yield f"{day.removesuffix('T00:00:00')} {time}".strip()

    def moment(cell: str) -> tuple[float, float]:
        try:
            return _read(cell, calendar)
        except _OrderError:
            calendar.order = _date_order(table, column, cells(), calendar)
            return _read(cell, calendar)

    clock, offsets = np.full((2, len(table.lines)), math.nan)
    unread: list[int] = []  # since the last time
    left_out: list[int] = []
    for row, cell in enumerate(cells()):
        try:
            clock[row], offsets[row] = moment(cell)
        except (ValueError, OverflowError) as error:
            if isinstance(error, InputError):
                raise
            if row and _SUMMARY.match(cell):
                left_out.append(row)
            elif cell.strip() or not ragged:
                unread.append(row)
                if not row or _LIKE_A_DATE.match(cell) or len(unread) > _LONGEST_TRAILER:
                    raise _no_time(table, column, unread[0], calendar) from None
        else:
            if unread:
                raise _no_time(table, column, unread[0], calendar)
    if lines := [str(table.lines[row]) for row in sorted(left_out + unread)]:
        table.notes.append(f"lines with no time are left out, as totals or a trailer: {some(lines)}.")
    return clock, offsets


def _no_time(table: Table, column: Column, row: int, calendar: Calendar) -> InputError:
    fix = f"is not a {calendar.order + ' ' if calendar.order else ''}time. Write it like 2025-03-31 14:45."
    return table.error(row, column, f"{column.cell(row)[:60]!r} {fix}")
