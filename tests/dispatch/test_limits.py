"""Each limit, from both sides, on a pump that can be worked out by hand."""

import pytest
from pytest import approx

from controller import api
from controller.dispatch.plan import Service
from controller.dispatch.planner import Planner
from tests.support.files import example, station_of
from tests.support.parabolic import DRIVE, FIXED, WEIGHT, flow_at, running, shaft_power, speed_for, station


def most_flow(pumps, head, **request):
    return api.plan(pumps, head=head, objective="flow", **request)


@pytest.mark.parametrize(
    ("band", "edges"),
    [
        (None, (0.7, 1.2)),
        ({"bep": [85, 105]}, (0.85, 1.05)),
        ({"min_efficiency": 76.8}, (0.8, 1.2)),
        ({"parabolas": [68.125, 40]}, (0.8, 1.0)),
    ],
)
def test_each_form_of_band(band, edges):
    pump, head = station(DRIVE, models__m__band=band), 25
    low, high = (x * (head / (50 - 10 * x * x)) ** 0.5 for x in edges)
    flows = (low * 0.999, low * 1.001, high * 0.999, high * 1.001)
    statuses = [api.plan(pump, flow=flow, head=head)["status"] for flow in flows]
    assert statuses == ["out_of_band", "optimal", "optimal", "out_of_band"]


def test_a_surfaces_band_by_parabolas():
    pump = station_of(example("liyuzhou", models__volute__band={"parabolas": [0.2, 20 / 144]}))
    statuses = [api.plan(pump, flow=flow, head=20)["status"] for flow in (9.9, 10.1, 11.9, 12.1)]
    assert statuses == ["out_of_band", "optimal", "optimal", "out_of_band"]


def test_a_surfaces_band_by_efficiency():
    pump = station_of(example("liyuzhou", models__volute__band={"min_efficiency": 82}))
    plans = [api.plan(pump, flow=flow / 4, head=20) for flow in range(36, 61)]
    assert {(p["status"], p["efficiency"] >= 82) for p in plans} == {
        ("optimal", True),
        ("out_of_band", False),
    }


def test_speed_range():
    pump = station(DRIVE, pumps__A__drive__speed=[0.85, 0.95])
    slowest, fastest = (api.plan(pump, flow=flow, head=30) for flow in (0.1, 5))
    assert (slowest["status"], slowest["flow"]) == ("surplus", approx(flow_at(0.85, 30)))
    assert (fastest["status"], fastest["flow"]) == ("unreachable", approx(flow_at(0.95, 30)))


def test_flow_range_holds_a_drive_below_full_speed():
    plan = most_flow(station(DRIVE), 15)
    assert plan["flow"] / running(plan, "speed")[0] == approx(1.6)
    assert plan["flow"] == approx(1.6 * (15 / 24.4) ** 0.5)


def test_a_forbidden_speed_band_is_stepped_over():
    pump = station(DRIVE, pumps__A__drive__forbidden=[[0.86, 0.9]])
    plan = api.plan(pump, flow=flow_at(0.88, 30), head=30)
    assert (plan["status"], running(plan, "speed")) == ("surplus", approx([0.9]))


def test_two_pumps_straddle_a_forbidden_band():
    banded = {"model": "m", "drive": DRIVE["drive"] | {"forbidden": [[0.86, 0.9]]}}
    plan = api.plan(station(banded, banded), flow=2 * flow_at(0.88, 30), head=30)
    slow, fast = sorted(running(plan, "speed"))
    assert plan["status"] == "optimal"
    assert slow <= 0.86 < 0.9 <= fast


def test_the_motor_is_never_overloaded():
    plan = most_flow(station(DRIVE, models__m__motor__rated_power=400), 35)
    assert 399.99 < shaft_power(plan["flow"], 35) <= 400


def test_a_fixed_pump_that_would_overload_stays_off():
    pump = station(FIXED, models__m__motor__rated_power=491)
    assert shaft_power(flow_at(1, 40), 40) < 491 < shaft_power(flow_at(1, 36), 36)
    assert (running(most_flow(pump, 40)), running(most_flow(pump, 36))) == (["A"], [])


@pytest.mark.parametrize(
    ("limits", "margin", "air"), [({}, 1.1, 10.09), ({"npsh_margin": 1.3, "atmospheric_head": 9}, 1.3, 9)]
)
def test_npsh_margin_limits_the_flow(limits, margin, air):
    pump = station(DRIVE, models__m__npsh={"poly": [2, 0, 4]}, pumps__A__elevation=5, limits=limits)
    flow = most_flow(pump, 30, level=1)["flow"]
    required = 2 * speed_for(flow, 30) ** 2 + 4 * flow**2
    assert margin * required == approx(1 + air - 5, rel=1e-5)
    assert margin * required <= 1 + air - 5


