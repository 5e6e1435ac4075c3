"""Times from a table's cells: dates in any order, time zones, and the hour that autumn repeats."""

import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.hydraulics.curves import Array
from controller.tables.reader import Column, Table
from controller.tables.sheets import TYPED

HOUR, DAY = 3600, 86400
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = -25569 * DAY
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_WEEKDAY = r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?"
_DATE = re.compile(
    _WEEKDAY + r"(\d{1,4}[-./年] ?\d{1,2}[-./月] ?\d{1,4}日?\.?|\d{1,2}[-. /]*[A-Z]{3,9}[-., /]*\d{2,4}"
    r"|[A-Z]{3,9}\.? \d{1,2},? \d{4}|(?:19|20)\d{6})(?:[T,:_ ]+(.*))?"
)
_CLOCK = re.compile(
    r"(上午|下午)? ?(\d{1,2})[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))? ?([AP]M)?"
    r" ?([A-Z]{1,4})? ?([-+]\d\d?(?::?\d\d)?)?"
)
_SUMMARY = re.compile(r"(?i)\W*(total|sum|average|avg|mean|min|max|end|合计|总计|平均)")


@dataclass(frozen=True)
class Times:
    """Indexing gives a row's time as the file has it."""

    clock: Array  # as written, in seconds since 1970
    offsets: Array  # ahead of UTC; NaN where no zone is known
    seconds: Array  # on a clock that does not repeat an hour: UTC, if the zone is known

    def __len__(self) -> int:
        return len(self.clock)

    def __getitem__(self, row: int) -> datetime:
        moment, offset = _EPOCH + timedelta(seconds=round(self.clock[row], 3)), float(self.offsets[row])
        return moment if math.isnan(offset) else moment.replace(tzinfo=timezone(timedelta(seconds=offset)))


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
        if order is None:
            raise _OrderError
        parts = parts[::-1] if order == "day-first" else [parts[2], parts[0], parts[1]]
    month = int(parts[1]) if parts[1].isdigit() else _MONTHS.index(parts[1][:3]) + 1
    year = int(parts[0]) + 2000 * (len(parts[0]) <= 2)
    if not 1900 <= year <= 2200:
        raise ValueError
    return (date(year, month, int(parts[2])) - _EPOCH.date()).days * DAY


@lru_cache(maxsize=2**17)
def _time_of_day(text: str) -> tuple[float, float]:
    """And the offset from UTC."""
    clock = _CLOCK.fullmatch(text or "0:00")
    if clock is None or (clock[6] and clock[6] not in _ZONES):
        raise ValueError
    hour, minute, second = int(clock[2]), int(clock[3]), float((clock[4] or "0").replace(",", "."))
    if half := clock[1] or clock[5]:
        hour = hour % 12 + 12 * (half in ("PM", "下午"))
    if hour > 24 or minute > 59 or second >= 61:
        raise ValueError
    offset = _ZONES[clock[6]] * HOUR if clock[6] else math.nan
    if clock[7]:
        digits = clock[7][1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        offset = (int(hours) * HOUR + int(minutes) * 60) * (-1 if clock[7][0] == "-" else 1)
    if abs(offset) > 14 * HOUR:
        raise ValueError
    return hour * HOUR + minute * 60 + second, offset


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).upper().replace(TYPED, "").lstrip("'").split())


def _moment(text: str, order: str | None) -> tuple[float, float]:
    if parts := _DATE.fullmatch(text):
        since_midnight, offset = _time_of_day(parts[2] or "")
        return _midnight(parts[1], order) + since_midnight, offset
    count = float(text.replace(",", "."))
    if 20_000 < count < 80_000:  # a spreadsheet's days, which are a few milliseconds off
        return round(count * DAY) + _SPREADSHEET_EPOCH, math.nan
    for per_second in (1, 1000):
        if 5e8 < count / per_second < 5e9:
            return count / per_second, 0.0
    raise ValueError


