"""S7 over ISO-on-TCP, on python-snap7's connection and request builder.

Its Client is left out: that ignores timeouts, overwrites the remote TSAP, can send a write twice
and does not say which item of a read failed.
"""

import logging
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import cast

from snap7.connection import ISOTCPConnection
from snap7.datatypes import S7Area, S7WordLen
from snap7.error import S7Error, S7TimeoutError
from snap7.s7protocol import S7Protocol

from controller.field.link import (
    HungUpError,
    LinkError,
    Piece,
    Refusal,
    discard_on_close,
    hung_up,
    silent,
    unreachable,
)
from controller.station.addresses import Address
from controller.station.schema.links import DeviceSpec

logging.getLogger("snap7").setLevel(logging.CRITICAL + 1)

AREAS = {"P": 0x80, "I": 0x81, "Q": 0x82, "M": 0x83, "DB": 0x84}
_SETUP, _READ, _WRITE = 0xF0, 0x04, 0x05
_FUNCTION_AT = 10
_REPLY = struct.Struct(">BBxxHHHH")  # protocol, kind, reference, sizes of parameters and data, error
_PDU_ASKED, _PDU_LEAST = 960, 112
_READ_OVERHEAD, _WRITE_OVERHEAD = 18, 35
_MOST_ITEMS = 20
_SUCCESS = 0xFF

_OPTIMISED = "on an S7-1200 or 1500, that 'Optimized block access' is off for it"
_ITEM_ERRORS = {
    0x01: "the PLC reports a hardware fault there. Check the module.",
    0x03: f"the PLC denies access. Check the block's protection and, {_OPTIMISED}.",
    0x05: f"the address is out of range. Check that the block is long enough and, {_OPTIMISED}.",
    0x0A: f"the PLC has no such block. Check that it is downloaded and, {_OPTIMISED}.",
}
_PUT_GET = (
    "the PLC does not allow PUT/GET. In the CPU's properties, under Protection & Security, "
    "tick 'Permit access with PUT/GET communication from remote partner' and download."
)


def _refusal(code: int) -> Refusal:
    if code == 0x8104:
        return Refusal(_PUT_GET)
    return Refusal(_ITEM_ERRORS.get(code, f"the PLC refuses with error 16#{code:04X}. Check the address."))


class _ReadOnlyConnection(ISOTCPConnection):
    functions = frozenset({_SETUP, _READ})

    def send_data(self, data: bytes) -> None:
        if data[1] != 1 or data[_FUNCTION_AT] not in self.functions:
            raise PermissionError("this connection does not carry that kind of request")
        super().send_data(data)

    def receive_data(self) -> bytes:
        # Some CPUs send empty fragments ahead of the answer.
        for _ in range(8):
            if data := super().receive_data():
                break
        return data


class _WritingConnection(_ReadOnlyConnection):
    functions = frozenset({_SETUP, _READ, _WRITE})


