"""Schedules against other solvers, the simulated plant and hand calculation."""

import random

import numpy as np
import pytest

from tests.support import textbook, tunnel
from tests.support.demand_cases import flat_tank
from tests.support.files import changed, example
from tests.support.loop_stations import lift_station
from tests.support.storage_judges import by_scip, in_si, on_a_lattice, on_the_simulator, scheduled, spells

DEMAND = [307, 263, 251, 318, 509, 823, 991, 947, 811, 786, 757, 729, 803, 934, 877, 592]


def deep_well(**changes):
    """Its head changes by a fifth from empty to full."""
    storage = {"side": "suction", "levels": [0.5, 9], "volume": [[0, 0], [3, 200], [9, 1500]]}
    data = lift_station(True, storage=storage, system={"static_head": 46, "resistance": 0}, control=None)
    return changed(data, **{"staging": None, "schedule": {"reserve": 0.5}} | changes)


@pytest.mark.parametrize(("seed", "hours", "cap"), [(1, 1, None), (2, 3, None), (3, 2, 290), (4, 3, None)])
def test_it_matches_scip_with_staging_rules_and_a_power_cap(tmp_path, seed, hours, cap):
    luck = random.Random(seed)
    prices = [round(luck.uniform(0.02, 0.4), 3) for _ in DEMAND]
    staging = {"min_run": f"{hours}h", "min_off": f"{hours}h"}
    station = flat_tank(staging=staging, schedule__max_power=cap)
    steps, summary = scheduled(tmp_path, station, DEMAND, prices, 55.0005)
    proven, found = by_scip(station, DEMAND, prices, 54.5005, (0, 1500, 3000), hours, cap or 1e9)
    assert proven * 0.9995 <= summary["cost"] <= found * 1.01
    assert min(minutes for _, minutes in spells(steps, 60)) >= 60 * hours
    assert max(step["power"] for step in steps) <= (cap or 1e9)
    _, unstaged = by_scip(station, DEMAND, prices, 54.5005, (0, 1500, 3000), 1, cap or 1e9)
    assert 0.985 * unstaged <= summary["bound"] <= unstaged


@pytest.mark.parametrize("seed", range(3))
def test_it_matches_a_lattice_where_the_head_follows_the_level(tmp_path, seed):
    luck = random.Random(seed)
    inflow = [round(luck.uniform(100, 350)) for _ in range(48)]
    prices = [round(luck.uniform(-0.05 * seed, 0.3), 3) for _ in range(12) for _ in range(4)]
    steps, summary = scheduled(tmp_path, deep_well(), inflow, prices, 4, minutes=15)
    least = on_a_lattice(deep_well(), inflow, prices, 4, (1, 8.5), parcel=0.5)
    turnover = sum(abs(step["cost"]) for step in steps)
    assert least - 0.01 * turnover <= summary["bound"] <= least
    assert summary["cost"] == pytest.approx(least, abs=0.01 * turnover)


def test_with_no_prices_it_keeps_the_head_low(tmp_path):
    """The well is held near its top, where the lift is least, and drawn down only for the end."""
    steps, summary = scheduled(tmp_path, deep_well(), [200] * 72, None, 4, minutes=15)
    least = on_a_lattice(deep_well(), [200] * 72, [1] * 72, 4, (1, 8.5), parcel=0.5)
    assert (summary["cost"], summary["bound_on"]) == (None, "energy_kwh")
    assert summary["bound"] <= least == pytest.approx(summary["energy_kwh"], rel=0.005)
    assert np.median([step["level"] for step in steps]) > 7


def test_a_fixed_pump_runs_in_the_cheapest_hours(tmp_path):
    """80 − 5e-5·Q² = 54.5 m at 714 m³/h, so four hours of pumping serve eight of 350 m³/h."""
    station = flat_tank(pumps={"P": {"model": "lift"}})
    steps, _ = scheduled(tmp_path, station, [350] * 8, [5, 1, 7, 2, 8, 3, 6, 4], 55.0005)
    assert [step["flow"] for step in steps] == pytest.approx([0, 714.1] * 4, abs=0.1)


def test_negative_prices_fill_the_tank(tmp_path):
    steps, summary = scheduled(tmp_path, flat_tank(), [100] * 6, [-0.1] * 6, 55.0001)
    assert summary["bound"] <= summary["cost"] < 0
    assert steps[-1]["end_level"] == pytest.approx(55.001, abs=2e-5)


@pytest.mark.parametrize("drives", [True, False])
def test_each_step_is_true_physics_and_the_simulator_agrees(tmp_path, drives):
    pumps = {} if drives else {f"pumps__P{number}__drive": None for number in (1, 2, 3)}
    station, demand = example("hilltop", **pumps), np.repeat(DEMAND, 4).tolist()
    steps, summary = scheduled(tmp_path, station, demand, None, 53, minutes=15)
    assert summary["broken"] == []
    for step, following in zip(steps, [*(step["level"] for step in steps[1:]), None], strict=True):
        assert step["head"] == pytest.approx(step["level"] - 0.5 + 3e-6 * step["flow"] ** 2, abs=1e-4)
        assert step["end_level"] == pytest.approx(step["level"] + (step["flow"] - step["demand"]) / 4 / 1500)
        assert following in (None, step["end_level"])
        pumps = [pump | {"flow": pump["flow"] / 3600} for pump in step["pumps"]]
        assert textbook.breaches(in_si(station), step | {"pumps": pumps}, None, 0.5) == []
    cost, levels = on_the_simulator(station, steps, 15)
    assert cost == pytest.approx(summary["cost"], rel=0.003)
    assert levels == pytest.approx([step["end_level"] for step in steps], abs=0.02)


def test_two_days_at_blominmaki_are_within_two_per_cent_of_no_staging_rules(tmp_path):
    station, (inflow, prices, level) = tunnel.catalogue(), tunnel.two_days(0, "high")
    steps, summary = scheduled(tmp_path, station, inflow, prices, level, minutes=15)
    least = on_a_lattice(station, inflow, prices, level, (0.4, 7.6), parcel=20)
    assert summary["bound"] <= least
    assert summary["cost"] <= 1.02 * summary["bound"]
    assert min(minutes for _, minutes in spells(steps, 15)) >= 120
    assert min(step["flow"] for step in steps) > 0
    assert on_the_simulator(station, steps, 15)[0] == pytest.approx(summary["cost"], rel=0.005)
