"""Learning from the daemon's own history: proposals, adoption, versions and rollback."""

import shlex
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from controller import api
from controller.daemon.recalibration import timer
from controller.daemon.recalibration.review import review
from controller.daemon.recalibration.timer import Recalibration
from controller.store.curve_versions import Versions
from controller.store.history_reader import open_history
from tests.support.files import example, station_of, written
from tests.support.in_process import pumpwright
from tests.support.live_station import LiveStation, resident_mb
from tests.support.mosquitto import wait_for
from tests.support.ports import free_port
from tests.support.trials import HOUR, scenario_of
from tests.support.watched import Recorded


def station(**changes):
    return example("m-station", control__cycle="20s", **changes)


def history(folder, efficiency, start=1.7e9, **changes):
    """Four hours in which V1 and V2 run, and V1 is worn."""
    demand = {"points": [[0, 12000], [0.5, 14500], [1, 12000]]}
    plant = {"suction_level": 4, "demand": demand, "noise": 0.3, "pumps": {"V1": {"efficiency": efficiency}}}
    Recorded(scenario_of(station(**changes), plant=plant), folder, start).run(4 * HOUR)
    return folder


@pytest.fixture(scope="module")
def worn(tmp_path_factory):
    return history(tmp_path_factory.mktemp("worn"), -4)


@pytest.fixture
def state(worn, tmp_path):
    return shutil.copytree(worn, tmp_path / "state")


@pytest.fixture
def curves(state, tmp_path):
    def run(*options, **changes):
        return pumpwright("curves", written(tmp_path, station(**changes)), "--state-dir", state, *options)

    return run


def reviewed(state, **settings):
    return review(station_of(station(calibration=settings)), state, 1.8e9)


def peak(loaded, pump=0):
    return loaded.works.pumps[pump].unit.at(None).curve.best_efficiency


def in_force(state, **changes):
    return Recalibration(station_of(station(**changes)), state)


NEW = 2.62413e-2**2 / 4 / 1.85027e-6 / 100  # the top of the catalogue's parabola


def test_estimates_in_the_history_are_not_fitted(tmp_path):
    changes = {"block__absent": ["discharge_level", "setpoint", "pump.power"]}
    file, state = written(tmp_path, station(**changes)), history(tmp_path, -4, **changes)
    exports = [tmp_path / f"{rows}.csv" for rows in ("cycles", "minutes")]
    for out in exports:
        assert not pumpwright("export", file, "--state-dir", state, "--rows", out.stem, "--out", out).code
    for record in (state, *exports):
        assert pumpwright("calibrate", file, record, "--json").record["pumps"][0]["measured"] == ["flow"]


def test_the_proposal_gives_a_command_that_works_as_typed(worn, tmp_path, monkeypatch):
    state = shutil.copytree(worn, tmp_path / "east side" / "state")
    monkeypatch.chdir(state.parent)
    filed = api.load_station(written(state.parent, station()).name)
    program, *arguments = shlex.split(review(filed, Path("state"), 1.8e9).split("`")[1])
    monkeypatch.chdir(tmp_path)
    assert (program, pumpwright(*arguments).code) == ("pumpwright", 0)
    assert Versions(state).adoptions().in_force == 1


def test_by_default_it_only_proposes(state, curves):
    verdict = reviewed(state, price=0.1)
    assert "corrects V1," in verdict and "only proposed" in verdict and "Wear costs most at V1" in verdict
    assert peak(in_force(state).station) == pytest.approx(NEW)
    wear = {pump["name"]: pump["wear"] for pump in Versions(state).review().findings["pumps"]}
    assert [wear[name]["lasting_loss"] for name in ("V1", "V2")] == pytest.approx([4, 0], abs=0.2)
    assert "Lasting cost a year" in curves().out

    assert curves("--adopt", 1, "--json").record["in_force"] == 1
    learned = in_force(state).station
    assert (peak(learned), peak(learned, 1)) == pytest.approx((0.96 * NEW, NEW), rel=0.003)
    assert "in force are kept" in reviewed(state) and Versions(state).numbers() == [1]