class S7Link:
    _kind = _ReadOnlyConnection

    def __init__(self, device: DeviceSpec) -> None:
        self._device = device
        self._connection = self._kind(device.host, device.tcp_port, *device.tsaps)
        self._requests = S7Protocol()
        self._pdu = _PDU_LEAST

    def connect(self) -> None:
        device = self._device
        try:
            self._connection.connect(device.patience)
        except S7Error as error:
            if str(error).startswith("TCP connection failed"):
                raise unreachable(device.place, error.__context__) from None
            if isinstance(error, S7TimeoutError):
                raise silent(device.place, device.patience) from None
            raise self._rejected() from None
        try:
            setup = self._requests.build_setup_communication_request(1, 1, _PDU_ASKED)
            code, parameters, _ = self._exchange(setup, device.patience)
        except HungUpError:
            raise self._rejected() from None
        self._pdu = min(int.from_bytes(parameters[6:8]), _PDU_ASKED)
        if code or self._pdu < _PDU_LEAST:
            raise self._rejected()

    def _rejected(self) -> LinkError:
        local, remote = (f"{tsap >> 8:02X}.{tsap & 255:02X}" for tsap in self._device.tsaps)
        return LinkError(
            f"{self._device.place} rejects the S7 connection (TSAP {local} to {remote}). Check rack and slot "
            "(S7-300 0/2, S7-400 0/3, S7-1200 and 1500 0/1) or the TSAPs, and that it has a connection free."
        )

    def close(self, abort: bool = False) -> None:
        if abort and self._connection.socket:
            with suppress(OSError):
                discard_on_close(self._connection.socket, True)
        # Closing the socket is enough, and the library's own farewell has a stray byte.
        self._connection.connected = False
        self._connection.disconnect()

    def most(self, area: str) -> int:
        return (self._pdu - _READ_OVERHEAD) // 2 * 2

    def most_written(self) -> int:
        return self._pdu - _WRITE_OVERHEAD

    def read(self, spans: Sequence[Address]) -> list[bytes | Refusal]:
        return [answer for batch in self._batches(spans) for answer in self._read(batch)]

    def _batches(self, spans: Sequence[Address]) -> Iterator[list[Address]]:
        """Both the request and its reply must fit the negotiated PDU."""
        most_items = min(_MOST_ITEMS, (self._pdu - 19) // 12)
        batch: list[Address] = []
        room = 0
        for span in spans:
            size = 4 + span.size + span.size % 2
            if batch and (size > room or len(batch) == most_items or "P" in (span.area, batch[0].area)):
                yield batch
                batch = []
            room = (room if batch else self._pdu - 14) - size
            batch.append(span)
        if batch:
            yield batch

    def _read(self, batch: list[Address]) -> list[bytes | Refusal]:
        items = [(AREAS[span.area], span.block, span.start, span.size) for span in batch]
        if len(items) == 1:  # only this builder takes the peripheral area
            area, block, start, size = items[0]
            request = self._requests.build_read_request(
                cast(S7Area, area), block, start, S7WordLen.BYTE, size
            )
        else:
            request = self._requests.build_multi_read_request(items)
        code, _, data = self._exchange(request, self._device.patience)
        if code and len(batch) > 1 and code != 0x8104:
            return [answer for span in batch for answer in self._read([span])]
        return [_refusal(code)] * len(batch) if code else self._items(batch, data)

    def _items(self, batch: list[Address], data: bytes) -> list[bytes | Refusal]:
        answers: list[bytes | Refusal] = []
        at = 0
        for span in batch:
            if at >= len(data):
                raise self._garbled()
            if data[at] != _SUCCESS:
                answers.append(_refusal(data[at]))
                at += 4
                continue
            value, length = data[at + 4 : at + 4 + span.size], int.from_bytes(data[at + 2 : at + 4])
            if len(value) != span.size or length != span.size * (8 if data[at + 1] in (4, 5) else 1):
                raise self._garbled()
            answers.append(value)
            at += 4 + span.size + span.size % 2
        return answers

    def _exchange(self, request: bytes, timeout: float) -> tuple[int, bytes, bytes]:
        """The reply's error code, parameters and data."""
        connection, place = self._connection, self._device.place
        if connection.socket is None:
            raise hung_up(place)
        try:
            connection.socket.settimeout(timeout)
            connection.send_data(request)
            reply = connection.receive_data()
        except S7TimeoutError:
            raise silent(place, timeout) from None
        except S7Error:
            raise self._garbled() if connection.connected else hung_up(place) from None
        if len(reply) < _REPLY.size:
            raise self._garbled()
        protocol, kind, reference, parameters, data, code = _REPLY.unpack_from(reply)
        body = reply[_REPLY.size :]
        ours = protocol == 0x32 and kind in (2, 3) and reference == self._requests.sequence
        whole = len(body) == parameters + data and body[:1] == request[_FUNCTION_AT : _FUNCTION_AT + 1]
        if not ours or not (code or whole):
            raise self._garbled()
        return code, body[:parameters], body[parameters:]

    def _garbled(self) -> LinkError:
        return LinkError(
            f"{self._device.place} sent a reply that does not match the request. "
            "Check that it is an S7 PLC, and any gateway on the way."
        )


class S7WritingLink(S7Link):
    _kind = _WritingConnection

    def write(self, piece: Piece, timeout: float) -> Refusal | None:
        address, data = piece
        if len(data) > self.most_written():
            return Refusal(
                f"its {len(data)} bytes do not fit this PLC's {self._pdu}-byte PDU, and a command is never "
                "split. Use a CPU or CP with a larger PDU, or command signals."
            )
        # A true bit write: reading the byte and writing it back could undo the PLC's own change.
        start, unit = address.start, S7WordLen.BYTE
        if address.bit is not None:
            start, unit = 8 * start + address.bit, S7WordLen.BIT
        area = S7Area(AREAS[address.area])
        request = self._requests.build_write_request(area, address.block, start, unit, data)
        code, _, answer = self._exchange(request, min(timeout, self._device.patience))
        if not code and len(answer) != 1:
            raise self._garbled()
        return _refusal(code or answer[0]) if code or answer[0] != _SUCCESS else None
