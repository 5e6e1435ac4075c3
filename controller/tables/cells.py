"""Numbers from a table's cells. What could be read two ways is refused, not guessed."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.tables.reader import BETWEEN, BLOCK, Column, Table
from controller.tables.sheets import TYPED
from controller.units import spelling

_NUMERIC = re.compile(r"[-+]?(?=[.,]*\d)[\d.,]+([eE][-+]?\d+)?")
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]* ?[^\d\s.,#].{0,12}|-?[$€£¥] ?-?\d[\d.,]*")
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_FLAGS = dict.fromkeys(("true", "on", "yes", "run", "running", "wahr", "ein", "运行"), 1.0)
_FLAGS |= dict.fromkeys(("false", "off", "no", "stop", "stopped", "falsch", "aus", "停止"), 0.0)
_OTHER_NAMES = {
    "米": "m",
    "立方米/小时": "m3/h",
    "立方米/秒": "m3/s",
    "千瓦": "kw",
    "赫兹": "hz",
    "1/min": "rpm",
}
_OTHER_NAMES |= {"cmh": "m3/h", "gal/min": "gpm", "feet": "ft", "barg": "bar", "psig": "psi", "mh2o": "m"}
_OTHER_NAMES |= {"amps": "a", "psid": "psi"}


def _digits(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip("\x1a\0").strip().lstrip("'").replace("−", "-")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)


def decimal_mark(
    table: Table, columns: Iterable[Column], stated: str | None = None, section: str = ""
) -> str:
    """From the first number that can be read only one way. `section` is where the user can state it."""
    if stated:
        return "," if stated == "comma" else "."
    doubtful, thousands = None, set()
    for column in columns:
        for number, block in enumerate(column.blocks):
            for row, cell in enumerate(block.split(BETWEEN) if "." in block or "," in block else ()):
                text = _digits(cell)
                marks = re.findall("[.,]", text) if _NUMERIC.fullmatch(text) else []
                if not marks:
                    continue
                if not _THOUSANDS[marks[-1]].fullmatch(text):
                    return str(marks[-1])
                if len(marks) > 1:
                    return "," if marks[-1] == "." else "."
                # Between commas or tabs, 1.234 is a decimal to everyone.
                if marks[-1] == "," or table.separator == ";":
                    doubtful = doubtful or table.error(number * BLOCK + row, column, _two_ways(text, section))
                    thousands.add(text)
            if len(thousands) > 10 * BLOCK:
                break
    if doubtful:
        raise doubtful
    return "."


def _two_ways(text: str, section: str) -> str:
    fix = "Remove thousands separators, or add a decimal place to one number."
    fix = f"Set {section}.decimal to point or comma." if section else fix
    return f"{text} could be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}. {fix}"


@lru_cache(maxsize=256)
def _number(cell: str, mark: str) -> float:
    if cell.startswith(TYPED):
        return float(cell[1:])
    text, group = _digits(cell), "," if mark == "." else "."
    if not _NUMERIC.fullmatch(text):
        if _WITH_UNIT.fullmatch(text):
            raise ValueError(f"{text!r} is more than a number. Put a unit in the header, not in each cell.")
        return _FLAGS.get(text.lower(), math.nan)
    whole, _, fraction = text.partition(mark)
    if (group in whole and not _THOUSANDS[group].fullmatch(whole)) or re.search("[.,]", fraction):
        raise ValueError(f"{text} does not use the decimal mark {mark!r} as the rest do. Fix it.")
    return float(text.replace(group, "").replace(mark, "."))


def numbers(table: Table, column: Column, mark: str) -> Array:
    """NaN for an empty cell or a word such as "Bad"."""
    values = np.empty(len(table.lines))
    for start, block in zip(range(0, len(values), BLOCK), column.blocks, strict=True):
        # Most cells need no more than float(), once it is sure to take the marks as the file means them.
        simple = "_" not in block and (mark == "." or "." not in block)
        cells = (block.replace(mark, ".").replace(TYPED, "") if simple else block).split(BETWEEN)
        originals, read = block.split(BETWEEN), []
        for cell in cells:
            if simple:
                try:
                    read.append(float(cell))
                    continue
                except ValueError:
                    pass
            try:
                read.append(_number(originals[len(read)], mark))
            except ValueError as error:
                raise table.error(start + len(read), column, str(error)) from None
        values[start : start + BLOCK] = read
    values[np.isinf(values)] = math.nan
    return values


def named_unit(unit: str, sizes: Iterable[str]) -> str | None:
    spelt = _OTHER_NAMES.get(spelling(unit), spelling(unit))
    return next((name for name in sizes if spelling(name) == spelt), None)


def header_unit(table: Table, column: Column, sizes: Mapping[str, float]) -> str | None:
    """The unit that the header or unit row names."""
    if not column.unit:
        return None
    name = named_unit(column.unit, sizes)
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
        for row in np.flatnonzero(np.isnan(values))[:1].tolist():
            fix = "is not a number. Fix or remove the row."
            raise table.error(row, column, f"{column.cell(row)[:40]!r} {fix}")
        factor = sizes[header_unit(table, column, sizes) or wanted] / sizes[wanted]
        found[key] = (values * factor).tolist()
    return found
