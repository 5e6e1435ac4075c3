"""The schedule target against the simulated plant, in memory."""

import numpy as np
import pytest

from controller.control.snapshot import Booking, Orders
from controller.daemon.replanning import solver
from controller.scheduling.replanner import Replanner
from tests.support.files import changed
from tests.support.loop_stations import lift_station
from tests.support.scheduled_runs import Metered, price_message
from tests.support.trials import HOUR

DEAR_MORNING = {"timezone": "UTC", "price": 0.05, "periods": [{"hours": "01:00-04:00", "price": 0.5}]}
BY_TOPIC = {"tariff": {"topic": "prices"}, "mqtt": {"brokers": ["mqtt://127.0.0.1"]}}


def well(**changes):
    """Three pumps of about 240 m³/h on 400 m² of storage."""
    data = lift_station(
        True,
        storage={"side": "suction", "levels": [0.5, 4.5], "volume": [[0, 0], [5, 2000]]},
        control__cycle=20,
        control__target={"kind": "schedule", "value": 2, "band": 0.3},
        tariff=DEAR_MORNING,
        schedule={"reserve": [0.3, 1], "horizon": "24h"},
    )
    return changed(data, **changes)


def run_of(station, *faults, inflow=200, level=2, **plant):
    return Metered(station, plant={"inflow": inflow, "suction_level": level, **plant}, faults=list(faults))


def booking_always(monkeypatch, booking):
    monkeypatch.setattr(Replanner, "orders", lambda _, orders, time: orders._replace(booking=booking(time)))
    monkeypatch.setattr(Replanner, "note", lambda *_: None)


def test_it_makes_room_and_stays_off_through_the_dear_hours():
    run = run_of(well(), level=2.4).until(5 * HOUR)
    assert run.flows[5:16].max() == 0 < run.flows[16:].max()
    assert 3.2 < run.levels().max() < 3.6
    assert (run.tally.rules_broken, run.said("schedule asks") != [], run.alarms) == ([], True, {})


def test_an_unforecast_storm_is_pumped_whatever_the_price():
    run = run_of(well(), {"kind": "inflow", "at": "2h", "value": 300}).until(4 * HOUR)
    assert run.levels().max() < 4  # short of where level control would take over
    assert run.flows[-4:].mean() == pytest.approx(3 * 200, rel=0.1)


def test_level_control_overrides_a_booking_that_would_overflow(monkeypatch):
    booking_always(monkeypatch, lambda _: Booking(frozenset(), 0.0, 2.0, True))
    run = run_of(well(), inflow=400, level=3.6).until(1.5 * HOUR)
    assert run.levels().max() == pytest.approx(4.05, abs=0.1)
    assert run.said("overrides")[0] < run.said("safe again")[0]


def test_pumps_are_shed_from_a_booking_that_would_run_dry(monkeypatch):
    booking_always(monkeypatch, lambda _: Booking(frozenset({0, 1, 2}), 0.2, 2.0, True))
    run = run_of(well(), inflow=250, level=1.2).until(1.5 * HOUR)
    assert 0.55 < run.levels().min() < 0.7
    assert (run.said("below its minimum"), run.tally.rules_broken) == ([], [])


def test_the_large_pump_is_shed_first_as_the_last_one_cannot_be(monkeypatch):
    booking_always(monkeypatch, lambda _: Booking(frozenset({0, 2}), 0.15, 2.0, True))
    small = {
        "head": {"poly": [60, 0, -27e-4]},
        "efficiency": {"poly": [0, 2.4, -18e-3]},
        "flow_range": [17, 117],
        "motor": {"rated_power": 22, "efficiency": 95},
    }
    station = well(models__small=small, pumps__C__model="small", limits__min_running=1)
    run = run_of(station, inflow=190, level=1.0)
    while run.running != {"A", "C"}:
        run.until(run.plant.time + 60)
        assert run.plant.time < HOUR
    while run.running == {"A", "C"}:
        run.until(run.plant.time + 60)
        assert run.plant.time < 2 * HOUR
    assert run.running == {"C"}


