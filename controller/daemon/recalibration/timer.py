"""Which curves the daemon runs on, and a thread that has them reviewed on time."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path

from controller.errors import PumpwrightError
from controller.station.load import Station
from controller.store.curve_versions import Versions

_LOOK_EVERY = 1.0
_FIRST_AFTER = 86400.0
_PATIENCE = 1800.0
_COMMAND = (sys.executable, "-P", "-m", "controller.daemon.recalibration.review")


class Recalibration:
    """The cycle only ever takes `news` and reads `superseded`; all waiting is done by the thread."""

    def __init__(self, filed: Station, state_dir: Path) -> None:
        self.filed, self._state_dir, self._versions = filed, state_dir, Versions(state_dir)
        self._news: deque[str] = deque(maxlen=20)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="recalibration", daemon=True)
        self._number, self._trouble = 0, ""
        self.station = filed  # with the curves in force
        self.superseded = False  # other curves have been adopted, and the daemon should start again on them
        if found := self._adopted():
            self._number, self.station = found
            self._news.append(f"Running on version {self._number} of the curves.")

    def __enter__(self) -> "Recalibration":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(2 * _LOOK_EVERY)

    def news(self) -> list[str]:
        return [self._news.popleft() for _ in range(len(self._news))]

    def _adopted(self) -> tuple[int, Station] | None:
        """If they are not those that run, and can be used."""
        try:
            number = self._versions.adoptions().in_force
            return None if number == self._number else (number, self._versions.applied(self.filed, number))
        except PumpwrightError as error:
            if str(error) != self._trouble:
                running = f"version {self._number}" if self._number else "the station file's"
                self._news.append(f"The adopted curves cannot be used, so {running} will do: {error}")
            self._trouble = str(error)
            return None

    def _first_wait(self, every: float) -> float:
        """Restarts neither bring a review forward nor put it off."""
        with suppress(PumpwrightError):
            if last := self._versions.review():
                return min(max(last.time + every - time.time(), min(every, 600.0)), every)
        return min(every, _FIRST_AFTER)

    def _watch(self) -> None:
        settings = self.filed.spec.calibration
        due = time.monotonic() + self._first_wait(settings.every) if settings else None
        while not self._stop.wait(_LOOK_EVERY) and not self.superseded:
            if settings and due and time.monotonic() >= due:
                self._news.append(self._review())
                due = time.monotonic() + settings.every
            if found := self._adopted():
                self._news += [] if found[0] else ["Going back on the station file's own curves."]
                self.superseded = True

    def _review(self) -> str:
        document, failed = self.filed.document, "The curves were not recalibrated"
        environment = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
        environment["OPENBLAS_NUM_THREADS"] = "1"
        pipe, deadline = subprocess.PIPE, time.monotonic() + _PATIENCE
        try:
            with tempfile.TemporaryFile("w+") as given:
                json.dump([str(document.path), document.data, str(self._state_dir)], given)
                given.seek(0)
                child = subprocess.Popen(
                    _COMMAND, stdin=given, stdout=pipe, stderr=pipe, env=environment, text=True
                )
        except OSError as error:
            return f"{failed}: no process could be started ({error.strerror})."
        with child:
            # A rollback must not wait for a review.
            while time.monotonic() < deadline and not self._stop.is_set() and not self._rolled_back():
                try:
                    verdict, complaint = child.communicate(timeout=_LOOK_EVERY)
                except subprocess.TimeoutExpired:
                    continue
                with suppress(ValueError):
                    return str(json.loads(verdict))
                return f"{failed}: the fit ended with status {child.returncode}. {complaint.strip()[-200:]}"
            child.kill()
        return f"{failed}: the fit was stopped before it had finished."

    def _rolled_back(self) -> bool:
        with suppress(PumpwrightError):
            adoptions = self._versions.adoptions()
            return adoptions.held and self._adopted() is not None
        return False
