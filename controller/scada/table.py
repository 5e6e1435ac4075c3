"""The Modbus server's registers as a table, for whoever sets up the RTU."""

import csv
import io
from typing import NamedTuple

from controller.scada.registers import ALARM_BITS, ALARMS_AT, Register, registers
from controller.station.load import Station

_QUALITIES = {"unknown": "It is not known, and reads NaN", "estimated": "It is estimated, not measured"}


class Row(NamedTuple):
    register: int  # as an input register, counted from 30001
    offset: int
    bit: int | None
    discrete_input: int | None
    type: str
    name: str
    unit: str
    write_at: int | None  # as a holding register, if the file allows a write
    meaning: str


def rows(station: Station) -> list[Row]:
    server = station.spec.scada.modbus
    return [
        _row(each, bool(server and each.tag.command in server.commands.allow)) for each in registers(station)
    ]


def _row(register: Register, writable: bool) -> Row:
    offset, kind, tag, bit, codes, shows = register
    alarm = 16 * (offset - ALARMS_AT) + (bit or 0)
    listed = ": " + ", ".join(f"{code} {name}" for code, name in enumerate(codes)) if codes else ""
    return Row(
        30001 + offset,
        offset,
        bit,
        10001 + alarm if 0 <= alarm < ALARM_BITS else None,
        kind,
        tag.name if shows == "value" else f"{tag.name}/{shows}",
        tag.unit if kind == "float32" else "",
        40001 + offset if writable else None,
        _QUALITIES.get(shows, tag.meaning + listed),
    )


def as_csv(table: list[Row]) -> str:
    """No cell begins with a user's text, so a spreadsheet takes none for a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([Row._fields, *table])
    return text.getvalue()
