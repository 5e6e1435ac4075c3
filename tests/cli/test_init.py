import io
import math
import os
import pty
import random
import re
import shlex
import sys
from pathlib import Path

import pytest

from controller import api
from simulator.scenario import read_scenario
from simulator.trial import Trial
from tests.support.in_process import pumpwright

DUTY = ("--flow", 500, "--head", 40)
LIFT = ("--kind", "lift", "--flow", 90, "--head", 14)
BOOSTER = ("--kind", "booster", "--flow", 30, "--head", 40)
AMERICAN = ("--flow-unit", "gpm", "--head-unit", "ft", "--power-unit", "hp")


@pytest.fixture(autouse=True)
def no_terminal(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def typing(monkeypatch):
    keyboard, terminal = pty.openpty()
    with os.fdopen(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield lambda text: os.write(keyboard, text.encode())
    os.close(keyboard)


def made(*flags, name="works.yaml"):
    outcome = pumpwright("init", name, *flags)
    assert outcome.code == 0, outcome.err
    return api.load_station(name)


def test_two_numbers_give_a_complete_file_that_only_advises():
    made(*DUTY)
    record = pumpwright("check", "works.yaml", "--json").record
    assert (record["station"], record["mode"], record["notes"]) == ("works", "advise", [])
    assert record["switched_on"] == ["system", "staging", "block"]
    assert api.load_station("works.yaml").spec.devices["plc"].host == "127.0.0.1"


def test_changing_the_mode_is_all_that_control_needs(tmp_path):
    made(*DUTY)
    path = tmp_path / "works.yaml"
    path.write_text(path.read_text().replace("mode: advise", "mode: control"))
    station = api.load_station(path)
    assert station.settings.in_control
    assert station.notes == ()


def test_the_data_sheets_numbers_are_kept():
    flags = ("--efficiency", 86, "--shutoff-head", 50, "--motor-power", 75, "--lift", 25)
    station = made(*DUTY, *flags, "--pumps", 4, "--drives", 1)
    assert [unit.speeds.on_drive for _, unit in station.works.pumps] == [True, False, False, False]
    assert station.spec.models["main"].motor.rated_power == 75
    point = api.predict(station, {"P2": 1, "P3": 1, "P4": 1}, level=2)
    assert (point["flow"], point["head"], point["efficiency"]) == pytest.approx(
        (1500, 40, 86 * 0.94), rel=1e-4
    )
    assert api.predict(station, {}, level=2)["head"] == pytest.approx(25)
    assert api.predict(station, {"P2": 1}, head=50 - 10 * 0.7**2)["flow"] == pytest.approx(350, rel=1e-4)


def test_guesses_are_marked_and_given_figures_are_not(tmp_path):
    def guessed(name):
        lines = (tmp_path / name).read_text().splitlines()
        return {line.split(":")[0].strip() for line in lines if "# GUESSED" in line}

    made(*DUTY, name="bare.yaml")
    made(*DUTY, "--motor-power", 90, name="motor.yaml")
    assert {"head", "efficiency", "resistance", "min_suction_level", "staging"} <= guessed("motor.yaml")
    assert guessed("bare.yaml") - guessed("motor.yaml") == {"rated_power"}


def test_pumps_of_any_size_in_any_units_meet_their_duty_in_band():
    draw = random.Random(5)
    for case in range(25):
        unit, size = draw.choice([("m3/h", 3600), ("m3/s", 1), ("l/s", 1000), ("gpm", 15850), ("mgd", 22.8)])
        flow, head, pumps = (
            size * 10 ** draw.uniform(-3, 1.5),
            10 ** draw.uniform(0.3, 2.7),
            draw.randint(1, 8),
        )
        flags = ["--flow", flow, "--head", head, "--pumps", pumps, "--drives", draw.randint(1, pumps)]
        flags += ["--flow-unit", unit, "--head-unit", draw.choice(["m", "ft"])]
        flags += ["--power-unit", draw.choice(["kW", "hp"]), "--efficiency", draw.randint(15, 100)]
        station = made(*flags, "--shutoff-head", head * draw.uniform(1.02, 2), name=f"{case}.yaml")
        assert station.notes == ()
        assert api.plan(station, flow=0.98 * flow * max(pumps - 1, 1), head=head)["status"] == "optimal"


@pytest.mark.parametrize("name", ["东区泵站", "007", "null", "no. 2 ", "1e3"])
def test_the_id_comes_back_as_typed(name):
    assert made(*DUTY, "--station", name).name == name


def test_no_file_is_overwritten_not_even_through_a_link(tmp_path):
    (tmp_path / "mine.yaml").write_text("precious")
    (tmp_path / "link.yaml").symlink_to(tmp_path / "elsewhere")
    for name in ("mine.yaml", "link.yaml"):
        outcome = pumpwright("init", name, *DUTY)
        assert outcome.code == 2
        assert "never overwritten" in outcome.err
    assert (tmp_path / "mine.yaml").read_text() == "precious"
    assert not (tmp_path / "elsewhere").exists()
    assert "cannot be written" in pumpwright("init", "mine.yaml/inside.yaml", *DUTY).err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--flow", 500), "Give --flow and --head, or run this on a terminal"),
        (("--flow", "1,500", "--head", 40), "--flow: '1,500' is not a number"),
        (("--flow", "nan", "--head", 40), "--flow: 'nan' is not a usable number"),
        (("--flow", 0, "--head", 40), "--flow is no pump's flow"),
        (("--flow", 500, "--head", -4), "--head is no pump's head"),
        ((*DUTY, "--efficiency", 0.85), "Write 0.85 as 85"),
        ((*DUTY, "--efficiency", 0), "--efficiency is in %"),
        ((*DUTY, "--shutoff-head", 40), "1.02 to 2 times --head"),
        ((*DUTY, "--motor-power", 55), "this duty takes 68.1"),
        ((*DUTY, "--motor-power", 75000), "--motor-power does not fit"),
        ((*DUTY, "--lift", 41), "from 0 to --head"),
        ((*DUTY, "--pumps", 0), "--pumps must be 1 to 128"),
        ((*DUTY, "--drives", 4), "--drives must be 0 to 3"),
        ((*DUTY, "--flow-unit", "cfs"), "Use one of: m3/h"),
        ((*DUTY, "--station", "x\ncontrol: {mode: control}"), "--station: the id goes into topics"),
    ],
)
def test_bad_numbers_are_refused_and_nothing_is_written(tmp_path, flags, words):
    outcome = pumpwright("init", *flags)
    assert outcome.code == 2
    assert words in outcome.err
    assert list(tmp_path.iterdir()) == []


