"""Each fault of the catalogue, and its consequence."""

import re
from itertools import product
from statistics import mean

import pytest

from controller.control.safety.faults import FAULTS
from controller.control.snapshot import Orders
from tests.support.fault_sequences import Judge, sequence
from tests.support.files import ROOT, changed
from tests.support.loop_stations import axial_pair, lift_station, m_station, tank_station
from tests.support.trials import MINUTE, Run

STEADY = {"kind": "flow", "value": 13000}
WORN = {"wear": {"head": -8}, "noise": 0.5}


def fault(kind, at=300, **more):
    return {"kind": kind, "at": at, **more}


def unmetered(**changes):
    """With one flow meter and no others, as most stations are."""
    wiring = {
        "devices": {"plc": {"protocol": "s7", "host": "127.0.0.1"}},
        "block": {"device": "plc", "status": "DB10.DBB0", "command": "DB11.DBB0", "absent": ["pump.flow"]},
    }
    return m_station(STEADY, **wiring, **changes)


@pytest.mark.parametrize(
    ("faults", "alarm"),
    [
        ([fault("frozen_beat")], "plc_frozen"),
        ([fault("link_down")], "plc_unreachable"),
        ([fault("wrong_signature")], "wrong_block"),
        ([fault("plc_restart")], "not_followed"),
        *(
            ([fault(kind, signal="suction_level")], "reading_lost:suction_level")
            for kind in ("nan", "bad", "out_of_range", "stuck")
        ),
        ([fault("nan", signal="flow"), fault("bad", signal="discharge_head")], "reading_lost:flow"),
    ],
)
def test_hands_back_and_the_station_goes_on_supplying(faults, alarm):
    run = Run(unmetered(control__resume_after="never"), *faults).until(600)
    assert 300 <= run.times("alarm_raised", alarm)[0] <= 360
    assert (run.report.state, run.site.plc.following) == ("handed_back", False)
    assert "handed_back" in run.alarms
    assert run.series("flow") == pytest.approx([13000] * 120, rel=0.01)


def test_after_a_hand_back_it_waits_for_the_permit_to_go_off_and_on_even_across_a_restart():
    faults = [fault("frozen_beat", 60, lasts=60), fault("daemon_down", 300, lasts=20)]
    run = Run(m_station(STEADY, control__resume_after="never"), *faults, fault("permit_off", 600, lasts=10))
    assert run.until(595).report.state == "handed_back"
    assert run.until(640).report.state == "controlling"


def test_the_hand_back_alarm_tells_its_cause_as_past_and_ends_with_the_takeover():
    run = Run(m_station(STEADY), fault("link_down", 60, lasts=60)).until(200)
    (alarm,) = run.report.alarms
    assert 'it began with "The PLC does not answer' in alarm.text
    assert run.until(400).times("alarm_cleared", "handed_back") == run.times("state", "controlling")[1:]


def test_a_power_that_no_motor_could_draw_is_not_reported():
    run = Run(m_station(STEADY), fault("out_of_range", 60, signal="V1.power")).until(200)
    assert (run.report.state, run.report.pumps[0].power.quality) == ("controlling", "out_of_range")
    assert run.alarms == {"reading_unused:V1.power"}


def test_resume_after_counts_only_healthy_time():
    faults = [fault("link_down", 60, lasts=60), fault("nan", 200, lasts=5, signal="suction_level")]
    run = Run(m_station(STEADY), *faults).until(400)
    assert 205 + 120 <= run.times("state", "controlling")[1] <= 205 + 140


def test_a_reading_lost_for_a_moment_raises_nothing_and_moves_nothing():
    run = Run(m_station(STEADY), fault("nan", signal="suction_level", lasts=15)).until(400)
    held = {report.command.pumps for time, report in run.reports if 295 <= time < 315}
    assert (len(held), run.times("alarm_raised"), run.report.state) == (1, [], "controlling")


@pytest.mark.parametrize(
    ("signal", "kind"),
    [
        *product(["flow", "discharge_head"], ["nan", "bad", "out_of_range", "stuck"]),
        ("V1.speed", "out_of_range"),
    ],
)
def test_a_lost_instrument_is_estimated_and_the_target_still_held(signal, kind):
    tide = {"points": [[0, 4], [0.2, 2], [1, 2]]}
    run = Run(unmetered(), fault(kind, signal=signal), plant=WORN | {"suction_level": tide}).until(800)
    assert (run.report.state, run.alarms) == ("controlling", {f"reading_estimated:{signal}"})
    assert mean(run.series("flow", 600)) == pytest.approx(13000, rel=0.015)


