"""A node's value as the bytes that the rest of the field code works in, and back."""

import math
import struct

from asyncua import ua

from controller import layout
from controller.field.link import Refusal
from controller.field.opcua.status import faults_the_address, is_good, refusal
from controller.station.addresses import Address

_T = ua.VariantType
_WHOLE = {
    **{
        kind: range(2**bits)
        for kind, bits in ((_T.Byte, 8), (_T.UInt16, 16), (_T.UInt32, 32), (_T.UInt64, 64))
    },
    **{
        kind: range(-(2**bits), 2**bits)
        for kind, bits in ((_T.SByte, 7), (_T.Int16, 15), (_T.Int32, 31), (_T.Int64, 63))
    },
}
_REAL = (_T.Float, _T.Double)
_NAN = struct.pack(">f", math.nan)


def _scalar(found: ua.DataValue) -> ua.Variant | Refusal:
    if found.StatusCode is not None and not is_good(found.StatusCode):
        return refusal(found.StatusCode)
    if found.Value is None or found.Value.Value is None:
        return Refusal("the server gives it no value. Check the node id.")
    if not isinstance(found.Value.Value, int | float):
        kind = "an array" if isinstance(found.Value.Value, list) else f"a {found.Value.VariantType.name}"
        return Refusal(f"it is {kind}. Name a single number or Bool.")
    return found.Value


def _misfit(variant: ua.Variant, wanted: str) -> Refusal:
    return Refusal(f"it is a {variant.VariantType.name}, where {wanted} is needed. Check the node id.")


def signal_bytes(address: Address, found: ua.DataValue) -> bytes | Refusal:
    if isinstance(variant := _scalar(found), Refusal):
        return variant
    kind, value = variant.VariantType, variant.Value
    if address.kind == "node_bit":
        held = kind in _WHOLE and 256**address.start < _WHOLE[kind].stop - _WHOLE[kind].start
        return (
            bytes([value >> 8 * address.start & 0xFF]) if held else _misfit(variant, "a word with that bit")
        )
    if address.bit is not None:
        return (
            bytes([value]) if kind == _T.Boolean else _misfit(variant, "a Bool, or a word's bit like .%X3,")
        )
    if address.size == 2:  # a beat
        return (int(value) & 0xFFFF).to_bytes(2) if math.isfinite(value) else _misfit(variant, "a counter")
    return _misfit(variant, "a number") if kind == _T.Boolean else struct.pack(">d", value)


def item_bytes(item: layout.Item, found: ua.DataValue) -> bytes | Refusal:
    """Of the block. An instrument that is marked bad spoils only its own reading."""
    status = found.StatusCode
    if item.type == "REAL" and status is not None and not is_good(status) and not faults_the_address(status):
        return _NAN
    if isinstance(variant := _scalar(found), Refusal):
        return variant
    if item.type == "REAL" and variant.VariantType in _REAL:
        return struct.pack(">f", variant.Value) if abs(variant.Value) < 3e38 else _NAN
    if item.type != "REAL" and variant.VariantType in (_T.UInt16, _T.Int16):
        return (int(variant.Value) & 0xFFFF).to_bytes(2)
    return _misfit(variant, f"a {item.type}")


def variant_of(data: bytes, kind: ua.VariantType) -> ua.Variant | Refusal:
    """A server takes only the node's own type. Two bytes are a word, and wrap; eight are a number."""
    value: float = struct.unpack(">d", data)[0] if len(data) == 8 else int.from_bytes(data)
    if kind == _T.Boolean:
        return ua.Variant(bool(int(value) & 1), kind)
    if kind in _REAL:
        return ua.Variant(float(value), kind)
    whole, span = round(value), _WHOLE[kind]
    if len(data) == 2:
        whole = (whole - span.start) % (span.stop - span.start) + span.start
    if whole not in span:
        return Refusal(f"a {kind.name} cannot hold {value:g}. Check the signal's unit and scaling.")
    return ua.Variant(whole, kind)
