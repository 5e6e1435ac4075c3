"""When pumps are switched, and when they are left alone."""

import pytest

from controller.control.snapshot import Orders
from simulator.trial import Trial
from tests.support.files import example
from tests.support.loop_stations import m_station
from tests.support.trials import DAY, HOUR, MINUTE, Run, beside_the_optimum, scenario_of, shipped_scenario

BY_SETPOINT = {"kind": "flow", "value": "setpoint"}
STEADY = {"kind": "flow", "value": 13000}


def steps(*pairs):
    """A profile that jumps to each flow at its minute."""
    points = [[0, pairs[0][1]]]
    for minute, flow in pairs[1:]:
        points += [[minute / 60, points[-1][1]], [minute / 60 + 1e-4, flow]]
    return {"points": [*points, [100, points[-1][1]]]}


@pytest.mark.parametrize("name", ["m-station", "unequal"])
def test_a_day_comes_within_one_per_cent_of_the_optimum_and_breaks_no_rule(name):
    trial = Trial(scenario_of(example(name, control__cycle=15), shipped_scenario(name)))
    assert beside_the_optimum(trial, DAY, every=7) < 1.01
    assert trial.tally.rules_broken == []
    assert trial.site.plant.shortfall < 0.005 * trial.site.plant.volume


def test_a_setpoint_that_swings_wildly_breaks_no_rule():
    rules = {"min_run": 300, "min_off": 420, "start_gap": 90, "starts_per_hour": 2, "switch_after": 0}
    swings = steps(*((6 * n, (6000, 21000)[n % 2]) for n in range(20)))
    run = Run(m_station(BY_SETPOINT, staging=rules), plant={"setpoint": swings}).until(2 * HOUR)
    assert len(run.times("start")) >= 8
    assert run.tally.rules_broken == []
    assert run.times("alarm_raised", "command_refused") == []


def test_a_duty_that_is_not_met_starts_a_pump_without_waiting_for_switch_after():
    station = m_station(BY_SETPOINT, staging__switch_after="1h")
    run = Run(station, plant={"setpoint": steps((0, 13000), (5, 19000))}).until(9 * MINUTE)
    assert run.times("start")[0] < 5.5 * MINUTE
    assert run.series("flow")[-1] == pytest.approx(19000, rel=0.01)


def a_saving(minutes, **rules):
    """At 16,200 m³/h two drives meet the duty in band, and three meet it for less."""
    setpoint = steps((0, 13000), (5, 16200), (5 + minutes, 13000))
    station = m_station(BY_SETPOINT, pumps__F1=None, pumps__F2=None, **rules)
    return Run(station, plant={"setpoint": setpoint}).until(25 * MINUTE)


def test_a_saving_must_last():
    assert a_saving(4, staging__start_cost=0).times("start") == []
    [start] = a_saving(20, staging__start_cost=0).times("start")
    assert 10 * MINUTE <= start < 11 * MINUTE


def test_a_saving_must_pay_for_its_start():
    run = a_saving(20, staging__start_cost="10min")
    assert run.times("start") == []
    assert "would be better, because it saves" in run.reports[200][1].why


def test_a_duty_at_the_very_edge_of_a_combination_does_not_make_it_hunt():
    # One worn drive and both fixed pumps give 19,300 m³/h at full speed, give or take the noise.
    station = m_station({"kind": "flow", "value": 19300}, control__cycle=10)
    run = Run(station, plant={"wear": {"head": -10}, "noise": 1}).until(5 * HOUR)
    assert len(run.times("start")) <= 1


def test_equal_pumps_take_turns_and_the_new_one_is_up_before_the_old_one_goes():
    station = m_station(STEADY, staging__rotate_after="1h", pumps__F1=None, pumps__F2=None, control__cycle=10)
    run = Run(station).until(6 * HOUR)
    hours = [pump.run_seconds / HOUR for pump in run.report.pumps]
    assert max(hours) - min(hours) < 1.3
    assert run.times("start")[0] < run.times("stop")[0]
    assert min(run.series("flow")) > 0.97 * 13000
    assert max(run.series("flow")) < 1.2 * 13000


def test_a_pump_in_hand_is_planned_around_and_taken_back():
    hand = {"kind": "hand", "pump": "V1", "at": 120, "lasts": 480, "value": 0.85}
    run = Run(m_station(STEADY), hand).until(590)
    assert run.plant.machines[0].speed == 0.85
    assert run.series("flow")[-1] == pytest.approx(13000, rel=0.005)
    first, second = (machine.speed for machine in run.until(700).plant.machines[:2])
    assert first == pytest.approx(second, abs=0.002)
    assert run.times("alarm_raised") == []


def test_a_pump_taken_out_of_service_goes_once_it_has_had_its_minimum_run():
    run = Run(m_station(STEADY, staging__min_run=300))
    run.orders = Orders(out_of_service=frozenset({0}))
    assert "V1" in run.until(290).running
    assert "V1" not in run.until(500).running
    assert run.series("flow")[-1] == pytest.approx(13000, rel=0.01)


def test_a_restart_of_the_daemon_does_not_shorten_a_rest():
    setpoint = steps((0, 13000), (2, 6000), (12, 13000))
    station = m_station(BY_SETPOINT, staging__min_run=0, pumps__V3=None, pumps__F1=None, pumps__F2=None)
    run = Run(station, {"kind": "daemon_down", "at": 10 * MINUTE, "lasts": 5}, plant={"setpoint": setpoint})
    run.until(30 * MINUTE)
    [stop], [start] = run.times("stop"), run.times("start")
    assert 15 * MINUTE <= start - stop < 17 * MINUTE


@pytest.mark.parametrize(("away", "held"), [(10 * MINUTE, False), (20 * MINUTE, True)])
def test_a_pump_that_could_have_rested_unseen_begins_its_minimum_run_afresh(away, held):
    back = HOUR + away
    plant = {"setpoint": steps((0, 13000), (back / MINUTE + 5, 6000))}
    run = Run(m_station(BY_SETPOINT), {"kind": "link_down", "at": HOUR, "lasts": away}, plant=plant)
    stop = run.until(back + 40 * MINUTE).times("stop")[0]
    assert (stop - back >= 30 * MINUTE) == held


def test_takeover_is_without_a_bump():
    run = Run(m_station(STEADY), {"kind": "permit_off", "at": 0, "lasts": 60}).until(180)
    assert [event.subject for _, event in run.events] == ["standby", "taking_over", "controlling"]
    assert run.series("flow") == pytest.approx([13000] * 36, rel=0.005)
