"""What has happened since a database's last commit, in a file that costs flash storage little.

A commit rewrites whole pages, several of them and twice over. A record here is a few hundred bytes, handed to
the kernel at once, so that it outlasts the process, and synced only now and then. The file is written over
from its start after each commit, so it does not grow, and a sync seldom has more than its last pages to save.
"""

import math
import os
import struct
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from controller.store.database import MEGABYTE, StoreError, worded
from controller.store.durable import replace_file

SYNC_WITHIN = 25.0  # real seconds
_MAGIC, _VERSION = b"PWJOURNL", 1
_HEADER = struct.Struct(">8sH36s")  # and the boot in which it was written
_RECORD = struct.Struct(">III")  # the commit that it follows, its length, and a CRC of all records so far
_END = bytes(_RECORD.size)
_LARGEST = 4 * MEGABYTE


def boot_id() -> str | None:
    """Tells one run of the computer from the next."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return None


def _boot() -> bytes:
    return (boot_id() or "").encode().ljust(36)[:36]


def deflater(sample: bytes = b"") -> "zlib._Compress":
    """Measured figures repeat only by chance, and coding such short repeats costs more than it saves."""
    if sample:
        return zlib.compressobj(9, strategy=zlib.Z_FILTERED, zdict=sample)
    return zlib.compressobj(9, strategy=zlib.Z_FILTERED)


class Remains(NamedTuple):
    records: list[bytes]
    rebooted: bool  # so what was not synced may be missing
    spoilt: bool  # it ends in something that was not written so


def read_journal(path: Path, commit: bytes) -> Remains | None:
    """The records that follow that commit. None if there is no file, as after an orderly stop."""
    with worded(path):
        try:
            data = path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        return Remains([], rebooted=False, spoilt=True)
    _, version, boot = _HEADER.unpack_from(data)
    if version > _VERSION:
        fix = "Upgrade Pumpwright, or move the file away"
        raise StoreError(f"{path} is version {version}, from a newer Pumpwright, and is left alone. {fix}")
    mark = check = zlib.crc32(commit)
    records, stream, at = list[bytes](), zlib.decompressobj(), _HEADER.size
    with suppress(struct.error, zlib.error):
        while True:
            follows, size, expected = _RECORD.unpack_from(data, at)
            packed = data[at + _RECORD.size : at + _RECORD.size + size]
            if follows != mark or not size or (check := zlib.crc32(packed, check)) != expected:
                break
            records.append(stream.decompress(packed))
            at += _RECORD.size + size
    # Records of an earlier commit at the very start have only not been written over yet.
    ended = data[at : at + len(_END)] == _END or (not records and data[at : at + 4] != mark.to_bytes(4))
    return Remains(records, boot != _boot() or not boot.strip(), not ended)


class Journal:
    """One thread at a time. After a StoreError it takes nothing until it is restarted."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: int | None = None
        self._stream = zlib.compressobj()
        self._mark = self._check = self._at = 0
        self._oldest_unsynced = math.inf

    @property
    def has_room(self) -> bool:
        return self._file is not None and self._at < _LARGEST

    @property
    def sync_due(self) -> bool:
        return time.monotonic() - self._oldest_unsynced >= SYNC_WITHIN

    def create(self) -> None:
        """Its being there shows that the daemon has not stopped in order."""
        if not os.access(self.path, os.F_OK):
            replace_file(self.path, _HEADER.pack(_MAGIC, _VERSION, _boot()) + _END)

    def restart(self, commit: bytes) -> None:
        """Everything so far is in the database, as of this commit."""
        self.close()
        self.create()
        header = _HEADER.pack(_MAGIC, _VERSION, _boot())
        with worded(self.path):
            self._file = os.open(self.path, os.O_RDWR)
            if os.pread(self._file, len(header), 0) != header:
                self._write(header + _END, 0)
        # One stream for all records, as each is much like the one before.
        self._stream, self._at = deflater(), _HEADER.size
        self._mark = self._check = zlib.crc32(commit)

    def append(self, record: bytes) -> None:
        packed = self._stream.compress(record) + self._stream.flush(zlib.Z_SYNC_FLUSH)
        self._check = zlib.crc32(packed, self._check)
        with worded(self.path):
            self._write(_RECORD.pack(self._mark, len(packed), self._check) + packed + _END, self._at)
        self._at += _RECORD.size + len(packed)
        self._oldest_unsynced = min(self._oldest_unsynced, time.monotonic())

    def _write(self, data: bytes, at: int) -> None:
        assert self._file is not None
        try:
            while data:
                written = os.pwrite(self._file, data, at)
                data, at = data[written:], at + written
        except OSError:
            self.close()
            raise

    def sync(self) -> None:
        self._oldest_unsynced = math.inf
        if self._file is not None:
            with worded(self.path):
                os.fdatasync(self._file)

    def close(self) -> None:
        file, self._file, self._oldest_unsynced = self._file, None, math.inf
        if file is not None:
            with suppress(OSError):
                os.close(file)

    def remove(self) -> None:
        self.close()
        with suppress(OSError):
            self.path.unlink()
