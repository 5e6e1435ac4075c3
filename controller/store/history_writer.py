"""Writes the station's history: cycles, their roll-ups and events, within a size cap."""

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter, itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from controller.store.cycle_journal import last_commit
from controller.store.database import DamageError, Database, Format
from controller.store.rows import FIRST_TIME, Entry, Layout, Row

Numbers = NDArray[np.float64]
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
_REDATED_AT_ONCE = 5000  # cycles


@dataclass
class Redating:
    """The rows that this run has written, of which those under an unset clock move once it is set."""

    after: tuple[int, int] | None = None  # the ids of the last cycle and event that are not to move
    step: float | None = None

    @property
    def unfinished(self) -> bool:
        return self.step is not None


class Record:
    def __init__(self, path: Path, cap: float) -> None:
        self.database = Database(path, FORMAT, cap)
        self.redating = Redating()

    def append(self, rows: Sequence[Row], entries: Sequence[Entry]) -> bytes:
        """Roll-ups are made in the same transaction, so they agree with the cycles after any crash.

        Returns the commit's name, for a journal to follow.
        """
        with self.database.writing() as connection:
            newest = (
                "SELECT (SELECT coalesce(max(id), 0) FROM cycles), (SELECT coalesce(max(id), 0) FROM events)"
            )
            redating = replace(
                self.redating, after=self.redating.after or connection.execute(newest).fetchone()
            )
            if redating.unfinished:
                redating = self._redate(connection, redating)
            for layout, alike in groupby(rows, attrgetter("layout")):
                self._add_cycles(connection, layout, list(alike))
            connection.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", entries)
            self._trim(connection, 4 * (len(rows) + len(entries)) + 5000)
            _, commit = last_commit(connection)
        self.redating = redating
        return commit

    def _redate(self, connection: sqlite3.Connection, redating: Redating) -> Redating:
        """A piece at a time, since the clock may have been unset for weeks."""
        assert redating.after
        assert redating.step is not None
        (cycle, event), step = redating.after, redating.step
        unset = f"id > ? AND +time < {FIRST_TIME}"  # + keeps it from going by the index of times
        connection.execute(f"UPDATE events SET time = time + ? WHERE {unset}", (step, event))
        query = f"SELECT id, time, layout, seconds, numbers FROM cycles WHERE {unset} ORDER BY id LIMIT ?"
        found = connection.execute(query, (cycle, _REDATED_AT_ONCE)).fetchall()
        if not found:
            return Redating()
        for number, alike in groupby(found, itemgetter(2)):
            _, times, _, seconds, numbers = zip(*alike, strict=True)
            try:
                (names,) = connection.execute("SELECT names FROM layouts WHERE id = ?", (number,)).fetchone()
                values = np.frombuffer(b"".join(numbers), "<f4").reshape(len(times), -1).astype(float)
                parts = roll_up_parts(json.loads(names)["columns"], np.array(seconds), values)
            except (TypeError, ValueError, KeyError):
                raise DamageError(
                    f"{self.database.path} is damaged (a row is not as it was written)"
                ) from None
            self._roll_up_all(connection, number, np.array(times), -parts)
            self._roll_up_all(connection, number, np.array(times) + step, parts)
        for table in PERIODS:
            connection.execute(f"DELETE FROM {table} WHERE time < {FIRST_TIME} AND seconds < 0.001")
        connection.execute(
            f"UPDATE cycles SET time = time + ? WHERE {unset} AND id <= ?", (step, cycle, found[-1][0])
        )
        return Redating((found[-1][0], event), step)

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
        times, seconds = np.array([row.time for row in rows]), np.array([row.seconds for row in rows])
        self._roll_up_all(connection, number, times, roll_up_parts(layout.columns, seconds, values))

    def _roll_up_all(
        self, connection: sqlite3.Connection, number: int, times: Numbers, parts: Numbers
    ) -> None:
        for table, period in PERIODS.items():
            starts = times // period * period
            firsts = np.flatnonzero(np.diff(starts, prepend=np.nan))
            for start, total in zip(starts[firsts], np.add.reduceat(parts, firsts), strict=True):
                self._roll_up(connection, table, (int(start), number), total)

    def _roll_up(
        self, connection: sqlite3.Connection, table: str, key: tuple[int, int], total: Numbers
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


def roll_up_parts(columns: Sequence[str], seconds: Numbers, values: Numbers) -> Numbers:
    """What each cycle adds to a roll-up."""
    counts, seconds = np.array([name.endswith(".starts") for name in columns]), seconds[:, np.newaxis]
    return np.hstack(
        [seconds, np.nan_to_num(values) * np.where(counts, 1.0, seconds), ~np.isnan(values) * seconds]
    )


def _size(connection: sqlite3.Connection, table: str) -> tuple[int, float]:
    """Rows, and about how many bytes each takes."""
    recent = f"SELECT {_ROW_SIZES[table]} AS size FROM {table} ORDER BY id DESC LIMIT 16"
    rows, each = connection.execute(
        f"SELECT (SELECT max(id) FROM {table}) - (SELECT min(id) FROM {table}) + 1, avg(size) FROM ({recent})"
    ).fetchone()
    return rows or 0, each or 1.0
