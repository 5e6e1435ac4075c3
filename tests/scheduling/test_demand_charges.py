"""Demand charges in `schedule` and in the daemon. In the flat tank a pump gives 714 m³/h for 141 kW."""

from datetime import UTC, datetime

import numpy as np
import pytest

from controller.daemon.replanning.scheduler import Scheduler
from controller.errors import InputError
from controller.station.timetable import Timetable
from tests.scheduling.test_closed_loop import run_of, well
from tests.support import demand_cases
from tests.support.demand_cases import flat_tank
from tests.support.files import example, station_of, written
from tests.support.in_process import pumpwright
from tests.support.mosquitto import wait_for
from tests.support.storage_judges import forecast_file, scheduled
from tests.support.trials import DAY, HOUR, scenario_of
from tests.support.watched import Recorded

CHEAP_NIGHT = [0.05] * 4 + [0.2] * 8


def tariff(*charges, zone="UTC"):
    return {"timezone": zone, "price": 0.1, "demand_charges": list(charges)}


def fixed_pumps(*charges, **changes):
    pumps = {name: {"model": "lift"} for name in "ABC"}
    return flat_tank(12000, pumps=pumps, tariff=tariff(*charges), **changes)


def most_running(steps):
    return max(round(step["flow"] / 714) for step in steps)


@pytest.mark.parametrize("seed", [3, 4, 13, 14])
def test_the_bill_is_within_two_per_cent_of_scips(tmp_path, seed):
    case = demand_cases.case_of(seed)
    steps = demand_cases.by_pumpwright(case, tmp_path)
    bill, summary = demand_cases.bill_of(case, [step["power"] for step in steps]), steps[-1]["summary"]
    proven, found = demand_cases.by_scip(case)
    assert 0.999 * proven <= bill <= (1 + demand_cases.MOST_OVER) * found
    assert (summary["bill"], summary["broken"]) == (pytest.approx(bill), [])
    assert summary["cost"] == pytest.approx(sum(step["cost"] for step in steps))


@pytest.mark.parametrize(
    ("charge", "options", "pumps"),
    [
        # A second and a third pump in the four cheap hours each save 4 h × 0.15 = 0.6 for a kW.
        ({"price": 0.5}, (), 3),
        ({"price": 0.7}, (), 1),
        ({"price": 0.7}, ("--peak-kw", 290), 2),
        ({"price": 0.7, "min_kw": 290}, (), 2),
        ({"price": 9, "hours": "04:00-22:00"}, (), 3),
        ({"price": 9, "days": ["sat", "sun"]}, (), 3),
        ({"price": 9}, ("--repeats",), 3),  # 12 h bear 1/58 of it, with 29 days to go
        ({"price": 40}, ("--repeats",), 1),
    ],
)
def test_a_peak_is_paid_for_only_if_it_earns_its_price(tmp_path, charge, options, pumps):
    steps, _ = scheduled(tmp_path, fixed_pumps(charge), [700] * 12, CHEAP_NIGHT, 55.0005, *options)
    assert most_running(steps) == pumps


def test_no_charge_is_worth_the_duty(tmp_path):
    station = fixed_pumps({"price": 1e6}, schedule={"reserve": 0.0004})
    steps, summary = scheduled(tmp_path, station, [500] * 3 + [2400] * 4 + [500] * 5, None, 55.0005)
    assert (most_running(steps), summary["broken"]) == (3, [])


def test_pumps_take_turns_within_a_window(tmp_path):
    station = fixed_pumps({"price": 50, "window": "30min"})
    _, summary = scheduled(tmp_path, station, [1060] * 16, None, 55.0005, minutes=15)
    assert summary["demand_charges"][0]["peak_kw"] == pytest.approx(1.5 * 141.2, abs=0.2)


