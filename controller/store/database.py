"""One SQLite file with a versioned schema, and the two ways in which it fails."""

import os
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from controller.errors import PumpwrightError

MEGABYTE = 10**6
# Left free for the controller's own state, and for the log that SQLite needs even to delete a row.
DISK_RESERVE = 32 * MEGABYTE
_PAGE, _LOG_INDEX = 4096, 32768
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CONSTRAINT)
_DAMAGE_WORDS = ("no such ", "unsupported file format", "Could not decode")  # which have no code of their own


class StoreError(PumpwrightError):
    """A file cannot be used for now. It is left as it is."""


class DamageError(StoreError):
    """A file does not hold what was written to it."""


class Format(NamedTuple):
    application_id: int
    # Step n takes a file from version n to n + 1. A released step never changes.
    steps: tuple[tuple[str, ...], ...]


@contextmanager
def worded(name: object) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE or str(error).startswith(_DAMAGE_WORDS):
            raise DamageError(f"{name} is damaged ({error})") from None
        raise StoreError(f"{name} cannot be used ({error})") from None
    except UnicodeDecodeError:  # SQLite's own message quotes the spoilt bytes
        raise DamageError(f"{name} is damaged (its schema cannot be read)") from None
    except OSError as error:
        raise StoreError(f"{name} cannot be used ({error.strerror})") from None


def version_of(connection: sqlite3.Connection, form: Format, name: object) -> int:
    """0 for an empty file."""
    owner, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if (tables or version) and (owner != form.application_id or version < 1):
        raise DamageError(f"{name} is not a file that Pumpwright wrote under this name")
    if version > len(form.steps):
        raise StoreError(
            f"{name} is version {version}, from a newer Pumpwright, and is left alone."
            " Upgrade Pumpwright, or move the file away"
        )
    return int(version)


def set_aside(path: Path) -> Path:
    """Renames a damaged file, with SQLite's companions, to a name that is not taken."""
    stem = f"{path.name}.damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}"
    aside, copy = path.with_name(stem), 1
    while aside.exists():
        aside, copy = path.with_name(f"{stem}-{copy}"), copy + 1
    with worded(path):
        for ending in ("-wal", "-shm", "-journal", ""):
            with suppress(FileNotFoundError):
                Path(f"{path}{ending}").rename(f"{aside}{ending}")
    return aside


class Database:
    """Opens on first use. With no path it lives in memory. One thread at a time."""

    def __init__(self, path: Path | None, form: Format, cap: float, log_ahead: bool = True) -> None:
        """A write-ahead log lets others read, and makes small commits cheap, but writes everything twice."""
        self._mode = "WAL" if log_ahead else "TRUNCATE"
        self.path, self._form = path, form
        self._log_size = int(min(cap / 16, 4 * MEGABYTE))
        self._cap = cap - 3 * self._log_size - _LOG_INDEX  # the write-ahead log counts too
        self._connection: sqlite3.Connection | None = None
        self.short_of_disk = False

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        with worded(self.path):
            yield self._connection or self._open()

    @contextmanager
    def drafting(self) -> Iterator[sqlite3.Connection]:
        """Adds to a transaction that stays open, in memory. A failure undoes all of it."""
        if self.gone:
            self.close()
        with self.reading() as connection:
            if not connection.in_transaction:
                connection.execute("BEGIN IMMEDIATE")
            try:
                yield connection
            except BaseException:
                with suppress(sqlite3.Error):
                    connection.rollback()
                raise

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction, which has reached the disk when the block ends."""
        with self.drafting() as connection:
            yield connection
            connection.commit()

    @property
    def gone(self) -> bool:
        """Moved or deleted, so that what went to the open file would be lost."""
        return self.path is not None and not os.access(self.path, os.F_OK)

    @property
    def has_draft(self) -> bool:
        return self._connection is not None and self._connection.in_transaction

    def _open(self) -> sqlite3.Connection:
        if self.path:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(
            self.path or ":memory:", timeout=0.5, isolation_level=None, check_same_thread=False
        )
        try:
            if version_of(connection, self._form, self.path) == 0:
                connection.executescript(f"PRAGMA page_size = {_PAGE}; PRAGMA auto_vacuum = INCREMENTAL")
            # FULL: a commit undone by a power cut would let a seq be used twice.
            connection.executescript(
                f"PRAGMA journal_mode = {self._mode}; PRAGMA synchronous = FULL; PRAGMA secure_delete = OFF;"
                f"PRAGMA wal_autocheckpoint = {max(self._log_size // _PAGE, 1)};"
                f"PRAGMA journal_size_limit = {2 * self._log_size}"
            )
            self._upgrade(connection)
            self._connection = connection
        finally:
            if self._connection is None:
                connection.close()
        return connection

    def _upgrade(self, connection: sqlite3.Connection) -> None:
        with connection:
            connection.execute("BEGIN IMMEDIATE")
            found = version_of(connection, self._form, self.path)
            for version, step in enumerate(self._form.steps[found:], found + 1):
                for statement in step:
                    connection.execute(statement)
                connection.execute(f"PRAGMA application_id = {self._form.application_id}")
                connection.execute(f"PRAGMA user_version = {version}")

    def _sizes(self) -> tuple[int, int]:
        """Of the file, and of the unused pages in it."""
        with self.reading() as connection:
            pages = connection.execute("PRAGMA page_count").fetchone()[0]
            return pages * _PAGE, connection.execute("PRAGMA freelist_count").fetchone()[0] * _PAGE

    def room(self) -> float:
        """The cap or, on a disk that is nearly full, the size that the file has already."""
        if self.path is None:
            return self._cap
        with worded(self.path):
            self.short_of_disk = shutil.disk_usage(self.path.parent).free < DISK_RESERVE
            return (
                min(self._cap, max(self.path.stat().st_size, MEGABYTE)) if self.short_of_disk else self._cap
            )

    def used(self) -> int:
        size, unused = self._sizes()
        return size - unused

    def shrink(self) -> None:
        """Gives unused pages back to the disk, a few at a time."""
        if self.has_draft:
            return
        size, unused = self._sizes()
        if unused > 8 * MEGABYTE or (size > self._cap + self._log_size / 2 and unused):
            with self.reading() as connection:
                connection.executescript("PRAGMA incremental_vacuum(500)")

    def set_aside(self) -> Path:
        assert self.path is not None
        aside = set_aside(self.path)  # first, or closing would write the log into the damaged file
        self.close()
        return aside

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with suppress(sqlite3.Error):
                connection.close()
