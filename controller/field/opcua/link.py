"""Reads and writes a device's nodes.

A server may work through one request's nodes in any order, and while the PLC scans. So each of an area's two
beats has a request of its own, before and after the rest, which keeps the order that the handshake needs.
"""

import time
from collections.abc import Sequence

from asyncua import ua

from controller.field.link import LinkError, Piece, Refusal, hung_up
from controller.field.opcua.credentials import read_credentials
from controller.field.opcua.members import Located, locate
from controller.field.opcua.session import Session, TurnedAwayError, asking
from controller.field.opcua.status import is_good, refusal
from controller.field.opcua.variants import item_bytes, signal_bytes, variant_of
from controller.station.addresses import Address
from controller.station.load import Station
from controller.station.nodes import AREAS
from controller.station.schema.links import DeviceSpec

RETRY_REFUSED = 10.0  # each try costs the PLC seconds of RSA, and may count towards locking the user out
_UNLIMITED = 2**16
_SEARCH_TIME = 30.0
_NO_NAMESPACE = Refusal(
    "the server has no such namespace. Check the node id; an S7-1200's is like ns=4;i=12."
)
_NOT_WRITABLE = Refusal(
    "this login may not write it. Make it writable from OPC UA, and check the user's rights."
)
_TOO_COARSE = Refusal("whole counts are too coarse for this speed. Add its unit (%, Hz, rpm) and scaling.")
_MAY_WRITE = 2


class UaLink:
    def __init__(self, device: DeviceSpec, station: Station) -> None:
        self._device, self._station = device, station
        self._credentials = read_credentials(device, station.document.path.parent)
        self._session: Session | None = None
        self._refused: tuple[float, str] | None = None  # until when, and why
        self._nodes: dict[Address, list[ua.ReadValueId]] = {}
        self._members: dict[Address, list[Located]] = {}
        block = station.wiring.block
        self._outputs = [signal.address for signal in station.wiring.outputs.values()]
        self._outputs += [block.command] if block and block.command else []
        self._coarse = [
            signal.address for signal in station.wiring.outputs.values() if signal.needs_fractions
        ]
        self._types: dict[Address, list[ua.VariantType]] = {}  # of outputs that have been read well

    def connect(self) -> None:
        self.close(abort=True)
        if self._refused and time.monotonic() < self._refused[0]:
            raise LinkError(self._refused[1])
        self._session = Session(self._device, self._credentials, self._station.settings.cycle)
        try:
            self._session.open()
        except TurnedAwayError as error:
            self._refused = time.monotonic() + RETRY_REFUSED, str(error)
            self.close()  # a refused login leaves a session behind
            raise

    def close(self, abort: bool = False) -> None:
        session, self._session = self._session, None
        self._nodes, self._members, self._types = {}, {}, {}
        if session:
            session.close(abort)

    def most(self, area: str) -> int:
        return _UNLIMITED

    def most_written(self) -> int:
        return _UNLIMITED

    def _open(self) -> Session:
        if self._session is None:
            raise hung_up(self._device.place)
        return self._session

    def read(self, spans: Sequence[Address]) -> list[bytes | Refusal]:
        session = self._open()
        if unknown := [address for address in spans if address not in self._nodes]:
            session.run(self._find(session, unknown), _SEARCH_TIME)
        # Its three requests are each given the timeout.
        return session.run(self._read(session, spans), 3 * self._device.timeout)

    async def _find(self, session: Session, addresses: list[Address]) -> None:
        for address in addresses:
            node = session.node(address.node)
            if node is not None and address.kind in AREAS:
                absent = self._station.settings.absent
                self._members[address] = await locate(session, address, self._station.works.names, absent)
                self._nodes[address] = [asking(member.node) for member in self._members[address]]
            else:
                self._nodes[address] = [] if node is None else [asking(node)]

    async def _read(self, session: Session, spans: Sequence[Address]) -> list[bytes | Refusal]:
        await session.keep_keys_fresh()
        status = next(
            (address for address in spans if address.kind == "status" and self._nodes[address]), None
        )
        ordered = sorted(spans, key=lambda address: address != status)
        wanted = [node for address in ordered for node in self._nodes[address]]
        if status:
            beat, again = (self._place(status, name) for name in ("beat", "beat_again"))
            first = await session.read([wanted[beat]])
            found = await session.read(wanted[:beat] + wanted[beat + 1 : again] + wanted[again + 1 :])
            found[beat:beat] = first
            found[again:again] = await session.read([wanted[again]])
        else:
            found = await session.read(wanted)
        values, rest = {}, iter(found)
        for address in ordered:
            own = [next(rest) for _ in self._nodes[address]]
            value = self._decoded(address, own)
            if address in self._outputs and isinstance(value, bytes):
                value = await self._as_output(session, address, own) or value
            if isinstance(value, Refusal) and address.kind in AREAS:  # a download may have moved its members
                del self._nodes[address]
            values[address] = value
        return [values[address] for address in spans]

    def _place(self, area: Address, name: str) -> int:
        return next(place for place, member in enumerate(self._members[area]) if member.name == name)

    def _decoded(self, address: Address, found: list[ua.DataValue]) -> bytes | Refusal:
        if not found:
            return _NO_NAMESPACE
        if address.kind not in AREAS:
            return signal_bytes(address, found[0])
        area = bytearray(address.size)
        for member, each in zip(self._members[address], found, strict=True):
            if isinstance(data := item_bytes(member.item, each), Refusal):
                return Refusal(f"at its member {member.name}, {data.why}")
            area[member.offset : member.offset + len(data)] = data
        return bytes(area)

    async def _as_output(
        self, session: Session, address: Address, found: list[ua.DataValue]
    ) -> Refusal | None:
        """Learns its types, and whether a write would be allowed, without trying one."""
        if address in self._coarse and found[0].Value and not isinstance(found[0].Value.Value, float):
            return _TOO_COARSE
        if self._station.settings.in_control:
            asked = [asking(each.NodeId, ua.AttributeIds.UserAccessLevel) for each in self._nodes[address]]
            for level in await session.read(asked):
                if is_good(level.StatusCode) and level.Value and not int(level.Value.Value) & _MAY_WRITE:
                    return _NOT_WRITABLE
        self._types[address] = [each.Value.VariantType for each in found if each.Value]
        return None


