"""Pumpwright for notebooks and scripts. The names in `__all__` are the whole public Python interface.

Numbers go in and come out in the station file's units. Results are the dictionaries that `--json` prints.
"""

import math
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from controller.daemon.closed_loop import ClosedLoop
from controller.dispatch.on_curve import best_on_curve, settled_flow
from controller.dispatch.plan import Bound, Plan, Service
from controller.dispatch.planner import Planner
from controller.dispatch.reasons import reason, reason_on_curve
from controller.errors import InputError
from controller.hydraulics.waterworks import Setting, SystemCurve, settled_head
from controller.station.load import Station, read_station
from controller.station.validation import likely
from controller.studies.plan_results import chain_record, plan_record, points_record

__all__ = ["InputError", "closed_loop", "load_station", "plan", "predict"]

_OBJECTIVES = ("power", "efficiency", "flow")


def load_station(path: str | os.PathLike[str]) -> Station:
    """Reads and checks a station file. Pass the result to `plan` and `predict`; its insides are private."""
    return read_station(Path(path))


def closed_loop(station: Station) -> ClosedLoop:
    """The daemon's controller for a plant of one's own, with no socket, disk or clock."""
    if not isinstance(station, Station):
        raise InputError("closed_loop takes a station. Pass it what load_station returns.")
    return ClosedLoop(station)


def plan(
    station: Station,
    *,
    flow: float | None = None,
    head: float | None = None,
    level: float | None = None,
    discharge_level: float | None = None,
    objective: str = "power",
    on: Iterable[str] = (),
    off: Iterable[str] = (),
    lift: float | None = None,
    time_limit: float = 5.0,
    runner_up: bool = False,
) -> dict[str, Any]:
    """The best plan for a duty. With a suction `level`, the system curve supplies a missing flow or head."""
    units = station.units
    if objective not in _OBJECTIVES:
        raise InputError(f"objective {objective!r} is not known. {likely(objective, _OBJECTIVES)}")
    if objective == "flow" and flow is not None:
        raise InputError("the flow objective finds the flow itself. Leave the flow out.")
    level = station.spec.constants.suction_level if level is None else level
    target, note = station.spec.control.target, None
    if target and target.kind == "pressure" and head is None:
        if isinstance(target.value, float) and station.works.system is None and discharge_level is None:
            if level is None or level >= target.value:
                raise InputError(
                    "the pressure target needs a suction level below it. Give --level, or the head."
                )
            head, note = (
                target.value - level,
                "The head is the file's pressure target less the suction level.",
            )
        else:
            note = "The head is on the system curve: the file's pressure target is not used."
            if isinstance(target.value, float) and level is not None:
                note += f" For that, give a head of {target.value - level:g}."
    request = _Request(station, suction_level(station, level), _service(station, on, off), time_limit)
    duty, at_head = _si("flow", flow, units.flow, least=0), _si("head", head, units.head, least=1e-6)
    curve = None
    if at_head is None or (duty is None and objective == "power"):
        if duty is None and at_head is None and objective == "power":
            raise InputError(
                "no duty is given. Give a flow and a head, or one of them and the suction level."
            )
        curve = _system_curve(station, request.level, _si("discharge level", discharge_level, units.head))
        if at_head is not None:
            duty = _flow_on_curve(station, curve, at_head)
        elif objective == "power" or not curve.resistance:
            at_head = curve.head(duty or 0.0)
    elif discharge_level is not None:
        raise InputError("the head is given, so the discharge level has no use. Leave one of them out.")
    found = request.solve(objective, duty, at_head, curve)

    pools = _si("lift", lift, units.head, least=0)
    if pools is not None and pools > found.head:
        raise InputError("the lift between the pools cannot be more than the head. Check both.")
    record = plan_record(station, found)
    if note:
        record["note"] = note
    record["chain"] = chain_record(found.points, found.head, pools)
    if runner_up and objective == "power" and found.status == "optimal":
        second = request.planner(found.head).runner_up(found, duty or 0.0)
        record["runner_up"] = second and plan_record(station, second)
        record["finished"] &= second is not None or not request.expired()
    return record


