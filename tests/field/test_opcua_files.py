"""OPC UA in the station file: node ids, keys, certificates and the PLC's source."""

import re
from pathlib import Path

import pytest
import yaml

from controller.errors import InputError
from controller.field import devices
from controller.field.opcua.credentials import read_credentials
from controller.field.plc.design import design_of
from controller.field.plc.source import scl, structured_text
from controller.station.nodes import SIEMENS, parse_node
from tests.support.certificates import Authority, openssl
from tests.support.files import ROOT, changed, station_of, written
from tests.support.in_process import pumpwright
from tests.support.opcua_plc import Pki, der
from tests.support.wired import block_station


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return Pki(tmp_path_factory.mktemp("pki"))


def credentials(pki, **keys):
    return read_credentials(station_of(pki.over_opcua(block_station(), **keys)).spec.devices["plc"], Path())


@pytest.mark.parametrize(
    ("text", "node", "bit"),
    [
        ('ns=3;s="My DB"."a;b"', 'ns=3;s="My DB"."a;b"', None),
        (" i=2258 ", "ns=0;i=2258", None),
        ("http://Server interface_1;i=5", "nsu=http://Server interface_1;i=5", None),
        ("“DB”.pumps[1].state.%X10", f'{SIEMENS}"DB"."pumps"[1]."state"', 10),
        ('"DB.1"."a.b"', f'{SIEMENS}"DB.1"."a.b"', None),
        ("ns=4;s=|var|PLC.Application.GVL.flow", "ns=4;s=|var|PLC.Application.GVL.flow", None),
    ],
)
def test_node_ids_as_they_are_copied(text, node, bit):
    assert parse_node(text) == (node, bit)


@pytest.mark.parametrize(
    "text", ["DB10.DBD4", "Tag", "ns=70000;i=1", "ns=3;i=4294967296", "ns=3;s=", '"a".%X64']
)
def test_what_is_no_node_id(text):
    with pytest.raises(ValueError, match="is not an OPC UA node id"):
        parse_node(text)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"devices__plc__trust": None}, "needs cert_file, its key, and the PLC's certificate"),
        ({"devices__plc__security": "none"}, "cert_file needs a secure link"),
        ({"devices__plc__security": "sign"}, "could be overheard"),
        ({"devices__plc__password_file": None}, "go together"),
        ({"devices__plc__slot": 1}, "does not apply to opc-ua"),
        ({"block__command": '"Pumpwright_Status"'}, "overlaps the status area"),
        ({"block__word_order": "little"}, "does not apply to OPC UA"),
        ({"signals": {"flow": {"address": "ns=4;i=1", "type": "real"}}}, "tells its own type"),
        ({"block__command": None, "signals": {"command.active": '"w".%X1'}}, "cannot be written"),
    ],
)
def test_a_mistake_in_the_file_is_put_in_words(pki, changes, words):
    with pytest.raises(InputError, match=words):
        station_of(changed(pki.over_opcua(block_station()), **changes))


def test_certificates_load_however_they_were_saved(pki, tmp_path):
    pem, key = (Path(name).read_text() for name in pki.ours)
    (tmp_path / "both.pem").write_bytes(f"Bag Attributes\n{pem}{key}".replace("\n", " \r\n").encode("utf-16"))
    (trusted := tmp_path / "trusted").mkdir()
    (trusted / "PLC.CER").write_bytes(der(pki.plc[0]))
    (trusted / "notes.txt").write_text("not a certificate")
    assert (
        credentials(pki, cert_file=str(tmp_path / "both.pem"), key_file=None, trust=str(trusted)).trusted
        == credentials(pki).trusted
    )


def test_check_refuses_files_that_the_daemon_could_not_use(pki, tmp_path, monkeypatch):
    openssl("pkey", "-in", pki.ours[1], "-aes128", "-passout", "pass:word", "-out", tmp_path / "locked.key")
    curve, curve_key = Authority(tmp_path).issue("curve")
    (tmp_path / "empty").mkdir()

    def said(**keys):
        code, _, err = pumpwright("check", written(tmp_path, pki.over_opcua(block_station(), **keys)))
        return err if code == 2 else ""

    assert said() == ""
    assert "is not the key of" in said(key_file=pki.plc[1])
    assert "has a passphrase" in said(key_file="locked.key")
    assert "needs an RSA key" in said(cert_file=curve, key_file=curve_key)
    assert "holds no certificate" in said(trust="empty") and "holds no certificate" in said(trust=pki.plc[1])
    assert "no such file" in said(trust="plc.der")
    monkeypatch.setattr(devices, "find_spec", lambda _: None)
    assert "pip install '.[opcua]'" in said()


def test_a_server_is_trusted_by_its_own_certificate_or_by_its_authority_and_host(pki, tmp_path):
    ours, other = Authority(tmp_path), Authority(tmp_path, "other")
    issued, expired, foreign = ours.issue("a")[0], ours.issue("b", days=-1)[0], other.issue("c")[0]

    def verdict(server, trust, host="127.0.0.1"):
        return credentials(pki, trust=str(trust)).distrust(credentials(pki, trust=server).trusted[0], host)

    assert verdict(issued, ours.file) is None and verdict(issued, issued, "plc.example") is None
    assert "for another host" in verdict(issued, ours.file, "127.0.0.2")
    assert "is not trusted" in verdict(foreign, ours.file)
    assert "is valid only from" in verdict(expired, ours.file) and "is valid only from" in verdict(
        expired, expired
    )


def test_a_link_with_no_security_is_noted_unless_it_is_asked_for():
    data = block_station(devices={"plc": {"protocol": "opc-ua", "host": "127.0.0.1"}})
    data = changed(data, block__status="ns=4;i=2", block__command="ns=4;i=3")
    assert "neither authenticated nor encrypted" in "".join(station_of(data).notes)
    assert "authenticated" not in "".join(station_of(changed(data, devices__plc__security="none")).notes)


def test_the_source_is_optimised_and_has_the_same_logic(pki):
    over_s7, over_opcua = (
        design_of(station_of(data)) for data in (block_station(), pki.over_opcua(block_station()))
    )
    heading, code = scl(over_opcua).split("*)", 1)
    assert 'not writable, as "Pumpwright_Status"' in heading and "permit PUT/GET" not in heading
    assert code == scl(over_s7).split("*)", 1)[1].replace("Access := 'FALSE'", "Access := 'TRUE'")
    assert "word first" not in structured_text(over_opcua)


def test_the_manuals_examples_load():
    link, signals = map(
        yaml.safe_load, re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/opc-ua.md").read_text(), re.DOTALL)
    )
    assert len(station_of(block_station() | link | signals).wiring.inputs) == 4
