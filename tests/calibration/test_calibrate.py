"""`pumpwright calibrate` on records of pumps whose true curves are known."""

import numpy as np
import pytest
import yaml

from controller import api
from controller.calibration.record import Running
from controller.station.corrected import models_of
from tests.support import records
from tests.support.files import CONFIG, changed, example, offline_m, station_of, written
from tests.support.in_process import pumpwright
from tests.support.textbook import surface

TRUTH = records.worn_m()


@pytest.fixture
def calibrated(tmp_path):
    def run(station, columns, *options):
        files, out = (written(tmp_path, station), records.saved(tmp_path, columns)), tmp_path / "out.yaml"
        found = pumpwright("calibrate", *files, "--out", out, "--json", *options).record
        api.load_station(out)
        found["pumps"] = {pump["name"]: pump for pump in found["pumps"]}
        return found, yaml.safe_load(out.read_text())

    return run


def one_drive(truth, count=600, speeds=(0.85, 1.0), heads=(28, 33), seed=1):
    random = np.random.default_rng(seed)
    return records.run(
        truth, {"V1": records.wander(random, count, *speeds, 30)}, records.wander(random, count, *heads, 45)
    )


def noted(found, words):
    return next((note for note in found["notes"] if words in note), "")


@pytest.mark.parametrize(
    ("absent", "spot", "within"),
    [((), False, 0.01), ((), True, 0.01), ((".flow",), False, 0.02), ((".flow", ".power"), False, 0.02)],
    ids=["own meters", "unrelated rows", "one flow meter", "one flow and one power meter"],
)
def test_known_curves_are_recovered(calibrated, absent, spot, within):
    clean = records.m_running(TRUTH, 2500, 7, spot)
    found, fitted = calibrated(offline_m(), records.without(records.spoiled(clean, 7), *absent))
    assert max(records.worst_errors(offline_m(), clean, "V1")) > 0.05
    for name in TRUTH["pumps"]:
        assert max(records.worst_errors(fitted, clean, name)) < within, name
    total = next(one for one in found["validation"] if (one["pump"], one["quantity"]) == (None, "flow"))
    assert total["after"]["mape"] < total["before"]["mape"] / 3
    assert total["after"]["r2"] > 0.99 > total["before"]["r2"]
    assert bool(noted(found, "spot readings")) == spot


def test_a_wide_record_refits_the_shape_and_a_narrow_one_shifts_it(calibrated):
    truth = changed(TRUTH, pumps__V1__model="V3")
    wide = one_drive(truth, speeds=(0.82, 1.0), heads=(26, 31))
    found, fitted = calibrated(offline_m(), records.spoiled(wide, 1, 0.001, 0))
    assert found["pumps"]["V1"]["method"] == "refitted"
    assert max(records.worst_errors(fitted, wide, "V1")) < 0.002

    narrow = one_drive(truth, speeds=(0.9, 0.91), heads=(30, 30.5))
    found, fitted = calibrated(offline_m(), records.spoiled(narrow, 1))
    assert found["pumps"]["V1"]["method"] == "shifted"
    assert noted(found, "loss of head cannot be told from a loss of flow").startswith("V1:")
    assert max(records.worst_errors(fitted, narrow, "V1")) < 0.01
    assert max(records.worst_errors(fitted, wide, "V1")) < 0.08  # nothing wild where it never ran


def test_the_models_own_moody_exponent_is_used(calibrated):
    truth = changed(TRUTH, models__V1__moody_exponent=0.3)
    clean = one_drive(truth, speeds=(0.62, 0.75), heads=(12, 15))
    _, fitted = calibrated(offline_m(models__main__moody_exponent=0.3), records.spoiled(clean, 1, 0.002, 0))
    # At these speeds Moody takes 1.8 points, which must not end up in the curve at rated speed.
    assert max(records.worst_errors(fitted, one_drive(truth, speeds=(0.99, 1)), "V1")) < 0.006


