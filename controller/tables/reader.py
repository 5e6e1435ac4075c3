"""The one reader for tables that users bring: finds the wanted columns in CSV, TSV or xlsx."""

import itertools
import re
from array import array
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller import units
from controller.errors import InputError
from controller.station.validation import likely
from controller.tables.sheets import TYPED, Rows, Sheet, open_sheets, plain
from controller.tables.sources import Source, Sources

MAX_CELLS = 50_000_000
MAX_CHARACTERS = 500_000_000
BETWEEN = "\x1f"
BLOCK = 4096
_LOT = 64  # rows turned into columns at a time, few enough to stay in the processor's cache
TITLE_ROWS = 50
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

    headers: Sequence[str] = ()  # the row that came nearest
    found: Collection[str] = ()  # the keys that it has

    @property
    def headless(self) -> bool:
        return all(re.match(r"\W*\d", header) for header in self.headers)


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

    def changed(self, change: Callable[[str], str]) -> "Column":
        blocks = [BETWEEN.join(map(change, block.split(BETWEEN))) for block in self.blocks]
        return replace(self, blocks=blocks)

    def only(self, kept: NDArray[np.bool_]) -> "Column":
        return self.holding(list(itertools.compress(self.cells(), kept.tolist())))

    def holding(self, cells: Sequence[str]) -> "Column":
        return replace(
            self, blocks=[BETWEEN.join(cells[at : at + BLOCK]) for at in range(0, len(cells), BLOCK)]
        )

    def blank_but(self, kept: NDArray[np.bool_]) -> None:
        """So that what stands in rows of no interest cannot be taken for a bad number."""
        for number, block in enumerate(self.blocks):
            if not (own := kept[number * BLOCK : (number + 1) * BLOCK]).all():
                pairs = zip(block.split(BETWEEN), own.tolist(), strict=True)
                self.blocks[number] = BETWEEN.join([cell if keep else "" for cell, keep in pairs])

    def codes(self) -> tuple[list[str], NDArray[np.int32]]:
        """The distinct cells, and which of them each row has."""
        seen: dict[str, int] = {}
        codes = np.fromiter((seen.setdefault(cell.strip(), len(seen)) for cell in self.cells()), np.int32)
        return [cell.removeprefix(TYPED) for cell in seen], codes


Finder = Callable[[Path, Sequence[str], Mapping[str, Names]], dict[str, Column]]


@dataclass
class Table:
    path: Path
    lines: Sequence[int]
    columns: dict[str, Column]
    separator: str | None  # None for a workbook or JSON
    unread: list[str] = field(default_factory=list)  # the other columns' headers
    notes: list[str] = field(default_factory=list)  # what was assumed or left out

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


def read_table(path: Path, wanted: Mapping[str, Names], required: Collection[str]) -> Table:
    """`wanted` gives each key's column name."""
    try:
        tables = [
            table_in(source, wanted, find_columns, lambda found: all(key in found for key in required))
            for source in itertools.islice(Sources(path), 2)
        ]
    except MissingColumnError as error:
        if error.headless:
            raise
        name = next(choices(wanted[key])[0] for key in required if key not in error.found)
        raise InputError(f"{path}: {no_such('column', name, error.headers)}") from None
    if len(tables) > 1:
        raise InputError(f"{path}: holds more than one table. Name one of its files.")
    return tables[0]


def no_such(noun: str, name: str, others: Sequence[str]) -> str:
    fix = likely(name, [other[:60] for other in others[:1000]]).replace("Use one of", f"Its {noun}s are")
    return f"no {noun} {name!r}. {fix if others else 'Check the name.'}"


def table_in(
    source: Source,
    wanted: Mapping[str, Names],
    find: Finder,
    complete: Callable[[Collection[str]], bool],
    hints: Collection[str] = (),
    progress: Progress | None = None,
) -> Table:
    """From the first row whose columns are `complete`. `hints` are words that tell code pages apart."""
    nearest: tuple[tuple[int, int], Sequence[str], Collection[str]] = ((-1, 0), (), ())
    with open_sheets(
        source, [*hints, *(name for names in wanted.values() for name in choices(names))]
    ) as found:
        for sheet in found:
            rows = sheet.rows()
            for _, row in itertools.islice(rows, TITLE_ROWS):
                columns = find(source.path, row, wanted)
                if complete(columns):
                    return fill(source.path, sheet, columns, row, rows, progress)
                filled = [cell for cell in row if cell.strip()]
                if (len(columns), len(filled)) > nearest[0]:
                    nearest = ((len(columns), len(filled)), filled, columns)
    headers = [cell.removeprefix(TYPED).strip() for cell in nearest[1]]
    fix = "has no header. Add a first row that names the columns." if headers else "the file is empty."
    error = MissingColumnError(f"{source.path}: {fix}")
    error.headers, error.found = headers, nearest[2]
    raise error


def _data_rows(path: Path, sheet: Sheet, columns: Sequence[Column], header: list[str], rows: Rows) -> Rows:
    """Padded to the header's width. Leaves out blank rows, comments, repeated headers and units."""
    width, first, begun, above = len(header), columns[0].position, False, [header]
    for line, row in rows:
        if begun and len(row) == width and row[first][:1].isdigit() and row[0][:1] != "#":
            yield line, row
            continue
        comment = bool(row) and row[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(row[0])
        if sheet.separator and any(cell.strip("\x1a\0 \t") for cell in row[width:]) and not comment:
            if begun and not any(re.match(r"\W*\d+[-./:]\d|\d{5}", cell) for cell in row[:width]):
                row = [" ".join(row)]  # a trailer's sentence, with commas in it
                yield line, row + [""] * (width - 1)
                continue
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


def fill(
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
    read = {column.position for column in kept}
    unread = [cell.removeprefix(TYPED).strip() for at, cell in enumerate(header) if at not in read]
    return Table(path, lines, columns, sheet.separator, [name for name in unread if name])
