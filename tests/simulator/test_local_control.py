"""The conventional twin, against what such control is known to do."""

import pytest

from controller import layout
from simulator.baselines import Twin
from simulator.plc.starters import Switching
from simulator.tally import breaches
from tests.support.files import changed, station_of
from tests.support.loop_stations import lift_station, tank_station
from tests.support.trials import HOUR, scenario_of

QUICK = {"start_delay": 1, "ramp": 25}
# Each pump of H = 60 − 3e-4·Q² gives 200 m³/h at 48 m.
SUPPLY = lift_station(
    True,
    storage=None,
    system={"static_head": 38, "resistance": 8e-5},
    limits__max_discharge_head=90,
    control__target={"kind": "flow", "value": 350},
    control__cycle=1,
)
BOOSTER = changed(
    SUPPLY,
    system=None,
    control__target={"kind": "pressure", "value": 48},
    control__ramp=5,
    staging={"min_run": 30, "min_off": 20, "start_gap": 5, "starts_per_hour": 30},
)
VESSEL = QUICK | {"vessel": {"volume": 3}}


class Watched(Twin):
    def __init__(self, station, *faults, **plant):
        super().__init__(scenario_of(station, plant=plant, faults=list(faults)))
        self.plant, self.water, self.log = (
            self.site.plant,
            self.site.plant.waterway,
            self.site.plc.starters.log,
        )

    def series(self, what, start, end):
        self.run(start)
        return [self.run(time) or getattr(self.water, what) for time in range(int(start), int(end), 5)]

    @property
    def running(self):
        return [machine.name for machine in self.plant.machines if machine.running]

    @property
    def starts(self):
        return [switching for switching in self.log if switching.on]


def small_well(**changes):
    """Fixed pumps of 200 m³/h, with 10 m³ between the start and stop levels."""
    keys = {
        "system": {"static_head": 50.5, "resistance": 0},
        "storage__volume": [[0, 0], [5, 100]],
        "control__target__band": 0.25,
        "control__cycle": 1,
        "staging": {"min_run": 60, "min_off": 60, "start_gap": 10},
    }
    return lift_station(**keys | changes)


def test_fixed_pumps_take_turns_between_the_start_and_stop_levels():
    twin = Watched(small_well(), inflow=100, **QUICK)
    levels = twin.series("suction_level", 0, 2 * HOUR)
    assert (min(levels), max(levels)) == pytest.approx((2.25, 2.75), abs=0.03)
    # At half a pump's flow a cycle takes 4·V/Q, which is 12 minutes.
    assert "".join(start.pump for start in twin.starts) in "ABCABCABCABC"
    assert len(twin.starts) == pytest.approx(10, abs=1)


def test_the_files_own_levels_are_kept_and_a_lag_pump_helps_in_a_storm():
    twin = Watched(small_well(control__levels={"stop": 1, "start": 2, "lag": 3.5}), inflow=300, **QUICK)
    levels = twin.series("suction_level", HOUR, 3 * HOUR)
    assert max(levels) == pytest.approx(3.5, abs=0.03)
    assert 1 < min(levels) < 2


def test_floats_stand_in_for_a_failed_level_transmitter():
    twin = Watched(small_well(), {"kind": "stuck", "signal": "suction_level", "at": 0}, inflow=80, **QUICK)
    assert max(twin.series("suction_level", 0, 2 * HOUR)) == pytest.approx(4.5, abs=0.05)
    assert twin.water.spilt == 0


@pytest.mark.parametrize(
    ("station", "load"),
    [
        (lift_station(True, storage__volume=[[0, 0], [5, 250]]), "inflow"),
        (tank_station(storage__volume=[[40, 0], [47, 700]]), "demand"),
    ],
)
def test_drives_hold_the_level_through_a_change_of_load(station, load):
    twin = Watched(station, {"kind": load, "at": 600, "value": 220}, **{load: 170})
    twin.run(8 * HOUR)
    assert twin.plant.stored_level == pytest.approx(station["control"]["target"]["value"], abs=0.1)
    assert (len(twin.running), len(twin.starts)) == (2, 1)


def test_a_flow_loop_does_not_hunt_on_a_long_main_with_a_damped_meter():
    main = {"main": {"length": 8000, "diameter": 0.35}, "damping": {"flow": 30}}
    twin = Watched(SUPPLY, setpoint={"points": [[0, 350], [0.1, 350], [0.101, 300], [9, 300]]}, **main)
    flows = twin.series("flow", 900, 1800)
    assert 297 < 3600 * min(flows) < 3600 * max(flows) < 303
    assert twin.log == []


