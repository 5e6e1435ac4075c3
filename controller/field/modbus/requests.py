"""A Modbus request, and what can be told of its answer before it comes."""

import struct
from typing import NamedTuple

from controller.station.addresses import BIT_TABLES, Address

WRITE_COIL, WRITE_REGISTER, WRITE_COILS, WRITE_REGISTERS = 5, 6, 15, 16
EXCEPTION = 0x80  # added to the function in a refusal
_READS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}


class Request(NamedTuple):
    unit: int
    pdu: bytes

    @property
    def function(self) -> int:
        return self.pdu[0]

    @property
    def reads(self) -> bool:
        return self.function in _READS.values()

    @property
    def reply_size(self) -> int:
        if not self.reads:
            return 5
        count = int.from_bytes(self.pdu[3:5])
        return 2 + ((count + 7) // 8 if self.function <= _READS["discrete"] else 2 * count)

    def answered_by(self, reply: bytes) -> bool:
        """A read's answer tells only its table and its length, so it may be another read's as well."""
        if len(reply) == 2 and reply[0] == self.function | EXCEPTION:
            return True
        if not self.reads:
            return reply == self.pdu[:5]
        return len(reply) == self.reply_size and reply[:2] == bytes([self.function, len(reply) - 2])


def read_request(unit: int, span: Address) -> Request:
    each = 1 if span.area in BIT_TABLES else 2
    return Request(unit, struct.pack(">BHH", _READS[span.area], span.start // each, span.size // each))


def data_of(span: Address, reply: bytes) -> bytes:
    if span.area not in BIT_TABLES:
        return reply[2:]
    return bytes(reply[2 + at // 8] >> at % 8 & 1 for at in range(span.size))


def write_request(unit: int, area: str, start: int, data: bytes, single: bool) -> Request:
    """`start` and `data` are in bytes, of which one stands for a coil."""
    if single and area == "coil":
        return Request(unit, struct.pack(">BHH", WRITE_COIL, start, 0xFF00 * data[0]))
    if single:
        return Request(unit, struct.pack(">BH", WRITE_REGISTER, start // 2) + data)
    if area == "coil":
        bits = sum(bit << at for at, bit in enumerate(data)).to_bytes((len(data) + 7) // 8, "little")
        return Request(unit, struct.pack(">BHHB", WRITE_COILS, start, len(data), len(bits)) + bits)
    return Request(unit, struct.pack(">BHHB", WRITE_REGISTERS, start // 2, len(data) // 2, len(data)) + data)
