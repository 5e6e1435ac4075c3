"""OPC UA node ids as engineers copy them, and the block's members below its two nodes."""

import re

from controller import layout

SIEMENS = "nsu=http://www.siemens.com/simatic-s7-opcua;s="
AREAS = {"status": layout.STATUS, "command": layout.COMMAND}

_NAME = r'"[^"]+"(?:\[[-\d,]+\])?'
_TIA_NAME = re.compile(rf"{_NAME}(?:\.(?:{_NAME}|\w+(?:\[[-\d,]+\])?))*")
_NODE = re.compile(
    r"(?:ns=(?P<index>\d{1,5});|(?:nsu=|(?=https?://|urn:))(?P<uri>[^;]+);)?"
    r"(?P<name>i=(?P<number>\d{1,10})|s=.+|g=[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12})"
)
_SLICE = re.compile(r"(.+)\.%[xX](\d{1,2})")
_QUOTES = str.maketrans("“”„", '"""')  # as a word processor leaves them

Member = tuple[int | None, layout.Item]  # with its pump, counted from 0


def parse_node(text: str) -> tuple[str, int | None]:
    """The id in its standard form, and the bit that it names."""
    plain, bit = text.strip().translate(_QUOTES), None
    if sliced := _SLICE.fullmatch(plain):
        plain, bit = sliced[1], int(sliced[2])
    if _TIA_NAME.fullmatch(plain):  # TIA Portal's editor leaves a member unquoted, and its server does not
        plain = SIEMENS + re.sub(r'("[^"]+")|(?<=\.)(\w+)', lambda part: part[1] or f'"{part[2]}"', plain)
    parts = _NODE.fullmatch(plain) if plain.isprintable() and len(plain) <= 1024 else None
    if (
        not parts
        or int(parts["index"] or 0) > 0xFFFF
        or int(parts["number"] or 0) >= 2**32
        or (bit or 0) > 63
    ):
        raise ValueError(
            f"{text[:80]!r} is not an OPC UA node id. Write it like "
            """ns=3;s="Station"."flow" or ns=4;i=12, or in single quotes like '"Station".flow'."""
        )
    space = f"nsu={parts['uri']}" if parts["uri"] else f"ns={int(parts['index'] or 0)}"
    return f"{space};{parts['name']}", bit


def members(area: str, size: int) -> dict[int, Member]:
    """By byte offset, for an area of that many bytes."""
    kind = AREAS[area]
    pumps = (size - kind.packing(0).size) // sum(item.size for item in kind.pump)
    return {offset: (pump, item) for offset, pump, item in kind.offsets(pumps)}


def member_node(node: str, member: Member) -> str:
    """As a server names it whose ids are names. Where they are numbers, this is only for people."""
    pump, item = member
    quote = '"' if node.endswith(('"', '"]')) or not node.partition(";")[2].startswith("s=") else ""
    within = "" if pump is None else f".{quote}pumps{quote}[{pump + 1}]"
    return f"{node}{within}.{quote}{item.name}{quote}"


def shown(node: str) -> str:
    return node.removeprefix(SIEMENS)
