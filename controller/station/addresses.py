"""Addresses as engineers type them. Every kind of memory is counted in bytes, Modbus too."""

import re
from typing import NamedTuple

from controller.station import nodes

REGISTER_TABLES = ("holding", "input")
BIT_TABLES = ("coil", "discrete")  # one byte here stands for one bit there

_WIDTHS = {"B": 1, "W": 2, "D": 4}
# English and German mnemonics. An S7-200's V memory is DB1.
_S7_AREAS = {"M": "M", "I": "I", "E": "I", "Q": "Q", "A": "Q", "PI": "P", "PE": "P", "V": "DB"}
_S7_AREAS |= {"AI": "AI", "AE": "AI"}
_S7 = re.compile(r"%?(?:DB(\d{1,5})\.DB|(PI|PE|AI|AE|[MIEQAV]))([XBWD]?)(\d{1,5})(?:\.(\d+))?(:P)?")
_PREFIXES = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
_MODBUS = re.compile(r"(?:([0134])(\d{4,5})|(HOLDING|INPUT|COIL|DISCRETE):?(\d{1,5}))(?:\.(\d+))?")


class Address(NamedTuple):
    area: str  # DB, M, I, Q, P (peripheral inputs), AI (an S7-200's analogue inputs), or a Modbus table
    block: int  # the DB's number, or 0
    start: int
    bit: int | None = None
    width: int | None = None  # in bytes, where the address itself tells it

    @property
    def kind(self) -> str:
        """The area. Over OPC UA it is node, node_bit, status or command, and the node id follows it."""
        return self.area.partition(" ")[0]

    @property
    def node(self) -> str:
        return self.area.partition(" ")[2]

    @property
    def memory(self) -> tuple[str, int]:
        return self.node or self.area, self.block

    @property
    def size(self) -> int:
        return self.width or 2

    @property
    def register(self) -> "Address":
        """The Modbus register in which it begins."""
        return Address(self.area, self.block, self.start - self.start % 2, None, 2)


def parse_s7(text: str) -> Address:
    parts = _S7.fullmatch("".join(text.split()).upper())
    if not parts:
        raise ValueError(
            f"{text!r} is not an S7 address. Write it like DB10.DBD4, %MW20, VW100, I0.1 or PIW256."
        )
    block, letters, width, start, bit, direct = parts.groups()
    area = "DB" if block else _S7_AREAS[letters]
    if direct and area != "I":
        raise ValueError(f"{text!r}: only an input can be read from the periphery. Remove the :P.")
    number = int(block) if block else int(area == "DB")
    if int(start) > 65535 or number > 65535 or (block and not number):
        raise ValueError(f"{text!r} is beyond what an S7 can address. Check the numbers.")
    if area == "AI" and (width != "W" or int(start) % 2 or bit is not None):
        raise ValueError(f"{text!r}: an analogue input is a word at an even address. Write it like AIW0.")
    if width in _WIDTHS:
        if bit is not None:
            raise ValueError(
                f"{text!r} is both a bit and more than one. Write a bit like DB1.DBX0.3 or M0.3."
            )
        return Address("P" if direct else area, number, int(start), None, _WIDTHS[width])
    if bit is None or int(bit) > 7 or area == "P" or direct:
        raise ValueError(f"{text!r} is not a bit: a byte has bits .0 to .7. For a number, add B, W or D.")
    return Address(area, number, int(start), int(bit), 1)


def parse_modbus(text: str) -> Address:
    """`40001` counts from 1, as manuals do; `holding:0` is the offset that goes on the wire."""
    parts = _MODBUS.fullmatch("".join(text.split()).upper())
    offset = -1 if not parts else int(parts[2]) - 1 if parts[1] else int(parts[4])
    if not parts or not 0 <= offset <= 65535:
        raise ValueError(f"{text!r} is not a Modbus address. Write it like 40001, 30001, 00001 or holding:0.")
    table = _PREFIXES[parts[1]] if parts[1] else parts[3].lower()
    bit = None if parts[5] is None else int(parts[5])
    if bit is not None and (bit > 15 or table in BIT_TABLES):
        raise ValueError(f"{text!r}: only a register has bits, .0 (least significant) to .15.")
    if table in BIT_TABLES:
        return Address(table, 0, offset, 0, 1)
    if bit is None:
        return Address(table, 0, 2 * offset)
    return Address(table, 0, 2 * offset + (bit < 8), bit % 8, 1)


def parse_opcua(text: str) -> Address:
    """A node tells its own type, so its width is settled by what it is used for."""
    node, bit = nodes.parse_node(text)
    if bit is None:
        return Address(f"node {node}", 0, 0)
    return Address(f"node_bit {node}", 0, bit // 8, bit % 8, 1)


def spell(address: Address, offset: int, size: int) -> str:
    """The address of an item `offset` bytes further on."""
    if address.node:
        return nodes.shown(nodes.member_node(address.node, nodes.members(address.kind, address.size)[offset]))
    start = address.start + offset
    if address.area in REGISTER_TABLES:
        number = start // 2 + 1
        return f"{'4' if address.area == 'holding' else '3'}{number:0{4 if number < 10000 else 5}d}"
    letter = {1: "B", 2: "W", 4: "D"}[size]
    return (
        f"DB{address.block}.DB{letter}{start}" if address.area == "DB" else f"{address.area}{letter}{start}"
    )
