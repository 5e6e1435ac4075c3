"""The papers' worked examples, at the values that their own equations give (docs/methods.md)."""

import math

import pytest
from pytest import approx

from controller import api
from tests.support.files import example, offline_m, station_of
from tests.support.parabolic import running

M = station_of(offline_m())
AXIAL = station_of(example("axial"))
LIYUZHOU = station_of(example("liyuzhou"))
SIHONG = station_of(example("sihong"))


def shaft_power(plan):
    return plan["power"] * math.prod(plan["chain"][s] / 100 for s in ("drive", "motor", "transmission"))


@pytest.mark.parametrize(("edge", "inward"), [(45.22, -0.01), (35.20, 0.01)])
def test_m_fixed_pump_is_in_band_between_the_two_optimal_heads(edge, inward):
    assert api.predict(M, {"F1": 1}, head=edge + inward)["status"] == "in_band"
    assert api.predict(M, {"F1": 1}, head=edge - inward)["status"] == "out_of_band"


def test_m_nothing_is_in_band_below_the_lowest_head():
    assert api.plan(M, head=22.85, level=4)["status"] == "optimal"
    assert api.plan(M, head=22.83, level=4)["status"] == "out_of_band"


def test_m_nothing_is_in_band_above_the_upper_optimal_head():
    assert api.plan(M, head=45.21, objective="efficiency")["status"] == "optimal"
    assert api.plan(M, head=45.23, objective="efficiency")["status"] == "out_of_band"


def test_m_only_drives_are_in_band_below_the_lower_optimal_head():
    assert api.plan(M, head=35.1, flow=14000)["status"] == "optimal"
    assert api.plan(M, head=35.1, flow=14000, on=["F1"])["status"] == "out_of_band"
    assert api.plan(M, head=35.3, flow=14000, on=["F1"])["status"] == "optimal"


def test_m_at_30_m_runs_two_drives():
    plan = api.plan(M, head=30, level=4)
    assert (plan["status"], running(plan)) == ("optimal", ["V1", "V2"])
    assert plan["flow"] == approx(13681, abs=0.5)
    assert running(plan, "speed") == approx([0.8871] * 2, abs=5e-5)
    assert (plan["power"], plan["efficiency"]) == approx((1314.08, 85.08), abs=0.005)


def test_m_printed_speed_falls_short_of_its_own_duty():
    assert api.predict(M, {"V1": 0.87, "V2": 0.87}, head=30)["flow"] < 0.95 * 13681


def test_m_at_40_m_a_fixed_pump_and_two_drives_beat_three_drives():
    plan = api.plan(M, head=40, level=2, runner_up=True)
    assert plan["flow"] == approx(19422, abs=0.5)
    assert running(plan) == ["V1", "V2", "F1"]
    assert running(plan, "speed") == approx([0.9596, 0.9596, 1], abs=5e-5)
    assert running(plan, "flow")[2] == approx(7254.5, abs=0.05)
    assert plan["power"] == approx(2458.7, abs=0.05)
    second = plan["runner_up"]
    assert running(second) == ["V1", "V2", "V3"]
    assert running(second, "speed") == approx([0.9725] * 3, abs=5e-5)
    assert second["power"] == approx(2477.6, abs=0.05)


def test_m_on_shaft_power_three_drives_win():
    assert shaft_power(api.plan(M, head=40, level=2)) == approx(2291, abs=0.5)
    assert shaft_power(api.plan(M, head=40, level=2, off=["F1", "F2"])) == approx(2283, abs=0.5)
    lossless = offline_m(**{f"pumps__V{n}__drive__efficiency": 100 for n in (1, 2, 3)})
    assert running(api.plan(station_of(lossless), head=40, level=2)) == ["V1", "V2", "V3"]


@pytest.mark.parametrize(
    ("flow", "head", "efficiency", "pumps"),
    [
        (21.18, 14.60, 81.074, 2),
        (32.26, 14.27, 80.732, 3),
        (46.00, 17.13, 82.952, 5),
        (55.45, 19.37, 83.304, 6),
        (63.47, 18.21, 82.454, 6),
        (79.91, 27.35, 82.730, 6),
        (80.33, 22.26, 81.685, 6),
    ],
)
def test_liyuzhou(flow, head, efficiency, pumps):
    plan = api.plan(LIYUZHOU, flow=flow, head=head)
    assert (plan["status"], len(running(plan))) == ("optimal", pumps)
    assert plan["efficiency"] == approx(efficiency, abs=6e-4)


