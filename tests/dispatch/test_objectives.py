"""The least energy per m³ and the most flow, at one head and along a system curve."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

from controller import api
from tests.support import textbook
from tests.support.files import example, station_of
from tests.support.parabolic import DRIVE, FIXED, WEIGHT, flow_at, running, shaft_power, station
from tests.support.random_stations import LEVEL, random_station

SYSTEM = {"static_head": 24, "resistance": 4}  # two pumps at full speed give 2 m³/s at 40 m


def test_least_energy_is_one_pump_at_its_best_point():
    plan, best = api.plan(station(DRIVE, DRIVE), head=30, objective="efficiency"), WEIGHT * 30 / 0.8 / 3600
    assert running(plan, "flow") == approx([math.sqrt(30 / 40)], rel=0.01)
    assert plan["specific_energy"] == approx(best, rel=1e-4)
    assert plan["bound_on"] == "specific_energy"
    assert best * 0.999 < plan["bound"] <= best


@pytest.mark.parametrize(("at_least", "flow"), [(1.2, 2 * math.sqrt(0.75)), (1.9, 1.9)])
def test_least_energy_gives_more_than_is_asked_only_where_that_is_cheaper(at_least, flow):
    plan = api.plan(station(DRIVE, DRIVE), head=30, flow=at_least, objective="efficiency")
    assert plan["flow"] == approx(flow, rel=0.01)


@pytest.mark.parametrize(("at_least", "status"), [(2.5, "out_of_band"), (3, "unreachable")])
def test_least_energy_with_too_much_asked(at_least, status):
    assert api.plan(station(DRIVE, DRIVE), head=30, flow=at_least, objective="efficiency")["status"] == status


def test_most_flow_leaves_the_band_and_says_what_that_gains():
    plan = api.plan(station(DRIVE), head=30, objective="flow")
    assert (plan["status"], plan["flow"]) == ("out_of_band", approx(flow_at(1, 30)))
    assert f"the most flow in band is {1.2 * math.sqrt(30 / 35.6):.3f} m3/s" in plan["reason"]
    assert api.plan(station(DRIVE), head=40, objective="flow")["status"] == "optimal"


def test_continuous_blades_meet_a_flow_that_steps_cannot():
    free = station_of(example("axial", pumps__P1__blade="continuous"))
    plan = api.plan(free, flow=2.3, head=2.3)
    assert (plan["status"], plan["flow"]) == ("optimal", approx(2.3, rel=1e-4))
    assert running(plan, "blade") == approx([2 * (2.3 - 2.220) / (2.416 - 2.220)], abs=0.05)
    assert api.plan(station_of(example("axial")), flow=2.3, head=2.3)["status"] == "surplus"


def test_the_system_curve_supplies_the_head_or_the_flow():
    pumps = station(DRIVE, DRIVE, system=SYSTEM)
    assert api.plan(pumps, flow=1.5, level=2)["head"] == approx(31)
    assert api.plan(pumps, head=31, level=2)["flow"] == approx(1.5)
    assert api.plan(pumps, flow=1.5, level=2, discharge_level=26)["head"] == approx(33)


def test_least_energy_on_the_curve_trades_efficiency_against_friction():
    def energy(flow):
        return shaft_power(flow, 24 + 4 * flow**2) / flow / 3600

    best = minimize_scalar(energy, bounds=(0.5, 1))
    plan = api.plan(station(DRIVE, DRIVE, system=SYSTEM), level=0, objective="efficiency")
    assert plan["specific_energy"] == approx(best.fun, rel=1e-6)
    assert plan["flow"] == approx(best.x, rel=2e-3)
    assert plan["head"] == approx(24 + 4 * plan["flow"] ** 2)


def test_a_fixed_pumps_one_point_on_the_curve_is_found_among_drives_that_cover_it():
    system = {"static_head": 36, "resistance": 4}
    pumps = station(DRIVE, FIXED, pumps__A__drive__efficiency=90, system=system)
    plan = api.plan(pumps, level=0, objective="efficiency")
    assert (running(plan), plan["flow"]) == (["B"], approx(1, rel=1e-4))


@pytest.mark.parametrize("pump", [DRIVE, FIXED])
def test_most_flow_on_the_curve(pump):
    plan = api.plan(station(pump, pump, system=SYSTEM), level=0, objective="flow")
    assert (plan["status"], plan["flow"], plan["head"]) == ("optimal", approx(2), approx(40))
    assert plan["gap"] < 0.01


def test_most_flow_on_the_curve_names_the_pumps_out_of_band():
    plan = api.plan(station(DRIVE, DRIVE, system=SYSTEM), level=0, objective="flow", off=["A"])
    assert plan["flow"] == approx(math.sqrt(26 / 14), rel=2e-4)
    assert plan["reason"] == "the most flow on the system curve takes pumps out of band: B"


@pytest.mark.parametrize(("pump", "flow"), [(DRIVE, 1.5), (FIXED, math.sqrt(26 / 14))])
def test_most_flow_on_the_curve_keeps_the_discharge_limit(pump, flow):
    pumps = station(pump, pump, system=SYSTEM, limits={"max_discharge_head": 33})
    assert api.plan(pumps, level=0, objective="flow")["flow"] == approx(flow, rel=1e-4)


@pytest.mark.parametrize("objective", ["power", "efficiency"])
def test_a_flow_far_up_the_curve_gets_the_most_that_lies_on_it(objective):
    plan = api.plan(station(DRIVE, DRIVE, system=SYSTEM), flow=9, level=0, objective=objective)
    assert (plan["status"], plan["flow"]) == ("unreachable", approx(2))
    assert plan["reason"].endswith("on the system curve the limits allow at most 2.000 m3/s")


def test_a_surplus_says_where_it_would_settle():
    plan = api.plan(station(FIXED, FIXED, system=SYSTEM), flow=1.9, level=0)
    assert plan["reason"].endswith("these settings would settle at 2.000 m3/s")


@pytest.mark.parametrize("objective", ["efficiency", "flow"])
def test_a_lift_that_no_pump_reaches(objective):
    plan = api.plan(station(DRIVE, system=SYSTEM), level=-30, objective=objective)
    assert (plan["status"], running(plan)) == ("unreachable", [])


def test_a_flat_system_curve_is_one_head():
    pumps = station(DRIVE, system={"static_head": 42, "resistance": 0})
    assert api.plan(pumps, level=2, objective="flow")["flow"] == approx(1)


def resting_points(pumps, lift, resistance):
    """Flow and power of each set of fixed pumps that meets the curve in band."""

    def flow(pump, head):
        c = pump.curves(None)
        xs = np.linspace(c.high, c.low, 4000)
        return np.interp(head, c.head(xs) - pump.loss * xs**2, xs)

    for size in range(1, len(pumps) + 1):
        for chosen in itertools.combinations(pumps, size):
            head = brentq(lambda h, s=chosen: lift + resistance * sum(flow(p, h) for p in s) ** 2 - h, 0, 999)
            points = [pump.points(head, LEVEL, 1) for pump in chosen]
            if all(point.size for point in points):
                yield sum(points)[2:, 0]


@pytest.mark.parametrize("seed", range(4))
def test_fixed_pumps_on_the_curve_against_every_combination(seed):
    data = random_station(seed, 5, ("fixed",)) | {"limits": {}}
    data["system"] = {"static_head": 36 + LEVEL, "resistance": 0.15}
    points = list(resting_points(textbook.pumps_of(data), 36, 0.15))
    at_least = 0.99 * float(np.median([flow for flow, _ in points]))
    best = min(power / flow / 3600 for flow, power in points if flow >= at_least)
    plan = api.plan(station_of(data), flow=at_least, level=LEVEL, objective="efficiency")
    assert plan["specific_energy"] == approx(best, rel=1e-4)
