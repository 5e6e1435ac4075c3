"""Sparkplug's bdSeq, kept across restarts so that an old will is not taken for the new session's."""

import json
from contextlib import suppress
from pathlib import Path

from controller.store.database import StoreError
from controller.store.durable import replace_file

FILE = "sparkplug.json"


class BirthNumber:
    """A disk that fails must not keep the station off the air, so it then starts again from 0."""

    def __init__(self, state_dir: Path) -> None:
        self._path, self.last, self._newer = state_dir / FILE, 255, False
        with suppress(OSError, ValueError, TypeError, KeyError, OverflowError, RecursionError):
            kept = json.loads(self._path.read_bytes())
            self._newer = kept["version"] > 1
            self.last = int(kept["bdSeq"]) % 256

    @property
    def following(self) -> int:
        return (self.last + 1) % 256

    def use(self) -> None:
        self.last = self.following

    def keep(self) -> None:
        if not self._newer:
            with suppress(StoreError):
                replace_file(self._path, json.dumps({"version": 1, "bdSeq": self.last}).encode())
