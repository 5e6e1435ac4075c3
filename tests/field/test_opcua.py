"""The OPC UA link, against node-opcua."""

import math
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from controller import layout
from controller.field import survey
from controller.field.opcua import link
from controller.field.station_link import open_field
from tests.support.files import changed, station_of
from tests.support.opcua_plc import PASSWORD, SIEMENS, Pki, UaPlc
from tests.support.proxy import Proxy
from tests.support.surveyed import told
from tests.support.wired import block_station, command_of, status_of, until

WAIT = 60
BLOCK = block_station(pumps=2)
STATUS, COMMAND = 's="Pumpwright_Status"', 's="Pumpwright_Command"'
TAGS = {"flow": "Double", "level": "Int16", "speed": "Float", "state": "UInt16", "beat": "UInt32"}
TAGS |= {"permit": "Boolean", "lamp": "Boolean", "name": "String"}
ORDERS = {"out_beat": "SByte", "active": "Boolean", "run": "Boolean", "out_speed": "Int16"}


def tag(name):
    return f's="Station"."{name}"'


def numbered_copy():
    """As an S7-1200's server interface would show the status area."""
    nodes = [
        {"id": "i=9000", "name": "Status", "parent": None},
        {"id": "i=9001", "name": "pumps", "parent": "i=9000"},
    ]
    nodes += [{"id": f"i={9002 + pump}", "name": f"[{pump + 1}]", "parent": "i=9001"} for pump in (1, 0)]
    for offset, pump, item in layout.STATUS.offsets(2):
        kind = {"WORD": "UInt16", "INT": "Int16", "REAL": "Float"}[item.type]
        parent = f"i={9000 if pump is None else 9002 + pump}"
        nodes.append({"id": f"i={9100 + offset}", "name": item.name, "parent": parent, "type": kind})
    return nodes


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return Pki(tmp_path_factory.mktemp("pki"))


@pytest.fixture(scope="module")
def server(pki):
    nodes = [
        {"id": tag(name), "name": name, "parent": None, "type": kind, "writable": name in ORDERS}
        for name, kind in (TAGS | ORDERS).items()
    ]
    settings = {"modes": ["Sign", "SignAndEncrypt"], "policies": ["Basic256Sha256", "Aes256_Sha256_RsaPss"]}
    settings |= {"anonymous": True, "records": True, "limits": {"maxNodesPerRead": 20, "maxNodesPerWrite": 6}}
    with UaPlc(pki, BLOCK, [*nodes, *numbered_copy()], **settings) as plc:
        yield plc


@pytest.fixture
def plc(server, pki):
    server.publish(status_of(station_of(pki.over_opcua(BLOCK))))
    values = {"flow": 900.5, "level": 6912, "speed": 45, "state": 1 << 9 | 1, "beat": 70000, "permit": True}
    server.ask(set={tag(name): value for name, value in values.items()}, report=True)
    return server


@contextmanager
def marked(plc, node, **mark):
    plc.ask(marks={node: mark})
    try:
        yield
    finally:
        plc.ask(marks={node: {"status": "Good", "refuses": None}})


@contextmanager
def opened(data):
    station = station_of(data)
    field, writer = open_field(station, lambda: 0.0)
    try:
        yield SimpleNamespace(station=station, writer=writer, read=lambda: field.read(WAIT))
    finally:
        field.close()


def by_signals(pki, plc, **changes):
    signals = {
        "flow": f"ns=3;{tag('flow')}",
        "suction_level": {"address": '"Station".level', "raw": [0, 27648], "scale": [0, 8]},
        "P1.speed": {"address": f"nsu={SIEMENS};{tag('speed')}", "unit": "Hz"},
        "P1.running": '"Station".state.%X9',
        "P1.available": '"Station".state.%X0',
        "P1.fault": '"Station".state.%X1',
        "beat": '"Station".beat',
        "permit": '"Station".permit',
        "command.beat": '"Station".out_beat',
        "command.active": '"Station".active',
        "P1.command.run": '"Station".run',
        "P1.command.speed": {"address": '"Station".out_speed', "factor": 0.01, "unit": "%"},
    }
    data = block_station(pumps=1, block=None, signals=signals | changes, limits__max_drives=1)
    return pki.over_opcua(data, plc.port)


