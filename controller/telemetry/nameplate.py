"""What a control centre must know of a station to plan for it, in the station file's units."""

import math
from typing import Any

import numpy as np

from controller.hydraulics.outlines import pump_curve
from controller.hydraulics.waterworks import Unit
from controller.station.load import Station

_POINTS = 7


def nameplate(station: Station) -> dict[str, Any]:
    """The curves are those in force, so they follow each calibration."""
    target, storage, head = station.settings.target, station.works.storage, station.units.head
    planned = target.planned if target and math.isfinite(target.planned[0]) else None
    return {
        "curves": {name: _curve(station, unit) for name, unit in station.works.pumps},
        "storage": storage and planned and {"side": storage.side, "levels": [at / head for at in planned]},
    }


def _curve(station: Station, unit: Unit) -> dict[str, Any]:
    speed, units = unit.speeds.highest, station.units
    blade = unit.usual_blade if unit.blades else None
    line = pump_curve(unit, speed, blade)
    places = np.unique(np.linspace(0, len(line) - 1, min(_POINTS, len(line))).astype(int))
    points = [
        [flow / units.flow, head / units.head, unit.point_at(speed, blade, head).power / units.power]
        for flow, head in line[places].tolist()
        if head > 0
    ]
    return {"speeds": [unit.speeds.lowest, speed], "points": points}
