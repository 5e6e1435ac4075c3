"""Curves and pumps: what is built, and the refusal of what no pump can do."""

import math

import pytest

from tests.support.files import changed, station_of
from tests.support.small_station import SMALL, SURFACE, notes, refusal, small

CURVES = {key: SMALL["models"]["m"][key] for key in ("head", "efficiency", "flow_range")}
MOTOR = SMALL["models"]["m"]["motor"]
BLADED = {"blades": {-2: CURVES, 2: CURVES}, "motor": MOTOR}


def model(**changes):
    return small(models__m=changed(SMALL["models"]["m"], **changes))


def poly(*coefficients):
    return {"poly": list(coefficients)}


def points(*pairs):
    return {"points": [list(pair) for pair in pairs]}


def curve(data):
    return station_of(data).works.pumps[0].unit.at(None).curve


def hourly(flows):
    return [3600 * flow for flow in flows]


@pytest.mark.parametrize(
    ("changes", "key", "why"),
    [
        ({"efficiency": poly(0, 1.2, -3e-3)}, ".efficiency", "reaches 120.0 %, and nothing is over 100 %"),
        ({"efficiency": poly(0.85)}, ".efficiency", "looks like a fraction. Efficiencies are in %: write 85"),
        ({"efficiency": poly(80, -0.3)}, ".efficiency", "falls to -25.00 %"),
        ({"efficiency": None}, "", "exactly one of the curves"),
        ({"power": poly(40)}, "", "exactly one of the curves"),
        ({"efficiency": None, "power": poly(20)}, ".power", "% efficient at best. Give shaft power in kW"),
        ({"efficiency": None, "power": poly(40000)}, ".power", "% efficient at best"),
        ({"efficiency": None, "power": poly(40, -0.2)}, ".power", "falls to zero"),
        ({"head": None}, "", "has no head curve"),
        ({"head": poly(60, 0, 3e-4)}, ".head", "rises or stays level all the way"),
        ({"head": poly(60)}, ".head", "rises or stays level all the way"),
        ({"head": poly(60, -0.2)}, ".head", "falls to zero at 300.0 m3/h"),
        ({"head": poly(30, 0.12, -2e-4)}, ".head", "would surge"),
        ({"npsh": poly(3, -0.01)}, ".npsh", "falls to zero"),
        ({"flow_range": None}, "", "Add flow_range"),
        ({"flow_range": [350, 50]}, ".flow_range", "lower value first"),
        ({"flow_range": [-5, 350]}, ".flow_range", "cannot be negative"),
        ({"head": points((100, 55), (300, 35))}, ".flow_range", "beyond the head points (100 to 300)"),
        (
            {"flow_range": None, "head": points((1, 9), (2, 8)), "efficiency": points((5, 70), (9, 80))},
            "",
            "no flows in common",
        ),
        ({"band": {"bep": [180, 200]}}, ".band", "lies outside the flow range (50.00 m3/h to 350.0 m3/h)"),
        ({"band": {"bep": [0.7, 1.2]}}, ".band", "like [70, 120]"),
        ({"band": {"min_efficiency": 85}}, ".band", "peaks at 80.0 %"),
        ({"band": {"min_efficiency": 0.7}}, ".band", "looks like a fraction"),
        ({"band": {"parabolas": [1e-3, 5e-3]}}, ".band", "larger coefficient first"),
        ({"band": {"parabolas": [20, 10]}}, ".band", "lies outside the flow range"),
        ({"band": {"parabolas": [2e-6, 1e-6]}}, ".band", "lies outside the flow range"),
        ({"band": {"bep": [70, 120], "min_efficiency": 70}}, ".band", "exactly one of"),
        ({"motor": None}, "", "has no motor"),
        ({"motor__rated_power": 5.5}, ".motor.rated_power", "always overloaded"),
        ({"motor__efficiency": 0.95}, ".motor.efficiency", "write 95"),
        ({"motor__efficiency": 101}, ".motor.efficiency", "over 100 %"),
        ({"motor__efficiency": points((50, 90), (100, 95))}, ".motor.efficiency", "75 % load as 0.75"),
        ({"transmission_efficiency": 0.98}, ".transmission_efficiency", "write 98"),
        ({"transmission_efficiency": 0}, ".transmission_efficiency", "falls to"),
        ({"moody_exponent": 1}, ".moody_exponent", "less than or equal to 0.5"),
    ],
)
def test_an_impossible_model_is_refused(changes, key, why):
    said = refusal(model(**changes))
    assert said.startswith(f"models.m{key}: ")
    assert why in said


@pytest.mark.parametrize(
    ("given", "changes", "key", "why"),
    [
        (SURFACE, {"rated_speed": None}, "", "Add rated_speed"),
        (SURFACE, {"motor": MOTOR}, ".motor", "does not apply to a model given by a surface"),
        (SURFACE, {"band": {"bep": [70, 120]}}, ".band", "no one best flow"),
        (SURFACE, {"band": {"min_efficiency": 75}}, ".band", "lies outside"),
        (SURFACE, {"band": {"parabolas": [20, 10]}}, ".band", "lies outside"),
        (SURFACE, {"surface__efficiency": [0.8]}, ".surface.efficiency", "write 80"),
        (SURFACE, {"surface__efficiency": [30, 0.4]}, ".surface.efficiency", "reaches 150.0 %"),
        (SURFACE, {"surface__speed": [900, -1, 10]}, ".surface.speed", "must take more speed"),
        (SURFACE, {"surface__head_range": [0, 55]}, ".surface", "above zero"),
        (BLADED, {"head": poly(60, -0.1)}, ".head", "does not apply to a model given by blades"),
        (BLADED, {"blades": {0: CURVES, "+0": CURVES}}, ".blades", "listed twice"),
        (
            BLADED,
            {"blades": {0: CURVES, 2: {**CURVES, "npsh": poly(3)}}},
            ".blades",
            "every angle or for none",
        ),
        (BLADED, {"blades": {0: CURVES, 2: {**CURVES, "head": poly(9, 1)}}}, ".blades.2.head", "rises"),
    ],
)
def test_an_impossible_surface_or_set_of_blades_is_refused(given, changes, key, why):
    said = refusal(small(models__m=changed(given, **changes)))
    assert said.startswith(f"models.m{key}: ")
    assert why in said


