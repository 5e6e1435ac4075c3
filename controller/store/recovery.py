"""Keeps the history and the outbox going through a full disk or a damaged file."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from controller.store.cycle_journal import journal_path, last_commit, packed, unpacked
from controller.store.database import DISK_RESERVE, MEGABYTE, DamageError, Database, StoreError
from controller.store.disk_faults import DiskFaults
from controller.store.history_writer import Record
from controller.store.journal import Journal, read_journal
from controller.store.outbox import Draft, Loss, Outbox
from controller.store.rows import Entry, Layout, Row, is_unset

COMMIT_EVERY = 600.0  # real seconds between commits of cycles, which spares flash storage
WRITE_EVERY = 10.0  # the same where every message is synced; and between deletions from an idle outbox
RETRY_AFTER = 2.0
_SPARE_CAP = 8 * MEGABYTE
_ROWS_HELD = 3600


def _note_success(disk_faults: DiskFaults, part: str, database: Database) -> None:
    if database.short_of_disk:
        left = f"under {DISK_RESERVE // MEGABYTE} MB is free on the disk"
        disk_faults.failed(part, f"{left}, so {database.path} has stopped growing")
    else:
        disk_faults.recovered(part)


class HistoryStore:
    """Cycles go to a journal as they come, and to the database every few minutes or with an event."""

    def __init__(
        self, path: Path, cap: float, disk_faults: DiskFaults, commit_every: float = COMMIT_EVERY
    ) -> None:
        self._record, self._disk_faults, self._commit_every = Record(path, cap), disk_faults, commit_every
        self._journal = Journal(journal_path(path))
        self._layout: Layout | None = None  # of the journal's last row
        self._rows: deque[Row] = deque(maxlen=_ROWS_HELD)
        self.entries: deque[Entry] = deque(maxlen=_ROWS_HELD)
        self.cut_short = False  # the computer went down under the last run
        self._due = 0.0
        self._failing = self._recovered = False

    def add(self, row: Row) -> None:
        self._rows.append(row)
        if self._journal.has_room:
            try:
                self._journal.append(packed(row, self._layout))
                self._layout = row.layout
            except StoreError:
                self._due = 0.0  # the database meets the same failure, and tells of it

    def clock_set(self, step: float) -> None:
        """Moves what this run recorded under an unset clock to its true time."""
        self.entries = deque(
            (e._replace(time=e.time + step) if is_unset(e.time) else e for e in self.entries), _ROWS_HELD
        )
        self._rows = deque(
            (r._replace(time=r.time + step) if is_unset(r.time) else r for r in self._rows), _ROWS_HELD
        )
        self._record.redating.step = step

    def write(self, at_once: bool = False) -> None:
        pressing = self.entries or len(self._rows) > _ROWS_HELD / 4 or self._record.redating.unfinished
        if at_once or (pressing and not self._failing) or time.monotonic() >= self._due:
            self._commit()
        elif self._journal.sync_due:
            try:
                self._journal.sync()
            except StoreError:
                self._due = 0.0

    def _commit(self) -> None:
        database = self._record.database
        try:
            try:
                commit = self._append()
            except DamageError as error:
                self._disk_faults.damaged(error, database.set_aside())
                commit = self._append()
            self._rows.clear()
            self.entries.clear()
            self._layout = None
            self._journal.restart(commit)
        except StoreError as error:
            self._disk_faults.failed("history", str(error))
            self._failing, self._due = True, time.monotonic() + RETRY_AFTER
            database.close()
            return
        self._failing, self._due = False, time.monotonic() + self._commit_every
        _note_success(self._disk_faults, "history", database)
        with suppress(StoreError):  # the next write meets the same failure, and deals with it
            database.shrink()

    def _append(self) -> bytes:
        if not self._recovered:
            with self._record.database.reading() as connection:
                found = read_journal(self._journal.path, last_commit(connection)[1])
            if found:
                self._record.append(unpacked(found.records), [])
                self._record.redating.after = None  # those were dated by another run's clock
                self.cut_short = found.rebooted or found.spoilt
            self._recovered = True
        return self._record.append(self._rows, self.entries)

    def close(self) -> None:
        self.write(at_once=True)
        self._journal.close() if self._failing else self._journal.remove()
        self._record.database.close()


class OutboxStore:
    """While the disk takes nothing, messages wait in memory, so that the alarm about it gets out.

    They are numbered in an epoch of their own, since a seq that is not on disk could be used again.
    """

    def __init__(self, path: Path, cap: float, disk_faults: DiskFaults, unsynced: int = 0) -> None:
        self._path, self._cap, self._disk_faults, self._unsynced = path, cap, disk_faults, unsynced
        self._disk = Outbox(path, cap, unsynced)
        self._spare: Outbox | None = None
        self._rescued: list[Draft] = []
        self._written = -WRITE_EVERY
        self._wasted = 0.0  # CPU time of the last failed write, which may have been of all that is in memory

    def outboxes(self) -> list[Outbox]:
        return [outbox for outbox in (self._spare, self._disk) if outbox]

    @property
    def loss(self) -> Loss:
        return (self._spare or self._disk).loss

    def add(self, drafts: Sequence[Draft], last: bool = False) -> None:
        since = time.monotonic() - self._written
        if self._spare:
            due = since > max(RETRY_AFTER, 20 * self._wasted)
        else:
            waiting = self._disk.deletions_due
            due = (
                bool(drafts or self._disk.damage or self._disk.sync_due)
                or waiting > 500
                or since > WRITE_EVERY
            )
        if due or last:
            self._written, began = time.monotonic(), time.thread_time()
            try:
                self._to_disk(drafts, last)
                return
            except StoreError as error:
                self._wasted = time.thread_time() - began
                self._disk_faults.failed(self._path.stem, str(error))
                self._spare = self._spare or Outbox(None, min(self._cap, _SPARE_CAP))
        if self._spare:
            self._spare.add(drafts)

    def _to_disk(self, drafts: Sequence[Draft], last: bool) -> None:
        if spare := self._spare:
            self._write([])  # a cheap trial, before everything in memory is unpacked
            self._write([*spare.remains(), *drafts], spare.loss, last)
            self._spare = None
            spare.close()
        else:
            self._write(drafts, None, last)
        _note_success(self._disk_faults, self._path.stem, self._disk.database)
        with suppress(StoreError):
            self._disk.shrink()

    def _write(self, drafts: Sequence[Draft], lost: Loss | None = None, last: bool = False) -> None:
        try:
            self._disk.add([*self._rescued, *drafts], lost, last)
        except DamageError as error:
            self._rescued = self._disk.remains(("result", "events")) or self._rescued
            self._disk_faults.damaged(error, self._disk.set_aside())
            self._disk = Outbox(self._path, self._cap, self._unsynced)
            self._disk.add([*self._rescued, *drafts], lost, last)
        self._rescued = []

    def close(self) -> None:
        self.add([], last=True)
        for outbox in self.outboxes():
            outbox.close()
