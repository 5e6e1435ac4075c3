"""A user's file as rows of text, in each of the ways that it might be laid out."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time
from pathlib import Path
from typing import IO, Any, NamedTuple

from controller.errors import InputError
from controller.tables import json_rows
from controller.tables.sources import Source

# Put before a workbook's own numbers, which have no decimal mark to be in doubt about.
TYPED = "\x01"
_HEAD_BYTES = 2**18
_JSON = re.compile(r'[\s\ufeff]*(\{\s*["}]|\[\s*[\[{\]])')
_SEPARATORS = ",;\t|"
_CODE_PAGES = ("cp1252", "gb18030", "cp1250", "cp1251", "cp932", "big5", "cp850", "mac_roman")

Rows = Iterator[tuple[int, list[str]]]  # each with its line


class Sheet(NamedTuple):
    separator: str | None  # None for a workbook or JSON
    rows: Callable[[], Rows]  # from the top
    share_read: Callable[[], float]


def plain(name: str) -> str:
    """One form for the ways in which a name is typed."""
    text = unicodedata.normalize("NFKC", name).replace(TYPED, "").replace("\ufeff", "")
    return " ".join(text.replace("_", " ").replace("\u200b", "").casefold().strip(" \"'").split())


@contextmanager
def open_sheets(source: Source, names: Collection[str]) -> Iterator[Iterator[Sheet]]:
    """`names` are expected in the file. A code page is known by their coming out right."""
    path, file = source
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    head = file.read(_HEAD_BYTES)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old or locked workbook. Save it as plain xlsx or CSV.")
    if head.startswith(b"PK\x03\x04"):
        yield _workbook_sheets(path, file, size)
        return
    encoding = _encoding(path, head, names)
    text = io.TextIOWrapper(file, encoding, errors="replace", newline="")
    try:
        if _JSON.match(head.decode(encoding, "replace")):
            yield iter([_json_sheet(path, text, size)])
        else:
            yield _text_sheets(path, text, lambda: file.tell() / size)
    finally:
        text.detach()  # the file may be read again


def _json_sheet(path: Path, text: io.TextIOWrapper, size: int) -> Sheet:
    if size > json_rows.MAX_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {json_rows.MAX_BYTES >> 20} MB for JSON. Use CSV."
        )
    text.seek(0)
    rows = json_rows.json_rows(path, text.read().strip("\ufeff\x1a\0"))
    return Sheet(None, lambda: enumerate([_as_text(cell) for cell in row] for row in rows), lambda: 1.0)


def _encoding(path: Path, head: bytes, names: Collection[str]) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero byte beside each digit and comma.
    even, odd = head[:4096:2].count(0), head[1:4096:2].count(0)
    if abs(even - odd) > len(head[:4096]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    one_line = len(head) > 4096 and b"\n" not in head and b"\r" not in head
    if b"\0" in head[:4096].rstrip(b"\0") or (one_line and not _JSON.match(head.decode(errors="replace"))):
        raise InputError(f"{path}: not a table. Save it as CSV or xlsx.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:

        def names_found(page: str) -> tuple[int, bool]:
            text = head.decode(page, "replace")
            lowered = plain(text)
            return sum(plain(name) in lowered for name in names), any(
                sign in text for sign in ("m³", "米", "元/")
            )

        return max(_CODE_PAGES, key=names_found)
    return "utf-8-sig"


def _text_sheets(path: Path, text: io.TextIOWrapper, share_read: Callable[[], float]) -> Iterator[Sheet]:
    def sheet(separator: str) -> Sheet:
        def rows() -> Rows:
            text.seek(0)
            reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
            try:
                for row in reader:
                    yield reader.line_num, row
            except csv.Error as error:
                fix = "Look for a quote left open above this line, or save it as CSV or xlsx."
                raise InputError(f"{path}:{reader.line_num}: not a table ({error}). {fix}") from None

        return Sheet(separator, rows, share_read)

    return map(sheet, _SEPARATORS)


def _as_text(cell: object) -> str:
    if type(cell) in (int, float):
        return f"{TYPED}{cell!r}"
    return "" if cell is None else cell.isoformat() if isinstance(cell, date | time) else str(cell)


def _workbook_sheets(path: Path, file: IO[bytes], size: int) -> Iterator[Sheet]:
    import openpyxl  # kept out of the daemon

    damage = (
        SyntaxError,
        ValueError,
        KeyError,
        IndexError,
        TypeError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
    )

    def sheet(cells: Any) -> Sheet:
        def rows() -> Rows:
            cells.reset_dimensions()  # some exporters state the size wrongly
            row: Sequence[object]
            try:
                for line, row in enumerate(cells.iter_rows(values_only=True), 1):
                    yield line, [_as_text(cell) for cell in row]
            except damage as error:
                raise InputError(f"{path}: the workbook is damaged ({error}). Save it again.") from None

        return Sheet(None, rows, lambda: file.tell() / size)

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    except (*damage, OSError):
        raise InputError(f"{path}: not an xlsx workbook. Save it as xlsx or CSV.") from None
    return map(sheet, book.worksheets)
