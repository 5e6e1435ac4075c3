"""Data sheets that give less than a head and an efficiency curve, or the motor's input, made whole."""

import numpy as np

from controller.hydraulics.curves import Array
from controller.station.document import Key
from controller.station.rated_curves import ENERGY_CURVES, Notes, check_percentage, curve_of, flow_range
from controller.station.schema.station import CurvesSpec, ModelSpec, SheetCurve, StationSpec
from controller.station.validation import EntryError
from controller.units import SPECIFIC_WEIGHT, Units, figure

_POINTS = 241
_SHUT_OFF = 4 / 3  # of the duty head, as EPANET takes it
_GUESSED_RANGE = (0.1, 1.8)  # of the duty flow
_DENT = 1e-7  # by which a constant efficiency falls off its best flow, so that every reader finds that flow


def completed(spec: StationSpec, notes: Notes) -> StationSpec:
    units, models = spec.units.sizes(), dict(spec.models)
    for name, model in spec.models.items():
        key = ("models", name)
        if model.blades:
            blades = {
                angle: curves.model_copy(
                    update=_changes((*key, "blades", f"{angle:g}"), curves, model, units, notes)
                )
                for angle, curves in model.blades.items()
            }
            models[name] = model.model_copy(update={"blades": blades})
        elif not model.surface:
            models[name] = model.model_copy(update=_changes(key, model, model, units, notes))
    return spec.model_copy(update={"models": models})


def _through(flows: Array, values: Array) -> SheetCurve:
    return SheetCurve.model_construct(points=list(zip(flows.tolist(), values.tolist(), strict=True)))


def _only_point(key: Key, curve: SheetCurve | None) -> tuple[float, float] | None:
    if curve is None or curve.points is None or len(curve.points) > 1:
        return None
    if min(curve.points[0]) <= 0:
        raise EntryError(key, "a single point must be the duty point, with both figures above 0. Check it.")
    return curve.points[0]


def _changes(
    key: Key, sheet: CurvesSpec, model: ModelSpec, units: Units, notes: Notes
) -> dict[str, SheetCurve | None]:
    """Empty for a sheet that is whole, or that lacks so much that it will be refused."""
    given = [name for name in ENERGY_CURVES if getattr(sheet, name)]
    if sheet.head is None or len(given) != 1:
        return {}
    name, shares, head = given[0], np.linspace(*_GUESSED_RANGE, _POINTS), sheet.head
    changes: dict[str, SheetCurve | None] = {}
    if duty := _only_point((*key, "head"), head):
        head = changes["head"] = _through(
            duty[0] * shares, duty[1] * (_SHUT_OFF - (_SHUT_OFF - 1) * shares**2)
        )
        said = (
            f"is one point, so a parabola is assumed, with a shut-off head of {figure(_SHUT_OFF * duty[1])}"
        )
        notes.append(((*key, "head"), f"{said} {units.head_name}. Add points from the data sheet."))
    curve: SheetCurve = getattr(sheet, name)
    point = _only_point((*key, name), curve)
    low, high = flow_range(key, sheet.model_copy(update=changes | ({name: None} if point else {})))
    flows = np.array([point[0]]) if point else np.linspace(low, high, _POINTS)
    values = np.array([point[1]]) if point else curve_of(curve, 1.0, 1.0)(flows)
    if point and not low <= point[0] <= high:
        raise EntryError((*key, name), f"lies outside the head's flows, {low:g} to {high:g}. Check it.")
    constant = not point and name.endswith("efficiency") and np.ptp(values) < 1e-9
    if constant:
        flows, values = (
            np.array([_best_flow((*key, name), sheet, head, (low, high), units, notes)]),
            values[:1],
        )
    elif sheet.best_flow is not None:
        notes.append(((*key, "best_flow"), "has no effect, since the curves show the best flow."))
    if not (point or constant or name in ("input_power", "overall_efficiency")):
        return changes
    water = SPECIFIC_WEIGHT * flows * units.flow * curve_of(head, 1.0, units.head)(flows)
    percent = _pump_efficiency((*key, name), name, values, water, model, units)
    if point:
        flows, percent = flows * shares, percent * shares * (2 - shares)
        said = "is one point, so the efficiency is assumed to be a parabola that peaks there."
        notes.append(((*key, name), f"{said} Add points from the data sheet."))
    elif constant:
        # At no flow a constant efficiency would mean no power, which is true of no pump.
        best, low = flows[0], low if sheet.flow_range else max(low, _GUESSED_RANGE[0] * flows[0])
        flows = np.unique([low, best, high])
        percent = percent * (1 - _DENT * (flows != best))
    return changes | {name: None} | {"efficiency": _through(flows, percent)}


def _best_flow(
    key: Key, sheet: CurvesSpec, head: SheetCurve, span: tuple[float, float], units: Units, notes: Notes
) -> float:
    """Of a pump whose efficiency is constant: the duty point, the middle one of three, or else mid-range."""
    said = "is constant, so no choice of pumps or speeds can gain from the pump's own efficiency."
    if sheet.best_flow is not None:
        if not span[0] <= sheet.best_flow <= span[1]:
            fix = f"lies outside the curves' flows, {span[0]:g} to {span[1]:g}. Check it."
            raise EntryError((*key[:-1], "best_flow"), fix)
        notes.append((key, said))
        return sheet.best_flow
    typed = sorted((sheet.head or head).points or [])
    best = typed[len(typed) // 2][0] if len(typed) in (1, 3) else sum(span) / 2
    best = best if span[0] < best < span[1] else sum(span) / 2
    notes.append(
        (
            key,
            f"{said} Its best flow is assumed to be {units.say_flow(best * units.flow)}; best_flow sets it.",
        )
    )
    return best


def _pump_efficiency(
    key: Key, name: str, values: Array, water: Array, model: ModelSpec, units: Units
) -> Array:
    """In %, at the shaft, from any of the curves. `water` is the power that the water gains."""
    if name.endswith("efficiency"):
        check_percentage(key, values.min(), values.max())
        percent, drawn = values, 100 * water / np.maximum(values, 1e-9)
    elif values.min() <= 0:
        raise EntryError(key, "falls to zero inside the flow range. Check the figures.")
    else:
        percent, drawn = 100 * water / (values * units.power), values * units.power
    if name in ("input_power", "overall_efficiency"):
        if model.motor is None:
            raise EntryError(
                key, "includes the motor's loss. Add motor: {rated_power: ..., efficiency: ...}."
            )
        loads = np.linspace(0, 1, 201)
        motor = curve_of(model.motor.efficiency, 1.0, 1.0)(loads)
        check_percentage((*key[:2], "motor", "efficiency"), motor[20:].min(), motor[20:].max())
        check_percentage((*key[:2], "transmission_efficiency"), *[model.transmission_efficiency] * 2)
        motor = np.maximum(motor / 100, 0.01)
        inputs = np.maximum.accumulate(loads * model.motor.rated_power * units.power / motor)
        percent = percent / np.interp(drawn, inputs, motor) / (model.transmission_efficiency / 100)
    if name != "efficiency" and not 10 <= percent.max() <= 100:
        fix = f"Check the motor's efficiency and the units: power is in {units.power_name}."
        raise EntryError(key, f"makes the pump itself {figure(percent.max(), 3)} % efficient at best. {fix}")
    return percent
