"""The two areas and the watchdog as Siemens SCL, and as IEC 61131-3 Structured Text."""

import re
import textwrap
from collections.abc import Iterable

from controller import layout
from controller.field.plc import watchdog
from controller.field.plc.design import Design
from controller.field.plc.watchdog import Variable
from controller.station.addresses import Address
from controller.station.nodes import shown

_BLOCK, _PROGRAM = "Pumpwright_Watchdog", "Pumpwright_Main"
_PUMP, _ORDER = "Pumpwright_Pump", "Pumpwright_Order"
_PARTS = {"status": "Pumpwright_PumpStatus", "command": "Pumpwright_PumpCommand"}
_AREAS = {"status": "Pumpwright_Status", "command": "Pumpwright_Command"}
_SHARED = "Pumpwright_Areas"


def _harmless(text: str) -> str:
    """A name must not end its comment, nor open another or a pragma."""
    return re.sub(r"(?<=[(*/])(?=[*/])|(?<=\*)(?=\))", " ", text.translate(str.maketrans("{}", "[]")))


def _heading(design: Design, steps: Iterable[str]) -> str:
    lines = [
        f"Pumpwright block, layout {layout.LAYOUT}, for station {design.station}",
        f"Signature 16#{design.signature:04X}. Timeout {design.timeout * layout.TIMEOUT_UNIT:g} s.",
        "Made by pumpwright plc-block. Make it again when the id or the pumps change.",
        "This source has never been compiled for a PLC: test it before it runs a pump.",
        "",
        *(f"Pump {number}: {name}" for number, name in enumerate(design.pumps, 1)),
        "",
        *steps,
        f"Call {_BLOCK} every 100 ms, from a cyclic task: it counts time in calls.",
        "Local control, interlocks and speed limits stay in your program, and always win.",
    ]
    return "(*\n" + _indented("\n".join(map(_harmless, lines))) + "\n*)\n"


def _indented(text: str) -> str:
    return textwrap.indent(text, "    ")


def _listed(variables: Iterable[Variable]) -> str:
    lines = [
        f"{name} : {kind};" + (f" (* {comment} *)" if comment else "") for name, kind, comment in variables
    ]
    return _indented("\n".join(lines))


def _struct(variables: Iterable[Variable]) -> str:
    return f"STRUCT\n{_listed(variables)}\nEND_STRUCT"


def _small_types() -> dict[str, list[Variable]]:
    return {
        _PARTS["status"]: [Variable(*item) for item in layout.STATUS.pump],
        _PARTS["command"]: [Variable(*item) for item in layout.COMMAND.pump],
        _PUMP: list(watchdog.PUMP),
        _ORDER: list(watchdog.ORDER),
    }


def _area(design: Design, area: layout.Area, part: str) -> list[Variable]:
    pumps = Variable("pumps", f"ARRAY[1..{len(design.pumps)}] OF {part}")
    return [*(Variable(*item) for item in area.head), pumps, Variable(*area.tail)]


def _sections(sections: dict[str, list[Variable]]) -> str:
    return "".join(f"{name}\n{_listed(variables)}\nEND_VAR\n" for name, variables in sections.items())


def _placing(design: Design, name: str, address: Address, size: int) -> str:
    if address.node:
        access = "writable" if address.kind == "command" else "not writable"
        return f"Make {name} and its members accessible from OPC UA, and {access}, as {shown(address.node)}."
    return f"Map {name} to the {size} bytes from {design.address(address)}."


def structured_text(design: Design) -> str:
    types, areas, steps = _small_types(), [], []
    for name, area, address in design.areas:
        types[f"{_AREAS[name]}Area"] = _area(design, area, _PARTS[name])
        areas.append(Variable(_AREAS[name], f"{_AREAS[name]}Area"))
        size = area.packing(len(design.pumps)).size
        steps.append(_placing(design, _AREAS[name], address, size))
    first, other = ("low", "big") if design.low_word_first else ("high", "little")
    if not design.status.node:
        steps.append(f"Each REAL must travel with its {first} word first, or set block.word_order: {other}.")
    steps.append(f"Wire the block's inputs and outputs in {_PROGRAM}, or call it from your own program.")
    sections = watchdog.declarations(design, _PUMP, _ORDER, _PARTS["command"])
    body = re.sub(r"(?<!\w)#", "", watchdog.body(design, *_AREAS.values()))
    return "\n".join(
        [
            _heading(design, steps),
            *(f"TYPE {name} :\n{_struct(members)};\nEND_TYPE\n" for name, members in types.items()),
            f"FUNCTION_BLOCK {_BLOCK}\n{_sections({'VAR_EXTERNAL': areas} | sections)}",
            f"{body}END_FUNCTION_BLOCK\n",
            _configuration(areas),
        ]
    )


