"""Each rule of a schedule, and what is said when it cannot be kept."""

from itertools import pairwise

import numpy as np
import pytest

from tests.support.files import changed, example
from tests.support.loop_stations import axial_pair, lift_station, with_scenario
from tests.support.storage_judges import running, scheduled, spells

SWINGING = [0.3, 0.3, 0.05, 0.05] * 12


def well(**changes):
    """Three pumps of about 240 m³/h on 1000 m² of storage."""
    storage = {"side": "suction", "levels": [0.5, 4.5], "volume": [[0, 0], [5, 5000]]}
    return changed(lift_station(True, storage=storage, control=None, staging=None), **changes)


def ends(steps):
    return np.array([step["end_level"] for step in steps])


def broken(summary):
    return {breach["rule"]: breach for breach in summary["broken"]}


def test_the_reserve_is_left_at_both_ends_and_the_end_is_no_worse(tmp_path):
    prices = [0.01] * 8 + [0.5] * 14 + [0.01] * 8
    steps, summary = scheduled(tmp_path, well(schedule={"reserve": [0.5, 1]}), [250] * 30, prices, 2)
    assert (ends(steps).min(), ends(steps).max()) == pytest.approx((1.025, 3.475), abs=0.025)
    assert steps[0]["level"] == 2 >= steps[-1]["end_level"]
    assert summary["broken"] == []


@pytest.mark.parametrize(
    ("staging", "run", "rest"),
    [({}, 30, 30), ({"min_run": "50min"}, 60, 0), ({"min_off": "1h"}, 0, 60)],
)
def test_minimum_run_and_rest(tmp_path, staging, run, rest):
    steps, _ = scheduled(tmp_path, well(staging=staging), [300] * 48, SWINGING, 2, minutes=15)
    shortest = [min(minutes for on, minutes in spells(steps, 15) if on == kind) for kind in (True, False)]
    assert shortest[0] >= run and shortest[1] >= rest if staging else max(shortest) <= 30


def test_starts_per_hour_and_the_gap_between_starts(tmp_path):
    station = well(staging={"starts_per_hour": 1, "start_gap": "10min"})
    steps, _ = scheduled(tmp_path, station, [300] * 48, SWINGING, 2, minutes=5)
    starts = [
        (5 * at, pump)
        for at, pair in enumerate(pairwise(steps), 1)
        for pump in running(pair[1]) - running(pair[0])
    ]
    assert len(starts) > 3
    assert min(later[0] - earlier[0] for earlier, later in pairwise(starts)) >= 10
    for pump in "ABC":
        assert all(b - a >= 60 for a, b in pairwise(time for time, own in starts if own == pump))


def test_the_limits_on_running_pumps_and_pumps_out_of_service(tmp_path):
    station = well(limits__min_running=1, limits__max_running=2)
    steps, _ = scheduled(tmp_path, station, [330] * 24, SWINGING, 2)
    assert {len(running(step)) for step in steps} == {1, 2}
    steps, _ = scheduled(tmp_path, well(), [300] * 24, SWINGING, 2, "--off", "B")
    assert set().union(*map(running, steps)) == {"A", "C"}


def test_the_discharge_head_is_limited(tmp_path):
    """42 m + 1e-5·Q² reaches 44.5 m at 500 m³/h."""
    steps, _ = scheduled(tmp_path, well(limits__max_discharge_head=44.5), [230] * 24, SWINGING, 2)
    assert 440 < max(step["flow"] for step in steps) <= 500


def test_the_flow_changes_no_faster_than_allowed(tmp_path):
    def largest(station):
        steps, _ = scheduled(tmp_path, station, [300] * 24, SWINGING, 2)
        return np.abs(np.diff([step["flow"] for step in steps])).max()

    assert largest(well(schedule={"max_flow_change": 220})) <= 220 < 400 < largest(well())


def test_it_empties_on_each_dry_day_through_the_reserve(tmp_path):
    empty = {"below": 0.7, "hours": "03:00-09:00", "dry_inflow": 300}
    station, inflow = well(schedule={"reserve": 1, "empty": empty}), [200] * 24 + [350] * 24 + [200] * 24
    steps, summary = scheduled(tmp_path, station, inflow, [0.1] * 72, 2)
    days = ends(steps).reshape(3, 24)
    assert [0.5 <= day[3:9].min() <= 0.7 for day in days] == [True, False, True]
    assert days[1, :22].min() >= 1.5
    assert summary["broken"] == []
    steps, _ = scheduled(tmp_path, station, inflow[:24], [0.1] * 24, 2, "--emptied")
    assert ends(steps).min() >= 1.5


