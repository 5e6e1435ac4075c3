"""The daemon drains a backlog while it controls, beside paho sending the same messages from its own queue.

python -m tests.benchmarks.backlog [MESSAGES]
"""

import json
import multiprocessing
import os
import random
import sys
import tempfile
import time
from contextlib import closing
from datetime import datetime
from itertools import pairwise

import paho.mqtt.client as paho

from controller.store.outbox import FILE, Draft, Outbox
from controller.telemetry.payloads import TelemetryWriter
from tests.support.files import station_of
from tests.support.live_station import LiveStation, cpu_seconds, resident_mb
from tests.support.mosquitto import Listener, Mosquitto, wait_for
from tests.support.reports import NOON, eight_pumps, noisy_report

NO_ORDERS = {"target": None, "out_of_service": [], "advise": False}


def bodies(count):
    station, rng = station_of(eight_pumps()), random.Random(1)
    writer = TelemetryWriter(station)
    return (writer.body(noisy_report(station, rng), NOON + second, NO_ORDERS) for second in range(count))


class Tally(Listener):
    def __init__(self, broker, count):
        self.missing, self.cycles, self.first = set(range(1, count + 1)), {}, None
        self._count = count
        super().__init__(broker, session="tally")

    def take(self, heard):
        if heard.kind in ("telemetry", "backlog"):
            self.first = self.first or time.monotonic()
            seq = int(heard.payload.rpartition(b":")[2][:-1])
            self.missing.discard(seq)
            if seq > self._count:
                message = json.loads(heard.payload)
                moment = datetime.fromisoformat(message["time"]).timestamp()
                self.cycles[seq] = moment, time.time() - moment, heard.kind, message["state"]


def fill(state, count):
    drafts = (Draft("telemetry", body) for body in bodies(count))
    with closing(Outbox(state / FILE, 500e6)) as outbox:
        for first in range(0, count, 1000):
            outbox.add([next(drafts) for _ in range(min(1000, count - first))])
    return (state / FILE).stat().st_size / 1e6


def drain(folder, count, settle=30):
    with Mosquitto(folder, ["max_inflight_messages 64"]) as broker, Tally(broker, count) as tally:
        broker.stop()
        station = LiveStation(folder, broker.url, control__cycle=1)
        print(f"{count} messages of 8 pumps: {fill(station.state, count):.0f} MB in the outbox")
        with station:
            pid = station.daemon.pid
            wait_for(lambda: station.numbered()["telemetry"] > count + settle, 60 + settle)
            memory, cpu = [resident_mb(pid)], cpu_seconds(pid)
            broker.start()
            wait_for(lambda: tally.first, 60)
            began = time.time()
            wait_for(lambda: memory.append(resident_mb(pid)) or not tally.missing, 900)
            seconds, cpu, ended = time.monotonic() - tally.first, cpu_seconds(pid) - cpu, time.time()
            time.sleep(settle)
    cycles = [cycle for _, cycle in sorted(tally.cycles.items()) if began - 1 <= cycle[0] <= ended + 1]
    jitter = max(abs(later[0] - earlier[0] - 1) for earlier, later in pairwise(cycles))
    late = max(delay for moment, delay, *_ in cycles if moment >= began)
    print(
        f"daemon: {seconds:.1f} s, {cpu:.1f} s of CPU; {memory[0]:.0f} MB before, {max(memory):.0f} at most"
    )
    print(
        f"  {len(cycles)} cycles, {'/'.join({c[3] for c in cycles})}, at most {1000 * jitter:.0f} ms off 1 s"
    )
    print(f"  live values at most {late:.2f} s old on arrival")
    return seconds


def plain_paho(port, count):
    client, acknowledged = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client.on_publish = lambda *_: acknowledged.append(None)
    before = resident_mb(os.getpid())
    for seq, body in enumerate(bodies(count), 1):
        client.publish("pumpwright/m-station/backlog", b'%b,"seq":%d}' % (body[:-1], seq), qos=1)
    grown, began = resident_mb(os.getpid()) - before, time.monotonic()
    client.connect("127.0.0.1", port)
    kept = min(count, 65535)  # it has no more ids
    while len(acknowledged) < kept:
        client.loop()
    print(f"paho alone: keeps {kept} of them, in {grown:.0f} MB of memory; {time.monotonic() - began:.1f} s")


def main(count=86400):
    with tempfile.TemporaryDirectory() as folder:
        seconds = drain(folder, count)
        with Mosquitto(folder) as broker, Tally(broker, count):
            peer = multiprocessing.get_context("spawn").Process(target=plain_paho, args=(broker.port, count))
            peer.start()
            peer.join()
    return seconds > 120


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
