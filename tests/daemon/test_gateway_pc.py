"""A computer whose clock is unset, or whose disk is read-only."""

import errno
import os
import shutil
import subprocess

import pytest

from controller.control.report import Event
from controller.daemon.process import sole_use
from controller.errors import PumpwrightError
from controller.store.history_reader import open_history
from tests.support.files import changed, written
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.reporting import Centre, Cycling, stored_events
from tests.support.reports import NOON, report_of, station_with
from tests.support.surveyed import running
from tests.support.wired import block_station, pumpwright


def test_what_was_recorded_in_1970_is_marked_and_then_moved(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.store.history_writer._REDATED_AT_ONCE", 7)
    with (
        Mosquitto(tmp_path) as broker,
        Centre(broker) as centre,
        Cycling(station_with(broker.url, control__cycle=1), state := tmp_path / "state") as daemon,
    ):
        for second in range(1, 21):
            daemon.clock.now = second
            daemon.reporter.record(report_of(events=(Event("note", "Early."),) * (second == 15)), second)
        centre.wait_for_all(20)
        assert "clock_unset" in daemon.orders().troubles
        daemon.cycle(times=10)
        assert centre.wait("events", subject="clock")["clock_step"] == NOON
        centre.wait_for_all(30)
        assert "clock_unset" not in daemon.orders().troubles

        def moved():
            with open_history(state) as history:
                return not list(history.cycles(end=NOON))

        wait_for(moved)
    assert {m["seq"] for m in centre.messages("telemetry", "backlog") if m.get("clock")} == set(range(1, 21))
    with open_history(state) as history:
        assert [time - NOON for piece in history.cycles() for time in piece.times] == list(range(1, 31))
        ((times, seconds, totals, _),) = history.periods(3600)
    assert (list(times), list(seconds), list(totals["flow"])) == ([NOON], [30], [4 * 30])
    assert [entry.time - NOON for entry in stored_events(state)] == [15, 21]


def test_any_other_step_of_the_clock_is_an_event(tmp_path):
    with Cycling(station_with(), tmp_path) as daemon:
        daemon.cycle()
        daemon.reporter.record(report_of(), NOON + 1 - 600)
    assert "stepped by -600.000 s" in stored_events(tmp_path)[0].text


@pytest.mark.parametrize("used_before", [True, False])
def test_a_read_only_disk_does_not_keep_the_daemon_from_starting(tmp_path, monkeypatch, used_before):
    def read_only(path, flags, *mode, opening=os.open):
        if flags & os.O_RDWR:
            raise OSError(errno.EROFS, "Read-only file system")
        return opening(path, flags, *mode)

    if used_before:
        (tmp_path / "lock").touch()
    monkeypatch.setattr(os, "open", read_only)
    with sole_use(tmp_path):
        if used_before:
            with pytest.raises(PumpwrightError, match="another daemon"), sole_use(tmp_path):
                pass


def test_on_a_read_only_card_the_daemon_reads_publishes_and_says_so(tmp_path):
    """The card is the state directory, mounted read-only in a namespace that only the daemon sees."""
    (state := tmp_path / "state").mkdir()
    mounted = ["unshare", "-rm", "sh", "-c", 'mount --bind -o ro "$0" "$0" && exec "$@"', state]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], capture_output=True).returncode:
        pytest.skip("this user may not make a mount namespace")
    with Mosquitto(tmp_path) as broker, Centre(broker) as centre, running(block_station()) as rig:
        with Cycling(station_with(), state) as earlier:
            earlier.cycle()
        file = written(tmp_path, changed(rig.data, mqtt={"brokers": [broker.url]}, control__cycle=0.2))
        with subprocess.Popen([*mounted, *pumpwright("run", file, "--state-dir", state)]) as daemon:
            try:
                centre.wait("events", kind="alarm_raised", subject="record_failed")
                centre.wait("telemetry", discharge_head=40)
            finally:
                daemon.terminate()
    assert daemon.returncode == 0
