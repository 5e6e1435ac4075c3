"""The remote orders that outlast a restart, in a small file of their own."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from controller.store.database import DamageError, StoreError, worded
from controller.store.durable import replace_file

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
    replace_file(path, standing.model_dump_json().encode())
