"""A JSON download as a table: its longest list of like entries, with the values that stand around it."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from controller.errors import InputError

MAX_BYTES = 32 * 2**20
_DEEPEST, _MOST_COLUMNS, _MOST_CELLS = 12, 500, 5_000_000
Entry = dict[str, Any]


def _plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _flat(entry: Entry, prefix: str = "") -> Entry:
    found: Entry = {}
    for name, value in entry.items():
        if isinstance(value, dict):
            found |= _flat(value, f"{prefix}{name}.")
        elif _plain(value):
            found[prefix + name] = value
    return found


def _lists(node: Any, around: Entry, depth: int) -> Iterator[tuple[list[Entry], Entry]]:
    """Each thing that could be the table, with the plain values of the objects that hold it."""
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(node, list):
        if node and all(isinstance(item, dict) for item in node):
            yield [_flat(item) for item in node], around
        elif node and all(isinstance(item, list) and all(map(_plain, item)) for item in node):
            yield [{f"column {at}": cell for at, cell in enumerate(item, 1)} for item in node], around
        children = node
    else:
        values = {name: value for name, value in node.items() if _plain(value)}
        if len(values) > 1 and all(name[:1].isdigit() for name in values):  # keyed by time
            yield [{"time": name, "value": value} for name, value in values.items()], around
        elif len(values) < _MOST_COLUMNS:
            around = around | values
        arrays = {name: v for name, v in node.items() if isinstance(v, list) and v and all(map(_plain, v))}
        longest = max(map(len, arrays.values()), default=0)
        if len(arrays := {name: v for name, v in arrays.items() if len(v) == longest}) > 1:
            yield [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)], around
        children = list(node.values())
    for child in children:
        if not _plain(child):
            yield from _lists(child, around, depth + 1)


def _parsed(path: Path, text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        try:
            return [json.loads(line) for line in text.splitlines() if line.strip()]  # one entry a line
        except ValueError:
            raise InputError(f"{path}:{error.lineno}: not JSON ({error.msg}). Download it again.") from None
    except ValueError:
        raise InputError(f"{path}: has a number of too many digits. Is it the right file?") from None


def json_rows(path: Path, text: str) -> list[list[Any]]:
    """The first row names the columns."""
    try:
        found = list(_lists(_parsed(path, text), {}, 0))
    except RecursionError:
        raise InputError(f"{path}: nested more than {_DEEPEST} deep. Is it the right file?") from None
    if not found:
        raise InputError(f"{path}: has no list of entries. Is it the right file?")
    longest = max(found, key=lambda one: len(one[0]))[0]
    # Today's prices and tomorrow's often come as two lists.
    alike = [(entries, around) for entries, around in found if entries[0].keys() == longest[0].keys()]
    own = dict.fromkeys(name for entries, _ in alike for entry in entries for name in entry)
    # Figures and times around the list describe the download, and would pass for columns of its own.
    words = (name for _, around in alike for name, v in around.items() if not str(v)[:1].isdigit())
    names = list(own | dict.fromkeys(words))
    if len(names) > _MOST_COLUMNS or len(names) * sum(len(entries) for entries, _ in alike) > _MOST_CELLS:
        raise InputError(f"{path}: too much to hold as JSON. Export it as CSV.")
    rows = [[entry.get(n, around.get(n)) for n in names] for entries, around in alike for entry in entries]
    return [names, *rows]
