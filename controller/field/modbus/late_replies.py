"""The requests that went unanswered, whose replies may still come and pass for another's.

An RTU reply does not say which request it answers. Nor does a serial gateway's, whatever its transaction id:
many pass on what the line says next under the id of the request that is open.
"""

import time
from typing import NamedTuple

from controller.field.modbus.requests import Request

_EXPECTED_FOR = 5  # timeouts
_MOST = 32


class _Owed(NamedTuple):
    request: Request
    until: float
    spoilt: bool  # something did come, which was most likely the reply


class LateReplies:
    def __init__(self, names_the_unit: bool) -> None:
        self._names_the_unit = names_the_unit
        self._owed: list[_Owed] = []

    def owe(self, request: Request, timeout: float, spoilt: bool = False) -> None:
        self._owed = [
            *self._owed[-_MOST:],
            _Owed(request, time.monotonic() + _EXPECTED_FOR * timeout, spoilt),
        ]

    def expects(self, reply: bytes) -> bool:
        return any(owed.request.answered_by(reply) for owed in self._owed)

    def rivals(self, request: Request, reply: bytes) -> int:
        """How many late replies this one could be."""
        return sum(
            owed.request.answered_by(reply)
            and (owed.request.unit == request.unit or not self._names_the_unit)
            and not (owed.spoilt and owed.request == request)
            for owed in self._owed
        )

    def overtaken(self, request: Request) -> None:
        """A device answers in order: once it has surely answered this, nothing older is to come from it."""
        self._owed = [
            owed
            for owed in self._owed
            if owed.request.unit != request.unit or (owed.spoilt and owed.request == request)
        ]

    def expire(self) -> None:
        """Only after an answer, since a device may hold its reply until it is next spoken to."""
        now = time.monotonic()
        self._owed = [owed for owed in self._owed if owed.until > now]
