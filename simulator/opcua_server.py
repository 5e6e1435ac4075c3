"""An OPC UA server with no security, whose nodes are a simulated device's memory."""

import asyncio
import logging
import struct
import threading
from collections.abc import Callable
from typing import Any

from asyncua import Node, Server, ua
from asyncua.ua.uaerrors import UaError

from controller.station.addresses import Address
from controller.station.nodes import AREAS, member_node, members
from controller.station.schema.links import DeviceSpec
from simulator.memory import Memory

_T = ua.VariantType
_ITEMS = {"WORD": (">H", _T.UInt16), "INT": (">h", _T.Int16), "REAL": (">f", _T.Float)}
_SIGNALS = {1: ("?", _T.Boolean), 2: (">H", _T.UInt16), 8: (">d", _T.Double)}
_MOST_NAMESPACES = 64
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


class UaServer:
    """Serves from a thread of its own. OSError if it cannot listen, or cannot hold these node ids."""

    def __init__(self, device: DeviceSpec, memory: Memory, host: str, port: int) -> None:
        self._memory, self._loop = memory, asyncio.new_event_loop()
        try:
            self._loop.run_until_complete(
                self._listen(f"opc.tcp://{host}:{port}{device.path}", memory.covered)
            )
        except (OSError, UaError) as error:
            self._loop.close()
            raise OSError(str(error)) from None
        self._thread = threading.Thread(target=self._loop.run_forever, name="opc ua server", daemon=True)
        self._thread.start()

    async def _listen(self, url: str, addresses: list[Address]) -> None:
        server = self._server = Server()
        await server.init()
        server.set_endpoint(url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        spaces = [address.node.partition(";")[0].partition("=") for address in addresses]
        highest = max((int(given) for kind, _, given in spaces if kind == "ns"), default=0)
        for index in range(2, min(highest, _MOST_NAMESPACES) + 1):
            await server.register_namespace(f"urn:pumpwright:{index}")
        for address in {address.node: address for address in addresses}.values():
            space, _, name = address.node.partition(";")
            if space.startswith("nsu="):
                space = f"ns={await server.register_namespace(space[4:])}"
            await (self._add_area if address.kind in AREAS else self._add_signal)(f"{space};{name}", address)
        await server.start()

    async def _add_signal(self, node: str, address: Address) -> None:
        if address.kind == "node_bit":  # a word, of which the file names some bits
            area = self._memory.areas[address.memory]
            await self._add(
                self._server.nodes.objects, node, node, _T.UInt64, lambda: int.from_bytes(area, "little")
            )
        else:
            await self._add_number(self._server.nodes.objects, node, node, address, *_SIGNALS[address.size])

    async def _add_area(self, node: str, area: Address) -> None:
        root = await self._server.nodes.objects.add_object(_id(node), ua.QualifiedName(area.kind))
        own = f"{node.partition(';')[0]};s={area.kind}"
        parents: dict[int | None, Node] = {None: root}
        pumps = await root.add_object(_id(f"{own}.pumps"), ua.QualifiedName("pumps"))
        for offset, (pump, item) in members(area.kind, area.size).items():
            if pump not in parents:
                parents[pump] = await pumps.add_object(
                    _id(f"{own}.pumps[{pump}]"), ua.QualifiedName(str(pump))
                )
            name = member_node(node if ";s=" in node else own, (pump, item))
            place = area._replace(start=offset, width=item.size)
            await self._add_number(parents[pump], name, item.name, place, *_ITEMS[item.type])

    async def _add_number(
        self, parent: Node, node: str, name: str, place: Address, form: str, kind: ua.VariantType
    ) -> None:
        memory = self._memory
        variable = await self._add(
            parent, node, name, kind, lambda: struct.unpack(form, memory.get(place))[0]
        )

        def take(_: Any, __: Any, given: ua.DataValue) -> None:
            memory.put(place, struct.pack(form, given.Value.Value if given.Value else 0))

        await variable.set_writable()
        self._server.set_attribute_value_setter(variable.nodeid, take)

    async def _add(
        self, parent: Node, node: str, name: str, kind: ua.VariantType, value: Callable[[], Any]
    ) -> Node:
        variable = await parent.add_variable(_id(node), ua.QualifiedName(name), ua.Variant(value(), kind))
        self._server.set_attribute_value_callback(
            variable.nodeid, lambda *_: ua.DataValue(ua.Variant(value(), kind))
        )
        return variable

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._server.stop(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


def _id(node: str) -> ua.NodeId:
    space, _, name = node.partition(";")
    if name.startswith("s="):  # which may hold a semicolon
        return ua.NodeId(ua.String(name[2:]), ua.Int16(int(space[3:])))
    return ua.NodeId.from_string(node)
