"""Tells from the values alone whether REALs arrive with their two words swapped.

The low word of a REAL, taken for its high one, mostly gives a number that is next to nothing or enormous.
Honest values can be next to nothing too, as when a flow dies away, so one counts against the order only if
it makes good sense the other way round, and only as far as nothing else speaks for the order.
"""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from controller.hydraulics.curves import Span

_LEAST_MEASURED, _NEXT_TO_NOTHING = 1e-3, 1e-9
_PLAIN = 2  # the weight of a value that no instrument gives


class Real(NamedTuple):
    data: bytes  # in the order that the station file gives
    span: Span  # in which it can be true
    is_level: bool  # a level or a head, which does not die away


def swapped(data: bytes) -> bytes:
    return b"".join(data[at : at + 2] for at in reversed(range(0, len(data), 2)))


def _value(data: bytes) -> float:
    value: float = struct.unpack(">f" if len(data) == 4 else ">d", data)[0]
    return value


class WordOrder:
    """For REALs that share one order. It remembers what earlier values have shown."""

    def __init__(self) -> None:
        self._proven = self._wrong = False

    def is_wrong(self, reals: Iterable[Real]) -> bool:
        right = against = telling = senseless = seen = 0
        for data, (low, high), is_level in reals:
            if not any(data):
                continue
            seen += 1
            given, other = _value(data), _value(swapped(data))
            fits, other_fits = (low <= v <= high and abs(v) >= _LEAST_MEASURED for v in (given, other))
            right += fits and not other_fits
            senseless += not (fits or other_fits)
            if other_fits and not fits:
                weight = 1 if low <= given <= high and abs(given) > _NEXT_TO_NOTHING else _PLAIN
                against += weight
                # A round number leaves its low word empty.
                telling += weight * (is_level or not any(data[:2]))
        unanimous = against >= 2 * _PLAIN and not (right or senseless)
        if self._proven:  # only a new PLC program could have changed it
            found = unanimous and telling >= _PLAIN
        else:
            found = unanimous or (telling >= _PLAIN and against > _PLAIN * right)
        if found or (right and not against):
            self._proven, self._wrong = not found, found
        return self._wrong and seen > 0
