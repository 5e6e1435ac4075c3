"""`pumpwright replay`. The powers at station M are those recomputed from its paper."""

import numpy as np
import pytest

from tests.benchmarks import saving_range
from tests.support import records
from tests.support.files import offline_m, reference_file, written
from tests.support.in_process import pumpwright

RULES = {"min_run": "10min", "min_off": "10min"}
ROWS = 96  # of a quarter of an hour


def steady(speeds, head, truth=None):
    speeds = {name: np.full(ROWS, speed) for name, speed in speeds.items()}
    return records.run(truth or offline_m(), speeds, np.full(ROWS, float(head)), levels=2.0, seconds=900)


THREE_DRIVES = steady(dict.fromkeys(("V1", "V2", "V3"), 0.9725), 40)


@pytest.fixture
def replayed(tmp_path):
    def run(columns, *options, **changes):
        files = written(tmp_path, offline_m(**{"staging": RULES} | changes)), records.saved(tmp_path, columns)
        return pumpwright("replay", *files, *options)

    return run


def test_the_papers_better_combination_is_found(replayed):
    found = replayed(THREE_DRIVES, "--json", "--price", 0.1).record
    assert found["baseline_kwh"] == pytest.approx(24 * 2477.6, rel=1e-3)
    assert found["energy_kwh"] == pytest.approx(24 * 2458.7, rel=1e-3)
    assert found["saving_percent"] == pytest.approx(100 * (1 - 2458.7 / 2477.6), abs=0.06)
    assert found["saving_cost"] == pytest.approx(0.1 * found["saving_kwh"])
    assert found["proposed"]["volume_m3"] == pytest.approx(24 * 19422, rel=1e-3)
    assert (found["recorded"]["starts"], found["proposed"]["starts"]) == (0, 1)
    assert "It is simulated" in replayed(THREE_DRIVES).out


def test_the_staging_rules_hold(replayed):
    found = replayed(THREE_DRIVES, "--json", staging={"min_run": "12h"}).record
    assert found["saving_percent"] == pytest.approx(50 * (1 - 2458.7 / 2477.6), abs=0.05)


@pytest.mark.parametrize("options", [(), ("--as-filed",)])
def test_the_models_error_is_no_saving(replayed, options):
    best = steady({"V1": 0.8871, "V2": 0.8871}, 30)
    hungry = best | {name: 1.1 * best[name] for name in ("power", "V1.power", "V2.power")}
    found = replayed(hungry, "--json", *options).record
    assert found["saving_percent"] == pytest.approx(0, abs=0.05)
    assert found["metered_kwh"] == pytest.approx(24 * 1314.08 * 1.1, rel=1e-3)
    assert found["model_error"]["power"] == pytest.approx(100 / 11 if options else 0, abs=0.1)
    assert found["out_of_service"] == ([] if options else ["V3", "F1", "F2"])


def test_a_saving_that_rests_on_a_pump_which_never_ran_says_so(replayed):
    notes = replayed(THREE_DRIVES, "--json", "--as-filed").record["notes"]
    assert any(note.startswith("F1: hardly ran in the record") for note in notes)
    best = steady({"V1": 0.8871, "V2": 0.8871}, 30)
    assert "hardly ran" not in replayed(best, "--as-filed").out


def test_levels_and_speeds_are_enough(replayed):
    found = replayed(records.without(THREE_DRIVES, "flow", "power", "head"), "--json").record
    assert (found["curves"], found["model_error"]) == ("file", {"flow": None, "power": None})
    assert found["baseline_kwh"] == pytest.approx(24 * 2477.6, rel=2e-3)


def test_less_water_is_no_saving(replayed):
    two = steady({"V1": 0.9725, "V2": 0.9725}, 40)
    rising = {name: np.append(two[name][:4], values[4:]) for name, values in THREE_DRIVES.items()}
    found = replayed(rising, "--json", "--as-filed", limits={"max_running": 2}).record
    assert found["saving_percent"] is None and "no saving is stated" in found["notes"][0]


def test_gaps_spikes_and_means_over_a_start_are_not_taken_for_duty(replayed):
    read = {name: values.copy() for name, values in records.without(THREE_DRIVES, "flow", "power").items()}
    read["discharge_head"][20], read["suction_level"][30:34] = 60, np.nan
    for pump in ("V1", "V2", "V3"):
        read[f"{pump}.speed"][:5] *= [0, 0, 0, 0, 0.5]
    found = replayed(read, "--json").record
    assert (found["skipped_hours"], found["recorded"]["starts"]) == (1, 3)
    assert found["volume_m3"] == pytest.approx((24 - 1 - 1.125) * 19422, rel=1e-3)


def test_a_record_without_pumping_is_refused(replayed):
    outcome = replayed(steady({}, 30))
    assert outcome.code == 2 and "no pump lifts any water" in outcome.err


def test_a_real_record_gets_the_same_water():
    files = reference_file("stations/blominmaki.yaml"), reference_file("data/blominmaki/history.xlsx")
    found = pumpwright("replay", *files, "--days", 1, "--json").record
    assert found["proposed"]["volume_m3"] == pytest.approx(found["volume_m3"], rel=0.01)
    assert found["baseline_kwh"] == pytest.approx(found["metered_kwh"], rel=0.02)
    assert found["proposed"]["in_control"] > 99 and "P13" in found["out_of_service"]


def test_a_range_that_includes_zero_is_said_first(replayed):
    unmetered = records.without(THREE_DRIVES, "flow", "power")
    low, high = replayed(unmetered, "--json").record["saving_range_percent"]
    assert low < 0 < 100 * (1 - 2458.7 / 2477.6) < high
    assert replayed(unmetered).out.startswith("The record does not show a saving")


def test_meters_narrow_the_range_around_the_true_saving(tmp_path):
    cases = list(saving_range.CASES)
    metered, unmetered = (saving_range.trial(3, case, tmp_path, 100) for case in (cases[0], cases[2]))
    for low, high, _, true in (metered, unmetered):
        assert low < true < high
    assert metered[1] - metered[0] < unmetered[1] - unmetered[0]
