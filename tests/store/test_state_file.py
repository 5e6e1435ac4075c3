import shutil
from pathlib import Path

import pytest

from controller.control.controller import Memory
from controller.control.sensing.run_log import PumpMemory
from controller.errors import InputError
from controller.store.state_file import StateFile

V1 = PumpMemory(True, 600.0, None, (600.0,), 7200.0, 3)


def reopened(folder, now=1000.0, save=None, station="m-station"):
    state = StateFile(folder, station)
    recalled = state.recall(now)
    if save:
        state.save(save, now)
    state.close()
    return recalled, state.trouble


def test_within_one_boot_the_time_away_counts(tmp_path):
    assert reopened(tmp_path, save=Memory({"V1": V1}, "a cause")) == (None, None)
    assert reopened(tmp_path, now=1500.0) == ((Memory({"V1": V1}, "a cause"), 1000.0), None)


def test_a_released_file_opens_and_after_a_reboot_only_the_time_since_counts(tmp_path):
    shutil.copy(Path(__file__).parent / "released/state-1.json", tmp_path / "state.json")
    assert reopened(tmp_path, now=90000.0) == ((Memory({"V1": V1}, "The PLC does not answer"), 0.0), None)


def test_a_pump_that_leaves_the_station_file_keeps_its_hours(tmp_path):
    reopened(tmp_path, save=Memory({"V1": V1}))
    reopened(tmp_path, save=Memory({"V2": V1}))
    assert reopened(tmp_path)[0][0].pumps == {"V1": V1, "V2": V1}


@pytest.mark.parametrize("content", ["", '{"version": 1, "sta', '{"version": 1}', "[]"])
def test_a_damaged_file_is_set_aside(tmp_path, content):
    (tmp_path / "state.json").write_text(content)
    recalled, trouble = reopened(tmp_path)
    [kept] = tmp_path.glob("state.json.damaged-*")
    assert (recalled, kept.name in trouble, kept.read_text()) == (None, True, content)


def test_a_newer_file_and_another_stations_are_refused_and_left_alone(tmp_path):
    reopened(tmp_path, save=Memory({}))
    with pytest.raises(InputError, match="belongs to station 'm-station'"):
        reopened(tmp_path, station="east")
    (tmp_path / "state.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match="from a newer Pumpwright"):
        reopened(tmp_path)
    assert (tmp_path / "state.json").read_text() == '{"version": 2}'


def test_a_disk_that_refuses_is_a_trouble_and_no_crash(tmp_path):
    (tmp_path / "state.json.new").mkdir()
    assert "cannot be used" in reopened(tmp_path, save=Memory({"V1": V1}))[1]
