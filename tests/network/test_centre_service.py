"""`network check`, `network run` and `network demo`, over real sockets."""

import json
import shutil
import signal
import subprocess
import sys
from urllib.error import URLError
from urllib.request import urlopen

import pytest

from controller.control.snapshot import Orders
from controller.daemon.closed_loop import ClosedLoop
from controller.network.centre import state_file
from controller.network.centre.centre_file import read_centre
from controller.network.centre.demand import Demand
from controller.store.database import StoreError
from controller.telemetry.payloads import TelemetryWriter, status_payload
from simulator.valley import Valley, valley_file
from tests.support.coordinated import MONDAY
from tests.support.files import ROOT, example, written
from tests.support.in_process import pumpwright
from tests.support.mosquitto import Listener, Mosquitto, wait_for
from tests.support.ports import free_port
from tests.support.reporting import validator


def centre_file(folder, **changes):
    shutil.copy(ROOT / "config" / "valley" / "valley.inp", folder)
    return written(folder, example("valley/centre", **changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stations__river__pumps__P1": "R9"}, "stations.river.pumps.P1: the model has no pump 'R9'"),
        ({"stations__river__pumps__P1": "W1"}, "W1 is river's P1 already"),
        ({"stations__river__discharge_level": "Hill"}, "Did you mean 'hill'?"),
        ({"tanks": {"hill": {"levels": [56, 60]}}}, "above the tank's floor, from 0.5 to 6 m"),
        ({"min_pressure": {"nowhere": 20}}, "the model has no node"),
        ({"timetable_lasts": "1h"}, "timetable_lasts must exceed plan_every"),
        ({"model": "lost.inp"}, "lost.inp"),
        ({"centre": "a/#"}, "centre"),
        ({"version": 2}, "Upgrade Pumpwright"),
        ({"mqtt__username": "valley", "mqtt__password_file": "lost"}, "lost"),
    ],
)
def test_a_bad_centre_file_is_refused(tmp_path, changes, words):
    run = pumpwright("network", "check", centre_file(tmp_path, **changes))
    assert run.code == 2 and words in " ".join(run.err.split())


def test_a_least_pressure_may_have_a_unit(tmp_path):
    file = read_centre(centre_file(tmp_path, min_pressure={"market": "40 psi", "heights": 20}))
    assert file.least_pressures == pytest.approx({"market": 28.12, "heights": 20}, abs=0.05)


def test_a_tank_that_no_station_reads_is_named(tmp_path):
    run = pumpwright("network", "check", centre_file(tmp_path, stations__ridge=None), "--json")
    assert run.record["notes"] == [
        "No station reads tank ridge, so its level is only reckoned from the model."
    ]


def test_the_learned_demand_outlives_a_restart(tmp_path):
    before, after, path = Demand(valley_file().model), Demand(valley_file().model), tmp_path / "centre.json"
    hill = next(zone for zone in before.zones if zone.name == "hill")
    hill.used, hill.forecast = 120_000.0, 100_000.0
    state_file.save(path, before)
    state_file.recall(path, after)
    assert after.factors()["hill"] == pytest.approx(1.2, abs=0.001)
    path.write_text('{"version": 2}')
    with pytest.raises(StoreError, match="newer Pumpwright"):
        state_file.recall(path, after)
    path.write_text("{")
    state_file.recall(path, after)
    assert [file.name[:19] for file in tmp_path.iterdir()] == ["centre.json.damaged"]


def news_of_the_valley():
    valley = Valley(valley_file(), MONDAY)
    for name, site in valley.sites.items():
        station = valley.scenarios[name].station
        loop = ClosedLoop(station)
        for now in range(0, 100, 10):
            report, command = loop.cycle(site.status, Orders(), now, MONDAY + now)
            site.step(command or site.silence, 10)
        fields = json.loads(TelemetryWriter(station).body(report, MONDAY, None))
        yield name, status_payload(station, online=True), fields | {"alarms": [{"text": "<b>Fire</b>"}]}


def fetched(url):
    try:
        with urlopen(url, timeout=10) as answer:
            return answer.read().decode()
    except URLError:
        return ""


def test_the_service_commands_through_mosquitto_and_withdraws_when_stopped(tmp_path):
    news, page = list(news_of_the_valley()), f"127.0.0.1:{free_port()}"
    with Mosquitto(tmp_path) as broker, Listener(broker, "pumpwright/river/command/+") as river:
        changes = {"mode": "control", "time_limit": "1s", "mqtt__brokers": [broker.url], "web__listen": page}
        command = [sys.executable, "-m", "controller", "network", "run", centre_file(tmp_path, **changes)]
        with subprocess.Popen([*command, "--state-dir", tmp_path / "state"], cwd=ROOT) as centre:
            try:
                for name, status, _ in news:
                    river.publish(f"pumpwright/{name}/status", status, True)

                def told():
                    for name, _, telemetry in news:
                        river.publish(f"pumpwright/{name}/telemetry", telemetry)
                    return river.messages("command")

                first = wait_for(told, 90)[0]
                html = wait_for(
                    lambda: "follows the timetable" in (text := fetched(f"http://{page}/")) and text
                )
                state = json.loads(fetched(f"http://{page}/api/state"))
            finally:
                centre.send_signal(signal.SIGTERM)
        assert centre.returncode == 0
        wait_for(lambda: river.messages("command")[-1]["flows"] is None)
    validator("command").validate(first)
    assert "&lt;b&gt;Fire" in html and "Tank ridge, level in m" in html
    assert [tank["level"] for tank in state["tanks"]] == pytest.approx([3, 2], abs=0.1)
    assert (tmp_path / "state" / "centre.json").exists()


def test_the_demo_runs_real_daemons_under_the_centre():
    command = [sys.executable, "-m", "controller", "network", "demo", "--hours", "0.7", "--json"]
    summary = json.loads(
        subprocess.run(command, cwd=ROOT, capture_output=True, check=True, timeout=200).stdout
    )
    assert set(summary["standings"].values()) == {"planned"}
    # The night is cheap, so the centre fills the tanks where the PLCs only hold them.
    assert summary["centre"]["stored_m3"] > summary["plcs_alone"]["stored_m3"]