@pytest.mark.parametrize(
    ("flow", "head", "printed", "pumps"), [(55.45, 19.37, 80.11, 4), (63.47, 18.21, 80.79, 5)]
)
def test_liyuzhou_printed_figure_is_that_of_fewer_pumps(flow, head, printed, pumps):
    fewer = station_of(example("liyuzhou", limits__max_running=pumps))
    assert api.plan(fewer, flow=flow, head=head)["efficiency"] == approx(printed, abs=0.03)


def test_liyuzhou_no_six_pumps_reach_the_last_printed_figure():
    plan = api.plan(LIYUZHOU, flow=80.33, head=22.26)
    assert 100 * 9.80665 * 80.33 * 22.26 / plan["bound"] < 82.35


SIHONG_ROWS = [
    (45.9, 0.90, 58.752, [22.95] * 2),
    (57.3, 1.28, 69.032, [27.3, 15, 15]),
    (91.5, 1.25, 68.327, [25.5, 25.5, 25.5, 15]),
    (72.7, 1.16, 66.419, [27.7, 15, 15, 15]),
    (62.3, 2.16, 75.400, [15.575] * 4),
    (106.1, 0.60, 46.032, [26.525] * 4),
    (104.3, 0.95, 60.633, [26.075] * 4),
    (119.0, 1.03, 63.062, [29.75] * 4),
]


@pytest.mark.parametrize(("flow", "head", "efficiency", "flows"), SIHONG_ROWS)
def test_sihong(flow, head, efficiency, flows):
    plan = api.plan(SIHONG, flow=flow, head=head)
    assert plan["efficiency"] == approx(efficiency, abs=6e-4)
    assert running(plan, "flow") == approx(flows, abs=0.005)


def test_sihong_equal_shares_miss_the_optimum_by_less_than_the_error_of_the_fit():
    single = station_of(example("sihong", limits__max_running=1))
    gains = []
    for flow, head, best, _ in SIHONG_ROWS:
        shares = [api.plan(single, flow=flow / count, head=head) for count in (2, 3, 4)]
        gains.append(best - max(plan["efficiency"] for plan in shares if plan["status"] == "optimal"))
    assert 0.1 < max(gains) < 0.30
    assert min(gains) == approx(0, abs=6e-4)


@pytest.mark.parametrize(
    ("head", "lift", "blade", "flow", "shaft", "pump", "station"),
    [
        (2.3, 2.07, -2, 2.132, 107.1, 73.35, 37.3),
        (2.3, 2.07, 0, 2.220, 102.1, 82.85, 40.7),
        (2.3, 2.07, 2, 2.416, 117.7, 84.03, 38.5),
        (2.3, 2.07, 4, 2.559, 130.8, 84.56, 36.7),
        (3.2, 2.87, -2, 2.008, 112.2, 78.90, 46.5),
        (3.2, 2.87, 0, 2.117, 113.7, 84.69, 48.4),
        (3.2, 2.87, 2, 2.307, 131.9, 84.20, 45.5),
        (3.2, 2.87, 4, 2.443, 144.3, 84.97, 44.1),
    ],
)
def test_axial_at_each_angle(head, lift, blade, flow, shaft, pump, station):
    plan = api.plan(
        station_of(example("axial", pumps__P1__blade=blade)), head=head, lift=lift, objective="flow"
    )
    assert plan["flow"] == approx(flow, abs=6e-4)
    assert shaft_power(plan) == approx(shaft, abs=0.06)
    assert plan["chain"]["pump"] == approx(pump, abs=0.15)  # as printed, from rounded heads
    assert plan["chain"]["station"] == approx(station, abs=0.1)  # from the rounded flow and power


@pytest.mark.parametrize("head", [2.3, 3.2])
def test_axial_0_degrees_is_most_efficient_though_4_has_the_better_pump_and_more_flow(head):
    thrifty, most = (api.plan(AXIAL, head=head, objective=aim) for aim in ("efficiency", "flow"))
    assert (running(thrifty, "blade"), running(most, "blade")) == ([0], [4])
    assert most["chain"]["pump"] > thrifty["chain"]["pump"]


def test_axial_efficiency_on_the_head_leaves_the_pools_out():
    assert api.plan(AXIAL, head=2.3, objective="efficiency")["efficiency"] == approx(45.3, abs=0.05)


def test_axial_a_required_flow_rules_out_the_most_efficient_angle():
    assert running(api.plan(AXIAL, head=2.3, flow=2.3, objective="efficiency"), "blade") == [2]


def test_axial_motor_is_never_overloaded():
    smaller = station_of(example("axial", **{"models__36ZLB-70__motor__rated_power": 140}))
    assert running(api.plan(smaller, head=2.3, objective="flow"), "blade") == [4]  # 130.8 kW
    assert running(api.plan(smaller, head=3.2, objective="flow"), "blade") == [2]  # +4° takes 144.3 kW
