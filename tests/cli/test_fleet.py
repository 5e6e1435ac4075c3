import json
import os
import pty
import select
import signal
import subprocess

import pytest
from structlog.testing import capture_logs

from controller.control.report import Alarm
from controller.telemetry.connection import Incoming
from controller.telemetry.fleet import Fleet
from controller.telemetry.logins import Broker
from controller.telemetry.watch import Watch
from tests.benchmarks.fleet import watch
from tests.support.in_process import pumpwright
from tests.support.live_station import COMMAND
from tests.support.mosquitto import Listener, Mosquitto, wait_for
from tests.support.ports import free_port
from tests.support.reporting import Cycling
from tests.support.reports import report_of, station_with

TRIPPED = report_of(alarms=(Alarm("pump_tripped:V1", "V1 has tripped", "Reset it."),))


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def stations(broker, tmp_path):
    """north runs, with an alarm; south has stopped. Their log must not mix with the command's output."""
    with capture_logs(), Listener(broker) as centre:
        with Cycling(station_with(broker.url, station="south"), tmp_path / "south"):
            centre.wait("status", station="south")
        with Cycling(station_with(broker.url, station="north"), tmp_path / "north") as north:
            centre.wait("status", station="north")
            with north.going(TRIPPED):
                yield


def heard(kind, retained=False, name="a", **fields):
    return Incoming(f"pumpwright/{name}/{kind}", json.dumps({"version": 1, **fields}).encode(), retained)


def test_once_lists_every_station_as_json_and_as_a_table(broker, stations):
    north, south = map(json.loads, pumpwright("fleet", broker.url, "--once", "--json").out.splitlines())
    expected = {"online": True, "state": "controlling", "flow": 14400, "alarms": ["pump_tripped:V1"]}
    assert expected.items() <= north.items()
    assert north["specific_energy"] == pytest.approx(1500 / 14400)
    assert (south["station"], south["online"], south["flow"]) == ("south", False, None)
    summary, _, _, first, second = pumpwright("fleet", broker.url, "--once").out.splitlines()
    assert summary == "Stations: 2, online: 1, with alarms: 1."
    assert first.split()[:3] == ["south", "offline", "-"]
    assert {"north", "online", "controlling", "m3/h", "0.1042", "pump_tripped:V1"} <= set(second.split())


def test_on_a_terminal_the_table_is_live_and_ctrl_c_ends_it_quietly(broker, stations):
    ours, theirs = pty.openpty()
    screen = bytearray()

    def shows_twice():
        if select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 65536))
        return screen.count(b"controlling") >= 2

    arguments = [*COMMAND, "fleet", broker.url, "--every", "0.2"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}
    # A shell's background job would pass on that it ignores Ctrl-C.
    arguments = ["env", "--default-signal=INT", *arguments]
    with subprocess.Popen(arguments, stdout=theirs, stderr=subprocess.PIPE, env=environment) as process:
        try:
            wait_for(shows_twice, 60)
            process.send_signal(signal.SIGINT)
            wait_for(lambda: shows_twice() and process.poll() is not None)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
        assert (process.returncode, process.stderr.read()) == (0, b"")


def test_many_stations_are_all_shown(tmp_path):
    found = watch(tmp_path, count=20, seconds=4)
    assert (found["stations shown"], found["rows not online"]) == (20, 0)


def test_the_watch_goes_on_after_a_broker_restart(broker):
    watching = Watch(Broker(broker.url, "127.0.0.1", broker.port))
    broker.stop()
    wait_for(lambda: watching.listen(0.05) or watching.trouble)
    with broker, Listener(broker) as station:
        station.publish("pumpwright/late/status", {"version": 1, "online": True}, retain=True)
        (record,) = wait_for(lambda: watching.listen(0.05) or watching.fleet.records(0))
        assert (record["station"], watching.trouble) == ("late", None)
        watching.close()


def test_a_station_that_falls_silent_is_stale_by_its_own_interval():
    fleet = Fleet()
    fleet.take(heard("status", online=True, interval=10), 0)
    fleet.take(heard("telemetry", flow=5), 100)
    assert [fleet.records(now)[0]["stale"] for now in (134, 136)] == [False, True]


def test_retained_telemetry_is_not_shown_and_a_cleared_status_retires_the_station():
    fleet = Fleet()
    fleet.take(heard("status", online=True), 0)
    fleet.take(heard("telemetry", retained=True, flow=5), 0)
    assert fleet.records(0)[0]["flow"] is None
    fleet.take(Incoming("pumpwright/a/status", b"", False), 0)
    assert fleet.records(0) == []


def test_nonsense_is_counted_and_text_stays_text():
    fleet = Fleet()
    for payload in (b"\xff", b"[]", b"{}", b"[" * 100_000, b'{"version": 2}', b" " * 300_000):
        fleet.take(Incoming("pumpwright/a/telemetry", payload, False), 0)
    assert (fleet.ignored, fleet.records(0)) == (6, [])
    odd = {"state": "\x1b[2J\ud800", "flow": float("nan"), "power": "1", "units": 3, "alarms": [{"id": 5}, 6]}
    fleet.take(heard("telemetry", **odd), 0)
    (record,) = fleet.records(0)
    assert [record[key] for key in ("state", "flow", "power", "alarms")] == ["�[2J�", None, None, ["?"]]


def test_a_login_is_used_or_named_as_refused(tmp_path):
    (tmp_path / "word").write_text("right\n")
    login = ("--username", "viewer", "--password-file", tmp_path / "word")
    with Mosquitto(tmp_path, users={"viewer": "right"}) as broker:
        assert "Stations: 0" in pumpwright("fleet", broker.url, "--once", "--wait", 0.1, *login).out
        refused = pumpwright("fleet", broker.url, "--once")
    assert refused.code == 1
    assert "login refused" in refused.err


@pytest.mark.parametrize(
    ("scheme", "options", "code", "words"),
    [
        ("mqtt", [], 1, "Connection refused"),
        ("http", [], 2, "not a broker's URL"),
        ("mqtt", ["--every", "nan"], 2, "--every"),
        ("mqtt", ["--ca-file", "ca.pem"], 2, "mqtts://"),
        ("mqtts", ["--ca-file", "missing.pem"], 2, "no such file"),
        ("mqtt", ["--username", ""], 2, "one line"),
    ],
)
def test_failures_are_told_in_words(scheme, options, code, words):
    outcome = pumpwright("fleet", f"{scheme}://127.0.0.1:{free_port()}", "--once", *options)
    assert (outcome.code, outcome.out) == (code, "")
    assert words in outcome.err
