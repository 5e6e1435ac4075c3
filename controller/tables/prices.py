"""Day-ahead prices as exchanges and suppliers publish them. Columns are known by what they hold."""

import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.scheduling.series import LARGEST, NO_SERIES, Series
from controller.station.load import Station
from controller.station.schema.history import HistorySpec
from controller.station.schema.schedule import TariffSpec
from controller.station.timetable import zone_name
from controller.tables.cells import decimal_mark, numbers
from controller.tables.day_rows import by_the_hour
from controller.tables.intervals import Intervals, is_dated, read_intervals, tells_time
from controller.tables.price_units import (
    PLAIN_NAMES,
    is_price,
    likeliest,
    names_unit,
    per_kilowatt_hour,
    without_signs,
)
from controller.tables.reader import TITLE_ROWS, Column, Table, fill, find_columns, no_such
from controller.tables.sheets import TYPED, Sheet, open_sheets, plain
from controller.tables.sources import Source, Sources, some
from controller.tables.timestamps import Calendar

_MOST_BYTES, _MOST_COLUMNS = 64 * 2**20, 500
_FIGURE = re.compile(r"[\s\x01(']*[-+−]? ?([A-Z]{0,3}[$€£¥]|[A-Z]{3} )? ?[-+−]?[.,]?\d")
_UNIT_CELL = re.compile(r"[-=\s]*|[(\[].*[)\]]|[dmyhs:./ -]+|utc|ces?t|\S{1,5} ?/ ?[km]wh")
_SET_SCALE = "Set tariff.scale: 0.001 for prices per MWh, 0.01 for cents per kWh, or 1 if they are right."


def _first_data_row(rows: list[list[str]]) -> tuple[int, int]:
    """And how many rows like it follow. A title may hold a date too, but not line after line."""
    runs = []
    filled = [(at, row[:_MOST_COLUMNS]) for at, row in enumerate(rows) if any(cell.strip() for cell in row)]
    for dated, group in itertools.groupby(filled, lambda one: len(one[1]) > 1 and any(map(is_dated, one[1]))):
        run = list(group)
        if dated and any(sum(bool(_FIGURE.match(c)) or is_dated(c) for c in row) > 1 for _, row in run):
            runs.append((run[0][0], len(run)))
    # A header that comes again on each page cuts the rows into several runs.
    first = next((run for run in runs if run[1] > 2), max(runs, key=lambda run: run[1], default=(0, 0)))
    like = (run for run in runs if run[0] and rows[run[0] - 1] == rows[first[0] - 1])
    return next(like, first)[0], sum(length for _, length in runs)


def _describes(row: list[str]) -> bool:
    """A row under the header, of units or of the columns' types."""
    words = [plain(cell) for cell in row]
    return ("number" in words[1:] and "string" in words) or all(map(_UNIT_CELL.fullmatch, words))


def _whole_table(source: Source, hints: list[str]) -> tuple[Table, str]:
    """Every column, and the text above the header."""
    with open_sheets(source, hints) as sheets:
        tops: list[tuple[Sheet, list[list[str]], int, int]] = []
        for sheet in sheets:
            rows = [row for _, row in itertools.islice(sheet.rows(), 2 * TITLE_ROWS)]
            tops.append((sheet, rows, *_first_data_row(rows)))
        # Commas last, because they may be decimal ones.
        best = max(tops, key=lambda top: (top[3], top[0].separator != ","), default=None)
        if best is None or not best[3]:
            fix = "Give a row for each interval, with a time like 2025-03-31 14:00 and a price."
            raise InputError(f"{source.path}: has no rows with a date and a number. {fix}")
        sheet, rows, first, _ = best
        above = [[cell.removeprefix(TYPED).strip() for cell in row] for row in rows[:first] if any(row)]
        units: list[list[str]] = []
        while len(above) > 1 and _describes(above[-1]):
            units.append(above.pop())
        width = max(at for row in rows[first : first + 3] for at, cell in enumerate(row, 1) if cell.strip())
        header = above.pop() if above and len(above[-1]) >= min(width, 2) else []
        if len(header or rows[first]) > _MOST_COLUMNS:
            raise InputError(f"{source.path}: more than the limit of {_MOST_COLUMNS} columns. Keep fewer.")
        columns = {}
        for at, name in enumerate(header or [""] * width):
            unit = " ".join(row[at] for row in units if at < len(row)).strip("-= ")
            columns[str(at)] = Column(name.lstrip("#\ufeff ") or f"column {at + 1}", at, unit or None)
        raw = next(
            (row for row in rows[:first] if [c.removeprefix(TYPED).strip() for c in row] == header), None
        )
        data = itertools.islice(sheet.rows(), first, None)
        table = fill(source.path, sheet, columns, raw or [""] * len(columns), data, None)
    return table, " ".join(cell for row in above for cell in row)[:400]


