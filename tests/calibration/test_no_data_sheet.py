"""Stations with guessed curves or few meters, where a calibration could mislead."""

import numpy as np
import pytest
import yaml

from tests.benchmarks.no_data_sheet import calibrated, guessed, judged
from tests.support import records
from tests.support import supply_records as supply
from tests.support.files import offline_m, written
from tests.support.in_process import pumpwright

COLUMNS = supply.supply_record(7, 750)
EARLY, LATE = supply.part(COLUMNS, slice(600)), supply.whole_hours(supply.part(COLUMNS, slice(600, None)))
PLAIN_ERROR = supply.error(supply.plain_fit(EARLY)(LATE), LATE)


@pytest.fixture(scope="module")
def from_a_guess(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guess")
    return folder, *calibrated(folder, EARLY, 0.7, 1.3)


def calibrate(folder, station, columns, *options):
    station = written(folder, station) if isinstance(station, dict) else station
    return pumpwright("calibrate", station, records.saved(folder, columns), *options)


def test_any_guess_ends_in_falling_curves_as_good_as_a_plain_fit(from_a_guess, tmp_path):
    for station in (from_a_guess[2], calibrated(tmp_path, EARLY, 1.3, 0.7)[1]):
        error, falls = judged(station, LATE)
        assert falls
        assert error < PLAIN_ERROR + 0.2


def test_no_wear_is_stated_against_a_guess_and_no_energy_without_a_meter(from_a_guess):
    folder, found, station = from_a_guess
    assert {value for pump in found["pumps"] for value in (pump["wear"] or {}).values()} <= {None}
    sources = station["models"][station["pumps"]["P1"]["model"]]["source"]
    assert sources == {"head": "fitted", "efficiency": "guessed", "motor": "guessed"}
    files = folder / "out.yaml", records.saved(folder, supply.part(COLUMNS, slice(24)), "days.csv")
    saving = pumpwright("replay", *files, "--as-filed", "--price", 0.1, "--json").record
    assert saving["saving_percent"] is not None
    assert (saving["saving_kwh"], saving["saving_cost"], saving["energy_is_guessed"]) == (None, None, True)
    assert "Energy kWh" not in pumpwright("replay", *files, "--as-filed").out
    assert "efficiency is a guess" in pumpwright("plan", files[0], "--flow", 400, "--head", 40).err


def test_a_report_counts_no_energy_from_a_guess(from_a_guess, tmp_path):
    days = records.saved(tmp_path, supply.part(COLUMNS, slice(36)))
    assert not pumpwright("report", from_a_guess[0] / "out.yaml", days, "--out", tmp_path / "r.html").code
    page = (tmp_path / "r.html").read_text()
    assert "the energy is not known" in page
    assert "kWh less" not in page


def test_good_readings_below_the_guessed_flows_are_not_outliers(tmp_path):
    random = np.random.default_rng(0)
    flows, speeds = records.wander(random, 600, 20, 330, 20), records.wander(random, 600, 0.8, 1.0, 90)
    columns = {"time": records.START + 60 * np.arange(600), "P1.speed": speeds, "P2.speed": 0 * speeds}
    columns |= {"P3.speed": 0 * speeds, "flow": speeds * flows * random.normal(1, 0.01, 600)}
    columns["discharge_head"] = supply.LEVEL + speeds**2 * (62 - 0.02 * flows - 15 * (flows / 300) ** 2)
    found = calibrate(tmp_path, guessed(tmp_path, 1.3, 1.0), columns, "--out", tmp_path / "o.yaml", "--json")
    assert found.record["pumps"][0]["dropped"].get("outlier", 0) < 30
    rows = pumpwright("predict", tmp_path / "o.yaml", tmp_path / "record.csv", "--json").records
    low = flows < 0.4 * 1.3 * supply.FLOW
    assert np.abs(np.array([row["flow"] for row in rows]) / (speeds * flows) - 1)[low].mean() < 0.05


def one_drive(truth, count=400):
    random = np.random.default_rng(1)
    return records.run(truth, {"V1": records.wander(random, count, 0.93, 1.0, 40)}, np.full(count, 35.0))


def test_a_fit_that_is_worse_is_not_written_and_that_is_said_first(tmp_path):
    worn, overhauled = one_drive(records.worn_m()), one_drive(offline_m())
    columns = {name: np.where(np.arange(400) < 320, worn[name], overhauled[name]) for name in worn}
    outcome = calibrate(tmp_path, offline_m(), columns, "--out", tmp_path / "o.yaml")
    assert outcome.out.startswith("V1: the old curves are kept")
    assert yaml.safe_load((tmp_path / "o.yaml").read_text())["models"] == offline_m()["models"]


@pytest.mark.parametrize("target", [{"kind": "pressure", "value": 38}, {"kind": "flow", "value": 7000}])
def test_a_held_pressure_gives_no_system_curve(tmp_path, target):
    station, columns = offline_m(control={"target": target}), one_drive(records.worn_m())
    found = calibrate(tmp_path, station, records.spoiled(columns, 0, 0.002, 0), "--out", tmp_path / "o.yaml")
    assert not found.code, found.err
    assert yaml.safe_load((tmp_path / "o.yaml").read_text())["system"] == station["system"]


def test_wear_is_measured_from_the_original_and_idle_pumps_gain_nothing(tmp_path):
    columns, out = one_drive(records.worn_m()), tmp_path / "o.yaml"
    first = calibrate(tmp_path, offline_m(), columns, "--out", out, "--json").record["pumps"][0]["wear"]
    again = calibrate(tmp_path, out, columns, "--json").record["pumps"][0]["wear"]
    assert first["lasting_loss"] > 3
    assert again["lasting_loss"] == pytest.approx(first["lasting_loss"], abs=0.3)

    def power(station):
        return pumpwright("plan", station, "--flow", 7000, "--head", 35, "--on", "V2", "--json").record[
            "power"
        ]

    assert power(out) > 1.03 * power(written(tmp_path, offline_m()))
    saving = pumpwright("replay", out, tmp_path / "record.csv", "--as-filed", "--json").record
    assert saving["out_of_service"] == ["V2", "V3", "F1", "F2"]


def exported(folder, **names):
    columns = {"time": EARLY["time"], "Flow (m3/h)": EARLY["flow"]}
    columns["Outlet pressure (bar)"] = EARLY["discharge_head"] * 0.0980665
    columns |= {f"Pump {n} frequency": 50 * EARLY[f"P{n}.speed"] for n in (1, 2, 3)}
    return records.saved(folder, {names.get(name.split()[0], name): own for name, own in columns.items()})


def test_init_makes_a_station_from_an_export_alone(tmp_path):
    file, export = tmp_path / "new.yaml", exported(tmp_path, Flow="FT301")
    refused = pumpwright("init", file, "--from", export)
    assert (refused.code, "no column is known for flow" in refused.err, file.exists()) == (2, True, False)
    options = "--column", "flow=FT301:m3/h", "--suction-level", supply.LEVEL, "--json"
    assert pumpwright("init", file, "--from", export, *options).record["fitted"] == ["P1", "P2", "P3"]
    station = yaml.safe_load(file.read_text())
    assert ["drive" in pump for pump in station["pumps"].values()] == [True, True, False]
    lowest, highest = station["pumps"]["P1"]["drive"]["speed"]
    assert 0.76 <= lowest < np.quantile(LATE["P1.speed"][LATE["P1.speed"] > 0], 0.2) < highest == 1
    assert "system" not in station  # the pressure follows a timetable
    error, falls = judged(station, LATE)
    assert falls
    assert error < PLAIN_ERROR + 0.2
    assert pumpwright("check", file).code == pumpwright("predict", file, export).code == 0


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (("--column", "flw=FT301"), "flow"),
        (("--column", "flow=FT999"), "FT999"),
        (("--history", "colour=red"), "KEY=VALUE"),
        (("--suction-level", 500), "no row has"),
        (("--flow", 300), "does not go with --from"),
    ],
)
def test_init_says_what_is_wrong_with_an_export(tmp_path, options, said):
    outcome = pumpwright("init", tmp_path / "new.yaml", "--from", exported(tmp_path), *options)
    assert (outcome.code, said in outcome.err) == (2, True), outcome.err
