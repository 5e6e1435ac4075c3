"""`pumpwright check --live`."""

import json
import struct
import subprocess

import pytest

from controller import api
from controller.cli.live import check_live
from controller.field import survey
from controller.station.addresses import parse_s7
from tests.support.c_snap7 import CServer
from tests.support.dissector import functions
from tests.support.files import station_of, written
from tests.support.surveyed import running, told
from tests.support.wired import block_station, own_station, pumpwright, put_get_off, wired


def test_each_signal_is_shown_raw_and_scaled_and_nothing_is_written_even_in_control_mode(tmp_path):
    with running(own_station(control__mode="control")) as rig:
        command = pumpwright("check", written(tmp_path, rig.data), "--live", "--json")
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    report = json.loads(done.stdout.splitlines()[-1])
    signals = {each["signal"]: each for each in report["signals"]}
    assert (done.returncode, done.stderr, report["ok"], set(signals)) == (
        0,
        "",
        True,
        set(rig.data["signals"]),
    )
    assert [signals["suction_level"][key] for key in ("raw", "value", "unit")] == [6912, 2.0, "m"]
    assert [signals["flow"][key] for key in ("raw", "value", "unit")] == [250, pytest.approx(900), "m3/h"]
    assert functions(rig.proxy, tmp_path, "s7") == {0xF0, 4}
    assert functions(rig.proxies["meter"], tmp_path, "modbus") == {4}


def test_a_problem_is_exit_1_and_a_dead_device_hides_no_other(tmp_path):
    with running(own_station()) as rig:
        rig.proxies["meter"].cut()
        command = pumpwright("check", written(tmp_path, rig.data), "--live")
        done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (1, "")
    assert "problem: meter: " in done.stdout
    assert "suction_level plc PIW256 6912 2.000 m good" in " ".join(done.stdout.split())


@pytest.mark.parametrize("protocol", ["s7", "modbus-tcp"])
def test_a_sound_block_has_no_problems(protocol, capsys):
    with running(block_station(protocol)) as rig:
        assert told(rig.station, capsys) == []


@pytest.mark.parametrize(
    ("signal", "change", "words"),
    [
        (
            "P1.power",
            {"word_order": "big"},
            "words are probably swapped. With word_order: little it reads 80123.4",
        ),
        ("suction_level", {"plausible": [3, 4]}, "2 is outside plausible [3, 4]"),
        ("suction_level", {"raw": [20000, 27648]}, "far outside the raw range"),
        ("flow", {"address": "DB7.DBD0"}, "Optimized block access"),
        ("flow", {"address": "DB5.DBD6"}, "out of range"),
        ("command.beat", {"address": "DB8.DBW0"}, "no such block"),
        ("P3.power", {"address": "30007"}, "no such address"),
        ("P1.speed", {"unit": "ratio"}, "It would fit with unit: % or Hz."),
        ("P1.power", {"unit": "kW"}, "80123.4 kW cannot be true of this station"),
    ],
)
def test_the_one_signal_that_fails_is_named_with_its_fix(signal, change, words, capsys):
    data = own_station()
    data["signals"][signal] |= change
    pumps = [(3, 9000, 0, 0, 0, 80.1234)] + [(1, 0, 0, 0, 0, 0)] * 2
    with running(data, own_station(), pumps=pumps) as rig:
        (problem,) = told(rig.station, capsys)
    assert problem.startswith(f"problem: {signal} (")
    assert words in problem


@pytest.mark.parametrize(("unit", "doubted"), [("l/s", False), ("m3/h", True)])
def test_a_flow_in_the_wrong_unit_is_given_away_by_the_curves(unit, doubted, capsys):
    data = own_station()
    data["signals"]["flow"]["unit"] = unit
    point = api.predict(station_of(data), {"P1": 0.9}, head=30)
    with running(data, own_station(), flow=point["flow"], discharge_head=32.0) as rig:
        assert check_live(rig.station, as_json=False)
    assert ("doubt: flow, head and speeds" in capsys.readouterr().out) == doubted


def test_a_broken_wire_is_not_blamed_on_byte_order(capsys):
    with running(own_station(), bad=0b1001) as rig:
        problems = told(rig.station, capsys)
    assert ["broken wire" in problem for problem in problems] == [True, True]


def test_put_get_being_off_is_told_once(capsys):
    with running(own_station()) as rig:
        rig.proxy.on_reply = put_get_off
        (problem,) = told(rig.station, capsys)
    assert "PUT/GET" in problem


def test_a_wrong_slot(capsys):
    with running(own_station()) as rig:
        rig.proxy.on_request = lambda _: rig.proxy.hang_up()
        (problem,) = told(rig.station, capsys)
    assert "Check rack and slot" in problem


@pytest.mark.parametrize("data", [block_station(), own_station()], ids=["block", "signals"])
def test_a_cpu_in_stop_answers_but_its_beat_is_frozen(data, capsys, monkeypatch):
    monkeypatch.setattr(survey, "_BEAT_WAIT", 0.3)
    with wired(data) as rig:
        (problem,) = told(rig.station, capsys)
    assert "STOP" in problem


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"station": "other"}, {}, "signature"),
        ({"block__command": "DB12.DBB0"}, {}, "block.command (DB12.DBB0): the PLC has no such block"),
        ({"control__cycle": 10}, {}, "gives up after 15 s"),
        ({}, {"bad": 8}, "flow (DB10.DBD28): the PLC marks it bad"),
        ({}, {"flow": struct.unpack(">f", bytes.fromhex("00004461"))[0]}, "swapped: it would read 900"),
    ],
)
def test_faults_of_the_block(changes, status, words, capsys):
    with running(block_station(**changes), block_station(), **status) as rig:
        (problem,) = told(rig.station, capsys)
    assert words in problem


def test_a_block_that_the_program_never_fills(capsys):
    with wired(block_station()) as rig:
        rig.served.memories["plc"].put(parse_s7("DB10.DBB0"), bytes(126))
        (problem,) = told(rig.station, capsys)
    assert "says layout 0" in problem


def test_a_command_too_long_for_the_plc_shows_before_control_is_tried(capsys):
    with CServer(pdu=240) as plc:
        problems = told(station_of(block_station(pumps=25, devices__plc__port=plc.port)), capsys)
    assert "212 bytes do not fit" in problems[-1]