def test_the_throttling_twin_holds_its_flow_at_full_speed_without_cycling():
    station = changed(SUPPLY, control__cycle=5)
    twin = Twin(scenario_of(station, plant={"noise": 0.3}), throttling=True)
    twin.run(2 * HOUR)
    assert twin.site.plant.volume == pytest.approx(700, rel=1e-3)
    assert ([machine.speed for machine in twin.site.plant.machines], twin.tally.starts) == ([1, 1, 0], {})


def test_it_believes_a_drifting_meter():
    twin = Watched(SUPPLY, {"kind": "drift", "signal": "flow", "at": 0, "over": 300, "value": 25})
    twin.run(600)
    assert 3600 * twin.water.flow == pytest.approx(350 / 1.25, rel=0.01)


def test_a_hydrant_brings_in_a_second_pump_within_seconds_and_it_goes_again():
    twin = Watched(BOOSTER, {"kind": "demand", "at": 60, "lasts": 200, "value": 300}, demand=120, **VESSEL)
    twin.run(250)
    assert [60 < start.time < 75 for start in twin.starts] == [True]
    assert twin.water.discharge_head == pytest.approx(48, abs=0.3)
    twin.run(400)
    assert len(twin.running) == 1


def test_a_booster_boosts_sleeps_and_wakes():
    twin = Watched(changed(BOOSTER, control__sleep={"boost": 4, "wake": 3}), demand=5, **VESSEL)
    heads = twin.series("discharge_head", 0, 900)
    assert (min(heads), max(heads)) == pytest.approx((45, 52), abs=0.6)
    assert 3 <= len(twin.starts) <= 6
    assert (twin.tally.low_pressure, twin.tally.rules_broken) == (0, [])


def test_a_jockey_pump_takes_the_night_and_gives_way_in_the_morning():
    small = {"head": {"poly": [60, 0, -3e-2]}, "efficiency": {"poly": [0, 6, -0.15]}, "flow_range": [5, 35]}
    station = changed(BOOSTER, models__j=BOOSTER["models"]["m"] | small, pumps__C__model="j")
    twin = Watched(station, {"kind": "demand", "at": 600, "value": 1500}, demand=10, **VESSEL)
    twin.run(590)
    assert twin.running == ["C"]
    twin.run(900)
    assert twin.running in (["A"], ["B"])


def test_after_a_dip_the_pumps_show_ready_and_restart_in_turn():
    station = changed(SUPPLY, limits__max_running=2, staging__restart_after=20, pumps__C=None)
    twin = Watched(station, {"kind": "supply_dip", "at": 100, "lasts": 6})
    twin.run(103)
    words = layout.STATUS.packing(2).unpack(twin.site.plc.refresh(103))
    flags = words[len(layout.STATUS.head)]
    shown = {name for bit, name in enumerate(layout.PUMP_FLAGS) if flags >> bit & 1}
    assert shown == {"available"}
    twin.run(400)
    assert [start.time for start in twin.starts] == [120, 180]
    assert twin.tally.rules_broken == []
    # Nothing flows until the first is up, and it gives about 240 m³/h until the second is.
    assert twin.tally.undelivered == pytest.approx((45 * 350 + 60 * 110) / 3600, rel=0.15)


def test_the_rest_after_a_loss_of_power_is_its_own_rule():
    rules = station_of(changed(SUPPLY, staging__restart_after=20)).spec.staging
    lost = Switching(100, "A", False, forced=True, power_lost=True)
    assert list(breaches([lost, Switching(120, "A", True, False)], rules)) == []
    assert list(breaches([lost, Switching(119, "A", True, False)], rules)) == ["restart_after: A at 119 s"]


@pytest.mark.parametrize("kind", ["inhibit", "fail_to_start"])
def test_a_standby_that_will_not_start_is_passed_over(kind):
    faults = [{"kind": kind, "pump": "B", "at": 0}, {"kind": "trip", "pump": "A", "at": 10}]
    twin = Watched(changed(SUPPLY, control__target__value=200), *faults)
    twin.run(120)
    assert twin.running == ["C"]


def test_the_files_limits_on_speed_and_power_are_kept():
    slow, weak = (
        Watched(changed(SUPPLY, limits__max_speed=0.9)),
        Watched(changed(SUPPLY, limits__max_power=55)),
    )
    slow.run(600), weak.run(600)
    assert max(machine.speed for machine in slow.plant.machines) == pytest.approx(0.9)
    assert weak.plant.power == pytest.approx(55e3, rel=0.02)


def test_low_pressure_is_timed():
    twin = Watched(BOOSTER, {"kind": "supply_dip", "at": 100}, demand=120)
    twin.run(160)
    assert (twin.tally.low_pressure, twin.tally.undelivered) == pytest.approx((60, 2), rel=0.01)