@pytest.mark.parametrize(
    ("changes", "key", "why"),
    [
        ({"pumps__A__drive__efficiency": 0.97}, ".drive.efficiency", "write 97"),
        ({"pumps__A__drive__speed": [1.0, 0.6]}, ".drive.speed", "lower first"),
        ({"pumps__A__drive__speed": [0, 1]}, ".drive.speed", "above 0"),
        ({"pumps__A__drive__forbidden": [[38, 41]]}, ".drive.forbidden", "outside the drive's speeds"),
        ({"pumps__A__drive__forbidden": [[0.5, 1.1]]}, ".drive.forbidden", "no speed to run at"),
        ({"pumps__A__branch_loss": 0.3}, ".branch_loss", "loses all the pump's head"),
        ({"pumps__A__blade": 2}, ".blade", "lists no blades"),
        ({"models__m": BLADED}, "", "Add blade"),
        ({"models__m": BLADED, "pumps__A__blade": 3}, ".blade", "from -2° to 2° only"),
        ({"models__m": BLADED, "pumps__A__blade": "auto"}, ".blade", "steps or continuous"),
    ],
)
def test_an_impossible_pump_is_refused(changes, key, why):
    said = refusal(small(**changes))
    assert said.startswith(f"pumps.A{key}: ")
    assert why in said


@pytest.mark.parametrize(
    ("band", "flows"),
    [
        (None, (140, 240)),
        ({"bep": [80, 110]}, (160, 220)),
        ({"min_efficiency": 75}, (150, 250)),  # 80 − 0.002·(Q − 200)² = 75
        ({"parabolas": [2.1e-3, 7e-4]}, (math.sqrt(60 / 2.4e-3), math.sqrt(60 / 1e-3))),
    ],
)
def test_each_form_of_band_becomes_flows(band, flows):
    assert hourly(curve(model(band=band)).band) == pytest.approx(flows, rel=1e-4)


def test_a_band_past_the_flow_range_is_cut_and_noted():
    data = model(band={"bep": [70, 200]})
    assert hourly(curve(data).band) == pytest.approx((140, 350), rel=1e-4)
    assert notes(data) == [
        "models.m.band: reaches beyond the flow range (50.00 m3/h to 350.0 m3/h), and is cut to it."
    ]


def test_of_a_humped_curve_only_the_falling_part_is_used():
    data = model(head=poly(50, 0.06, -3e-4))  # highest at 100 m³/h
    assert hourly(curve(data).flow[[0, -1]]) == pytest.approx((100, 350), rel=1e-3)
    assert "humped" in notes(data)[0]


def test_points_give_the_flow_range_and_are_joined_without_overshoot():
    efficiency = points((300, 70), (80, 40), (190, 80), (200, 80))
    built = curve(model(flow_range=None, head=points((50, 60), (320, 30)), efficiency=efficiency))
    assert hourly(built.flow[[0, -1]]) == pytest.approx((80, 300))
    assert built.best_efficiency == pytest.approx(0.80, abs=1e-12)


def test_shaft_power_gives_the_efficiency():
    built = curve(model(efficiency=None, power=poly(40)))
    best = math.sqrt(60 / 9e-4)  # where Q·H peaks, at H = 40 m
    assert built.best_efficiency == pytest.approx(9.80665 * best / 3600 * 40 / 40)


def test_forbidden_speeds_split_the_range():
    unit = station_of(small(pumps__A__drive__forbidden=[[0.9, 0.92], [0.5, 0.7]])).works.pumps[0].unit
    assert unit.speeds.ranges == ((0.7, 0.9), (0.92, 1.0))


def test_only_pumps_described_alike_count_as_equal():
    data = small(pumps__C={"model": "m"}, pumps__D={"model": "m", "branch_loss": 1e-6})
    a, b, c, d = (pump.unit for pump in station_of(data).works.pumps)
    assert b is c
    assert len({id(a), id(b), id(d)}) == 3


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"pumps__A__drive__efficiency": None}, "pumps.A.drive: has no efficiency; 97 % is assumed."),
        ({"models__m__npsh": poly(3), "pumps__A__elevation": 1}, "pumps.B: has an NPSH curve and no elev"),
        (
            {"pumps__B": {"model": "m", "drive": None}},
            "pumps.B.drive: has no value, so it counts as left out.",
        ),
        ({"pumps__B__elevation": 1}, "pumps.B.elevation: has no effect"),
        ({"limits__npsh_margin": 1.3}, "limits.npsh_margin: has no effect"),
        ({"models__spare": SURFACE}, "models.spare: no pump is of this model."),
        ({"models__m": SURFACE}, "pumps.A.drive.efficiency: has no effect"),
        (
            {"models__m": {**SURFACE, "moody_exponent": 0.1}, "pumps__A": None},
            "models.m.moody_exponent: has no",
        ),
        ({"devices__plc": {"protocol": "s7", "host": "127.0.0.1"}}, "devices.plc: neither the block nor"),
    ],
)
def test_an_assumption_or_a_key_without_effect_is_noted(changes, note):
    assert notes(small()) == []
    (said,) = notes(small(**changes))
    assert said.startswith(note)
