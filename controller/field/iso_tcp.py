"""ISO transport over TCP (RFC 1006, class 0), which S7 travels in.

python-snap7's own connection takes each fragment for a whole message, never cuts a long one, and waits its
timeout anew for every few bytes.
"""

import struct
import time

from controller.field.link import HungUpError, LinkError, silent
from controller.field.ports import TcpPort
from controller.station.schema.links import DeviceSpec

_TPKT = struct.Struct(">BxH")  # version, length
_VERSION = 3
_CONNECT, _CONFIRM, _DISCONNECT, _ERROR, _DATA = 0xE0, 0xD0, 0x80, 0x70, 0xF0
_LAST = 0x80
_SIZE, _CALLING, _CALLED = 0xC0, 0xC1, 0xC2
_LEAST_SIZE, _SIZE_ASKED = 7, 10  # as powers of two
_DATA_HEADER = 3
_LONGEST_MESSAGE = 8192


class IsoConnection:
    def __init__(self, device: DeviceSpec) -> None:
        """HungUpError if the PLC turns the TSAPs down."""
        self._place, self._buffer = device.place, b""
        self._port = TcpPort(device)
        try:
            self._room = 2 ** self._agree(device) - _DATA_HEADER
        except LinkError:
            self.close(abort=False)
            raise

    def _agree(self, device: DeviceSpec) -> int:
        local, remote = device.tsaps
        request = struct.pack(
            ">BHHB BBH BBH BBB",
            _CONNECT,
            0,
            1,
            0,
            _CALLING,
            2,
            local,
            _CALLED,
            2,
            remote,
            _SIZE,
            1,
            _SIZE_ASKED,
        )
        self._port.send(_packet(request))
        header, _ = self._unit(time.monotonic() + device.patience, device.patience)
        if header[0] & 0xF0 != _CONFIRM:
            raise self._not_iso()
        parameters = header[6:]
        while len(parameters) > 2:
            if parameters[:2] == bytes([_SIZE, 1]):
                return min(max(parameters[2], _LEAST_SIZE), _SIZE_ASKED)
            parameters = parameters[2 + parameters[1] :]
        return _SIZE_ASKED

    def send(self, message: bytes) -> None:
        starts = range(0, len(message), self._room)
        self._port.send(
            b"".join(
                _packet(bytes([_DATA, _LAST * (at == starts[-1])]), message[at : at + self._room])
                for at in starts
            )
        )

    def receive(self, deadline: float, timeout: float) -> bytes:
        """A whole message. Some CPUs send empty fragments between messages."""
        message = b""
        while len(message) <= _LONGEST_MESSAGE:
            header, data = self._unit(deadline, timeout)
            if header[0] != _DATA:
                break
            message += data
            if header[1] & _LAST and message:
                return message
        raise self._not_iso()

    def _unit(self, deadline: float, timeout: float) -> tuple[bytes, bytes]:
        version, length = _TPKT.unpack(self._take(_TPKT.size, deadline, timeout))
        if version != _VERSION or not _TPKT.size + _DATA_HEADER <= length <= _LONGEST_MESSAGE:
            raise self._not_iso()
        unit = self._take(length - _TPKT.size, deadline, timeout)
        if not 2 <= unit[0] < len(unit):
            raise self._not_iso()
        if unit[1] in (_DISCONNECT, _ERROR):
            raise HungUpError(
                f"{self._place} ended the S7 connection. Check that it has a connection to spare."
            )
        return unit[1 : 1 + unit[0]], unit[1 + unit[0] :]

    def _take(self, count: int, deadline: float, timeout: float) -> bytes:
        while len(self._buffer) < count:
            if (left := deadline - time.monotonic()) <= 0:
                raise silent(self._place, timeout)
            self._buffer += self._port.receive(left)
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken

    def _not_iso(self) -> LinkError:
        return LinkError(
            f"{self._place} sent something that is not ISO-on-TCP. Check that this port is an S7 PLC's."
        )

    def close(self, abort: bool) -> None:
        self._port.close(abort)


def _packet(header: bytes, data: bytes = b"") -> bytes:
    return (
        _TPKT.pack(_VERSION, _TPKT.size + 1 + len(header) + len(data)) + bytes([len(header)]) + header + data
    )
