"""Station M's day at 1 Hz over Sparkplug, counted between the daemon and Mosquitto, beside the JSON topic.

npm's sparkplug-payload decodes what the broker delivers, and every tag is rebuilt for every second. The plant
does not wait for the clock, but each message is delivered before the next cycle, so none are merged.
`python -m tests.benchmarks.sparkplug [HOURS [INTERVAL]]`
"""

import sys
import tempfile
import threading
import time
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import numpy as np

from controller.daemon.recording.sparkplug import SparkplugFeed
from controller.scada.values import TagReader
from controller.store.disk_faults import DiskFaults
from controller.store.recovery import OutboxStore
from controller.store.rows import Entry
from controller.telemetry.logins import station_brokers
from controller.telemetry.payloads import TelemetryWriter
from simulator.trial import Trial
from tests.support.commissioned import scenario_of
from tests.support.files import example
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.proxy import Proxy
from tests.support.reporting import through
from tests.support.sparkplug_host import Host, codec

LIMIT = 15e6
NO_ORDERS = {"target": None, "out_of_service": [], "advise": False}
SEGMENT, TLS_RECORD = 52, 22  # IPv4 and TCP with time stamps; TLS 1.3
# Real time passes more slowly here, so a day's receipts are added: one in 12 s, its answer, and an ACK.
RECEIPTS, RECEIPT = 86400 / 12, 25 + 6 + 3 * SEGMENT


class CountingHost(Host):
    arrived = threading.Semaphore(0)

    def take(self, heard):
        super().take(heard)
        self.arrived.release()


def measure(hours, interval, folder):
    with (
        Mosquitto(folder) as broker,
        Proxy(broker.port) as proxy,
        codec() as peer,
        CountingHost(broker, peer) as host,
    ):
        mqtt = {
            "brokers": [through(proxy)],
            "interval": interval,
            "sparkplug": {"group": "water", "only": True},
        }
        day = example("scenarios/m-station")
        trial = Trial(scenario_of(example("m-station", control__cycle=1, mqtt=mqtt), **day))
        station = trial.scenario.station
        opened = partial(OutboxStore, cap=1e9, disk_faults=DiskFaults(), unsynced=25)
        feed = SparkplugFeed(station, station_brokers(station), folder, opened, print, print)
        reader, writer = TagReader(station), TelemetryWriter(station)
        truth, json_bytes, changed = defaultdict(list), [], None
        feed.uplink.thread.start()
        for now, report in trial.run(3600 * hours):
            utc = trial.began + now
            for name, (value, _) in reader.values(report, now, NO_ORDERS).items():
                if not truth[name] or truth[name][-1][1] != value:
                    truth[name].append((round(1000 * utc), value))
            feed.cycle(report, utc, now, time.monotonic(), NO_ORDERS)
            for kind, text, subject, action in report.events:
                feed.event(Entry(utc, kind, text, subject, action), {}, None)
            feed.write()
            if changed != (changed := feed._changes.picture.changed) or report.events:
                assert host.arrived.acquire(timeout=60)
                while host.arrived.acquire(blocking=False):
                    pass
            if now % 100 == 0:
                json_bytes.append(len(writer.body(report, utc, NO_ORDERS)))
        feed.write(last=True)
        feed.uplink.stop()
        wait_for(lambda: host.heard[-1].kind == "NDEATH")
        packets = sum(-(-len(chunk.data) // 1448) for chunk in proxy.record)
        figures = {"mqtt": sum(len(chunk.data) for chunk in proxy.record), "packets": packets}
        figures |= {"json": np.mean(json_bytes) * 86400, "kinds": Counter(heard.kind for heard in host.heard)}
        return figures, truth, host.told()


def worst_errors(truth, told):
    """By tag: the largest error of what a host holds, as a share of the dead band that the birth gives."""
    series, bands, worst = defaultdict(list), {}, {}
    for each in told:
        series[each.name].append(each)
        bands.setdefault(each.name, each.properties.get("dead_band", 0))
    for name, true in truth.items():
        heard = sorted(series[name], key=lambda each: each.time)
        heard_at, true_at = [each.time for each in heard], [moment for moment, _ in true]
        moments = np.union1d(heard_at, true_at)
        places = (np.searchsorted(at, moments, "right") - 1 for at in (heard_at, true_at))
        worst[name] = 0.0
        for held, place in zip(*places, strict=True):
            shown, value = heard[held].value if held >= 0 else "nothing", true[place][1]
            if shown != value:
                near = bands[name] and None not in (shown, value) and held >= 0
                worst[name] = max(worst[name], abs(shown - value) / bands[name] if near else np.inf)
    return worst


def main(hours=24, interval=0):
    with tempfile.TemporaryDirectory() as folder:
        figures, truth, told = measure(hours, interval, Path(folder))
    days, worst = hours / 24, worst_errors(truth, told)
    mqtt, packets = figures["mqtt"] / days, figures["packets"] / days
    wire = mqtt + 2 * SEGMENT * packets + RECEIPTS * RECEIPT  # each packet with an ACK of its own
    tls = wire + TLS_RECORD * (packets + 2 * RECEIPTS)
    print(f"{hours:g} h, interval {interval:g} s: {dict(figures['kinds'])}, {len(told)} metrics")
    print("most often:", Counter(each.name for each in told).most_common(14))
    print(f"MB a day: MQTT {mqtt / 1e6:.1f}, with TCP/IP {wire / 1e6:.1f}, with TLS too {tls / 1e6:.1f}")
    print(f"the JSON topic's payloads alone: {figures['json'] / 1e6:.0f} MB a day")
    print(f"{len(worst)} tags; the largest error is {max(worst.values()):.5f} of its dead band")
    sys.exit(bool(wire >= LIMIT or max(worst.values()) > 1))


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
