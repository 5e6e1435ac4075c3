"""One pump's operating point against the documented equations, worked by hand."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx

from controller import api
from controller.hydraulics.waterworks import Storage
from tests.support import textbook
from tests.support.files import example, station_of
from tests.support.parabolic import DRIVE, FIXED, WEIGHT, flow_at, shaft_power, station
from tests.support.random_stations import ALGEBRAIC, TABULATED, random_station


def test_branch_loss_comes_off_the_pumps_head():
    point = api.predict(station(FIXED, pumps__A__branch_loss=4), {"A": 1}, head=36)
    assert point["flow"] == approx(1, rel=1e-6)
    assert point["power"] == approx(WEIGHT * 40 / 0.8, rel=1e-6)
    assert point["efficiency"] == approx(80 * 36 / 40, rel=1e-6)


@pytest.mark.parametrize(("given", "exponent"), [(None, 0.1), (0, 0), (0.2, 0.2)])
def test_moody_correction_scales_the_whole_efficiency_curve(given, exponent):
    pump, speed, x = station(DRIVE, models__m__moody_exponent=given), 0.6, 0.8
    point = api.predict(pump, {"A": speed}, head=speed**2 * (50 - 10 * x**2))
    assert point["efficiency"] == approx(100 * x * (2 - x) * (1 - 0.2 * speed**-exponent), rel=1e-6)


def test_motor_and_drive_efficiency_follow_the_motors_load():
    pump = station(
        DRIVE,
        models__m__transmission_efficiency=98,
        models__m__motor__efficiency={"poly": [80, 15]},
        pumps__A__drive__efficiency={"points": [[0, 90], [1, 98]]},
    )
    output = shaft_power(flow_at(0.9, 30), 30) / 0.98
    load = output / 1000
    expected = output / (0.8 + 0.15 * load) / (0.9 + 0.08 * load)
    assert api.predict(pump, {"A": 0.9}, head=30)["power"] == approx(expected, rel=1e-6)


def test_a_power_curve_is_shaft_power():
    pump = station(FIXED, models__m__efficiency=None, models__m__power={"poly": [300, 200]})
    assert api.predict(pump, {"A": 1}, head=40)["power"] == approx(500, rel=1e-6)


def test_points_are_passed_through_and_not_overshot():
    points = [[0.4, 50], [0.6, 49.9], [0.8, 49.8], [1.0, 40], [1.2, 39.9], [1.6, 25]]
    pump = station(FIXED, models__m__head={"points": points})
    for (low, upper), (high, lower) in itertools.pairwise(points):
        flows = [api.predict(pump, {"A": 1}, head=h)["flow"] for h in np.linspace(upper, lower, 9).tolist()]
        assert flows == sorted(flows)
        assert (flows[0], flows[-1]) == approx((low, high), abs=2e-3)


def test_a_humped_curve_is_used_right_of_its_crest():
    pump = station(FIXED, models__m__head={"poly": [40, 24, -20]})  # 46.4 m at both 0.4 and 0.8
    assert api.predict(pump, {"A": 1}, head=46.4)["flow"] == approx(0.8, rel=1e-6)


def test_blades_between_two_listed_angles_mix_their_curves():
    axial, head = station_of(example("axial", pumps__P1__blade="continuous")), 2.7
    low, middle, high = (api.predict(axial, {"P1": 1}, head=head, blades={"P1": a}) for a in (0, 1, 2))
    assert low["flow"] < middle["flow"] < high["flow"]
    assert middle["flow"] == approx((low["flow"] + high["flow"]) / 2, rel=2e-3)
    assert middle["power"] == approx((low["power"] + high["power"]) / 2, rel=5e-3)


def test_a_surface_is_wire_to_water_with_no_further_loss():
    data = example("liyuzhou")
    given = data["models"]["volute"]["surface"]
    speed = textbook.surface(given["speed"], 12, 20) / 250
    point = api.predict(station_of(data), {"P1": speed}, head=20)
    assert point["flow"] == approx(12)
    assert point["efficiency"] == approx(textbook.surface(given["efficiency"], 12, 20))


@pytest.mark.parametrize(("head", "flow"), [(5, 1.6), (48.6, 0.4), (60, 0)])
def test_a_curve_is_never_extrapolated(head, flow):
    point = api.predict(station(FIXED), {"A": 1}, head=head)
    assert (point["status"], point["flow"]) == ("off_curve", approx(flow))


@pytest.mark.parametrize("head", [13, 29])
def test_a_surface_is_never_extrapolated(head):
    assert api.predict(station_of(example("liyuzhou")), {"P1": 0.9}, head=head)["status"] == "off_curve"


def test_unequal_speeds_settle_where_pumps_and_system_agree():
    pair = station(DRIVE, FIXED, system={"static_head": 27, "resistance": 3})
    point = api.predict(pair, {"A": 0.95, "B": 1}, level=2)
    head = point["head"]
    assert flow_at(0.95, head) + flow_at(1, head) == approx(math.sqrt((head - 25) / 3), rel=1e-6)


@pytest.mark.parametrize("kind", sorted({*ALGEBRAIC, *TABULATED}))
def test_flow_never_rises_with_head_even_far_off_the_curve(kind):
    """Finding the head on a system curve relies on it."""
    for seed in range(3):
        unit = station_of(random_station(seed, 1, (kind,))).works.pumps[0].unit
        for speed in (0.3, 0.8, 1.0):
            flows = [unit.flow_at(speed, None, head) for head in np.linspace(-10, 120, 260).tolist()]
            assert np.diff(flows).max() <= 1e-9
            assert flows[-1] == 0 < flows[0]


def test_storage_is_linear_between_its_points():
    storage = Storage("suction", (0, 3), ((0, 100), (1, 200), (3, 1000)))
    assert [storage.volume(level) for level in (0, 0.5, 1, 2, 3)] == [100, 150, 200, 600, 1000]
