"""Schedules, judged by EPANET apart from the product's own check."""

import pytest

from controller.network.check import check
from controller.network.inp import read_inp, released
from controller.network.model import Model
from controller.network.planning.plan import Duty
from controller.network.planning.problem import Charge, Problem, Rules
from controller.network.planning.search import Effort
from controller.network.schedule import make_schedule
from tests.support.files import reference_file
from tests.support.network_judge import judge
from tests.support.seeded_networks import seeded_network
from tests.support.small_networks import AWKWARD, DAY, NIGHT, ONE_PUMP, PUMP_KW


@pytest.fixture
def scheduled(tmp_path):
    def run(text, tries=4, **rules):
        rules, path = Rules(**rules), tmp_path / "model.inp"
        path.write_text(text)
        model = Model(read_inp(path), "model.inp", filling=rules.may_fill)
        found = make_schedule(model, rules, Effort(600, tries=tries))
        pressures = {node: head / model.length for node, head in rules.pressures.items()}
        return found, judge(path, found.timetables, rules.starts, pressures, rules.may_fill)

    return run


def broken(found):
    return {(breach.rule, breach.subject) for breach in found.outcome.broken}


def test_one_pump_uses_the_whole_night_and_no_more_of_the_day_than_it_must(scheduled):
    found, judged = scheduled(ONE_PUMP, starts=1)
    hours = 24 * 20 / 50
    assert judged.faults == broken(found) == set()
    assert judged.cost == pytest.approx(PUMP_KW * (6 * NIGHT + (hours - 6) * DAY), rel=0.02)
    assert found.outcome.cost == pytest.approx(judged.cost, rel=1e-4)


def test_an_awkward_model_keeps_its_valves_and_its_file_runs_to_the_same_cost(scheduled, tmp_path):
    found, judged = scheduled(AWKWARD, starts=2, pressures={"high": 22.5})
    assert judged.faults == broken(found) == set()
    assert found.outcome.cost == pytest.approx(judged.cost, rel=1e-3)
    assert all(speed == 0 or 0.85 <= speed <= 1 for _, speed in found.timetables["big"])
    assert {speed for _, speed in found.timetables["small"]} <= {0, 0.95}
    (tmp_path / "out.inp").write_text(found.text)
    assert judge(tmp_path / "out.inp").cost == pytest.approx(judged.cost, rel=1e-3)


def test_a_drive_slows_down_where_friction_takes_the_head(scheduled):
    rough = ONE_PUMP.replace("hill 10 600", "hill 2000 200").replace("hill 38", "hill 15")
    rough = rough.replace("Global Pattern price", "")
    fixed, _ = scheduled(rough, tries=0)
    _, judged = scheduled(rough, tries=2, speeds={"P1": (0.6, 1.0)})
    # 50 l/s lose 23 m in this main and 25 l/s lose 6 m, beside a lift of 17 m.
    assert not judged.faults
    assert judged.cost < 0.65 * fixed.outcome.cost


@pytest.mark.parametrize("own", [True, False])
def test_a_demand_charge_keeps_two_pumps_apart(scheduled, own):
    two = ONE_PUMP.replace("[CURVES]", "P2 well out HEAD duty\n[CURVES]")
    if own:
        found, judged = scheduled(two.replace("[TIMES]", "Demand Charge 5\n[TIMES]"), tries=10)
        assert found.outcome.cost == pytest.approx(judged.cost, rel=1e-4)
    else:
        found, judged = scheduled(two, tries=10, charges=(Charge(("P1", "P2"), 5),))
    # The second pump would save 3.6 h at 0.15 for each kW, which is far less than 5.
    assert not judged.faults
    assert judged.peak_kw == pytest.approx(PUMP_KW, rel=0.02)
    assert found.outcome.demand_charge == pytest.approx(5 * judged.peak_kw, rel=1e-3)


def test_a_zone_with_no_tank_is_never_left_without_a_pump(scheduled):
    zone = ONE_PUMP.replace("[RESERVOIRS]", "top 50 5\n[RESERVOIRS]")
    zone = zone.replace("[CURVES]", "B1 town top HEAD boost\nB2 town top HEAD boost\n[CURVES]\nboost 6 30")
    found, judged = scheduled(zone, starts=2)
    assert judged.faults == broken(found) == set()


@pytest.mark.parametrize("level", ["0", "4"])
def test_a_tank_may_begin_at_a_limit(scheduled, level):
    # EPANET lets nothing out of an empty tank, so the town is fed from the main.
    text = ONE_PUMP.replace("service hill", "service out").replace("38 2 0 4 100", f"38 {level} 0 4 25")
    found, judged = scheduled(text, starts=3)
    assert judged.faults == broken(found) == set()


def test_what_cannot_be_kept_is_listed(scheduled):
    found, judged = scheduled(ONE_PUMP.replace("town 10 20", "town 10 70"), tries=1, pressures={"town": 45})
    assert broken(found) == {("end_level", "hill"), ("pressure", "town")}
    assert judged.faults == {("end", "hill"), ("pressure", "town")}
    assert found.timetables == {"P1": [(0, 1.0)]}


def test_a_tank_that_gravity_fills_must_be_named(scheduled):
    fed = ONE_PUMP.replace("[PIPES]", "dell 20 1 0 2 5 0\n[PIPES]\nfall town dell 3000 50 100 0")
    assert broken(scheduled(fed, tries=0)[0]) == {("full", "dell")}
    found, judged = scheduled(fed, tries=0, may_fill=frozenset({"dell"}))
    assert judged.faults == broken(found) == set()


def test_the_check_sees_what_a_coarse_step_hides():
    small = ONE_PUMP.replace("4 100 0", "4 10 0")
    model = Model(small, "small")
    outcome = check(Problem(model, Rules()), small)
    full = next(breach for breach in outcome.broken if breach.rule == "full")
    assert full.second == pytest.approx(2 * 78.5 / 0.029, rel=0.05)


def test_a_rule_that_is_left_with_only_its_else_still_works():
    text = AWKWARD.replace("AND PIPE twin STATUS IS CLOSED\n", "")
    assert Model(text, "awkward").text.count("THEN PIPE main STATUS IS OPEN\nELSE PIPE twin") == 1
    assert "; a PATTERN in a comment" in released(text, {"big", "small"}, "main")


def test_starts_are_counted_as_if_the_day_repeated():
    assert Duty().flipped([(0, 1000), (5000, 9000)], 9000).starts == 1
    assert Duty().flipped([(0, 1000), (5000, 8000)], 9000).starts == 2
    assert Duty().flipped([(0, 9000)], 9000) == Duty(always=True)


def test_a_seeded_network_is_cheaper_than_its_level_rule(scheduled, tmp_path):
    found, judged = scheduled(seeded_network(0), tries=3, starts=3)
    assert judged.faults == broken(found) == set()
    assert judged.cost < judge(tmp_path / "model.inp").cost


def test_van_zyl_comes_near_the_best_that_is_known(scheduled):
    found, judged = scheduled(reference_file("data/epanet/van-zyl.inp").read_text(), tries=15, starts=3)
    assert judged.faults == broken(found) == set()
    assert judged.cost < 1.02 * 336.82
