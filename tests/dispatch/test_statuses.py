"""The four statuses, their reasons, and what a plan says about itself."""

import math
from itertools import count

import pytest
from pytest import approx

from controller import api
from controller.dispatch.planner import Planner
from tests.support import textbook
from tests.support.files import example, station_of
from tests.support.parabolic import DRIVE, FIXED, running, shaft_power, station
from tests.support.random_stations import LEVEL, random_duty, random_station

DRIVES = station(DRIVE, DRIVE, DRIVE)
FIXED_PUMPS = station(FIXED, FIXED, FIXED)


def test_optimal_has_no_reason_and_a_bound_just_below_the_true_optimum():
    plan, best = api.plan(DRIVES, flow=2.1, head=30), min(n * shaft_power(2.1 / n, 30) for n in (2, 3))
    assert (plan["status"], plan["bound_on"], plan["finished"]) == ("optimal", "power", True)
    assert "reason" not in plan
    assert plan["power"] == approx(best, rel=1e-6)
    assert best * 0.9995 < plan["bound"] <= best
    assert plan["gap"] == approx(100 * (1 - plan["bound"] / plan["power"]))


def test_a_band_as_wide_as_the_curve_keeps_the_gap_small():
    wide = station(DRIVE, DRIVE, models__m__band={"min_efficiency": 8}, models__m__flow_range=[0, 2])
    assert api.plan(wide, flow=1.5, head=20)["gap"] < 0.1


def test_in_band_comes_before_less_power():
    narrow = station(DRIVE, DRIVE, models__m__band={"bep": [60, 100]})
    assert shaft_power(1.05, 30) < 2 * shaft_power(0.525, 30)
    assert running(api.plan(narrow, flow=1.05, head=30)) == ["A", "B"]


def test_out_of_band_has_the_least_distance_outside():
    plan = api.plan(DRIVES, flow=1.2, head=40)
    distance = 2 * (0.7 - 0.6 / math.sqrt(43.6 / 50))
    assert (plan["status"], plan["bound_on"]) == ("out_of_band", "band_distance")
    assert running(plan, "flow") == approx([0.6, 0.6], abs=1e-3)
    assert running(plan, "in_band") == [False, False]
    assert plan["bound"] == approx(100 * distance, abs=0.02)
    assert plan["gap"] < 0.01
    assert "between what one and two pumps can give in band (1.000 m3/s and 1.319 m3/s)" in plan["reason"]


def test_surplus_is_the_smallest_flow_above():
    plan = api.plan(FIXED_PUMPS, flow=2.1, head=40)
    assert (plan["status"], plan["flow"], plan["bound"]) == ("surplus", approx(3), approx(3))
    assert "between what two and three pumps can give (2.000 m3/s and 3.000 m3/s)" in plan["reason"]
    assert "less than one pump can give" in api.plan(FIXED_PUMPS, flow=0.2, head=40)["reason"]


def test_the_flow_is_met_within_a_hundredth_of_a_percent():
    statuses = [
        api.plan(FIXED_PUMPS, flow=flow, head=40)["status"] for flow in (1.9997, 1.99985, 2.00015, 2.0003)
    ]
    assert statuses == ["surplus", "optimal", "optimal", "surplus"]


def test_unreachable_gives_the_most_there_is():
    plan = api.plan(DRIVES, flow=3.5, head=40)
    assert (plan["status"], plan["flow"]) == ("unreachable", approx(3))
    assert plan["reason"] == "the limits allow at most 3.000 m3/s at 40.00 m"


def test_a_head_that_no_pump_reaches():
    plan = api.plan(DRIVES, flow=1, head=60)
    assert (plan["status"], plan["flow"], plan["efficiency"]) == ("unreachable", 0, None)
    assert "no pump in service can run at 60.00 m" in plan["reason"]


def test_a_forced_pump_that_cannot_run_is_named():
    assert "B must run, but cannot" in api.plan(station(DRIVE, FIXED), flow=1, head=15, on=["B"])["reason"]


def test_no_flow_needs_no_pump():
    plan = api.plan(DRIVES, flow=0, head=40)
    assert (plan["status"], plan["power"], running(plan)) == ("optimal", 0, [])


def test_the_chain_multiplies_out_to_the_station():
    losses = {"models__m__motor__efficiency": 95, "models__m__transmission_efficiency": 98}
    pump = station(DRIVE, pumps__A__drive__efficiency=97, pumps__A__branch_loss=4, **losses)
    stages = {"drive": 97, "motor": 95, "transmission": 98, "pump": 80, "pipework": 90, "pools": 75}
    whole = 100 * math.prod(share / 100 for share in stages.values())
    assert api.plan(pump, flow=1, head=36, lift=27)["chain"] == approx(stages | {"station": whole}, rel=1e-6)


def test_a_surface_does_not_tell_drive_from_motor():
    plan = api.plan(station_of(example("sihong")), flow=45.9, head=0.9)
    assert [plan["chain"][stage] for stage in ("drive", "motor", "transmission", "pools")] == [None] * 4
    assert plan["chain"]["pump"] == approx(plan["efficiency"])


def test_the_runner_up_is_another_combination_and_not_a_twin():
    plan = api.plan(DRIVES, flow=2.1, head=30, runner_up=True)
    assert (len(running(plan)), len(running(plan["runner_up"]))) == (2, 3)
    assert plan["runner_up"]["power"] == approx(3 * shaft_power(0.7, 30), rel=1e-6)
    assert api.plan(DRIVES, flow=0.9, head=40, runner_up=True)["runner_up"] is None


def hard_duty():
    """Many pumps that move only in steps: the flow has to be made up exactly, as in a subset sum."""
    data = random_station(1, 16, ("steps",))
    return data, *random_duty(data, 4)


def test_a_search_cut_short_gives_its_best_plan_and_an_honest_gap():
    data, flow, head = hard_duty()
    works = station_of(data).works
    best, gaps = Planner(works, head, LEVEL).least_power(flow), []
    for steps in (0, 10, 100):
        asked = count()
        plan = Planner(works, head, LEVEL, expired=lambda a=asked, s=steps: next(a) >= s).least_power(flow)
        assert plan.bound.value <= best.power <= plan.power * (1 + 1e-5)
        gaps.append((plan.finished, plan.bound.gap))
    assert gaps[0][0] is False
    assert gaps[0][1] > gaps[-1][1] >= 0


def test_a_time_limit_of_zero_still_gives_a_plan_within_the_limits():
    data, flow, head = hard_duty()
    plan = api.plan(station_of(data), flow=flow, head=head, level=LEVEL, time_limit=0)
    assert not plan["finished"]
    assert plan["flow"] > 0
    assert textbook.breaches(data, plan, flow, LEVEL) == []


@pytest.mark.parametrize("name", ["m-station", "axial", "sihong"])
@pytest.mark.parametrize("head", [1e-6, 0.5, 2.5, 30, 1e9])
def test_absurd_duties_get_a_status_and_no_crash(name, head):
    pumps = station_of(example(name))
    for flow in (0, 1e-12, 1e9):
        for objective in ("power", "efficiency"):
            plan = api.plan(pumps, flow=flow, head=head, objective=objective)
            assert plan["status"] == "optimal" or plan["reason"]
            assert all(math.isfinite(plan[key]) for key in ("flow", "power", "bound", "gap"))
