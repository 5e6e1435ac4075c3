import pytest

from tests.support.files import CONFIG, offline_m, written
from tests.support.in_process import pumpwright
from tests.support.wired import block_station

M_STATION = CONFIG / "m-station.yaml"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_shipped_example_is_current(tmp_path):
    assert pumpwright("plc-block", M_STATION, "--out", tmp_path).code == 0
    assert contents(tmp_path).keys() == {"m-station.scl", "m-station.st", "m-station.csv"}
    fix = "remove config/plc/m-station.*, then: pumpwright plc-block config/m-station.yaml --out config/plc"
    assert contents(tmp_path).items() <= contents(CONFIG / "plc").items(), fix


def test_an_edited_file_is_never_replaced_and_no_other_is_written(tmp_path):
    (tmp_path / "m-station.st").write_text("mine")
    code, _, err = pumpwright("plc-block", M_STATION, "--out", tmp_path)
    assert (code, contents(tmp_path)) == (2, {"m-station.st": b"mine"})
    assert "never overwritten" in err


def test_without_a_folder_it_prints_all_three_or_the_one_asked_for():
    each = [pumpwright("plc-block", M_STATION, "--format", form).out for form in ("scl", "st", "csv")]
    assert each == [(CONFIG / "plc" / f"m-station.{form}").read_text() for form in ("scl", "st", "csv")]
    assert pumpwright("plc-block", M_STATION).out == "\n".join(each)


def test_json_gives_the_signature_that_check_gives():
    record = pumpwright("plc-block", M_STATION, "--json").record
    assert record["signature"] == pumpwright("check", M_STATION, "--json").record["block"]["signature"]
    assert len(record["registers"]) == (17 + 5 * 6 + 1) + (5 + 5 * 4 + 1)


@pytest.mark.parametrize(("cycle", "given", "timeout"), [(1, None, 10), (5, None, 15), (1, "2500ms", 2.5)])
def test_the_timeout(tmp_path, cycle, given, timeout):
    file = written(tmp_path, block_station(control__cycle=cycle))
    record = pumpwright("plc-block", file, "--json", *(["--timeout", given] if given else [])).record
    assert record["timeout"] == timeout
    assert f"T#{timeout * 1000:.0f}MS" in record["scl"]


@pytest.mark.parametrize("timeout", ["9s", "11min", "soon", "nan"])
def test_a_timeout_that_cannot_work_is_refused(timeout):
    code, out, err = pumpwright("plc-block", M_STATION, "--timeout", timeout)
    assert (code, out) == (2, "")
    assert err.startswith("error: --timeout")


def test_a_file_without_a_block_is_told_the_line_to_add(tmp_path):
    code, out, err = pumpwright("plc-block", written(tmp_path, offline_m()), "--format", "csv")
    assert (code, out) == (0, (CONFIG / "plc" / "m-station.csv").read_text().replace(": 150", ": 100"))
    assert "block: {device: plc, status: DB10.DBB0, command: DB11.DBB0}" in err


def test_a_block_without_a_command_area_is_refused(tmp_path):
    file = written(tmp_path, block_station(control__mode="advise", block__command=None))
    code, _, err = pumpwright("plc-block", file)
    assert code == 2
    assert "no command area" in err


def test_names_outside_ascii_are_marked_as_utf8_for_windows(tmp_path):
    file = written(tmp_path, block_station() | {"pumps": {"Süd": {"model": "main"}}})
    assert pumpwright("plc-block", file, "--out", tmp_path / "plc").code == 0
    assert all(text.startswith(b"\xef\xbb\xbf") for text in contents(tmp_path / "plc").values())
