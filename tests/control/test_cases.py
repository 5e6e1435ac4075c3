"""The commonest stations and their faults, each beside its PLC alone or against arithmetic."""

import math
from statistics import mean

import pytest

from simulator.baselines import Twin
from tests.support.case_stations import (
    EIGHT_KM,
    ON_A_VESSEL,
    SMALL_PUMPS,
    booster,
    capped,
    flat_curves,
    lift,
    long_main,
    model,
    steps,
)
from tests.support.trials import HOUR, Run


def fault(kind, at=300, **more):
    return {"kind": kind, "at": at, **more}


def plc_alone(run):
    twin = Twin(run.scenario)
    twin.run(run.plant.time)
    return twin.tally


def starts(tally):
    return sum(tally.starts.values())


def energy_per_m3(tally):
    return tally.site.plant.energy / tally.site.plant.volume


def untroubled(run):
    return run.times("alarm_raised") == [] and len(run.times("state")) == 3 and not run.tally.rules_broken


def test_pumps_that_the_plc_caps_are_used_as_they_are():
    run = Run(capped(), fault("speed_cap", value=0.85), fault("inhibit", pump="P3")).until(900)
    # 80·0.85² − 8e-5·(Q/2)² = 34 + 2.5e-5·Q²
    assert run.series("flow", 320) == pytest.approx([math.sqrt(23.8 / 4.5e-5)] * 580, rel=0.002)
    assert {"speed_not_following:P1", "speed_not_following:P2", "duty_not_met"} == run.alarms


def test_the_duty_is_regained_when_the_cap_is_lifted():
    run = Run(capped(), fault("speed_cap", 60, lasts=200, value=0.85), fault("inhibit", 0, pump="P3"))
    assert run.until(400).series("flow", 300) == pytest.approx([850] * 100, rel=0.01)
    assert run.alarms == set()


def test_a_bypassed_drive_runs_on_and_the_other_makes_up_the_duty():
    run = Run(capped(), fault("bypass", pump="P1"), fault("trip", pump="P3")).until(1200)
    assert (run.running, run.report.state) == ({"P1", "P2"}, "controlling")
    assert run.series("flow", 400) == pytest.approx([850] * 800, rel=0.01)


@pytest.mark.parametrize(("inflow", "timers"), [(45, 30), (8, 30), (75, 180)])
def test_a_lift_station_cycles_one_pump_between_its_levels(inflow, timers):
    station = lift(staging__min_run=timers, staging__min_off=max(timers, 60))
    run = Run(station, plant=SMALL_PUMPS | {"inflow": inflow}).until(2 * HOUR)
    # 4.9 m³ lie between the levels, and a pump gives 86.7 m³/h at their middle.
    cycles = 2 / (4.9 / inflow + 4.9 / (86.7 - inflow))
    assert starts(run.tally) == pytest.approx(cycles, abs=1.2)
    assert (min(run.series("level")), max(run.series("level"))) == pytest.approx((0.8, 1.8), abs=0.05)
    assert max(run.series("flow")) < 90
    assert abs(run.tally.starts["P1"] - run.tally.starts["P2"]) <= 1
    assert untroubled(run)


def test_inflow_and_time_to_spill_and_a_worn_pumps_flow_come_from_the_level():
    run = Run(lift(), plant=SMALL_PUMPS | {"inflow": 45, "wear": {"head": -10}}).until(HOUR)
    late = list(zip(run.reports, run.truth, strict=True))[2000:]
    assert mean(3600 * report.load for (_, report), _ in late) == pytest.approx(45, rel=0.04)
    pumping = [(3600 * r.readings["flow"].value, flow) for (_, r), (_, flow, *_) in late if flow > 50]
    assert mean(shown / flow for shown, flow in pumping) == pytest.approx(1, abs=0.04)
    filling = [
        (r.time_left, level) for (_, r), (_, flow, _, level) in late if not flow and 1.2 < level < 1.75
    ]
    assert mean(left / ((2.6 - level) * 4.9 / 45 * HOUR) for left, level in filling) == pytest.approx(
        1, abs=0.06
    )


def test_pumps_that_a_supply_dip_drops_in_a_storm_are_restarted_in_turn():
    storm = SMALL_PUMPS | {"inflow": steps((0, 45), (300, 105))}
    run = Run(lift(), fault("supply_dip", 900, lasts=6), plant=storm).until(1500)
    first, second = (time for time in run.times("start") if time > 900)
    assert 960 <= first <= 963
    assert 10 <= second - first <= 15
    assert (run.running, run.plant.waterway.spilt, untroubled(run)) == ({"P1", "P2"}, 0, True)


