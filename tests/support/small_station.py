"""A station whose figures can be checked in the head, for tests of the station file."""

import pytest

from controller.errors import InputError
from tests.support.files import changed, station_of

# Best efficiency is 80 % at 200 m³/h and 48 m.
SMALL = {
    "version": 1,
    "station": "small",
    "units": {"flow": "m3/h", "head": "m", "power": "kW"},
    "models": {
        "m": {
            "head": {"poly": [60, 0, -3e-4]},
            "efficiency": {"poly": [0, 0.8, -2e-3]},
            "flow_range": [50, 350],
            "motor": {"rated_power": 55, "efficiency": 95},
        }
    },
    "pumps": {"A": {"model": "m", "drive": {"speed": [0.6, 1.0], "efficiency": 97}}, "B": {"model": "m"}},
}

SURFACE = {
    "rated_speed": 1000,
    "surface": {
        "speed": [200, 1, 10],
        "efficiency": [30, 0.4, 0, -1e-3],  # 70 % at 200 m³/h
        "flow_range": [100, 300],
        "head_range": [30, 55],
    },
}


def small(**changes):
    return changed(SMALL, **changes)


def refusal(data):
    """The message, from its key on."""
    with pytest.raises(InputError, match=r"^station\.yaml:\d+: ") as caught:
        station_of(data)
    return str(caught.value).split(": ", 1)[1]


def notes(data):
    return [note.split(": ", 1)[1] for note in station_of(data).notes]
