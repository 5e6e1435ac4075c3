"""Wireshark's reading of what crossed a proxy."""

import subprocess

from tests.support.wired import tool

_S7, _MODBUS = 102, 502  # labels in the capture file, by which tshark picks its dissector


def dissected(proxy, folder, protocol, *fields):
    """The named fields of each request. Fails if tshark finds fault with a packet in either direction."""
    port, name = (_S7, "s7comm") if protocol == "s7" else (_MODBUS, "modbus")
    capture = proxy.write_pcap(folder / f"{proxy.port}.pcap", port)
    columns = ("tcp.dstport", "frame.protocols", "_ws.malformed", *fields)
    command = [tool("tshark"), "-n", "-r", capture, "-T", "fields", *(f"-e{field}" for field in columns)]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
    rows = [line.split("\t") for line in output.splitlines()]
    assert len(rows) >= 2
    for _, layers, malformed, *_ in rows:
        assert layers.endswith((name, "cotp")), layers
        assert not malformed
    return [tuple(row[3:]) for row in rows if row[0] == str(port) and row[1].endswith(name)]


def functions(proxy, folder, protocol):
    field = "s7comm.param.func" if protocol == "s7" else "modbus.func_code"
    return {int(code, 0) for (code,) in dissected(proxy, folder, protocol, field)}