def test_the_table_gives_the_peak_and_the_bill(tmp_path):
    files = written(tmp_path, fixed_pumps({"price": 10})), forecast_file(tmp_path, [700] * 4, name="demand")
    said = pumpwright("schedule", *files, "--level", 55.0005, "--peak-kw", 100).out
    assert "from 2025-03-01: a peak of 141.2 kW, where 100.0 kW is paid for already, adds 41" in said
    assert "The bill is 46" in said
    for options in (("--peak-kw", -1), ("--peak-kw", "nan"), ("--peak-kw", 1, "--peak-kw", 2)):
        refused = pumpwright("schedule", *files, "--level", 55.0005, *options)
        assert refused.code == 2 and "Give 1 of them" in refused.err


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (tariff({"price": 1, "window": "7min"}), "no meter's window"),
        (tariff({"price": 1, "window": "1h", "hours": "07:30-20:00"}), "begin and end with a window"),
        (tariff({"price": 1, "first_month": 4}), "yearly charge only"),
        (tariff({"price": -1}), "price"),
        ({"price": 1, "demand_charges": {"price": 1}}, "Demand charges need one"),
    ],
)
def test_a_charge_that_cannot_be_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        station_of(flat_tank(tariff=given))


def test_windows_and_billing_periods_go_by_the_local_clock():
    def charges(charge, zone, first, last):
        timetable = Timetable.of(station_of(flat_tank(tariff=tariff(charge, zone=zone))).spec)
        found = timetable.charges(*(datetime(*day, tzinfo=UTC).timestamp() for day in (first, last)))
        return [([f"{timetable.local(end):%F %H:%M}" for end in one.period], one.starts) for one in found]

    _, (march, hours), _ = charges({"price": 1, "window": "1h"}, "Europe/Berlin", (2025, 2, 28), (2025, 4, 2))
    assert (march, len(hours)) == (["2025-03-01 00:00", "2025-04-01 00:00"], 31 * 24 - 1)
    yearly = {"price": 1, "window": "1h", "period": "year", "first_month": 4, "first_day": 15}
    ((year, hours),) = charges(yearly, "Asia/Kolkata", (2025, 4, 10), (2025, 4, 11))
    assert (year, set(hours % 3600)) == (["2024-04-15 00:00", "2025-04-15 00:00"], {1800})


def charged_well(**changes):
    """One pump takes the inflow. On energy prices alone, all three empty the well before the dear hours."""
    return well(tariff__demand_charges={"price": 400}, **changes)


def test_the_daemon_keeps_the_peak_down_and_a_wrong_curve_does_not_ratchet_it_up():
    def peaks(station):
        run = run_of(station, level=2.4, wear={"efficiency": -8}).until(5 * HOUR)
        assert (run.tally.rules_broken, run.alarms) == ([], {})
        return 4 * run.energies, run

    (free, _), (charged, run) = peaks(well()), peaks(charged_well())
    assert charged.max() < 0.55 * free.max()
    assert charged[8:].max() < 1.02 * charged[:8].max()
    assert max(run.loop.scheduler.meter.peaks().reached.values()) / 1e3 == pytest.approx(charged.max(), 0.02)


def test_a_storm_is_pumped_whatever_the_peak():
    run = run_of(charged_well(), {"kind": "inflow", "at": "30min", "value": 300}, level=3).until(3 * HOUR)
    assert run.levels().max() < 4  # short of where level control would take over
    assert run.flows[-4:].mean() == pytest.approx(3 * 200, rel=0.1)


def test_the_peak_survives_a_restart_but_not_the_end_of_the_month(tmp_path):
    control = {"mode": "control", "cycle": 30, "ramp": 1, "target": {"kind": "level", "value": 54}}
    before = Recorded(scenario_of(example("hilltop", control=control), plant={"demand": 1000}), tmp_path)
    energies = [before.run(quarter * 900) or before.trial.site.plant.energy for quarter in range(1, 5)]
    control["target"] = {"kind": "schedule"}
    station = station_of(example("hilltop", control=control, tariff__demand_charges={"price": 12}))
    (report, then, _), orders = before.last, before.trial.orders

    def paid_at(time):
        scheduler = Scheduler(station, tmp_path)
        scheduler.note(report, orders, lambda: (0.0,) * 3, time)
        wait_for(lambda: scheduler.orders(orders, time) and scheduler.replanner.followed, 120)
        scheduler.close()
        return scheduler.replanner.followed.peaks[0][0], max(
            scheduler.meter.peaks().reached.values(), default=0
        )

    assert paid_at(then + DAY) == pytest.approx((np.diff([0, *energies]).max() / 900,) * 2, rel=0.02)
    assert paid_at(then + 32 * DAY) == (0, 0)
