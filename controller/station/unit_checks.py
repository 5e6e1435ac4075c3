"""Figures that are valid alone, and together suggest a wrong unit or datum. They are noted, not refused."""

import math
from collections.abc import Iterator
from operator import itemgetter

from controller.control.sensing.ranges import shut_off_head
from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.waterworks import Waterworks
from controller.station.document import Key
from controller.station.idle_keys import Note
from controller.station.schema.station import StationSpec
from controller.units import SPECIFIC_WEIGHT

_DEEP_WELL = 10.0  # m that the suction level may stand above its minimum, where no storage tells
_LEAST_LIFT = 0.25  # of the shut-off head
_TARGET_VALUE = ("control", "target", "value")
_OVERSIZED = 10  # times the most that the pump takes


def suspect_figures(spec: StationSpec, works: Waterworks) -> list[Note]:
    return [
        *_motors(spec, works),
        *_heads(spec, works),
        *hopeless_target(spec),
        *_low_target(spec, works),
        *_hertz(spec),
    ]


def _lowest_pressure(spec: StationSpec) -> tuple[float | None, Key]:
    """Of the target and its timetable, with the key that gives it."""
    target = spec.control.target
    if not (target and target.kind == "pressure" and isinstance(target.value, float)):
        return None, _TARGET_VALUE
    values: list[tuple[float, Key]] = [(target.value, _TARGET_VALUE)]
    for place, period in enumerate(spec.control.timetable):
        values.append((period.value, ("control", "timetable", place, "value")))
    return min(values, key=itemgetter(0))


def _with_its_unit(spec: StationSpec, value: float) -> str:
    example = f"{value:g} {'psi' if spec.units.sizes().american or value > 25 else 'bar'}"
    return f"A plain number is a head above the datum. Write a gauge's reading with its unit, like {example}."


def hopeless_target(spec: StationSpec) -> Iterator[Note]:
    """A pressure at which the consumers get too little water, or none."""
    (value, key), head = _lowest_pressure(spec), spec.units.head
    floors = {
        "system.static_head": spec.system.static_head if spec.system else None,
        "constants.suction_level": spec.constants.suction_level,
        "limits.min_suction_level": spec.limits.min_suction_level,
    }
    for name, floor in floors.items():
        if value is not None and floor is not None and value < floor:
            said = f"{value:g} {head} supplies nobody: it is below {name} ({floor:g} {head})."
            yield key, f"{said} {_with_its_unit(spec, value)}"
            return


def _low_target(spec: StationSpec, works: Waterworks) -> Iterator[Note]:
    (value, key), units, floor = _lowest_pressure(spec), spec.units.sizes(), works.limits.min_suction_level
    if value is None or not math.isfinite(floor) or any(hopeless_target(spec)):
        return
    if 0 <= (lift := value * units.head - floor) < _LEAST_LIFT * shut_off_head(works):
        said = f"asks for at most {units.say_head(lift)}, far less than the pumps are made for."
        yield key, f"{said} {_with_its_unit(spec, value)}"


def _hertz(spec: StationSpec) -> Iterator[Note]:
    assumed = [
        name
        for name, pump in spec.pumps.items()
        if pump.drive and "rated_frequency" not in pump.drive.model_fields_set
    ]
    if assumed and spec.units.sizes().american:
        yield (
            ("pumps", assumed[0], "drive"),
            "has no rated_frequency, so 50 Hz is assumed. On a 60 Hz supply, add rated_frequency: 60.",
        )


def _motors(spec: StationSpec, works: Waterworks) -> Iterator[Note]:
    for (_, unit), pump in zip(works.pumps, spec.pumps.values(), strict=True):
        if isinstance(unit, CurveUnit):
            curve = unit.at(unit.blades.angles[-1] if unit.blades else None).curve
            most = float((SPECIFIC_WEIGHT * curve.flow * curve.head / curve.efficiency).max())
            if unit.train.rated_power > _OVERSIZED * most:
                takes = spec.units.sizes().say_power(most)
                words = (
                    f"is far above the {takes} that the pump takes, so no overload is seen. Check its unit."
                )
                yield ("models", pump.model, "motor", "rated_power"), words


def _heads(spec: StationSpec, works: Waterworks) -> Iterator[Note]:
    if works.system is None:
        return
    units, limits, top = spec.units.sizes(), works.limits, works.system.static_head
    shut_off, flow = shut_off_head(works), min(unit.typical_flow for _, unit in works.pumps)
    if works.system.resistance * flow**2 > 2 * shut_off:
        fix = f"It is in {units.head_name} per ({units.flow_name})²."
        yield ("system", "resistance"), f"loses more at one pump's flow than any pump can give. {fix}"
    if top is None:
        return
    datum = f"Give both in {units.head_name} above the same datum."
    if limits.max_discharge_head < top:
        yield ("limits", "max_discharge_head"), f"is below system.static_head, so no water can flow. {datum}"
    well = works.storage if works.storage and works.storage.side == "suction" else None
    level = well.levels[1] if well else limits.min_suction_level
    if math.isfinite(level) and top - level > shut_off + (0 if well else _DEEP_WELL):
        lift = f"is {units.say_head(top - level)} above a suction level of {units.say_head(level)}"
        yield ("system", "static_head"), f"{lift}, which no pump can lift. {datum}"
    if limits.min_suction_level > top and works.system.resistance * flow**2 < limits.min_suction_level - top:
        yield (
            ("limits", "min_suction_level"),
            f"is above system.static_head, so water runs by itself. {datum}",
        )
