"""The thread that talks to the brokers: failover and return, status, and commands coming in."""

import random
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import structlog

from controller.station.far_end import logger_topics
from controller.station.load import Station
from controller.store.outbox import Outbox
from controller.telemetry.connection import (
    Connection,
    Greeting,
    HungUpError,
    Incoming,
    LinkError,
    RefusedError,
    Will,
)
from controller.telemetry.delivery import Delivery
from controller.telemetry.hang_ups import HangUps
from controller.telemetry.logins import Broker
from controller.telemetry.negotiation import connect
from controller.telemetry.payloads import status_payload, topic_prefix

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 15.0
_STEADY = 5.0  # a connection that lasts less counts as a failure of that broker
_LAST_MESSAGES, _GOODBYE = 0.5, 0.5
_PRICE_MESSAGES, _LARGEST_PRICES = 16, 65536
_REPORTS, _LARGEST_REPORT = 64, 4096
log = structlog.get_logger()


class Uplink:
    """Its timers run on real time, as the network does."""

    def __init__(
        self,
        station: Station,
        brokers: Sequence[Broker],
        outboxes: Callable[[], Sequence[Outbox]],
        on_command: Callable[[Incoming], None],
        on_note: Callable[[str], None],
    ) -> None:
        assert station.spec.mqtt is not None
        self._station, self._mqtt, self._brokers = station, station.spec.mqtt, brokers
        self._outboxes, self._on_command, self._on_note = outboxes, on_command, on_note
        self._prefix = topic_prefix(station.name)
        will = Will(f"{self._prefix}status", status_payload(station, online=False))
        ids = [
            each.client_id or self._mqtt.client_id or f"pumpwright-{station.name}"
            for each in self._mqtt.brokers
        ]
        self._greetings = [Greeting(client_id, self._mqtt.keepalive, will) for client_id in ids]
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
                    connection = connect(self._brokers[index], self._greetings[index], self._stop)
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

    def _serve(self, index: int, connection: Connection) -> int | None:
        """Until the link is lost, or a broker that is preferred answers again: then, that one."""
        filters = [f"{self._prefix}command/+"] * bool(self._mqtt.commands.allow)
        filters += filter(None, [self.price_topic, *self._loggers])
        hang_ups = self._hang_ups[index]
        delivery = Delivery(connection, self._prefix, max(self._mqtt.keepalive, 2), filters, hang_ups)
        scout = _Scout(self._brokers[:index], self._greetings, self._mqtt.return_after)
        try:
            for outbox in self._outboxes():
                outbox.keep_newest_live()
            delivery.announce(status_payload(self._station, online=True))
            while not self._stop.is_set() and scout.found is None:
                delivery.fill(self._outboxes())
                self._exchange(connection, delivery, 0.005 if delivery.skipping else 0.25)
                if delivery.acknowledged or delivery.refusals():
                    self._working(index, connection, delivery)
            self._sign_off(connection, delivery)
        except HungUpError as error:
            delivery.settle()
            if connection.farewell == "Session taken over":
                hang_ups.taken_over()
            elif hang_ups.hung_up(delivery.flying, worked=delivery.acknowledged > 0):
                error = HungUpError(f"{error}, again just after {delivery.name(delivery.flying[0].topic)}")
            self._failed(index, error)
        except LinkError as error:
            self._failed(index, error)
        finally:
            self.connected = False
            scout.stop.set()
            connection.drop()
            delivery.abandon()
        return scout.found

    def _exchange(self, connection: Connection, delivery: Delivery, timeout: float) -> None:
        connection.exchange(timeout, self._bell)
        with suppress(BlockingIOError):
            self._bell.recv(4096)
        delivery.settle()
        delivery.check_progress()
        while connection.incoming:
            message = connection.incoming.pop(0)
            if message.topic in self._loggers:
                if not message.retained:  # that may be of any age
                    self.reports.append((self._loggers[message.topic], message.payload[:_LARGEST_REPORT]))
            elif message.topic != self.price_topic:
                self._on_command(message)
            elif message.payload:  # or someone clears the retained one
                self.prices.append(message.payload[:_LARGEST_PRICES])

    def _working(self, index: int, connection: Connection, delivery: Delivery) -> None:
        url = connection.broker.url
        if not self.connected:
            log.info("broker_connected", broker=url, mqtt="5" if connection.version5 else "3.1.1")
            if index != self._in_use:
                why = f" {self.trouble}." if index > self._in_use and self.trouble else ""
                self._on_note(f"Messages now go to {url}.{why}")
            self._in_use, self.connected = index, True
            self._failures.clear()
        refused = delivery.refusals()
        trouble = f"{url}: refuses {', '.join(refused)}. Check its ACL and limits" if refused else None
        if trouble and trouble != self.trouble:
            log.warning("broker_refuses", broker=url, cause=trouble)
        self.trouble = trouble

    def _sign_off(self, connection: Connection, delivery: Delivery) -> None:
        deadline = time.monotonic() + _LAST_MESSAGES
        while time.monotonic() < deadline:
            delivery.fill(self._outboxes(), backlog=False)
            if delivery.idle:
                break
            self._exchange(connection, delivery, 0.05)
        delivery.announce(status_payload(self._station, online=False))
        deadline = time.monotonic() + _GOODBYE
        while not delivery.announced and time.monotonic() < deadline:
            delivery.fill([], backlog=False)
            self._exchange(connection, delivery, 0.05)
        if delivery.announced:  # otherwise the will says it
            connection.leave()


class _Scout:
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
                    self._visit(broker, greetings[index]._replace(will=None))
                    self.found = index
                    return

    def _visit(self, broker: Broker, greeting: Greeting) -> None:
        try:  # two links may lead to one broker, which lets a client id in only once
            connect(broker, greeting._replace(client_id=f"{greeting.client_id}+probe"), self.stop).leave()
        except RefusedError:  # a policy may allow only the station's own id
            connect(broker, greeting, self.stop).leave()
