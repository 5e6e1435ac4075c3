"""Finds replies in the bytes that come back, and says what else came.

pymodbus's own decoders drop a bad CRC or a wrong id without a word, which then looks like silence.
"""

import struct
from typing import Protocol

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from controller.field.link import LinkError
from controller.field.modbus.requests import (
    EXCEPTION,
    WRITE_COIL,
    WRITE_COILS,
    WRITE_REGISTER,
    WRITE_REGISTERS,
    Request,
)
from controller.station.schema.links import DeviceSpec

_MBAP = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_LONGEST_PDU, _LONGEST_FRAME = 253, 256
# A device on its own cable has no use for the unit id, and many answer with one of these.
_ANY_UNIT = (0, 255)
_IDS_REMEMBERED = 64
_WRITES = (WRITE_COIL, WRITE_REGISTER, WRITE_COILS, WRITE_REGISTERS)


class OutOfStepError(LinkError):
    """Where the next frame begins can no longer be told."""


class Framing(Protocol):
    """For one connection."""

    names_the_unit: bool  # the unit in a reply is the answering device's own word, not a gateway's
    oddity: str | None  # what has come in place of an answer to the present request

    def begin(self, request: Request, device: DeviceSpec) -> bytes:
        """The frame to send."""

    def discard(self, data: bytes) -> None:
        """Bytes that came while nothing was asked."""

    def replies(self, data: bytes) -> list[bytes]:
        """The PDUs that these further bytes complete, and that carry the request's ids."""

    @property
    def spoilt(self) -> bool:
        """About as much as an answer has come, and it is none."""

    @property
    def short(self) -> bool:
        """A byte or two may be lost, or may be still to come."""


class MbapFraming:
    names_the_unit = spoilt = short = False

    def __init__(self, place: str) -> None:
        self._place, self._encoder = place, FramerSocket(DecodePDU(is_server=False))
        self._buffer, self._transaction, self._unit, self._asked = b"", 0, 0, 0
        self._any_transaction = False
        self.oddity: str | None = None

    def begin(self, request: Request, device: DeviceSpec) -> bytes:
        if self._buffer:  # the rest of it would be filled up from the next reply
            raise self._out_of_step()
        self._transaction = self._transaction % 0xFFFF + 1  # never 0, which some devices always answer
        self._unit, self._any_transaction, self.oddity = request.unit, device.ignore_transaction_id, None
        self._asked += 1
        return self._encoder.encode(request.pdu, request.unit, self._transaction)

    def discard(self, data: bytes) -> None:
        self.replies(data)

    def replies(self, data: bytes) -> list[bytes]:
        self._buffer += data
        found = []
        while len(self._buffer) >= _MBAP.size:
            transaction, protocol, length, unit = _MBAP.unpack_from(self._buffer)
            if protocol or not 3 <= length <= _LONGEST_PDU + 1:
                raise self._out_of_step()
            if len(self._buffer) < (end := _MBAP.size - 1 + length):
                break
            pdu, self._buffer = self._buffer[_MBAP.size : end], self._buffer[end:]
            if self._ours(transaction, unit):
                found.append(pdu)
        if self._buffer:
            self.oddity = self.oddity or "Its reply stops short. Check the network, and any gateway."
        return found

    def _ours(self, transaction: int, unit: int) -> bool:
        if transaction != self._transaction and not self._any_transaction:
            earlier = transaction and (self._transaction - transaction) % 0xFFFF < min(
                self._asked, _IDS_REMEMBERED
            )
            self.oddity = (
                "It answered an earlier request instead. Check any gateway's own timeout."
                if earlier
                else "Its transaction id is wrong. If it always is, set ignore_transaction_id: true."
            )
            return False
        if unit != self._unit and unit not in _ANY_UNIT and self._unit not in _ANY_UNIT:
            self.oddity = f"It answers as unit {unit}, not {self._unit}. Check unit, and any gateway."
            return False
        return True

    def _out_of_step(self) -> OutOfStepError:
        return OutOfStepError(
            f"{self._place} sent something that is not Modbus TCP. Check the port; "
            "for a transparent serial converter, use protocol: modbus-rtu-over-tcp."
        )


class RtuFraming:
    """By length and CRC, since USB adapters and converters keep none of the line's gaps."""

    names_the_unit = True

    def __init__(self) -> None:
        self._encoder = FramerRTU(DecodePDU(is_server=False))
        self._request = Request(0, b"\0")
        self._sent = self._buffer = b""
        self._echoes = False  # a two-wire adapter that hears its own request
        self._echo_due = False
        self.oddity: str | None = None

    def begin(self, request: Request, device: DeviceSpec) -> bytes:
        self._request, self._buffer, self.oddity = request, b"", None
        self._sent = self._encoder.encode(request.pdu, request.unit, 0)
        # A single write is answered with its own bytes, so only the reads before it can tell.
        self._echo_due = self._echoes or request.function not in (WRITE_COIL, WRITE_REGISTER)
        return self._sent

    def discard(self, data: bytes) -> None:
        pass

    @property
    def spoilt(self) -> bool:
        return len(self._buffer) > max(self._request.reply_size, 3) or (
            len(self._buffer) == 5 and self._buffer[1] == self._request.function | EXCEPTION
        )

    @property
    def short(self) -> bool:
        return len(self._buffer) < 1 + self._request.reply_size + 2

    def replies(self, data: bytes) -> list[bytes]:
        self._buffer = (self._buffer + data)[-4 * _LONGEST_FRAME :]
        if self._echo_due and self._sent in self._buffer:
            self._buffer = self._buffer.partition(self._sent)[2]
            self._echoes, self._echo_due = True, False
        found, at = [], 0
        while at < len(self._buffer):
            if frame := self._frame_at(at):
                self._buffer, at = self._buffer[at + len(frame) :], 0
                if frame[0] == self._request.unit:
                    found.append(frame[1:-2])
                else:
                    self.oddity = f"Unit {frame[0]} answered instead. Check unit, and for a second master."
            else:
                at += 1
        if len(self._buffer) > 2:  # a byte or two is the line's turning round
            self.oddity = (
                "Its replies are corrupt. Check baud, parity and stop_bits, the termination and the shield, "
                "and that no two devices share a unit."
            )
        return found

    def _frame_at(self, at: int) -> bytes | None:
        head = self._buffer[at : at + 3]
        if len(head) < 3:
            return None
        if at and (head[0], head[1] & ~EXCEPTION) != (self._request.unit, self._request.function):
            return None  # among noise only the likely is tried, or a CRC would now and then fit by chance
        size = 5 if head[1] & EXCEPTION else 8 if head[1] in _WRITES else 5 + head[2]
        frame = self._buffer[at : at + size]
        if len(frame) < size or (self._echoes and self._echo_due and self._sent.startswith(frame)):
            return None
        return frame if FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:])) else None
