"""Bytes written to disk in a day at 1 Hz, with the broker up and down, as the kernel counts them.

python -m tests.benchmarks.wear [HOURS]          the stores alone, on a clock that is driven
python -m tests.benchmarks.wear live [MINUTES]   the daemon and a simulated station M, in real time
"""

import os
import random
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

from controller.station.schema.telemetry import RecordSpec
from controller.store.disk_faults import DiskFaults
from controller.store.journal import SYNC_WITHIN
from controller.store.outbox import Draft
from controller.store.recovery import COMMIT_EVERY, WRITE_EVERY, HistoryStore, OutboxStore
from controller.store.rows import Entry, RowBuilder
from controller.telemetry.payloads import TelemetryWriter, event_body
from tests.benchmarks.backlog import NO_ORDERS
from tests.support.files import station_of
from tests.support.live_station import LiveStation
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.ports import free_port
from tests.support.reports import NOON, eight_pumps, noisy_report, station_with

LIMIT_MB = 200
_EVENT_EVERY = 900


def written_bytes(pid):
    return int(Path(f"/proc/{pid}/io").read_text().partition("\nwrite_bytes:")[2].split()[0])


def driven(folder, station, seconds, broker_up, sync_every_message=False):
    """MB a day. Every pump runs, and every figure of every message is new. The final checkpoint counts."""
    now, rng, rows, writer = [0.0], random.Random(1), RowBuilder(station), TelemetryWriter(station)
    every, unsynced = (WRITE_EVERY, 0) if sync_every_message else (COMMIT_EVERY, int(SYNC_WITHIN))
    history = HistoryStore(
        folder / "history.sqlite", RecordSpec().max_mb * 1e6, faults := DiskFaults(), every
    )
    store = OutboxStore(folder / "outbox.sqlite", 500e6, faults, unsynced)
    with mock.patch("time.monotonic", lambda: now[0]):
        history.write(at_once=True)
        store.add([])
        before = written_bytes(os.getpid())
        for second in range(1, seconds + 1):
            now[0], report = float(second), noisy_report(station, rng)
            drafts = [Draft("telemetry", writer.body(report, NOON + second, NO_ORDERS), now[0])]
            history.add(rows.row(report, NOON + second, second))
            if second % _EVENT_EVERY == 0:
                history.entries.append(
                    entry := Entry(NOON + second, "start", "P1 starts, to save 1.2 %.", "P1")
                )
                drafts.append(Draft("events", event_body(station, entry)))
            store.add(drafts)
            history.write()
            for outbox in store.outboxes() if broker_up else ():
                for message in outbox.take_live(9) + outbox.take("events", 9):
                    outbox.delivered(message)
        history.close()
        store.close()
    assert not faults.causes
    return (written_bytes(os.getpid()) - before) / seconds * 86400 / 1e6


def live(folder, minutes):
    """MB a day, from the second minute on. The commits and checkpoints of an orderly stop count."""
    with Mosquitto(folder) as broker, ExitStack() as stack:
        stations = {}
        for name, url in (("up", broker.url), ("down", f"mqtt://127.0.0.1:{free_port()}")):
            (folder / name).mkdir()
            stations[name] = stack.enter_context(LiveStation(folder / name, url, control__cycle=1))
        wait_for(lambda: all((each.state / "outbox.journal").exists() for each in stations.values()), 60)
        time.sleep(90)
        before = {name: written_bytes(each.daemon.pid) for name, each in stations.items()}
        time.sleep(60 * minutes)
        for name, each in stations.items():
            each.daemon.terminate()
            written = 512 * os.wait4(each.daemon.pid, 0)[2].ru_oublock - before[name]
            yield f"station M, broker {name}", written / minutes * 1440 / 1e6


def in_turn(folder, hours):
    for name, station in (("5 pumps", station_with()), ("8 pumps", station_of(eight_pumps()))):
        for state in ("up", "down"):
            found = driven(Path(tempfile.mkdtemp(dir=folder)), station, int(3600 * hours), state == "up")
            yield f"{name}, broker {state}", found
    synced = driven(folder, station_with(), 1800, broker_up=True, sync_every_message=True)
    print(f"5 pumps, broker up, sync_every_message: {synced:.0f} MB a day")


def main(*words):
    with tempfile.TemporaryDirectory() as folder:
        if words[:1] == ("live",):
            found = dict(live(Path(folder), float(words[1]) if words[1:] else 20))
        else:
            found = dict(in_turn(Path(folder), float(words[0]) if words else 4))
    for name, megabytes in found.items():
        print(f"{name}: {megabytes:.0f} MB a day")
    return not all(0 < megabytes < LIMIT_MB for megabytes in found.values())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
