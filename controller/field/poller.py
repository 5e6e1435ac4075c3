"""One device's thread. It does what it was last asked and nothing unasked, so a hung cycle goes silent."""

import threading
import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.field.link import HungUpError, Link, LinkError
from controller.field.read_plan import ReadPlan, Values
from controller.station.addresses import Address

_READS_OF_A_TORN_AREA = 4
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
        whole: Callable[[Values], bool] = lambda _: True,
        longest_pause: float = 1.0,
    ) -> None:
        self.latest: Answer | None = None
        self.fault: str | None = None  # why the last request got no answer
        self._link, self._addresses, self._whole = link, addresses, whole
        self._plan: ReadPlan | None = None
        self._connection = 0
        self._longest_pause, self._pause, self._retry_at = longest_pause, 0.0, 0.0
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
            if self._plan and errand.connection == self._connection:
                errand.run()
        except LinkError as error:
            self._drop(error)
        errand.done.set()

    def _serve(self, request: Request) -> None:
        if request.after:
            request.after.wait(self._longest_pause)
        if self._plan or time.monotonic() >= self._retry_at:
            try:
                values = self._read()
            except LinkError as error:
                self._drop(error)
            else:
                self.latest = request.answer = Answer(values, request.asked_at, self._connection)
                self.fault, self._pause = None, 0.0
        request.done.set()

    def _read(self) -> Values:
        if self._plan:
            try:
                return self._read_whole(self._plan)
            except HungUpError:  # perhaps only for being idle, and a read is safe to repeat
                self._link.close(abort=True)
        self._link.connect()
        self._connection += 1
        self._plan = ReadPlan(self._link, self._addresses)
        return self._read_whole(self._plan)

    def _read_whole(self, plan: ReadPlan) -> Values:
        for _ in range(_READS_OF_A_TORN_AREA):
            if self._whole(values := plan.read()):
                break
        return values

    def _drop(self, error: LinkError) -> None:
        self._link.close(abort=True)
        self._plan, self.fault = None, str(error)
        self._retry_at = time.monotonic() + self._pause
        self._pause = min(max(2 * self._pause, _FIRST_PAUSE), self._longest_pause)
