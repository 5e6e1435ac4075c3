"""The type in which a signal travels, and whether its keys fit that type."""

import struct

from controller.layout import PUMP_FLAGS
from controller.station.addresses import REGISTER_TABLES, Address
from controller.station.document import Key
from controller.station.schema.links import SignalSpec
from controller.station.validation import EntryError

BEATS = ("beat", "command.beat")
_CODES = {"bool": "B", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}
_CODES |= {"int64": "q", "uint64": "Q", "float64": "d"}
_SWITCHES = (*PUMP_FLAGS, "permit", "following", "active", "alarm", "run", "bench", "on_generator")


def node_address(key: Key, name: str, given: SignalSpec, address: Address) -> Address:
    """Whatever a node's own type, the link gives it as a bit, a 16-bit beat or a float64."""
    if stray := sorted(given.model_fields_set & {"type", "word_order", "byte_order"}):
        raise EntryError((*key, stray[0]), "does not apply to a node, which tells its own type. Remove it.")
    if address.bit is not None:
        return address
    if name.rpartition(".")[2] in _SWITCHES:
        return address._replace(bit=0, width=1)
    return address._replace(width=2 if name in BEATS else 8)


def packing_of(key: Key, name: str, given: SignalSpec, address: Address) -> struct.Struct:
    if (name.rpartition(".")[2] in _SWITCHES) != (address.bit is not None) and name not in BEATS:
        bits = "00001 or 40001.3" if address.area in REGISTER_TABLES else "M0.1 or DB1.DBX0.3"
        fix = f"Give a bit, like {bits}." if address.bit is None else "Give a word or more."
        raise EntryError((*key, "address"), f"{given.address} cannot hold {name}. {fix}")
    if address.bit is not None:
        if stray := sorted(given.model_fields_set - {"address", "device", "invert", "type"}):
            raise EntryError((*key, stray[0]), "does not apply to a bit. Remove it.")
    elif given.invert:
        raise EntryError(
            (*key, "invert"), "applies to a bit only. To turn a number round, reverse its scale."
        )
    by_width: dict[int | None, str] = {1: "uint8", 2: "int16", 4: "float32", 8: "float64"}
    if name in BEATS:
        by_width |= {4: "uint32", None: "uint16"} | ({2: "uint16"} if address.node else {})
        if stray := sorted(
            given.model_fields_set - {"address", "device", "type", "word_order", "byte_order"}
        ):
            raise EntryError((*key, stray[0]), "does not apply to a beat, which only counts. Remove it.")
    kind = given.type or ("bool" if address.bit is not None else by_width.get(address.width))
    if kind is None:
        raise EntryError(key, "a register does not tell its type. Add type: int16, uint16, int32 or float32.")
    size = struct.calcsize(_CODES[kind])
    # An S7 has no letter for eight bytes: such a number is addressed by its first byte or double word.
    fits = size == (address.width or max(size, 2)) or (size == 8 and address.width in (1, 4))
    if (kind == "bool") != (address.bit is not None) or not fits:
        raise EntryError(
            (*key, "type"), f"{kind} does not fit {given.address}. Change the type or the address."
        )
    if given.word_order == "little" and size < 4:
        raise EntryError(
            (*key, "word_order"), "applies to 64- and 32-bit types only. Remove it, or use byte_order."
        )
    if given.byte_order == "little" and size < 2:
        raise EntryError((*key, "byte_order"), "does not apply to one byte. Remove it.")
    if address.start + size > (2 * 65536 if address.area in REGISTER_TABLES else 65536):
        raise EntryError((*key, "address"), f"a {kind} here runs past the last address. Check it.")
    return struct.Struct(">" + _CODES[kind])