def test_the_block_goes_encrypted_and_each_beat_in_a_request_of_its_own(pki, plc):
    with Proxy(plc.port) as proxy, opened(pki.over_opcua(BLOCK, proxy.port)) as rig:
        snapshot = rig.read()
        assert (snapshot.link, snapshot.beat, snapshot.permit) == ("up", 7, True)
        assert snapshot.readings["flow"].value == pytest.approx(0.25)
        assert [(pump.running, pump.speed.value) for pump in snapshot.pumps] == [(True, 0.9), (False, 0)]
        plc.ask(report=True)
        rig.read()
        assert rig.writer.write(command_of(rig.station), WAIT)
    beat, signature, _, echo, flags, run, speed, *_, again = layout.COMMAND.packing(2).unpack(plc.command())
    assert (again, signature, echo, flags, run, speed) == (
        beat,
        layout.signature("m-station", ["P1", "P2"]),
        7,
        1,
        1,
        8000,
    )
    requests = plc.ask(report=True)["requests"]
    assert {request["security"] for request in requests} == {"SignAndEncrypt Aes256_Sha256_RsaPss"}
    assert not any(request["stamped"] for request in requests)  # which an S7 would refuse
    for write, area in ((False, STATUS), (True, COMMAND)):
        first, *between, last = (request["ids"] for request in requests if request["write"] == write)
        assert (first, last) == ([f'{area}."beat"'], [f'{area}."beat_again"']) and between
    wire = b"".join(chunk.data for chunk in proxy.record)
    assert b"Pumpwright_Status" not in wire and PASSWORD.encode() not in wire


def test_a_command_that_is_refused_in_part_never_looks_whole(pki, plc):
    with opened(pki.over_opcua(BLOCK, plc.port)) as rig:
        rig.read()
        with marked(plc, f'{COMMAND}."pumps"[2]."speed"', refuses="BadUserAccessDenied"):
            assert not rig.writer.write(command_of(rig.station), WAIT)
        assert "block.command cannot be written: the server says BadUserAccessDenied" in rig.writer.fault
        assert plc.command()[:2] != plc.command()[-2:]
        rig.read()
        assert rig.writer.write(command_of(rig.station), WAIT)
        assert plc.command()[:2] == plc.command()[-2:]


def test_a_command_that_is_not_answered_resets_its_connection_and_is_not_sent_again(pki, plc):
    with Proxy(plc.port) as proxy, opened(pki.over_opcua(BLOCK, proxy.port)) as rig:
        rig.read()
        resets = proxy.resets
        proxy.stall()
        assert not rig.writer.write(command_of(rig.station), 0.5)
        until(lambda: proxy.resets > resets)
        proxy.restore()
        until(lambda: rig.read().link == "up", WAIT)
        proxy.hang_up()
        assert rig.read().link == "up"
    assert not any(request["write"] for request in plc.ask(report=True)["requests"])


def test_the_channels_keys_are_renewed_within_one_session(pki, plc):
    station, before = station_of(pki.over_opcua(BLOCK, plc.port)), plc.ask(report=True)["sessions"]
    reading = link.UaLink(station.spec.devices["plc"], station)
    reading.connect()
    for _ in range(3):
        reading._session._renew_at = 0.0
        assert reading.read([station.wiring.block.status]) == [status_of(station)]
        assert reading._session._renew_at > 0
    reading.close()
    assert plc.ask(report=True)["sessions"] == before + 1


def test_the_members_of_a_numbered_area_are_found_by_browsing(pki, plc):
    data = changed(pki.over_opcua(BLOCK, plc.port), block__status=f"{SIEMENS};i=9000")
    words = layout.STATUS.packing(2).unpack(status_of(station_of(data), beat=99))
    plc.ask(
        set={f"i={9100 + at}": word for (at, *_), word in zip(layout.STATUS.offsets(2), words, strict=True)}
    )
    with opened(data) as rig:
        snapshot = rig.read()
    assert (snapshot.beat, [pump.speed.value for pump in snapshot.pumps]) == (99, [0.9, 0])


def test_in_the_block_a_bad_instrument_spoils_its_reading_and_a_bad_word_the_area(pki, plc):
    with opened(pki.over_opcua(BLOCK, plc.port)) as rig:
        with marked(plc, f'{STATUS}."flow"', status="UncertainSensorNotAccurate"):
            snapshot = rig.read()
        assert [snapshot.readings[name].quality for name in ("flow", "suction_level")] == ["bad", "good"]
        with marked(plc, f'{STATUS}."flags"', status="BadDeviceFailure"):
            snapshot = rig.read()
        assert (
            snapshot.link == "down" and "flags, the server says BadDeviceFailure" in snapshot.problems["plc"]
        )
        assert rig.read().link == "up"


def test_signals_are_read_and_written_in_their_nodes_own_types_with_the_beat_last(pki, plc):
    with opened(by_signals(pki, plc)) as rig:
        snapshot = rig.read()
        assert [snapshot.readings[name].value for name in ("flow", "suction_level")] == pytest.approx(
            [900.5 / 3600, 2]
        )
        assert (snapshot.pumps[0][:3], snapshot.pumps[0].speed.value) == (
            (True, True, False),
            pytest.approx(0.9),
        )
        assert (snapshot.beat, snapshot.permit) == (70000 - 65536, True)
        beats = set()
        for _ in range(3):
            assert rig.writer.write(command_of(rig.station), WAIT)
            beats.add((found := plc.ask())[tag("out_beat")])
    assert ([found[tag(name)] for name in ("active", "run", "out_speed")], len(beats)) == (
        [True, True, 8000],
        3,
    )
    written = [request["ids"] for request in plc.ask(report=True)["requests"] if request["write"]]
    assert written == [[tag(name)] for name in ("out_speed", "run", "active", "out_beat")] * 3


