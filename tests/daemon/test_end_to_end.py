"""`pumpwright run` as a process, over real sockets."""

import json
import signal
import subprocess
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import pytest

from controller import layout
from tests.support.c_snap7 import CServer
from tests.support.commissioned import brisk, live_site, scanning
from tests.support.files import changed, example, written
from tests.support.mosquitto import Mosquitto, tool, wait_for
from tests.support.ports import free_port

M = brisk(example("m-station"), 13000)
PATIENCE = 90


def lines_of(child):
    return [json.loads(line) for line in child.log.read_text().split("\n")[:-1] if line.startswith("{")]


def test_it_holds_the_target_and_after_kill_9_local_control_goes_on_supplying(spawn, tmp_path):
    # The plant's own control wants another flow, so that the flow itself shows who is in charge.
    port = free_port()
    plant = spawn("simulate", written(tmp_path, changed(M, devices__plc__port=port), "plant.yaml"), "--json")
    station = written(tmp_path, changed(M, devices__plc__port=port, control__target__value=14500))
    daemon = spawn("run", station, "--state-dir", tmp_path / "state")

    def shows(following, flow):
        last = lines_of(plant)[-1:]
        return last and last[0]["following"] == following and last[0]["flow"] == pytest.approx(flow, rel=0.01)

    wait_for(lambda: shows(True, 14500), PATIENCE)
    for following, flow in ((False, 13000), (True, 14500)):
        plant.send_signal(signal.SIGUSR1)  # the permit switch
        wait_for(partial(shows, following, flow), PATIENCE)
    daemon.kill()
    wait_for(lambda: shows(False, 13000), PATIENCE)
    assert min(line["flow"] for line in lines_of(plant)) > 12800
    plant.terminate()
    assert plant.wait(30) == 0


@contextmanager
def behind_c_snap7(data):
    with CServer() as plc:
        served = SimpleNamespace(
            publish=lambda status, _far_head: plc.set(10, status), command=lambda: plc.get(11, 52)
        )
        with scanning(data, served) as site:
            yield site, plc


def test_against_the_c_server_with_mosquitto_sub_listening(spawn, tmp_path):
    with behind_c_snap7(M) as (site, plc), Mosquitto(tmp_path) as broker:
        data = changed(M, devices__plc__port=plc.port, mqtt={"brokers": [broker.url]})
        station = written(tmp_path, changed(data, control__target__value=14500))
        daemon = spawn("run", station, "--state-dir", tmp_path / "state")
        wait_for(lambda: 3600 * site.plant.waterway.flow == pytest.approx(14500, rel=0.005), PATIENCE)

        def heard(topic, count):
            command = [tool("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-C", str(count)]
            out = subprocess.check_output([*command, "-W", "60", "-t", f"pumpwright/m-station/{topic}"])
            return [json.loads(line) for line in out.splitlines()]

        last = [message for message in heard("telemetry", 30) if message["flow"] is not None][-1]
        assert (last["state"], last["flow"]) == ("controlling", pytest.approx(14500, rel=0.02))
        assert last["head"] == pytest.approx(site.plant.head, rel=0.02)
        assert last["power"] == pytest.approx(site.plant.power / 1000, rel=0.03)
        assert heard("status", 1)[0]["online"]

        daemon.terminate()
        assert daemon.wait(30) == 0
        assert not layout.COMMAND.packing(5).unpack(plc.get(11, 52))[4] & layout.ACTIVE
        assert not heard("status", 1)[0]["online"]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_hands_back_without_waiting_for_the_plcs_timeout(spawn, tmp_path, stop):
    patient = changed(M, control__stale_after=600)
    with live_site(patient) as live:
        daemon = spawn("run", written(tmp_path, live.at(patient)), "--state-dir", tmp_path / "state")
        wait_for(lambda: live.site.plc.following, PATIENCE)
        daemon.send_signal(stop)
        assert daemon.wait(30) == 0
        wait_for(lambda: not live.site.plc.following)
    assert "Traceback" not in daemon.log.read_text()


def test_a_hung_daemon_feeds_neither_watchdog(spawn, tmp_path, systemd):
    with live_site(M) as live:
        station = written(tmp_path, live.at(M))
        daemon = spawn("run", station, "--state-dir", tmp_path / "state", NOTIFY_SOCKET=systemd.getsockname())
        assert systemd.recv(99) == b"READY=1"
        while b"STATUS=controlling" not in (message := systemd.recv(99)):
            assert message.startswith(b"WATCHDOG=1")
        # A reload that reads from a pipe blocks the cycle's thread, and no other.
        station.unlink()
        subprocess.run(["mkfifo", station], check=True)
        daemon.send_signal(signal.SIGHUP)
        with station.open("w"):
            systemd.setblocking(False)
            with pytest.raises(BlockingIOError):
                while True:
                    systemd.recv(99)
            wait_for(lambda: not live.site.plc.following, PATIENCE)
            with pytest.raises(BlockingIOError):
                systemd.recv(99)
        systemd.settimeout(60)
        assert systemd.recv(99).startswith(b"WATCHDOG=1")


def test_a_reload_takes_a_good_file_and_leaves_a_bad_one(spawn, tmp_path):
    with live_site(M) as live:
        site, station = live.site, written(tmp_path, live.at(M))
        daemon = spawn("run", station, "--state-dir", tmp_path / "state")
        wait_for(lambda: site.plc.following, PATIENCE)
        for count, mistake in enumerate(({"control__rampp": 1}, {"station": "other"}), 1):
            written(tmp_path, changed(live.at(M), **mistake))
            daemon.send_signal(signal.SIGHUP)
            wait_for(lambda count=count: daemon.log.read_text().count("reload_refused") == count, PATIENCE)
        assert "Did you mean 'ramp'" in daemon.log.read_text()
        assert site.plc.following

        written(tmp_path, changed(live.at(M), control__target__value=14500))
        daemon.send_signal(signal.SIGHUP)
        wait_for(lambda: 3600 * site.plant.waterway.flow == pytest.approx(14500, rel=0.005), PATIENCE)
        assert site.plc.starters.log == []


def test_it_starts_with_no_plc_and_refuses_a_second_daemon_on_its_state(spawn, tmp_path):
    station = written(tmp_path, changed(M, devices__plc__port=free_port(), control__stale_after=0.5))
    first = spawn("run", station, "--state-dir", tmp_path / "state", JOURNAL_STREAM="1:1")
    wait_for(lambda: '<4>alarm_raised subject="plc_unreachable"' in first.log.read_text(), PATIENCE)
    second = spawn("run", station, "--state-dir", tmp_path / "state")
    assert second.wait(PATIENCE) == 1
    assert f"another daemon (pid {first.pid})" in second.log.read_text()
    assert first.poll() is None


@pytest.mark.parametrize(
    ("changes", "state", "code", "words"),
    [
        ({"devices": None, "block": None}, "state", 2, "has nothing to read"),
        ({}, "station.yaml/state", 1, "cannot hold the state"),
    ],
)
def test_what_keeps_it_from_starting_is_put_in_words(spawn, tmp_path, changes, state, code, words):
    station = written(tmp_path, changed(changed(M, devices__plc__port=free_port()), **changes))
    daemon = spawn("run", station, "--state-dir", tmp_path / state)
    assert daemon.wait(PATIENCE) == code
    assert words in daemon.log.read_text()
    assert "Traceback" not in daemon.log.read_text()