def _named(table: Table, name: str, key: str) -> Column:
    columns = list(table.columns.values())
    headers = [column.header for column in columns]
    found = find_columns(table.path, headers, {"it": name})
    if not found:
        raise InputError(f"{table.path}: {no_such('column', name, headers)} See tariff.{key}.")
    return columns[found["it"].position]


def _keep_rows(table: Table, tariff: TariffSpec) -> Table:
    kept = np.ones(len(table.lines), bool)
    for name, value in tariff.rows.items():
        cells, codes = (column := _named(table, name, "rows")).codes()
        kept &= np.isin(codes, [at for at, cell in enumerate(cells) if plain(cell) == plain(value)])
        if not kept.any():
            fix = f"It has {some(cells, 12)}. Check tariff.rows."
            raise InputError(f"{table.path}: no row has {value!r} under {column.header}. {fix}")
    if kept.all():
        return table
    columns = {key: column.only(kept) for key, column in table.columns.items()}
    return replace(table, columns=columns, lines=np.asarray(table.lines)[kept].tolist())


def _price_column(table: Table, tariff: TariffSpec) -> Column:
    if tariff.price_column:
        return _named(table, tariff.price_column, "price_column")
    figures = [c for c in table.columns.values() if not tells_time(c) and any(map(_FIGURE.match, c.cells()))]
    texts = [f"{column.header} {column.unit or ''}".strip() for column in figures]
    best = likeliest(texts, tariff.currency)
    if len(best) != 1:
        fix = f"Name one under tariff.price_column: {some([c.header for c in figures], 12)}."
        raise InputError(
            f"{table.path}: {f'more than one column could be the price. {fix}' if best else 'has no prices.'}"
        )
    chosen = figures[texts.index(best[0])]
    if others := [column.header for column in figures if column is not chosen and is_price(column.header)]:
        table.notes.append(
            f"the price is {chosen.header}, and not {some(others)}. tariff.price_column chooses."
        )
    return chosen


def _prices(table: Table, column: Column, tariff: TariffSpec, style: HistorySpec, title: str) -> Array:
    bare = without_signs(table, column)
    prices = numbers(table, bare, decimal_mark(table, [bare], tariff.decimal or style.decimal, "tariff"))
    for row in np.flatnonzero(np.abs(prices) > LARGEST)[:1].tolist():
        raise table.error(row, column, f"{prices[row]:g} is too large. Fix it.")
    if tariff.scale:
        return prices * tariff.scale
    labels = []
    for other in table.columns.values():
        if re.search(r"unit|currency|einheit|währung|uom", plain(other.header)) and other is not column:
            cells = {cell for cell, price in zip(other.cells(), prices, strict=True) if not np.isnan(price)}
            if len({plain(cell) for cell in cells} - {""}) > 1:
                fix = f"Choose one with tariff.rows: {{{other.header}: ...}}."
                raise InputError(f"{table.path}: {other.header} mixes {some(sorted(cells))}. {fix}")
            labels.append(max(cells, default=""))
    # A column called `price` beside one that says MWh and one that says EUR.
    around = [" ".join(labels), title if names_unit(title) else ""]
    return per_kilowatt_hour(table, bare, prices, tariff, around, _SET_SCALE)


