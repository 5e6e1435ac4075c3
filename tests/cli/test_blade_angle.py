import pytest
from pytest import approx

from tests.support.files import CONFIG, example, written
from tests.support.in_process import pumpwright
from tests.support.parabolic import MODEL, described

AXIAL = CONFIG / "axial.yaml"
SEASON = "head,lift,hours\n2.3,2.07,600\n3.2,2.87,400\n"


def blade_angle(folder, text, *flags, station=AXIAL):
    path = folder / "heads.csv"
    path.write_text(text, encoding="utf-8")
    return pumpwright("blade-angle", station, path, *flags)


def test_the_season_is_weighed_by_energy(tmp_path):
    record = blade_angle(tmp_path, SEASON, "--json").record
    assert (record["pump"], record["blade"]) == ("P1", 0)
    assert [angle["blade"] for angle in record["angles"]] == [-2, 0, 2, 4]
    useful = [9.80665 * 2.220 * 2.07 * 600, 9.80665 * 2.117 * 2.87 * 400]
    energy = useful[0] / 0.407 + useful[1] / 0.484
    best = record["angles"][1]
    assert best["volume_m3"] == approx(3600 * (2.220 * 600 + 2.117 * 400), rel=3e-4)
    assert (best["energy_kwh"], best["efficiency"]) == approx((energy, 100 * sum(useful) / energy), rel=2e-3)


def test_every_listed_angle_is_tried_whatever_is_set_now(tmp_path):
    station = written(tmp_path, example("axial", pumps__P1__blade=4))
    assert "P1: set the blades to +0°" in blade_angle(tmp_path, SEASON, station=station).out


def test_a_required_flow_rules_angles_out(tmp_path):
    record = blade_angle(tmp_path, "head,hours,flow\n2.3,600,2\n3.2,400,2.2\n", "--json").record
    assert record["blade"] == 2
    assert [angle["failed_heads"] for angle in record["angles"]] == [[3.2], [3.2], [], []]


def test_an_angle_that_overloads_the_motor_at_one_head_is_ruled_out(tmp_path):
    station = written(tmp_path, example("axial", **{"models__36ZLB-70__motor__rated_power": 140}))
    widest = blade_angle(tmp_path, SEASON, "--json", station=station).record["angles"][-1]
    assert (widest["failed_heads"], widest["efficiency"]) == ([3.2], None)


def test_time_in_band_comes_before_efficiency(tmp_path):
    def curves(shut_off, peak):
        efficiency = {"poly": [0, 2 * peak, -peak]}
        return {"head": {"poly": [shut_off, 0, -10]}, "efficiency": efficiency, "flow_range": [0.4, 1.6]}

    model = {"blades": {0: curves(50, 90), 2: curves(57, 60)}, "motor": MODEL["motor"]}
    station = written(tmp_path, described({"model": "m", "blade": 0}, models__m=model))
    record = blade_angle(tmp_path, "head,hours\n47,10\n", "--json", station=station).record
    left_of_band, in_band = record["angles"]
    assert left_of_band["efficiency"] > in_band["efficiency"]
    assert (left_of_band["hours_out_of_band"], record["blade"]) == (10, 2)


def test_no_angle_may_serve(tmp_path):
    outcome = blade_angle(tmp_path, "head,hours\n2.3,10\n9,1\n")
    assert outcome.code == 0
    assert "no one angle serves every head" in outcome.out


@pytest.mark.parametrize(
    ("text", "station", "said"),
    [
        (SEASON, CONFIG / "m-station.yaml", "no pump has blades"),
        ("head\n2.3\n", AXIAL, "no column 'hours'"),
        ("head,hours\n2.3,-1\n", AXIAL, "heads.csv:2: "),
        ("head,hours,lift\n2.3,1,2.4\n", AXIAL, "no less than the lift"),
        ("head,hours\n2.3,0\n", AXIAL, "zero hours"),
    ],
)
def test_bad_input_exits_2(tmp_path, text, station, said):
    outcome = blade_angle(tmp_path, text, station=station)
    assert (outcome.code, outcome.out) == (2, "")
    assert said in outcome.err
