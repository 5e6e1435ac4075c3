"""Figures that are valid alone, and together suggest a wrong unit or datum. They are noted, not refused."""

import math
from collections.abc import Iterator

from controller.control.sensing.ranges import shut_off_head
from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.waterworks import Waterworks
from controller.station.idle_keys import Note
from controller.station.schema.station import StationSpec
from controller.units import SPECIFIC_WEIGHT

_DEEP_WELL = 10.0  # m that the suction level may stand above its minimum, where no storage tells
_OVERSIZED = 10  # times the most that the pump takes


def suspect_figures(spec: StationSpec, works: Waterworks) -> list[Note]:
    return [*_motors(spec, works), *_heads(spec, works)]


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
