"""Keeps a fleet's picture up to date from one broker, through outages."""

import secrets
import threading
import time

from controller.errors import PumpwrightError
from controller.telemetry.connection import Connection, Greeting, LinkError
from controller.telemetry.fleet import TOPICS, Fleet
from controller.telemetry.logins import Broker

_KEEPALIVE = 10.0


class Watch:
    """Fails at once if the broker cannot be had at the start; later it tries again."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self.fleet = Fleet()
        self.trouble: str | None = None
        try:
            self._connection: Connection | None = self._connect()
        except LinkError as error:
            raise PumpwrightError(f"{broker.url}: {error}.") from None

    def _connect(self) -> Connection:
        greeting = Greeting(f"fleet-{secrets.token_hex(8)}", _KEEPALIVE)
        connection = Connection(self._broker, greeting, threading.Event(), version5=False)
        for topic in TOPICS:
            # At QoS 1 the broker's queue for one client would cap how many retained statuses arrive.
            connection.subscribe(topic, qos=0)
        return connection

    def listen(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        try:
            self._connection = connection = self._connection or self._connect()
            self.trouble = None
            while (left := deadline - time.monotonic()) > 0:
                connection.exchange(min(left, 1.0))
                while connection.incoming:
                    self.fleet.take(connection.incoming.pop(0), time.monotonic())
        except LinkError as error:
            self._connection, self.trouble = None, f"{self._broker.url}: {error}"
            time.sleep(max(deadline - time.monotonic(), 0))
            return
        if connection.subscribed is False:
            raise PumpwrightError(
                f"{self._broker.url}: refuses to let this login read {TOPICS[0]}. Check its ACL."
            )

    def close(self) -> None:
        if self._connection:
            self._connection.leave()