def test_a_status_code_is_the_readings_quality(pki, plc):
    qualities = {"GoodLocalOverride": "good", "BadSensorFailure": "bad", "UncertainSubstituteValue": "bad"}
    qualities |= {"UncertainLastUsableValue": "stale", "UncertainEngineeringUnitsExceeded": "out_of_range"}
    with opened(by_signals(pki, plc)) as rig:
        for status, quality in qualities.items():
            with marked(plc, tag("flow"), status=status):
                snapshot = rig.read()
            flow = snapshot.readings["flow"]
            assert (snapshot.link, flow.quality, math.isnan(flow.value)) == ("up", quality, quality != "good")


def test_check_live_names_each_wrong_node_and_writes_nothing(pki, plc, capsys, monkeypatch):
    monkeypatch.setattr(survey, "_BEAT_WAIT", 0.1)
    wrong = {
        "flow": ('"Station".flwo', "BadNodeIdUnknown. Check the node id"),
        "discharge_head": ('"Station".name', "it is a String"),
        "P1.power": ("nsu=urn:elsewhere;i=1", "no such namespace"),
        "P1.flow": ('"Pumpwright_Status"', "a folder or a block"),
        "P1.hand": ('"Station".level', "where a Bool"),
        "P1.fault": ('"Station".state.%X16', "a word with that bit"),
        "command.alarm": ('"Station".lamp', "may not write it"),
        "P1.command.speed": ('"Station".out_speed', "too coarse"),
        "beat": ('"Station".beat', "has not changed"),
    }
    data = by_signals(pki, plc, **{name: address for name, (address, _) in wrong.items()})
    problems = {line.split()[1]: line for line in told(station_of(data), capsys)}
    assert set(problems) == set(wrong)
    assert [name for name, (_, words) in wrong.items() if words not in problems[name]] == []
    assert not any(request["write"] for request in plc.ask(report=True)["requests"])


def test_check_live_shows_the_block_by_its_node_ids(pki, plc, monkeypatch):
    monkeypatch.setattr(survey, "_BEAT_WAIT", 0.1)
    _, findings, _ = survey.survey(station_of(pki.over_opcua(BLOCK, plc.port)))
    found = {finding.signal: finding for finding in findings}
    assert (found["P1.speed"].address, found["P1.speed"].raw) == (
        '"Pumpwright_Status"."pumps"[1]."speed"',
        9000,
    )
    assert [name for name, finding in found.items() if finding.problem] == ["beat"]
    assert found["block.command"].meaning == "is there"


def test_each_refusal_is_put_in_words_and_is_not_tried_again_at_once(pki, plc, tmp_path):
    (tmp_path / "word").write_text("wrong")
    bare = dict.fromkeys(("cert_file", "key_file", "trust", "username", "password_file"))
    for keys, words, sessions in [
        ({"trust": pki.stranger[0]}, "(CN=plc, thumbprint", 0),
        ({"cert_file": pki.stranger[0], "key_file": pki.stranger[1]}, "refuses this daemon's certificate", 0),
        ({"password_file": str(tmp_path / "word")}, "refuses the login", 1),
        (bare, "Add cert_file, key_file and trust", 0),
    ]:
        before = plc.ask(report=True)
        with Proxy(plc.port) as proxy, opened(pki.over_opcua(BLOCK, proxy.port, **keys)) as rig:
            assert words in rig.read().problems["plc"]
            connections = proxy.connections
            assert words in rig.read().problems["plc"] and proxy.connections == connections
        assert plc.ask(report=True)["sessions"] == before["sessions"] + sessions


def test_a_signed_anonymous_link_reads_too(pki, plc):
    with opened(pki.over_opcua(BLOCK, plc.port, security="sign", username=None, password_file=None)) as rig:
        assert rig.read().link == "up"
    assert {each["security"] for each in plc.ask(report=True)["requests"]} == {"Sign Aes256_Sha256_RsaPss"}


def test_a_reply_that_was_changed_on_the_way_is_not_believed(pki, plc):
    with Proxy(plc.port) as proxy, opened(pki.over_opcua(BLOCK, proxy.port)) as rig:
        assert rig.read().link == "up"
        proxy.on_reply = lambda data: (
            data[:-40] + bytes([data[-40] ^ 1]) + data[-39:] if len(data) > 40 else data
        )
        assert rig.read().link == "down"
        proxy.on_reply = lambda data: b"HTTP/1.1 400 Bad Request\r\n\r\n"
        proxy.hang_up()
        assert rig.read().link == "down"
