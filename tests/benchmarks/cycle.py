"""Requests, time and memory of the daemon's cycle over S7, beside python-snap7's bare read and write.

Eight pumps of four models follow a town's demand, with history and MQTT on. Plant and daemon take turns, each
turn is one second of their time, and neither sleeps. `python -m tests.benchmarks.cycle [CYCLES]`
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from unittest import mock

import numpy as np

from controller.station.addresses import Address
from simulator.s7_server import S7Server
from simulator.serving import Served
from simulator.site import Site
from tests.support.commissioned import scenario_of
from tests.support.files import ROOT, example, written
from tests.support.mosquitto import Mosquitto
from tests.support.timed_daemon import SPARE_BLOCK
from tests.support.wired import at_ports

READ, WRITE = 4, 5


def eight_pumps(broker, cycle):
    data = example(
        "unequal",
        control__cycle=cycle,
        system__resistance=1.5e-7,
        devices={"plc": {"protocol": "s7", "host": "127.0.0.1", "timeout": cycle}},
        block={"device": "plc", "status": "DB10.DBB0", "command": "DB11.DBB0"},
        block__absent=["discharge_level", "setpoint"],
        mqtt={"brokers": [broker.url]},
    )
    data["pumps"] |= {name: data["pumps"][like] for name, like in (("L3", "L1"), ("M2", "M1"), ("S2", "S1"))}
    return data


def measure(cycles, folder, cycle=1.0):
    requests, answer = defaultdict(Counter), S7Server._process_request

    def counted(server, request, client):
        requests[client][request[10]] += 1
        return answer(server, request, client)

    with Mosquitto(folder) as broker, mock.patch.object(S7Server, "_process_request", counted):
        scenario = scenario_of(data := eight_pumps(broker, cycle))
        site, served = Site(scenario), Served(scenario.station, ports={"plc": 0})
        served.memories["plc"].cover([Address("DB", SPARE_BLOCK, 0, None, 256)])
        with served, (folder / "log").open("w") as log:
            file = written(folder, at_ports(data, served.ports))
            command = [sys.executable, "-m", "tests.support.timed_daemon", file, folder, str(cycles)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log}
            with subprocess.Popen(command, cwd=ROOT, **pipes) as daemon:
                for _ in range(cycles):
                    site.step(served.command(), cycle)
                    served.publish(site.status)
                    daemon.stdin.write(b"."), daemon.stdin.flush()
                    assert daemon.stdout.readline(), (folder / "log").read_text()
                _bare, *own = requests.values()
                sent = sum(own, Counter())
                figures = json.loads(daemon.communicate()[0])
    alarms = (folder / "log").read_text().count("alarm_raised")
    counts = {"reads": sent[READ], "writes": sent[WRITE], "connections": len(own), "alarms": alarms}
    return figures | counts | {"switchings": len(site.plc.starters.log)}


def main(cycles=100_000):
    with tempfile.TemporaryDirectory() as folder:
        figures = measure(cycles, Path(folder))
    print(f"{cycles} cycles: {figures['states']}")
    print(
        ", ".join(
            f"{key} {figures[key]}" for key in ("reads", "writes", "connections", "switchings", "alarms")
        )
    )
    titles = {"cycle": "whole cycle", "cpu": "its own thread's CPU", "bare": "bare read and write"}
    for key, title in titles.items():
        median, high, higher, most = 1000 * np.percentile(figures[key], [50, 99, 99.9, 100])
        print(f"{title:21} median {median:.2f} ms, 99 % {high:.2f}, 99.9 % {higher:.2f}, longest {most:.1f}")
    print("resident MB after each tenth:", *(f"{size:.1f}" for size in figures["resident"]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
