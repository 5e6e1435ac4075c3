"""The files that a station file names in place of holding a secret."""

import os
import re
from pathlib import Path

from controller.errors import InputError
from controller.text import read_bytes, unicode_text


def find_secret(name: str, folder: Path) -> Path:
    """systemd hands a service its secrets in a folder of their own."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and os.access(Path(credentials, name), os.F_OK):
        return Path(credentials, name)
    return folder / name


def read_password(path: Path) -> str:
    text = unicode_text(read_bytes(path, 2**20)) or ""
    lines = [line for line in re.split("[\r\n]", text) if line.strip()]
    if len(lines) != 1 or len(lines[0].encode()) > 65535:
        raise InputError(f"{path}: does not hold a password. Put it there alone, on one line, in UTF-8.")
    return lines[0]
