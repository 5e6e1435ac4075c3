"""A full disk and damaged files: an alarm, and everything else goes on."""

import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest
from structlog.testing import capture_logs

from controller.control.report import Event
from controller.control.safety.faults import FAULTS, Consequence
from controller.store.history_reader import open_history
from tests.support.mosquitto import wait_for
from tests.support.reporting import Cycling, command, stored_events, through
from tests.support.reports import report_of, station_with

RULES = {"allow": ["set_service"]}


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr("controller.store.recovery.RETRY_AFTER", 0.1)


@contextmanager
def full_disk():
    """The kernel refuses every write to a file by this process, so the log is kept in memory."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with capture_logs():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def noting(text):
    return report_of(events=(Event("note", text),))


def cycles_kept(state):
    with open_history(state) as history:
        return sum(len(piece.times) for piece in history.cycles())


def test_no_trouble_of_the_record_takes_control_away():
    codes = ("record_failed", "record_damaged", "broker_down", "telemetry_dropped")
    assert {FAULTS[code].consequence for code in codes} == {Consequence.CARRY_ON}


def test_on_a_full_disk_messages_and_commands_go_on_and_the_history_catches_up(broker, centre, state):
    with capture_logs(), Cycling(station_with(broker.url, mqtt__commands=RULES), state) as daemon:
        daemon.cycle()
        epoch = centre.wait("telemetry")["epoch"]
        with full_disk():
            daemon.cycle(noting("Full."))
            daemon.trouble("record_failed", "history.sqlite")
            assert centre.wait("events", text="Full.")["epoch"] != epoch
            answer = centre.ask(command("set_service", pump="V1", in_service=False))
            assert "could not be saved" in answer["text"]
            assert daemon.orders().out_of_service == {0}
        daemon.wait_until_clear("record_failed")
        daemon.cycle()
        centre.wait("telemetry", epoch=epoch, seq=2)
    assert cycles_kept(state) == 3
    assert [entry.kind for entry in stored_events(state)] == ["note", "command"]
    assert "V1" in (state / "orders.json").read_text()


def test_what_waited_in_memory_reaches_the_disk_when_there_is_room(link, centre, state):
    station = station_with(through(link))
    link.cut()
    with Cycling(station, state) as daemon:
        daemon.trouble("broker_down")
        with full_disk():
            daemon.cycle(noting("Full."), times=30)
            daemon.trouble("record_failed", "outbox.sqlite")
        daemon.wait_until_clear("record_failed")
    link.restore()
    with Cycling(station, state):
        wait_for(lambda: len({m["time"] for m in centre.messages("backlog")}) == 30)
        assert len(centre.messages("events")) == 30


def test_the_files_stop_growing_before_the_disk_is_full(state, monkeypatch):
    usage = shutil.disk_usage(state.parent)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=10**6))
    with Cycling(station_with(), state) as daemon:
        daemon.trouble("record_failed", "has stopped growing")
        daemon.cycle(noting("x" * 10_000), times=500)
    assert 0 < len(stored_events(state)) < 200


def test_a_state_directory_that_cannot_be_made_does_not_stop_telemetry(broker, centre, state):
    state.write_text("a file in the way")
    with Cycling(station_with(broker.url), state) as daemon:
        daemon.cycle()
        centre.wait("telemetry")
        daemon.trouble("record_failed")
    assert state.read_text() == "a file in the way"


@pytest.mark.parametrize("name", ["history.sqlite", "outbox.sqlite", "orders.json"])
def test_a_damaged_file_is_set_aside_whole_and_the_alarm_lasts_until_it_is_taken(broker, centre, state, name):
    state.mkdir()
    (state / name).write_bytes(garbage := b"\x00\xffnot what was written" * 500)
    with Cycling(station_with(broker.url), state) as daemon:
        cause = daemon.trouble("record_damaged", name)
        (aside,) = state.glob(f"{name}.damaged-*Z")
        assert aside.name in cause
        assert aside.read_bytes() == garbage
        daemon.cycle()
        centre.wait("telemetry")
        aside.unlink()
        daemon.wait_until_clear("record_damaged")
    assert cycles_kept(state) == 1


def test_events_are_rescued_from_a_damaged_outbox(link, centre, state):
    station = station_with(through(link))
    link.cut()
    with Cycling(station, state) as daemon:
        daemon.cycle(noting("Before."), times=3)
    with closing(sqlite3.connect(state / "outbox.sqlite")) as connection:
        (page,) = connection.execute("SELECT rootpage FROM sqlite_master WHERE name = 'telemetry'").fetchone()
    with (state / "outbox.sqlite").open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(b"\xff" * 4096)
    link.restore()
    with Cycling(station, state) as daemon:
        daemon.trouble("record_damaged", "outbox.sqlite")
        centre.wait_for_all(3, "events")
        daemon.cycle()
        assert centre.wait("telemetry", seq=1)["epoch"] != centre.wait("events")["epoch"]


def test_one_spoilt_message_is_counted_and_the_rest_arrive(link, centre, state):
    station = station_with(through(link))
    link.cut()
    with Cycling(station, state) as daemon:
        daemon.cycle(times=3)
    with closing(sqlite3.connect(state / "outbox.sqlite")) as connection, connection:
        connection.execute("UPDATE telemetry SET payload = substr(payload, 1, 9) WHERE id = 2")
    link.restore()
    with Cycling(station, state) as daemon:
        centre.wait("backlog", seq=3)
        daemon.cycle()
        assert centre.wait("events", kind="dropped")["dropped"]["telemetry"] == 1
        centre.wait("telemetry", seq=4)
    assert centre.seqs() == [1, 3, 4]


def test_files_deleted_under_the_daemon_are_made_again(broker, centre, state):
    with Cycling(station_with(broker.url), state) as daemon:
        daemon.cycle(noting("Before."))
        wait_for(lambda: centre.messages("events") and stored_events(state))
        state.rename(state.with_name("moved"))
        daemon.cycle(noting("After."))
        assert centre.wait("events", text="After.")["epoch"] != centre.wait("events", text="Before.")["epoch"]
    assert [entry.text for entry in stored_events(state)] == ["After."]


def test_files_of_a_newer_version_are_left_alone(broker, centre, state):
    station = station_with(broker.url, mqtt__commands=RULES)
    with Cycling(station, state):
        pass
    for name in ("history.sqlite", "outbox.sqlite"):
        with closing(sqlite3.connect(state / name)) as connection:
            connection.execute("PRAGMA user_version = 99")
    (state / "orders.json").write_text('{"version": 99}')
    before = {path: path.read_bytes() for path in state.iterdir()}
    with Cycling(station, state) as daemon:
        daemon.cycle()
        centre.wait("telemetry")
        assert centre.ask(command("set_service", pump="V1", in_service=False))["accepted"]
        assert daemon.trouble("record_failed", "history.sqlite").count("from a newer Pumpwright") == 3
    assert {path: path.read_bytes() for path in state.iterdir()} == before
