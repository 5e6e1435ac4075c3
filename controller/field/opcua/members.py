"""Finds the node of each item of the block, below the node of its area."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from asyncua import ua

from controller import layout
from controller.field.opcua.session import Session
from controller.station.addresses import Address
from controller.station.nodes import member_node, members

_ELEMENT = re.compile(r'(?:pumps"?_?)?\[?(\d{1,9})\]?')


class Located(NamedTuple):
    offset: int
    item: layout.Item
    node: ua.NodeId
    name: str


async def locate(
    session: Session, area: Address, pumps: Sequence[str], absent: Collection[str]
) -> list[Located]:
    """By browsing, since an S7-1200 only numbers its nodes; and by name where that finds nothing.

    Reserved words and absent instruments are left out.
    """
    root = session.node(area.node)
    assert root is not None
    below: dict[int | None, dict[str, ua.NodeId]] = {None: await session.children(root)}
    elements = await session.children(below[None]["pumps"]) if "pumps" in below[None] else below[None]
    # One server counts an array's elements from 0, and another as they are declared.
    numbered = {int(at[1]): node for name, node in elements.items() if (at := _ELEMENT.fullmatch(name))}
    for pump, number in enumerate(sorted(numbered)[: len(pumps)] if len(numbered) >= len(pumps) else ()):
        below[pump] = await session.children(numbered[number])
    found = []
    for offset, (place, item) in members(area.kind, area.size).items():
        signal = item.name if place is None else f"{pumps[place]}.{item.name}"
        if not item.name.startswith("spare") and signal not in absent:
            node = below.get(place, {}).get(item.name) or session.node(member_node(area.node, (place, item)))
            assert node is not None
            found.append(
                Located(offset, item, node, item.name if place is None else f"pumps[{place + 1}].{item.name}")
            )
    return found
