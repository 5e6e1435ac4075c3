"""Files that a command makes. None replaces anything but that command's own earlier result."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from controller.errors import InputError


def refuse_existing(paths: Iterable[Path]) -> None:
    for path in paths:
        try:
            path.lstat()
        except OSError:
            continue
        raise InputError(f"{path}: exists, and is never overwritten. Move it away, or choose another name.")


def write_new(files: Mapping[Path, bytes]) -> None:
    """All of them, or none."""
    refuse_existing(files)
    made = []
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                made.append(path)
                file.write(content)
        except OSError as error:
            for partial in made:
                partial.unlink()
            fix = "Choose a folder that you may write to."
            raise InputError(f"{path}: cannot be written ({error.strerror}). {fix}") from None


def replaceable(out: Path, mark: bytes) -> bool:
    """An earlier result, which begins with `mark`, or an empty file."""
    try:
        if not out.is_file():
            return False
        with out.open("rb") as file:
            return file.read(len(mark)) in (b"", mark)
    except OSError:
        return False


def write_result(out: Path, content: bytes) -> None:
    """An earlier result stays whole until the new one is."""
    partial = out.with_name(f".pumpwright-{os.getpid()}")
    try:
        write_new({partial: content})
        partial.replace(out)
    except InputError as error:
        raise InputError(str(error).replace(str(partial), str(out))) from None
    except OSError as error:
        partial.unlink()
        raise InputError(f"{out}: cannot be written ({error.strerror}). Choose another name.") from None
