"""The one reader for tables that users bring: finds the wanted columns in CSV, TSV or xlsx."""

import csv
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from controller.errors import InputError
from controller.station.validation import likely
from controller.text import read_bytes, unicode_text

MAX_BYTES = 256 * 2**20
_TITLE_ROWS = 50
_SEPARATORS = ",;\t|"
# Only column names need decoding, so the code page that yields the wanted names is the right one.
_CODE_PAGES = ("cp1252", "gb18030", "cp1250", "cp1251", "cp932", "big5", "cp850", "mac_roman")
_UNIT_IN_HEADER = re.compile(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]")

Row = Sequence[object]


@dataclass
class Column:
    header: str
    position: int
    unit: str | None
    cells: list[object]


@dataclass
class Table:
    path: Path
    lines: list[int]
    columns: dict[str, Column]
    separator: str | None  # None for a workbook

    def error(self, row: int, column: Column, message: str) -> InputError:
        return InputError(f"{self.path}:{self.lines[row]}: {column.header}: {message}")


def _plain(name: object) -> str:
    text = unicodedata.normalize("NFKC", "" if name is None else str(name))
    return " ".join(text.replace("_", " ").replace("\u200b", "").casefold().strip(" \"'").split())


def _find(path: Path, row: Row, wanted: Mapping[str, str]) -> dict[str, Column]:
    headers = [_plain(cell) for cell in row]
    split = [_UNIT_IN_HEADER.fullmatch(header) for header in headers]
    found = {}
    for key, name in wanted.items():
        matches = [i for i, header in enumerate(headers) if header == _plain(name)]
        matches = matches or [i for i, parts in enumerate(split) if parts and parts[1] == _plain(name)]
        if len(matches) > 1:
            raise InputError(f"{path}: two columns are called {name!r}. Rename or remove one.")
        if matches:
            parts = split[matches[0]]
            found[key] = Column(str(row[matches[0]]).strip(), matches[0], parts[2] if parts else None, [])
    return found


def _text_layouts(path: Path, data: bytes) -> Iterator[tuple[str | None, Iterable[tuple[int, Row]]]]:
    def rows(text: str, separator: str) -> Iterator[tuple[int, Row]]:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                yield reader.line_num, row
        except csv.Error as error:
            raise InputError(
                f"{path}:{reader.line_num}: not a table ({error}). Save it as CSV or xlsx."
            ) from None

    known = unicode_text(data)
    for text in [known] if known is not None else (data.decode(page, "replace") for page in _CODE_PAGES):
        for separator in _SEPARATORS:
            yield separator, rows(text, separator)


def _workbook_layouts(path: Path, data: bytes) -> Iterator[tuple[str | None, Iterable[tuple[int, Row]]]]:
    import openpyxl  # kept out of the daemon

    def rows(sheet: Iterable[Row]) -> Iterator[tuple[int, Row]]:
        try:
            yield from enumerate(sheet, 1)
        except (SyntaxError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: the workbook is damaged ({error}). Save it again.") from None

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 4 * MAX_BYTES:
            raise InputError(f"{path}: unpacks to more than 1 GB. Export it as CSV, or in parts.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError):
        raise InputError(f"{path}: not an xlsx workbook. Save it as xlsx or CSV.") from None
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some exporters state the size wrongly
        yield None, rows(sheet.iter_rows(values_only=True))


def read_table(path: Path, wanted: Mapping[str, str], required: Collection[str]) -> Table:
    """`wanted` gives each key's column name. Case, spacing and a unit in brackets do not matter."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old xls workbook. Save it as xlsx or CSV.")
    nearest: tuple[tuple[int, int], Row, Collection[str]] = ((-1, 0), (), ())
    for separator, source in (_workbook_layouts if data.startswith(b"PK\x03\x04") else _text_layouts)(
        path, data
    ):
        rows = iter(source)
        for _, row in itertools.islice(rows, _TITLE_ROWS):
            columns = _find(path, row, wanted)
            if all(key in columns for key in required):
                return _fill(Table(path, [], columns, separator), rows, row)
            if (len(columns), len(row)) > nearest[0]:
                nearest = ((len(columns), len(row)), row, columns)
    missing = next(wanted[key] for key in required if key not in nearest[2])
    headers = [str(cell).strip()[:60] for cell in nearest[1] if _plain(cell)]
    mend = (
        likely(missing, headers).replace("Use one of", "Its columns are") if headers else "The file is empty."
    )
    raise InputError(f"{path}: no column {missing!r}. {mend}")


def _fill(table: Table, rows: Iterator[tuple[int, Row]], header: Row) -> Table:
    columns = list(table.columns.values())
    for line, row in rows:
        cells = [row[column.position] if column.position < len(row) else None for column in columns]
        if not any(cell is not None and str(cell).strip() for cell in cells):
            continue
        if row == header or str(row[0]).startswith("#"):
            continue
        if table.separator and any(str(cell).strip() for cell in row[len(header) :]):
            mend = "If its numbers have decimal commas, separate the columns with semicolons."
            raise InputError(f"{table.path}:{line}: more cells than the header has. {mend}")
        if not table.lines and _is_unit_row(cells):
            for column, cell in zip(columns, cells, strict=True):
                column.unit = _plain(cell).strip("()[]-") or column.unit
            continue
        table.lines.append(line)
        for column, cell in zip(columns, cells, strict=True):
            column.cells.append(cell)
    if not table.lines:
        raise InputError(f"{table.path}: has a header and no rows. Add at least one.")
    return table


def _is_unit_row(cells: list[object]) -> bool:
    return all(cell is None or (isinstance(cell, str) and not re.match(r"\W*\d", cell)) for cell in cells)
