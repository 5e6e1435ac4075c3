"""The real daemon, the simulated plant and Mosquitto, each a process of its own."""

import json
import signal
import time

import pytest

from tests.benchmarks.backlog import Tally, fill
from tests.benchmarks.outages import play
from tests.support.live_station import LiveStation
from tests.support.mosquitto import wait_for
from tests.support.reporting import command, stored_events


def test_rounds_of_restart_silence_and_kill_leave_no_gap(tmp_path):
    found = play(tmp_path, rounds=2, seed=1)
    assert (found["gaps"], found["two contents"], found["epochs"]) == (0, 0, 1)
    assert found["events"]


def test_remote_commands_change_what_the_daemon_does(broker, centre, tmp_path):
    def wait_until(condition):
        def holds():
            latest = next((heard for heard in reversed(centre.heard) if heard.kind == "telemetry"), None)
            return latest and condition(live := json.loads(latest.payload)) and live

        return wait_for(holds, 60)

    def order(name, **fields):
        assert centre.ask(command(name, at=time.time(), **fields))["accepted"]

    changes = {
        "control__cycle": 0.2,
        "control__stale_after": 10,
        "control__ramp": 5,
        "control__resume_after": 1,
        "control__target": {"kind": "flow", "value": 13000, "range": [9000, 18000]},
        "mqtt__commands": {"allow": ["set_target", "set_mode"]},
    }
    with LiveStation(tmp_path, broker.url, **changes) as station:
        wait_until(lambda live: live["state"] == "controlling")
        order("set_target", value=14500)
        wait_until(lambda live: live["flow"] == pytest.approx(14500, rel=0.02))
        order("set_mode", mode="advise")
        wait_until(lambda live: live["state"] == "advising")
        station.daemon.send_signal(signal.SIGHUP)
        centre.wait("events", text="The station stays in advise mode, as control-room ordered.")
        wait_until(lambda live: live["state"] == "advising" and live["target"]["value"] == 13000)
        order("set_mode", mode="configured")
        wait_until(lambda live: live["state"] == "controlling")
        centre.wait_for_all(centre.seqs()[-1])
        station.stop()
    centre.wait("status", online=False)
    assert [entry.sender for entry in stored_events(station.state)].count("control-room") == 3


def test_the_daemon_drains_a_backlog_that_it_finds(broker, tmp_path):
    station = LiveStation(tmp_path, broker.url)
    fill(station.state, 600)
    with Tally(broker, 600) as tally, station:
        wait_for(lambda: not tally.missing and tally.cycles, 60)
