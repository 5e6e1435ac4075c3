"""Messages that wait for the broker's acknowledgement, and the numbers that they are given."""

import sqlite3
import threading
import time
import zlib
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from controller.store.database import MEGABYTE, DamageError, Database, Format, StoreError

FILE = "outbox.sqlite"
LIVE_FOR = 5.0  # real seconds; telemetry that has waited longer is backlog
_QUEUES = ("telemetry", "result", "events")  # in the order in which they give way at the cap
_CHECKED_UP_TO = 20 * MEGABYTE
_FORMAT = Format(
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
    ),
)


class Loss(NamedTuple):
    telemetry: int = 0
    events: int = 0  # answers to commands too


class Draft(NamedTuple):
    queue: str
    body: bytes  # a JSON object
    made: float = -LIVE_FOR  # by time.monotonic
    numbered: bool = True  # False: it needs no epoch and seq, or has them
    reports: Loss | None = None  # the loss that this message tells of


class Message(NamedTuple):
    outbox: "Outbox"
    queue: str
    id: int
    payload: bytes


class Outbox:
    """One thread adds; another takes, and says what was delivered."""

    def __init__(self, path: Path | None, cap: float) -> None:
        self.database = Database(path, _FORMAT, cap)
        self.loss = Loss()  # not yet reported
        self.damage: DamageError | None = None  # found while taking
        self._lock = threading.Lock()
        self._open = False
        self._live: deque[tuple[float, Message]] = deque(maxlen=256)
        self._cursors = dict.fromkeys(_QUEUES, 0)
        self._sent: set[int] = set()
        self._delivered: dict[int, str] = {}  # deleted with the next write, which saves one of their own
        self._unreadable: Counter[str] = Counter()

    @property
    def deletions_due(self) -> int:
        return len(self._delivered)

    def add(self, drafts: Sequence[Draft], lost_elsewhere: Loss | None = None) -> None:
        """All of them reach the disk, or none does and no number is used."""
        with self._lock:
            if self.damage:
                raise self.damage
            with self.database.writing() as connection:
                if not self._open:
                    self._check(connection)
                live, loss = self._write(connection, drafts, lost_elsewhere or Loss())
            self._open, self.loss = True, loss
            self._live.extend(live)
            self._delivered.clear()
            self._unreadable.clear()

    def _check(self, connection: sqlite3.Connection) -> None:
        """Before anything new goes into a damaged table. A long backlog would take too long to read."""
        for queue in _QUEUES if self.database.used() < _CHECKED_UP_TO else _QUEUES[1:]:
            if connection.execute(f"PRAGMA quick_check({queue})").fetchone() != ("ok",):
                raise DamageError(f"{self.database.path} is damaged (its table of {queue} is unsound)")

    def _write(
        self, connection: sqlite3.Connection, drafts: Sequence[Draft], more: Loss
    ) -> tuple[list[tuple[float, Message]], Loss]:
        counters = connection.execute("SELECT * FROM counters").fetchone()
        if (
            not counters
            or [type(value) for value in counters] != [str, *[int] * 5]
            or not counters[0].isalnum()
        ):
            raise DamageError(f"{self.database.path} is damaged (its counters are gone)")
        epoch, last_id = counters[:2]
        seq = {"telemetry": counters[2], "events": counters[3]}
        lost = Counter(telemetry=counters[4] + more.telemetry, events=counters[5] + more.events)
        if last_id < max(self._cursors.values()):  # the file was replaced
            self._cursors = dict.fromkeys(_QUEUES, 0)
        for queue in _QUEUES:
            done = [(number,) for number, its in self._delivered.items() if its == queue]
            connection.executemany(f"DELETE FROM {queue} WHERE id = ?", done)
        live = []
        for draft in drafts:
            last_id, payload = last_id + 1, draft.body
            if draft.numbered:
                seq[draft.queue] += 1
                payload = b'%b,"epoch":"%b","seq":%d}' % (payload[:-1], epoch.encode(), seq[draft.queue])
            connection.execute(f"INSERT INTO {draft.queue} VALUES (?, ?)", (last_id, zlib.compress(payload)))
            if draft.queue == "telemetry":
                live.append((draft.made, Message(self, draft.queue, last_id, payload)))
            if draft.reports:
                lost -= Counter(draft.reports._asdict())
        lost += self._trim(connection) + self._unreadable
        loss = Loss(lost["telemetry"], lost["events"] + lost["result"])
        connection.execute(
            "UPDATE counters SET last_id = ?, telemetry = ?, events = ?, lost_telemetry = ?, lost_events = ?",
            (last_id, seq["telemetry"], seq["events"], *loss),
        )
        return live, loss

    def _trim(self, connection: sqlite3.Connection) -> Counter[str]:
        room = self.database.room()
        dropped: Counter[str] = Counter()
        for queue in _QUEUES:
            while self.database.used() > room:
                oldest = f"SELECT id FROM {queue} ORDER BY id LIMIT 8"
                gone = connection.execute(f"DELETE FROM {queue} WHERE id IN ({oldest})").rowcount
                dropped[queue] += gone
                if dropped.total() > 5000:  # a cap that was lowered is met over several writes
                    return dropped
                if not gone:
                    break
        return dropped

    def take_live(self, most: int) -> list[Message]:
        with self._lock:
            self._age()
            taken = [self._live.popleft()[1] for _ in range(min(most, len(self._live)))]
            self._sent.update(message.id for message in taken)
            return taken

    def _age(self) -> None:
        while self._live and time.monotonic() - self._live[0][0] > LIVE_FOR:
            self._live.popleft()

    def take(self, queue: str, most: int) -> list[Message]:
        """The oldest that are neither on their way nor still live."""
        taken: list[Message] = []
        with self._lock:
            self._age()
            before = self._live[0][1].id if self._live and queue == "telemetry" else 2**62
            while len(taken) < most and (rows := self._rows(queue, before, most - len(taken))):
                self._cursors[queue] = rows[-1][0]
                taken += self._unpacked(queue, rows)
            self._sent.update(message.id for message in taken)
        return taken

    def _rows(self, queue: str, before: int, most: int) -> list[tuple[int, bytes]]:
        if not self._open or self.damage:
            return []
        try:
            with self.database.reading() as connection:
                query = f"SELECT id, payload FROM {queue} WHERE id > ? AND id < ? ORDER BY id LIMIT ?"
                rows = connection.execute(query, (self._cursors[queue], before, most)).fetchall()
            if rows and rows[-1][0] <= self._cursors[queue]:
                raise DamageError(f"{self.database.path} is damaged (its rows are out of order)")
        except StoreError as error:
            self.damage = error if isinstance(error, DamageError) else None
            return []
        return rows

    def _unpacked(self, queue: str, rows: list[tuple[int, bytes]]) -> Iterable[Message]:
        for number, packed in rows:
            if number not in self._sent and number not in self._delivered:
                try:
                    yield Message(self, queue, number, zlib.decompress(packed))
                except (zlib.error, TypeError):  # its checksum fails: one message is lost, not the file
                    self._delivered[number] = queue
                    self._unreadable[queue] += 1

    def delivered(self, message: Message) -> None:
        with self._lock:
            self._sent.discard(message.id)
            self._delivered[message.id] = message.queue

    def put_back(self, message: Message) -> None:
        with self._lock:
            self._sent.discard(message.id)
            self._cursors[message.queue] = min(self._cursors[message.queue], message.id - 1)

    def keep_newest_live(self) -> None:
        with self._lock:
            while len(self._live) > 1:
                self._live.popleft()

    def remains(self, queues: Sequence[str] = _QUEUES) -> list[Draft]:
        """What can still be read and is not delivered, for another outbox to take over."""
        drafts = []
        with self._lock:
            self._sent.clear()
            self._open, self.damage, self._cursors = True, None, dict.fromkeys(_QUEUES, 0)
            for queue in queues:
                while rows := self._rows(queue, 2**62, 8):
                    self._cursors[queue] = rows[-1][0]
                    drafts += [Draft(queue, m.payload, numbered=False) for m in self._unpacked(queue, rows)]
                self.damage = None
            self._cursors = dict.fromkeys(_QUEUES, 0)
        return drafts

    def shrink(self) -> None:
        with self._lock:
            self.database.shrink()

    def set_aside(self) -> Path:
        with self._lock:
            self._open = False
            return self.database.set_aside()

    def close(self) -> None:
        with self._lock:
            self._open = False
            self.database.close()
