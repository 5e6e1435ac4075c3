"""The curves that the daemon has learned, kept in its state directory, and which of them are in force."""

import fcntl
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ValidationError

from controller.errors import InputError, PumpwrightError
from controller.hydraulics.waterworks import System
from controller.station.corrected import with_entries
from controller.station.load import Station

FOLDER = "curves"
_KEPT = 60


class _Stored(BaseModel):
    format: Literal[1] = 1


class Version(_Stored):
    number: int
    time: float
    basis: str  # of the station file that it corrects
    models: dict[str, dict[str, Any]]  # by pump, as in a station file
    system: tuple[float | None, float] | None  # static head and resistance, in SI
    summary: str
    assumed_losses: dict[str, float] = {}  # in %, of pumps that keep the file's curves


class Step(BaseModel):
    number: int  # 0 for the station file's own curves
    by_hand: bool


class Adoptions(_Stored):
    steps: list[Step] = []  # the last is in force
    held: bool = False  # after a rollback, until someone adopts again

    @property
    def in_force(self) -> int:
        return self.steps[-1].number if self.steps else 0

    @property
    def vouched_for(self) -> int:
        return next((step.number for step in reversed(self.steps) if step.by_hand), 0)


class Review(_Stored):
    """The last recalibration, whatever came of it."""

    time: float
    verdict: str
    findings: dict[str, Any] | None = None  # as `calibrate --json` gives them


Stored = TypeVar("Stored", bound=_Stored)


def basis_of(station: Station) -> str:
    given = station.spec.model_dump(
        mode="json", include={"units", "models", "pumps", "system"}, exclude_defaults=True
    )
    return hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()[:16]


class Versions:
    """Each file is replaced as a whole, so a reader needs no lock."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir / FOLDER

    def _read(self, name: str, kind: type[Stored]) -> Stored | None:
        path = self.folder / f"{name}.json"
        try:
            return kind.model_validate_json(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise PumpwrightError(f"{path} cannot be read ({error.strerror}). Check its owner.") from None
        except ValidationError:
            raise PumpwrightError(f"{path} is damaged, or from a newer Pumpwright. Move it away.") from None

    def _write(self, name: str, content: _Stored) -> None:
        partial = self.folder / f".{name}.partial"
        with partial.open("w", encoding="utf-8") as file:
            file.write(content.model_dump_json(indent=1))
            file.flush()
            os.fchmod(file.fileno(), 0o644)  # the daemon must read what an administrator wrote
            os.fsync(file.fileno())
        partial.replace(self.folder / f"{name}.json")

    @contextmanager
    def _changing(self) -> Iterator[None]:
        try:
            self.folder.mkdir(exist_ok=True)
            folder = os.open(self.folder, os.O_RDONLY)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX)
                yield
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            fix = "Check the disk, and run as the daemon's user."
            raise PumpwrightError(f"{self.folder} cannot be written ({error.strerror}). {fix}") from None

    def numbers(self) -> list[int]:
        return sorted(int(path.stem) for path in self.folder.glob("*.json") if path.stem.isdecimal())

    def version(self, number: int) -> Version:
        found = self._read(f"{number:04}", Version)
        if found is None:
            held = ", ".join(map(str, self.numbers())) or "none"
            raise InputError(f"there is no version {number} in {self.folder}. It holds: {held}.")
        return found

    def adoptions(self) -> Adoptions:
        return self._read("adopted", Adoptions) or Adoptions()

    def review(self) -> Review | None:
        return self._read("review", Review)

    def note_review(self, review: Review) -> None:
        with self._changing():
            self._write("review", review)

    def applied(self, filed: Station, number: int) -> Station:
        """The station file with a version's curves."""
        if not number:
            return filed
        version = self.version(number)
        if version.basis != basis_of(filed) or not version.models.keys() <= filed.spec.pumps.keys():
            fix = "Wait for the next recalibration, or restore the file."
            raise InputError(
                f"version {number} corrects other pumps or curves than the station file now has. {fix}"
            )
        system = System(*version.system) if version.system else None
        return with_entries(filed, version.models, system, version.assumed_losses)

    def add(self, version: Version) -> int:
        with self._changing():
            numbers, used = self.numbers(), {step.number for step in self.adoptions().steps}
            number = max([0, *numbers, *used]) + 1
            self._write(f"{number:04}", version.model_copy(update={"number": number}))
            for old in set(numbers[:-_KEPT]) - used:
                (self.folder / f"{old:04}.json").unlink()
        return number

    def adopt(self, number: int, by_hand: bool) -> bool:
        """False if a rollback has put a stop to automatic adoption."""
        with self._changing():
            before = self.adoptions()
            if before.held and not by_hand:
                return False
            steps = [step for step in before.steps if step.number != number] + [
                Step(number=number, by_hand=by_hand)
            ]
            kept = [step for step in steps[:-_KEPT] if step.number == before.vouched_for] + steps[-_KEPT:]
            self._write("adopted", Adoptions(steps=kept))
        return True

    def roll_back(self) -> int:
        """Gives the version that is then in force."""
        with self._changing():
            steps = self.adoptions().steps
            if not steps:
                raise InputError(
                    "the station file's own curves are in force, so there is nothing to roll back."
                )
            after = Adoptions(steps=steps[:-1], held=True)
            self._write("adopted", after)
        return after.in_force