def test_a_terminal_is_asked_for_what_the_flags_leave_out(typing):
    # Kind, id, three units, drives, a flow typed wrongly twice, head, efficiency, and three guesses.
    typing("\neast\nL/s\n\n\n0\n\n12,5\n125\n30\n84\n\n\n\n")
    outcome = pumpwright("init", "--pumps", 2)
    assert outcome.code == 0
    assert outcome.err.count("duty flow") == 3
    assert "Number of pumps" not in outcome.err
    record = pumpwright("check", "station.yaml", "--json").record
    assert (record["station"], record["units"]["flow"], len(record["pumps"])) == ("east", "l/s", 2)
    best = record["pumps"][0]["curves"][0]["best"]
    assert best == pytest.approx({"flow": 125, "head": 30, "efficiency": 84}, rel=1e-3)


def test_leaving_the_questions_writes_nothing(typing, tmp_path):
    typing("lift\neast\n\x04")
    assert pumpwright("init").code == 2
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("flags", [LIFT, BOOSTER, DUTY])
def test_each_kind_runs_in_control_with_no_alarm_spill_or_low_pressure(flags):
    assert made(*flags).notes == ()
    path = Path("works.yaml")
    path.write_text(path.read_text().replace("mode: advise", "mode: control"))
    trial = Trial(read_scenario(path, None))
    assert [report.alarms for _, report in trial.run(1800) if report.alarms] == []
    plant = trial.site.plant
    assert (plant.waterway.spilt, trial.tally.low_pressure, trial.tally.rules_broken) == (0, 0, [])
    assert plant.volume > 0
    assert trial.tally.followed > 0.98 * 1800


