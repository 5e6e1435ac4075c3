"""The centre's link to one broker. It listens on every broker, since each station chooses its own."""

import queue
import secrets
import threading
from collections.abc import Sequence

import structlog

from controller.telemetry.connection import Connection, Greeting, Incoming, LinkError
from controller.telemetry.logins import Broker

_KEEPALIVE, _RETRY_AFTER, _TURN = 15.0, 2.0, 0.05
_MOST_WAITING = 10_000
log = structlog.get_logger()


class BrokerLine:
    def __init__(self, broker: Broker, topics: Sequence[str], inbox: queue.SimpleQueue[Incoming]) -> None:
        self._broker, self._topics, self._inbox = broker, topics, inbox
        self._outgoing: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()
        self._closing, self.up = threading.Event(), threading.Event()
        self.trouble = ""
        self._thread = threading.Thread(target=self._run, name="broker", daemon=True)
        self._thread.start()

    def send(self, topic: str, payload: bytes) -> None:
        """A command is not kept through an outage: the next one will be newer."""
        if self.up.is_set():
            self._outgoing.put((topic, payload))

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2.0)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                greeting = Greeting(f"centre-{secrets.token_hex(8)}", _KEEPALIVE)
                self._serve(Connection(self._broker, greeting, self._closing, version5=False))
            except LinkError as error:
                self._note(f"{self._broker.url}: {error}.")
                self._closing.wait(_RETRY_AFTER)

    def _note(self, trouble: str) -> None:
        if trouble and trouble != self.trouble and not self._closing.is_set():
            log.warning("broker_down", cause=trouble)
        self.trouble = trouble

    def _serve(self, connection: Connection) -> None:
        try:
            for topic in self._topics:
                connection.subscribe(topic, qos=0)
            self.up.set()
            last = False
            while not last:
                last = self._closing.is_set()
                while not self._outgoing.empty():
                    connection.publish(*self._outgoing.get())
                connection.exchange(_TURN)
                connection.answers.clear()
                while connection.incoming:
                    message = connection.incoming.pop(0)
                    if self._inbox.qsize() < _MOST_WAITING:
                        self._inbox.put(message)
                refused = f"{self._broker.url}: refuses to let this login read the stations. Check its ACL."
                self._note(refused if connection.subscribed is False else "")
        finally:
            self.up.clear()
            connection.leave()