def test_a_flickering_reading_raises_one_alarm_and_clears_it_once():
    flickers = [fault("bad", 300 + 20 * n, lasts=10, signal="V1.speed") for n in range(20)]
    run = Run(m_station(STEADY), *flickers).until(900)
    assert (len(run.times("alarm_raised")), len(run.times("alarm_cleared"))) == (1, 1)


def test_a_pump_that_fails_to_start_is_given_up_for_the_next():
    run = Run(m_station(STEADY), fault("fail_to_start", 0, pump="V3"), fault("trip", pump="V1")).until(700)
    assert run.alarms == {"pump_tripped:V1", "failed_to_start:V3"}
    assert run.running == {"V2", "F1"}
    assert run.series("flow")[-1] == pytest.approx(13000, rel=0.01)


def test_a_pump_that_failed_to_start_is_tried_again_while_the_duty_needs_it():
    station = m_station(STEADY, pumps__F1=None, pumps__F2=None, staging__min_off=120)
    run = Run(station, fault("fail_to_start", 0, lasts=500, pump="V3"), fault("trip", pump="V1")).until(500)
    assert (run.running, "failed_to_start:V3" in run.alarms) == ({"V2"}, True)
    assert (run.until(700).running, run.alarms) == ({"V2", "V3"}, {"pump_tripped:V1"})


def test_acknowledging_lifts_a_pumps_bar():
    run = Run(m_station(STEADY), fault("fail_to_start", 0, pump="V3"), fault("trip", pump="V1")).until(700)
    run.orders = Orders(acknowledged=("failed_to_start:V3",))
    assert run.until(800).alarms == {"pump_tripped:V1"}


def test_a_pump_that_fails_to_stop_is_counted_and_told_of():
    station = m_station(STEADY, staging__min_run=0)
    run = Run(station, fault("fail_to_stop", 0, pump="V1"))
    run.orders = Orders(out_of_service=frozenset({0}))
    assert "failed_to_stop:V1" in run.until(600).alarms
    assert run.series("flow")[-1] == pytest.approx(13000, rel=0.01)


def test_a_drive_that_does_not_follow_is_planned_around():
    rising = {"points": [[0, 12000], [0.05, 12000], [0.06, 14500], [1, 14500]]}
    station = m_station({"kind": "flow", "value": "setpoint"})
    run = Run(station, fault("speed_stuck", 60, pump="V1"), plant={"setpoint": rising}).until(600)
    assert run.alarms == {"speed_not_following:V1"}
    assert run.series("flow")[-1] == pytest.approx(14500, rel=0.01)


def test_a_dry_well_stops_the_pumps_within_their_minimum_run_and_they_rest_before_resuming():
    dry = fault("suction_level", lasts=120, value=0.42)  # above the PLC's own interlock
    run = Run(m_station(STEADY, limits__min_running=0), dry).until(400)
    assert (run.running, run.alarms) == (set(), {"dry_well"})
    assert run.times("stop") == [310, 310]  # at the second low reading
    assert run.until(700).series("flow")[-1] == pytest.approx(13000, rel=0.01)
    assert run.running.isdisjoint({"V1", "V2"})


def test_a_full_tank_stops_the_pumps():
    station = tank_station(control__target={"kind": "flow", "value": 400})
    run = Run(station, plant={"demand": 0, "discharge_level": 45.9}).until(15 * MINUTE)
    assert (run.running, "tank_full" in run.alarms) == (set(), True)
    assert max(run.series("level")) < 46.05


def test_a_flood_runs_every_pump_and_raises_high_level():
    run = Run(lift_station(True), fault("inflow", 0, value=400), plant={"inflow": 300}).until(40 * MINUTE)
    assert (run.running, "high_level" in run.alarms) == ({"A", "B", "C"}, True)


def test_an_emptying_tank_raises_low_level():
    run = Run(tank_station(), plant={"demand": 1500, "discharge_level": 41.2}).until(15 * MINUTE)
    assert (run.running, "low_level" in run.alarms) == ({"A", "B", "C"}, True)


