"""Why a value that was read cannot be right, and what would fix it."""

import math
import struct
from dataclasses import replace

from controller.field.scaling import is_code, quality_of, raw_of, reordered, scaled
from controller.station.wiring import Signal

# No instrument gives these. The low half of a REAL, taken for its high half, usually does.
_TINY, _HUGE = 1e-12, 1e9
# A NaN that is written on purpose has no other bytes; one that comes of swapped words has.
_CODE_BYTES = {0x00, 0x7F, 0x80, 0xC0, 0xFF}


def _absurd(raw: float) -> bool:
    return raw != 0 and not _TINY < abs(raw) < _HUGE


def _sensible(signal: Signal, data: bytes) -> bool:
    raw = raw_of(signal, data)
    return quality_of(signal, raw) == "good" and not (signal.is_real and _absurd(raw))


def signal_problem(signal: Signal, data: bytes) -> str | None:
    if signal.is_beat or _sensible(signal, data):
        return None
    raw, real = raw_of(signal, data), signal.is_real
    if set(data) <= _CODE_BYTES and (not math.isfinite(raw) or is_code(signal, raw)):
        return f"{raw:g} is a code for overflow, a broken wire or no value. Check the sensor and its card."
    if not signal.address.node and (swap := _other_order(signal, data)):
        return swap
    if real and _absurd(raw):
        return (
            f"{raw:g} is no measurement. Check the address, and that the value is a REAL and not an integer."
        )
    if quality_of(signal, raw) == "bad":
        return f"{raw:g} counts are far outside the raw range. Check the sensor's loop, raw and the address."
    low, high = signal.plausible
    return f"{scaled(signal, raw):g} is outside plausible [{low:g}, {high:g}]. Check scaling and address."


def _other_order(signal: Signal, data: bytes) -> str | None:
    trials: dict[int, list[tuple[str, ...]]]
    trials = {2: [("byte_order",)], 4: [("word_order",), ("word_order", "byte_order"), ("byte_order",)]}
    for keys in trials.get(min(len(data), 4), ()):
        change = {key: "little" if getattr(signal.spec, key) == "big" else "big" for key in keys}
        other = replace(signal, spec=signal.spec.model_copy(update=change))
        if _sensible(other, data):
            what = " and ".join(key.replace("_order", "s") for key in keys)
            setting = " and ".join(f"{key}: {order}" for key, order in change.items())
            value = scaled(other, raw_of(other, data))
            return f"its {what} are probably swapped. With {setting} it reads {value:g}."
    return None


def real_problem(data: bytes) -> str | None:
    """For a REAL of the standard block."""
    raw, swapped = struct.unpack(">2f", data + reordered(data, True, False))
    if not _absurd(raw):
        return None
    if math.isfinite(raw) and not _absurd(swapped):
        fix = "Map every REAL of the block in one order, and give it as block.word_order."
        return f"its words are probably swapped: it would read {swapped:g}. {fix}"
    return f"{raw:g} is no measurement. Check what the PLC program copies there, or list it in block.absent."
