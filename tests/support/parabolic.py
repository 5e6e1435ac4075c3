"""A pump simple enough to work out by hand, in m³/s, m and kW.

At rated speed its head is 50 − 10·x², and its efficiency 80·x·(2 − x) %, which is best at x = 1 and 40 m.
Its band is x from 0.7 to 1.2, and its flow range 0.4 to 1.6.
"""

import math

from tests.support.files import changed, station_of

WEIGHT = 9.80665
FIXED = {"model": "m"}
DRIVE = {"model": "m", "drive": {"speed": [0.5, 1.0], "efficiency": 100}}
MODEL = {
    "head": {"poly": [50, 0, -10]},
    "efficiency": {"poly": [0, 160, -80]},
    "flow_range": [0.4, 1.6],
    "moody_exponent": 0,
    "motor": {"rated_power": 1000, "efficiency": 100},
}


def described(*pumps, **changes):
    """The pumps are named A, B, C and so on."""
    data = {
        "version": 1,
        "station": "parabolic",
        "units": {"flow": "m3/s", "head": "m", "power": "kW"},
        "models": {"m": MODEL},
        "pumps": {chr(ord("A") + place): changed(pump) for place, pump in enumerate(pumps)},
    }
    return changed(data, **changes)


def station(*pumps, **changes):
    return station_of(described(*pumps, **changes))


def speed_for(flow, head):
    return math.sqrt((head + 10 * flow**2) / 50)


def flow_at(speed, head):
    return math.sqrt((50 * speed**2 - head) / 10)


def shaft_power(flow, head):
    x = flow / speed_for(flow, head)
    return WEIGHT * flow * head / (0.8 * x * (2 - x))


def running(plan, field="name"):
    return [pump[field] for pump in plan["pumps"] if pump["running"]]
