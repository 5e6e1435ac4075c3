"""The files behind the names that a user gives: one file, a folder, a zip or a gzip."""

import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import IO, NamedTuple

from controller.errors import InputError

MAX_BYTES = 2**30  # of one file, and of all that is unpacked
MAX_FILES = 5000
_DEEPEST = 2  # archives inside each other
_IN_MEMORY, _CHUNK = 2**24, 2**20
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xlsm", ".json", ".jsonl", ".zip", ".gz")
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError)

Paths = Path | Sequence[Path]


class Source(NamedTuple):
    path: Path  # for messages: a member's lies under its archive's
    file: IO[bytes]


def listed(paths: Paths) -> list[Path]:
    return [paths] if isinstance(paths, Path) else list(paths)


def named(paths: Paths) -> str:
    first, *others = listed(paths)
    return f"{first} and {len(others)} more" if others else str(first)


def some(names: Sequence[str], most: int = 6) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name[:60] for name in names[:most]) + more


def _hidden(name: PurePath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) for part in name.parts)


def tables_in(folder: Path) -> tuple[list[Path], list[Path]]:
    """Those of its files that may hold a table, and the rest."""
    entries = sorted(entry for entry in folder.iterdir() if not _hidden(PurePath(entry.name)))
    tables = [entry for entry in entries if entry.suffix.lower() in _SUFFIXES and entry.is_file()]
    return tables, sorted(set(entries) - set(tables))


@contextmanager
def _worded(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(
            f"{path}: is damaged, or not an xlsx, zip or gzip ({error}). Save it again."
        ) from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        why = error.strerror or error
        raise InputError(f"{path}: cannot be read ({why}). Name a file you may read.") from None


class Sources:
    """Each is open until the next is asked for."""

    def __init__(self, paths: Paths, most_bytes: int | None = None) -> None:
        self._paths, self._most = listed(paths), most_bytes or MAX_BYTES
        self._unpacked = self._count = 0
        self.passed_over: list[str] = []

    def __iter__(self) -> Iterator[Source]:
        for path in self._paths:
            with _worded(path):
                files, others = tables_in(path) if path.is_dir() else ([path], [])
            self.passed_over += [other.name for other in others]
            for one in files:
                with _worded(one), one.open("rb") as file:
                    if not file.seekable():
                        yield from self._copied(one, file, 0)
                        continue
                    self._require_room(one, file.seek(0, 2))
                    yield from self._opened(one, file, 0)
        if not self._count:
            raise InputError(f"{named(self._paths)}: holds no CSV, xlsx or JSON file. Name one that does.")

    def _require_room(self, path: Path, size: int) -> None:
        if size > self._most:
            raise InputError(
                f"{path}: larger than the limit of {self._most >> 20} MB. Export less at a time."
            )

    def _copied(self, path: Path, stream: IO[bytes] | gzip.GzipFile, depth: int) -> Iterator[Source]:
        if depth > _DEEPEST:
            raise InputError(f"{path}: is packed more than {_DEEPEST} times over. Unpack it first.")
        with tempfile.SpooledTemporaryFile(_IN_MEMORY) as copy:
            while chunk := stream.read(_CHUNK):
                self._unpacked += len(chunk)
                self._require_room(path, self._unpacked)
                copy.write(chunk)
            yield from self._opened(path, copy, depth)

    def _opened(self, path: Path, file: IO[bytes], depth: int) -> Iterator[Source]:
        file.seek(0)
        mark = file.read(4)
        file.seek(0)
        if mark.startswith(b"\x1f\x8b"):
            yield from self._copied(path, gzip.GzipFile(fileobj=file, mode="rb"), depth + 1)
            return
        if mark in (b"PK\x03\x04", b"PK\x05\x06"):
            archive = zipfile.ZipFile(file)
            self._require_room(path, sum(member.file_size for member in archive.infolist()))
            if not {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # or it is a workbook
                yield from self._members(path, archive, depth)
                return
        self._count += 1
        self._require_few(path, self._count)
        yield Source(path, file)

    def _require_few(self, path: Path, count: int) -> None:
        if count > MAX_FILES:
            raise InputError(f"{path}: more than the limit of {MAX_FILES} files. Give fewer at a time.")

    def _members(self, path: Path, archive: zipfile.ZipFile, depth: int) -> Iterator[Source]:
        self._require_few(path, len(archive.infolist()))
        members = [m for m in archive.infolist() if not (m.is_dir() or _hidden(PurePath(m.filename)))]
        for member in sorted(members, key=lambda member: member.filename):
            if len(members) > 1 and not member.filename.lower().endswith(_SUFFIXES):
                self.passed_over.append(member.filename)
            elif member.flag_bits & 1:
                raise InputError(f"{path}: is locked with a password. Unpack it first.")
            else:
                with archive.open(member) as stream:
                    yield from self._copied(path / member.filename.lstrip("/"), stream, depth + 1)
