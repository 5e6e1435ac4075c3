"""One signal: bytes to raw counts to a value with a quality, and back."""

import math

from controller.control.snapshot import Quality, Reading
from controller.field.word_order import swapped
from controller.station.wiring import Signal

# What analogue cards and meters give in place of a measurement.
_CODES = {
    ">h": (0x7FFF, -0x8000),
    ">H": (0xFFFF,),
    ">i": (0x7FFFFFFF, -0x80000000),
    ">I": (0xFFFFFFFF,),
    ">q": (2**63 - 1, -(2**63)),
    ">Q": (2**64 - 1,),
}
# An S7 card measures this far outside 0 to 27648. Any other raw range is given the same shares.
_UNDER, _OVER = -4864 / 27648, 32511 / 27648


def reordered(data: bytes, words: bool, within_words: bool) -> bytes:
    if words:
        data = swapped(data)
    return bytes(data[at ^ 1] for at in range(len(data))) if within_words and len(data) > 1 else data


def ordered(signal: Signal, data: bytes) -> bytes:
    return reordered(data, signal.spec.word_order == "little", signal.spec.byte_order == "little")


def raw_of(signal: Signal, data: bytes) -> float:
    if signal.address.bit is not None:
        return data[0] >> signal.address.bit & 1
    raw: float = signal.packing.unpack(ordered(signal, data))[0]
    return raw


def scaled(signal: Signal, raw: float) -> float:
    """In the signal's own unit."""
    if signal.address.bit is not None:
        return float(bool(raw) != signal.spec.invert)
    return raw * signal.counts.factor + signal.counts.offset


def is_code(signal: Signal, raw: float) -> bool:
    low, high = signal.spec.raw or (math.nan, math.nan)
    return raw in _CODES.get(signal.packing.format, ()) and not low <= raw <= high


def quality_of(signal: Signal, raw: float) -> Quality:
    if not math.isfinite(raw):
        return "bad"
    if signal.is_beat:
        return "good"
    span = signal.spec.raw
    if is_code(signal, raw) or (span and not _UNDER <= (raw - span[0]) / (span[1] - span[0]) <= _OVER):
        return "bad"
    return "good" if signal.plausible[0] <= scaled(signal, raw) <= signal.plausible[1] else "out_of_range"


def reading_of(signal: Signal, data: bytes, age: float = 0.0) -> Reading:
    raw = raw_of(signal, data)
    quality = quality_of(signal, raw)
    value = scaled(signal, raw) * signal.to_si.factor + signal.to_si.offset
    return Reading(value if quality == "good" else math.nan, quality, age)


def bytes_of(signal: Signal, value: float) -> bytes:
    """A value in SI, or for a bit one byte that is 0 or 1. ValueError if the type cannot hold it."""
    if signal.address.bit is not None:
        return bytes([bool(value) != signal.spec.invert])
    raw = signal.raw_for(value)
    low, high = signal.type_range
    if not low <= raw <= high:
        raise ValueError(f"{signal.name} would be {raw:g}, which its type cannot hold")
    return _packed(signal, raw)


def sensed_bytes(signal: Signal, value: float) -> bytes:
    """As an instrument gives it: an overflow code where there is no value, or one too large."""
    try:
        return bytes_of(signal, value)
    except ValueError:
        low, high = signal.type_range
        if signal.is_real:
            return _packed(signal, math.nan)
        return _packed(signal, low if signal.raw_for(value) < low else high)


def beat_bytes(signal: Signal, count: int) -> bytes:
    if signal.address.bit is not None:
        return bytes([count & 1])
    return _packed(signal, count % (int(min(signal.type_range[1], 0xFFFF)) + 1))


def _packed(signal: Signal, raw: float) -> bytes:
    return ordered(signal, signal.packing.pack(raw if signal.is_real else round(raw)))
