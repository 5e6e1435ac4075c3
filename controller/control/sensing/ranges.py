"""The widest ranges in which a station's readings can be true. SI units."""

import math
from collections.abc import Sequence

from controller.hydraulics.curves import Span
from controller.hydraulics.surface_unit import SurfaceUnit
from controller.hydraulics.waterworks import Setting, Unit, Waterworks, total_flow
from controller.units import SPECIFIC_WEIGHT

_SURGE = 5  # times a pump's usual flow or its motor's rating: room for a start direct on line
_MISFIT = 0.3


def shut_off_head(works: Waterworks) -> float:
    """Within a tenth, the head above which no pump gives any flow."""
    head = 0.1
    while head < 1e4 and any(
        unit.flow_at(unit.speeds.highest, unit.blades.angles[-1] if unit.blades else None, head) > 0
        for _, unit in works.pumps
    ):
        head *= 1.1
    return head


def most_station_head(works: Waterworks) -> float:
    return 2 * shut_off_head(works) + 10


def station_ranges(works: Waterworks) -> dict[str, Span]:
    most_flow, lowest = 3 * works.typical_flow * len(works.pumps), works.limits.min_suction_level
    # With no limit given, the datum may be the sea, far below.
    suction = (lowest - 20, lowest + 100) if lowest > -math.inf else (-500.0, 6000.0)
    discharge = (suction[0], suction[1] + most_station_head(works))
    ranges = {
        "suction_level": suction,
        "discharge_head": discharge,
        "discharge_level": discharge,
        "flow": (-0.05 * most_flow, most_flow),
    }
    if works.storage:
        bottom, top = works.storage.table[0][0], works.storage.table[-1][0]
        ranges[f"{works.storage.side}_level"] = (2 * bottom - top, 2 * top - bottom)
    return ranges


def pump_ranges(unit: Unit) -> dict[str, Span]:
    if isinstance(unit, SurfaceUnit):
        rating = SPECIFIC_WEIGHT * unit.model.flow_range[1] * unit.model.head_range[1]
    else:
        rating = unit.train.rated_power
    flow, power = _SURGE * unit.typical_flow, _SURGE * rating
    ranges = {"speed": (-0.05, unit.speeds.highest + 0.15), "flow": (-flow, flow), "power": (-power, power)}
    if unit.blades and unit.blades.mode != "set":
        ranges["blade"] = (unit.blades.angles[0] - 1, unit.blades.angles[-1] + 1)
    return ranges


def far_from_curves(works: Waterworks, running: Sequence[Setting], flow: float, head: float) -> bool:
    """Whether flow and head miss the file's curves as a wrong unit would. No flow is none in any unit."""
    expected, pump_flow = total_flow(running, head), works.typical_flow
    if not running or flow < 0.02 * pump_flow or abs(flow - expected) <= _MISFIT * max(expected, pump_flow):
        return False
    least, most = (total_flow(running, head * (1 + side * _MISFIT)) for side in (1, -1))
    return not least <= flow <= most
