"""Seeded rounds of a broker restart, a silent link and kill -9 of the daemon: what reaches the centre?

python -m tests.benchmarks.outages [ROUNDS] [SEED]
"""

import json
import random
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress

from rich.progress import track

from tests.support.live_station import LiveStation
from tests.support.mosquitto import Listener, Mosquitto, wait_for
from tests.support.proxy import Proxy
from tests.support.reporting import through

_STREAMS = {"telemetry": "telemetry", "backlog": "telemetry", "events": "events"}


class Ledger(Listener):
    def __init__(self, broker):
        self.contents = {"telemetry": defaultdict(set), "events": defaultdict(set)}
        self.epochs, self.arrivals, self.live, self.late = set(), 0, 0, 0
        super().__init__(broker, session="ledger")

    def take(self, heard):
        if stream := _STREAMS.get(heard.kind):
            message = json.loads(heard.payload)
            self.contents[stream][message["seq"]].add(hash(heard.payload))
            self.epochs.add(message["epoch"])
            self.arrivals += 1
            self.late += heard.kind == "backlog"
            if heard.kind == "telemetry":
                self.live = max(self.live, message["seq"])

    def gaps(self, last):
        return sum(seq not in self.contents[name] for name in last for seq in range(1, last[name] + 1))


def play(folder, rounds, seed, progress=iter):
    """In a round each fault begins and ends once, in any order, so they overlap in every way."""
    rng = random.Random(seed)
    with Mosquitto(folder) as broker, Ledger(broker) as ledger, Proxy(broker.port) as link:
        station = LiveStation(folder, through(link), control__cycle=0.1, mqtt__keepalive=2)

        def wait_until_live():
            before = station.numbered()["telemetry"]
            wait_for(lambda: ledger.live > before, 60, "live telemetry")

        with station:
            wait_for(lambda: ledger.live, 60)
            for _ in progress(range(rounds)):
                # A silent link swallows messages, or only their acknowledgements.
                silence = rng.choice([link.stall, lambda: link.truncate(0)])
                faults = [[broker.stop, broker.start], [silence, link.restore], [station.kill, station.start]]
                for fault in rng.sample(faults * 2, 6):
                    time.sleep(rng.expovariate(1 / 0.4))
                    fault.pop(0)()
                wait_until_live()
                link.record.clear()
            station.stop()
            last = station.numbered()
            station.start()
            with suppress(AssertionError):
                wait_for(lambda: not ledger.gaps(last), 30)
    seen = [contents for stream in ledger.contents.values() for contents in stream.values()]
    return {
        **last,
        "through backlog": ledger.late,
        "repeats": ledger.arrivals - len(seen),
        "epochs": len(ledger.epochs),
        "gaps": ledger.gaps(last),
        "two contents": sum(len(contents) > 1 for contents in seen),
    }


def main(rounds=100, seed=1):
    with tempfile.TemporaryDirectory() as folder:
        found = play(folder, rounds, seed, lambda each: track(each, "Rounds"))
    print(f"{rounds} rounds, seed {seed}: " + ", ".join(f"{name} {count}" for name, count in found.items()))
    return bool(found["gaps"] or found["two contents"] or found["epochs"] != 1)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
