"""Tells from the values alone whether REALs arrive with their two words swapped.

The low word of a REAL, taken for its high one, mostly gives a number that is next to nothing or enormous.
Honest values can be next to nothing too, as when a flow dies away, and can be out of range, as when a card
gives -9999. So a value counts against the order only if no instrument gives it, and it makes good sense the
other way round.
"""

import math
import struct
from collections.abc import Iterable
from typing import NamedTuple

from controller.hydraulics.curves import Span

_NEXT_TO_NOTHING, _LEAST_MEASURED, _ENORMOUS = 1e-9, 1e-3, 1e7
_SUDDEN = 1e-4  # of the last value: nothing dies away so fast


class Real(NamedTuple):
    source: object  # the same from one reading of an instrument to the next
    data: bytes  # in the order that the station file gives
    span: Span  # in which it can be true
    is_level: bool  # a level or a head, which seldom dies away


def swapped(data: bytes) -> bytes:
    return b"".join(data[at : at + 2] for at in reversed(range(0, len(data), 2)))


class _Way:
    """A REAL, read one way round."""

    def __init__(self, data: bytes, span: Span) -> None:
        self._data, self._format = data, ">f" if len(data) == 4 else ">d"
        self.value: float = struct.unpack(self._format, data)[0]
        self.small = abs(self.value) < _LEAST_MEASURED
        self.fits = span[0] <= self.value <= span[1] and not self.small
        self.enormous = not (self.fits or abs(self.value) < _ENORMOUS)

    @property
    def round(self) -> bool:
        """Of four figures at most, as one in thousands is by chance."""
        size = abs(self.value)
        return 1e-37 < size < 1e38 and struct.pack(self._format, float(f"{self.value:.4g}")) == self._data


class _Seen(NamedTuple):
    real: Real
    given: _Way
    other: _Way


class WordOrder:
    """For REALs that share one order. It remembers what earlier values have shown."""

    def __init__(self) -> None:
        self._proven = self._wrong = False
        self._sound: dict[object, float] = {}  # the last values that made sense as given, or faded from such

    def is_wrong(self, reals: Iterable[Real]) -> bool:
        seen = [
            _Seen(real, _Way(real.data, real.span), _Way(swapped(real.data), real.span))
            for real in reals
            if any(real.data)
        ]
        # Sets, since a station's flow is often the very same number as its one pump's.
        right = {
            real.data
            for real, given, other in seen
            if not other.fits and (given.fits or (given.small and real.is_level))
        }
        against = self._against(seen)
        self._sound = {
            each.real.source: each.given.value for each in seen if each.given.fits or self._fading(each)
        }
        if len(against) > len(right) and not (self._proven and right):
            self._proven, self._wrong = False, True
        elif right and not against:
            self._proven, self._wrong = True, False
        return self._wrong and any(other.fits or not given.small for _, given, other in seen)

    def _fading(self, seen: _Seen) -> bool:
        last = self._sound.get(seen.real.source, math.nan)
        return seen.given.small and _SUDDEN < abs(seen.given.value / last) < 1 / _SUDDEN

    def _against(self, seen: list[_Seen]) -> set[bytes]:
        suspects = [
            each
            for each in seen
            if each.other.fits
            and (each.given.enormous or (each.given.small and not self._fading(each)))
            and (each.other.round or not each.given.round)
        ]
        distinct = {each.real.data for each in suspects}
        if len(suspects) == len(seen) and len(distinct) > 1 and not self._proven:
            return distinct  # though any one of them might be a zero with noise on it
        sound_level = any(given.fits and real.is_level for real, given, _ in seen)
        return {each.real.data for each in suspects if self._telling(each, sound_level)}

    def _telling(self, suspect: _Seen, sound_level: bool) -> bool:
        real, given, other = suspect
        if given.enormous:
            return not (self._proven and sound_level)
        if self._proven:  # a new PLC program: the value goes on where it was, but the other way round
            return 0.8 < other.value / self._sound.get(real.source, math.nan) < 1.25
        if real.is_level:
            return other.round or abs(given.value) < _NEXT_TO_NOTHING
        return not sound_level and (other.round or not any(real.data[:2]))
