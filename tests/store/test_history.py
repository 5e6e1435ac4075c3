import json
import math
import random
import sqlite3
from contextlib import closing, suppress

import numpy as np
import pytest

from controller.control.snapshot import BAD, Reading
from controller.errors import InputError
from controller.store import history_reader
from controller.store.database import Database, Format, StoreError
from controller.store.disk_faults import DiskFaults
from controller.store.export import write_cycles, write_events, write_periods
from controller.store.history_reader import DAY, open_history
from controller.store.history_writer import FILE, Record
from controller.store.outbox import Draft, Outbox
from controller.store.recovery import HistoryStore, OutboxStore
from controller.store.rows import Entry, RowBuilder
from tests.support.reports import NOON, STOPPED, report_of, running, station_with

STATION = station_with()


def write(folder, reports, start=NOON, step=1.0, cap=1e9, batch=50, entries=()):
    builder, record = RowBuilder(STATION), Record(folder / FILE, cap)
    rows = [builder.row(report, start + step * n, step * n) for n, report in enumerate(reports)]
    for first in range(0, len(rows), batch):
        record.append(rows[first : first + batch], entries)
    record.database.close()


def periods(folder, *arguments):
    with open_history(folder) as history:
        (piece,) = history.periods(*arguments)
    return piece


def cycle_times(folder, *span):
    with open_history(folder) as history:
        return [time - NOON for piece in history.cycles(*span) for time in piece.times]


def test_an_hour_adds_up_to_its_energy_volume_run_time_and_starts(tmp_path):
    def with_third(pump):
        return (running(), running(), pump, STOPPED, STOPPED)

    low = report_of(4.0, 1500e3, pumps=with_third(STOPPED))
    high = report_of(6.0, 2400e3, pumps=with_third(running(starts=1)))
    write(tmp_path, [low] * 2400 + [high] * 1200, batch=47)
    hour, minutes = periods(tmp_path, 3600), periods(tmp_path, 60)
    assert (list(hour.times), list(hour.seconds)) == ([NOON], [3600])
    assert hour.totals["power"] / 3.6e6 == pytest.approx(1500 * 2 / 3 + 2400 / 3, rel=1e-5)
    assert hour.totals["flow"] == pytest.approx(4 * 2400 + 6 * 1200)
    assert [hour.totals[f"{name}.running"][0] for name in ("V1", "V3", "F1")] == [3600, 1200, 0]
    assert [hour.totals[f"{name}.starts"][0] for name in ("V1", "V3")] == [0, 1]
    assert minutes.mean("flow") == pytest.approx([4] * 40 + [6] * 20)


def test_a_bad_reading_is_neither_a_zero_nor_made_up(tmp_path):
    write(tmp_path, [report_of()] * 45 + [report_of(readings={"flow": BAD})] * 75)
    minutes = periods(tmp_path, 60)
    assert list(minutes.known["flow"]) == [45, 0]
    assert minutes.totals["flow"] == pytest.approx([180, math.nan], nan_ok=True)
    assert minutes.mean("flow") == pytest.approx([4, math.nan], nan_ok=True)


def test_energy_follows_the_monotonic_clock_and_skips_a_long_gap():
    builder = RowBuilder(STATION)
    moments = [(NOON, 0), (NOON + 3600, 1), (NOON - 50, 3.5), (NOON + 900, 900)]
    assert [builder.row(report_of(), *moment).seconds for moment in moments] == [1, 1, 2.5, 1]


def test_a_restart_with_another_instrument_shares_the_minute(tmp_path):
    write(tmp_path, [report_of()] * 20)
    write(tmp_path, [report_of(readings={"discharge_level": Reading(28.0)})] * 30, start=NOON + 30)
    minute = periods(tmp_path, 60)
    assert (minute.seconds[0], minute.totals["flow"][0]) == (50, 200)
    assert (minute.known["discharge_level"][0], minute.mean("discharge_level")[0]) == (30, 28)


def test_days_can_be_local_ones(tmp_path):
    write(tmp_path, [report_of()] * 48, step=3600)
    assert list(periods(tmp_path, DAY).totals["flow"]) == [4 * 12, 4 * 24, 4 * 12]
    assert list(periods(tmp_path, DAY, NOON + 4 * 3600).totals["flow"]) == [4 * 24, 4 * 20]


def test_a_range_is_read_in_order_across_pieces_and_a_clock_set_back(tmp_path, monkeypatch):
    monkeypatch.setattr(history_reader, "_PIECE", 3)
    write(tmp_path, [report_of()] * 10)
    write(tmp_path, [report_of()] * 4, start=NOON + 3)
    assert cycle_times(tmp_path, NOON + 1, NOON + 8) == [1, 2, 3, 3, 4, 4, 5, 5, 6, 6, 7]


def test_at_the_cap_old_cycles_go_and_their_totals_stay(tmp_path):
    builder, record, largest = RowBuilder(STATION), Record(tmp_path / FILE, 1e6), 0
    row = builder.row(report_of(), NOON, 0)
    record.append([], [Entry(NOON, "note", "The first.")])
    for first in range(0, 14_400, 40):
        record.append([row._replace(time=NOON + first + n) for n in range(40)], [])
        largest = max(largest, sum(path.stat().st_size for path in tmp_path.iterdir()))
    kept = cycle_times(tmp_path)
    assert 0.7e6 < largest <= 1e6
    assert 0 < kept[0] < 14_000
    assert kept == list(range(int(kept[0]), 14_400))
    assert list(periods(tmp_path, 60).totals["flow"]) == [240] * 240
    with open_history(tmp_path) as history:
        assert [entry.text for entry in history.events()] == ["The first."]
    record.database.close()