@pytest.mark.parametrize(("bound", "adopted"), [(3.5, 0), (5, 1)])
def test_it_adopts_within_bounds_only(state, bound, adopted):
    assert ("is adopted" if adopted else "beyond max_change") in reviewed(
        state, mode="adopt", max_change=bound
    )
    assert Versions(state).adoptions().in_force == adopted


def test_small_steps_do_not_add_up_past_the_bound(state, curves):
    assert "is adopted" in reviewed(state, mode="adopt")
    history(state, -7.5, start=1.75e9)
    assert "beyond max_change" in reviewed(state, mode="adopt")
    assert curves("--adopt", 1).code == 0
    assert "is adopted" in reviewed(state, mode="adopt")


def test_a_rollback_holds_until_someone_adopts(state, curves, tmp_path):
    reviewed(state, mode="adopt")
    assert curves("--rollback", "--json").record["in_force"] == 0
    assert "there has been a rollback" in reviewed(state, mode="adopt")
    assert "nothing to roll back" in curves("--rollback").err
    assert curves("--adopt", 2, "--json").record["held"] is False
    assert curves("--out", tmp_path / "kept.yaml", "--version", 1).code == 0
    assert peak(station_of(yaml.safe_load((tmp_path / "kept.yaml").read_text()))) == pytest.approx(
        0.96 * NEW, rel=0.003
    )


def test_curves_for_another_file_or_damaged_ones_are_not_used(state, curves):
    reviewed(state, mode="adopt")
    assert peak(in_force(state, staging__min_run="1h").station) < 0.97 * NEW
    other = {"models__main__flow_range": [3600, 9800]}
    assert "corrects other pumps or curves" in curves("--adopt", 1, **other).err
    assert "no version 7" in curves("--adopt", 7).err
    stale = in_force(state, **other)
    (state / "curves" / "0001.json").write_text("{")
    for recalibration, words in ((stale, "other pumps"), (in_force(state), "damaged")):
        assert recalibration.station is recalibration.filed and words in recalibration.news()[0]


def test_a_version_as_first_released_is_read(tmp_path):
    (folder := tmp_path / "curves").mkdir()
    (folder / "adopted.json").write_text(
        '{"format": 1, "steps": [{"number": 3, "by_hand": true}], "held": false}'
    )
    (folder / "0003.json").write_text(
        '{"format": 1, "number": 3, "time": 0, "basis": "45643f7df7c0e63b", "models": {},'
        ' "system": [20, 0.5], "summary": ""}'
    )
    assert in_force(tmp_path).station.works.system.static_head == 20


def test_a_fit_that_dies_is_only_news(state, monkeypatch):
    monkeypatch.setattr(timer, "_COMMAND", (sys.executable, "-c", "raise MemoryError"))
    with in_force(state, calibration={"every": 1}) as recalibration:
        (news, *_) = wait_for(recalibration.news, 60)
    assert "not recalibrated" in news and "MemoryError" in news and not recalibration.superseded


def test_the_daemon_takes_up_new_curves_and_gives_them_up(tmp_path):
    # Its own few cycles fall outside the window, which ends with this history.
    settings = {"mode": "adopt", "every": 1}
    patient = {"control__cycle": 0.2, "control__stale_after": 5, "control__resume_after": 1}
    live = LiveStation(tmp_path, f"mqtt://127.0.0.1:{free_port()}", calibration=settings, **patient)
    live.state.mkdir()
    history(live.state, -4, start=4e9)

    def told(words):
        with open_history(live.state) as past:
            events = list(past.events(end=3.9e9))
        after = next((place for place, event in enumerate(events) if words in event.text), len(events))
        return any(event.subject == "controlling" for event in events[after:])

    with live:
        wait_for(lambda: told("Running on version 1"), 120)
        assert resident_mb(live.daemon.pid) < 130
        assert pumpwright("curves", live.file, "--state-dir", live.state, "--rollback").code == 0
        wait_for(lambda: told("back on the station file's"), 120)
        live.stop()
