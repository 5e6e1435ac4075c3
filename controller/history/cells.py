"""Numbers and times from a table's cells. What could be read two ways is refused, not guessed."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from controller.errors import InputError
from controller.history.tables import Column, Table
from controller.units import spelling

_NUMERIC = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_DATE = re.compile(r"(\d{1,4})[-./年] ?(\d{1,2})[-./月] ?(\d{1,4})日?\.?(?:[T, ]+(.*))?")
_CLOCK = re.compile(r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? ?([AP]M)? ?(Z|UTC|[-+]\d\d:?\d\d)?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def _digits(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)


def decimal_mark(table: Table, columns: Iterable[Column], stated: str | None = None) -> str:
    """From the first number that can be read only one way."""
    if stated:
        return "," if stated == "comma" else "."
    doubtful = None
    for column in columns:
        for row, cell in enumerate(column.cells):
            text = _digits(cell) if isinstance(cell, str) else ""
            marks = re.findall("[.,]", text) if _NUMERIC.fullmatch(text) else []
            if not marks:
                continue
            if not _THOUSANDS[marks[-1]].fullmatch(text):
                return str(marks[-1])
            if len(marks) > 1:
                return "," if marks[-1] == "." else "."
            # Between commas or tabs, 1.234 is a decimal to everyone.
            if marks[-1] == "," or table.separator == ";":
                doubtful = doubtful or table.error(row, column, _two_ways(text))
    if doubtful:
        raise doubtful
    return "."


def _two_ways(text: str) -> str:
    mend = "Remove thousands separators, or add a decimal place to one number."
    return f"{text} could be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}. {mend}"


def numbers(table: Table, column: Column, mark: str) -> list[float]:
    """NaN for an empty cell or a word such as "Bad"."""
    group = "," if mark == "." else "."
    values = []
    for row, cell in enumerate(column.cells):
        if isinstance(cell, int | float):
            values.append(float(cell))
            continue
        text = _digits(cell) if isinstance(cell, str) else ""
        if not _NUMERIC.fullmatch(text):
            values.append({"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}.get(text.lower(), math.nan))
            continue
        whole, _, fraction = text.partition(mark)
        if (group in whole and not _THOUSANDS[group].fullmatch(whole)) or re.search("[.,]", fraction):
            raise table.error(
                row, column, f"{text} does not use the decimal mark {mark!r} as the rest do. Mend it."
            )
        values.append(float(text.replace(group, "").replace(mark, ".")))
    return values


def header_unit(table: Table, column: Column, sizes: Mapping[str, float]) -> str | None:
    """The unit that the header or unit row names."""
    if not column.unit:
        return None
    name = next((name for name in sizes if spelling(name) == spelling(column.unit)), None)
    if name is None:
        raise InputError(
            f"{table.path}: {column.header}: unit {column.unit!r} is not one of {', '.join(sizes)}."
        )
    return name


def quantities(table: Table, kinds: Mapping[str, tuple[Mapping[str, float], str]]) -> dict[str, list[float]]:
    """Columns with a number in every row. `kinds` gives the units that each may be in, and the one wanted."""
    mark = decimal_mark(table, table.columns.values())
    found = {}
    for key, column in table.columns.items():
        sizes, wanted = kinds[key]
        values = numbers(table, column, mark)
        for row, value in enumerate(values):
            if not math.isfinite(value):
                raise table.error(
                    row, column, f"{column.cells[row] or ''!r} is not a number. Mend or remove the row."
                )
        factor = sizes[header_unit(table, column, sizes) or wanted] / sizes[wanted]
        found[key] = [value * factor for value in values]
    return found


def times(table: Table, column: Column, order: str | None) -> list[datetime]:
    texts = [
        unicodedata.normalize("NFKC", c).strip().upper() if isinstance(c, str) else "" for c in column.cells
    ]
    dates = [_DATE.fullmatch(text) for text in texts]
    year_last = [(row, date) for row, date in enumerate(dates) if date and len(date[1]) <= 2]
    if year_last and order is None:
        if any(int(date[1]) > 12 or f"{date[1]}.{date[2]}." in date[0] for _, date in year_last):
            order = "day-first"
        elif any(int(date[2]) > 12 for _, date in year_last):
            order = "month-first"
        else:
            mend = "could be day first or month first. Set history.date_order in the station file."
            raise table.error(year_last[0][0], column, f"{year_last[0][1][0]} {mend}")
    moments = []
    for row, (cell, text, date) in enumerate(zip(column.cells, texts, dates, strict=True)):
        try:
            moments.append(_moment(cell, text, date, order))
        except (ValueError, OverflowError):
            raise table.error(
                row, column, f"{cell!r} is not a time. Write it like 2025-03-31 14:45."
            ) from None
    return moments


def _moment(cell: object, text: str, date: re.Match[str] | None, order: str | None) -> datetime:
    if isinstance(cell, int | float) or re.fullmatch(r"\d{5}([.,]\d+)?", text):
        days = float(str(cell).replace(",", "."))
        if not 20_000 < days < 80_000:
            raise ValueError
        cell = _SPREADSHEET_EPOCH + timedelta(days=days)
    if isinstance(cell, datetime):  # a spreadsheet's times are a few milliseconds off
        return (cell + timedelta(seconds=0.5)).replace(microsecond=0)
    if date is None:
        return datetime.fromisoformat(text)
    first, second, third = (int(part) for part in date.groups()[:3])
    year, month, day = first, second, third
    if len(date[1]) <= 2:
        year = third + 2000 * (third < 100)
        day, month = (first, second) if order == "day-first" else (second, first)
    clock = _CLOCK.fullmatch(date[4] or "0:00")
    if clock is None:
        raise ValueError
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "PM") if clock[4] else int(clock[1])
    seconds = float((clock[3] or "0").replace(",", "."))
    if hour > 24 or int(clock[2]) > 59 or seconds >= 61:
        raise ValueError
    midnight = datetime.fromisoformat(
        f"{year:04}-{month:02}-{day:02}T00:00{(clock[5] or '').replace('UTC', 'Z')}"
    )
    return midnight + timedelta(hours=hour, minutes=int(clock[2]), seconds=seconds)
