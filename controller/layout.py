"""The standard PLC block, layout 1. The driver, the emulated PLC and the PLC source all come from here."""

import binascii
import struct
from collections.abc import Iterable
from typing import NamedTuple

LAYOUT = 1
SPEED_COUNTS = 10000  # at rated speed
BLADE_COUNTS = 100  # per degree
FLOW_UNIT = 1 / 3600  # m³/h
POWER_UNIT = 1000.0  # kW
TIMEOUT_UNIT = 0.1  # s

READINGS = ("suction_level", "discharge_head", "discharge_level", "flow", "setpoint")
PUMP_FLAGS = ("available", "running", "fault", "hand", "changing", "inhibited")
PERMIT, FOLLOWING = 1, 2
ACTIVE, ALARM = 1, 2
RUN = 1

_CODES = {"WORD": "H", "INT": "h", "REAL": "f"}


class Item(NamedTuple):
    name: str
    type: str
    meaning: str = "reserved, zero"

    @property
    def size(self) -> int:
        return struct.calcsize(_CODES[self.type])


class Area(NamedTuple):
    head: tuple[Item, ...]
    pump: tuple[Item, ...]
    tail: Item = Item("beat_again", "WORD", "the beat again; the area is whole only while the two agree")

    def packing(self, pumps: int) -> struct.Struct:
        items = (*self.head, *self.pump * pumps, self.tail)
        return struct.Struct(">" + "".join(_CODES[item.type] for item in items))

    def offsets(self, pumps: int) -> list[tuple[int, int | None, Item]]:
        """Byte offset, pump (None outside the pumps' part) and item, in order."""
        owned: list[tuple[int | None, Item]] = [(None, item) for item in self.head]
        owned += [(pump, item) for pump in range(pumps) for item in self.pump] + [(None, self.tail)]
        placed, offset = [], 0
        for pump, item in owned:
            placed.append((offset, pump, item))
            offset += item.size
        return placed


STATUS = Area(
    head=(
        Item("layout", "WORD", "1"),
        Item("signature", "WORD", "CRC of the station id and pump names"),
        Item("beat", "WORD", "one more at each refresh; wraps"),
        Item("accepted", "WORD", "the last command beat accepted"),
        Item("flags", "WORD", "bit 0 permit, 1 following"),
        Item("bad", "WORD", "bits 0-4: the matching REAL below is bad or not fitted"),
        Item("timeout", "WORD", "the PLC's timeout, 0.1 s"),
        Item("spare14", "WORD"),
        Item("suction_level", "REAL", "m"),
        Item("discharge_head", "REAL", "m"),
        Item("discharge_level", "REAL", "m"),
        Item("flow", "REAL", "m3/h"),
        Item("setpoint", "REAL", "m3/h or m, as the target is a flow or a head"),
        *(Item(f"spare{offset}", "WORD") for offset in range(36, 44, 2)),
    ),
    pump=(
        Item(
            "flags",
            "WORD",
            "bit 0 available, 1 running, 2 fault, 3 hand, 4 starting or stopping, 5 inhibited",
        ),
        Item("speed", "INT", "0.01 % of rated"),
        Item("blade", "INT", "0.01 degree"),
        Item("spare", "WORD"),
        Item("flow", "REAL", "m3/h"),
        Item("power", "REAL", "kW"),
    ),
)

COMMAND = Area(
    head=(
        Item("beat", "WORD", "one more with each completed cycle; wraps"),
        Item("signature", "WORD", "as in the status"),
        Item("owner", "WORD", "not zero; new at each start of the daemon"),
        Item("echo", "WORD", "the status beat that this command was computed from"),
        Item("flags", "WORD", "bit 0 active, 1 the daemon has an alarm"),
    ),
    pump=(
        Item("flags", "WORD", "bit 0 run"),
        Item("speed", "INT", "0.01 % of rated"),
        Item("blade", "INT", "0.01 degree"),
        Item("spare", "WORD"),
    ),
)


def signature(station: str, pumps: Iterable[str]) -> int:
    """CRC-16/CCITT-FALSE."""
    return binascii.crc_hqx(",".join((station, *pumps)).encode(), 0xFFFF)
