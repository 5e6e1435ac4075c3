"""The one reader for tables that users bring: finds the wanted columns in CSV, TSV or xlsx."""

import itertools
import re
from array import array
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from controller import units
from controller.errors import InputError
from controller.station.validation import likely
from controller.tables.sheets import TYPED, Rows, Sheet, open_sheets, plain

MAX_CELLS = 50_000_000
MAX_CHARACTERS = 500_000_000
BETWEEN = "\x1f"
BLOCK = 4096
_LOT = 64  # rows turned into columns at a time, few enough to stay in the processor's cache
_TITLE_ROWS = 50
_UNIT_IN_BRACKETS = re.compile(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]")
_UNIT_AT_END = re.compile(r"(.*?)(?: in |, ?| / | )(\S+)")
_SPREADSHEET_ERROR = re.compile(r"#+|#[A-Z/0]+[!?]?")
_BARE_UNITS = {
    units.spelling(unit)
    for unit in (*units.FLOW, *units.HEAD, *units.POWER, *units.PRESSURE, "Hz", "rpm", "r/min", "%")
}

Names = str | tuple[str, ...]  # a column's name, or the names it may go by, the likeliest first
Progress = Callable[[float], None]  # told the share done


class MissingColumnError(InputError):
    """No row at the top of the file has all the required names."""


