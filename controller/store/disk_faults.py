"""What is wrong with the daemon's own files, for the controller to raise as alarms."""

import os
import time
from pathlib import Path

import structlog

from controller.store.database import DamageError

_DAMAGE_SHOWN = 86400.0
log = structlog.get_logger()


class DiskFaults:
    """One thread changes it; any may read `causes`, which is replaced whole."""

    def __init__(self) -> None:
        self.causes: dict[str, str] = {}
        self._failures: dict[str, str] = {}
        self._damage: dict[Path, tuple[str, float]] = {}
        self._dropped: str | None = None

    def failed(self, part: str, cause: str) -> None:
        if self._failures.get(part) != cause:
            log.error("record_failed", cause=cause)
            self._failures[part] = cause
            self.review()

    def recovered(self, part: str) -> None:
        if self._failures.pop(part, None):
            log.info("record_recovered", part=part)
            self.review()

    def damaged(self, error: DamageError, aside: Path) -> None:
        log.error("record_damaged", cause=str(error), kept_as=str(aside))
        self._damage[aside] = f"{error}. It is kept as {aside.name}", time.monotonic() + _DAMAGE_SHOWN
        self.review()

    def dropped(self, cause: str | None) -> None:
        self._dropped = cause
        self.review()

    def review(self) -> None:
        """Damage is shown for a day, or until someone takes the file away."""
        for aside, (_, until) in list(self._damage.items()):
            if time.monotonic() > until or not os.access(aside, os.F_OK):
                del self._damage[aside]
        causes = {
            "record_failed": "; ".join(self._failures.values()),
            "record_damaged": "; ".join([cause for cause, _ in self._damage.values()][-3:]),
            "telemetry_dropped": self._dropped,
        }
        self.causes = {code: cause for code, cause in causes.items() if cause}
