"""Kills and power cuts, with telemetry and cycles that are synced only now and then."""

import json
import os
import shutil
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from controller.store import journal
from controller.store.disk_faults import DiskFaults
from controller.store.history_reader import open_history
from controller.store.outbox import Draft, Outbox
from controller.store.recovery import HistoryStore
from controller.store.rows import RowBuilder
from tests.benchmarks.wear import LIMIT_MB, driven
from tests.support.mosquitto import Mosquitto
from tests.support.reporting import Centre, Cycling, stored_events
from tests.support.reports import NOON, report_of, station_with


@pytest.fixture
def synced(monkeypatch):
    """What each journal held when it was last synced: all that a power cut is sure to leave of it."""
    held, sync = {}, os.fdatasync

    def noting(file):
        sync(file)
        held[Path(f"/proc/self/fd/{file}").readlink().name] = os.pread(file, 10**7, 0)

    monkeypatch.setattr(os, "fdatasync", noting)
    return held


def reboot(monkeypatch):
    monkeypatch.setattr(journal, "boot_id", lambda: "another boot")


def send(outbox, numbers, delivered=True):
    sent = {}
    for number in numbers:
        outbox.add([Draft("telemetry", b'{"n":%d}' % number, time.monotonic())])
        (message,) = outbox.take_live(1)
        sent[json.loads(message.payload)["seq"]] = message.payload
        outbox.delivered(message) if delivered else outbox.put_back(message)
    return sent


def test_a_kill_loses_no_message_and_repeats_hardly_any(tmp_path):
    with closing(Outbox(tmp_path / "outbox", 1e7, unsynced=25)) as outbox:  # closing commits nothing
        send(outbox, range(40))
        waiting = send(outbox, range(40, 300), delivered=False)
    with closing(Outbox(tmp_path / "outbox", 1e7, unsynced=25)) as outbox:
        outbox.add([])
        assert [message.payload for message in outbox.take("telemetry", 999)] == list(waiting.values())
        assert (list(send(outbox, [300])), any(outbox.loss)) == ([301], False)


@pytest.mark.parametrize("count", [26, 27, 51, 52, 77])
@pytest.mark.parametrize("fate", ["cut", "torn", "deleted", "spoilt"])
def test_no_seq_is_used_twice_whatever_becomes_of_the_journal(tmp_path, synced, monkeypatch, count, fate):
    with closing(Outbox(tmp_path / "outbox", 1e7, unsynced=25)) as outbox:
        sent = send(outbox, range(count))
    whole = (path := tmp_path / "outbox.journal").read_bytes()
    left = {"cut": synced[path.name], "torn": whole[:-20], "spoilt": whole[:99] + b"?" + whole[100:]}
    path.write_bytes(left[fate]) if fate in left else path.unlink()
    if fate in ("cut", "torn"):
        reboot(monkeypatch)
    with closing(Outbox(tmp_path / "outbox", 1e7, unsynced=25)) as outbox:
        (seq,) = send(outbox, [999])
        assert max(sent) < seq <= max(sent) + 1 + outbox.loss.skipped
        assert outbox.loss.skipped <= 25 or fate in ("deleted", "spoilt")


def test_the_history_outlasts_a_kill_and_loses_under_30_s_in_a_power_cut(tmp_path, synced, monkeypatch):
    def cycles(folder):
        store = HistoryStore(folder / "history.sqlite", 1e7, DiskFaults())
        store.close()
        with open_history(folder) as history:
            return sum(len(piece.times) for piece in history.cycles()), store.cut_short

    now, rows = [0.0], RowBuilder(station_with())
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    store = HistoryStore(tmp_path / "live" / "history.sqlite", 1e7, DiskFaults())
    store.write()
    for now[0] in range(100):
        store.add(rows.row(report_of(), NOON + now[0], now[0]))
        store.write()
    assert cycles(shutil.copytree(tmp_path / "live", tmp_path / "killed")) == (100, False)
    cut = shutil.copytree(tmp_path / "live", tmp_path / "cut")
    store.close()
    (cut / "history.journal").write_bytes(synced["history.journal"])
    reboot(monkeypatch)
    kept, told = cycles(cut)
    assert (70 <= kept < 100, told) == (True, True)


@pytest.mark.parametrize("every_message", [False, True])
def test_a_power_cut_is_reported_and_costs_no_event(tmp_path, monkeypatch, every_message):
    with Mosquitto(tmp_path) as broker, Centre(broker) as centre:
        station = station_with(broker.url, record={"sync_every_message": every_message}, control__cycle=1)
        with Cycling(station, tmp_path / "live") as daemon:
            daemon.reporter._recorder.inbox.put("Before.")
            centre.wait("events", text="Before.")
            daemon.cycle(times=5)
            centre.wait_for_all(5)
            state = shutil.copytree(tmp_path / "live", tmp_path / "cut")
        for path in state.glob("*.journal"):
            path.write_bytes(path.read_bytes()[:46])  # its header
        reboot(monkeypatch)
        with Cycling(station, state, start=100) as daemon:
            lost = centre.wait("events", subject="power_cut", seq=2)["dropped"]["telemetry"]
            daemon.cycle()
            centre.wait("telemetry", seq=6 if every_message else 26)
    assert lost == (0 if every_message else 25)
    assert [entry.kind for entry in stored_events(state)] == ["note", "dropped"]


def test_the_released_outbox_is_migrated_with_its_messages(tmp_path):
    released = Path(__file__).parent / "released" / "version-1" / "outbox.sqlite"
    with closing(Outbox(shutil.copy(released, tmp_path / "outbox.sqlite"), 1e7, unsynced=25)) as outbox:
        send(outbox, [0], delivered=False)
        outbox.add([], last=True)
        assert [json.loads(m.payload)["seq"] for m in outbox.take("telemetry", 99)] == list(range(1, 92))
    with closing(sqlite3.connect(tmp_path / "outbox.sqlite")) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (2,)


@pytest.mark.parametrize("broker_up", [True, False])
def test_a_day_writes_under_200_mb(tmp_path, broker_up):
    if not (megabytes := driven(tmp_path, station_with(), 1800, broker_up)):
        pytest.skip("this file system does not count what is written")
    assert megabytes < LIMIT_MB
