"""Keeps the history and the outbox going through a full disk or a damaged file."""

import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from controller.store.database import DISK_RESERVE, MEGABYTE, DamageError, Database, StoreError
from controller.store.disk_faults import DiskFaults
from controller.store.history_writer import Record
from controller.store.outbox import Draft, Loss, Outbox
from controller.store.rows import Entry, Row

WRITE_EVERY = 10.0  # real seconds between writes of cycles, which spares flash storage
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
    def __init__(self, path: Path, cap: float, disk_faults: DiskFaults) -> None:
        self._record, self._disk_faults = Record(path, cap), disk_faults
        self.rows: deque[Row] = deque(maxlen=_ROWS_HELD)
        self.entries: deque[Entry] = deque(maxlen=_ROWS_HELD)
        self._due = 0.0
        self._failing = False

    def write(self, at_once: bool = False) -> None:
        pressing = (self.entries or len(self.rows) > _ROWS_HELD / 4) and not self._failing
        if not (at_once or pressing or time.monotonic() >= self._due):
            return
        database = self._record.database
        try:
            try:
                self._record.append(self.rows, self.entries)
            except DamageError as error:
                self._disk_faults.damaged(error, database.set_aside())
                self._record.append(self.rows, self.entries)
        except StoreError as error:
            self._disk_faults.failed("history", str(error))
            self._failing, self._due = True, time.monotonic() + RETRY_AFTER
            database.close()
            return
        self.rows.clear()
        self.entries.clear()
        self._failing, self._due = False, time.monotonic() + WRITE_EVERY
        _note_success(self._disk_faults, "history", database)
        with suppress(StoreError):  # the next write meets the same failure, and deals with it
            database.shrink()

    def close(self) -> None:
        self.write(at_once=True)
        self._record.database.close()


class OutboxStore:
    """While the disk takes nothing, messages wait in memory, so that the alarm about it gets out.

    They are numbered in an epoch of their own, since a seq that is not on disk could be used again.
    """

    def __init__(self, path: Path, cap: float, disk_faults: DiskFaults) -> None:
        self._path, self._cap, self._disk_faults = path, cap, disk_faults
        self._disk = Outbox(path, cap)
        self._spare: Outbox | None = None
        self._rescued: list[Draft] = []
        self._written = -WRITE_EVERY
        self._wasted = 0.0  # CPU time of the last failed write, which may have been of all that is in memory

    def outboxes(self) -> list[Outbox]:
        return [outbox for outbox in (self._spare, self._disk) if outbox]

    @property
    def loss(self) -> Loss:
        return (self._spare or self._disk).loss

    def add(self, drafts: Sequence[Draft], at_once: bool = False) -> None:
        since = time.monotonic() - self._written
        if self._spare:
            due = since > max(RETRY_AFTER, 20 * self._wasted)
        else:
            waiting = self._disk.deletions_due
            due = bool(drafts or self._disk.damage) or waiting > 500 or since > WRITE_EVERY
        if due or at_once:
            self._written, began = time.monotonic(), time.thread_time()
            try:
                self._to_disk(drafts)
                return
            except StoreError as error:
                self._wasted = time.thread_time() - began
                self._disk_faults.failed("outbox", str(error))
                self._spare = self._spare or Outbox(None, min(self._cap, _SPARE_CAP))
        if self._spare:
            self._spare.add(drafts)

    def _to_disk(self, drafts: Sequence[Draft]) -> None:
        if spare := self._spare:
            self._write([])  # a cheap trial, before everything in memory is unpacked
            self._write([*spare.remains(), *drafts], spare.loss)
            self._spare = None
            spare.close()
        else:
            self._write(drafts)
        _note_success(self._disk_faults, "outbox", self._disk.database)
        with suppress(StoreError):
            self._disk.shrink()

    def _write(self, drafts: Sequence[Draft], lost: Loss | None = None) -> None:
        try:
            self._disk.add([*self._rescued, *drafts], lost)
        except DamageError as error:
            self._rescued = self._disk.remains(("result", "events")) or self._rescued
            self._disk_faults.damaged(error, self._disk.set_aside())
            self._disk = Outbox(self._path, self._cap)
            self._disk.add([*self._rescued, *drafts], lost)
        self._rescued = []

    def close(self) -> None:
        self.add([], at_once=True)
        for outbox in self.outboxes():
            outbox.close()
