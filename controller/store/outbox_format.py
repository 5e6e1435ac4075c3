"""The outbox's file: its tables, its counters, and how a message is packed in it."""

import sqlite3
import zlib
from typing import NamedTuple

from controller.store.database import DamageError, Format
from controller.store.journal import deflater

_HAS_DICTIONARY = 0x20  # in the second byte of a zlib stream
_SAMPLE_EVERY = 200  # messages
FORMAT = Format(
    0x50574F42,
    (
        (
            """CREATE TABLE counters (epoch TEXT NOT NULL, last_id INTEGER NOT NULL,
                telemetry INTEGER NOT NULL, events INTEGER NOT NULL,
                lost_telemetry INTEGER NOT NULL, lost_events INTEGER NOT NULL)""",
            "INSERT INTO counters VALUES (lower(hex(randomblob(8))), 0, 0, 0, 0, 0)",
            "CREATE TABLE telemetry (id INTEGER PRIMARY KEY, payload BLOB NOT NULL)",  # deflated
            "CREATE TABLE result (id INTEGER PRIMARY KEY, payload BLOB NOT NULL)",
            "CREATE TABLE events (id INTEGER PRIMARY KEY, payload BLOB NOT NULL)",
        ),
        (
            "ALTER TABLE counters ADD COLUMN skipped INTEGER NOT NULL DEFAULT 0",
            "ALTER TABLE counters ADD COLUMN commits INTEGER NOT NULL DEFAULT 0",
            # The most messages that may be sent before they are synced; 0 after an orderly stop.
            "ALTER TABLE counters ADD COLUMN unsynced INTEGER NOT NULL DEFAULT 0",
            # A message against which later ones, up to the next sample, are deflated.
            "CREATE TABLE samples (id INTEGER PRIMARY KEY, payload BLOB NOT NULL)",
        ),
    ),
)


class Counters(NamedTuple):
    epoch: str
    last_id: int
    telemetry: int
    events: int
    lost_telemetry: int
    lost_events: int
    skipped: int
    commits: int
    unsynced: int

    @property
    def commit(self) -> bytes:
        """What a journal that follows this commit is known by."""
        return f"{self.epoch} {self.commits}".encode()


def counters_of(connection: sqlite3.Connection, name: object) -> Counters:
    row = connection.execute("SELECT * FROM counters").fetchone()
    if not row or [type(value) for value in row] != [str, *[int] * 8] or not row[0].isalnum():
        raise DamageError(f"{name} is damaged (its counters are gone)")
    return Counters(*row)


class Samples:
    """One telemetry message is much like the next, so only what differs from a recent one need be kept."""

    def __init__(self) -> None:
        self._latest: tuple[int, bytes] | None = None

    def deflated(self, connection: sqlite3.Connection, number: int, payload: bytes) -> bytes:
        if self._latest is None or number - self._latest[0] >= _SAMPLE_EVERY:
            self._latest = number, payload
            connection.execute(
                "INSERT OR REPLACE INTO samples VALUES (?, ?)", (number, zlib.compress(payload))
            )
        stream = deflater(self._latest[1])
        return stream.compress(payload) + stream.flush()

    @staticmethod
    def prune(connection: sqlite3.Connection) -> None:
        needed = "SELECT max(id) FROM samples WHERE id <= coalesce((SELECT min(id) FROM telemetry), 1e18)"
        connection.execute(f"DELETE FROM samples WHERE id < ({needed})")


def inflated(connection: sqlite3.Connection, number: int, packed: bytes) -> bytes:
    """zlib.error, TypeError or IndexError if the message or its sample is spoilt."""
    if not packed[1] & _HAS_DICTIONARY:
        return zlib.decompress(packed)
    query = "SELECT payload FROM samples WHERE id <= ? ORDER BY id DESC LIMIT 1"
    stream = zlib.decompressobj(zdict=zlib.decompress(connection.execute(query, (number,)).fetchone()[0]))
    payload = stream.decompress(packed)
    if not stream.eof:
        raise zlib.error
    return payload