@dataclass
class Column:
    header: str
    position: int
    unit: str | None
    # Each holds BLOCK cells, joined: a million strings of their own would take five times the memory.
    blocks: list[str] = field(default_factory=list)

    def cells(self) -> Iterator[str]:
        return itertools.chain.from_iterable(block.split(BETWEEN) for block in self.blocks)

    def cell(self, row: int) -> str:
        return self.blocks[row // BLOCK].split(BETWEEN)[row % BLOCK].removeprefix(TYPED)


@dataclass
class Table:
    path: Path
    lines: Sequence[int]
    columns: dict[str, Column]
    separator: str | None  # None for a workbook

    def error(self, row: int, column: Column, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {column.header}: {message}")


def choices(names: Names) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else names


def _name_and_unit(header: str) -> tuple[str, str | None]:
    if parts := _UNIT_IN_BRACKETS.fullmatch(header):
        return parts[1], parts[2].strip(" -") or None
    parts = _UNIT_AT_END.fullmatch(header)
    return (parts[1], parts[2]) if parts and units.spelling(parts[2]) in _BARE_UNITS else (header, None)


def find_columns(path: Path, row: Sequence[str], wanted: Mapping[str, Names]) -> dict[str, Column]:
    """Case, spacing and a unit after the name do not matter."""
    whole: dict[str, list[int]] = {}
    bare: dict[str, list[int]] = {}
    headers = [plain(cell[:200]).lstrip("#; ") for cell in row]
    for position, header in enumerate(headers):
        whole.setdefault(header, []).append(position)
        bare.setdefault(_name_and_unit(header)[0], []).append(position)
    found = {}
    for key, names in wanted.items():
        for name in choices(names):
            matches = whole.get(sought := plain(name).lstrip("#; ")) or bare.get(sought, [])
            if len(matches) > 1:
                raise InputError(f"{path}: two columns are called {name!r}. Rename or remove one.")
            if matches:
                at = matches[0]
                found[key] = Column(row[at].removeprefix(TYPED).strip(), at, _name_and_unit(headers[at])[1])
                break
    return found


def read_table(
    path: Path,
    wanted: Mapping[str, Names],
    required: Collection[str],
    *,
    unnamed: Sequence[str] = (),
    hints: Collection[str] = (),
    progress: Progress | None = None,
) -> Table:
    """`wanted` gives each key's column name.

    A table with just as many columns as `unnamed` has keys, and other names or none, is read in that order.
    `hints` are words expected further down, which tell one code page from another.
    """
    nearest: tuple[tuple[int, int], Sequence[str], Collection[str]] = ((-1, 0), (), ())
    with open_sheets(
        path, [*hints, *(name for names in wanted.values() for name in choices(names))]
    ) as found:
        sheets = list(found)
        for sheet in sheets:
            rows = sheet.rows()
            for _, row in itertools.islice(rows, _TITLE_ROWS):
                columns = find_columns(path, row, wanted)
                if all(key in columns for key in required):
                    return _fill(path, sheet, columns, row, rows, progress)
                filled = [cell for cell in row if cell.strip()]
                if (len(columns), len(filled)) > nearest[0]:
                    nearest = ((len(columns), len(filled)), filled, columns)
        # Commas last, because they may be decimal ones.
        for sheet in sorted(sheets, key=lambda sheet: sheet.separator == ",") if unnamed else ():
            if table := _by_position(path, sheet, unnamed, progress):
                return table
    missing = next(choices(wanted[key])[0] for key in required if key not in nearest[2])
    headers = [cell.removeprefix(TYPED).strip()[:60] for cell in nearest[1][:1000]]
    fix = likely(missing, headers).replace("Use one of", "Its columns are")
    if all(_is_figure(header) for header in headers):
        fix = "Add a first row that names the columns." if headers else "The file is empty."
    raise MissingColumnError(f"{path}: no column {missing!r}. {fix}")


def _is_figure(cell: str) -> bool:
    return re.match(r"\W*\d", cell) is not None


def _by_position(path: Path, sheet: Sheet, keys: Sequence[str], progress: Progress | None) -> Table | None:
    rows, header = sheet.rows(), list(keys)
    for line, row in itertools.islice(rows, _TITLE_ROWS):
        if len(row) == len(keys) and all(map(_is_figure, row)):
            named = [(name, _name_and_unit(plain(name))[1]) for name in header]
            columns = {key: Column(named[at][0], at, named[at][1]) for at, key in enumerate(keys)}
            return _fill(path, sheet, columns, header, itertools.chain([(line, row)], rows), progress)
        if len(row) == len(keys) and not _is_figure(row[0]):
            header = row
    return None


def _data_rows(path: Path, sheet: Sheet, columns: Sequence[Column], header: list[str], rows: Rows) -> Rows:
    """Padded to the header's width. Leaves out blank rows, comments, repeated headers and units."""
    width, first, begun, above = len(header), columns[0].position, False, [header]
    for line, row in rows:
        if begun and len(row) == width and row[first][:1].isdigit() and row[0][:1] != "#":
            yield line, row
            continue
        comment = bool(row) and row[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(row[0])
        if sheet.separator and any(cell.strip("\x1a\0 \t") for cell in row[width:]) and not comment:
            fix = "If its numbers have decimal commas, separate the columns with semicolons."
            raise InputError(f"{path}:{line}: more cells than the header has. {fix}")
        row = (row + [""] * width)[:width]
        cells = [row[column.position].strip("\x1a\0 \t\ufeff") for column in columns]
        if not any(cells) or comment or [row[0].lstrip("\ufeff"), *row[1:]] in above:
            continue
        if not begun and len(above) < 4 and not any(re.search(r"^\W*\d|\d:\d\d|^#.", cell) for cell in cells):
            above.append(row)
            for column, cell in zip(columns, cells, strict=True):
                unit = plain(cell).strip("()[]-= ")
                if unit and (column.unit is None or units.spelling(unit) in _BARE_UNITS):
                    column.unit = unit
            continue
        begun = True
        yield line, row


def _in_lots(rows: Rows) -> Iterator[list[tuple[int, list[str]]]]:
    return iter(lambda: list(itertools.islice(rows, _LOT)), [])


def _joined(lot: list[tuple[int, list[str]]], columns: Sequence[Column], lines: "array[int]") -> list[str]:
    """Each column's cells as one text. Adds the rows' lines to `lines`."""
    lines.extend([line for line, _ in lot])
    cells, width = list(itertools.chain.from_iterable([row for _, row in lot])), len(lot[0][1])
    texts = [BETWEEN.join(cells[column.position :: width]) for column in columns]
    if sum([text.count(BETWEEN) for text in texts]) > (len(lot) - 1) * len(columns):
        cells = [cell.replace(BETWEEN, " ") for cell in cells]
        return [BETWEEN.join(cells[column.position :: width]) for column in columns]
    return texts


def _fill(
    path: Path,
    sheet: Sheet,
    columns: dict[str, Column],
    header: list[str],
    rows: Rows,
    progress: Progress | None,
) -> Table:
    kept, lines, characters = list(columns.values()), array("l"), 0
    data = _data_rows(path, sheet, kept, header, rows)
    while True:
        lots = [_joined(some, kept, lines) for some in itertools.islice(_in_lots(data), BLOCK // _LOT)]
        if not lots:
            break
        for column, parts in zip(kept, zip(*lots, strict=True), strict=True):
            column.blocks.append(BETWEEN.join(parts))
            characters += len(column.blocks[-1])
        if len(lines) * len(kept) > MAX_CELLS or characters > MAX_CHARACTERS:
            raise InputError(f"{path}: too much to hold after {len(lines)} rows. Export a shorter time.")
        if progress:
            progress(sheet.share_read())
    if not lines:
        raise InputError(f"{path}: has a header and no rows of numbers. Add at least one.")
    return Table(path, lines, columns, sheet.separator)
