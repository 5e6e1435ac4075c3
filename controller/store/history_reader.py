"""Reads the station's history, in SI and in pieces, while the daemon goes on writing it."""

import json
import math
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, groupby
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.store.cycle_journal import journal_path, last_commit, unpacked
from controller.store.database import DamageError, StoreError, version_of, worded
from controller.store.history_writer import FILE, FORMAT, PERIODS, roll_up_parts
from controller.store.journal import read_journal
from controller.store.rows import LAST_TIME, Entry, Layout, Row

Numbers = NDArray[np.float64]
DAY = 86400
# Each piece is a query of its own: one that stayed open would keep the daemon's log growing.
_PIECE = 10_000


class Cycles(NamedTuple):
    layout: Layout
    times: Numbers
    seconds: Numbers
    values: Numbers  # a row for each cycle, a column for each of the layout's; NaN where unknown
    states: tuple[str, ...]
    statuses: tuple[str, ...]  # rows.STATUS_LETTERS, one for each pump
    qualities: tuple[str, ...]  # rows.QUALITY_LETTERS, one for each column


class Periods(NamedTuple):
    times: Numbers  # at which each begins
    seconds: Numbers  # for which the daemon recorded
    totals: dict[str, Numbers]  # integrals over time; for starts, the count; NaN where never known
    known: dict[str, Numbers]  # seconds for which each column had a value

    def mean(self, column: str) -> Numbers:
        return self.totals[column] / np.where(self.known[column] > 0, self.known[column], np.nan)


class History:
    """Ranges include their start and not their end. Everything comes in order of time."""

    def __init__(self, connection: sqlite3.Connection, journal: Path) -> None:
        self._connection, self._journal = connection, journal

    def _waiting(self, start: float, end: float) -> tuple[float, list[Row]]:
        """The cycles that are only in the journal so far, and the database's last id before them."""
        newest, commit = last_commit(self._connection)
        found = read_journal(self._journal, commit)
        rows = [row for row in unpacked(found.records if found else ()) if start <= row.time < end]
        return newest if rows else math.inf, sorted(rows, key=attrgetter("time"))

    def _layout(self, number: int) -> Layout:
        found = self._connection.execute("SELECT names FROM layouts WHERE id = ?", (number,)).fetchone()
        with _as_written():
            names = json.loads(found[0])
            return Layout(tuple(names["columns"]), tuple(names["pumps"]))

    def columns(self, period: int | None, start: float, end: float) -> list[str]:
        """Those that the cycles (None) or the roll-ups of this range have."""
        table = _table(period) if period else "cycles"
        query = f"SELECT DISTINCT layout FROM {table} WHERE time >= ? AND time < ?"
        numbers = self._connection.execute(f"{query} ORDER BY layout DESC", (start, end)).fetchall()
        layouts = [row.layout for row in self._waiting(start, end)[1][-1:]]
        layouts += [self._layout(number) for (number,) in numbers]
        return list(dict.fromkeys(name for layout in layouts for name in layout.columns))

    def _pieces(self, table: str, fields: str, start: float, end: float) -> Iterator[list[Any]]:
        query = f"SELECT id, time, {fields} FROM {table} WHERE time >= ?1 AND (time > ?1 OR id > ?2)"
        query += f" AND time < ?3 ORDER BY time, id LIMIT {_PIECE}"
        last = 0
        while rows := self._connection.execute(query, (start, last, end)).fetchall():
            _require_times([row[1] for row in rows])
            if (rows[-1][1], rows[-1][0]) <= (start, last):  # or this would never end
                raise DamageError(f"{FILE} is damaged (its rows are out of order)")
            yield rows
            last, start = rows[-1][:2]

    def cycles(self, start: float = -math.inf, end: float = math.inf) -> Iterator[Cycles]:
        newest, waiting = self._waiting(start, end)
        for piece in self._pieces(
            "cycles", "layout, seconds, numbers, state, statuses, qualities", start, end
        ):
            for number, rows in groupby((row for row in piece if row[0] <= newest), itemgetter(2)):
                _, times, _, seconds, numbers, *words = zip(*rows, strict=True)
                layout = self._layout(number)
                values = _unpacked(numbers, len(layout.columns))
                _require_texts(chain(*words))
                yield Cycles(layout, np.array(times), np.array(seconds), values, *words)
        for layout, alike in groupby(waiting, attrgetter("layout")):
            _, times, seconds, states, statuses, qualities, numbers = zip(*alike, strict=True)
            yield Cycles(
                layout, np.array(times), np.array(seconds), np.array(numbers), states, statuses, qualities
            )

    def periods(self, period: int, start: float = -math.inf, end: float = math.inf) -> Iterator[Periods]:
        """Minutes, hours or days. Days run from the hour of `start`, which is how they can be local ones."""
        table = _table(period)
        origin = math.ceil(start / 3600) * 3600 if period == DAY and math.isfinite(start) else 0
        span = _PIECE * PERIODS[table] // period * period
        within = f"FROM {table} WHERE time >= ? AND time < ?"
        newest, waiting = self._waiting(-math.inf, math.inf)
        recent = [row for row in _rolled_up(waiting, PERIODS[table]) if start <= row[1] < end]
        while True:
            stored = self._connection.execute(f"SELECT min(time) {within}", (start, end)).fetchone()[0]
            if not (
                firsts := [stored] * (stored is not None) + [row[1] for row in recent if row[1] >= start]
            ):
                return
            _require_times(firsts, start)
            first = min(firsts)
            start = (first - origin) // period * period + origin + span
            query = f"SELECT layout, time, seconds, numbers {within} ORDER BY layout"
            rows = self._connection.execute(query, (first, min(start, end))).fetchall()
            _require_times([first, *(row[1] for row in rows)])
            if last_commit(self._connection)[0] == newest:  # or the roll-ups have taken them in since
                rows += [row for row in recent if first <= row[1] < start]
            if rows:
                with _as_written():
                    merged = self._merged(rows, period, origin)
                yield merged

    def _merged(self, rows: list[Any], period: int, origin: int) -> Periods:
        """A period may have several rows: the hours of a day, or layouts from before and after a restart."""
        begins = (np.array([row[1] for row in rows], dtype=float) - origin) // period * period + origin
        times, places = np.unique(begins, return_inverse=True)
        totals: dict[str, Numbers] = {}
        known: dict[str, Numbers] = {}
        done = 0
        for number, alike in groupby(rows, itemgetter(0)):
            columns = (number if isinstance(number, Layout) else self._layout(number)).columns
            numbers = _unpacked(tuple(row[3] for row in alike), 2 * len(columns)).T
            here, done = places[done : done + numbers.shape[1]], done + numbers.shape[1]
            for sums, half in ((totals, numbers[: len(columns)]), (known, numbers[len(columns) :])):
                for name, column in zip(columns, half, strict=True):
                    sums[name] = sums.get(name, 0.0) + np.bincount(here, column, len(times)).astype(float)
        totals = {name: np.where(known[name] > 0, total, np.nan) for name, total in totals.items()}
        return Periods(times, np.bincount(places, [row[2] for row in rows]).astype(float), totals, known)

    def events(self, start: float = -math.inf, end: float = math.inf) -> Iterator[Entry]:
        for piece in self._pieces("events", "kind, text, subject, action, sender", start, end):
            _require_texts(word for row in piece for word in row[2:])
            yield from (Entry(*row[1:]) for row in piece)