def test_with_no_level_npsh_is_judged_at_the_lowest_allowed():
    npsh = {"models__m__npsh": {"poly": [2, 0, 4]}, "pumps__A__elevation": 5}
    pump = station(DRIVE, limits={"min_suction_level": 1}, **npsh)
    assert most_flow(pump, 30)["flow"] == most_flow(pump, 30, level=1)["flow"]
    assert most_flow(pump, 30)["flow"] < most_flow(pump, 30, level=2)["flow"]
    with pytest.raises(api.InputError, match="Give the level"):
        most_flow(station(DRIVE, **npsh), 30)


def test_min_running():
    assert running(api.plan(station(DRIVE, DRIVE), flow=1, head=30)) == ["A"]
    plan = api.plan(station(DRIVE, DRIVE, limits={"min_running": 2}), flow=1, head=30)
    assert (plan["status"], running(plan)) == ("out_of_band", ["A", "B"])


def test_max_running_and_max_drives():
    pumps = (DRIVE, DRIVE, DRIVE, FIXED)
    assert most_flow(station(*pumps, limits={"max_running": 2}), 40)["flow"] == approx(2)
    assert running(most_flow(station(*pumps, limits={"max_drives": 1}), 40)) == ["A", "D"]


def test_min_suction_level():
    pump = station(DRIVE, limits={"min_suction_level": 1})
    assert api.plan(pump, flow=1, head=30, level=1)["status"] == "optimal"
    plan = api.plan(pump, flow=1, head=30, level=0.99)
    assert (plan["status"], running(plan)) == ("unreachable", [])
    assert "min_suction_level (1.00 m)" in plan["reason"]


def test_max_discharge_head():
    pump = station(DRIVE, limits={"max_discharge_head": 33})
    assert api.plan(pump, flow=1, head=30, level=3)["status"] == "optimal"
    plan = api.plan(pump, flow=1, head=30, level=3.01)
    assert (plan["status"], running(plan)) == ("unreachable", [])
    assert "max_discharge_head (33.00 m)" in plan["reason"]


def test_pumps_forced_on_and_out_of_service():
    pumps = station(DRIVE, DRIVE, FIXED)
    assert running(api.plan(pumps, flow=0.9, head=40, off=["A"])) == ["B"]
    assert running(api.plan(pumps, flow=0.9, head=40, on=["B"])) == ["B"]
    plan = api.plan(pumps, flow=0.9, head=40, on=["C"])
    assert (plan["status"], running(plan)) == ("surplus", ["C"])


@pytest.mark.parametrize("limits", [{"max_running": 1}, {"max_drives": 1}])
def test_forcing_pumps_on_does_not_override_a_limit(limits):
    plan = api.plan(station(DRIVE, DRIVE, limits=limits), flow=1.8, head=40, on=["A", "B"])
    assert (plan["status"], running(plan)) == ("unreachable", [])
    assert "number that the station's limits allow" in plan["reason"]


def planned(pumps, flow, **service):
    return Planner(pumps.works, 40, None, Service(**service)).least_power(flow)


def test_a_pump_run_by_hand_counts_against_the_limits():
    pumps = station(DRIVE, DRIVE, DRIVE, limits={"max_drives": 2})
    plan = planned(pumps, 1.8, others=frozenset({0}))
    assert (plan.status, list(plan.points)) == ("unreachable", [1])
    assert planned(pumps, 1.8, others=frozenset({0}), counted=False).status == "optimal"


def test_of_equal_pumps_the_earlier_in_the_order_runs():
    assert list(planned(station(DRIVE, DRIVE, DRIVE), 0.9, order=(2, 0, 1)).points) == [2]


def test_a_given_set_of_pumps_only_shares_the_flow():
    plan = planned(station(DRIVE, DRIVE, FIXED), 1.9, on=frozenset({0, 2}), off=frozenset({1}))
    assert {pump: point.flow for pump, point in plan.points.items()} == approx({0: 0.9, 2: 1})
    assert plan.power / 1000 == approx(shaft_power(0.9, 40) + WEIGHT * 40 / 0.8, rel=1e-6)
    assert 0 <= plan.bound.gap < 1e-3


def test_blades_held_at_an_angle_stay_there():
    planner = Planner(station_of(example("axial")).works, 2.3, None, Service(blades={0: -2}))
    assert planner.most_flow().flow == approx(2.132, abs=6e-4)