def _date_order(table: Table, column: Column, texts: list[str]) -> str:
    dates = {parts[1]: row for row, text in enumerate(texts) if (parts := _DATE.fullmatch(text))}
    doubtful = {text: row for text, row in dates.items() if re.match(r"\d\d?\D+\d\d?\D", text)}
    fields = [[int(part) for part in re.findall(r"\d+", text)] for text in doubtful]
    if any(first > 12 for first, *_ in fields) or all(text.count(".") >= 2 for text in doubtful):
        return "day-first"
    if any(second > 12 for _, second, _ in fields):
        return "month-first"
    # With several rows a day, days that follow each other are the reading without month-long gaps.
    for order in ("day-first", "month-first") if 1 < len(doubtful) < len(set(texts)) / 2 else ():
        if all(min(numbers) > 0 for numbers in fields):
            days = sorted({_midnight(text, order) for text in doubtful})
            if days[-1] - days[0] == (len(days) - 1) * DAY:
                return order
    text, row = next(iter(doubtful.items()))
    fix = "could be day first or month first. Set history.date_order in the station file."
    raise table.error(row, column, f"{text} {fix}")


def read_clock(table: Table, column: Column, dates: Column | None, order: str | None) -> tuple[Array, Array]:
    """Each row's clock and offset; NaN in a row of totals. `dates` is used if the times lack one."""
    texts = [_tidy(cell) for cell in column.cells()]
    if dates is not None and not _DATE.fullmatch(texts[0]) and _CLOCK.fullmatch(texts[0]):
        days = (_tidy(cell).removesuffix("T00:00:00") for cell in dates.cells())
        texts = [f"{day} {text}".strip() for day, text in zip(days, texts, strict=True)]
    clock, offsets = np.empty(len(texts)), np.empty(len(texts))
    for row, text in enumerate(texts):
        try:
            try:
                clock[row], offsets[row] = _moment(text, order)
            except _OrderError:
                order = _date_order(table, column, texts)
                clock[row], offsets[row] = _moment(text, order)
        except ValueError as error:
            if type(error) is not ValueError:
                raise
            if not (row and (_SUMMARY.match(text) or (not text and row >= len(texts) - 5))):
                fix = f"is not a {order + ' ' if order else ''}time. Write it like 2025-03-31 14:45."
                raise table.error(row, column, f"{column.cell(row)[:60]!r} {fix}") from None
            clock[row] = offsets[row] = math.nan
    if column.unit in ("utc", "gmt"):
        offsets[np.isnan(offsets)] = 0.0
    return clock, offsets


def _steps_back(clock: Array) -> list[int]:
    """Rows at which the clock seems to have been put back an hour."""
    steps = np.diff(clock)
    usual = float(np.median(steps)) if len(steps) else 0.0
    back = (steps >= -HOUR) & ((steps < 0) | ((steps == 0) & (usual >= HOUR)))
    return [row + 1 for row in np.flatnonzero(back).tolist()]


def place_in_time(clock: Array, offsets: Array, zone: str | None) -> Times:
    """An hour that comes twice is told apart by the order of the rows."""
    if len(clock) > 1 and np.median(np.diff(clock)) < 0:  # newest first
        turned = place_in_time(clock[::-1], offsets[::-1], zone)
        return Times(clock, turned.offsets[::-1], turned.seconds[::-1])
    unknown = np.isnan(offsets)
    if zone and unknown.any():
        offsets = np.where(unknown, _zone_offsets(clock, ZoneInfo(zone)), offsets)
    elif unknown.all():
        seconds, last = clock.copy(), -math.inf
        for row in _steps_back(clock):
            moment = _EPOCH + timedelta(seconds=clock[row])
            autumn = moment.weekday() == 6 and moment.hour < 4 and moment.month in (4, 10, 11)
            if autumn and clock[row] > last + DAY:
                seconds[row:] += HOUR
                last = clock[row]
        return Times(clock, offsets, seconds)
    return Times(clock, offsets, clock - np.nan_to_num(offsets))


def _zone_offsets(clock: Array, zone: ZoneInfo) -> Array:
    halves, places = np.unique(clock // (HOUR / 2), return_inverse=True)

    def offsets(fold: int) -> Array:
        moments = (datetime.fromtimestamp(half * HOUR / 2, UTC) for half in halves.tolist())
        ahead = (zone.utcoffset(moment.replace(tzinfo=None, fold=fold)) for moment in moments)
        return np.array([(offset or timedelta()).total_seconds() for offset in ahead])[places]

    first, second = offsets(0), offsets(1)
    twice = first > second
    for row in _steps_back(clock):
        if twice[row]:
            again = row + np.flatnonzero(twice[row:] & (np.abs(clock[row:] - clock[row]) < HOUR))
            first[again] = second[again]
    return first
