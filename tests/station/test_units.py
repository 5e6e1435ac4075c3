"""One station written in every set of units is the same station."""

import itertools

import pytest

from controller import api
from tests.support.files import station_of

# One m³/h, metre and kilowatt in each unit, from the definitions of the inch (231 in³ to a gallon) and pound.
GALLONS = 1 / (231 * 0.0254**3)
FLOW = {"m3/h": 1, "m3/s": 1 / 3600, "l/s": 1 / 3.6, "gpm": GALLONS / 60, "mgd": GALLONS * 24e-6}
HEAD = {"m": 1, "ft": 1 / (12 * 0.0254)}
POWER = {"kW": 1, "hp": 1000 / (550 * 12 * 0.0254 * 0.45359237 * 9.80665)}
# Flow, head, suction level. NPSH binds in the second and the limit on discharge head in the last.
DUTIES = [
    (180, 40, 3),
    (420, 38, 0.6),
    (560, 41, 3),
    (60, 45, 3),
    (2000, 35, 3),
    (300, None, 2),
    (300, 50, 9),
]


def station(flow, head, power):
    q, h, p = FLOW[flow], HEAD[head], POWER[power]
    by_poly = {
        "head": {"poly": [60 * h, 0, -3e-4 * h / q**2]},
        "efficiency": {"poly": [0, 0.8 / q, -2e-3 / q**2]},
        "npsh": {"poly": [2 * h, 0, 1.2e-4 * h / q**2]},
        "flow_range": [50 * q, 350 * q],
        "band": {"parabolas": [2.4e-3 * h / q**2, 6e-4 * h / q**2]},
        "motor": {"rated_power": 36 * p, "efficiency": {"points": [[0.25, 88], [1, 95]]}},
    }
    by_points = {
        "head": {"points": [[x * q, y * h] for x, y in ((60, 55), (150, 46), (220, 32))]},
        "power": {"points": [[x * q, y * p] for x, y in ((60, 17), (150, 24), (220, 27))]},
        "motor": {"rated_power": 30 * p, "efficiency": 93},
    }
    surface = {
        "speed": [200, 1 / q, 10 / h, 0, 1e-3 / q / h],
        "efficiency": [30, 0.4 / q, 0.05 / h, -1e-3 / q**2],
        "flow_range": [100 * q, 300 * q],
        "head_range": [30 * h, 55 * h],
    }
    drive = {"speed": [0.6, 1.0]}
    return station_of(
        {
            "version": 1,
            "station": "units",
            "units": {"flow": flow, "head": head, "power": power},
            "models": {"a": by_poly, "b": by_points, "c": {"rated_speed": 1000, "surface": surface}},
            "pumps": {
                "A": {"model": "a", "drive": drive, "branch_loss": 2e-5 * h / q**2, "elevation": 2 * h},
                "B": {"model": "b"},
                "C": {"model": "c", "drive": drive},
            },
            "system": {"static_head": 35 * h, "resistance": 6e-5 * h / q**2},
            "limits": {"min_suction_level": 0.5 * h, "max_discharge_head": 58 * h, "atmospheric_head": 9 * h},
            "storage": {"side": "suction", "levels": [h, 5 * h], "volume": [[0, 0], [6 * h, 600]]},
            "control": {"target": {"kind": "level", "value": 3 * h, "band": 0.2 * h}},
        }
    )


def plans(flow, head, power):
    """Each duty's status, and its figures in m³/h, m and kW."""
    q, h, p = FLOW[flow], HEAD[head], POWER[power]
    built = station(flow, head, power)
    for duty, at, level in DUTIES:
        plan = api.plan(built, flow=duty * q, head=at and at * h, level=level * h)
        pumps = [figure for pump in plan["pumps"] for figure in (pump["speed"], pump["flow"] / q)]
        yield plan["status"], [plan["flow"] / q, plan["head"] / h, plan["power"] / p], pumps


@pytest.fixture(scope="module")
def metric():
    found = list(plans("m3/h", "m", "kW"))
    assert len({status for status, _, _ in found}) >= 3
    return found


@pytest.mark.parametrize("units", list(itertools.product(FLOW, HEAD, POWER))[1:], ids="-".join)
def test_every_set_of_units_gives_the_same_plans(metric, units):
    for (status, totals, pumps), expected in zip(plans(*units), metric, strict=True):
        assert status == expected[0]
        assert totals == pytest.approx(expected[1], rel=1e-6)
        assert pumps == pytest.approx(expected[2], rel=1e-4)


def test_levels_are_in_the_unit_of_head_and_volumes_always_in_cubic_metres():
    built = station("gpm", "ft", "hp")
    assert built.works.storage.volume(3.0) == pytest.approx(300)
    assert (built.settings.target.value, built.settings.target.band) == pytest.approx((3, 0.2))
