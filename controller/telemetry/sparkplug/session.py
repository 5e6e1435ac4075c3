"""What goes over one connection: a birth, then live changes, then events and the backlog as history."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from controller.store.outbox import LIVE_FOR, Message, Outbox
from controller.telemetry.connection import Connection, LinkError
from controller.telemetry.sparkplug.changes import Change, Changes, Picture
from controller.telemetry.sparkplug.payloads import Payloads

REBIRTH_EVERY = 2.0  # at most, however often it is asked for
# A broker tells of a dead host only once its keep-alive has run out. What went meanwhile is sent again.
HOST_DOUBT = 90.0
_CHANGES_AT_ONCE = 400  # about 8 kB, by which the backlog may delay a live value
_RECORDS_AT_ONCE = 32
_MOST_UNCONFIRMED = 200
_HEADER = 16


class _Receipt(NamedTuple):
    number: int
    since: float
    messages: list[Message]


class Session:
    """Sparkplug sends at QoS 0. A record leaves the outbox once the broker has answered a later request."""

    def __init__(
        self,
        connection: Connection,
        topic: Callable[[str], str],
        changes: Changes,
        payloads: Payloads,
        birth_number: int,
        patience: float,
        follows_host: bool,
    ) -> None:
        """`topic` gives the one for a kind of message."""
        self._connection, self._topic, self._changes, self._payloads = connection, topic, changes, payloads
        self._birth_number, self._patience, self._doubt = birth_number, patience, HOST_DOUBT * follows_host
        self.birth: Picture | None = None
        self.birth_due = True
        self.confirmed = False  # the broker has had a birth
        self._born = self._asked = -math.inf
        self._seq = self._told = 0  # the host is up to date as of that cycle
        self._unconfirmed: list[Message] = []
        self._receipt: _Receipt | None = None
        self._held: deque[_Receipt] = deque()

    @property
    def idle(self) -> bool:
        return not (self._receipt or self._unconfirmed)

    def fill(self, outboxes: Sequence[Outbox], last: bool = False) -> None:
        if (picture := self._changes.picture) is None:
            return
        now = time.monotonic()
        # History does not change what a host shows, so a change that was too late to go live needs a birth.
        self.birth_due |= picture.changed > self._told and now - picture.changed_at > LIVE_FOR + 1
        if self.birth_due and now - self._born >= REBIRTH_EVERY:
            self._send_birth(picture)
        if self.birth_due:
            pressing = last
        else:
            pressing = self._send_records(outboxes, backlog=not (last or self._receipt)) or last
        # In the place of a keep-alive ping, so that it costs next to nothing.
        due = now - self._asked > 0.8 * self._patience or len(self._unconfirmed) >= _MOST_UNCONFIRMED
        if not self._receipt and (self._unconfirmed or not self.confirmed) and (pressing or due):
            self._receipt = _Receipt(self._connection.ask_receipt(), now, self._unconfirmed)
            self._unconfirmed, self._asked = [], now

    def _send_birth(self, picture: Picture) -> None:
        self._publish("NBIRTH", self._payloads.birth(picture, self._birth_number))
        self.birth, self.birth_due, self._born = picture, False, time.monotonic()
        self._seq, self._told = 0, picture.cycle

    def _send_records(self, outboxes: Sequence[Outbox], backlog: bool) -> bool:
        """True if any of it was history."""
        live: list[Change] = []
        history: list[Change] = []
        for outbox in outboxes:
            for message in self._taken(outbox.take_live(_MOST_UNCONFIRMED)):
                record = self._changes.read(message.payload)
                self.birth_due |= record.after > self._told
                if record.cycle > self._told and not self.birth_due:
                    live, self._told = live + record.changes, record.cycle
                else:
                    history += self._unborn(record.run, record.cycle, record.changes)
            for queue in ("events", "telemetry"):
                while (backlog or queue == "events") and len(history) + len(live) < _CHANGES_AT_ONCE:
                    if not (taken := self._taken(outbox.take(queue, _RECORDS_AT_ONCE))):
                        break
                    for run, cycle, _, changes in (self._changes.read(message.payload) for message in taken):
                        if queue == "telemetry":
                            history += self._unborn(run, cycle, changes)
                        else:
                            fresh = self.birth and run == self._changes.run and cycle > self.birth.cycle
                            (live if fresh else history).extend(changes)
        self._send_data(live, historical=False)
        self._send_data(history, historical=True)
        return bool(history)

    def _taken(self, messages: list[Message]) -> list[Message]:
        self._unconfirmed += messages
        return messages

    def _unborn(self, run: str, cycle: int, changes: list[Change]) -> list[Change]:
        """Without what the birth itself has told."""
        birth = self.birth
        same = birth and (run, cycle) == (self._changes.run, birth.cycle)
        return [change for change in changes if change.time != birth.time] if birth and same else changes

    def _send_data(self, changes: list[Change], historical: bool) -> None:
        changes.sort(
            key=lambda change: change.time * historical
        )  # live ones keep their order if the clock steps
        for start in range(0, len(changes), _CHANGES_AT_ONCE):
            assert self._changes.picture
            part, self._seq = changes[start : start + _CHANGES_AT_ONCE], (self._seq + 1) % 256
            sent = max(self._changes.picture.time, part[-1].time)
            self._publish("NDATA", self._payloads.data(part, sent, self._seq, historical))

    def _publish(self, kind: str, payload: bytes) -> None:
        topic, largest = self._topic(kind), self._connection.largest
        if len(payload) + len(topic.encode()) + _HEADER > largest:
            raise LinkError(f"an {kind} of {len(payload)} bytes is over its limit of {largest}. Raise that")
        self._connection.publish_once(topic, payload)

    def settle(self, answered: Sequence[int]) -> None:
        now = time.monotonic()
        if self._receipt and self._receipt.number in answered:
            self._held.append(self._receipt)
            self._receipt, self.confirmed = None, True
        elif self._receipt and now - self._receipt.since > self._patience:
            raise LinkError(f"silent: no answer for {self._patience:g} s")
        self.release(now - self._doubt)

    def release(self, before: float = math.inf) -> None:
        while self._held and self._held[0].since <= before:
            for message in self._held.popleft().messages:
                message.outbox.delivered(message)

    def abandon(self) -> None:
        receipts = [*self._held, *filter(None, [self._receipt])]
        for message in (*self._unconfirmed, *(message for each in receipts for message in each.messages)):
            message.outbox.put_back(message)
