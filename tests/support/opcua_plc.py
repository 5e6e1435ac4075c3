"""node-opcua as an S7-1500 whose nodes are those in `plc-block`'s table, and certificates for both ends."""

import base64
import math
import re
import shlex
import ssl
import struct
import tempfile
from pathlib import Path

from controller.field.plc.design import design_of
from controller.field.plc.registers import registers
from tests.support.certificates import openssl
from tests.support.files import ROOT, changed, station_of
from tests.support.node_peers import NodePeer
from tests.support.ports import free_port

SIEMENS = "http://www.siemens.com/simatic-s7-opcua"
PASSWORD = "p@ss wörd"
_TYPES = {"WORD": ("UInt16", ">H"), "INT": ("Int16", ">h"), "REAL": ("Float", ">f")}


def certificate(folder, name):
    """Made by the manual's own command. Gives the certificate and its key."""
    manual = (ROOT / "docs" / "opc-ua.md").read_text()
    command = re.search(r"^openssl (.*?[^\\])\n", manual, re.MULTILINE | re.DOTALL)[1].replace("\\\n", "")
    words = shlex.split(command.replace("pumpwright", name))
    openssl(*(folder / word if word.endswith((".pem", ".key")) else word for word in words))
    return str(folder / f"{name}.pem"), str(folder / f"{name}.key")


def der(path):
    return ssl.PEM_cert_to_DER_cert(Path(path).read_text())


class Pki:
    def __init__(self, folder):
        self.folder = folder
        self.ours, self.plc, self.stranger = (
            certificate(folder, name) for name in ("ours", "plc", "stranger")
        )
        (folder / "word").write_text(f"{PASSWORD}\n")

    def over_opcua(self, data, port=4840, **keys):
        """The station, with its PLC reached by an encrypted link and a login."""
        device = {
            "protocol": "opc-ua",
            "host": "127.0.0.1",
            "port": port,
            "timeout": 10,
            "trust": self.plc[0],
        }
        device |= {"cert_file": self.ours[0], "key_file": self.ours[1]}
        device |= {"username": "pumpwright", "password_file": str(self.folder / "word")}
        areas = {"block__status": '"Pumpwright_Status"', "block__command": '"Pumpwright_Command"'}
        return changed(data, devices={"plc": changed(device, **keys)}, **areas if "block" in data else {})


def block_nodes(table):
    """An S7-1500 names an array's elements from 0 when browsed."""
    nodes = {}
    for register in table:
        parent = None
        for part in re.finditer(r'"(\w+)"|\[(\d+)\]', register.address):
            node, name = f"s={register.address[: part.end()]}", part[1] or str(int(part[2]) - 1)
            nodes.setdefault(node, {"id": node, "name": name, "parent": parent})
            parent = node
        nodes[parent] |= {"type": _TYPES[register.type][0], "writable": register.area == "command"}
    return list(nodes.values())


class UaPlc:
    """`publish` and `command` are as `Served`'s. While it is stopped, its memory stands still."""

    def __init__(self, pki, data, more_nodes=(), **settings):
        self._table = registers(design_of(station_of(pki.over_opcua(data))))
        self._pki, self.port, self._peer = pki, free_port(), None
        self._commanded = {}
        self._settings = {
            "port": self.port,
            "trusted": base64.b64encode(der(pki.ours[0])).decode(),
            "modes": ["SignAndEncrypt"],
            "policies": ["Basic256Sha256"],
            "anonymous": False,
            "users": {"pumpwright": PASSWORD},
            "limits": {},
            "namespaces": ["urn:di", SIEMENS],
            "nodes": [*block_nodes(self._table), *more_nodes],
        } | settings

    def start(self, identity=None, **settings):
        file, key = identity or self._pki.plc
        folder = tempfile.mkdtemp(dir=self._pki.folder)
        own = {"certificate": file, "key": key, "uri": f"urn:{Path(file).stem}:east", "folder": folder}
        peer = NodePeer("opcua_server.js", "node-opcua", XDG_CONFIG_HOME=folder)
        peer.ask(self._settings | own | settings)
        self._peer = peer
        return self

    def stop(self):
        peer, self._peer, self._commanded = self._peer, None, {}
        if peer:
            peer.close()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()

    def ask(self, **request):
        return self._peer.ask(request)

    def publish(self, status, _far_head=None):
        values = {
            f"s={each.address}": struct.unpack_from(_TYPES[each.type][1], status, each.byte)[0]
            for each in self._table
            if each.area == "status"
        }
        self._exchange(
            {"set": {node: value if math.isfinite(value) else None for node, value in values.items()}}
        )

    def _exchange(self, request):
        try:
            self._commanded = peer.ask(request) if (peer := self._peer) else {}
        except (OSError, ValueError):  # it has just been stopped
            self._commanded = {}

    def command(self):
        self._exchange({})
        return b"".join(
            struct.pack(_TYPES[each.type][1], self._commanded.get(f"s={each.address}", 0))
            for each in self._table
            if each.area == "command"
        )
