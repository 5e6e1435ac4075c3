"""Files as version 1 wrote them. They are never made again: every later version must open them.

They hold 90 cycles from noon, at 4 m³/s and 1500 kW, that no broker has acknowledged; V1's start; and an
order from control-room, with the id frozen-1, that took F2 out of service.
"""

import shutil
from pathlib import Path

import pytest

from controller.store.history_reader import open_history
from tests.support.mosquitto import Mosquitto
from tests.support.reporting import Centre, Cycling, command, stored_events
from tests.support.reports import NOON, station_with

RELEASED = Path(__file__).parent / "released" / "version-1"


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "state")


def test_the_history_is_read(state):
    with open_history(state) as history:
        (cycles,), (minutes,) = history.cycles(), history.periods(60)
    assert list(cycles.times - NOON) == list(range(1, 91))
    assert set(cycles.values[:, cycles.layout.columns.index("power")]) == {1500e3}
    assert (cycles.states[0], cycles.statuses[0]) == ("controlling", "rrsss")
    assert list(minutes.totals["flow"]) == [4 * 59, 4 * 31]
    events = [(entry.kind, entry.subject, entry.sender) for entry in stored_events(state)]
    assert events == [("start", "V1", None), ("command", "frozen-1", "control-room")]


def test_the_daemon_goes_on_from_them(state, tmp_path):
    with Mosquitto(tmp_path) as broker, Centre(broker) as centre:
        station = station_with(broker.url, mqtt__commands={"allow": ["set_service"]})
        with Cycling(station, state, start=90) as daemon:
            daemon.cycle()
            centre.wait_for_all(91)
            assert centre.wait("result", id="frozen-1")["accepted"]
            again = command("set_service", id="frozen-1", pump="F2", in_service=True)
            assert centre.ask(again)["reason"] == "repeated"
            assert (daemon.orders().out_of_service, daemon.orders().troubles) == ({4}, {})
    assert centre.wait("events", seq=1)["subject"] == "V1"
    with open_history(state) as history:
        assert next(history.periods(3600)).totals["flow"] == [4 * 91]


def test_the_journals_of_a_computer_that_went_down_are_taken_up(tmp_path):
    """Outbox version 2, and journals of version 1 from another boot, which alone hold the last 29 cycles."""
    state = shutil.copytree(RELEASED.with_name("version-2"), tmp_path / "state")
    with Mosquitto(tmp_path) as broker, Centre(broker) as centre, Cycling(station_with(broker.url), state):
        centre.wait_for_all(30)
        assert centre.wait("events", seq=1)["subject"] == "V1"
        centre.wait("events", subject="power_cut")
    with open_history(state) as history:
        assert [time - NOON for piece in history.cycles() for time in piece.times] == list(range(1, 31))
