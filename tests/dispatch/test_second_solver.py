"""A sample of `python -m tests.benchmarks.optimality`, and checks that its judges can say no."""

import pytest
from pytest import approx

from controller import api
from tests.support import rivals, scip, textbook
from tests.support.cross_check import judge, judge_pair, judge_twins
from tests.support.files import station_of
from tests.support.random_stations import ALGEBRAIC, LEVEL, TABULATED, random_duty, random_station


def assert_sound(verdict):
    assert verdict.faults == []
    assert any(comparison.excess is not None for comparison in verdict.comparisons)


# In 158 a band's edge, and in 275 the most flow, lies between two of the blade angles tried.
@pytest.mark.parametrize("seed", [*range(14), 158, 275])
def test_unequal_pumps_against_scip(seed):
    assert_sound(judge(seed))


@pytest.mark.parametrize("seed", range(1, 16))
def test_equal_and_forced_pumps_against_scip(seed):
    assert judge_twins(seed).faults == []


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_points_and_continuous_blades_against_exhaustive_search(seed):
    assert_sound(judge_pair(seed))


@pytest.mark.parametrize("kind", sorted({*ALGEBRAIC, *TABULATED}))
def test_each_kind_of_pump_by_itself(kind):
    assert_sound(judge(0, 2, (kind,)))


@pytest.fixture(scope="module")
def planned():
    data = random_station(0, 4, plain=True)
    flow, head = random_duty(data, 0)
    return data, flow, head, api.plan(station_of(data), flow=flow, head=head, level=LEVEL)


def test_the_benchmarks_rivals_solve_the_same_problem(planned):
    data, flow, head, plan = planned
    pumps = textbook.pumps_of(data)
    assert scip.on_equations(data, pumps, flow, head, LEVEL).value == approx(plan["power"], rel=1e-3)
    assert rivals.swarm(pumps, flow, head, LEVEL, 0) == approx(plan["power"], rel=1e-3)
    assert plan["bound"] < rivals.common_speed(pumps, flow, head, LEVEL) < 1.15 * plan["power"]


@pytest.mark.parametrize(("field", "breach"), [("power", "power"), ("speed", "head"), ("flow", "head")])
def test_the_textbook_notices_a_plan_that_is_a_little_wrong(planned, field, breach):
    data, flow, _, plan = planned
    rows = [row | {field: row[field] * 0.999} for row in plan["pumps"]]
    assert textbook.breaches(data, plan, flow, LEVEL) == []
    assert any(
        found.endswith(breach) for found in textbook.breaches(data, plan | {"pumps": rows}, flow, LEVEL)
    )