def _configuration(areas: list[Variable]) -> str:
    """IEC 61131-3 allows globals only in a configuration, and that needs a program to run."""
    return f"""\
PROGRAM {_PROGRAM}
{_sections({"VAR": [Variable("watchdog", _BLOCK)]})}watchdog(permit := FALSE);
END_PROGRAM

CONFIGURATION Pumpwright_Configuration
{_sections({"VAR_GLOBAL": areas})}RESOURCE Pumpwright_Resource ON PLC
    TASK Pumpwright_Task(INTERVAL := T#100MS, PRIORITY := 0);
    PROGRAM Pumpwright_Instance WITH Pumpwright_Task : {_PROGRAM};
END_RESOURCE
END_CONFIGURATION
"""


def _data_blocks(design: Design) -> tuple[dict[str, list[Variable]], list[str], list[str]]:
    """The data blocks' members, what the program calls the two areas, and what is left to do by hand."""
    # A Modbus server on an S7 serves its holding registers from one DB, with 40001 at its first word.
    in_db = ("DB", "holding")
    shared = design.status.memory == design.command.memory and design.status.area in in_db
    blocks: dict[str, list[Variable]] = {}
    ends: dict[str, int] = {}
    names, steps = {}, {}
    for name, area, address in sorted(design.areas, key=lambda entry: entry[2].start if shared else 0):
        block, size = _SHARED if shared else _AREAS[name], area.packing(len(design.pumps)).size
        members = blocks.setdefault(block, [])
        if address.area in in_db and (gap := (address.start - ends.get(block, 0)) // 2):
            members.append(Variable(f"before_{name}", f"ARRAY[1..{gap}] OF WORD", "not Pumpwright's"))
        ends[block] = address.start + size
        items = _area(design, area, f'"{_PARTS[name]}"')
        members += [Variable(name, _struct(items))] if shared else items
        names[name] = f'"{block}".{name}' if shared else f'"{block}"'
        if address.area == "DB":
            steps[block] = f"Give {block} the number {address.block}, in its properties."
        elif address.area == "holding":
            steps[block] = f"Serve {block} as the holding registers from 40001."
        else:
            steps[block] = _placing(design, block, address, size)
    return blocks, [names["status"], names["command"]], list(steps.values())


def scl(design: Design) -> str:
    blocks, areas, steps = _data_blocks(design)
    # The older CPUs have no optimised access to switch off.
    older = design.family in ("s7-200", "s7-200-smart", "s7-300", "s7-400")
    access = "" if older else "{ S7_Optimized_Access := 'FALSE' }\n"
    if design.status.node:
        access = "{ S7_Optimized_Access := 'TRUE' }\n"
        steps.append(f"Keep the instance of {_BLOCK} from being written over OPC UA. PUT/GET can stay off.")
    elif not older:
        steps.append("Leave optimised access off, and permit PUT/GET if the daemon connects over S7.")
    if design.v_memory or design.family in ("s7-200", "s7-200-smart"):
        steps = ["An S7-200 takes no SCL. Write this logic in its own language, by the register table."]
    sections = watchdog.declarations(design, f'"{_PUMP}"', f'"{_ORDER}"', f'"{_PARTS["command"]}"')
    types = [
        f'TYPE "{name}"\nVERSION : 1.0\n{_struct(members)};\nEND_TYPE\n'
        for name, members in _small_types().items()
    ]
    attributes = f"{access}VERSION : 1.0\nNON_RETAIN"
    data = [
        f'DATA_BLOCK "{name}"\n{attributes}\n{_struct(members)};\nBEGIN\nEND_DATA_BLOCK\n'
        for name, members in blocks.items()
    ]
    head = f'FUNCTION_BLOCK "{_BLOCK}"\nVERSION : 1.0\n{_sections(sections)}'
    code = f"BEGIN\n{watchdog.body(design, *areas)}END_FUNCTION_BLOCK\n"
    return "\n".join([_heading(design, steps), *types, *data, head, code])
