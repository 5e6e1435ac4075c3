"""The daemon's memory and cycle with the page off, watched, and under many and slow clients, in one run.

Eight pumps whose curves are given by points, which takes the most memory, with history and MQTT on, a cycle
of 0.1 s and a day of history. `python -m tests.benchmarks.page [SECONDS]`
"""

import http.client
import json
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from controller.page.trends import SPANS
from tests.benchmarks.cycle import eight_pumps
from tests.support.commissioned import live_site, scenario_of
from tests.support.files import ROOT, changed, written
from tests.support.live_station import cpu_seconds
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.watched import Recorded

PATHS = ("/page/view", "/api/state", "/metrics", "/", *(f"/page/history/{hours}" for hours in SPANS))
CROWDS = {"page off": None, "one browser": (1, 0.5, 0), "40 busy, 20 stalled": (40, 0.0, 20)}
# `pumpwright run` itself, with each cycle timed from the moment that it was due.
TIMED = """
import json, sys, time
from controller.cli.main import app
from controller.daemon.cycle import Daemon

cycle, took = Daemon.cycle, []
def timed(daemon):
    due, report = daemon.due, cycle(daemon)
    took.append(time.monotonic() - due)
    if len(took) == 20:
        print(flush=True)
    return report
Daemon.cycle = timed
app(sys.argv[1:], standalone_mode=False)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([took[20:], int(peak.split()[1]) * 1024 / 1e6]))
"""


def by_points(data):
    for model in data["models"].values():
        flows = np.linspace(*model["flow_range"], 9)
        for key in ("head", "efficiency"):
            values = np.polynomial.polynomial.polyval(flows, model[key]["poly"])
            model[key] = {"points": np.column_stack([flows, values]).tolist()}
    return data


@contextmanager
def crowd(port, busy, pause, stalled):
    """Gives a list that grows with each answer."""
    done, answers = threading.Event(), []

    def browse(turn):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
        while not done.wait(pause):
            turn += 1
            try:
                connection.request("GET", PATHS[turn // 2 % len(PATHS) if turn % 2 else 0])
                answers.append(len(connection.getresponse().read()))
            except (OSError, http.client.HTTPException):
                connection.close()
        connection.close()

    with ExitStack() as stack:
        for count in range(stalled):  # half never finish asking, and half never read
            client = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            with suppress(OSError):
                client.send(
                    b"GET /page/view HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500 if count % 2 else b"GET"
                )
        for turn in range(busy):
            (thread := threading.Thread(target=browse, args=(turn,))).start()
            stack.callback(thread.join)
        stack.callback(done.set)
        yield answers


def one_run(data, folder, clients, seconds):
    port = free_port()
    file = written(folder, changed(data, web=clients and {"listen": f"127.0.0.1:{port}"}))
    command = [sys.executable, "-c", TIMED, "run", file, "--state-dir", folder]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=log) as daemon,
    ):
        try:
            assert daemon.stdout.readline(), (folder / "log").read_text()
            with crowd(port, *clients or (0, 0, 0)) as answers:
                before = cpu_seconds(daemon.pid)
                time.sleep(seconds)
                used = cpu_seconds(daemon.pid) - before
        finally:
            daemon.terminate()
        took, peak = json.loads(daemon.stdout.read())
    assert "Traceback" not in (folder / "log").read_text(), (folder / "log").read_text()
    return {"took": took, "peak_mb": peak, "cpu": used / seconds, "answers": len(answers) / seconds}


def measure(folder, seconds, crowds=CROWDS, history=86400):
    with Mosquitto(folder) as broker:
        data = by_points(eight_pumps(broker, cycle=5))
        Recorded(scenario_of(data), folder, time.time() - history).run(history)
        data = changed(data, control__cycle=0.1, control__stale_after=5)
        with live_site(data) as live:
            return {
                name: one_run(live.at(data), folder, clients, seconds) for name, clients in crowds.items()
            }


def main(seconds=60):
    with tempfile.TemporaryDirectory() as folder:
        for name, run in measure(Path(folder), seconds).items():
            median, high, most = 1000 * np.percentile(run["took"], [50, 99, 100])
            print(
                f"{name:20} peak {run['peak_mb']:.0f} MB, CPU {100 * run['cpu']:.0f} %,"
                f" {run['answers']:.0f} answers/s; a cycle ends {median:.1f} ms after it is due,"
                f" 99 % {high:.1f}, longest {most:.1f}"
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
