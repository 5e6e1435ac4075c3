"""python-snap7's server over a Memory, fixed where it differs from a PLC in ways that matter here."""

import socket
from contextlib import suppress
from typing import Any

from snap7.datatypes import S7Area, S7WordLen
from snap7.server import Server

from controller.field.s7 import AREAS
from simulator.memory import Memory

# The areas that the library does not know are kept as data blocks that no station file can name.
_STAND_INS = {AREAS["P"]: 0, AREAS["AI"]: -1}


class S7Server(Server):
    def __init__(self, memory: Memory) -> None:
        super().__init__(log=False)
        self._memory = memory
        self._sockets: set[socket.socket] = set()
        for (area, block), data in memory.areas.items():
            code = AREAS[area]
            key = (S7Area.DB, _STAND_INS[code]) if code in _STAND_INS else (S7Area(code), block)
            self.memory_areas[key] = data
            self.area_locks[key] = memory.lock  # type: ignore[assignment]

    def close(self) -> None:
        """The library's stop leaves open connections being served."""
        for connection in [self.server_socket, *self._sockets]:
            if connection:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
        self.stop()

    def _handle_client(self, client_socket: socket.socket, address: tuple[str, int]) -> None:
        self._sockets.add(client_socket)
        try:
            super()._handle_client(client_socket, address)
        finally:
            self._sockets.discard(client_socket)

    def _process_request(self, request_data: bytes, client_address: tuple[str, int]) -> bytes | None:
        with self._memory.lock:
            return super()._process_request(request_data, client_address)

    def _parse_address_specification(self, addr_spec: bytes) -> dict[str, Any]:
        stand_in = {}
        if (area := int.from_bytes(addr_spec[8:9])) in _STAND_INS:
            addr_spec, stand_in = (
                addr_spec[:8] + bytes([S7Area.DB]) + addr_spec[9:],
                {"db_number": _STAND_INS[area]},
            )
        parsed = super()._parse_address_specification(addr_spec)
        return parsed and parsed | stand_in | {"bit": addr_spec[11] & 7}

    def _parse_write_address(self, request: dict[str, Any]) -> tuple[S7Area, int, int, int, bytearray] | None:
        """The library would write a bit over its whole byte."""
        parsed = super()._parse_write_address(request)
        if parsed and (given := request["parameters"]["address_spec"])["word_len"] == S7WordLen.BIT:
            area, block, start, _, data = parsed
            _, old = self._read_from_memory_area(area, block, start, 1)
            if old:
                data[0] = old[0] & ~(1 << given["bit"]) | (data[0] & 1) << given["bit"]
        return parsed
