"""`pumpwright fleet` watches many stations at 1 Hz, beside a subscriber that only parses the messages.

python -m tests.benchmarks.fleet [STATIONS] [SECONDS]
"""

import json
import random
import resource
import subprocess
import sys
import tempfile
import threading
import time
from datetime import datetime

from controller.telemetry.connection import Connection, Greeting, Will
from controller.telemetry.logins import Broker
from controller.telemetry.payloads import TelemetryWriter, iso_time, status_payload
from tests.benchmarks.backlog import NO_ORDERS
from tests.support.files import station_of
from tests.support.live_station import COMMAND, cpu_seconds, resident_mb
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.reports import NOON, eight_pumps, noisy_report

_BARE = """
import json, sys, paho.mqtt.client as paho
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.on_message = lambda _, __, message: json.loads(message.payload)
client.connect("127.0.0.1", int(sys.argv[1]))
client.subscribe("pumpwright/+/telemetry")
client.loop_forever()
"""


def publish(links, body, seconds):
    """Each station has its own connection and its own moment in the second."""
    began = time.monotonic()
    for second in range(seconds):
        for place, (name, link) in enumerate(links.items()):
            time.sleep(max(began + second + place / len(links) - time.monotonic(), 0))
            stamped = body.replace(iso_time(NOON).encode(), iso_time(time.time()).encode())
            link.publish(f"pumpwright/{name}/telemetry", stamped)
            link.exchange(0)
    return time.monotonic() - began


def connected(broker, station, count):
    links, address = {}, Broker(broker.url, "127.0.0.1", broker.port)
    for name in (f"station-{number:04}" for number in range(count)):
        will = Will(f"pumpwright/{name}/status", status_payload(station, online=False))
        link = links[name] = Connection(address, Greeting(name, 600, will), threading.Event(), version5=True)
        link.publish(f"pumpwright/{name}/status", status_payload(station, online=True), retain=True)
        link.exchange(0)
    return links


def watch(folder, count, seconds):
    with Mosquitto(folder) as broker:
        station, lines = station_of(eight_pumps(broker.url)), []
        links = connected(broker, station, count)
        body = TelemetryWriter(station).body(noisy_report(station, random.Random(1)), NOON, NO_ORDERS)
        fleet = subprocess.Popen(
            [*COMMAND, "fleet", broker.url, "--json", "--every", "1"], stdout=subprocess.PIPE
        )
        bare = subprocess.Popen([sys.executable, "-c", _BARE, str(broker.port)])
        reader = threading.Thread(target=lambda: [lines.append((time.time(), line)) for line in fleet.stdout])
        reader.start()
        try:
            wait_for(lambda: lines, 60)
            began, before = time.time(), [cpu_seconds(process.pid) for process in (fleet, bare)]
            took, ended = publish(links, body, seconds), time.time()
            cpu = [(cpu_seconds(p.pid) - then) / took for p, then in zip((fleet, bare), before, strict=True)]
            memory = resident_mb(fleet.pid)
        finally:
            for process in (fleet, bare):
                process.kill()
                process.wait()
            reader.join()
            fleet.stdout.close()
            for link in links.values():
                link.drop()
    shown = [(when, json.loads(line)) for when, line in lines if began + 2 < when < ended]
    ages = [when - datetime.fromisoformat(r["time"]).timestamp() if r["time"] else 99 for when, r in shown]
    return {
        "messages a second": count * seconds / took,
        "bytes each": len(body),
        "stations shown": len({record["station"] for _, record in shown}),
        "rows not online": sum(record["stale"] or not record["online"] for _, record in shown),
        "oldest value shown, s": max(ages),
        "fleet, % of a core": 100 * cpu[0],
        "fleet, MB": memory,
        "bare subscriber, % of a core": 100 * cpu[1],
    }


def main(count=1000, seconds=60):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, count + 1024), most))
    with tempfile.TemporaryDirectory() as folder:
        found = watch(folder, count, seconds)
    for name, figure in found.items():
        print(f"{name}: {figure:.4g}")
    return bool(
        found["stations shown"] < count or found["rows not online"] or found["oldest value shown, s"] > 3
    )


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