def test_a_rest_that_would_let_the_well_spill_is_handed_back_and_the_resumption_stops_no_pump():
    storm = SMALL_PUMPS | {"inflow": steps((0, 45), (300, 108))}
    station = lift(staging__min_off=240)
    run = Run(station, fault("supply_dip", 900, lasts=6), plant=storm).until(2400)
    assert run.times("alarm_raised", "cannot_act")[0] < 930
    assert len(run.times("state", "controlling")) == 2
    assert (run.running, [time for time in run.times("stop") if time > 905]) == ({"P1", "P2"}, [])
    assert run.plant.waterway.spilt <= 1.1 * plc_alone(run).site.plant.waterway.spilt + 0.01


@pytest.mark.parametrize(("pump", "at"), [("P1", 0), ("P2", 100)], ids=["running", "at its next start"])
def test_a_ragged_pump_is_named_by_the_level_alone_and_no_longer_chosen(pump, at):
    run = Run(lift(), fault("blockage", at, pump=pump, value=0), plant=SMALL_PUMPS | {"inflow": 45})
    assert run.until(1300).alarms == {f"low_delivery:{pump}"}
    assert [time for time in run.until(3000).times("start", pump) if time > 1300] == []
    assert max(run.series("level")) < 2.3


def test_a_surge_of_inflow_just_as_a_pump_starts_is_no_blockage():
    [start, *_] = Run(lift(), plant=SMALL_PUMPS | {"inflow": 20}).until(1200).times("start")
    run = Run(lift(), plant=SMALL_PUMPS | {"inflow": steps((0, 20), (start, 95), (start + 400, 20))})
    assert untroubled(run.until(HOUR))


def test_a_variable_pump_with_only_a_level_holds_it_on_poor_curves():
    plant = SMALL_PUMPS | {"inflow": 60, "wear": {"head": -12}, "resistance": 4e-4}
    run = Run(lift(drives=True), plant=plant).until(HOUR)
    assert run.series("level", 2400) == pytest.approx([1.3] * 1200, abs=0.03)
    assert (starts(run.tally), untroubled(run)) == (0, True)


def test_water_is_not_left_to_stand_beyond_the_longest_rest():
    run = Run(lift(control__longest_rest="20min"), plant=SMALL_PUMPS | {"inflow": 6, "suction_level": 0.9})
    [start] = run.until(1500).times("start")
    assert start == pytest.approx(1200, abs=5)
    assert (min(run.series("level")), untroubled(run)) == (pytest.approx(0.75, abs=0.06), True)


def test_a_pump_down_rides_on_the_next_run_and_raises_no_alarm():
    station = lift(control__pump_down={"every": "30min", "to": 0.56})
    run = Run(station, plant=SMALL_PUMPS | {"inflow": 45}).until(HOUR)
    assert min(run.series("level", 0, 1800)) > 0.77
    assert min(run.series("level", 1800, 2700)) == pytest.approx(0.56, abs=0.04)
    assert min(run.series("level", 2700)) > 0.77
    assert untroubled(run)


def test_the_files_own_levels_are_kept():
    station = lift(control__levels={"stop": 1.0, "start": 1.5, "lag": 1.7})
    run = Run(station, plant=SMALL_PUMPS | {"inflow": steps((0, 30), (1200, 98))}).until(3000)
    assert (min(run.series("level")), max(run.series("level", 0, 1200))) == pytest.approx(
        (1.0, 1.5), abs=0.03
    )
    assert max(run.series("level")) == pytest.approx(1.7, abs=0.03)


@pytest.mark.parametrize("metered", [True, False])
def test_a_step_of_demand_starts_the_idle_pumps_at_once_and_they_stop_when_it_ends(metered):
    plant = ON_A_VESSEL | {"demand": steps((0, 20), (300, 85), (600, 20)), "wear": {"head": -6}}
    run = Run(booster(metered), plant=plant).until(1000)
    first, second = run.times("start")
    assert (first < 304, second - first < 14, len(run.running)) == (True, True, 1)
    assert run.tally.low_pressure <= plc_alone(run).low_pressure + 1
    assert run.series("head", 340, 590) == pytest.approx([55] * 250, abs=0.5)
    assert untroubled(run)


