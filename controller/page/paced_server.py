"""A TCP server in its own thread, held to a share of one core. It keeps trying while its port is taken."""

import asyncio
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress

import structlog

from controller.page.pace import Pace

RETRY_AFTER = 5.0
CORE_SHARE = 0.1
_TICK = 0.25
log = structlog.get_logger()


class PacedServer(ABC):
    """It serves from the moment that it is made. Four times a second, `tick` is called in its thread."""

    def __init__(self, name: str, tick: Callable[[], None], most_bytes: int, backlog: int) -> None:
        self._name, self._tick, self._most_bytes, self._backlog = name, tick, most_bytes, backlog
        self._closing, self.tried = threading.Event(), threading.Event()
        self._wake: Callable[[], object] = lambda: None
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    @abstractmethod
    def _bind(self) -> socket.socket | None: ...

    @abstractmethod
    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None: ...

    def close(self) -> None:
        self._closing.set()
        with suppress(RuntimeError):  # the loop has ended already
            self._wake()
        self._thread.join(1.0)

    def _run(self) -> None:
        self._pace = Pace(CORE_SHARE, self._closing)
        while (listener := self._bind()) is None:
            self.tried.set()
            if self._closing.wait(RETRY_AFTER):
                return
        self.tried.set()
        with listener:
            asyncio.run(self._serve(listener))

    async def _serve(self, listener: socket.socket) -> None:
        loop, over = asyncio.get_running_loop(), asyncio.Event()
        self._wake = lambda: loop.call_soon_threadsafe(over.set)
        server = await asyncio.start_server(
            self._attend, sock=listener, limit=self._most_bytes, backlog=self._backlog
        )
        while not self._closing.is_set():
            try:
                self._tick()
            except Exception:
                log.exception(f"{self._name}_failed")
            self._pace.rest()
            with suppress(TimeoutError):
                await asyncio.wait_for(over.wait(), _TICK)
        server.close()
