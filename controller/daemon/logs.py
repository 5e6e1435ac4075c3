"""One line for each happening, on standard error, as a terminal or the journal wants it."""

import json
import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from queue import Full, Queue
from typing import Any

import structlog
from structlog.typing import EventDict

_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}
_REPEATS, _WINDOW, _MOST_KINDS = 5, 600.0, 1000
_BACKLOG = 1000


@dataclass
class _Repeats:
    since: float
    count: int = 0


class RepeatLimit:
    """Lets five of a kind through in ten minutes. The first after that tells how many were left out."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._seen: dict[tuple[str, ...], _Repeats] = {}

    def __call__(self, _: Any, __: str, line: EventDict) -> EventDict:
        kind, now = tuple(str(line.get(key)) for key in ("event", "subject", "text", "cause")), self._clock()
        with self._lock:
            seen = self._seen[kind] = self._seen.pop(kind, _Repeats(now))
            if len(self._seen) > _MOST_KINDS:
                del self._seen[next(iter(self._seen))]
            if now - seen.since >= _WINDOW:
                line.update({"left_out": seen.count - _REPEATS} if seen.count > _REPEATS else {})
                seen.since, seen.count = now, 0
            seen.count += 1
            if seen.count > _REPEATS:
                raise structlog.DropEvent
        return line


def _as_line(_: Any, level: str, line: EventDict) -> str:
    """Values are quoted as in JSON, so that no name or remote text can forge a line."""
    event = line.pop("event")
    fields = [f"{key}={json.dumps(value, ensure_ascii=False, default=str)}" for key, value in line.items()]
    if "JOURNAL_STREAM" in os.environ:  # it stamps the time itself
        return " ".join([f"<{_PRIORITIES.get(level, 3)}>{event}", *fields])
    return " ".join([time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()), f"{level:7}", event, *fields])


class LogWriter:
    """Writes from a thread of its own: a paused terminal or a full pipe must not stop the cycle."""

    def __init__(self) -> None:
        self._lines: Queue[str | None] = Queue(_BACKLOG)
        self._thread = threading.Thread(target=self._work, name="log", daemon=True)

    def __enter__(self) -> None:
        self._thread.start()
        processors: list[Any] = [RepeatLimit(), structlog.processors.format_exc_info, _as_line]
        structlog.configure(processors=processors, logger_factory=lambda *_: self)

    def __exit__(self, *_: object) -> None:
        self._put(None)
        self._thread.join(1.0)

    def _put(self, line: str | None) -> None:
        with suppress(Full):
            self._lines.put_nowait(line)

    debug = info = warning = error = critical = exception = _put

    def _work(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError):  # by the descriptor, so that no lock is held if it blocks at exit
                os.write(sys.stderr.fileno(), f"{line}\n".encode(errors="backslashreplace"))
