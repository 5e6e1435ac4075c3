"""One device's thread. It does what it was last asked and nothing unasked, so a hung cycle goes silent."""

import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.field.link import HungUpError, Link, LinkError
from controller.field.read_plan import Values
from controller.field.status_area import DeviceReader
from controller.station.addresses import Address

_FIRST_PAUSE = 0.05


class Answer(NamedTuple):
    values: Values
    asked_at: float  # on the caller's clock
    connection: int  # one more for each connection made


@dataclass
class Request:
    asked_at: float
    after: threading.Event | None = None
    done: threading.Event = field(default_factory=threading.Event)
    answer: Answer | None = None


class _Errand(NamedTuple):
    run: Callable[[], None]
    connection: int
    done: threading.Event


class Poller:
    def __init__(
        self,
        name: str,
        link: Link,
        addresses: Collection[Address],
        status: Address | None = None,
        longest_pause: float = 1.0,
    ) -> None:
        self.latest: Answer | None = None
        self.fault: str | None = None  # why the last request got no answer
        self._link, self._reader = link, DeviceReader(link, addresses, status)
        self._connected, self._connection = False, 0
        self._longest_pause, self._pause, self._retry_at = longest_pause, 0.0, 0.0
        self._growth = max(2.0, longest_pause / 2)  # so that either limit is reached in a few tries
        self._wake = threading.Condition()
        self._request: Request | None = None
        self._errand: _Errand | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._work, name=f"field {name}", daemon=True)
        self._thread.start()

    def ask(self, now: float, after: threading.Event | None = None) -> Request:
        """Takes the place of a request not yet begun, so nothing piles up behind a dead device."""
        request = Request(now, after)
        with self._wake:
            if self._request:
                self._request.done.set()
            self._request = request
            self._wake.notify()
        return request

    def send(self, run: Callable[[], None], connection: int) -> threading.Event:
        """Runs `run` in the device's thread, unless that connection has ended."""
        errand = _Errand(run, connection, threading.Event())
        with self._wake:
            self._errand = errand
            self._wake.notify()
        return errand.done

    def stop(self) -> None:
        with self._wake:
            self._closing = True
            self._wake.notify()

    def join(self, wait: float) -> None:
        self._thread.join(max(wait, 0.0))

    def _work(self) -> None:
        while True:
            with self._wake:
                self._wake.wait_for(lambda: self._closing or self._errand or self._request)
                if self._closing:
                    break
                errand, request = self._errand, self._request
                self._errand = self._request = None
            if errand:
                self._run(errand)
            if request:
                self._serve(request)
        self._link.close()

    def _run(self, errand: _Errand) -> None:
        try:
            if self._connected and errand.connection == self._connection:
                errand.run()
        except LinkError as error:
            self._drop(error)
        errand.done.set()

    def _serve(self, request: Request) -> None:
        if request.after:
            request.after.wait(self._longest_pause)
        if self._connected or time.monotonic() >= self._retry_at:
            try:
                values = self._read()
            except LinkError as error:
                self._drop(error)
            else:
                self.latest = request.answer = Answer(values, request.asked_at, self._connection)
                self.fault, self._pause = None, 0.0
        request.done.set()

    def _read(self) -> Values:
        if self._connected:
            try:
                return self._reader.read()
            except HungUpError:  # perhaps only for being idle, and a read is safe to repeat
                self._link.close(abort=True)
        self._link.connect()
        self._connected, self._connection = True, self._connection + 1
        return self._reader.read()

    def _drop(self, error: LinkError) -> None:
        self._link.close(abort=True)
        self._connected, self.fault = False, str(error)
        self._retry_at = time.monotonic() + self._pause
        self._pause = min(max(self._growth * self._pause, _FIRST_PAUSE), self._longest_pause)