def test_a_lowered_cap_gives_the_disk_back(tmp_path):
    write(tmp_path, [report_of()] * 8000, batch=4000)
    assert (tmp_path / FILE).stat().st_size > 1.5e6
    store = HistoryStore(tmp_path / FILE, 1e6, DiskFaults())
    for _ in range(3):
        store.write(at_once=True)
    store.close()
    assert (tmp_path / FILE).stat().st_size <= 1e6
    assert cycle_times(tmp_path)[-1] == 7999


def test_cycles_wait_in_the_journal_where_a_reader_finds_them_and_an_event_does_not_wait(tmp_path):
    store = HistoryStore(tmp_path / FILE, 1e6, DiskFaults())
    store.write()
    store.add(RowBuilder(STATION).row(report_of(), NOON, 0))
    store.write()

    def found():
        with open_history(tmp_path) as history, closing(sqlite3.connect(tmp_path / FILE)) as connection:
            (minutes,) = history.periods(60)
            committed = connection.execute("SELECT count(*) FROM cycles").fetchone()[0]
        return cycle_times(tmp_path), list(minutes.totals["flow"]), committed

    assert found() == ([0], [4], 0)
    store.entries.append(Entry(NOON, "note", "Now."))
    store.write()
    assert found() == ([0], [4], 1)
    store.close()


def test_an_upgrade_is_all_or_nothing(tmp_path):
    first, second = ("CREATE TABLE a (x)", "INSERT INTO a VALUES (7)"), ("ALTER TABLE a ADD y DEFAULT 8",)

    def opened(*steps):
        with (
            closing(Database(tmp_path / "file", Format(1, steps), 1e6)) as base,
            base.reading() as connection,
        ):
            return connection.execute("SELECT * FROM a").fetchall()

    assert opened(first) == [(7,)]
    with pytest.raises(StoreError):
        opened(first, (*second, "NOT SQL"))
    assert opened(first) == [(7,)]
    assert opened(first, second) == [(7, 8)]


# Each of these found a way to fail that the first thirty do not.
SEEDS = (*range(30), 66, 281, 290, 300, 305, 396, 458, 667, 1209, 1418, 2993, 4075, 4414)


def assert_recovered(troubles, seed):
    """A spoilt header can pass for a later version's, and such a file is left alone."""
    cause = troubles.causes.get("record_failed", "")
    assert not cause or "newer Pumpwright" in cause or "readonly" in cause, seed


def spoilt(data, rng):
    data = bytearray(data)
    page = 4096 * rng.randrange(len(data) // 4096)
    how = rng.randrange(4)
    if how == 0:
        return data[: page + rng.randrange(4096)]
    if how == 1:
        data[page : page + 4096] = rng.choice([bytes(4096), rng.randbytes(4096)])
    for _ in range(rng.choice([1, 8]) if how > 1 else 0):
        data[page + rng.choice([rng.randrange(64), rng.randrange(3000, 4096)])] = rng.randrange(256)
    return data


def test_whatever_the_damage_the_history_is_written_again_and_reading_fails_in_words(tmp_path):
    write(tmp_path, [report_of()] * 70, entries=[Entry(NOON, "note", "Text.")])
    sound, row = (tmp_path / FILE).read_bytes(), RowBuilder(STATION).row(report_of(), NOON + 70, 0)
    for seed in SEEDS:
        (folder := tmp_path / str(seed)).mkdir()
        (folder / FILE).write_bytes(spoilt(sound, random.Random(seed)))
        for export in (
            lambda file, history: write_cycles(file, history, STATION, -np.inf, np.inf),
            lambda file, history: write_periods(file, history, STATION, 60, -np.inf, np.inf),
            lambda file, history: write_events(file, history, -np.inf, np.inf),
        ):
            with suppress(InputError), open_history(folder) as history, (folder / "csv").open("w") as file:
                export(file, history)
        store = HistoryStore(folder / FILE, 1e6, troubles := DiskFaults())
        store.add(row)
        store.entries.append(Entry(NOON, "note", "More."))
        store.close()
        assert_recovered(troubles, seed)


def test_whatever_the_damage_the_outbox_goes_on_and_sends_nothing_spoilt(tmp_path):
    bodies = [b'{"text":"%b"}' % random.Random(n).randbytes(300).hex().encode() for n in range(12)]
    with closing(Outbox(tmp_path / "sound", 1e6)) as outbox:
        outbox.add(
            [Draft(queue, body, numbered=False) for body in bodies for queue in ("telemetry", "events")]
        )
    for seed in SEEDS:
        (folder := tmp_path / str(seed)).mkdir()
        (folder / "outbox").write_bytes(spoilt((tmp_path / "sound").read_bytes(), random.Random(seed)))
        store, sent = OutboxStore(folder / "outbox", 1e6, troubles := DiskFaults()), []
        for _ in range(3):
            store.add([Draft("events", b'{"text":"new"}')])
            for outbox in store.outboxes():
                for message in outbox.take("events", 99) + outbox.take("telemetry", 99):
                    sent.append(message.payload)
                    outbox.delivered(message)
        store.close()
        new = [json.loads(payload) for payload in set(sent) if payload not in bodies]
        assert [message["text"] for message in new] == ["new"] * 3, seed
        assert_recovered(troubles, seed)


def test_someone_elses_database_is_not_read_as_history(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE)) as connection:
        connection.execute("CREATE TABLE cycles (time)")
    with pytest.raises(InputError, match="not a file that Pumpwright wrote"), open_history(tmp_path):
        pass
