"""A Modbus TCP server in one thread, whose time, memory and sockets are bounded whatever clients do."""

import asyncio
import socket
import struct
from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import ip_address
from time import monotonic

import structlog

from controller.page.paced_server import PacedServer
from controller.scada.protocol import FAILURE, Table, answer
from controller.station.schema.scada import ModbusServerSpec

PATIENCE = 10.0  # for the rest of a request that has begun, and for taking its answer
IDLE = 60.0  # a client that has been silent for this long gives its place to a newcomer
_HEADER = struct.Struct(">3HB")
_LONGEST = 254
log = structlog.get_logger()


@dataclass
class _Client:
    address: str
    answered: float | None = None


class Server(PacedServer):
    def __init__(self, spec: ModbusServerSpec, table: Table, tick: Callable[[], None]) -> None:
        self._spec, self._table = spec, table
        self._clients: dict[asyncio.StreamWriter, _Client] = {}
        self.port: int | None = None
        super().__init__("modbus", tick, most_bytes=1024, backlog=16)

    def _bind(self) -> socket.socket | None:
        spec = self._spec
        try:
            family, *_, address = min(socket.getaddrinfo(spec.host, spec.port, type=socket.SOCK_STREAM))
            listener = socket.create_server(address, family=family)
        except (OSError, UnicodeError) as error:
            if not self.tried.is_set():
                fix = "Use a port above 1023" if isinstance(error, PermissionError) else "Free the port"
                action = (
                    f"{fix}, or change scada.modbus.listen. Control goes on, and the server keeps trying."
                )
                cause = str(getattr(error, "strerror", error))
                log.warning("modbus_not_served", listen=spec.listen, cause=cause, action=action)
            return None
        self.port = listener.getsockname()[1]
        log.info("modbus_served", host=spec.host, port=self.port)
        return listener

    def _refusal(self, address: str) -> str | None:
        """Makes room where it can. A client that polls is never dropped for another."""
        listed, clients = self._spec.clients, self._clients
        if listed and not any(ip_address(address) in network for network in listed):
            return "it is not in scada.modbus.clients"
        if len(clients) >= self._spec.max_clients:
            quietest = min(clients, key=lambda writer: clients[writer].answered or 0.0)
            if (answered := clients[quietest].answered) and monotonic() - answered < IDLE:
                return "scada.modbus.max_clients are being served"
            self._drop(quietest)
        return None

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._pace.rest()
        try:
            if not (peer := writer.get_extra_info("peername")):
                return
            if cause := self._refusal(peer[0]):
                log.warning("modbus_client_refused", client=peer[0], cause=cause)
                return
            client = self._clients[writer] = _Client(peer[0])
            writer.transport.set_write_buffer_limits(0)
            while True:
                first = await reader.readexactly(1)
                async with asyncio.timeout(PATIENCE):
                    await self._exchange(first, reader, writer, client)
                self._pace.rest()
                await asyncio.sleep(0)  # requests sent in a row take turns with other clients'
        except (OSError, EOFError, asyncio.CancelledError):
            pass  # the client has gone, was too slow or was dropped
        finally:
            self._drop(writer)

    async def _exchange(
        self, first: bytes, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, client: _Client
    ) -> None:
        transaction, protocol, length, unit = _HEADER.unpack(first + await reader.readexactly(6))
        if protocol or not 2 <= length <= _LONGEST:
            raise ConnectionError  # there is no telling where the next request begins
        request = await reader.readexactly(length - 1)
        try:
            reply = await answer(request, self._table, client.address)
        except Exception:
            log.exception("modbus_failed")
            reply = bytes([request[0] | 0x80, FAILURE])
        writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
        await writer.drain()
        client.answered = monotonic()

    def _drop(self, writer: asyncio.StreamWriter) -> None:
        self._clients.pop(writer, None)
        writer.transport.abort()
