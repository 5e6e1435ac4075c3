"""Every item of the two areas with its address, for a PLC or a gateway that is set up by hand."""

import csv
import io
from typing import NamedTuple

from controller.field.plc.design import Design


class Register(NamedTuple):
    area: str
    byte: int
    address: str
    type: str
    pump: str | None
    name: str
    meaning: str


def registers(design: Design) -> list[Register]:
    fixed = {"signature": f": 16#{design.signature:04X}", "timeout": f": {design.timeout}"}
    return [
        Register(
            name,
            offset,
            design.address(address, offset, item.size),
            item.type,
            None if pump is None else design.pumps[pump],
            item.name,
            item.meaning + fixed.get(item.name, ""),
        )
        for name, area, address in design.areas
        for offset, pump, item in area.offsets(len(design.pumps))
    ]


def register_table(design: Design) -> str:
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(Register._fields)
    for register in registers(design):
        # A spreadsheet would run a name such as =P1 as a formula.
        formula = register.pump and register.pump.lstrip()[0] in "=+-@"
        rows.writerow(register._replace(pump=f"'{register.pump}") if formula else register)
    return text.getvalue()
