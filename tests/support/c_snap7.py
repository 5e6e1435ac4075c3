"""The C Snap7 server and client, a peer that shares no code with ours.

They come with python-snap7 2.1.0, which cannot be installed beside 3. So this file runs itself under
the Python that PUMPWRIGHT_C_SNAP7 names, and takes one JSON request a line.
"""

import ctypes
import json
import os
import subprocess
import sys
import threading


class _Peer:
    def __init__(self, *arguments):
        import pytest

        python = os.environ.get("PUMPWRIGHT_C_SNAP7")
        if not python:
            pytest.skip("set PUMPWRIGHT_C_SNAP7 to a Python that has python-snap7 2.1.0")
        command = [python, "-I", __file__, json.dumps(arguments)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self._lock = threading.Lock()
        assert self._process.stdout.readline() == "ready\n"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()

    def _ask(self, *request):
        with self._lock:
            print(json.dumps(request), file=self._process.stdin, flush=True)
            return bytes.fromhex(json.loads(self._process.stdout.readline()))

    def get(self, area, size, start=0):
        """`area` is a DB's number, or "M", "I" or "Q"."""
        return self._ask("get", area, start, size)

    def set(self, area, data, start=0):
        self._ask("set", area, start, bytes(data).hex())


class CServer(_Peer):
    """`with CServer() as plc`: serves on 127.0.0.1 at `plc.port`, by default DB10 and DB11."""

    def __init__(self, sizes=None, pdu=None):
        from tests.support.ports import free_port

        self.port = free_port()
        super().__init__("server", self.port, list((sizes or {10: 1024, 11: 1024}).items()), pdu)


class CClient(_Peer):
    def __init__(self, port):
        super().__init__("client", port)


def _server(port, sizes, pdu):
    import snap7
    from snap7.type import Parameter, SrvArea

    server, memory = snap7.Server(log=False), {}
    kinds = {"M": SrvArea.MK, "I": SrvArea.PE, "Q": SrvArea.PA}

    def place(area):
        return (kinds[area], 0) if area in kinds else (SrvArea.DB, area)

    for area, size in sizes:
        memory[area] = (ctypes.c_uint8 * size)()
        server.register_area(*place(area), memory[area])
    if pdu:
        server.set_param(Parameter.PDURequest, pdu)
    server.start_to("127.0.0.1", port)

    def serve(verb, area, start, argument):
        server.lock_area(*place(area))
        if verb == "set":
            memory[area][start : start + len(argument) // 2] = bytes.fromhex(argument)
        data = bytes(memory[area][start : start + argument]) if verb == "get" else b""
        server.unlock_area(*place(area))
        return data

    return serve


def _client(port):
    import snap7
    from snap7.type import Area

    client, kinds = snap7.Client(), {"M": Area.MK, "I": Area.PE, "Q": Area.PA}
    client.connect("127.0.0.1", 0, 1, port)

    def serve(verb, area, start, argument):
        place = (kinds[area], 0) if area in kinds else (Area.DB, area)
        if verb == "get":
            return client.read_area(*place, start, argument)
        client.write_area(*place, start, bytearray.fromhex(argument))
        return b""

    return serve


if __name__ == "__main__":
    role, *settings = json.loads(sys.argv[1])
    answer = {"server": _server, "client": _client}[role](*settings)
    print("ready", flush=True)
    for line in sys.stdin:
        print(json.dumps(answer(*json.loads(line)).hex()), flush=True)
    os._exit(0)  # the C threads would otherwise be waited for
