import csv
import io
import json

import pytest

from controller.control.report import Event
from controller.control.snapshot import BAD
from tests.support.files import station_of, written
from tests.support.in_process import pumpwright
from tests.support.mosquitto import wait_for
from tests.support.reporting import Cycling, stored_events
from tests.support.reports import report_of, station_data

FORMULAS = ("=1+1", " @SUM(A1)", "a;-2+3", "\x1b[2J\nb")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two minutes from noon, of which the last second has no flow reading."""
    folder = tmp_path_factory.mktemp("export")
    written(folder, station_data())
    with Cycling(station_of(station_data()), folder / "state", start=-1) as daemon:
        daemon.cycle(report_of(4.0, 1500e3), times=119)
        daemon.cycle(
            report_of(readings={"flow": BAD}, events=tuple(Event("note", text) for text in FORMULAS))
        )
    return folder


def export(folder, *options, station="station.yaml"):
    return pumpwright("export", folder / station, "--state-dir", folder / "state", *options)


def rows(outcome):
    assert outcome.code == 0, outcome.err
    return list(csv.DictReader(io.StringIO(outcome.out)))


def test_the_state_directory_is_by_default_that_of_run(folder, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(folder / "state"))
    assert len(rows(pumpwright("export", folder / "station.yaml"))) == 120


def test_cycles_come_under_the_signals_names_with_a_gap_left_empty(folder):
    first, *others = rows(export(folder))
    expected = {"time": "2026-01-01T12:00:00.000Z", "flow": "14400", "V1.power": "750", "F2.running": "0"}
    assert expected.items() <= first.items()
    assert (len(others), others[-1]["flow"], others[-1]["remarks"]) == (119, "", "flow: bad")


@pytest.mark.parametrize("period", ["minutes", "hours", "days"])
def test_every_roll_up_gives_the_same_totals(folder, period):
    table = rows(export(folder, "--rows", period))
    totals = [sum(float(row[name]) for row in table) for name in ("energy_kwh", "volume_m3", "V1.run_hours")]
    assert totals == pytest.approx([1500 / 30, 4 * 119, 1 / 30], rel=1e-6)
    assert {row["flow"] for row in table} == {"14400"}


def test_the_units_are_those_of_the_file_given_now(folder):
    written(folder, station_data(units__head="ft"), "feet.yaml")
    assert rows(export(folder, station="feet.yaml"))[0]["head"] == "98.4252"


def test_a_range_has_its_start_and_not_its_end(folder):
    table = rows(export(folder, "--from", "2026-01-01T20:00:10+08:00", "--to", "2026-01-01 12:00:12"))
    assert [row["time"][17:19] for row in table] == ["10", "11"]
    assert "no cycles in this range" in export(folder, "--from", "2026-01-02").err


def test_no_text_becomes_a_formula_or_an_escape(folder):
    texts = [row["text"] for row in rows(export(folder, "--rows", "events"))]
    assert texts == ["'=1+1", "' @SUM(A1)", "a;'-2+3", " [2J b"]


def test_a_file_is_marked_for_excel_read_by_predict_and_never_replaced(folder, tmp_path):
    out = tmp_path / "cycles.csv"
    assert "Wrote 120 cycles" in export(folder, "--out", out).err
    content = out.read_bytes()
    assert content.startswith(b"\xef\xbb\xbftime,")
    predicted = pumpwright("predict", folder / "station.yaml", out, "--json").out.splitlines()
    assert [pump["speed"] for pump in json.loads(predicted[0])["pumps"][:2]] == [0.9, 0.9]
    assert export(folder, "--rows", "days", "--out", out).code == 2
    assert out.read_bytes() == content


def test_it_reads_while_the_daemon_writes(tmp_path):
    written(tmp_path, station_data())
    with Cycling(station_of(station_data()), tmp_path / "state") as daemon:
        daemon.cycle(report_of(events=(Event("note", "Running."),)))
        wait_for(lambda: "Running." in export(tmp_path, "--rows", "events").out)
        daemon.cycle(report_of(events=(Event("note", "Still."),)))
    assert len(stored_events(tmp_path / "state")) == 2


def test_a_damaged_history_leaves_no_half_file(folder, tmp_path):
    written(tmp_path, station_data())
    (tmp_path / "state").mkdir()
    sound = (folder / "state" / "history.sqlite").read_bytes()
    (tmp_path / "state" / "history.sqlite").write_bytes(sound[:-8192] + b"\xff" * 8192)
    outcome = export(tmp_path, "--out", tmp_path / "part.csv")
    assert outcome.code == 2
    assert "is damaged" in outcome.err
    assert not (tmp_path / "part.csv").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--from", "01/02/2026"], "is not a time"),
        (["--from", "2026-01-01", "--to", "2026-01-01"], "next day's date"),
        (["--state-dir", "/nonexistent"], "no history here"),
        (["--out", "/nonexistent/out.csv"], "cannot be written"),
    ],
)
def test_bad_input_is_told_in_words(folder, options, words):
    outcome = export(folder, *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
