"""`pumpwright run` as a process, over each kind of wiring. Local control aims at another flow."""

import pytest

from tests.support import in_process
from tests.support.commissioned import brisk, live_site, process
from tests.support.dissector import functions
from tests.support.files import written
from tests.support.wired import block_station, own_station, pumpwright, serial_line, until

# The station, the flow of its local control, and the daemon's.
BLOCK = block_station("modbus-tcp", block__absent=["discharge_level", "setpoint"]), 14000, 15000
SIGNALS = own_station(), 600, 680
READS = {"s7": {0xF0, 4}, "modbus": {3, 4}}


def daemon(folder, data):
    return process(pumpwright("run", written(folder, data), "--state-dir", folder), folder / "log")


def delivers(site, flow):
    return until(lambda: site.plant.waterway.flow * 3600 == pytest.approx(flow, rel=0.02), 60)


def captured(rig, data, folder):
    kinds = {name: device["protocol"].removesuffix("-tcp") for name, device in data["devices"].items()}
    return {kinds[name]: functions(proxy, folder, kinds[name]) for name, proxy in rig.proxies.items()}


@pytest.mark.parametrize(
    ("data", "local", "wanted", "writes"),
    [(*BLOCK, {"modbus": {16}}), (*SIGNALS, {"s7": {5}, "modbus": set()})],
    ids=["modbus block", "own addresses"],
)
def test_it_takes_over_meets_its_target_and_hands_back(tmp_path, data, local, wanted, writes):
    with live_site(brisk(data, local)) as rig:
        delivers(rig.site, local)
        with daemon(tmp_path, rig.at(brisk(data, wanted))) as running:
            delivers(rig.site, wanted)
            assert rig.site.plc.following
            running.terminate()
            assert running.wait(30) == 0
            stopped = rig.site.plant.time
            until(lambda: not rig.site.plc.following)
            assert rig.site.plant.time - stopped < rig.site.plc.watchdog.timeout / 2
    assert "alarm_raised" not in (tmp_path / "log").read_text()
    assert {kind: sent - READS[kind] for kind, sent in captured(rig, data, tmp_path).items()} == writes


def test_it_controls_over_a_serial_line(tmp_path):
    data, local, wanted = BLOCK
    with serial_line(tmp_path) as ends:
        near, far = ({"plc": {"protocol": "modbus-rtu", "port": end, "parity": "N"}} for end in ends)
        with (
            live_site(brisk(data, local, devices=far)) as rig,
            daemon(tmp_path, brisk(data, wanted, devices=near, control__cycle=0.3)),
        ):
            delivers(rig.site, wanted)
            assert rig.site.plc.following


@pytest.mark.parametrize(("data", "local", "wanted"), [BLOCK, SIGNALS], ids=["modbus block", "own addresses"])
def test_a_capture_of_check_live_and_of_advice_from_start_to_stop_holds_no_write(
    tmp_path, data, local, wanted
):
    with live_site(brisk(data, local)) as rig:
        plc = rig.proxies["plc"]
        checked = in_process.pumpwright("check", written(tmp_path, rig.at(brisk(data, wanted))), "--live")
        assert checked.code == 0, checked.out
        with daemon(tmp_path, rig.at(brisk(data, wanted, control__mode="advise"))) as running:
            for _ in range(2):
                enough = len(plc.requests()) + 15
                until(lambda enough=enough: len(plc.requests()) > enough, 60)
                plc.hang_up()
            running.terminate()
            assert running.wait(30) == 0
    assert 'subject="advising"' in (tmp_path / "log").read_text()
    for kind, sent in captured(rig, data, tmp_path).items():
        assert sent and sent <= READS[kind]