@pytest.mark.parametrize("metered", [True, False])
def test_a_booster_sleeps_at_no_demand_and_wakes(metered):
    plant = ON_A_VESSEL | {"demand": steps((0, 20), (300, 0), (900, 20)), "wear": {"head": -6}}
    run = Run(booster(metered), plant=plant).until(1000)
    ([stop], [start]), plc = (run.times("stop"), run.times("start")), plc_alone(run)
    assert (stop < 380, 900 <= start <= 902) == (True, True)
    assert run.tally.low_pressure <= plc.low_pressure + 1
    assert untroubled(run)


def test_a_trickle_that_would_empty_the_vessel_in_seconds_is_served_without_a_stop():
    run = Run(booster(), plant=ON_A_VESSEL | {"demand": steps((0, 20), (300, 4))}).until(1500)
    assert (run.times("stop"), min(run.series("head")) > 52.5, untroubled(run)) == ([], True, True)


def test_a_jockey_serves_the_night_and_main_pumps_the_hydrant():
    station = booster(models__jockey=model(5, 40, 55, 1.3), pumps__J={"model": "jockey"})
    run = Run(station, plant=ON_A_VESSEL | {"demand": steps((0, 20), (100, 0.5), (1200, 80))}).until(1400)
    by_night = {event.subject for time, event in run.events if event.kind == "start" and time < 1200}
    assert (by_night, min(run.series("head", 0, 1200)) > 51) == ({"J"}, True)
    assert (run.running, run.series("head")[-1]) == ({"P1", "P2", "P3"}, pytest.approx(55, abs=0.5))
    assert untroubled(run)


@pytest.mark.parametrize("damping", [20, 30, 90])
def test_a_long_main_with_a_damped_meter_does_not_hunt(damping):
    plant = EIGHT_KM | {"damping": {"flow": damping}, "inflow": steps((0, 620), (200, 760))}
    heads = Run(long_main(), plant=plant).until(2700).series("head", 2100)
    assert max(heads) - min(heads) < 1


@pytest.mark.parametrize("damping", [25, 90])
def test_nor_does_a_flow_target_on_it_with_curves_that_are_far_out(damping):
    plant = EIGHT_KM | {"damping": {"flow": damping}, "setpoint": steps((0, 650), (100, 850))}
    station = capped(control__target__value="setpoint", block__absent=["discharge_level", "pump.flow"])
    run = Run(station, plant=plant | {"wear": {"head": -8}, "resistance": 1.8e-5}).until(1800)
    assert run.series("flow", 1200) == pytest.approx([850] * 600, rel=0.01)
    assert (run.times("start"), untroubled(run)) == ([], True)


def test_a_pressure_loop_that_hunts_on_a_damped_gauge_slows_itself():
    plant = ON_A_VESSEL | {"damping": {"discharge_head": 15}, "vessel": {"volume": 2}}
    heads = (
        Run(booster(), plant=plant | {"demand": steps((0, 28), (100, 12))}).until(1500).series("head", 1100)
    )
    assert max(heads) - min(heads) < 1


@pytest.mark.parametrize("rest", [None, 20])
def test_a_power_cut_on_a_long_main_costs_no_more_than_under_the_plc(rest):
    run = Run(capped(staging__restart_after=rest), fault("supply_dip", lasts=30), plant=EIGHT_KM).until(2000)
    plc = plc_alone(run)
    assert starts(run.tally) <= starts(plc)
    assert run.tally.undelivered <= 1.1 * plc.undelivered + 850 / 360
    assert (len(run.times("state", "handed_back")) <= 1, run.report.state) == (True, "controlling")


@pytest.mark.parametrize(
    ("station", "plant"),
    [
        (capped(), {}),
        (long_main(), EIGHT_KM | {"inflow": 950}),
        (booster(staging__min_off=60), ON_A_VESSEL | {"demand": 60}),
    ],
    ids=["flow", "level", "pressure"],
)
def test_a_dip_that_the_rests_would_prolong_is_handed_back_before_any_call_is_withdrawn(station, plant):
    run = Run(station, fault("supply_dip", lasts=6), plant=plant).until(320)
    *_, last_active = (
        report.command for _, report in run.reports if report.command and report.command.active
    )
    assert run.times("state", "handed_back") == run.times("stop")[:1]
    assert sum(pump.run for pump in last_active.pumps) == 2


