"""Each kind of target, held on a plant that differs from the file."""

from statistics import mean

import pytest

from tests.support.files import example
from tests.support.loop_stations import axial_pair, lift_station, m_station, tank_station, with_scenario
from tests.support.trials import HOUR, MINUTE, Run

WORN = {"wear": {"head": -10}, "noise": 1}
FLOW = {"kind": "flow", "value": 15000}
RUSH = {"control__cycle": 15}  # levels move slowly


@pytest.mark.parametrize(
    ("station", "plant", "what", "wanted"),
    [
        (m_station(FLOW), {}, "flow", 15000),
        (m_station({"kind": "pressure", "value": 38}), {"demand": 14000}, "head", 38),
        (m_station(), {"demand": 14000}, "head", 26.12 + 4.21e-8 * 14000**2),
        (example("unequal"), {"demand": 3800}, "head", 42 + 4e-7 * 3800**2),
        (with_scenario("liyuzhou", control__target={"kind": "flow", "value": 50}), {}, "flow", 50 * 3600),
        (axial_pair("continuous", {"kind": "flow", "value": 4.4}), {}, "flow", 4.4 * 3600),
    ],
    ids=["flow", "pressure", "system curve", "unequal pumps", "surfaces", "blades"],
)
def test_held_within_one_per_cent_on_worn_pumps_with_noisy_sensors(station, plant, what, wanted):
    run = Run(station, plant=WORN | plant).until(25 * MINUTE)
    held = mean(run.series(what, 10 * MINUTE))
    assert held == pytest.approx(wanted, rel=0.01)
    assert (run.report.state, run.times("alarm_raised")) == ("controlling", [])


@pytest.mark.parametrize(
    ("station", "plant", "wanted", "span"),
    [
        (lift_station(True, **RUSH), {"inflow": 300, "suction_level": 3.2}, 2.5, 3.9),
        (tank_station(**RUSH), {"demand": 300, "discharge_level": 43.6}, 44, 5),
    ],
    ids=["well", "tank"],
)
def test_a_level_is_brought_to_its_target(station, plant, wanted, span):
    run = Run(station, plant=WORN | plant).until(7 * HOUR)
    assert mean(run.series("level", 5 * HOUR)) == pytest.approx(wanted, abs=0.01 * min(span, wanted))


def test_fixed_pumps_cycle_across_their_level_band_and_no_faster():
    run = Run(lift_station(**RUSH), plant={"inflow": 300}).until(10 * HOUR)
    levels = run.series("level")
    assert 1.3 < min(levels) < 1.7
    assert 3.5 < max(levels) < 4.0  # the lag level lies between the start level and the override
    # One pump gives about 215 m³/h and two 410, so the 200 m³ band takes four hours there and back.
    assert 2 <= len(run.times("start")) <= 3


def test_a_flow_between_two_combinations_settles_on_the_one_above():
    station = lift_station(storage=None, control__target={"kind": "flow", "value": 300})
    run = Run(station, plant=WORN).until(1.5 * HOUR)
    assert len(run.running) == 2
    assert len(run.times("start") + run.times("stop")) <= 1


def test_the_plc_gives_the_setpoint():
    target = {"kind": "flow", "value": "setpoint", "range": [10000, 16000]}
    steps = {"points": [[0, 12000], [0.1, 12000], [0.101, 14500], [1, 14500]]}
    run = Run(m_station(target), plant={"setpoint": steps}).until(12 * MINUTE)
    assert mean(run.series("flow", 2 * MINUTE, 6 * MINUTE)) == pytest.approx(12000, rel=0.005)
    assert mean(run.series("flow", 8 * MINUTE)) == pytest.approx(14500, rel=0.005)


def test_a_setpoint_outside_its_range_is_not_obeyed():
    target = {"kind": "flow", "value": "setpoint", "range": [10000, 16000]}
    run = Run(m_station(target), plant={"setpoint": 21000}).until(2 * MINUTE)
    assert (run.report.state, run.alarms) == ("standby", {"reading_lost:setpoint"})


def test_a_target_that_was_out_of_reach_leaves_no_windup():
    target = {"kind": "flow", "value": "setpoint"}
    steps = {"points": [[0, 30000], [0.6, 30000], [0.601, 21000], [2, 21000]]}
    run = Run(m_station(target), plant={"setpoint": steps}).until(0.7 * HOUR)
    assert run.times("alarm_raised", "duty_not_met")
    assert run.series("flow", 0.6 * HOUR + MINUTE) == pytest.approx([21000] * 60, rel=0.015)


def test_most_flow_is_every_pump_at_full_speed():
    run = Run(m_station({"kind": "max_flow"}), plant={"suction_level": 3}).until(5 * MINUTE)
    # 55 − 1.38e-4·q − 2.66e-7·q² = 23.12 + 4.21e-8·(5q)², so q = 4865 m³/h.
    assert run.series("flow")[-1] == pytest.approx(5 * 4865, rel=0.002)


def test_the_efficiency_target_turns_the_blades_to_the_cheapest_angle():
    run = Run(with_scenario("axial"), plant={"suction_level": 0, "discharge_level": 2.7, "resistance": 0})
    pump, costs = run.plant.machines[0], {}
    for angle in (-2, 0, 2, 4):  # by the plant's own physics
        flow = pump.impeller.flow(1, angle, 2.7)
        costs[angle] = pump.impeller.power(1, angle, flow, 2.7) / flow
    assert pump.blade != min(costs, key=costs.get)
    assert run.until(10 * MINUTE).plant.machines[0].blade == min(costs, key=costs.get)


@pytest.mark.parametrize(
    ("station", "plant", "what", "wanted"),
    [(m_station(FLOW), {}, "flow", 15000), (m_station(), {"demand": 14000}, "head", 34.37)],
    ids=["flow", "system curve"],
)
def test_regained_after_a_trip_as_soon_as_the_ramps_allow(station, plant, what, wanted):
    run = Run(station, {"kind": "trip", "pump": "V1", "at": 600}, plant=WORN | plant).until(1100)
    assert run.times("start")[0] <= 610
    # 10 s to see it and call, 10 s start delay, 12 s to 60 %, 40 s from there at 1 % a second, two cycles.
    back = next(t for t, *seen in run.truth if t > 610 and seen[what == "head"] > 0.99 * wanted)
    assert back - 600 <= 82
    assert mean(run.series(what, back)) == pytest.approx(wanted, rel=0.01)
