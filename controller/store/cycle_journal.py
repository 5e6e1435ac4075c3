"""The cycles that wait in the history's journal for its next commit."""

import json
import sqlite3
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from controller.store.rows import Layout, Row

_HEAD = struct.Struct("<ddH")  # time, seconds, and the length of the words


def journal_path(history: Path) -> Path:
    return history.with_suffix(".journal")


def last_commit(connection: sqlite3.Connection) -> tuple[int, bytes]:
    """The newest cycle's id, and what a journal that follows it is known by."""
    newest = connection.execute("SELECT id, time FROM cycles ORDER BY id DESC LIMIT 1").fetchone()
    return newest[0] if newest else 0, repr(newest).encode()


def packed(row: Row, before: Layout | None) -> bytes:
    words = json.dumps([row.state, row.statuses, row.qualities]).encode()
    numbers = np.asarray(row.values, "<f4").tobytes()
    layout = b"" if row.layout == before else json.dumps(row.layout).encode()
    return _HEAD.pack(row.time, row.seconds, len(words)) + words + numbers + layout


def unpacked(records: Iterable[bytes]) -> list[Row]:
    rows, layout = [], Layout((), ())
    for record in records:
        time, seconds, size = _HEAD.unpack_from(record)
        state, statuses, qualities = json.loads(record[_HEAD.size : (at := _HEAD.size + size)])
        if names := record[at + 4 * len(qualities) :]:
            layout = Layout(*map(tuple, json.loads(names)))
        values = np.frombuffer(record, "<f4", len(qualities), at).tolist()
        rows.append(Row(layout, time, seconds, state, statuses, qualities, values))
    return rows