def test_a_closing_valve_is_not_pushed_against():
    run = Run(m_station(STEADY, limits__max_discharge_head=42), fault("valve", value=5)).until(340)
    before = max(pump.speed for pump in run.reports[58][1].command.pumps)
    over = [r.command for (_, r), (*_, head, _) in zip(run.reports[1:], run.truth, strict=False) if head > 42]
    assert over
    assert all(pump.speed <= before + 1e-3 for command in over if command.active for pump in command.pumps)


def test_overpressure_that_it_cannot_end_is_handed_back():
    hands = [fault("hand", 60, pump=pump, value=0.96) for pump in ("V1", "V2")]
    run = Run(m_station(STEADY, limits__max_discharge_head=42), *hands, fault("valve", 60, value=28)).until(
        200
    )
    assert run.times("alarm_raised", "overpressure") == run.times("state", "handed_back") != []


def test_pumps_are_not_started_again_and_again_against_a_shut_valve():
    station = changed(axial_pair("steps", {"kind": "flow", "value": 4.4}), control__resume_after=20)
    run = Run(station, fault("valve", 60, value=10)).until(25 * MINUTE)
    assert len(run.times("alarm_raised", "overpressure")) >= 1
    assert (len(run.times("state", "controlling")), run.report.state) == (1, "handed_back")


def test_a_head_at_which_no_pump_has_a_curve_is_handed_back_and_not_retried_at_once():
    run = Run(
        axial_pair("steps", {"kind": "efficiency"}), plant={"static_head": 4.2, "suction_level": -0.7}
    ).until(25 * MINUTE)
    assert run.times("alarm_raised", "no_plan")
    assert len(run.times("state", "handed_back")) == 1


def test_a_flow_meter_that_lies_is_found_out():
    run = Run(unmetered()).until(300)
    true = run.site.sensors.read
    run.site.sensors.read = lambda: (values := true()) | {"flow": values["flow"] / 3}
    assert (run.until(400).alarms, run.report.state) == ({"meter_drift"}, "controlling")
    assert run.series("flow") == pytest.approx([13000] * 80, rel=0.01)


def test_more_flow_than_any_pump_gives_is_handed_back_where_nothing_can_outvote_it():
    run = Run(unmetered(system=None), plant={"static_head": 26.12, "resistance": 4.21e-8}).until(300)
    true = run.site.sensors.read
    run.site.sensors.read = lambda: (values := true()) | {"flow": values["flow"] * 3}
    assert ("readings_disagree" in run.until(420).alarms, run.report.state) == (True, "handed_back")


@pytest.mark.parametrize(("out_of_service", "alarms"), [({1}, {"out_of_band:V1"}), (set(), set())])
def test_long_running_out_of_band_is_told_only_if_a_pump_could_be_put_back(out_of_service, alarms):
    run = Run(m_station({"kind": "flow", "value": 3200}, control__cycle=20))
    run.orders = Orders(out_of_service=frozenset(out_of_service))
    assert (run.until(35 * MINUTE).report.state, run.alarms) == ("controlling", alarms)


def test_advise_mode_never_makes_a_command():
    run = Run(m_station(STEADY, control__mode="advise"), fault("trip", 60, pump="V1")).until(300)
    assert {report.command for _, report in run.reports} == {None}
    assert run.reports[14][1].why.startswith("Advice: run V2 at")
    assert run.report.why.startswith("Advice: leave the pumps as they are")


@pytest.mark.parametrize("first", [0, 18, 36, 54, 10_000])
def test_random_fault_sequences(first):
    judges = {seed: Judge(sequence(seed)).run() for seed in range(first, first + 18)}
    assert {seed: judge.offences for seed, judge in judges.items() if judge.offences} == {}
    assert {seed: judge.needed_stops for seed, judge in judges.items() if judge.needed_stops} == {}
    assert sum(judge.active_commands for judge in judges.values()) > 1500


def test_the_manual_lists_every_fault_with_its_consequence():
    rows = re.findall(r"^\| `(\w+)` \|(.*)", (ROOT / "docs/faults.md").read_text(), re.MULTILINE)
    assert dict(rows).keys() == FAULTS.keys()
    assert all(FAULTS[code].consequence.value in row for code, row in rows)