def _rolled_up(rows: list[Row], period: int) -> Iterator[tuple[Layout, float, float, bytes]]:
    """As rows of a table of roll-ups."""
    for (layout, begins), alike in groupby(rows, lambda row: (row.layout, row.time // period * period)):
        _, _, seconds, *_, values = zip(*alike, strict=True)
        total = roll_up_parts(layout.columns, np.array(seconds), np.array(values)).sum(axis=0)
        yield layout, begins, float(total[0]), total[1:].astype("<f4").tobytes()


def _table(period: int) -> str:
    return "minutes" if period < PERIODS["hours"] else "hours"


@contextmanager
def _as_written() -> Iterator[None]:
    """SQLite has no checksums, so damage may show only as a value of the wrong type or size."""
    try:
        with np.errstate(invalid="ignore"):
            yield
    except (TypeError, ValueError, KeyError):
        raise DamageError(f"{FILE} is damaged (a row is not as it was written)") from None


def _require_times(times: list[float], earliest: float = 0.0) -> None:
    with _as_written():
        if not max(earliest, 0) <= min(times) <= max(times) <= LAST_TIME:
            raise ValueError


def _require_texts(values: Iterable[object]) -> None:
    with _as_written():
        if not all(isinstance(value, str | None) for value in set(values)):
            raise TypeError


def _unpacked(blobs: tuple[bytes, ...], width: int) -> Numbers:
    with _as_written():
        return np.frombuffer(b"".join(blobs), "<f4").reshape(len(blobs), width).astype(float)


@contextmanager
def open_history(place: Path) -> Iterator[History]:
    """`place` is a state directory, or a history file itself. It is only read."""
    try:
        with worded(place):
            path = place / FILE if place.is_dir() else place
            if not path.is_file():
                raise InputError(f"{path}: no history here. Give the state directory of `pumpwright run`.")
        with worded(path):
            connection = _connect(path)
            try:
                if version_of(connection, FORMAT, path) == 0:
                    raise InputError(f"{path}: holds no history yet.")
                yield History(connection, journal_path(path))
            finally:
                connection.close()
    except StoreError as error:
        raise InputError(f"{error}.") from None


def _connect(path: Path) -> sqlite3.Connection:
    address = f"{path.resolve().as_uri()}?mode=ro"
    connection = sqlite3.connect(address, uri=True, isolation_level=None)
    try:
        connection.execute("PRAGMA user_version")
    except sqlite3.DatabaseError:
        connection.close()
        if Path(f"{path}-wal").exists():
            raise
        # In a folder that cannot be written SQLite cannot make its lock file. With no log, nobody writes.
        return sqlite3.connect(f"{address}&immutable=1", uri=True, isolation_level=None)
    return connection
