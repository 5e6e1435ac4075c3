"""Where each tag lies among the Modbus registers. An address that has been released never moves."""

import math
import struct
from collections.abc import Iterator
from typing import Literal, NamedTuple

from controller.scada import numbering
from controller.scada.tags import pump_tag, station_tags
from controller.station.load import Station
from controller.telemetry.tags import Tag, Value, Values

VERSION = 1
ALARMS_AT, ALARM_BITS = 40, 256
ORDERS_AT, PUMPS_AT, PUMP_SIZE = 80, 100, 30
EVERY_ALARM = 0xFFFF

_NUMBERS_AT = 8
_NUMBERS = (
    *("flow", "head", "power", "suction_level", "discharge_head", "discharge_level", "target", "efficiency"),
    *("specific_energy", "load", "time_to_limit", "advice/power"),
    *("saving/power", "saving/percent", "saving/energy", "energy"),
)
_FLAGS = ("stale", "permit", "alarm", "alarm_high", "alarm_unacknowledged", "saving/achieved")
_PUMP_NUMBERS_AT = 6
_PUMP_NUMBERS = (
    *("speed", "blade", "flow", "power", "efficiency", "efficiency_loss"),
    *("run_hours", "starts", "advice/speed", "advice/blade"),
)
_PUMP_FLAGS = ("running", "in_band", "advice/run")
_OWN = (
    Tag("version", "count", f"Of this table: {VERSION}"),
    Tag("beat", "count", "One more with each cycle; wraps"),
    Tag("stale", "flag", "The cycle has stopped, or has not begun"),
    Tag("orders/local_target", "flag", "Write 1 to end a remote target", command="set_target"),
    Tag(
        "orders/acknowledge",
        "count",
        f"A change to an alarm's bit number plus 1 acknowledges it, and to {EVERY_ALARM} all",
        command="acknowledge",
    ),
)
_UNKNOWN = Value(None, "stale")


class Register(NamedTuple):
    offset: int  # on the wire
    type: Literal["uint16", "float32", "bit"]
    tag: Tag
    bit: int | None = None
    codes: tuple[str, ...] = ()  # for a text: the register holds its place among these
    shows: Literal["value", "unknown", "estimated"] = "value"

    @property
    def size(self) -> int:
        return 2 if self.type == "float32" else 1


def registers(station: Station) -> list[Register]:
    tags = station_tags(station) | {tag.name: tag for tag in _OWN}
    found = list(_own(tags))
    for place, pump in enumerate(station.works.names):
        found += _pump(tags, pump, PUMPS_AT + PUMP_SIZE * place)
    return sorted(found, key=lambda register: (register.offset, register.bit or 0))


def _bits(at: int, tags: list[Tag]) -> list[Register]:
    return [Register(at + number // 16, "bit", tag, number % 16) for number, tag in enumerate(tags)]


def _numbers(at: int, unknown_at: int, tags: list[Tag]) -> Iterator[Register]:
    """With the two registers that give their quality, for a client that cannot tell NaN."""
    yield from (Register(at + 2 * place, "float32", tag) for place, tag in enumerate(tags))
    yield from (bit._replace(shows="unknown") for bit in _bits(unknown_at, tags))
    yield from (bit._replace(shows="estimated") for bit in _bits(unknown_at + 1, tags))


def _own(tags: dict[str, Tag]) -> Iterator[Register]:
    yield Register(0, "uint16", tags["version"])
    yield Register(1, "uint16", tags["beat"])
    yield Register(2, "uint16", tags["state"], codes=numbering.STATES)
    yield from _bits(3, [tags[name] for name in _FLAGS])
    yield Register(4, "uint16", tags["alarm_count"])
    yield Register(5, "uint16", tags["advice/ground"], codes=numbering.ADVICE)
    yield from _numbers(_NUMBERS_AT, 6, [tags[name] for name in _NUMBERS])
    yield from _bits(ALARMS_AT, [tags[f"alarms/{code}"] for code in numbering.ALARMS])
    yield Register(ORDERS_AT, "float32", tags["orders/target"])
    yield Register(ORDERS_AT + 2, "uint16", tags["orders/local_target"])
    yield Register(ORDERS_AT + 3, "uint16", tags["orders/advise"])
    yield Register(ORDERS_AT + 4, "uint16", tags["orders/acknowledge"])


def _pump(tags: dict[str, Tag], pump: str, at: int) -> Iterator[Register]:
    def tag(name: str) -> Tag:
        return tags[pump_tag(pump, name)]

    yield Register(at, "uint16", tag("status"), codes=numbering.PUMP_STATUSES)
    yield from _bits(at + 1, [tag(name) for name in _PUMP_FLAGS])
    yield from _bits(at + 2, [tag(f"alarms/{code}") for code in numbering.PUMP_ALARMS])
    yield Register(at + 3, "uint16", tag("out_of_service"))
    yield from _numbers(at + _PUMP_NUMBERS_AT, at + 4, [tag(name) for name in _PUMP_NUMBERS])


def packed(table: list[Register], values: Values, pumps: int) -> bytes:
    """Every register from the first. A tag that `values` lacks is not known, and the gaps are zero."""
    words = [0] * (PUMPS_AT + PUMP_SIZE * pumps)
    for offset, kind, tag, bit, codes, shows in table:
        value, quality = values.get(tag.name, _UNKNOWN)
        if kind == "float32":
            words[offset : offset + 2] = struct.unpack(
                ">2H", struct.pack(">f", math.nan if value is None else value)
            )
        elif bit is not None:
            shown = value if shows == "value" else value is None if shows == "unknown" else quality == shows
            words[offset] |= bool(shown) << bit
        elif codes:
            words[offset] = codes.index(numbering.listed(str(value), codes))
        else:
            words[offset] = int(value or 0) & 0xFFFF
    return struct.pack(f">{len(words)}H", *words)
