import json

import pytest

from tests.support.files import CONFIG, reference_file, written
from tests.support.in_process import pumpwright

M = CONFIG / "m-station.yaml"


@pytest.mark.parametrize("name", [path.stem for path in sorted((CONFIG / "scenarios").glob("*.yaml"))])
def test_each_shipped_scenario_runs_closed_loop(name):
    station = CONFIG / f"{name}.yaml"
    station = station if station.exists() else reference_file(f"stations/{name}.yaml")
    scenario = CONFIG / "scenarios" / f"{name}.yaml"
    summary = pumpwright("scenario", station, scenario, "--duration", "1h", "--json").record
    assert summary["in_control"] > 98
    assert summary["rules_broken"] == []
    assert 0 < summary["energy_kwh"] < 1.05 * summary["baseline_kwh"]


def test_events_are_printed_on_request(tmp_path):
    faults = [{"kind": "trip", "pump": "V1", "at": "1min"}]
    scenario = written(tmp_path, {"version": 1, "duration": "3min", "faults": faults})
    assert (
        "day 1 00:01:00  alarm_raised   V1 has tripped" in pumpwright("scenario", M, scenario, "--events").out
    )
    lines = pumpwright("scenario", M, scenario, "--events", "--json").out.splitlines()
    assert "pump_tripped:V1" in [json.loads(line).get("subject") for line in lines]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plant": {"demnd": 1}}, "plant.demnd: unknown key. Did you mean 'demand'?"),
        ({"plant": {"demand": {"low": 5}}}, "give a number, or low and high, or points"),
        ({"plant": {"demand": {"points": [[1, 5], [2, 6]]}}}, "Start at hour 0"),
        ({"plant": {"demand": -5}}, "cannot be negative"),
        ({"plant": {"inflow": 5}}, "needs storage on the suction side"),
        ({"plant": {"pumps": {"V9": {"head": -5}}}}, "has no pump 'V9'"),
        ({"faults": [{"kind": "tripp", "at": 0}]}, "Did you mean 'trip'?"),
        ({"faults": [{"kind": "trip", "at": 0}]}, "faults[0].pump: missing"),
        ({"faults": [{"kind": "nan", "at": 0, "signal": "flw"}]}, "Did you mean 'flow'?"),
        ({"faults": [{"kind": "valve", "at": 0}]}, "faults[0].value: missing"),
        ({"faults": [{"kind": "link_down", "at": 0, "pump": "V1"}]}, "does not apply to link_down"),
        ({"station": {"control": {"ramp": 0}}}, "control.ramp: must be greater than 0"),
        ({"station": {"control": {"mode": "advise"}}}, "a scenario needs control"),
        ({"models": {}}, "this is a station file"),
        ({"version": 2}, "Upgrade Pumpwright"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_line(tmp_path, keys, words):
    outcome = pumpwright("scenario", M, written(tmp_path, {"version": 1} | keys, "scenario.yaml"))
    assert (outcome.code, outcome.out) == (2, "")
    assert "scenario.yaml:" in outcome.err
    assert words in outcome.err


def test_curves_may_begin_at_no_flow_with_an_efficiency_above_zero(tmp_path):
    model = {
        "head": {"points": [[0, 60], [500, 45], [900, 11.4]]},
        "efficiency": {"points": [[0, 55], [500, 80], [900, 60]]},
        "motor": {"rated_power": 110, "efficiency": 100},
    }
    station = {
        "version": 1,
        "station": "flat",
        "units": {"flow": "m3/h", "head": "m", "power": "kW"},
        "models": {"one": model},
        "pumps": {"P1": {"model": "one"}},
        "system": {"static_head": 40, "resistance": 2e-5},
        "limits": {"min_suction_level": -2.5, "max_discharge_head": 70},
        "staging": {},
        "control": {"mode": "control", "ramp": 1, "target": {"kind": "flow", "value": 500}},
    }
    summary = pumpwright("scenario", written(tmp_path, station), "--duration", "10min", "--json").record
    assert summary["energy_kwh"] / summary["volume_m3"] == pytest.approx(9.81 * 45 / 0.8 / 3600, rel=0.1)
