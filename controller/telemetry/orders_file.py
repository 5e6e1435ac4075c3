"""The remote orders that outlast a restart, in a small file of their own."""

import os
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from controller.history.database import DamageError, StoreError, worded

FILE = "orders.json"


class Answer(BaseModel, frozen=True):
    time: float
    sender: str
    id: str | None
    command: str | None
    accepted: bool
    reason: str | None
    text: str


class Standing(BaseModel, frozen=True):
    version: Literal[1] = 1
    out_of_service: dict[str, str] = {}  # by pump name: who ordered it
    advise: str | None = None  # who ordered it
    applied: dict[str, float] = {}  # by "sender/id", oldest first: when it expires
    unanswered: Answer | None = None  # applied, and perhaps not yet in the outbox


class _Versioned(BaseModel):
    version: int


def read_orders(path: Path) -> Standing:
    with worded(path):
        try:
            data = path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return Standing()
    try:
        if (version := _Versioned.model_validate_json(data).version) > 1:
            raise StoreError(
                f"{path} is version {version}, from a newer Pumpwright, and is left alone."
                " Upgrade Pumpwright, or move the file away"
            )
        return Standing.model_validate_json(data)
    except ValidationError:
        raise DamageError(f"{path} is damaged, so earlier remote orders are not in force") from None


def write_orders(path: Path, standing: Standing) -> None:
    """Whenever the power fails, the file is whole: the old one or the new."""
    draft = path.with_name(f"{path.name}.new")
    with worded(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(standing.model_dump_json().encode())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
