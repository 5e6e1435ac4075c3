"""An RTU's side of the Modbus server: mbpoll, and a bare socket for what mbpoll cannot send."""

import re
import socket
import struct
import subprocess
from contextlib import closing, contextmanager

from controller.scada.modbus import ModbusDoor
from tests.support.mosquitto import tool
from tests.support.reporting import Cycling


def mbpoll(port, kind, offset, count=1, write=()):
    """The values read, or mbpoll's complaint. `kind` is its -t, such as 3:float."""
    command = [tool("mbpoll"), "-1", "-0", "-B", "-o", "10", "-p", port, "-t", kind, "-r", offset]
    command += ["127.0.0.1", "--", *write] if write else ["-c", count, "127.0.0.1"]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=60)
    if done.returncode:
        return done.stderr.strip().rpartition(": ")[2]
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


class Rtu(socket.socket):
    def __init__(self, port, source="127.0.0.1"):
        super().__init__()
        self.settimeout(30)
        self.bind((source, 0))
        self.connect(("127.0.0.1", port))

    def ask(self, request):
        """The reply's PDU, or None if the server hangs up."""
        try:
            self.sendall(struct.pack(">3HB", 7, 0, len(request) + 1, 1) + request)
            head = self.recv(7, socket.MSG_WAITALL)
        except ConnectionError:
            return None
        return self.recv(head[5] - 1) if head else None

    def read(self, offset, form):
        reply = self.ask(struct.pack(">B2H", 4, offset, struct.calcsize(f">{form}") // 2))
        return reply and struct.unpack(f">{form}", reply[2:])

    def write(self, offset, form, *values):
        """The exception's code, or 0."""
        data = struct.pack(f">{form}", *values)
        reply = self.ask(struct.pack(">B2HB", 16, offset, len(data) // 2, len(data)) + data)
        return reply[1] if reply[0] & 0x80 else 0


@contextmanager
def serving(station, folder):
    """A `Cycling` daemon with its server at `.port`. `.show(report)` is one cycle."""
    with Cycling(station, folder) as daemon:
        reporter = daemon.reporter
        door = ModbusDoor(station, lambda: reporter.orders_in_force(daemon.clock.now), reporter.submit)
        with closing(door):
            assert door.server.tried.wait(30)

            def show(report):
                daemon.cycle(report)
                door.show(report, daemon.clock.now)

            daemon.door, daemon.port, daemon.show = door, door.server.port, show
            yield daemon
