"""The thread that talks to the brokers: failover and return, status, and commands coming in."""

import random
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import structlog

from controller.station.load import Station
from controller.store.outbox import Outbox
from controller.telemetry.connection import Connection, Greeting, Incoming, LinkError, connect
from controller.telemetry.delivery import Delivery
from controller.telemetry.logins import Broker
from controller.telemetry.payloads import status_payload, topic_prefix

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 15.0
_STEADY = 5.0  # a connection that lasts less counts as a failure of that broker
_LAST_MESSAGES, _GOODBYE = 0.5, 0.5
_PRICE_MESSAGES, _LARGEST_PRICES = 16, 65536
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
        will = (f"{self._prefix}status", status_payload(station, online=False))
        self._greeting = Greeting(f"pumpwright-{station.name}", self._mqtt.keepalive, will)
        target, tariff = station.settings.target, station.spec.tariff
        self.price_topic = tariff.topic if tariff and target and target.kind == "schedule" else None
        self.prices: deque[bytes] = deque(maxlen=_PRICE_MESSAGES)  # not yet collected
        self._stop = threading.Event()
        self._bell, self._bell_push = socket.socketpair()
        self._bell.setblocking(False)
        self._bell_push.setblocking(False)
        self._failures: dict[int, str] = {}
        self._in_use = 0
        self.connected = self.ended = False
        self.trouble: str | None = None
        self.thread = threading.Thread(target=self._run, name="uplink", daemon=True)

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
                    connection = connect(self._brokers[index], self._greeting, self._stop)
                except LinkError as error:
                    self._failed(index, error)
                else:
                    began, preferred = time.monotonic(), self._serve(index, connection)
                    if preferred is not None or time.monotonic() - began > _STEADY:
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
        delivery = Delivery(connection, self._prefix, max(self._mqtt.keepalive, 2))
        scout = _Scout(self._brokers[:index], self._greeting, self._mqtt.return_after)
        try:
            if self._mqtt.commands.allow:
                connection.subscribe(f"{self._prefix}command/+", qos=1)
            if self.price_topic:
                connection.subscribe(self.price_topic, qos=1)
            for outbox in self._outboxes():
                outbox.keep_newest_live()
            delivery.announce(status_payload(self._station, online=True))
            while not self._stop.is_set() and scout.found is None:
                if delivery.due_again("status"):
                    delivery.announce(status_payload(self._station, online=True))
                delivery.fill(self._outboxes())
                self._exchange(connection, delivery, 0.25)
                if delivery.acknowledged or delivery.refused:
                    self._working(index, connection, delivery)
            self._sign_off(connection, delivery)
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
            if message.topic != self.price_topic:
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
        refused = [f"{self._prefix}{topic} ({why})" for topic, why in delivery.refused.items()]
        if connection.subscribed is False:
            topics = (self._mqtt.commands.allow and f"{self._prefix}command/+", self.price_topic)
            refused.append(f"the subscription to {' or '.join(topic for topic in topics if topic)}")
        self.trouble = f"{url}: refuses {', '.join(refused)}. Check its ACL and limits" if refused else None

    def _sign_off(self, connection: Connection, delivery: Delivery) -> None:
        deadline = time.monotonic() + _LAST_MESSAGES
        while time.monotonic() < deadline:
            delivery.fill(self._outboxes(), backlog=False)
            if delivery.idle:
                break
            self._exchange(connection, delivery, 0.05)
        delivery.announce(status_payload(self._station, online=False))
        deadline = time.monotonic() + _GOODBYE
        while not delivery.idle and time.monotonic() < deadline:
            self._exchange(connection, delivery, 0.05)
        if delivery.idle:  # otherwise the will says it
            connection.leave()


class _Scout:
    """Tries the brokers that are preferred to the one in use, without disturbing that one."""

    def __init__(self, brokers: Sequence[Broker], greeting: Greeting, every: float) -> None:
        self.found: int | None = None
        self.stop = threading.Event()
        # Two links may lead to one broker, which lets a client id in only once.
        visitor = Greeting(f"{greeting.client_id}+probe", greeting.keepalive)
        if brokers:
            threading.Thread(
                target=self._run, args=(brokers, visitor, every), name="scout", daemon=True
            ).start()

    def _run(self, brokers: Sequence[Broker], visitor: Greeting, every: float) -> None:
        while not self.stop.wait(every):
            for index, broker in enumerate(brokers):
                with suppress(LinkError):
                    connect(broker, visitor, self.stop).leave()
                    self.found = index
                    return
