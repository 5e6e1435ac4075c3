"""When Q ∝ k, H ∝ k² and N ∝ k³ hold, and what follows when they do not (docs/methods.md)."""

import math

import pytest
from pytest import approx

from controller import api
from tests.support.parabolic import DRIVE, FIXED, WEIGHT, running, station


def on_system(speeds, static_head=0, resistance=10):
    """Two pumps at full speed give 2 m³/s at 40 m wherever static_head + 4·resistance is 40."""
    pair = station(DRIVE, DRIVE, system={"static_head": static_head, "resistance": resistance})
    return api.predict(pair, dict(zip("AB", speeds, strict=True)), level=0)


def ratios(slow, full):
    return [slow[key] / full[key] for key in ("flow", "head", "power")]


@pytest.mark.parametrize("speed", [0.6, 0.75, 0.9])
@pytest.mark.parametrize("rated_head", [30, 40, 46])
def test_the_laws_hold_along_one_similarity_parabola(speed, rated_head):
    pump = station(DRIVE)
    full, slow = (api.predict(pump, {"A": k}, head=rated_head * k**2) for k in (1, speed))
    assert ratios(slow, full) == approx([speed, speed**2, speed**3], rel=1e-6)


def test_they_do_not_hold_between_two_parabolas():
    full, slow = (api.predict(station(DRIVE), {"A": k}, head=36) for k in (1, 0.9))
    assert slow["flow"] / full["flow"] == approx(math.sqrt(4.5 / 14), rel=1e-6)


def test_a_station_follows_them_with_no_static_head_one_speed_and_one_system_curve():
    assert ratios(on_system([0.8, 0.8]), on_system([1, 1])) == approx([0.8, 0.64, 0.512], rel=1e-6)


def test_static_head_breaks_them():
    flow, head, power = ratios(on_system([0.8, 0.8], 24, 4), on_system([1, 1], 24, 4))
    assert flow == approx(math.sqrt(8 / 26), rel=1e-6)  # 32 − 24 m left to spend, against 50 − 24
    assert head > 0.64 + 0.05
    assert power < 0.512 - 0.05


def test_slowing_one_pump_breaks_them():
    mixed = on_system([1, 0.9])
    fast, slow = (pump["flow"] / pump["speed"] for pump in mixed["pumps"])
    assert slow < 0.9 < 1.1 < fast  # on either side of the parabola that both were on
    flow, _, power = ratios(mixed, on_system([1, 1]))
    assert power > 1.01 * flow**3


def test_a_changed_system_curve_breaks_them():
    flow, _, _ = ratios(on_system([0.8, 0.8], resistance=20), on_system([1, 1]))
    assert flow == approx(0.8 * math.sqrt(12.5 / 22.5), rel=1e-6)


def test_the_speed_for_a_duty_comes_from_the_parabola_through_it():
    flow, head = 0.75, 33
    on_rated_curve = math.sqrt(50 / (10 + head / flow**2))
    plan = api.plan(station(DRIVE), flow=flow, head=head)
    assert running(plan, "speed") == approx([flow / on_rated_curve], rel=1e-6)
    assert flow / on_rated_curve > 0.75 + 0.1  # the ratio of the flows would be far too slow


@pytest.mark.parametrize("static_head", [0, 24])
@pytest.mark.parametrize("flow", [1.8, 1.9])
def test_slowing_all_equal_pumps_beats_slowing_one(static_head, flow):
    head = static_head + (40 - static_head) * (flow / 2) ** 2
    together = api.plan(station(DRIVE, DRIVE), flow=flow, head=head)
    one = api.plan(station(DRIVE, FIXED), flow=flow, head=head)
    first, second = running(together, "speed")
    assert first == second
    assert one["flow"] == approx(flow)
    assert together["power"] < 0.998 * one["power"]


def test_a_saving_is_against_throttling_with_losses_counted_and_not_the_cube_law():
    lossy = {"models__m__motor__efficiency": 95}
    flow, head = 0.8, 24 + 16 * 0.8**2
    design = api.predict(station(FIXED, **lossy), {"A": 1}, head=40)
    throttled = api.predict(station(FIXED, **lossy), {"A": 1}, head=50 - 10 * flow**2)
    slowed = api.plan(station(DRIVE, pumps__A__drive__efficiency=97, **lossy), flow=flow, head=head)
    assert throttled["flow"] == approx(slowed["flow"], rel=1e-6)
    x = flow / math.sqrt((head + 10 * flow**2) / 50)
    assert slowed["power"] == approx(WEIGHT * flow * head / (0.8 * x * (2 - x) * 0.95 * 0.97), rel=1e-6)
    saving = 1 - slowed["power"] / throttled["power"]
    assert 0 < saving < 1 - slowed["power"] / design["power"] < 1 - flow**3


def test_at_full_speed_a_drive_only_costs():
    pair = station(DRIVE, FIXED, pumps__A__drive__efficiency=97)
    assert running(api.plan(pair, flow=1, head=40)) == ["B"]