class UaWritingLink(UaLink):
    def __init__(self, device: DeviceSpec, station: Station) -> None:
        super().__init__(device, station)
        self._unusable: dict[Address, bytes | Refusal] = {}

    def read(self, spans: Sequence[Address]) -> list[bytes | Refusal]:
        """The outputs are looked up here, since a write has no time for it."""
        if unknown := [address for address in self._outputs if address not in self._types]:
            self._unusable = dict(zip(unknown, super().read(unknown), strict=True))
        return super().read(spans)

    def write(self, piece: Piece, timeout: float) -> Refusal | None:
        session, address = self._open(), piece.address
        if address not in self._types:
            why = self._unusable.get(address)
            return why if isinstance(why, Refusal) else _NOT_WRITABLE
        members = self._members.get(address)
        parts = [piece.data[m.offset : m.offset + m.item.size] for m in members] if members else [piece.data]
        writes = []
        for node, data, kind in zip(self._nodes[address], parts, self._types[address], strict=True):
            if isinstance(variant := variant_of(data, kind), Refusal):
                return variant
            writes.append((node.NodeId, variant))
        steps = [writes[:1], writes[1:-1], writes[-1:]] if members else [writes]
        if (status := session.run(_write(session, steps), min(timeout, 3 * self._device.timeout))) is None:
            return None
        del self._types[address], self._nodes[address]
        self._unusable[address] = refused = refusal(status)
        return refused


async def _write(session: Session, steps: list[list[tuple[ua.NodeId, ua.Variant]]]) -> ua.StatusCode | None:
    """After a refusal the last beat is not written, so the PLC ignores the rest."""
    for step in steps:
        if (refused := await session.write(step)) is not None:
            return refused
    return None
