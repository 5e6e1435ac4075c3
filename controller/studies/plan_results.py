"""Plans and operating points as the JSON that users see, in the station file's units."""

from collections.abc import Mapping
from typing import Any

from controller.dispatch.plan import Plan, efficiency_chain
from controller.hydraulics.point import PumpPoint
from controller.station.load import Station
from controller.units import KILOWATT_HOUR, SPECIFIC_WEIGHT

Record = dict[str, Any]


def _efficiency(flow: float, head: float, power: float) -> float | None:
    return 100 * SPECIFIC_WEIGHT * flow * head / power if power else None


def points_record(station: Station, status: str, head: float, points: Mapping[int, PumpPoint]) -> Record:
    units = station.units
    flow_unit, power_unit = units.flow, units.power
    pumps = []
    flow = power = 0.0
    for index, (name, unit) in enumerate(station.works.pumps):
        point = points.get(index)
        if point is None:
            blade = unit.usual_blade if unit.blades and unit.blades.mode == "set" else None
            point = PumpPoint(0.0, 0.0, blade, head, 0.0, 0.0, None)
        flow += point.flow
        power += point.power
        pumps.append(
            {
                "name": name,
                "running": index in points,
                "speed": point.speed,
                "blade": point.blade,
                "flow": point.flow / flow_unit,
                "power": point.power / power_unit,
                "efficiency": _efficiency(point.flow, head, point.power),
                "in_band": point.in_band,
            }
        )
    return {
        "status": status,
        "flow": flow / flow_unit,
        "head": head / units.head,
        "power": power / power_unit,
        "efficiency": _efficiency(flow, head, power),
        "specific_energy": power / flow / KILOWATT_HOUR if flow else None,
        "pumps": pumps,
    }


def plan_record(station: Station, plan: Plan) -> Record:
    record = points_record(station, plan.status, plan.head, plan.points)
    if plan.reason:
        record["reason"] = plan.reason
    on, units = plan.bound.on, station.units
    unit = {
        "power": units.power,
        "flow": units.flow,
        "specific_energy": KILOWATT_HOUR,
        "band_distance": 0.01,
    }[on]
    record.update(
        bound=plan.bound.value / unit, bound_on=on, gap=100 * plan.bound.gap, finished=plan.finished
    )
    return record


def chain_record(points: Mapping[int, PumpPoint], head: float, lift: float | None) -> Record:
    chain = efficiency_chain(list(points.values()), head, lift)
    return {stage: None if share is None else 100 * share for stage, share in chain.items()}
