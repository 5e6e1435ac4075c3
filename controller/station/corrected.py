"""A station file's pumps as models that a fit can move, and the moved models as entries of a station file."""

from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from controller.calibration.curve_model import LOAD, CurveModel, Table
from controller.calibration.meters import Model
from controller.calibration.surface_model import SurfaceModel, monomials
from controller.hydraulics.curves import Array, Span, through_points
from controller.hydraulics.surface_unit import SurfaceUnit
from controller.hydraulics.waterworks import System
from controller.station.load import Station
from controller.station.rated_curves import ENERGY_CURVES, curve_of
from controller.station.schema.station import CurveSpec, CurvesSpec, ModelSpec
from controller.station.schema.values import number
from controller.station.sources import sources_of, with_data
from controller.units import SPECIFIC_WEIGHT, Units

Entry = dict[str, Any]
_FAITHFUL = 1e-4  # how far a written curve may be from the fitted one


def models_of(station: Station) -> list[Model]:
    models: list[Model] = []
    for (_, unit), pump in zip(station.works.pumps, station.spec.pumps.values(), strict=True):
        spec, branch_loss = station.spec.models[pump.model], pump.branch_loss * station.units.resistance
        if isinstance(unit, SurfaceUnit):
            models.append(SurfaceModel(unit, branch_loss))
        else:
            by_power = {angle: curves.power is not None for angle, curves in _by_angle(spec).items()}
            models.append(CurveModel(unit, by_power, spec.moody_exponent, branch_loss))
    return models


def _by_angle(spec: ModelSpec) -> Mapping[float, CurvesSpec]:
    return spec.blades or {0.0: spec}


def _text(value: float, digits: int = 7) -> str:
    """Other YAML readers take 1e-06 for a word, and 1.0e-06 for a number."""
    text = f"{value:.{digits}g}"
    return text.replace("e", ".0e") if "." not in text else text


def texts(values: Iterable[float], digits: int = 7) -> list[str]:
    return [_text(value, digits) for value in values]


def _curve(like: CurveSpec, flows: Array, values: Array) -> Entry:
    """In the form that the file had if that can hold it, with as few coefficients or points as it takes."""
    allowed = _FAITHFUL * float(np.abs(values).max())
    if like.poly:
        for degree in range(1, max(len(like.poly), 5)):
            fitted = Polynomial.fit(flows, values, degree)
            if np.abs(fitted(flows) - values).max() < allowed:
                break
        turns = (np.diff(values) < 0).all() and (np.diff(fitted(flows)) >= 0).any()
        if not turns and np.abs(fitted(flows) - values).max() < 20 * allowed:
            return {"poly": texts(fitted.convert().coef, 10)}
    for stride in (64, 32, 16, 8):
        points = list(zip(flows[::stride].tolist(), values[::stride].tolist(), strict=True))
        if np.abs(through_points(points)(flows) - values).max() < 3 * allowed:
            break
    return {"points": [texts(point, 6) for point in points]}


def _write_curves(entry: Entry, spec: CurvesSpec, table: Table, allowed: Span, units: Units) -> None:
    assert spec.head is not None
    flows = table.flow / units.flow
    for name in ENERGY_CURVES:  # whichever the data sheet gave, the result is at the shaft
        if getattr(spec, name) is None:
            entry.pop(name, None)
    entry["head"] = _curve(spec.head, flows, table.head / units.head)
    if spec.power is not None:
        shaft = SPECIFIC_WEIGHT * table.flow * table.head / table.efficiency
        entry["power"] = _curve(spec.power, flows, shaft / units.power)
    else:
        assert spec.efficiency is not None
        entry["efficiency"] = _curve(spec.efficiency, flows, 100 * table.efficiency)
    write_ranges(entry, spec, (table.flow[0], table.flow[-1]), allowed, units)


def write_ranges(entry: Entry, spec: CurvesSpec, known: Span, allowed: Span, units: Units) -> None:
    entry["flow_range"] = texts(np.divide(known, units.flow), 6)
    low, high = texts(np.clip(allowed, *known) / units.flow, 6)
    if spec.npsh and (span := spec.npsh.span):  # no record tells NPSH, so plans keep to where it is known
        low = low if float(low) >= span[0] else repr(span[0])
        high = high if float(high) <= span[1] else repr(span[1])
    entry["allowed_flow"] = [low, high]
    if entry["allowed_flow"] == entry["flow_range"]:
        del entry["allowed_flow"]