def _refuse_twice(table: Table, price: Column, first: int, second: int) -> None:
    telling = [
        column
        for column in table.columns.values()
        if column is not price and column.cell(first) != column.cell(second) and not tells_time(column)
    ]
    fix = "Keep one, or check tariff.file_timezone."
    if telling := [c for c in telling if not (is_price(c.header) and _FIGURE.match(c.cell(first)))]:
        column = min(telling, key=lambda column: bool(_FIGURE.match(column.cell(first))))
        fix = f"Choose the station's with tariff.rows, like {{{column.header}: {column.cell(first)[:40]}}}."
    lines = sorted(table.lines[row] for row in (first, second))
    raise InputError(f"{table.path}:{lines[1]}: has the time of line {lines[0]}, and other values. {fix}")


def _series(table: Table, column: Column, when: Intervals, prices: Array) -> Series:
    if np.isnan(when.starts.offsets).any():
        raise InputError(f"{table.path}: its times name no zone. Add tariff.timezone to the station file.")
    seconds, prices = when.starts.seconds, prices[when.rows]
    # The hour that spring leaves out may have an empty row, which then falls on the next hour.
    order = np.lexsort((np.isnan(prices), seconds))
    again = np.diff(seconds[order], prepend=-np.inf) == 0
    for place in np.flatnonzero(again & (np.abs(np.diff(prices[order], prepend=0.0)) > 0))[:1].tolist():
        _refuse_twice(table, column, *when.rows[order[place - 1 : place + 1]].tolist())
    order = order[~again]
    if np.isnan(prices).all():
        raise InputError(f"{table.path}: {column.header} has no prices. Check tariff.price_column.")
    if lacking := [str(table.lines[row]) for row in when.rows[order][np.isnan(prices[order])].tolist()]:
        table.notes.append(f"these lines have no price: {some(lacking)}.")
    starts = seconds[order]
    ends = Series.of_rows(starts, starts).ends
    if when.ends is not None:
        following = np.append(starts[1:], np.inf)
        ends = np.where(np.isnan(when.ends[order]), ends, when.ends[order])
        ends = np.where(ends >= following - 60, following, ends)  # some end at 00:59
    return Series(starts, ends, prices[order]).picked(~np.isnan(prices[order]))


def read_prices(
    station: Station, path: Path, notes: list[str] | None = None, most_bytes: int = _MOST_BYTES
) -> Series:
    """Per kWh. Where files overlap, the later in name holds. `notes` is told what was assumed."""
    tariff, style, series = station.spec.tariff, station.spec.history or HistorySpec(), NO_SERIES
    assert tariff is not None
    calendar = Calendar("tariff", tariff.date_order or style.date_order, zone_name(station.spec))
    hints = [
        *PLAIN_NAMES,
        "€",
        *filter(None, [tariff.time_column, tariff.price_column]),
        *tariff.rows.values(),
    ]
    sources, said = Sources(path, most_bytes), []
    for source in sources:
        table, title = _whole_table(source, hints)
        table = by_the_hour(_keep_rows(table, tariff))
        time = _named(table, tariff.time_column, "time_column") if tariff.time_column else None
        when = read_intervals(table, time, tariff, calendar, title)
        dated = np.isin(np.arange(len(table.lines)), when.rows)
        for column in table.columns.values():
            column.blank_but(dated)
        column = _price_column(table, tariff)
        series = series.overlaid(_series(table, column, when, _prices(table, column, tariff, style, title)))
        said += [f"{source.path}: {note}" for note in table.notes]
    if sources.passed_over:
        said.append(f"{path}: left out, as they are no tables: {some(sources.passed_over)}.")
    if notes is not None:
        notes += list(dict.fromkeys(said))[:30]
    return series