def test_a_wells_size_and_levels_are_kept():
    levels = ("--stop-level", 2, "--start-level", 5, "--overflow-level", 10)
    station = made("--kind", "lift", "--flow", 400, "--head", 50, *AMERICAN, "--well-diameter", 8, *levels)
    assert station.works.storage.volume(3.048) == pytest.approx(math.pi * 4**2 * 10 * 0.3048**3, rel=1e-3)
    assert (station.spec.control.levels.stop, station.spec.control.levels.start) == (2, 5)
    assert not re.search(r"(stop|start): .*GUESSED", Path("works.yaml").read_text())
    assert [pump.drive for pump in station.spec.pumps.values()] == [None, None]


@pytest.mark.parametrize("flags", [(), ("--well-area", 3), ("--stop-level", 2), ("--overflow-level", 1)])
def test_a_guessed_well_keeps_one_pump_within_its_starts(flags):
    station = made(*LIFT, *flags)
    levels, volume = station.spec.control.levels, station.works.storage.volume
    assert 90 / (4 * (volume(levels.start) - volume(levels.stop))) <= station.spec.staging.starts_per_hour


def test_a_booster_takes_pressures_as_its_gauges_show_them():
    pressures = ("--suction-pressure", "25psi", "--target-pressure", "72 psi", "--jockey-flow", 20)
    station = made("--kind", "booster", "--flow", 150, "--head", 120, *AMERICAN, *pressures)
    assert station.settings.target.value == pytest.approx(72 * 0.70307, rel=1e-4)
    assert "value: 72 psi" in Path("works.yaml").read_text()
    assert api.predict(station, {"J1": 1}, head=120)["flow"] == pytest.approx(20, rel=1e-3)
    assert station.notes == ()


def test_the_hints_in_the_file_work_as_typed():
    made(*LIFT, name="my works.yaml")
    hints = re.findall(r"pumpwright ((?:check|plc-block) [^`\n]*)", Path("my works.yaml").read_text())
    assert [pumpwright(*shlex.split(hint)).code for hint in hints] == [0, 0]


def test_a_terminal_is_asked_the_kind_and_only_its_questions(typing):
    typing("booster\n" + "\n" * 6 + "30\n40\n\n\n\n2 bar\n5.5 bar\n\n")
    outcome = pumpwright("init")
    assert "well" not in outcome.err
    assert api.load_station("station.yaml").settings.target.value == pytest.approx(5.5 * 10.197, rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--kind", "boster", *LIFT[2:]), "Did you mean 'booster'"),
        ((*BOOSTER, "--stop-level", 1), "Add --kind lift"),
        ((*LIFT, "--stop-level", 2, "--start-level", 1), "above the one before"),
        ((*LIFT, "--well-diameter", -2), "no wet well's size"),
        ((*LIFT, "--well-diameter", 2, "--well-area", 3), "not both"),
        ((*BOOSTER, "--suction-pressure", 2, "--target-pressure", 5.5), "with its unit"),
        ((*BOOSTER, "--jockey-flow", 30), "2 to 40 %"),
    ],
)
def test_figures_that_do_not_fit_the_kind_are_refused(tmp_path, flags, words):
    outcome = pumpwright("init", *flags)
    assert (outcome.code, list(tmp_path.iterdir())) == (2, [])
    assert words in outcome.err