def predict(
    station: Station,
    speeds: Mapping[str, float],
    *,
    level: float | None = None,
    discharge_level: float | None = None,
    head: float | None = None,
    blades: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """Where pumps at these speeds work: at a station `head`, or on the system curve at a suction `level`."""
    works, units, blades = station.works, station.units, blades or {}
    station.places(blades)
    settings = {}
    for place, (name, speed) in zip(station.places(speeds), speeds.items(), strict=True):
        unit = works.pumps[place].unit
        if not 0 <= speed <= 1.5:
            raise InputError(f"{name}'s speed is {speed:g}. Give a ratio of rated speed, or name its unit.")
        angles = unit.blades.angles if unit.blades and unit.blades.mode != "set" else None
        if speed and angles and not angles[0] <= blades.get(name, math.nan) <= angles[-1]:
            raise InputError(f"{name}'s blades move. Give their angle, within those its model lists.")
        if speed:
            settings[place] = Setting(unit, speed, blades.get(name))
    at_head = _si("head", head, units.head)
    if at_head is None:
        level = station.spec.constants.suction_level if level is None else level
        levels = _si("level", level, units.head), _si("discharge level", discharge_level, units.head)
        at_head = settled_head(list(settings.values()), _system_curve(station, *levels))
    points = {place: unit.point_at(speed, blade, at_head) for place, (unit, speed, blade) in settings.items()}
    record = points_record(station, "in_band", at_head, points)
    if strays := [works.pumps[place].name for place, point in points.items() if not point.on_curve]:
        why = "held at the end of the known curve, or at no flow where too slow to lift"
        record.update(status="off_curve", reason=f"outside the flow range, and {why}: {', '.join(strays)}")
    elif strays := [works.pumps[place].name for place, point in points.items() if not point.in_band]:
        record.update(status="out_of_band", reason=f"out of band: {', '.join(strays)}")
    return record


def suction_level(station: Station, level: float | None) -> float | None:
    """In metres. It may be left out unless an NPSH margin needs it and no lowest level can stand in."""
    works = station.works
    has_npsh = any(pump.unit.elevation is not None for pump in works.pumps)
    if level is None and has_npsh and works.limits.min_suction_level == -math.inf:
        raise InputError("the NPSH margin depends on the suction level. Give the level.")
    return _si("level", level, station.units.head)


def _si(name: str, value: float | None, unit: float, least: float = -1e9) -> float | None:
    if value is not None and not least <= value <= 1e9:
        fix = "above zero" if least > 0 else "of zero or more" if least == 0 else "of ordinary size"
        raise InputError(f"the {name} is {value:g}. Give a number {fix}.")
    return None if value is None else value * unit


def _service(station: Station, on: Iterable[str], off: Iterable[str]) -> Service:
    service = Service(frozenset(station.places(on)), frozenset(station.places(off)))
    if both := service.on & service.off:
        raise InputError(f"{station.works.pumps[min(both)].name} is forced both on and off. Choose one.")
    return service


def _system_curve(station: Station, level: float | None, discharge_level: float | None) -> SystemCurve:
    if station.works.system is None:
        raise InputError("the station file has no system curve. Give the flow and the head, or add `system`.")
    if level is None:
        raise InputError("the system curve needs the suction level. Give --level, or both flow and head.")
    curve = station.works.system.curve(level, discharge_level)
    if curve is None:
        raise InputError("the system has no static_head. Give the discharge level.")
    return curve


def _flow_on_curve(station: Station, curve: SystemCurve, head: float) -> float:
    if not curve.resistance:
        raise InputError("the system curve is flat, so a head does not tell the flow. Give the flow.")
    if head < curve.lift:
        raise InputError(
            f"no water flows below the static lift of {station.units.say_head(curve.lift)}. Raise the head."
        )
    return curve.flow(head)


class _Request:
    """One call of `plan`: keeps the limits on level and head around the planner, and words the result."""

    def __init__(self, station: Station, level: float | None, service: Service, time_limit: float) -> None:
        if not time_limit >= 0:
            raise InputError(f"the time limit is {time_limit:g}. Give zero or more seconds.")
        self.level = level
        self._works, self._units, self._service = station.works, station.units, service
        self._deadline = time.perf_counter() + time_limit
        limits = station.works.limits
        if level is None and limits.min_suction_level == -math.inf:
            level = 0.0
        self._assumed_level = limits.min_suction_level if level is None else level
        self._most_head = limits.max_discharge_head - self._assumed_level

    def expired(self) -> bool:
        return time.perf_counter() > self._deadline

    def planner(self, head: float) -> Planner:
        return Planner(self._works, head, self.level, self._service, self.expired)

    def solve(
        self, objective: str, flow: float | None, head: float | None, curve: SystemCurve | None
    ) -> Plan:
        units, limits = self._units, self._works.limits
        if self._assumed_level < limits.min_suction_level:
            why = f"the suction level is below min_suction_level ({units.say_head(limits.min_suction_level)})"
            return _nothing(head or (curve.lift if curve else 0.0), why)
        if head is None:
            assert curve is not None
            return self._along(curve, objective == "flow", flow or 0.0)
        if head > self._most_head * (1 + 1e-12):
            why = f"{units.say_head(head)} from a suction level of {units.say_head(self._assumed_level)}"
            why += f" is above max_discharge_head ({units.say_head(limits.max_discharge_head)})"
            return self._short_of(head, curve, why)

        planner = self.planner(head)
        if objective == "power":
            found = planner.least_power(flow or 0.0)
        else:
            found = planner.most_flow() if objective == "flow" else planner.least_energy(flow or 0.0)
        if found.status == "optimal":
            return found
        why = reason(planner, found, objective, flow, units)
        if not found.points and found.finished:
            return self._short_of(head, curve, why)
        if curve and curve.resistance and found.points and not found.meets_flow:
            settled = units.say_flow(settled_flow(self._works, found, curve))
            why += f"; on the system curve these settings would settle at {settled}"
        return replace(found, reason=why)

    def _along(self, curve: SystemCurve, most_flow: bool, at_least: float) -> Plan:
        found = best_on_curve(self._works, self.planner, curve, most_flow, at_least, self._most_head)
        if found is not None:
            if found.status != "optimal":
                found = replace(found, reason=reason_on_curve(self.planner(found.head), found, most_flow))
            return replace(found, finished=not self.expired())
        if not at_least:
            return _nothing(curve.lift, "no plan within the limits lies on the system curve")
        return self._short_of(curve.head(at_least), curve, "no plan on the system curve gives this flow")

    def _short_of(self, head: float, curve: SystemCurve | None, why: str) -> Plan:
        """Nothing can run at this head. On a rising system curve, less flow needs less head."""
        found = None
        if curve and curve.resistance:
            most_head = min(head, self._most_head)
            found = best_on_curve(self._works, self.planner, curve, True, 0.0, most_head)
        if found is None:
            return _nothing(head, why)
        why += f"; on the system curve the limits allow at most {self._units.say_flow(found.flow)}"
        return replace(found, status="unreachable", reason=why, finished=not self.expired())


def _nothing(head: float, why: str) -> Plan:
    return Plan("unreachable", head, {}, Bound("flow", 0.0, 0.0), why)
