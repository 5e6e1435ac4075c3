"""Builds the pumps of a station file. Pumps described alike share one unit, which marks them as equal."""

import numpy as np

from controller.hydraulics.curve_unit import Blades, CurveUnit
from controller.hydraulics.curves import Curve, RatedCurve
from controller.hydraulics.derated import derated
from controller.hydraulics.drive_train import DriveTrain, Speeds
from controller.hydraulics.surface_unit import TERMS, Surface, SurfaceModel, SurfaceUnit
from controller.hydraulics.waterworks import Pump, Unit
from controller.station.document import Key
from controller.station.rated_curves import Notes, check_percentage, curve_of, rated_curve
from controller.station.schema.station import CurveSpec, CurvesSpec, ModelSpec, PumpSpec, StationSpec
from controller.station.validation import EntryError, likely
from controller.units import SPECIFIC_WEIGHT, Units

Model = SurfaceModel | dict[float, RatedCurve]
_CURVE_KEYS = tuple(CurvesSpec.model_fields)


def build_pumps(spec: StationSpec, notes: Notes) -> tuple[Pump, ...]:
    units = spec.units.sizes()
    models = {name: _model(("models", name), model, units, notes) for name, model in spec.models.items()}
    built: dict[str, Unit] = {}
    pumps = []
    for name, pump in spec.pumps.items():
        if pump.model not in models:
            raise EntryError(
                ("pumps", name, "model"), f"no model {pump.model!r}. {likely(pump.model, models)}"
            )
        likeness = repr((spec.models[pump.model], pump.model_copy(update={"model": ""})))
        if likeness not in built:
            unit = _unit(("pumps", name), pump, spec.models[pump.model], models[pump.model], units, notes)
            built[likeness] = derated(unit, 1 - pump.assumed_loss / 100) if pump.assumed_loss else unit
        pumps.append(Pump(name, built[likeness]))
    return tuple(pumps)


def _refuse_beside(key: Key, spec: ModelSpec, form: str, others: tuple[str, ...]) -> None:
    for other in others:
        if other in spec.model_fields_set:
            raise EntryError((*key, other), f"does not apply to a model given by {form}. Remove it.")


def _model(key: Key, spec: ModelSpec, units: Units, notes: Notes) -> Model:
    if spec.surface is not None:
        _refuse_beside(key, spec, "a surface", (*_CURVE_KEYS, "blades", "motor", "transmission_efficiency"))
        return _surface_model(key, spec, units)
    by_angle: dict[float, tuple[Key, CurvesSpec]] = {0.0: (key, spec)}
    if spec.blades is not None:
        _refuse_beside(key, spec, "blades", _CURVE_KEYS)
        by_angle = {angle: ((*key, "blades", f"{angle:g}"), curves) for angle, curves in spec.blades.items()}
        if len({curves.npsh is None for curves in spec.blades.values()}) > 1:
            raise EntryError((*key, "blades"), "give npsh for every angle or for none.")
    curves = {
        angle: rated_curve(where, given, (*key, "band"), spec.band, units, notes)
        for angle, (where, given) in by_angle.items()
    }
    if spec.motor is None:
        raise EntryError(key, "has no motor. Add motor: {rated_power: ..., efficiency: ...}.")
    check_percentage((*key, "transmission_efficiency"), *[spec.transmission_efficiency] * 2)
    _load_curve((*key, "motor", "efficiency"), spec.motor.efficiency)
    return curves


def _load_curve(key: Key, spec: CurveSpec) -> Curve:
    if spec.span and spec.span[1] > 2:
        raise EntryError(key, "load is a ratio of rated power. Write 75 % load as 0.75.")
    curve = curve_of(spec, 1.0, 0.01)
    values = 100 * curve(np.linspace(0.1, 1, 91))
    check_percentage(key, values.min(), values.max())
    return curve


