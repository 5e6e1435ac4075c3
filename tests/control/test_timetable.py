"""A station under a control centre's timetable. It still chooses its pumps and keeps its guards."""

import pytest

from controller.control.snapshot import Orders
from tests.support.files import example
from tests.support.trials import HOUR, Run


def station(name, **changes):
    return example(f"valley/{name}", control__mode="control", **changes)


def asked(run, flow, hours):
    run.orders = Orders(timetabled=None if flow is None else flow / 3600)
    return run.until(run.plant.time + hours * HOUR).plant.waterway.flow * 3600


def test_drives_give_the_flow_with_as_few_pumps_as_suit_it():
    run = Run(station("river"), plant={"suction_level": 3, "demand": 400})
    for flow, count in ((330, 1), (700, 2), (0, 0)):
        assert asked(run, flow, 0.5) == pytest.approx(flow, rel=0.03)
        assert len(run.running) == count
    assert not (run.tally.rules_broken or run.alarms)


def test_fixed_pumps_give_the_nearest_flow_and_not_the_next_above():
    run = Run(station("wells"), plant={"suction_level": -4, "demand": 300})
    one = asked(run, 220, 0.5)
    assert (len(run.running), asked(run, 1.15 * one, 0.5)) == (1, pytest.approx(one, rel=0.02))
    assert asked(run, 1.7 * one, 0.5) > 1.7 * one


def test_so_do_they_under_a_flow_target():
    target = {"kind": "flow", "value": 200, "range": [0, 500]}
    run = Run(station("wells", control__target=target), plant={"suction_level": -4, "demand": 300})
    for flow, count in ((260, 1), (420, 2), (0, 0)):
        asked(run, flow, 0.5)
        assert len(run.running) == count


@pytest.mark.parametrize(("flow", "demand"), [(800, 100), (0, 600)])
def test_a_wrong_timetable_neither_spills_nor_empties_the_tank(flow, demand):
    run = Run(station("river"), plant={"suction_level": 3, "demand": demand})
    asked(run, flow, 6)
    low, high = run.tally.lowest_level, run.tally.highest_level
    assert 55.9 < low <= high < 61 and (low < 56.3 or high > 60.7)
    assert not run.tally.rules_broken


def test_without_it_the_station_holds_its_own_level():
    run = Run(station("river"), plant={"suction_level": 3, "demand": 300})
    asked(run, 0, 3)
    assert run.plant.stored_level < 57.4
    asked(run, None, 5)
    assert run.plant.stored_level == pytest.approx(58.5, abs=0.7)


def test_an_operators_target_outranks_it():
    run = Run(station("river"), plant={"suction_level": 3, "demand": 300})
    run.orders = Orders(target=60.0, timetabled=0.0)
    assert run.until(HOUR).plant.stored_level > 58.6
