"""The live saving, against hand calculation on the parabolic pump and against a twin plant."""

import pytest

from controller.control.snapshot import BAD
from controller.dispatch.planner import Planner
from controller.page.baseline import common_speed
from controller.page.saving import Ledger, saving_now
from tests.benchmarks import live_saving
from tests.support.parabolic import DRIVE, FIXED, flow_at, shaft_power, speed_for, station
from tests.support.shown import report_at
from tests.support.watched import shipped

THREE = station(DRIVE, DRIVE, DRIVE).works


@pytest.mark.parametrize(("flow", "count"), [(0.9, 1), (1.05, 1), (1.3, 2), (2.1, 2), (2.3, 3)])
def test_the_baseline_runs_the_fewest_pumps_that_stay_in_band(flow, count):
    # At 28.9 m the band's right edge, x = 1.2, is at 1.2 · √(28.9 / 35.6) = 1.081 m³/s.
    points = common_speed(THREE, range(3), flow, 28.9)
    assert [point.speed for point in points] == pytest.approx([speed_for(flow / count, 28.9)] * count, 1e-4)


def test_drives_come_first_and_the_limit_on_them_holds():
    works = station(FIXED, DRIVE, DRIVE, limits={"max_drives": 1}).works
    fixed = flow_at(1, 38)
    points = common_speed(works, range(3), fixed + 0.9, 38)
    assert [point.flow for point in points] == pytest.approx([0.9, fixed], 1e-4)


def test_fixed_pumps_are_taken_at_the_stage_nearest_the_flow():
    works = station(FIXED, FIXED, FIXED).works
    assert [len(common_speed(works, range(3), flow, 40)) for flow in (1.2, 1.8, 9)] == [1, 2, 3]
    assert common_speed(works, range(3), 1, 60) == []


def test_equal_speeds_save_nothing_and_unequal_ones_show_as_a_loss():
    assert saving_now(THREE, report_at([0.9, 0.9, 0], 32)).share == pytest.approx(0, abs=1e-5)
    flows = flow_at(0.95, 32), flow_at(0.85, 32)
    saving = saving_now(THREE, report_at([0.95, 0.85, 0], 32))
    assert saving.baseline_power == pytest.approx(2000 * shaft_power(sum(flows) / 2, 32), 1e-4)
    assert saving.share < -0.01


def test_a_better_count_shows_as_a_saving_unless_it_is_the_only_one():
    speed = speed_for(0.7, 25)  # three pumps at x = 0.9, against two at 1.24 and out of band, so three
    assert saving_now(THREE, report_at([speed] * 3, 25)).share == pytest.approx(0, abs=1e-5)
    speed = speed_for(0.66, 25)  # x = 0.86, against two at 1.19
    expected = 1 - 3 * shaft_power(0.66, 25) / (2 * shaft_power(0.99, 25))
    assert expected > 0.01
    assert saving_now(THREE, report_at([speed] * 3, 25)).share == pytest.approx(expected, abs=1e-4)


def test_worn_pumps_and_a_wrong_meter_make_no_saving():
    report = report_at([0.9, 0.9, 0], 29, factor=0.9)
    power = report.readings["power"]
    report.readings["power"] = power._replace(value=0.8 * power.value)
    assert saving_now(THREE, report).share == pytest.approx(0, abs=1e-5)


def test_the_baseline_cannot_use_a_tripped_pump():
    works = station(DRIVE, FIXED, DRIVE).works
    report = report_at([0.95, 1, 0], 38)
    tripped = report._replace(pumps=(*report.pumps[:2], report.pumps[2]._replace(status="fault")))
    assert saving_now(works, report).share < -1e-3
    assert saving_now(works, tripped).share == pytest.approx(0, abs=1e-5)


def test_advice_is_set_against_what_runs():
    flows = flow_at(0.95, 32), flow_at(0.85, 32)
    plan = Planner(THREE, 32).least_power(sum(flows))
    saving = saving_now(THREE, report_at([0.95, 0.85, 0], 32, state="advising", plan=plan))
    assert saving.baseline == "running_now"
    assert saving.baseline_power == pytest.approx(1000 * sum(shaft_power(q, 32) for q in flows), 1e-4)
    assert saving.power == pytest.approx(2000 * shaft_power(sum(flows) / 2, 32), 1e-4)


def test_nothing_is_claimed_without_steady_pumps_and_sound_readings():
    good = report_at([0.95, 0.85, 0], 32)
    first, *others = good.pumps
    for report in (
        report_at([0, 0, 0], 32),
        good._replace(readings=good.readings | {"head": BAD}),
        good._replace(readings=good.readings | {"power": BAD}),
        good._replace(pumps=(first._replace(status="starting"), *others)),
        good._replace(pumps=(first._replace(speed=BAD), *others)),
        good._replace(state="advising"),
    ):
        assert saving_now(THREE, report) is None


def test_time_without_a_comparison_dilutes_the_total():
    report, ledger = report_at([0.95, 0.85, 0], 32), Ledger()
    saving = saving_now(THREE, report)
    ledger.note(report, saving, 10)
    ledger.note(report, None, 30)
    assert ledger.energy == pytest.approx(40 * saving.power)
    assert ledger.baselines["common_speed"] == pytest.approx(10 * saving.baseline_power + 30 * saving.power)
    assert ledger.saved == {"common_speed": 10 * (saving.baseline_power - saving.power), "running_now": 0}


def test_the_modelled_saving_agrees_with_a_twin_plant():
    modelled, twin = live_saving.measure(shipped("axial"), until=2 * 3600)
    assert twin > 3
    assert modelled == pytest.approx(twin, abs=0.3)
