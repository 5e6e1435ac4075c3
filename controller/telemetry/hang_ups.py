"""What one broker's hang-ups show, over many connections.

MQTT 3.1.1 has no way to refuse a message, so brokers close the connection instead, and some of version 5 do
too. They do the same when another client logs in with this one's id.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Sequence
from typing import NamedTuple

_STRIKES = 2
_FIRST_BAR, _LONGEST_BAR = 30.0, 3600.0
_CLASHES, _CLASHES_WITHIN, _CLASH_OVER = 4, 600.0, 120.0
_SAME_SIZE = 1.1
ANY_SIZE = "any size"


class Sent(NamedTuple):
    topic: str  # the last level of a station's own topic, or a subscription's whole filter
    size: int = 0


class Bar(NamedTuple):
    until: float
    why: str


class HangUps:
    def __init__(self) -> None:
        self.careful = False  # the next connection sends one thing at a time, so that a hang-up tells which
        self.retains = self.acknowledges = True
        self.largest = math.inf
        self.bars: dict[str, Bar] = {}  # by topic, or ANY_SIZE
        self._strikes: dict[str, list[int]] = {}  # the sizes that were in flight
        self._times_barred: Counter[str] = Counter()
        self._taken: dict[str, int] = {}  # the largest on each topic
        self._unexplained: deque[float] = deque(maxlen=_CLASHES)

    def barred(self, topic: str) -> bool:
        return topic in self.bars and time.monotonic() < self.bars[topic].until

    def too_large(self, size: int) -> bool:
        return size > self.largest and self.barred(ANY_SIZE)

    def taken(self, sent: Sent) -> None:
        self._taken[sent.topic] = max(self._taken.get(sent.topic, 0), sent.size)
        if sent.size * _SAME_SIZE >= min(self._strikes.get(sent.topic) or [0]):
            self._strikes.pop(sent.topic, None)
        self.bars.pop(sent.topic, None)
        if sent.size > self.largest:
            self.largest = math.inf
            self.bars.pop(ANY_SIZE, None)

    def hung_up(self, flying: Sequence[Sent], worked: bool) -> bool:
        """Whether it is now put down to the one thing that was in flight."""
        self.careful = bool(flying)
        if len(flying) == 1:
            (sizes := self._strikes.setdefault(flying[0].topic, [])).append(flying[0].size)
            if len(sizes) >= _STRIKES:
                del sizes[:-_STRIKES]
                self._unexplained.clear()
                self._give_up(flying[0]._replace(size=min(sizes)))
                return True
        if worked:
            self._unexplained.append(time.monotonic())
        return False

    def _give_up(self, sent: Sent) -> None:
        most = max(self._taken.values(), default=0)
        alike = sent.topic in self._taken or (sent.topic == "backlog" and "telemetry" in self._taken)
        if sent.topic == "status" and self.retains and sent.topic not in self._taken:
            self.retains = False
        elif alike and sent.size > most * (1 if sent.topic in self._taken else _SAME_SIZE):
            self.largest = min(self.largest, sent.size - 1)
            self._bar(ANY_SIZE, f"it hangs up on a message of {sent.size} bytes")
        elif (
            sent.size and not most and self.acknowledges and "status" in self.bars and sent.topic != "status"
        ):
            self.acknowledges = False  # it has taken nothing at all at QoS 1
            self.bars.clear()
            self._strikes.clear()
        else:
            self._bar(
                sent.topic, f"it hangs up on that{f', or on its {sent.size} bytes' * (sent.size > most)}"
            )

    def _bar(self, topic: str, why: str) -> None:
        """Each new try costs the connection, so they grow rare."""
        wait = min(_FIRST_BAR * 4 ** min(self._times_barred[topic], 8), _LONGEST_BAR)
        self._times_barred[topic] += 1
        self.bars[topic] = Bar(time.monotonic() + wait, why)

    def taken_over(self) -> None:
        """The broker has said so itself."""
        self._unexplained.extend([time.monotonic()] * (_CLASHES // 2))

    def unreachable(self) -> None:
        """So the last hang-up was the start of an outage."""
        self._unexplained.clear()
        self._strikes = {topic: sizes for topic, sizes in self._strikes.items() if len(sizes) >= _STRIKES}

    @property
    def clashing(self) -> bool:
        now, times = time.monotonic(), tuple(self._unexplained)
        return len(times) == _CLASHES and now - times[0] < _CLASHES_WITHIN and now - times[-1] < _CLASH_OVER
