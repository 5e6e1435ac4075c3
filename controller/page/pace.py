"""Python runs one thread at a time, so whatever the page computes is taken from the cycle."""

import threading
import time

_BURST = 0.05  # seconds of work that may be done without a rest


class Pace:
    """Holds the thread that makes it to a share of one core. `rest` is called between pieces of work."""

    def __init__(self, share: float, closing: threading.Event) -> None:
        self._share, self._closing = share, closing
        self._credit, self._then, self._used = _BURST, time.monotonic(), time.thread_time()

    def rest(self) -> None:
        now, used = time.monotonic(), time.thread_time()
        self._credit = min(self._credit + self._share * (now - self._then), _BURST) - (used - self._used)
        self._then, self._used = now, used
        if self._credit < 0:
            self._closing.wait(-self._credit / self._share)