def test_pumps_without_data_keep_their_curves(calibrated):
    found, fitted = calibrated(offline_m(), one_drive(TRUTH))
    assert (found["pumps"]["F1"]["method"], found["pumps"]["F1"]["reason"]) == (
        "kept",
        "no data: it never ran",
    )
    assert fitted["models"][fitted["pumps"]["F1"]["model"]] == offline_m()["models"]["main"]
    assert fitted["limits"] == offline_m()["limits"]


def test_what_is_dropped_is_counted(calibrated):
    speeds = np.full(300, 0.9)
    speeds[:10], speeds[200:], speeds[150] = 0, 0.95, np.nan
    read = records.spoiled(records.run(TRUTH, {"V1": speeds}, np.linspace(29, 31, 300)), 1, 0.002, 0)
    read["V1.flow"][[30, 40]], read["V1.power"][[50, 60, 70]] = -9999, 3000
    pump = calibrated(offline_m(), read)[0]["pumps"]["V1"]
    assert pump["dropped"] == {
        "gap": 1,
        "start_or_stop": 1,
        "changing": 2,
        "implausible": 2,
        "other_pump": 0,
        "outlier": 3,
    }
    assert pump["rows"] == 281


def test_pumps_that_always_run_alike_cannot_be_told_apart(calibrated):
    alone = one_drive(TRUTH)
    heads = alone["discharge_head"] - 3
    clean = records.run(TRUTH, {"V1": alone["V1.speed"], "V2": alone["V1.speed"]}, heads)
    found, _ = calibrated(offline_m(), records.without(records.spoiled(clean, 1), ".flow"))
    assert noted(found, "told apart").startswith("V1, V2:")
    assert found["validation"][0]["after"]["mape"] < 3


@pytest.mark.parametrize(
    ("absent", "words"), [("power", "no power is metered"), ("flow", "no flow is metered")]
)
def test_one_kind_of_meter_is_enough_for_that_kind(calibrated, absent, words):
    found, _ = calibrated(offline_m(), records.without(one_drive(TRUTH), absent))
    assert noted(found, words).startswith("V1:")
    assert {one["quantity"] for one in found["validation"]} - {"head"} == {"flow", "power"} - {absent}
    assert all(one["after"]["mape"] < 0.6 for one in found["validation"] if one["quantity"] != "head")


def on_system(static, resistance, count=900):
    random = np.random.default_rng(3)
    levels = records.wander(random, count, 1, 5, 70)
    speeds = {
        n: records.wander(random, count, 0.9, 1, 25) * records.spells(random, count, [n == "V1", 1])
        for n in ("V1", "V2", "V3")
    }

    def short(heads):
        flows = sum(
            records.TruePump(TRUTH, n).at(np.maximum(k, 0.5), heads)[0] * (k > 0) for n, k in speeds.items()
        )
        return static - levels + resistance * flows**2 - heads

    return records.run(TRUTH, speeds, records.bisect(short, 20.0, 50.0), levels=levels)


@pytest.fixture(scope="module")
def steeper():
    return records.spoiled(on_system(26.12, 5e-8), 2)


def test_the_system_curve_is_fitted(calibrated, steeper):
    _, fitted = calibrated(offline_m(system__static_head=24), steeper)
    assert fitted["system"].pop("source") == "fitted"
    assert fitted["system"] == pytest.approx({"static_head": 26.12, "resistance": 5e-8}, rel=0.015)


def test_friction_is_found_without_a_gauge(calibrated, steeper):
    found, fitted = calibrated(offline_m(), records.without(steeper, "discharge_head"))
    assert fitted["system"].pop("source") == "fitted"
    assert fitted["system"] == pytest.approx({"static_head": 26.12, "resistance": 5e-8}, rel=0.03)
    assert noted(found, "No discharge head is recorded")


def test_a_system_curve_that_is_the_target_is_left_alone(calibrated, steeper):
    found, fitted = calibrated(offline_m(control={"target": {"kind": "system_curve"}}), steeper)
    assert fitted["system"] == offline_m()["system"]
    assert found["system"]["after"]["resistance"] == pytest.approx(5e-8, rel=0.015)


