"""Conventional control on the station's own curves: one common speed, and pumps staged in a fixed order."""

from collections.abc import Collection, Iterator, Sequence

from controller.hydraulics.point import PumpPoint
from controller.hydraulics.waterworks import Unit, Waterworks

_SAME_FLOW = 0.005


def specific_energy(points: Collection[PumpPoint]) -> float | None:
    """J/m³."""
    flow = sum([point.flow for point in points])
    return sum([point.power for point in points]) / flow if flow > 0 else None


def _stages(works: Waterworks, usable: Collection[int]) -> Iterator[list[Unit]]:
    """Drives first, then in the file's order."""
    units, limits = [works.pumps[pump].unit for pump in sorted(usable)], works.limits
    order = [unit for unit in units if unit.speeds.on_drive][: limits.max_drives]
    order += [unit for unit in units if not unit.speeds.on_drive]
    for count in range(max(limits.min_running, 1), min(limits.max_running, len(order)) + 1):
        yield order[:count]


def _at_one_speed(units: Sequence[Unit], flow: float, head: float) -> list[PumpPoint]:
    low, high = min(unit.speeds.lowest for unit in units), max(unit.speeds.highest for unit in units)
    counts = {unit: units.count(unit) for unit in units}
    while high - low > 1e-6:
        middle = (low + high) / 2
        given = sum([n * unit.flow_at(unit.speeds.nearest(middle), None, head) for unit, n in counts.items()])
        low, high = (middle, high) if given < flow else (low, middle)
    return [unit.point_at(unit.speeds.nearest(high), None, head) for unit in units]


def common_speed(works: Waterworks, usable: Collection[int], flow: float, head: float) -> list[PumpPoint]:
    """The fewest pumps that give the flow in band; or else those nearest the flow, and then the cheapest.

    Blades stay at their middle angle. Empty if no stage can run on its curves at this head.
    """
    tried = []
    for units in _stages(works, usable):
        points = _at_one_speed(units, flow, head)
        if all(point.on_curve for point in points):
            miss = max(abs(sum([point.flow for point in points]) / flow - 1), _SAME_FLOW)
            if miss == _SAME_FLOW and all(point.in_band for point in points):
                return points
            tried.append((miss, specific_energy(points), points))
    return min(tried, key=lambda found: found[:2])[2] if tried else []
