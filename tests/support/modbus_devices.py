"""A Modbus device written from the specification, with whatever quirk a test gives it, on TCP or a pty."""

import os
import socket
import struct
import threading
import time
import tty
from contextlib import ExitStack, closing, contextmanager, suppress

from controller.field.station_link import open_field
from tests.support.files import station_of
from tests.support.wired import block_station

TCP, RTU, RTU_OVER_TCP = "modbus-tcp", "modbus-rtu", "modbus-rtu-over-tcp"


def with_crc(frame):
    crc = 0xFFFF
    for bit in (byte >> shift & 1 for byte in frame for shift in range(8)):
        crc = crc >> 1 ^ 0xA001 * ((crc ^ bit) & 1)
    return frame + crc.to_bytes(2, "little")


def refusal(pdu, code):
    return bytes([pdu[0] | 0x80, code])


def span_of(pdu):
    start, count = struct.unpack(">HH", pdu[1:5])
    return range(start, start + count)


class Device:
    """Each register holds 1000 times the unit plus its offset, until `words` says otherwise.

    `quirk(unit, pdu)` may give a reply in place of the right one, or b"" for silence. `wire(request, reply)`
    gives the pieces in which a whole frame goes out; a number among them is a pause.
    """

    def __init__(self, protocol=TCP, quirk=None, wire=None, most_clients=9):
        self.protocol, self._most_clients = protocol, most_clients
        self.quirk, self.wire = quirk or (lambda *_: None), wire or (lambda _, reply: [reply])
        self.words, self.coils, self.asked, self.gaps = {}, {}, [], []
        self.connections, self.connected_at, self.replied_at = 0, 0.0, 0.0
        self._clients, self._stack = [], ExitStack()

    def __enter__(self):
        if self.protocol == RTU:
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            self._stack.callback(os.close, theirs)
            self.keys = {"protocol": RTU, "port": os.ttyname(theirs), "parity": "N"}
            threading.Thread(target=self._converse, args=(ours,), daemon=True).start()
        else:
            listener = self._stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            self._stack.callback(listener.shutdown, socket.SHUT_RDWR)
            self.keys = {
                "protocol": self.protocol,
                "host": "127.0.0.1",
                "port": str(listener.getsockname()[1]),
            }
            threading.Thread(target=self._accept, args=(listener,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def put(self, offset, data):
        self.words |= dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), offset))

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                with listener.accept()[0] as client:
                    self.connections, self.connected_at = self.connections + 1, time.monotonic()
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    if len(self._clients) < self._most_clients:
                        self._clients.append(stream := client.detach())
                        threading.Thread(target=self._converse, args=(stream,), daemon=True).start()

    def _converse(self, stream):
        def take(count):
            data = b""
            while len(data) < count:
                if not (more := os.read(stream, count - len(data))):
                    raise ConnectionError
                data += more
            return data

        with suppress(OSError):
            while True:
                if self.protocol == TCP:
                    request = take(6)
                    request += take(request[5])
                    unit, pdu = request[6], request[7:]
                else:
                    request = take(8)
                    request += take(request[6] + 1 if request[1] in (15, 16) else 0)
                    unit, pdu = request[0], request[1:-2]
                    assert with_crc(request[:-2]) == request
                self.asked.append((unit, pdu))
                self.gaps.append(time.monotonic() - self.replied_at)
                if reply := self.answer(unit, pdu) if (odd := self.quirk(unit, pdu)) is None else odd:
                    self._send(stream, request, bytes([unit]) + reply)
        with suppress(ValueError):
            self._clients.remove(stream)
        os.close(stream)

    def _send(self, stream, request, body):
        frame = request[:4] + len(body).to_bytes(2) + body if self.protocol == TCP else with_crc(body)
        for piece in self.wire(request, frame):
            if isinstance(piece, bytes):
                self.replied_at = time.monotonic()
                os.write(stream, piece)
            else:
                time.sleep(piece)

    def answer(self, unit, pdu):
        function, span = pdu[0], span_of(pdu)
        if function in (3, 4):
            data = b"".join(self.words.get(at, 1000 * unit + at).to_bytes(2) for at in span)
        elif function in (1, 2):
            bits = sum(self.coils.get(at, 0) << at - span.start for at in span)
            data = bits.to_bytes((len(span) + 7) // 8, "little")
        else:
            if function == 5:
                self.coils[span.start] = {0xFF00: 1, 0: 0}[len(span)]
            elif function == 15:
                self.coils |= {at: int.from_bytes(pdu[6:], "little") >> at - span.start & 1 for at in span}
            else:
                self.put(span.start, pdu[3:] if function == 6 else pdu[6:])
            return pdu[:5]
        return bytes([function, len(data)]) + data


def word(offset, device="plc", **more):
    return {"device": device, "address": f"holding:{offset}", "type": "uint16", **more}


def advised(devices, **signals):
    """One pump, whose speed is the lead device's first register."""
    signals = {"P1.speed": word(0, factor=0.0009)} | signals
    return block_station(pumps=1, block=None, control__mode="advise", devices=devices, signals=signals)


@contextmanager
def opened(data):
    station = station_of(data)
    field, writer = open_field(station, time.monotonic)
    with closing(field):
        yield station, field, writer