@pytest.mark.parametrize(
    ("name", "flows", "heads"),
    [("sihong", (16, 21), (0.9, 1.3)), ("sihong", (16, 32), (0.7, 2.3)), ("liyuzhou", (11, 14), (16, 21))],
)
def test_surfaces_are_refitted_where_covered(calibrated, name, flows, heads):
    station = {key: example(name)[key] for key in ("version", "station", "units", "models", "pumps")}
    truth, random = changed(station), np.random.default_rng(5)
    (old,), (true,) = ([model["surface"] for model in one["models"].values()] for one in (station, truth))
    true["speed"][0] += 0.71
    true["efficiency"] = [0.95 * c for c in true["efficiency"]]
    q, h = records.wander(random, 1500, *flows, 20), records.wander(random, 1500, *heads, 33)
    speeds = surface(true["speed"], q, h) / next(iter(station["models"].values()))["rated_speed"]
    _, fitted = calibrated(station, records.spoiled(records.run(truth, {"P1": speeds}, h, levels=0.1), 5))
    new = fitted["models"][fitted["pumps"]["P1"]["model"]]["surface"]
    assert surface(new["efficiency"], q, h) == pytest.approx(surface(true["efficiency"], q, h), rel=0.01)
    assert surface(new["speed"], q, h) == pytest.approx(surface(true["speed"], q, h), rel=0.003)
    if flows == (16, 21):
        far = (31, 2.3)
        assert surface(new["efficiency"], *far) == pytest.approx(surface(old["efficiency"], *far), abs=1.0)
        assert surface(true["efficiency"], *far) < surface(old["efficiency"], *far) - 3


def test_each_blade_angle_is_corrected_and_one_not_seen_follows_the_rest(calibrated):
    station = {key: example("axial")[key] for key in ("version", "station", "units", "models", "pumps")}
    truth, random = changed(station), np.random.default_rng(2)
    (model,) = truth["models"].values()
    for angle, curves in model["blades"].items():
        curves["head"]["poly"] = [c * (0.95 if angle == 2 else 0.97) for c in curves["head"]["poly"]]
    heads = records.wander(random, 900, 2.3, 3.1, 20)

    def at(angles):
        return records.run(truth, {"P1": np.ones(900)}, heads, records.spells(random, 900, angles), 0.1)

    clean = at([-2, 0, 2])
    found, fitted = calibrated(station, records.spoiled(clean, 2))
    assert all(one["after"]["mape"] < 1.2 for one in found["validation"] if one["quantity"] == "power")
    assert max(records.worst_errors(fitted, clean, "P1")) < 0.01
    assert max(records.worst_errors(fitted, at([4]), "P1")) < 0.02


@pytest.mark.parametrize(
    ("name", "speed", "head", "blade"),
    [("unequal", 0.95, 30, None), ("axial", 1, 2.7, 0.7), ("sihong", 0.8, 1.2, None)],
)
def test_the_fits_physics_is_that_of_predict(name, speed, head, blade):
    station = station_of(example(name, **({"pumps__P1__blade": "continuous"} if blade else {})))
    for model in models_of(station):
        point = model.unit.point_at(speed, blade, head)
        found = model.operate(Running(np.array([speed]), blade and np.array([blade]), np.array([head])), True)
        assert np.ravel(found) == pytest.approx([point.flow, point.power], rel=2e-3 if blade else 2e-4)


def test_wear_is_priced(calibrated):
    truth = offline_m()
    truth["models"]["main"]["efficiency"]["poly"] = [
        0.9 * c for c in truth["models"]["main"]["efficiency"]["poly"]
    ]
    clean = one_drive(truth)
    wear = calibrated(offline_m(), records.spoiled(clean, 1), "--price", 0.2)[0]["pumps"]["V1"]["wear"]
    assert wear["lasting_loss"] == pytest.approx(10, abs=0.3)
    assert wear["lasting_cost_per_year"] == pytest.approx(0.1 * clean["power"].mean() * 8766 * 0.2, rel=0.03)
    assert wear["run_loss"] is wear["trend_per_year"] is None


