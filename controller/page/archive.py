"""Reads the history for the page in a thread of its own, so that a slow disk leaves the live values be."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import structlog

from controller.errors import PumpwrightError
from controller.page.pace import Pace
from controller.store.history_reader import History, open_history

CORE_SHARE = 0.05
_FRESH_FOR = 1.0
log = structlog.get_logger()

Reading = Callable[[History], dict[str, Any]]


class Archive:
    def __init__(self, state_dir: Path, encode: Callable[[dict[str, Any]], bytes]) -> None:
        self._state_dir, self._encode = state_dir, encode
        self._asked: dict[str, tuple[float, Future[bytes]]] = {}
        self._waiting: queue.SimpleQueue[tuple[Reading, Future[bytes]] | None] = queue.SimpleQueue()
        self._closing = threading.Event()
        threading.Thread(target=self._run, name="page-history", daemon=True).start()

    def ask(self, name: str, reading: Reading) -> Future[bytes]:
        """However many ask for the same thing, it is read once a second at most."""
        then, answer = self._asked.get(name, (0.0, None))
        if answer is None or (answer.done() and time.monotonic() - then > _FRESH_FOR):
            answer = Future()
            answer.set_running_or_notify_cancel()  # so that one who gives up does not cancel it for all
            self._asked[name] = time.monotonic(), answer
            self._waiting.put((reading, answer))
        return answer

    def close(self) -> None:
        self._closing.set()
        self._waiting.put(None)

    def _run(self) -> None:
        pace = Pace(CORE_SHARE, self._closing)
        while job := self._waiting.get():
            reading, answer = job
            try:
                with open_history(self._state_dir) as history:
                    answer.set_result(self._encode(reading(history)))
            except PumpwrightError as error:
                answer.set_result(self._encode({"trouble": str(error).replace(f"{self._state_dir}/", "")}))
            except Exception:
                log.exception("page_history_failed")
                answer.set_result(self._encode({"trouble": "The log says why."}))
            pace.rest()
