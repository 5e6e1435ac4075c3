"""Messages that wait for the broker's acknowledgement, and the numbers that they are given.

An event is committed before it is sent. Telemetry gathers in a transaction that stays open for minutes, so
that most of it is delivered and deleted without reaching the database, and a journal stands in meanwhile.
"""

import json
import sqlite3
import threading
import time
import zlib
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from controller.store.database import MEGABYTE, DamageError, Database, StoreError
from controller.store.journal import Journal, read_journal
from controller.store.outbox_format import FORMAT, Samples, counters_of, inflated

FILE = "outbox.sqlite"
LIVE_FOR = 5.0  # real seconds; telemetry that has waited longer is backlog
_COMMIT_EVERY = 600.0  # real seconds
_SYNCS_IN_A_COMMIT = 24
_QUEUES = ("telemetry", "result", "events")  # in the order in which they give way at the cap
_CHECKED_UP_TO = 20 * MEGABYTE


class Loss(NamedTuple):
    telemetry: int = 0
    events: int = 0  # answers to commands too
    skipped: int = 0  # telemetry numbers passed over after a power cut, since they may have been sent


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

    def __init__(self, path: Path | None, cap: float, unsynced: int = 0) -> None:
        """Up to `unsynced` telemetry messages are sent before they are safe from a power cut."""
        self.database = Database(path, FORMAT, cap, log_ahead=not unsynced)
        self._journal = Journal(path.with_suffix(".journal")) if path else None
        self._most_unsynced = unsynced
        self._since_sync = self._since_commit = 0  # messages
        self._committed = 0.0
        self._samples = Samples()
        self.loss = Loss()  # not yet reported
        self.damage: DamageError | None = None  # found while taking
        self._lock = threading.Lock()
        self._open = False
        self._undone = False  # a failure has rolled the open transaction back
        self._live: deque[tuple[float, Message]] = deque(maxlen=256)
        self._cursors = dict.fromkeys(_QUEUES, 0)
        self._sent: set[int] = set()
        self._delivered: dict[int, str] = {}  # deleted with the next write, which saves one of their own
        self._unreadable: Counter[str] = Counter()

    @property
    def deletions_due(self) -> int:
        return len(self._delivered)

    @property
    def sync_due(self) -> bool:
        return self._journal is not None and self._journal.sync_due

    def add(self, drafts: Sequence[Draft], lost_elsewhere: Loss | None = None, last: bool = False) -> None:
        """All of them outlast the process, or none is sent. After the `last`, there is no journal."""
        with self._lock:
            if self.damage:
                raise self.damage
            try:
                if not self._open or self._undone or self.database.gone:
                    self._recover()
                with self.database.drafting() as connection:
                    live, loss = self._write(connection, drafts, self._delivered, lost_elsewhere or Loss())
                    if last or lost_elsewhere or self._unreadable or not self._journalled(drafts):
                        self._commit(connection, last)
            except StoreError:
                self._undone = True
                raise
            self.loss = loss
            self._live.extend(live)
            self._delivered.clear()
            self._unreadable.clear()

    def _journalled(self, drafts: Sequence[Draft]) -> bool:
        """False if only a commit will do."""
        journal, most = self._journal, self._most_unsynced
        self._since_sync += len(drafts)
        self._since_commit += len(drafts)
        plain = all(draft.queue == "telemetry" and draft.numbered and not draft.reports for draft in drafts)
        recent = (
            time.monotonic() - self._committed < _COMMIT_EVERY
            and self._since_commit < most * _SYNCS_IN_A_COMMIT
        )
        if not (journal and journal.has_room and plain and recent):
            return False
        if drafts or self._delivered:
            journal.append(
                b"\n".join([json.dumps([*self._delivered.items()]).encode(), *(d.body for d in drafts)])
            )
        if journal.sync_due or self._since_sync > most:
            journal.sync()
            self._since_sync = 0
        return True

    def _commit(self, connection: sqlite3.Connection, last: bool = False) -> None:
        Samples.prune(connection)
        unsynced = 0 if last else self._most_unsynced
        connection.execute("UPDATE counters SET commits = commits + 1, unsynced = ?", (unsynced,))
        commit = counters_of(connection, self.database.path).commit
        if self._journal and unsynced:
            self._journal.create()
        connection.commit()
        self._since_sync, self._since_commit, self._committed = 0, 0, time.monotonic()
        if self._journal:
            self._journal.restart(commit) if unsynced else self._journal.remove()

    def _recover(self) -> None:
        """Does again what the journal holds, and passes over the numbers that it may have lost."""
        self.database.close()
        self._samples = Samples()
        with self.database.drafting() as connection:
            self._check(connection)
            counters = counters_of(connection, self.database.path)
            if self._journal and counters.unsynced:
                found = read_journal(self._journal.path, counters.commit)
                for record in found.records if found else ():
                    delivered, *bodies = record.split(b"\n")
                    drafts = [Draft("telemetry", body) for body in bodies]
                    self._write(connection, drafts, dict(json.loads(delivered)), Loss())
                if found and found.rebooted:
                    skipped = counters.unsynced
                else:
                    skipped = counters.unsynced * _SYNCS_IN_A_COMMIT * (found is None or found.spoilt)
                connection.execute(
                    "UPDATE counters SET telemetry = telemetry + ?1, skipped = skipped + ?1", (skipped,)
                )
            if counters_of(connection, self.database.path).last_id < max(
                self._cursors.values()
            ):  # the file was replaced
                self._cursors = dict.fromkeys(_QUEUES, 0)
            self._commit(connection)
        self._open, self._undone = True, False

    def _check(self, connection: sqlite3.Connection) -> None:
        """Before anything new goes into a damaged table. A long backlog would take too long to read."""
        for queue in _QUEUES if self.database.used() < _CHECKED_UP_TO else _QUEUES[1:]:
            if connection.execute(f"PRAGMA quick_check({queue})").fetchone() != ("ok",):
                raise DamageError(f"{self.database.path} is damaged (its table of {queue} is unsound)")

    def _write(
        self, connection: sqlite3.Connection, drafts: Sequence[Draft], delivered: dict[int, str], more: Loss
    ) -> tuple[list[tuple[float, Message]], Loss]:
        counters = counters_of(connection, self.database.path)
        epoch, last_id = counters.epoch.encode(), counters.last_id
        seq = {"telemetry": counters.telemetry, "events": counters.events}
        lost = Counter(
            telemetry=counters.lost_telemetry, events=counters.lost_events, skipped=counters.skipped
        )
        lost += Counter(more._asdict())
        for queue in _QUEUES:
            done = [(number,) for number, its in delivered.items() if its == queue]
            connection.executemany(f"DELETE FROM {queue} WHERE id = ?", done)
        live = []
        for draft in drafts:
            last_id, payload = last_id + 1, draft.body
            if draft.numbered:
                seq[draft.queue] += 1
                payload = b'%b,"epoch":"%b","seq":%d}' % (payload[:-1], epoch, seq[draft.queue])
            if draft.queue == "telemetry":
                live.append((draft.made, Message(self, draft.queue, last_id, payload)))
            packed = (
                self._samples.deflated(connection, last_id, payload)
                if draft.queue == "telemetry"
                else zlib.compress(payload)
            )
            connection.execute(f"INSERT INTO {draft.queue} VALUES (?, ?)", (last_id, packed))
            if draft.reports:
                lost -= Counter(draft.reports._asdict())
        lost += self._trim(connection) + self._unreadable
        loss = Loss(lost["telemetry"], lost["events"] + lost["result"], lost["skipped"])
        connection.execute(
            "UPDATE counters SET last_id = ?, telemetry = ?, events = ?, "
            "lost_telemetry = ?, lost_events = ?, skipped = ?",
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
                    with self.database.reading() as connection:
                        payload = inflated(connection, number, packed)
                    yield Message(self, queue, number, payload)
                except (zlib.error, TypeError, IndexError, StoreError):  # one message is lost, not the file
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

    def pass_over(self, message: Message) -> None:
        """It stays, and is not taken again until an older one is put back."""
        with self._lock:
            self._sent.discard(message.id)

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
            if self._journal:
                self._journal.close()
            return self.database.set_aside()

    def close(self) -> None:
        with self._lock:
            self._open = False
            self.database.close()
            if self._journal:
                self._journal.close()
