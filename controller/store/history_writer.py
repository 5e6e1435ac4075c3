"""Writes the station's history: cycles, their roll-ups and events, within a size cap."""

import json
import sqlite3
from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.store.database import DamageError, Database, Format
from controller.store.rows import Entry, Layout, Row

FILE = "history.sqlite"
PERIODS = {"minutes": 60, "hours": 3600}
# `numbers` holds a little-endian float32 for each of the layout's columns in a cycle. In a roll-up it holds
# each column's integral over time (for starts, the count), then the seconds for which each was known.
FORMAT = Format(
    0x50574849,
    (
        (
            "CREATE TABLE layouts (id INTEGER PRIMARY KEY, names TEXT NOT NULL UNIQUE)",
            """CREATE TABLE cycles (id INTEGER PRIMARY KEY, time REAL NOT NULL, layout INTEGER NOT NULL,
                seconds REAL NOT NULL, numbers BLOB NOT NULL,
                state TEXT NOT NULL, statuses TEXT NOT NULL, qualities TEXT NOT NULL)""",
            "CREATE INDEX cycles_by_time ON cycles (time)",
            """CREATE TABLE minutes (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, layout INTEGER NOT NULL,
                seconds REAL NOT NULL, numbers BLOB NOT NULL, UNIQUE (time, layout))""",
            """CREATE TABLE hours (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, layout INTEGER NOT NULL,
                seconds REAL NOT NULL, numbers BLOB NOT NULL, UNIQUE (time, layout))""",
            """CREATE TABLE events (id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL,
                text TEXT NOT NULL, subject TEXT, action TEXT, sender TEXT)""",
            "CREATE INDEX events_by_time ON events (time)",
        ),
    ),
)
# At the cap, the table that is furthest over its share gives way. Until then any may use the room.
_SHARES = {"cycles": 0.5, "minutes": 0.35, "hours": 0.05, "events": 0.1}
_ROW_SIZES = {
    "cycles": "length(numbers) + length(qualities) + length(statuses) + 60",
    "minutes": "length(numbers) + 50",
    "hours": "length(numbers) + 50",
    "events": "length(text) + coalesce(length(action), 0) + 80",
}


class Record:
    def __init__(self, path: Path, cap: float) -> None:
        self.database = Database(path, FORMAT, cap)

    def append(self, rows: Sequence[Row], entries: Sequence[Entry]) -> None:
        """Roll-ups are made in the same transaction, so they agree with the cycles after any crash."""
        with self.database.writing() as connection:
            for layout, alike in groupby(rows, attrgetter("layout")):
                self._add_cycles(connection, layout, list(alike))
            connection.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", entries)
            self._trim(connection, 4 * (len(rows) + len(entries)) + 5000)

    def _add_cycles(self, connection: sqlite3.Connection, layout: Layout, rows: list[Row]) -> None:
        names = json.dumps(layout._asdict())
        connection.execute("INSERT OR IGNORE INTO layouts VALUES (NULL, ?)", (names,))
        (number,) = connection.execute("SELECT max(id) FROM layouts WHERE names = ?", (names,)).fetchone()
        if number is None:
            raise DamageError(f"{self.database.path} is damaged (its list of columns is gone)")
        values = np.array([row.values for row in rows], dtype=float)
        connection.executemany(
            "INSERT INTO cycles VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
            [
                (row.time, number, row.seconds, packed.tobytes(), row.state, row.statuses, row.qualities)
                for row, packed in zip(rows, values.astype("<f4"), strict=True)
            ],
        )
        times, seconds = np.array([row.time for row in rows]), np.array([[row.seconds] for row in rows])
        counts = np.array([name.endswith(".starts") for name in layout.columns])
        sums = np.nan_to_num(values) * np.where(counts, 1.0, seconds)
        parts = np.hstack([seconds, sums, ~np.isnan(values) * seconds])
        for table, period in PERIODS.items():
            starts = times // period * period
            firsts = np.flatnonzero(np.diff(starts, prepend=np.nan))
            for start, total in zip(starts[firsts], np.add.reduceat(parts, firsts), strict=True):
                self._roll_up(connection, table, (int(start), number), total)

    def _roll_up(
        self, connection: sqlite3.Connection, table: str, key: tuple[int, int], total: NDArray[np.float64]
    ) -> None:
        seconds, numbers = float(total[0]), total[1:]
        query = f"SELECT seconds, numbers FROM {table} WHERE time = ? AND layout = ?"
        if earlier := connection.execute(query, key).fetchone():
            try:
                seconds, numbers = seconds + earlier[0], numbers + np.frombuffer(earlier[1], "<f4")
            except (TypeError, ValueError):
                raise DamageError(f"{self.database.path} is damaged (a row has the wrong size)") from None
        connection.execute(
            f"INSERT INTO {table} VALUES (NULL, ?, ?, ?, ?) ON CONFLICT (time, layout)"
            " DO UPDATE SET seconds = excluded.seconds, numbers = excluded.numbers",
            (*key, seconds, numbers.astype("<f4").tobytes()),
        )

    def _trim(self, connection: sqlite3.Connection, most: int) -> None:
        """By order of writing, not by time: a clock set wrong must not cost the history."""
        room = self.database.room()
        while most > 0 and (excess := self.database.used() - room) > 0:
            sizes = {table: _size(connection, table) for table in _SHARES}
            table = max(_SHARES, key=lambda name: sizes[name][0] * sizes[name][1] / _SHARES[name])
            rows, each = sizes[table]
            if not rows:
                return
            count = int(min(excess / each + 16, rows / 8 + 1, most))
            oldest = f"SELECT min(id) FROM {table}"
            connection.execute(f"DELETE FROM {table} WHERE id < ({oldest}) + ?", (count,))
            most -= count


def _size(connection: sqlite3.Connection, table: str) -> tuple[int, float]:
    """Rows, and about how many bytes each takes."""
    recent = f"SELECT {_ROW_SIZES[table]} AS size FROM {table} ORDER BY id DESC LIMIT 16"
    rows, each = connection.execute(
        f"SELECT (SELECT max(id) FROM {table}) - (SELECT min(id) FROM {table}) + 1, avg(size) FROM ({recent})"
    ).fetchone()
    return rows or 0, each or 1.0
