"""The main, the vessel, the valves and the instruments against hand calculation."""

import math
from itertools import pairwise

import pytest

from controller.errors import InputError
from simulator.site import Site
from tests.support.files import changed
from tests.support.loop_stations import lift_station
from tests.support.trials import scenario_of

G, ATMOSPHERE = 9.80665, 10.33
# One pump of H = 60 − 3e-4·Q², lifting 48 m from a level of 3 m with no friction: 200 m³/h.
ONE = lift_station(
    True,
    storage=None,
    system={"static_head": 51, "resistance": 0},
    limits__max_running=1,
    control__target={"kind": "flow", "value": 200},
    control__cycle=0.1,
)
FLOW = 200 / 3600
TRIP = {"kind": "trip", "pump": "A", "at": 0}


def site_of(*faults, station=ONE, **plant):
    """Pump A runs at full speed, and the PLC leaves it so."""
    keys = {"suction_level": 3, "noise": 0, "ramp": 1000, "start_delay": 0} | plant
    site = Site(scenario_of(station, plant=keys, faults=list(faults)))
    site.plc.local.step = lambda *_: None
    for machine in site.plant.machines:
        machine.called, machine.speed_wanted = machine.name == "A", 1.0
    return site


def record(site, seconds, step=0.1):
    """Rows of time, flow and discharge head."""
    rows, water = [], site.plant.waterway
    for _ in range(round(seconds / step)):
        site.step(site.silence, step)
        rows.append((site.plant.time, water.flow, water.discharge_head))
    return rows


def area(diameter):
    return math.pi * diameter**2 / 4


def test_a_trip_gives_joukowskys_surge_with_a_period_of_four_crossings():
    rows = record(site_of(TRIP, main={"length": 2400, "diameter": 0.5, "wave_speed": 1200}), 30)
    surge, heads = 1200 * FLOW / area(0.5) / G, [head for _, _, head in rows]
    assert (min(heads), max(heads)) == pytest.approx((51 - surge, 51 + surge), abs=0.05)
    rises = [b[0] for a, b in pairwise(rows) if a[2] < 51 < b[2]]
    assert [b - a for a, b in pairwise(rises)] == pytest.approx([4 * 2400 / 1200] * 3, abs=0.11)


def test_the_head_falls_no_lower_than_the_water_boils_and_rebounds_when_the_cavity_shuts():
    heads = [row[2] for row in record(site_of(TRIP, main={"length": 2000, "diameter": 0.25}), 30)]
    assert min(heads) == pytest.approx(0.24 - ATMOSPHERE)  # Joukowsky's would be −64 m
    assert max(heads) > 100


@pytest.mark.parametrize("cycle", [0.1, 10])  # the longer one sees no waves, and gets a rigid column
def test_the_column_gathers_speed_with_its_time_constant(cycle):
    site = site_of(main={"length": 500, "diameter": 0.08}, station=changed(ONE, control__cycle=cycle))
    site.plant.machines[0].speed_wanted = 0.998
    final = math.sqrt((60 * 0.998**2 - 48) / 3e-4) / 3600
    constant = 500 / (G * area(0.08)) / (2 * 3e-4 * 3600**2 * FLOW)  # inertia over the curve's slope
    flow = record(site, constant)[-1][1]
    assert (flow - final) / (FLOW - final) == pytest.approx(1 / math.e, rel=0.05)


def test_a_main_at_rest_loses_what_the_system_curve_says():
    station = changed(ONE, system={"static_head": 43, "resistance": 2e-4})
    rows = record(site_of(main={"length": 3000, "diameter": 0.3}, station=station), 20)
    assert rows[-1][1:] == pytest.approx((FLOW, 51), rel=1e-3)


BOOSTER = changed(ONE, control__target={"kind": "pressure", "value": 60}, system__static_head=30)


@pytest.mark.parametrize("step", [0.1, 20])
def test_the_vessel_gives_its_water_by_boyles_law(step):
    site = site_of(TRIP, station=BOOSTER, demand=18, vessel={"volume": 2, "precharge": 40})
    air = 2 * (40 + ATMOSPHERE) / (60 + ATMOSPHERE)
    head = record(site, 60, step)[-1][2]
    assert head + ATMOSPHERE == pytest.approx((60 + ATMOSPHERE) * air / (air + 0.3), rel=1e-3)
    assert site.plant.shortfall == pytest.approx(0, abs=1e-6)
    record(site, 140, step)
    assert site.plant.shortfall == pytest.approx(1 - (2 - air), rel=0.01)


@pytest.mark.parametrize("main", [{}, {"main": {"length": 800, "diameter": 0.2}}])
def test_with_no_draw_the_header_holds_its_pressure(main):
    site = site_of(TRIP | {"at": 60}, station=BOOSTER, demand=0, vessel={"volume": 0.2}, **main)
    assert record(site, 600, 1)[-1][2] == pytest.approx(63, abs=1)  # the pump's shut-off head


@pytest.mark.parametrize(("place", "shown"), [("upstream", 0), ("downstream", 18)])
def test_only_a_meter_past_the_vessel_sees_it_empty(place, shown):
    site = site_of(TRIP, station=BOOSTER, demand=18, vessel={"volume": 2, "flow_meter": place})
    record(site, 5)
    assert 3600 * site.sensors.read()["flow"] == pytest.approx(shown, abs=0.01)