def _write_curve_model(entry: Entry, spec: ModelSpec, model: CurveModel, units: Units) -> tuple[float, float]:
    """Gives the peak efficiency of the worst angle, before and after."""
    entries = {number(angle): curves for angle, curves in (entry.get("blades") or {"0": entry}).items()}
    tables = model.corrected()
    for angle, (table, allowed) in tables.items():
        _write_curves(entries[angle], _by_angle(spec)[angle], table, allowed, units)
    if model.terms[LOAD]:
        assert spec.motor is not None
        loads = np.unique(np.round([*np.linspace(0.1, 1, 10), *np.linspace(*model.loads[::2], 7)], 3))
        percent = np.minimum(curve_of(spec.motor.efficiency, 1.0, 1.0)(loads) * model.motor_gain(loads), 100)
        entry["motor"]["efficiency"] = {"points": [texts(p, 5) for p in zip(loads, percent, strict=True)]}
    before = min(model.unit.at(angle).curve.best_efficiency for angle in tables)
    return before, min(float(table.efficiency.max()) for table, _ in tables.values())


def _write_surfaces(entry: Entry, spec: ModelSpec, model: SurfaceModel, units: Units) -> tuple[float, float]:
    old = model.unit.model
    grid = np.meshgrid(np.linspace(*old.flow_range, 33), np.linspace(*old.head_range, 33))
    flows, heads = (axis.ravel() for axis in grid)
    columns = monomials(flows / units.flow, heads / units.head)
    sizes, efficiencies = np.abs(columns).max(axis=0), model.efficiencies(flows, heads)
    for key, values in (
        ("speed", model.speeds(flows, heads) * (spec.rated_speed or 1)),
        ("efficiency", 100 * efficiencies),
    ):
        scaled = np.linalg.lstsq(columns / sizes, values)[0]
        scaled[np.abs(scaled) < 1e-8 * values.max()] = 0.0
        entry["surface"][key] = texts(np.trim_zeros(scaled / sizes, "b"), 10)
    return float(old.efficiency(flows, heads).max()), float(efficiencies.max())


def model_entry(station: Station, pump: str, model: Model) -> Entry:
    """All but the curves is kept, except a least efficiency that the pump could now hardly reach."""
    name = station.spec.pumps[pump].model
    entry, spec = deepcopy(station.document.data["models"][name]), station.spec.models[name]
    if isinstance(model, SurfaceModel):
        before, after = _write_surfaces(entry, spec, model, station.units)
    else:
        before, after = _write_curve_model(entry, spec, model, station.units)
    least = spec.band.min_efficiency if spec.band else None
    if least is not None and 100 * after - least < (100 * before - least) / 2:
        entry["band"] = {"min_efficiency": _text(least * after / before, 4)}
    return dict(entry)


def marked(station: Station, pump: str, entry: Entry, measured: Collection[str]) -> Entry:
    """With what has been fitted, and the model that wear is measured from."""
    old, sources = station.document.data["models"][station.spec.pumps[pump].model], sources_of(station, pump)
    sources = sources._replace(head="fitted") if "flow" in measured else sources
    # Power tells efficiency only where the flow is known.
    if "power" in measured and sources.head != "guessed":
        sources = sources._replace(efficiency="fitted")
    entry = {key: value for key, value in entry.items() if key not in ("source", "original")}
    return entry | {"source": sources._asdict(), "original": deepcopy(old.get("original") or old)}


def with_entries(
    station: Station,
    entries: Mapping[str, Entry],
    system: System | None,
    losses: Mapping[str, float] | None = None,
) -> Station:
    """With a model of its own for each pump in `entries`. `losses` are assumed ones, in %."""
    data, units = deepcopy(station.document.data), station.units
    users = [pump.model for pump in station.spec.pumps.values()]
    for pump, entry in entries.items():
        name = old = station.spec.pumps[pump].model
        if users.count(old) > 1:
            name = f"{old[:28]}-{pump[:28]}"
            while name in data["models"]:
                name += "+"
        data["models"][name], data["pumps"][pump]["model"] = entry, name
        data["pumps"][pump].pop("assumed_loss", None)
    for pump, loss in (losses or {}).items():
        data["pumps"][pump]["assumed_loss"] = _text(loss)
    for name in set(users) - {pump["model"] for pump in data["pumps"].values()}:
        del data["models"][name]
    if system is not None:
        data["system"]["resistance"] = _text(system.resistance / units.resistance, 5)
        if system.static_head is not None:
            data["system"]["static_head"] = _text(system.static_head / units.head, 5)
        data["system"]["source"] = "fitted"
    return with_data(station, data)
