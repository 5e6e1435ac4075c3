"""Pressures in a station file. 1 psi is 2.3067 ft of water, and 1 bar is 10.197 m."""

import pytest

from controller import api
from controller.errors import InputError
from tests.support.files import changed, example, station_of, written
from tests.support.in_process import pumpwright

DRIVEN = {"model": "m", "drive": {"speed": [0.5, 1], "efficiency": 97, "rated_frequency": 60}}
AMERICAN = {
    "version": 1,
    "station": "heights",
    "units": {"flow": "gpm", "head": "ft", "power": "hp"},
    "models": {
        "m": {
            "head": {"points": [[300, 215], [600, 195], [900, 160], [1100, 128]]},
            "efficiency": {"points": [[300, 55], [750, 80], [1100, 68]]},
            "motor": {"rated_power": 60, "efficiency": 94},
        }
    },
    "pumps": {"P1": DRIVEN, "P2": DRIVEN},
    "gauges": {"discharge": 4},
    "system": {"static_head": 140, "resistance": 1e-5},
    "limits": {"min_suction_level": 2, "max_discharge_head": "100 psi"},
    "control": {"mode": "control", "target": {"kind": "pressure", "value": "72 psi"}, "ramp": 2},
    "staging": {"min_run": 60, "min_off": 60, "start_gap": 10, "starts_per_hour": 10},
}
HEAD = 4 + 72 * 2.30666


@pytest.mark.parametrize("written_as", ["5.5 bar", "5.5bar(g)", "550 kPa", "0.55 MPA", "79.771 psig"])
def test_a_pressure_is_a_head_above_its_gauge(written_as):
    station = station_of(example("booster", control__target__value=written_as))
    assert station.settings.target.value == pytest.approx(0.4 + 5.5 * 10.1972, rel=1e-5)
    assert station.works.limits.min_suction_level == pytest.approx(0.4 + 0.7 * 10.1972, rel=1e-5)
    assert station.spec.control.sleep.wake == pytest.approx(0.3 * 10.1972, rel=1e-5)


def test_a_transmitters_elevation_serves_as_the_gauge():
    column = {"discharge_head": {"column": "PT1", "unit": "psi", "elevation": 4}}
    station = station_of(changed(AMERICAN, gauges=None, history={"columns": column}))
    assert station.spec.control.target.value == pytest.approx(HEAD, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gauges": None}, "Add gauges: {discharge: HEIGHT}, in ft"),
        ({"control__target__kind": "flow"}, "fits a pressure target only"),
        ({"control__target__value": "101 psi"}, "not below limits.max_discharge_head"),
        ({"limits__atmospheric_head": "14.7 psi"}, "Give this as a head of water"),
        ({"constants": {"suction_level": 1}}, "not above limits.min_suction_level"),
    ],
)
def test_a_pressure_that_cannot_be_placed_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        station_of(changed(AMERICAN, **changes))


def test_psi_typed_as_a_plain_number_is_caught_and_shows_no_saving(tmp_path):
    assert "(72 psi at the gauge)" in pumpwright("check", written(tmp_path, AMERICAN)).out
    path = written(tmp_path, changed(AMERICAN, control__target__value=72))
    outcome = pumpwright("check", path)
    assert outcome.code == 2
    assert "below system.static_head" in outcome.err
    assert "like 72 psi" in outcome.err
    assert pumpwright("scenario", path, "--duration", "3min", "--json").record["saving"] is None
    assert "No saving is stated" in pumpwright("scenario", path, "--duration", "3min").out


def test_an_assumed_50_hz_is_noted_in_american_units():
    assert station_of(AMERICAN).notes == ()
    pumps = {"P1": {"model": "m", "drive": {"speed": [0.5, 1], "efficiency": 97}}}
    assert "50 Hz is assumed" in station_of(changed(AMERICAN, pumps=pumps)).notes[0]


def test_plan_uses_the_pressure_target_or_says_that_it_does_not():
    held = api.plan(station_of(changed(AMERICAN, system=None, constants={"suction_level": 10})), flow=700)
    assert held["head"] == pytest.approx(HEAD - 10, rel=1e-5)
    on_curve = api.plan(station_of(AMERICAN), flow=700, level=10)
    assert on_curve["head"] == pytest.approx(140 - 10 + 4.9)
    assert "pressure target is not used" in on_curve["note"]


def test_the_report_is_in_the_users_units_and_json_keeps_its_own(tmp_path):
    path = written(tmp_path, changed(AMERICAN, units__speed="Hz", constants={"suction_level": 10}))
    rows = "".join(f"2025-03-04 10:{minute}0,57,0\n" for minute in range(6))
    (record := tmp_path / "log.csv").write_text(f"time,P1.speed (Hz),P2.speed (Hz)\n{rows}")
    gallons = 60 * api.predict(api.load_station(path), {"P1": 0.95})["flow"]
    assert pumpwright("replay", path, record, "--json").record["volume_m3"] == pytest.approx(
        gallons / 264.172, rel=1e-3
    )
    assert pumpwright("report", path, record, "--out", tmp_path / "r.html").code == 0
    report = (tmp_path / "r.html").read_text()
    for words in (f"<b>{gallons / 1e6:.3f}</b> MG", "kWh/MG", "30 to 60 Hz", "72 psi at its gauge"):
        assert words in report
    assert "m³" not in report
