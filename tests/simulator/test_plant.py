"""The plant against hand calculation."""

import math
from statistics import mean, stdev

import pytest

from simulator.baselines import Twin
from simulator.plc.starters import Switching
from simulator.site import Site
from simulator.tally import breaches
from tests.support.files import example, station_of
from tests.support.loop_stations import lift_station, m_station, with_scenario
from tests.support.trials import DAY, HOUR, scenario_of, shipped_scenario

# One pump of H = 60 − 3e-4·Q² and η = 0.8·Q − 2e-3·Q² %, lifting 48 m with no friction: 200 m³/h at 80 %.
PLAIN = {"storage": None, "system": {"static_head": 51, "resistance": 0}}
ONE = lift_station(True, control__target={"kind": "flow", "value": 200}, **PLAIN)


def plant_at(speeds, station=ONE, **keys):
    plant = Site(scenario_of(station, plant={"suction_level": 3} | keys)).plant
    for machine, speed in zip(plant.machines, speeds, strict=True):
        machine.speed, machine.speed_wanted, machine.called = speed, speed, speed > 0
    plant.waterway.solve(plant.machines, 0)
    return plant


def test_flow_and_power_at_the_best_point():
    plant = plant_at([1, 0, 0])
    assert 3600 * plant.waterway.flow == pytest.approx(200, rel=1e-5)
    assert plant.power == pytest.approx(9806.65 * 200 / 3600 * 48 / (0.8 * 0.95 * 0.97), rel=1e-5)


def test_a_pump_too_slow_to_lift_gives_nothing_and_still_draws_power():
    slow = plant_at([1, 0.85, 0]).machines[1]  # 60 × 0.85² = 43 m
    assert slow.flow == 0
    assert slow.power > 5000


def test_wear_lowers_the_head_of_the_pumps_that_it_names():
    plant = plant_at([1, 1, 0], pumps={"B": {"head": -10}})
    flows = [3600 * machine.flow for machine in plant.machines]
    assert flows == pytest.approx([200, math.sqrt((60 - 48 / 0.9) / 3e-4), 0], rel=1e-4)


def test_clogging_builds_within_a_run():
    plant = plant_at([1, 0, 0], wear={"clogging": 4, "clogging_time": 60})
    plant.machines[0].called = False
    plant.step(100)
    plant.step(1)
    plant.machines[0].called = True
    plant.step(2000)
    assert plant.power == pytest.approx(plant_at([1, 0, 0]).power / 0.96, rel=1e-4)


def test_consumers_take_their_demand_and_less_when_head_is_short():
    ample, short = (plant_at([speed, 0, 0], demand=150) for speed in (1, 0.85))
    assert 3600 * ample.waterway.flow == pytest.approx(150, rel=1e-5)
    assert ample.head == pytest.approx(60 - 3e-4 * 150**2, rel=1e-5)
    assert 3600 * short.waterway.flow == pytest.approx(150 * math.sqrt((short.head - 24) / 24), rel=1e-4)


def test_a_start_takes_its_delay_and_then_its_ramp():
    plant = plant_at([0, 0, 0], start_delay=10, ramp=4)
    plant.step(1)
    pump, speeds = plant.machines[0], []
    pump.called, pump.speed_wanted = True, 0.9
    for _ in range(8):
        plant.step(5)
        speeds.append(pump.speed)
    assert speeds == pytest.approx([0, 0, 0.2, 0.4, 0.6, 0.8, 0.9, 0.9])


def test_the_well_keeps_its_water_balance():
    twin = Twin(scenario_of(lift_station(), plant={"inflow": 300, "suction_level": 2}))
    twin.run(3 * HOUR)
    plant = twin.site.plant
    assert 100 * (plant.stored_level - 2) == pytest.approx(3 * 300 - plant.volume, abs=1)


def test_surfaces_give_back_their_own_point():
    # At 12 m³/s and 20 m, by the polynomials in the file.
    speed = (46.76 + 4.614 * 12 + 4.973 * 20 + 0.1673 * 144 - 0.1181 * 240 - 0.01443 * 400) / 250
    station = with_scenario("liyuzhou", system={"static_head": 23, "resistance": 0})
    assert plant_at([speed, *[0] * 7], station).waterway.flow == pytest.approx(12, rel=1e-6)


def test_noise_has_the_size_asked_for():
    site = Site(scenario_of(ONE, plant={"noise": 1}))
    flows = [site.sensors.read()["flow"] / site.plant.waterway.flow for _ in range(2000)]
    assert (mean(flows), stdev(flows)) == (pytest.approx(1, abs=0.001), pytest.approx(0.01, rel=0.06))


@pytest.mark.parametrize("name", ["m-station", "unequal"])
def test_local_control_is_a_competent_baseline(name):
    twin = Twin(scenario_of(example(name, control__cycle=10), shipped_scenario(name)))
    twin.run(DAY)
    assert twin.site.plant.shortfall < 0.002 * twin.site.plant.volume
    assert twin.tally.rules_broken == []
    assert 2 <= sum(twin.tally.starts.values()) <= 6


def test_the_plcs_interlock_stops_the_pumps_on_a_dry_well():
    twin = Twin(scenario_of(m_station(), faults=[{"kind": "suction_level", "at": 60, "value": 0}]))
    twin.run(120)
    assert twin.site.plant.power == 0


def test_the_tally_notices_each_broken_rule():
    moves = [(0, "A", True), (59, "B", True), (1799, "A", False), (2698, "A", True)]
    moves += [(2700, "A", False), (3599, "A", True)]
    log = [Switching(*move, forced=move[0] == 2700) for move in moves]
    found = {breach.partition(":")[0] for breach in breaches(log, station_of(m_station()).spec.staging)}
    assert found == {"start_gap", "min_run", "min_off", "starts_per_hour"}
