"""S7 reads and writes, on python-snap7's request builder.

Its Client is left out: that ignores timeouts, overwrites the remote TSAP, can send a write twice
and does not say which item of a read failed.
"""

import logging
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import cast

from snap7.datatypes import S7Area, S7WordLen
from snap7.s7protocol import S7Protocol

from controller.field.iso_tcp import IsoConnection
from controller.field.link import HungUpError, LinkError, Piece, Refusal, hung_up
from controller.station.addresses import Address
from controller.station.schema.links import DeviceSpec

logging.getLogger("snap7").setLevel(logging.CRITICAL + 1)

AREAS = {"P": 0x80, "I": 0x81, "Q": 0x82, "M": 0x83, "DB": 0x84, "AI": 0x06}
_READ_ALONE = {"P", "AI"}
_JOB = 1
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
    0x06: "the PLC does not serve that size of value there. Check the address.",
    0x0A: f"the PLC has no such block. Check that it is downloaded and, {_OPTIMISED}.",
}
_NO_ANALOGUE = Refusal(
    "the PLC has no such analogue input. AIW is the S7-200's; on a larger CPU write IW or PIW."
)
_PUT_GET = (
    "the PLC does not allow PUT/GET. In the CPU's properties, under Protection & Security, "
    "tick 'Permit access with PUT/GET communication from remote partner' and download."
)
_PROTECTED = (
    "the CPU's protection forbids it. Under Protection & Security, allow HMI access or more, and permit "
    "PUT/GET; on an S7-200 SMART, lift the communication write restriction."
)
_JOB_ERRORS = {0x8104: _PUT_GET, 0x8304: _PROTECTED, 0x8703: _PROTECTED, 0xD241: _PROTECTED}


def _refusal(code: int) -> Refusal:
    unknown = f"the PLC refuses with error 16#{code:04X}. Check the address, and the CPU's protection."
    return Refusal((_JOB_ERRORS | _ITEM_ERRORS).get(code, unknown))


class _MismatchError(LinkError):
    """A whole reply, but not to what was asked."""


