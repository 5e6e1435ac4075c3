"""What goes over one connection, and in which order: live values, answers, events, then the backlog."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from controller.store.outbox import Message, Outbox
from controller.telemetry.connection import TOO_LARGE, Connection, LinkError
from controller.telemetry.hang_ups import ANY_SIZE, HangUps, Sent

_RETRY_REFUSED = 10.0
_REPEAT_UNRETAINED = 60.0
_OVERSIZE_SHOWN = 120.0
_CAREFUL_FOR, _CAREFUL_ANSWERS = 20.0, 64  # whichever ends first
_BACKLOG_DELAY = 1.0  # seconds that the backlog may add to the link's own round trip
_HEADER = 16  # bytes around a topic and its payload
_QUEUES = {"result": "result", "events": "events", "backlog": "telemetry"}


class _Flight(NamedTuple):
    sent: Sent
    message: Message | None
    since: float


class Delivery:
    """Whatever the broker will not take stays in the outbox, and holds up nothing else."""

    def __init__(
        self, connection: Connection, prefix: str, patience: float, filters: Sequence[str], hang_ups: HangUps
    ) -> None:
        self._connection, self._prefix, self._patience, self._hang_ups = (
            connection,
            prefix,
            patience,
            hang_ups,
        )
        self._filters, self._unsubscribed = filters, list(filters)
        self._status: bytes | None = None
        self._status_due = math.inf
        self._flying: dict[int, _Flight] = {}
        self._counts: Counter[str] = Counter()  # of those flying, by topic
        self._backlog_window, self._quickest = 2, math.inf
        self._progress = time.monotonic()
        self._answered = -math.inf  # when the latest message to be answered was sent
        self._careful_until = self._progress + _CAREFUL_FOR * hang_ups.careful
        self._held_until: dict[str, float] = {}
        self._refused: dict[str, str] = {}  # by topic: the broker's reason
        self._oversize: dict[str, tuple[str, float]] = {}  # by topic: the reason, and when
        self._passed_over: dict[tuple[Outbox, str], Message] = {}  # the first of each queue
        self._largest = connection.largest
        self.acknowledged = 0
        self.skipping = False  # more may be waiting behind what was just passed over
        hang_ups.careful = False
        connection.retains &= hang_ups.retains
        connection.qos *= hang_ups.acknowledges

    @property
    def idle(self) -> bool:
        return not self._flying

    @property
    def flying(self) -> list[Sent]:
        return [flight.sent for flight in self._flying.values()]

    def name(self, topic: str) -> str:
        return f"the subscription to {topic}" if topic in self._filters else self._prefix + topic

    def refusals(self) -> list[str]:
        now = time.monotonic()
        refused = {
            topic: why for topic, (why, then) in self._oversize.items() if now - then < _OVERSIZE_SHOWN
        }
        refused |= self._refused | {t: bar.why for t, bar in self._hang_ups.bars.items() if t != ANY_SIZE}
        # A broker answers in order, so one that has answered much later messages will not answer these.
        overtaken = (each for each in self._flying.values() if self._answered - each.since > self._patience)
        refused |= {each.sent.topic: "it never acknowledges that" for each in overtaken}
        return [f"{self.name(topic)} ({why})" for topic, why in refused.items()]

    def announce(self, status: bytes) -> None:
        self._status, self._status_due = status, -math.inf
        self._held_until.pop("status", None)

    @property
    def announced(self) -> bool:
        return self._status_due > -math.inf and self.idle

    def fill(self, outboxes: Sequence[Outbox], backlog: bool = True) -> None:
        for topic in [topic for topic in self._unsubscribed if backlog]:
            if self._room(topic) > 0:
                self._unsubscribed.remove(topic)
                self._fly(self._connection.subscribe(topic, qos=1), Sent(topic), None)
        if self._status and time.monotonic() >= self._status_due and self._room("status") > 0:
            # Whoever subscribes later learns of a status that is not retained only by its coming again.
            self._status_due = math.inf if self._connection.retains else time.monotonic() + _REPEAT_UNRETAINED
            self._send("status", self._status, None)
        topics = ("result", "events", "telemetry") if self._careful else ("telemetry", "result", "events")
        self.skipping = False
        for topic in (*topics, "backlog") if backlog else topics:
            for outbox in outboxes:
                if (room := self._room(topic)) > 0:
                    taken = outbox.take(_QUEUES[topic], room) if topic in _QUEUES else outbox.take_live(room)
                    for message in taken:
                        self._send(topic, message.payload, message)

    @property
    def _careful(self) -> bool:
        return self.acknowledged < _CAREFUL_ANSWERS and time.monotonic() < self._careful_until

    def _room(self, topic: str) -> int:
        if time.monotonic() < self._held_until.get(topic, 0.0) or self._hang_ups.barred(topic):
            return 0
        window = 1 if self._careful else self._connection.window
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
        name, size = self._prefix + topic, len(payload)
        if size + len(name.encode()) + _HEADER > self._connection.largest:
            self._pass_over(topic, message, f"over its limit of {self._connection.largest} bytes")
        elif size > self._largest:
            self._pass_over(topic, message, f"{TOO_LARGE}, at {self._largest + 1} bytes")
        elif self._hang_ups.too_large(size):
            self._pass_over(topic, message, self._hang_ups.bars[ANY_SIZE].why)
        else:
            self._fly(
                self._connection.publish(name, payload, retain=message is None), Sent(topic, size), message
            )

    def _fly(self, number: int, sent: Sent, message: Message | None) -> None:
        if not self._flying:
            self._progress = time.monotonic()
        self._flying[number] = _Flight(sent, message, time.monotonic())
        self._counts[sent.topic] += 1

    def settle(self) -> None:
        """Takes in the broker's answers."""
        answers, self._connection.answers = self._connection.answers, []
        for number, refusal in answers:
            if number not in self._flying:
                continue
            sent, message, since = self._flying.pop(number)
            self._counts[sent.topic] -= 1
            self._progress, self._answered = time.monotonic(), max(self._answered, since)
            self._pace(sent.topic, self._progress - since)
            if refusal == TOO_LARGE:
                self._largest = min(self._largest, sent.size - 1)
                self._pass_over(sent.topic, message, f"{TOO_LARGE}, at {sent.size} bytes")
            elif refusal:
                self._refuse(sent.topic, message, refusal)
            else:
                self.acknowledged += 1
                self._refused.pop(sent.topic, None)
                self._hang_ups.taken(sent)
                if message:
                    message.outbox.delivered(message)

    def check_progress(self) -> None:
        if self._flying and time.monotonic() - self._progress > self._patience:
            raise LinkError(f"silent: no acknowledgement for {self._patience:g} s")

    def _refuse(self, topic: str, message: Message | None, why: str) -> None:
        self._refused[topic] = why
        self._held_until[topic] = time.monotonic() + _RETRY_REFUSED
        if message:
            message.outbox.put_back(message)
        elif topic == "status":
            self._status_due = 0.0
        else:
            self._unsubscribed.append(topic)

    def _pass_over(self, topic: str, message: Message | None, why: str) -> None:
        """It waits for another connection, and smaller ones go past it."""
        self._oversize[topic], self.skipping = (why, time.monotonic()), True
        if message:
            message.outbox.pass_over(message)
            first = self._passed_over.setdefault((message.outbox, message.queue), message)
            if message.id < first.id:
                self._passed_over[message.outbox, message.queue] = message

    def abandon(self) -> None:
        self.settle()
        for message in (*(flight.message for flight in self._flying.values()), *self._passed_over.values()):
            if message:
                message.outbox.put_back(message)
        self._flying.clear()
