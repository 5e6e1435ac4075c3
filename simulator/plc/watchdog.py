"""The PLC's judgement of the command area: whether the daemon is alive, and is to be followed."""

import math
from collections import deque
from typing import NamedTuple

from controller import layout

_HEAD, _PUMP = len(layout.COMMAND.head), len(layout.COMMAND.pump)


class Order(NamedTuple):
    run: bool
    speed: float
    blade: float


class Watchdog:
    def __init__(self, signature: int, pumps: int, timeout: float) -> None:
        self.timeout = timeout
        self._signature, self._packing = signature, layout.COMMAND.packing(pumps)
        self.beat = 0  # of the status
        self._refreshes: deque[float] = deque()  # when each recent beat was given out, newest last
        self.restart()

    def restart(self) -> None:
        self.following = False
        self.accepted = 0
        self.orders: tuple[Order, ...] = ()
        self._seen: int | None = None
        self._fresh_beats = self._owner = 0
        self._active = False
        self._computed_at = -math.inf  # when the status behind the held command was given out
        self._refreshes.clear()

    def refresh(self, now: float) -> None:
        self.beat = (self.beat + 1) & 0xFFFF
        self._refreshes.append(now)
        while now - self._refreshes[0] > self.timeout + 1e-9:
            self._refreshes.popleft()

    def scan(self, command: bytes, permit: bool, now: float) -> bool:
        """Whether `orders` are to be applied."""
        words = self._packing.unpack(command)
        if now - self._computed_at > self.timeout + 1e-9:
            self._active = False
        if self._seen is None:
            self._seen = words[0]  # left over from before the start
        elif words[0] == words[-1] and words[0] != self._seen:
            self._seen = words[0]
            self._judge(words, now)
        elif words[0] == words[-1] and not words[_HEAD - 1] & layout.ACTIVE:
            self.accepted, self._active = words[0], False
        self.following = permit and self._active and self._fresh_beats >= 2
        return self.following

    def _judge(self, words: tuple[int, ...], now: float) -> None:
        beat, signature, owner, echo, flags = words[:_HEAD]
        behind = (self.beat - echo) & 0xFFFF
        computed_at = self._refreshes[-1 - behind] if behind < len(self._refreshes) else -math.inf
        fresh = signature == self._signature and owner != 0 and now - computed_at <= self.timeout + 1e-9
        active = bool(flags & layout.ACTIVE)
        if active and (not fresh or (self.following and owner != self._owner)):
            return
        self.accepted, self._active = beat, active
        if fresh:
            self._owner, self._computed_at = owner, computed_at
            self._fresh_beats = min(self._fresh_beats + 1, 2)
        self.orders = tuple(
            Order(
                bool(words[at] & layout.RUN),
                words[at + 1] / layout.SPEED_COUNTS,
                words[at + 2] / layout.BLADE_COUNTS,
            )
            for at in range(_HEAD, len(words) - 1, _PUMP)
        )