class S7Link:
    _functions = frozenset({_SETUP, _READ})

    def __init__(self, device: DeviceSpec) -> None:
        self._device = device
        self._connection: IsoConnection | None = None
        self._requests = S7Protocol()
        self._pdu = _PDU_LEAST
        self._analogue_in_words = True

    def connect(self) -> None:
        device = self._device
        try:
            self._connection = IsoConnection(device)
            time.sleep(device.pause_after_connect)
            setup = self._requests.build_setup_communication_request(1, 1, _PDU_ASKED)
            code, parameters, _ = self._exchange(setup, device.patience)
        except HungUpError:
            raise self._rejected() from None
        self._pdu = min(int.from_bytes(parameters[6:8]), _PDU_ASKED)
        if code or self._pdu < _PDU_LEAST:
            raise self._rejected()

    def _rejected(self) -> LinkError:
        local, remote = (f"{tsap >> 8:02X}.{tsap & 255:02X}" for tsap in self._device.tsaps)
        fix = "Check rack and slot (S7-300 0/2, S7-400 0/3, S7-1200 and 1500 0/1), family or the TSAPs"
        if self._device.family == "s7-200":
            fix = "For an S7-200 SMART, write family: s7-200-smart. For a CP 243, check its TSAPs"
        return LinkError(
            f"{self._device.place} rejects the S7 connection (TSAP {local} to {remote}). "
            f"{fix}, and that it has a connection free."
        )

    def close(self, abort: bool = False) -> None:
        if self._connection:
            self._connection.close(abort)
            self._connection = None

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
            if batch and (
                size > room or len(batch) == most_items or _READ_ALONE & {span.area, batch[0].area}
            ):
                yield batch
                batch = []
            room = (room if batch else self._pdu - 14) - size
            batch.append(span)
        if batch:
            yield batch

    def _read(self, batch: list[Address]) -> list[bytes | Refusal]:
        if batch[0].area == "AI" and self._analogue_in_words:
            return self._read_analogue(batch[0])
        if len(batch) == 1:
            return self._ask(batch, self._single_request(batch[0], S7WordLen.BYTE, batch[0].size))
        items = [(AREAS[span.area], span.block, span.start, span.size) for span in batch]
        return self._ask(batch, self._requests.build_multi_read_request(items))

    def _read_analogue(self, span: Address) -> list[bytes | Refusal]:
        """An S7-200 serves these only as words. A gateway in front of one may know only bytes."""
        with suppress(_MismatchError):
            answers = self._ask([span], self._single_request(span, S7WordLen.WORD, span.size // 2))
            if isinstance(answers[0], bytes):
                return answers
        answers = self._ask([span], self._single_request(span, S7WordLen.BYTE, span.size))
        self._analogue_in_words = isinstance(answers[0], Refusal)
        return [_NO_ANALOGUE] if self._analogue_in_words and answers[0] != _refusal(0x8104) else answers

    def _single_request(self, span: Address, unit: S7WordLen, count: int) -> bytes:
        area = cast(
            S7Area, AREAS[span.area]
        )  # only this builder takes an area that the library does not know
        return self._requests.build_read_request(area, span.block, span.start, unit, count)

    def _ask(self, batch: list[Address], request: bytes) -> list[bytes | Refusal]:
        code, parameters, data = self._exchange(request, self._device.patience)
        if code and len(batch) > 1 and code not in _JOB_ERRORS:
            return [answer for span in batch for answer in self._read([span])]
        if not code and parameters[1:] != bytes([len(batch)]):
            raise self._garbled()
        return [_refusal(code)] * len(batch) if code else self._items(batch, data)

    def _items(self, batch: list[Address], data: bytes) -> list[bytes | Refusal]:
        answers: list[bytes | Refusal] = []
        at = 0
        for span in batch:
            at += at % 2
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
            at += 4 + span.size
        if len(data) > at + at % 2:
            raise self._garbled()
        return answers

    def _exchange(self, request: bytes, timeout: float) -> tuple[int, bytes, bytes]:
        """The reply's error code, parameters and data."""
        if request[1] != _JOB or request[_FUNCTION_AT] not in self._functions:
            raise PermissionError("this connection does not carry that kind of request")
        if self._connection is None:
            raise hung_up(self._device.place)
        time.sleep(self._device.pause)
        deadline = time.monotonic() + timeout
        self._connection.send(request)
        reply = self._reply(self._connection, deadline, timeout)
        _, _, _, parameters, data, code = _REPLY.unpack_from(reply)
        body = reply[_REPLY.size :]
        whole = len(body) == parameters + data and body[:1] == request[_FUNCTION_AT : _FUNCTION_AT + 1]
        if not (code or whole):
            raise self._garbled()
        return code, body[:parameters], body[parameters:]

    def _reply(self, connection: IsoConnection, deadline: float, timeout: float) -> bytes:
        """Passes over what else comes, such as a reply that is repeated."""
        others = False
        while True:
            try:
                reply = connection.receive(deadline, timeout)
            except LinkError:
                if others:
                    raise self._garbled() from None
                raise
            if len(reply) >= _REPLY.size:
                protocol, kind, reference = _REPLY.unpack_from(reply)[:3]
                if protocol == 0x32 and kind in (2, 3) and reference == self._requests.sequence:
                    return reply
            others = True

    def _garbled(self) -> LinkError:
        return _MismatchError(
            f"{self._device.place} sent a reply that does not match the request. "
            "Check that it is an S7 PLC, and any gateway on the way."
        )


class S7WritingLink(S7Link):
    _functions = frozenset({_SETUP, _READ, _WRITE})

    def write(self, piece: Piece, timeout: float) -> Refusal | None:
        address, data = piece.address, piece.data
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
