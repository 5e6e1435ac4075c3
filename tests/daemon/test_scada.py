"""`pumpwright run` with SCADA at the other end."""

import subprocess
import sys

import pytest

from tests.support.commissioned import brisk, live_site
from tests.support.files import changed, example, written
from tests.support.mosquitto import wait_for
from tests.support.ports import free_port
from tests.support.rtu import mbpoll

M = brisk(example("m-station"), 13000, control__target__range=[9000, 16000])
PATIENCE = 90


def test_mbpoll_sets_the_target_and_sees_the_plant_meet_it(spawn, tmp_path):
    port = free_port()
    server = {"listen": f"127.0.0.1:{port}", "commands": {"allow": ["set_target"]}}
    with live_site(M) as live:
        station = written(tmp_path, changed(live.at(M), scada__modbus=server))
        daemon = spawn("run", station, "--state-dir", tmp_path / "state")
        wait_for(lambda: live.site.plc.following, PATIENCE)
        assert mbpoll(port, "4:float", 80, write=[14500]) == []
        wait_for(lambda: 3600 * live.site.plant.waterway.flow == pytest.approx(14500, rel=0.005), PATIENCE)
        wait_for(lambda: mbpoll(port, "3:float", 8) == pytest.approx([14500], rel=0.01), PATIENCE)
        assert mbpoll(port, "3:float", 12) == pytest.approx([live.site.plant.power / 1000], rel=0.03)
        daemon.terminate()
        assert daemon.wait(30) == 0
    assert "Traceback" not in daemon.log.read_text()


def test_what_is_switched_off_is_not_imported(tmp_path):
    script = """
import pathlib, sys, controller.cli.main
from controller.daemon.process import Daemon, SystemClock, read_station
daemon = Daemon(read_station(pathlib.Path(sys.argv[1])), pathlib.Path(sys.argv[2]), SystemClock())
daemon.cycle()
daemon.close("")
print(*sys.modules)
"""
    data = changed(M, devices__plc__port=free_port(), mqtt={"brokers": [f"mqtt://127.0.0.1:{free_port()}"]})
    loaded = subprocess.check_output(
        [sys.executable, "-c", script, written(tmp_path, data), tmp_path], text=True
    )
    unwanted = (
        "asyncua",
        "cryptography",
        "google.protobuf",
        "controller.scada",
        "controller.telemetry.sparkplug",
    )
    assert "controller.telemetry.uplink" in loaded.split()
    assert [name for name in loaded.split() if name.startswith(unwanted)] == []