def test_slow_wear_is_told_from_a_loss_within_a_run(calibrated):
    rows = np.arange(4000)  # of 15 min: ten hours on and two off, for six weeks
    ages, years = (rows % 48 - 7) / 4, (rows - 2000) / 96 / 365.25
    clean = records.run(offline_m(), {"V1": 0.9 * (ages > 0)}, 30 + np.sin(rows / 9), seconds=900)
    clogged = 0.06 * (1 - np.exp(-np.maximum(ages - 0.5, 0) / 2))
    clean["V1.power"] /= 0.97 * (1 - clogged) * (1 - 0.2 * years)
    wear = calibrated(offline_m(), records.spoiled(clean, 1))[0]["pumps"]["V1"]["wear"]
    assert wear["run_loss_after_4h"] == pytest.approx(6 * (1 - np.exp(-2)), abs=0.6)
    assert wear["run_loss"] == pytest.approx(100 * clogged[ages > 0].mean(), abs=0.5)
    assert wear["lasting_loss"] == pytest.approx(3, abs=0.6)
    assert wear["trend_per_year"] == pytest.approx(20, abs=3)


def test_a_band_that_wear_has_emptied_is_lowered(calibrated):
    found, fitted = calibrated(offline_m(models__main__band={"min_efficiency": 90}), one_drive(TRUTH))
    assert fitted["models"]["main-V1"]["band"]["min_efficiency"] == pytest.approx(90 * 0.94, abs=0.2)
    assert noted(found, "min_efficiency is lowered")


def test_readings_that_no_pump_could_give_change_nothing(calibrated):
    read = one_drive(TRUTH)
    found, fitted = calibrated(offline_m(), read | {"V1.power": 0.6 * read["V1.power"]})
    assert "Check its meters" in found["pumps"]["V1"]["reason"]
    assert fitted["models"] == offline_m()["models"]


def test_the_rest_of_the_file_is_kept_and_no_other_is_lost(tmp_path):
    record, out = records.saved(tmp_path, one_drive(TRUTH)), tmp_path / "out.yaml"
    for _ in range(2):
        outcome = pumpwright("calibrate", CONFIG / "m-station.yaml", record, "--out", out)
        assert outcome.code == 0 and "no data: it never ran" in outcome.out and "RMSE" in outcome.out
    before, after = (
        (path.read_text().partition("\nlimits:")[2]) for path in (CONFIG / "m-station.yaml", out)
    )
    assert "#" in before and after == before
    for station, target in ((out, out), (out, record), (out, tmp_path)):
        outcome = pumpwright("calibrate", station, record, "--out", target)
        assert outcome.code == 2 and "would be lost" in outcome.err


@pytest.mark.parametrize(
    ("absent", "options", "words"),
    [
        (("flow", "power"), (), "no flow and no power"),
        (("V1.speed",), (), "no values for V1.speed"),
        (("suction_level",), (), "no values for suction_level"),
        ((), ("--days", 0), "above zero"),
        ((), ("--price", -1), "zero or more"),
    ],
)
def test_what_cannot_be_calibrated_is_said(tmp_path, absent, options, words):
    record = records.saved(tmp_path, records.without(one_drive(TRUTH, 20), *absent))
    outcome = pumpwright("calibrate", written(tmp_path, offline_m()), record, *options)
    assert outcome.code == 2 and words in outcome.err


@pytest.mark.parametrize("count", [1, 2, 13, 40])
def test_a_short_or_unchanging_record_gives_a_file(calibrated, count):
    found, _ = calibrated(offline_m(), one_drive(TRUTH, count, (0.9, 0.9), (30, 30)))
    assert found["pumps"]["V1"]["method"] == ("kept" if count < 12 else "shifted")


def test_days_are_counted_from_the_end(calibrated):
    assert calibrated(offline_m(), one_drive(TRUTH), "--days", 1)[0]["rows"] == 289
