"""An MQTT 3.1.1 broker that hangs up on whatever its policy forbids, as cloud brokers do; and a WebSocket."""

import base64
import hashlib
import json
import re
import socket
import threading
from contextlib import suppress


class Server:
    def __enter__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        with client, client.makefile("rb") as stream, suppress(OSError, ValueError, IndexError):
            self.converse(client, stream)


class StrictBroker(Server):
    def __init__(self, topic=None, subscription=False, retain=False, qos=False, size=10**6, ignored=None):
        """Each argument names something that is forbidden. An `ignored` topic gets no answer at all."""
        self._ignored = ignored
        self._topic, self._subscription, self._retain, self._qos, self._size = (
            topic,
            subscription,
            retain,
            qos,
            size,
        )
        self.heard = []

    def messages(self, *topics):
        return [message for topic, message in list(self.heard) if topic in topics]

    def converse(self, client, stream):
        while True:
            first, digits = stream.read(1)[0], [stream.read(1)[0]]
            while digits[-1] & 128:
                digits.append(stream.read(1)[0])
            body = stream.read(sum((digit & 127) << 7 * place for place, digit in enumerate(digits)))
            if (answer := self._answer(first, body)) is None:
                return
            client.sendall(answer)

    def _answer(self, first, body):
        kind = first >> 4
        if kind == 1:
            forbidden = body[6] != 4 or (self._retain and body[7] & 0x20) or (self._qos and body[7] & 0x18)
            return None if forbidden else b"\x20\2\0\0"
        if kind == 8:
            return None if self._subscription else b"\x90\3" + body[:2] + b"\0"
        if kind != 3:
            return {10: b"\xb0\2" + body[:2], 12: b"\xd0\0"}.get(kind)
        end, acknowledged = 2 + int.from_bytes(body[:2]), bool(first & 6)
        topic, payload = body[2:end].decode().rpartition("/")[2], body[end + 2 * acknowledged :]
        if topic == self._topic or (self._retain and first & 1) or (self._qos and acknowledged):
            return None
        if len(payload) > self._size:
            return None
        if topic == self._ignored:
            return b""
        self.heard.append((topic, json.loads(payload)))
        return b"\x40\2" + body[end : end + 2] if acknowledged else b""


class WebSocketDoor(Server):
    """RFC 6455 in front of a plain broker, since Debian's Mosquitto may be built without it."""

    def __init__(self, broker_port):
        self._broker_port, self.paths = broker_port, []

    def converse(self, client, stream):
        request = b"".join(iter(stream.readline, b"\r\n"))
        self.paths.append(request.split()[1].decode())
        key = re.search(rb"Key: (\S+)", request, re.IGNORECASE)[1] + b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
        client.sendall(
            b"HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: "
        )
        client.sendall(base64.b64encode(hashlib.sha1(key).digest()) + b"\r\n\r\n")
        with socket.create_connection(("127.0.0.1", self._broker_port)) as broker:

            def back():
                with suppress(OSError):
                    while data := broker.recv(125):
                        client.sendall(bytes([0x82, len(data)]) + data)

            threading.Thread(target=back, daemon=True).start()
            while True:
                size = stream.read(2)[1] & 127
                size = int.from_bytes(stream.read(2)) if size == 126 else size
                mask = stream.read(4)
                broker.sendall(bytes(byte ^ mask[at % 4] for at, byte in enumerate(stream.read(size))))
