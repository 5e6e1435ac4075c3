"""A TCP proxy on loopback that spoils a link on request, and records what crossed it."""

import socket
import struct
import threading
import time
from contextlib import suppress
from typing import NamedTuple


class Chunk(NamedTuple):
    connection: int
    from_client: bool
    data: bytes


class Proxy:
    """`with Proxy(server_port) as proxy`, then connect to `proxy.port`.

    `cut()` ends every connection and hangs up on new ones; `stall()` swallows everything in silence;
    `restore()` ends any fault. `delay` holds each reply that many seconds. `on_request` and `on_reply` may
    change a chunk, or return b"" to swallow it.
    """

    def __init__(self, server_port):
        self.server_port = server_port
        self.record = []  # what the client sent, and what it was given
        self.connections = 0
        self.resets = 0  # connections that the client aborted
        self._pairs = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.restore()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _end(self._listener)
        self._listener.close()
        self.cut()

    def restore(self):
        self._down = self._stalled = False
        self.delay = 0.0
        self.on_request = self.on_reply = lambda data: data

    def cut(self):
        self._down = True
        self.hang_up()

    def hang_up(self):
        """Ends the open connections, and takes new ones."""
        for pair in list(self._pairs):
            _end(*pair)

    def stall(self):
        self._stalled = True

    def truncate(self, keep):
        """Only the first `keep` bytes of each reply arrive; a negative number counts from the end."""
        self.on_reply = lambda data: data[:keep]

    def requests(self):
        return [chunk.data for chunk in self.record if chunk.from_client]

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                self.connections += 1
                threading.Thread(target=self._relay, args=(client, self.connections), daemon=True).start()

    def _relay(self, client, number):
        with client, suppress(OSError):
            if self._down:
                return
            with socket.create_connection(("127.0.0.1", self.server_port)) as server:
                self._pairs.add(pair := (client, server))
                if self._down:
                    _end(*pair)
                for end in pair:
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                back = threading.Thread(target=self._pump, args=(server, client, number, False), daemon=True)
                back.start()
                self._pump(client, server, number, True)
                back.join()
                self._pairs.discard(pair)

    def _pump(self, source, sink, number, from_client):
        try:
            while data := source.recv(65536):
                if from_client:
                    self.record.append(Chunk(number, True, data))
                else:
                    time.sleep(self.delay)
                if not self._stalled and (data := (self.on_request if from_client else self.on_reply)(data)):
                    if not from_client:
                        self.record.append(Chunk(number, False, data))
                    sink.sendall(data)
        except ConnectionResetError:
            self.resets += from_client
        except OSError:
            pass
        _end(source, sink)

    def write_pcap(self, path, server_port):
        """The record as a capture. `server_port` is only a label, which tells a dissector the protocol."""
        packets, sent = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 1 << 17, 228)], {}
        for count, (number, from_client, data) in enumerate(list(self.record)):
            ports = (20000 + number, server_port)[:: 1 if from_client else -1]
            mine, theirs = sent.get((number, from_client), 1), sent.get((number, not from_client), 1)
            sent[number, from_client] = mine + len(data)
            tcp = struct.pack(">HHIIBBHHH", *ports, mine, theirs, 0x50, 0x18, 65535, 0, 0) + data
            ip = (
                struct.pack(">BBHIBBH", 0x45, 0, 20 + len(tcp), 0, 64, 6, 0) + bytes([127, 0, 0, 1]) * 2 + tcp
            )
            packets.append(struct.pack("<IIII", count, 0, len(ip), len(ip)) + ip)
        path.write_bytes(b"".join(packets))
        return path


def _end(*sockets):
    for end in sockets:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)
