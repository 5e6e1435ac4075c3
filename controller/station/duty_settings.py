"""The settings of a wet well or tank, of a booster's sleep, and of the electrical supply."""

import math
from itertools import pairwise

from controller.control.settings import (
    CONSUMER_KINDS,
    LEVEL_KINDS,
    PumpDown,
    SleepRules,
    SupplyLimits,
    SwitchLevels,
)
from controller.station.document import Key
from controller.station.schema.station import LimitsSpec, StationSpec, StorageSpec, SupplyLimitsSpec
from controller.station.validation import EntryError


def _storage_for(spec: StationSpec, key: str) -> StorageSpec:
    target = spec.control.target
    if target is None or target.kind not in LEVEL_KINDS or spec.storage is None:
        raise EntryError(("control", key), "applies to a level target only. Remove it, or change the target.")
    return spec.storage


def _require_inside(spec: StationSpec, storage: StorageSpec, key: Key, level: float) -> None:
    low, high = storage.levels
    if storage.side == "suction" and spec.limits.min_suction_level is not None:
        low = max(low, spec.limits.min_suction_level)
    if not low < level < high:
        fix = f"Give a level between {low:g} and {high:g}."
        raise EntryError(key, f"{level:g} is not inside the levels that the storage allows. {fix}")


def switch_levels(spec: StationSpec) -> SwitchLevels:
    if spec.control.longest_rest is not None:
        _storage_for(spec, "longest_rest")
    given, head = spec.control.levels, spec.units.sizes().head
    if given is None:
        return SwitchLevels()
    storage, target = _storage_for(spec, "levels"), spec.control.target
    aim = target.value if target and isinstance(target.value, float) else None
    aim = aim if given.stop is None or given.start is None else None  # it only places the one that is missing
    in_order = [("stop", given.stop), ("the target", aim), ("start", given.start)]
    in_order += [*(("lag", level) for level in given.lag), ("override", given.override)]
    named = [(name, level) for name, level in in_order if level is not None]
    for name, level in named:
        if name != "the target":
            _require_inside(spec, storage, ("control", "levels", name), level)
    well = storage.side == "suction"
    for (name, level), (next_name, next_level) in pairwise(named):
        if (next_level <= level) if well else (next_level >= level):
            way = "above" if well else "below"
            fix = f"In a {'well' if well else 'tank'}, each of stop, the target, start, lag and override"
            said = f"{next_name} ({next_level:g}) is not {way} {name} ({level:g})."
            raise EntryError(("control", "levels"), f"{said} {fix} lies {way} the one before.")
    stop, start, override = (
        None if x is None else x * head for x in (given.stop, given.start, given.override)
    )
    return SwitchLevels(stop, start, tuple(level * head for level in given.lag), override)


def pump_down(spec: StationSpec) -> PumpDown | None:
    given = spec.control.pump_down
    if given is None:
        return None
    storage = _storage_for(spec, "pump_down")
    if storage.side != "suction":
        raise EntryError(("control", "pump_down"), "applies to a well on the suction side only. Remove it.")
    _require_inside(spec, storage, ("control", "pump_down", "to"), given.to)
    return PumpDown(given.every, given.to * spec.units.sizes().head)


def sleep_rules(spec: StationSpec) -> SleepRules:
    given, target, head = spec.control.sleep, spec.control.target, spec.units.sizes().head
    if given is None:
        return SleepRules()
    if target is None or target.kind not in CONSUMER_KINDS:
        raise EntryError(
            ("control", "sleep"),
            "applies to a pressure, system_curve or critical_point target only. Remove it.",
        )
    if spec.limits.min_running and given.after < math.inf:
        raise EntryError(("control", "sleep"), "needs every pump to be able to stop. Set min_running to 0.")
    return SleepRules(given.after, given.boost and given.boost * head, given.wake and given.wake * head)


def supply_limits(spec: StationSpec, given: LimitsSpec | SupplyLimitsSpec | None, key: Key) -> SupplyLimits:
    if given is None:
        return SupplyLimits()
    slowest = [pump.drive.speed[0] for pump in spec.pumps.values() if pump.drive]
    if given.max_speed is not None and given.max_speed < max(slowest, default=math.inf):
        why = f"is below a drive's lowest speed, {max(slowest):g}. Raise it." if slowest else ""
        raise EntryError(
            (*key, "max_speed"), why or "applies to drives only, and no pump has one. Remove it."
        )
    return SupplyLimits((given.max_power or math.inf) * spec.units.sizes().power, given.max_speed or math.inf)
