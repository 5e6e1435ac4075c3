"""What one station's PLC source is made from."""

import math
import re
from dataclasses import dataclass

from controller import layout
from controller.errors import InputError
from controller.station.addresses import Address, parse_s7, spell
from controller.station.load import Station

USUAL_STATUS, USUAL_COMMAND = "DB10.DBB0", "DB11.DBB0"
_LEAST_USUAL_TIMEOUT = 10.0  # s
_LONGEST_TIMEOUT = 600.0  # s; a small part of the 109 minutes after which the status beat wraps


@dataclass(frozen=True)
class Design:
    station: str
    pumps: tuple[str, ...]
    status: Address
    command: Address
    timeout: int  # in refreshes of the status
    family: str | None
    v_memory: bool  # an S7-200's, which the driver knows as DB1
    low_word_first: bool

    @property
    def signature(self) -> int:
        return layout.signature(self.station, self.pumps)

    @property
    def areas(self) -> tuple[tuple[str, layout.Area, Address], ...]:
        return ("status", layout.STATUS, self.status), ("command", layout.COMMAND, self.command)

    def address(self, area: Address, offset: int = 0, size: int = 2) -> str:
        text = spell(area, offset, size)
        return text.replace("DB1.DB", "V") if self.v_memory else text


def design_of(station: Station, timeout: float | None = None) -> Design:
    given, block = station.spec.block, station.wiring.block
    if given is None or block is None:
        status, command, family, v_memory = parse_s7(USUAL_STATUS), parse_s7(USUAL_COMMAND), None, False
    elif block.command is None:
        fix = f"has no command area. Add one, like command: {USUAL_COMMAND}. Advise mode never writes to it."
        raise InputError(station.document.say(("block",), fix))
    else:
        status, command, family = block.status, block.command, station.spec.devices[given.device].family
        v_memory = bool(re.match(r"[%\s]*V", given.status, re.IGNORECASE))
    refreshes = _refreshes(station.settings.cycle, timeout)
    return Design(
        station.name,
        tuple(station.works.names),
        status,
        command,
        refreshes,
        family,
        v_memory,
        bool(given and given.word_order == "little"),
    )


def _refreshes(cycle: float, timeout: float | None) -> int:
    # A command is one cycle old when the next is due, and that one may be late.
    least = max(2 * cycle, 1.0)
    if timeout is None:
        timeout = max(_LEAST_USUAL_TIMEOUT, 3 * cycle)
    elif not least <= timeout <= _LONGEST_TIMEOUT:
        raise InputError(
            f"--timeout must be {least:g} to {_LONGEST_TIMEOUT:g} s for a cycle of {cycle:g} s. "
            "Under two cycles the PLC would drop a healthy daemon."
        )
    return math.ceil(round(timeout / layout.TIMEOUT_UNIT, 6))
