"""Pressures as a gauge shows them, turned into the heads above the datum that the rest of the file holds."""

import copy
from dataclasses import replace
from typing import Any

from pydantic import ConfigDict

from controller.station.document import Document, Key
from controller.station.schema.station import GaugesSpec, UnitsSpec
from controller.station.schema.values import Section, number, pressure
from controller.station.validation import EntryError, validate
from controller.units import PRESSURE, PRESSURE_HEAD, spelling

_SIGNALS = {"suction": "suction_level", "discharge": "discharge_head"}
_TARGET: Key = ("control", "target")
_TIMETABLE: Key = ("control", "timetable")
_TARGET_KEYS: tuple[Key, ...] = ((*_TARGET, "value"), (*_TARGET, "range", 0), (*_TARGET, "range", 1))
# By key: the gauge that shows it, or None for a difference of two pressures.
_GAUGED: dict[Key, str | None] = {
    **dict.fromkeys(_TARGET_KEYS, "discharge"),
    **{("control", "far_end", "discharge_head", end): "discharge" for end in (0, 1)},
    ("limits", "max_discharge_head"): "discharge",
    ("system", "static_head"): "discharge",
    ("limits", "min_suction_level"): "suction",
    ("constants", "suction_level"): "suction",
    ("control", "sleep", "boost"): None,
    ("control", "sleep", "wake"): None,
}


class _Scales(Section):
    """What must be known before any pressure can be read."""

    model_config = ConfigDict(extra="ignore")
    units: UnitsSpec
    gauges: GaugesSpec = GaugesSpec()


def _at(data: Any, key: Key) -> Any:
    for part in key:
        try:
            data = None if isinstance(data, str) else data[part]
        except (KeyError, IndexError, TypeError):
            return None
    return data


def _transmitter(data: dict[str, Any], side: str) -> tuple[str, float] | None:
    """The unit and height of a pressure transmitter that the file describes as a signal or a column."""
    for section in (("signals",), ("history", "columns")):
        unit, height = (_at(data, (*section, _SIGNALS[side], part)) for part in ("unit", "elevation"))
        for name in PRESSURE:
            if spelling(name) == spelling(str(unit)):
                try:
                    return name, number(height)
                except ValueError:
                    break  # the schema words this
    return None


def _in_hertz(data: dict[str, Any]) -> bool:
    sections = (_at(data, key) for key in (("signals",), ("history", "columns")))
    entries = (entry for section in sections if isinstance(section, dict) for entry in section.values())
    return any(spelling(str(_at(entry, ("unit",)))) == "hz" for entry in entries)


def in_heads(document: Document) -> Document:
    """Also fills in the gauges, and the units for display, as far as the rest of the file tells them."""
    data = copy.deepcopy(document.data)
    periods = _at(data, _TIMETABLE)
    timed: list[Key] = [
        (*_TIMETABLE, at, "value") for at in range(len(periods) if isinstance(periods, list) else 0)
    ]
    written = {key: found for key in (*_GAUGED, *timed) if (found := pressure(_at(data, key)))}
    transmitters = {side: known for side in _SIGNALS if (known := _transmitter(data, side))}
    if isinstance(data.get("units"), dict):
        if names := [unit for _, unit in written.values()] + [unit for unit, _ in transmitters.values()]:
            data["units"].setdefault("pressure", names[0])
        if _in_hertz(data):
            data["units"].setdefault("speed", "Hz")
    for side, (_, height) in transmitters.items():
        if isinstance(data.setdefault("gauges", {}), dict):
            data["gauges"].setdefault(side, repr(height))
    resolved = replace(document, data=data)
    if not written and _at(data, ("units", "pressure")) is None:
        return resolved
    scales = validate(resolved, _Scales)
    if usual := written.get((*_TARGET, "value")):
        for key in timed:
            if key not in written and _at(data, key) is not None:
                raise EntryError(
                    key, f"has no unit, but the target is in {usual[1]}. Write the unit here too."
                )
    if not written and scales.gauges == GaugesSpec() and _at(document.data, ("units", "pressure")):
        fix = f"Add gauges: {{discharge: HEIGHT}}, in {scales.units.head} above the datum."
        raise EntryError(("units", "pressure"), f"a head is shown as a pressure at a gauge. {fix}")
    for key, (value, unit) in written.items():
        if key in (*_TARGET_KEYS, *timed) and _at(data, (*_TARGET, "kind")) != "pressure":
            raise EntryError(key, f"is in {unit}, which fits a pressure target only. Give a plain number.")
        gauge = _GAUGED.get(key, "discharge")
        height = getattr(scales.gauges, gauge) if gauge else 0.0
        if height is None:
            fix = f"Add gauges: {{{gauge}: HEIGHT}}, in {scales.units.head} above the datum."
            raise EntryError(key, f"a pressure in {unit} needs the height of its gauge. {fix}")
        head = height + value * PRESSURE_HEAD[unit] / scales.units.sizes().head
        _at(data, key[:-1])[key[-1]] = f"{head:.10g}"
    return resolved
