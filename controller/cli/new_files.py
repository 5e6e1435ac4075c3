"""Files that a command makes for the user to edit, and so must never replace."""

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
            mend = "Choose a folder that you may write to."
            raise InputError(f"{path}: cannot be written ({error.strerror}). {mend}") from None