def test_all_that_is_pumped_through_vessel_and_main_reaches_the_tank():
    tank = {"side": "discharge", "levels": [50.5, 54], "volume": [[50, 0], [55, 100]]}
    keys = {"main": {"length": 1500, "diameter": 0.25}, "vessel": {"volume": 3, "precharge": 20}}
    station = changed(ONE, storage=tank, system={"resistance": 1e-4}, control__target__value=150)
    site = site_of(station=station, demand=0, discharge_level=51, **keys)
    water = site.plant.waterway
    before = water.discharge_head
    after = record(site, 300, 0.5)[-1][2]
    squeezed = 3 * (20 + ATMOSPHERE) * (1 / (before + ATMOSPHERE) - 1 / (after + ATMOSPHERE))
    assert site.plant.volume == pytest.approx(20 * (water.discharge_level - 51) + squeezed, rel=1e-3)


def test_a_discharge_valve_shuts_before_the_stop_and_opens_after_the_start():
    site = site_of(valve_travel=20)
    pump = site.plant.machines[0]
    pump.called = False
    # At a tenth open the valve loses 99 % of the best point's head at the best point's flow.
    flow, head = pump.impeller.best_point(0.0)
    throttled = math.sqrt(12 / (3e-4 * 3600**2 + 0.99 * head / flow**2))
    assert record(site, 18)[-1][1] == pytest.approx(throttled, rel=1e-3)
    assert (pump.speed, pump.changing) == (pytest.approx(1, abs=1e-3), True)
    record(site, 3)
    assert not pump.running
    pump.called = True
    assert record(site, 2.1)[-1][1] == pytest.approx(throttled, rel=1e-3)
    assert record(site, 19)[-1][1] == pytest.approx(FLOW, rel=1e-3)
    assert not pump.changing


def test_the_valve_fault_travels_too():
    site = site_of({"kind": "valve", "at": 0, "value": 0}, valve_travel=40)
    flows = [row[1] for row in record(site, 40, 10)]
    assert flows[1] > 0.9 * FLOW > flows[2] > 0.01 * FLOW > flows[3]


def test_a_damped_meter_covers_63_percent_of_a_step_in_its_time_constant():
    site = site_of(TRIP, damping={"flow": "25s"})
    record(site, 25, 5)
    assert site.sensors.read()["flow"] == pytest.approx(FLOW / math.e, rel=1e-3)


def test_a_meter_drifts_to_its_final_error():
    site, shown = site_of({"kind": "drift", "signal": "flow", "at": 10, "over": 20, "value": -25}), []
    for _ in range(4):
        record(site, 10, 1)
        shown.append(site.sensors.read()["flow"] / FLOW)
    assert shown == pytest.approx([1, 0.875, 0.75, 0.75], rel=1e-3)


@pytest.mark.parametrize(
    ("faults", "plant", "command", "speed"),
    [
        ([], {"slip": 3}, 1, 0.97),
        ([{"kind": "speed_cap", "at": 0, "value": 0.92}], {}, 1, 0.92),
        ([{"kind": "speed_cap", "at": 0, "value": 0.92, "pump": "B"}], {}, 1, 1),
        ([{"kind": "bypass", "at": 0, "pump": "A"}], {"slip": 3}, 0.7, 1),
    ],
)
def test_the_true_speed_can_differ_from_the_command(faults, plant, command, speed):
    site = site_of(*faults, **plant)
    site.plant.machines[0].speed_wanted = command
    assert 3600 * record(site, 1)[-1][1] == pytest.approx(math.sqrt((60 * speed**2 - 48) / 3e-4), rel=1e-3)
    assert site.sensors.read()["A.speed"] == pytest.approx(speed)


@pytest.mark.parametrize(
    ("fault", "flow", "powers"),
    [
        ({"kind": "blockage", "value": 60}, 0.6, (0.75, 1)),
        ({"kind": "blockage", "value": 0}, 0, (0.5, 0.9)),
        ({"kind": "air_lock"}, 0, (0.1, 0.3)),
    ],
)
def test_rags_and_air_take_flow_and_change_power(fault, flow, powers):
    site = site_of(fault | {"pump": "A", "at": 0.5})
    healthy = site.plant.power
    assert record(site, 1)[-1][1] == pytest.approx(flow * FLOW, rel=1e-3)
    assert powers[0] < site.plant.power / healthy < powers[1]


def test_an_output_left_on_restarts_its_motor_after_a_dip():
    site = site_of({"kind": "supply_dip", "at": 2, "lasts": 3})
    assert [round(row[1] / FLOW) for row in record(site, 7, 1)] == [1, 1, 0, 0, 0, 1, 1]
    assert [(s.time, s.on, s.power_lost) for s in site.plc.starters.log] == [
        (2, False, True),
        (5, True, False),
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"plant": {"main": {"length": 900, "diameter": 500}}}, "For 500 mm, give 0.5"),
        ({"faults": [{"kind": "speed_cap", "at": 0, "value": 85}]}, "like 0.85"),
        ({"faults": [{"kind": "blockage", "at": 0, "pump": "A"}]}, "% of its flow that is left"),
        ({"faults": [{"kind": "drift", "at": 0, "value": 5}]}, "Name the signal"),
        ({"faults": [{"kind": "bypass", "at": 0, "pump": "A"}]}, "A has no drive"),
        ({"faults": [{"kind": "supply_dip", "at": 0, "over": 5}]}, "does not apply to supply_dip"),
    ],
)
def test_a_mistake_is_told_with_its_fix(keys, words):
    with pytest.raises(InputError, match=words):
        scenario_of(lift_station(), **keys)
