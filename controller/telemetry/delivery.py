"""What goes over one connection, and in which order: live values, answers, events, then the backlog."""

import math
import time
from collections import Counter
from collections.abc import Sequence

from controller.store.outbox import Message, Outbox
from controller.telemetry.connection import Connection, LinkError

_RETRY_REFUSED = 10.0
_BACKLOG_DELAY = 1.0  # seconds that the backlog may add to the link's own round trip
_HEADER = 16  # bytes around a topic and its payload
_QUEUES = {"result": "result", "events": "events", "backlog": "telemetry"}


class Delivery:
    def __init__(self, connection: Connection, prefix: str, patience: float) -> None:
        self._connection, self._prefix, self._patience = connection, prefix, patience
        self._flying: dict[int, tuple[str, Message | None, float]] = {}
        self._counts: Counter[str] = Counter()  # of those flying, by topic
        self._backlog_window, self._quickest = 2, math.inf
        self._progress = time.monotonic()
        self._held_until: dict[str, float] = {}
        self.refused: dict[str, str] = {}  # by topic: the broker's reason
        self.acknowledged = 0

    @property
    def idle(self) -> bool:
        return not self._flying

    def due_again(self, topic: str) -> bool:
        return topic in self.refused and self._room(topic) > 0

    def announce(self, status: bytes) -> None:
        self._held_until["status"] = time.monotonic() + _RETRY_REFUSED
        self._send("status", status, None)

    def fill(self, outboxes: Sequence[Outbox], backlog: bool = True) -> None:
        for topic in ("telemetry", "result", "events", "backlog")[: 4 if backlog else 3]:
            for outbox in outboxes:
                if (room := self._room(topic)) > 0:
                    taken = outbox.take(_QUEUES[topic], room) if topic in _QUEUES else outbox.take_live(room)
                    for message in taken:
                        self._send(topic, message.payload, message)

    def _room(self, topic: str) -> int:
        if time.monotonic() < self._held_until.get(topic, 0.0):
            return 0
        window = self._connection.window
        free = window - len(self._flying)
        if topic == "telemetry":  # half at most, or a link too thin for it would carry no alarm
            return min(free, max(window // 2, 1) - self._counts[topic])
        free -= window // 8  # a live value never waits for a place
        return min(free, self._backlog_window - self._counts[topic]) if topic == "backlog" else free

    def _pace(self, topic: str, round_trip: float) -> None:
        """What is sent cannot be overtaken, so the backlog takes only what the link carries promptly."""
        self._quickest = min(self._quickest, round_trip)
        if topic == "backlog":
            step = 1 if round_trip < self._quickest + _BACKLOG_DELAY else -1
            self._backlog_window = min(max(self._backlog_window + step, 1), self._connection.window)

    def _send(self, topic: str, payload: bytes, message: Message | None) -> None:
        name = self._prefix + topic
        if len(payload) + len(name.encode()) + _HEADER > self._connection.largest:
            self._refuse(topic, message, f"over its limit of {self._connection.largest} bytes")
            return
        if not self._flying:
            self._progress = time.monotonic()
        number = self._connection.publish(name, payload, retain=message is None)
        self._flying[number] = topic, message, time.monotonic()
        self._counts[topic] += 1

    def settle(self) -> None:
        """Takes in the broker's answers."""
        answers, self._connection.answers = self._connection.answers, []
        for number, refusal in answers:
            topic, message, sent = self._flying.pop(number)
            self._counts[topic] -= 1
            self._progress = time.monotonic()
            self._pace(topic, self._progress - sent)
            if refusal:
                self._refuse(topic, message, refusal)
                continue
            self.acknowledged += 1
            self.refused.pop(topic, None)
            if message:
                message.outbox.delivered(message)

    def check_progress(self) -> None:
        if self._flying and time.monotonic() - self._progress > self._patience:
            raise LinkError(f"silent: no acknowledgement for {self._patience:g} s")

    def _refuse(self, topic: str, message: Message | None, why: str) -> None:
        self.refused[topic] = why
        self._held_until[topic] = time.monotonic() + _RETRY_REFUSED
        if message:
            message.outbox.put_back(message)

    def abandon(self) -> None:
        self.settle()
        for _, message, _ in self._flying.values():
            if message:
                message.outbox.put_back(message)
        self._flying.clear()