def test_after_a_dip_a_rested_pump_does_not_wait_for_the_start_level():
    run = Run(long_main(), fault("supply_dip", lasts=6), plant={"inflow": 780}).until(400)
    assert (run.times("stop"), run.times("start")[-1]) == ([301, 301], pytest.approx(302, abs=2))


def test_a_healthy_pump_is_not_stopped_in_favour_of_a_worn_one_that_has_no_meter():
    station = flat_curves(block__absent=["discharge_level", "setpoint", "pump.flow", "pump.power"])
    run = Run(station, plant={"pumps": {"P2": {"head": -8}}}).until(HOUR)
    assert (run.times("stop", "P1"), run.times("stop", "P3")) == ([], [])
    assert mean(run.series("flow", 300)) == pytest.approx(450, rel=0.005)


def test_a_worn_pump_on_flat_curves_is_sped_up_and_named_and_replaced():
    run, flows = Run(flat_curves(), plant={"pumps": {"P2": {"head": -8}}}), []
    while "P2" in run.running and run.plant.time < 900:
        flows.append(3600 * run.until(run.plant.time + 1).plant.machines[1].flow)
    assert sum(flow < 30 for flow in flows) < 90
    assert (run.until(1000).running, run.alarms) == ({"P1", "P3"}, {"low_delivery:P2"})
    assert mean(run.series("flow", 900)) == pytest.approx(450, rel=0.01)


@pytest.mark.parametrize("pump", ["P1", "P2"])
def test_one_flow_meter_tells_which_of_two_pumps_is_air_locked(pump):
    run = Run(capped(), fault("air_lock", 600, pump=pump)).until(1300)
    assert (run.running, run.alarms) == ({"P1", "P2", "P3"} - {pump}, {f"low_delivery:{pump}"})
    assert run.tally.undelivered <= plc_alone(run).undelivered + 850 / 360


def test_slip_does_not_cost_the_duty():
    run = Run(capped(), plant={"slip": 3}).until(600)
    assert (mean(run.series("flow", 200)), untroubled(run)) == (pytest.approx(850, rel=0.002), True)


def test_a_drifting_flow_meter_is_outvoted():
    run = Run(capped(), fault("drift", signal="flow", value=-25, over=1200)).until(1800)
    assert (run.alarms, run.series("flow")[-1]) == ({"meter_drift"}, pytest.approx(850, rel=0.01))


@pytest.mark.parametrize("metered", [(), ("pump.power",)], ids=["measured", "by the curves"])
@pytest.mark.parametrize(("limit", "running"), [(140, 2), (45, 1)])
def test_a_power_limit_is_kept_and_used(metered, limit, running):
    station = capped(limits__max_power=limit, block__absent=["discharge_level", "setpoint", *metered])
    run = Run(station).until(200)
    powers = [run.until(run.plant.time + 1).plant.power / 1000 for _ in range(200)]
    assert 0.9 * limit < min(powers) <= max(powers) <= limit
    assert (len(run.running), run.report.state) == (running, "controlling")


def test_a_speed_limit_is_kept_by_running_more_pumps():
    run = Run(capped(limits__max_speed=0.87)).until(400)
    assert max(pump.speed for pump in run.report.command.pumps) <= 0.87
    assert (len(run.running), run.series("flow")[-1], run.alarms) == (3, pytest.approx(850, rel=0.01), set())


def test_a_selection_gone_wrong_cannot_stop_a_pump_that_is_needed(monkeypatch):
    monkeypatch.setattr(
        "controller.control.staging.grounds._GROUNDS", [("surplus", lambda it: bool(it.gone))]
    )
    for station, plant in ((capped(staging__min_run=0), {}), (booster(), ON_A_VESSEL | {"demand": 50})):
        run = Run(station, plant=plant).until(400)
        assert (run.times("stop"), run.report.state) == ([], "controlling")
        assert (run.tally.undelivered, run.tally.low_pressure) == (pytest.approx(0, abs=1e-6), 0)


def test_nor_can_a_guard_gone_wrong(monkeypatch):
    run = Run(capped(staging__min_run=0), fault("trip", 30, pump="P2"), fault("inhibit", 0, pump="P3")).until(
        60
    )
    monkeypatch.setattr("controller.control.staging.speeds.SpeedControl.step", lambda *_: [0])
    monkeypatch.setattr("controller.control.safety.supply_guard.SupplyGuard.may_stop", lambda *_: True)
    assert ("command_refused" in run.until(70).alarms, run.running) == (True, {"P1"})