def test_bookings_that_flutter_break_no_staging_rule(monkeypatch):
    booking_always(monkeypatch, lambda time: Booking(frozenset({int(time // 140 % 3)}), 0.06, 2.0, True))
    run = run_of(well()).until(1.5 * HOUR)
    assert sum(run.tally.starts.values()) > 3
    assert (run.tally.rules_broken, run.said("last check")) == ([], [])


def test_without_prices_it_holds_the_level_until_they_come_and_after_they_end():
    run = run_of(well(**BY_TOPIC)).until(0.5 * HOUR)
    assert "no price is known" in run.alarms["no_schedule"]
    assert run.levels() == pytest.approx(2, abs=0.1)
    run.loop.scheduler.hear([b"{", price_message(run.began, [0.5] * 4 + [0.01] * 2)])
    run.until(0.9 * HOUR)
    assert (run.running, run.alarms, len(run.said("message of prices was refused"))) == (set(), {}, 1)
    assert "no_schedule" not in run.until(1.45 * HOUR).alarms
    assert "no_schedule" in run.until(1.55 * HOUR).alarms


def test_a_failed_solve_falls_back_and_is_tried_again(monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(solver, "least_bill", lambda *_: 1 / 0)
        run = run_of(well()).until(300)
    assert "the solve failed (ZeroDivisionError)" in run.alarms["no_schedule"]
    assert run.report.target == 2
    assert run.until(600).alarms == {}


def test_a_solve_that_never_answers_falls_back(monkeypatch):
    monkeypatch.setattr(Replanner, "take", lambda *_: None)
    assert "none was made in time" in run_of(well()).until(200).alarms["no_schedule"]


def test_it_plans_around_a_pump_that_trips_or_is_taken_out():
    run = run_of(well(tariff=None), {"kind": "trip", "pump": "A", "at": 300}, inflow=420, level=3.4)
    assert run.until(1200).running == {"B", "C"}
    assert "to the schedule" in run.report.why
    run.orders = Orders(out_of_service=frozenset({1}))
    assert run.until(1800).running == {"C"}
    assert " m³ too much, from Mon " in run.alarms["storage_will_not_last"]


def test_a_pump_in_hand_suspends_the_schedule():
    run = run_of(well(), {"kind": "hand", "pump": "C", "value": 1, "at": 100}).until(300)
    assert "C runs outside" in run.alarms["no_schedule"]


def test_it_empties_without_running_dry():
    run = run_of(well(schedule__empty={"below": 0.7, "hours": "00:00-04:00"}), level=1.6).until(4.1 * HOUR)
    assert 0.5 < run.levels().min() < 0.7
    assert (run.said("missed"), run.said("below its minimum")) == ([], [])


def test_a_missed_emptying_is_reported():
    run = run_of(well(schedule__empty={"below": 0.7, "hours": "00:00-01:00"}), level=3.4).until(1.1 * HOUR)
    assert run.said("emptying was missed") == [pytest.approx(HOUR, abs=60)]


def test_a_supplied_forecast_is_followed_and_read_again_when_it_changes(tmp_path):
    def supply(flow):
        rows = "".join(f"2025-03-03 {hour:02}:00,{flow}\n" for hour in range(24))
        (tmp_path / "inflow.csv").write_text(f"time,inflow\n{rows}")

    def planned_for():
        return 3600 * np.median(run.loop.scheduler.replanner.answer.course.outlook.load)

    supply(333)
    run = run_of(well(schedule__forecast=str(tmp_path / "inflow.csv"))).until(200)
    assert planned_for() == pytest.approx(333)
    supply(44)
    run.until(1000)
    assert planned_for() == pytest.approx(44)
    supply("-1")
    run.until(1900)
    assert (planned_for(), len(run.said("is negative"))) == (pytest.approx(44), 1)
