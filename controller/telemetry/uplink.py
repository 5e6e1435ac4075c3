"""A thread that keeps one connection to the brokers: failover and return, and the prices and loggers."""

import random
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import structlog

from controller.station.far_end import logger_topics
from controller.station.load import Station
from controller.telemetry.connection import (
    Connection,
    Greeting,
    Incoming,
    LinkError,
    RefusedError,
)
from controller.telemetry.hang_ups import HangUps
from controller.telemetry.logins import Broker
from controller.telemetry.negotiation import connect

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 15.0
_STEADY = 5.0  # a connection that lasts less counts as a failure of that broker
_PRICE_MESSAGES, _LARGEST_PRICES = 16, 65536
_REPORTS, _LARGEST_REPORT = 64, 4096
log = structlog.get_logger()


class Uplink(ABC):
    """Its timers run on real time, as the network does."""

    def __init__(
        self,
        station: Station,
        brokers: Sequence[Broker],
        on_note: Callable[[str], None],
        carries: str,
        id_ending: str = "",
    ) -> None:
        assert station.spec.mqtt is not None
        self._station, self._mqtt, self._brokers = station, station.spec.mqtt, brokers
        self._on_note, self._carries = on_note, carries
        ids = [
            each.client_id or self._mqtt.client_id or f"pumpwright-{station.name}"
            for each in self._mqtt.brokers
        ]
        self._greetings = [Greeting(client_id + id_ending, self._mqtt.keepalive) for client_id in ids]
        self._hang_ups = [HangUps() for _ in brokers]
        target, tariff = station.settings.target, station.spec.tariff
        self.price_topic = tariff.topic if tariff and target and target.kind == "schedule" else None
        self.prices: deque[bytes] = deque(maxlen=_PRICE_MESSAGES)  # not yet collected
        self._loggers = logger_topics(station.spec)
        self.reports: deque[tuple[str, bytes]] = deque(maxlen=_REPORTS)  # the loggers', not yet collected
        self._stop = threading.Event()
        self._bell, self._bell_push = socket.socketpair()
        self._bell.setblocking(False)
        self._bell_push.setblocking(False)
        self._failures: dict[int, str] = {}
        self._in_use = 0
        self.connected = self.ended = False
        self.trouble: str | None = None
        self.thread = threading.Thread(target=self._run, name="uplink", daemon=True)

    @property
    def clash(self) -> str | None:
        for broker, greeting, hang_ups in zip(self._brokers, self._greetings, self._hang_ups, strict=True):
            if hang_ups.clashing:
                return f"{broker.url} keeps ending the session of {greeting.client_id}, yet lets it back in"
        return None

    def wake(self) -> None:
        with suppress(OSError):
            self._bell_push.send(b".")

    def stop(self) -> None:
        self._stop.set()
        self.wake()

    def _run(self) -> None:
        try:
            self._keep_connected()
        finally:
            self.ended = True

    def _keep_connected(self) -> None:
        pause, index = _FIRST_PAUSE, 0
        with self._bell, self._bell_push:
            while not self._stop.is_set():
                try:
                    connection = self._connect(index)
                except LinkError as error:
                    self._hang_ups[index].unreachable()
                    self._failed(index, error)
                else:
                    began, bars = time.monotonic(), dict(self._hang_ups[index].bars)
                    preferred = self._serve(index, connection)
                    learnt = bars != self._hang_ups[index].bars
                    if preferred is not None or learnt or time.monotonic() - began > _STEADY:
                        pause = _FIRST_PAUSE
                    if preferred is not None:
                        index = preferred
                        continue
                index = (index + 1) % len(self._brokers)
                if index == 0:  # at random, so that a fleet does not come back in step
                    self._stop.wait(pause * random.uniform(0.5, 1))
                    pause = min(1.5 * pause, _LONGEST_PAUSE)

    def _failed(self, index: int, error: LinkError) -> None:
        if self._stop.is_set():
            return
        if self._failures.get(index) != str(error):
            log.warning("broker_failed", broker=self._brokers[index].url, cause=str(error))
        self._failures[index] = str(error)
        self.trouble = "; ".join(
            f"{self._brokers[i].url}: {why}" for i, why in sorted(self._failures.items())
        )

    @abstractmethod
    def _connect(self, index: int) -> Connection: ...

    @abstractmethod
    def _serve(self, index: int, connection: Connection) -> int | None:
        """Until the link is lost, or a broker that is preferred answers again: then, that one."""

    def _feeds(self) -> list[str]:
        return [*filter(None, [self.price_topic, *self._loggers])]

    def _wait(self, connection: Connection, timeout: float) -> None:
        connection.exchange(timeout, self._bell)
        with suppress(BlockingIOError):
            self._bell.recv(4096)

    def _messages(self, connection: Connection) -> Iterator[Incoming]:
        """Those that have come, but for prices and the loggers' reports, which it keeps."""
        while connection.incoming:
            message = connection.incoming.pop(0)
            if message.topic in self._loggers:
                if not message.retained:  # that may be of any age
                    self.reports.append((self._loggers[message.topic], message.payload[:_LARGEST_REPORT]))
            elif message.topic != self.price_topic:
                yield message
            elif message.payload:  # or someone clears the retained one
                self.prices.append(message.payload[:_LARGEST_PRICES])

    def _working(self, index: int, connection: Connection, refused: list[str]) -> None:
        url = connection.broker.url
        if not self.connected:
            log.info("broker_connected", broker=url, mqtt="5" if connection.version5 else "3.1.1")
            if index != self._in_use:
                why = f" {self.trouble}." if index > self._in_use and self.trouble else ""
                self._on_note(f"{self._carries} now go to {url}.{why}")
            self._in_use, self.connected = index, True
            self._failures.clear()
        trouble = f"{url}: refuses {', '.join(refused)}. Check its ACL and limits" if refused else None
        if trouble and trouble != self.trouble:
            log.warning("broker_refuses", broker=url, cause=trouble)
        self.trouble = trouble


class Scout:
    """Tries the brokers that are preferred to the one in use, without disturbing that one."""

    def __init__(self, brokers: Sequence[Broker], greetings: Sequence[Greeting], every: float) -> None:
        self.found: int | None = None
        self.stop = threading.Event()
        if brokers:
            threading.Thread(
                target=self._run, args=(brokers, greetings, every), name="scout", daemon=True
            ).start()

    def _run(self, brokers: Sequence[Broker], greetings: Sequence[Greeting], every: float) -> None:
        while not self.stop.wait(every):
            for index, broker in enumerate(brokers):
                with suppress(LinkError):
                    self._visit(broker, greetings[index])
                    self.found = index
                    return

    def _visit(self, broker: Broker, greeting: Greeting) -> None:
        try:  # two links may lead to one broker, which lets a client id in only once
            connect(broker, greeting._replace(client_id=f"{greeting.client_id}+probe"), self.stop).leave()
        except RefusedError:  # a policy may allow only the station's own id
            connect(broker, greeting, self.stop).leave()