def test_an_emptying_that_cannot_be_done_is_reported(tmp_path):
    station = well(schedule={"empty": {"below": 0.7, "hours": "00:00-02:00"}})
    steps, summary = scheduled(tmp_path, station, [200] * 24, [0.1] * 24, 4)
    assert broken(summary).keys() == {"emptying"}
    assert broken(summary)["emptying"]["amount"] == ends(steps)[:2].min()
    assert summary["bound"] is None


def test_a_flood_is_told_by_when_and_how_much_and_met_with_an_empty_well(tmp_path):
    """One fixed pump gives √((60 − 48 + level) / 3e-4) m³/h: at most 235, and at least 204."""
    station = well(pumps={"A": {"model": "m"}}, system={"static_head": 48, "resistance": 0})
    steps, summary = scheduled(tmp_path, station, [10] * 12 + [1220] * 6 + [0] * 18, [0.1] * 36, 2)
    flood = broken(summary)["level"]
    assert steps[12]["level"] < 0.71
    assert (flood["from"], flood["until"]) == ("2025-03-03T15:00:00", "2025-03-03T18:00:00")
    pumped = sum(np.sqrt((12 + step["level"]) / 3e-4) for step in steps[12:18])
    assert flood["amount"] == pytest.approx(6 * 1220 - pumped - 1000 * (4.5 - steps[12]["level"]), rel=1e-4)
    assert [step["status"] == "unreachable" for step in steps[14:19]] == [False, True, True, True, False]
    assert f"by {flood['amount']:.0f} m³" in steps[15]["reason"]


def test_a_power_cap_holds_even_when_the_demand_is_then_not_met(tmp_path):
    steps, summary = scheduled(
        tmp_path, example("hilltop", schedule={"max_power": 120}), [1200] * 8, None, 52
    )
    assert all(118 < step["power"] <= 120 for step in steps)
    assert "the demand cannot be met" in broken(summary)["level"]["text"]
    assert "end_level" in broken(summary)


def test_a_band_is_left_for_a_flood_and_never_for_a_price(tmp_path):
    station = well(system={"static_head": 36, "resistance": 0})
    steps, _ = scheduled(tmp_path, station, [450] * 24, [9, 0.001] * 12, 2)
    assert {step["status"] for step in steps} == {"optimal"}
    steps, summary = scheduled(tmp_path, station, [820] * 24, [0.1] * 24, 4)
    assert "out_of_band" in {step["status"] for step in steps}
    assert broken(summary).keys() == {"band"}


def test_pumps_stop_against_min_running_before_they_run_dry(tmp_path):
    steps, summary = scheduled(tmp_path, well(limits__min_running=1), [5] * 24, [0.1] * 24, 1)
    assert ends(steps).min() >= 0.5
    assert "stoppage" in broken(summary)


def test_a_start_above_the_limit_is_pumped_down_at_once(tmp_path):
    steps, summary = scheduled(tmp_path, well(), [300] * 12, [9] * 6 + [0.01] * 6, 4.9)
    assert len(running(steps[0])) == 3
    assert broken(summary).keys() == {"reserve"}


def basin(data, low, high, volume):
    storage = {"side": "suction", "levels": [low, high], "volume": [[low, 0], [high, volume]]}
    return changed(data, storage=storage, control=None, limits__min_suction_level=None)


@pytest.mark.parametrize(
    ("station", "inflow", "level"),
    [
        (basin(axial_pair("steps", None), 0.8, 1.6, 60_000), 2.0, 1.2),
        (basin(axial_pair("continuous", None), 0.8, 1.6, 60_000), 2.0, 1.2),
        (basin(with_scenario("liyuzhou"), 0, 2, 900_000), 35, 1),
        (basin(example("unequal"), 1, 5, 20_000), 2500, 3),
        (well(pumps__A__drive__forbidden=[[0.9, 0.96]], pumps__C__drive=None), 300, 2),
    ],
    ids=["blade steps", "free blades", "surfaces", "unequal", "forbidden speeds"],
)
def test_every_kind_of_pump_shifts_its_work_to_the_cheap_hours(tmp_path, station, inflow, level):
    steps, summary = scheduled(tmp_path, station, [inflow] * 12, SWINGING, level)
    flows = np.array([step["flow"] for step in steps]).reshape(3, 2, 2).sum(axis=(0, 2))
    assert flows[1] > 2 * flows[0]
    assert summary["broken"] == []
    assert summary["gap"] < 3