def _surface_model(key: Key, spec: ModelSpec, units: Units) -> SurfaceModel:
    given, band = spec.surface, spec.band
    assert given is not None
    if spec.rated_speed is None:
        raise EntryError(key, "the speed surface is in r/min. Add rated_speed.")
    if band and band.bep:
        raise EntryError((*key, "band"), "a surface has no one best flow. Use min_efficiency or parabolas.")
    if band and band.min_efficiency is not None:
        check_percentage((*key, "band"), band.min_efficiency, band.min_efficiency)
    if min(given.flow_range[0], given.head_range[0]) <= 0:
        raise EntryError((*key, "surface"), "flow_range and head_range must lie above zero.")

    def surface(coefficients: list[float], divisor: float) -> Surface:
        terms = zip(coefficients, TERMS, strict=False)
        return Surface([c / divisor / units.flow**q / units.head**h for c, (q, h) in terms])

    model = SurfaceModel(
        speed=surface(given.speed, spec.rated_speed),
        efficiency=surface(given.efficiency, 100),
        flow_range=(given.flow_range[0] * units.flow, given.flow_range[1] * units.flow),
        head_range=(given.head_range[0] * units.head, given.head_range[1] * units.head),
        min_efficiency=band.min_efficiency / 100 if band and band.min_efficiency else None,
        parabolas=(band.parabolas[0] * units.resistance, band.parabolas[1] * units.resistance)
        if band and band.parabolas
        else None,
    )
    flows, heads = np.meshgrid(np.linspace(*model.flow_range, 65), np.linspace(*model.head_range, 65))
    efficiencies = 100 * model.efficiency(flows, heads)
    check_percentage((*key, "surface", "efficiency"), efficiencies.min() - 1e-6, efficiencies.max())
    if np.diff(model.speed(flows, heads), axis=1).min() <= 0:
        fix = (
            "more flow at one head must take more speed. Check the coefficients' order, or narrow the ranges."
        )
        raise EntryError((*key, "surface", "speed"), fix)
    in_band = efficiencies >= 100 * (model.min_efficiency or 0)
    if model.parabolas:
        in_band = (heads <= model.parabolas[0] * flows**2) & (heads >= model.parabolas[1] * flows**2)
    if not in_band.any():
        raise EntryError((*key, "band"), "lies outside the surface's flow and head ranges. Check the band.")
    return model


def _speeds(key: Key, pump: PumpSpec) -> Speeds:
    if pump.drive is None:
        return Speeds()
    ranges = [pump.drive.speed]
    for start, end in pump.drive.forbidden:
        if start >= pump.drive.speed[1] or end <= pump.drive.speed[0]:
            fix = f"{start:g} to {end:g} is outside the drive's speeds. Write ratios, like [[0.78, 0.82]]."
            raise EntryError((*key, "drive", "forbidden"), fix)
        pieces = [piece for low, high in ranges for piece in ((low, min(high, start)), (max(low, end), high))]
        ranges = [(low, high) for low, high in pieces if low <= high]
    if not ranges:
        raise EntryError((*key, "drive", "forbidden"), "leaves no speed to run at. Narrow the bands.")
    return Speeds(tuple(ranges), on_drive=True)


def _blades(key: Key, pump: PumpSpec, spec: ModelSpec) -> Blades | None:
    if spec.blades is None:
        if pump.blade is not None:
            raise EntryError((*key, "blade"), f"model {pump.model!r} lists no blades. Remove this key.")
        return None
    angles = tuple(sorted(spec.blades))
    if pump.blade is None:
        raise EntryError(key, "its model has blades. Add blade: with an angle, steps or continuous.")
    if isinstance(pump.blade, str):
        return Blades(pump.blade, angles) if len(angles) > 1 else Blades("set", angles)
    if not angles[0] <= pump.blade <= angles[-1]:
        fix = f"the model has curves from {angles[0]:g}° to {angles[-1]:g}° only. Choose an angle between."
        raise EntryError((*key, "blade"), fix)
    return Blades("set", (pump.blade,))


def _unit(key: Key, pump: PumpSpec, spec: ModelSpec, model: Model, units: Units, notes: Notes) -> Unit:
    speeds, blades = _speeds(key, pump), _blades(key, pump, spec)
    branch_loss = pump.branch_loss * units.resistance
    if isinstance(model, SurfaceModel):
        return SurfaceUnit(model, speeds, branch_loss)
    assert spec.motor is not None
    if pump.drive and "efficiency" not in pump.drive.model_fields_set:
        notes.append(((*key, "drive"), "has no efficiency; 97 % is assumed."))
    train = DriveTrain(
        spec.motor.rated_power * units.power,
        spec.transmission_efficiency / 100,
        curve_of(spec.motor.efficiency, 1.0, 0.01),
        _load_curve((*key, "drive", "efficiency"), pump.drive.efficiency) if pump.drive else None,
    )
    curves = list(model.values())
    if any(curve.head[0] <= branch_loss * curve.flow[0] ** 2 for curve in curves):
        fix = f"loses all the pump's head. It is s in s·q², in {units.head_name} and {units.flow_name}."
        raise EntryError((*key, "branch_loss"), fix)
    lightest = min(float((SPECIFIC_WEIGHT * c.flow * c.head / c.efficiency).min()) for c in curves)
    if lightest * speeds.lowest**3 / train.transmission > train.rated_power:
        needs = units.say_power(lightest * speeds.lowest**3 / train.transmission)
        fix = (
            f"{key[1]} needs at least {needs}, so this motor is always overloaded. Check the figure and unit."
        )
        raise EntryError(("models", pump.model, "motor", "rated_power"), fix)
    elevation = None
    if curves[0].npsh is not None:
        if pump.elevation is None:
            notes.append((key, "has an NPSH curve and no elevation; its impeller is taken to be at level 0."))
        elevation = (pump.elevation or 0.0) * units.head
    return CurveUnit(model, blades, speeds, train, spec.moody_exponent, branch_loss, elevation)
