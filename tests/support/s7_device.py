"""An S7 CPU written from the protocol's description, whose framing a test may bend."""

import socket
import struct
import threading
from contextlib import suppress


def packet(unit):
    return struct.pack(">BxH", 3, 4 + len(unit)) + unit


def fragments(message, size=1021):
    starts = range(0, len(message), size)
    return [packet(bytes([2, 0xF0, 0x80 * (at == starts[-1])]) + message[at : at + size]) for at in starts]


def content(area, block, start, size):
    return bytes((area + 31 * block + 7 * at) % 251 for at in range(start, start + size))


class Cpu:
    """Its memory holds `content`. `wire(reply)` gives the bytes that go out for a reply to a read."""

    def __init__(self, wire=None, tpdu=10, takes=lambda tsap: True, write_error=0):
        self.wire, self._tpdu, self._takes = wire or (lambda reply: b"".join(fragments(reply))), tpdu, takes
        self._write_error, self.jobs, self.longest_unit = write_error, [], 0

    def __enter__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.keys = {"protocol": "s7", "host": "127.0.0.1", "port": str(self._listener.getsockname()[1])}
        threading.Thread(target=self._serve, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                with client, suppress(OSError, ValueError, IndexError):
                    self._converse(client)

    def _converse(self, client):
        def unit():
            size = int.from_bytes(client.recv(4, socket.MSG_WAITALL)[2:]) - 4
            self.longest_unit = max(self.longest_unit, size)
            return client.recv(size, socket.MSG_WAITALL)

        if not self._takes(unit().partition(b"\xc2\2")[2][:2]):
            client.sendall(packet(bytes.fromhex("06 80 0001 0000 80")))
            return
        client.sendall(packet(bytes.fromhex("09 d0 0001 0002 00 c001") + bytes([self._tpdu])))
        while True:
            job = (part := unit())[3:]
            while not part[2] & 0x80:
                job += (part := unit())[3:]
            self.jobs.append(job)
            reply = self._reply(job)
            client.sendall(self.wire(reply) if job[10] == 4 else b"".join(fragments(reply)))

    def _reply(self, job):
        parameters, data, error = job[10:12], b"", 0
        if job[10] == 0xF0:
            parameters = job[10:16] + (480).to_bytes(2)
        elif job[10] == 5:
            parameters, data, error = (
                (b"", b"", self._write_error) if self._write_error else (parameters, b"\xff", 0)
            )
        for at in range(12, len(job), 12) if job[10] == 4 else ():
            width, count, block, area = struct.unpack_from(">BHHB", job, at + 3)
            start, size = int.from_bytes(job[at + 9 : at + 12]) // 8, count * {2: 1, 4: 2}[width]
            data += bytes(len(data) % 2)
            if area == 6 and width != 4:  # an S7-200's analogue inputs are words
                data += b"\6\0\0\0"
            else:
                data += b"\xff\4" + (8 * size).to_bytes(2) + content(area, block, start, size)
        sizes = struct.pack(">HHH", len(parameters), len(data), error)
        return b"\x32\3\0\0" + job[4:6] + sizes + parameters + data
