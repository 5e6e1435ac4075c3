"""Each kind of pump as the station file describes it."""

from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array
from controller.hydraulics.outlines import blade_angles, efficient_region, has_band, pump_curve
from controller.hydraulics.surface_unit import SurfaceUnit
from controller.hydraulics.waterworks import Setting, Unit
from controller.report.plot import Chart, axis, figures, number, unit_name
from controller.station.load import Station
from controller.units import SPECIFIC_WEIGHT

FLOW, HEAD, EFFICIENCY, POWER = range(4)
_MOST_ANGLES = 7


class Kind(NamedTuple):
    pumps: list[str]
    facts: list[tuple[str, str]]
    charts: list[Chart]
    banded: bool


def equal_pumps(station: Station) -> dict[Unit, list[str]]:
    groups: dict[Unit, list[str]] = {}
    for name, unit in station.works.pumps:
        groups.setdefault(unit, []).append(name)
    return groups


def titles(station: Station) -> list[str]:
    """For FLOW, HEAD, EFFICIENCY and POWER."""
    units = station.units
    flow, power = f"Flow, {unit_name(units.flow_name)}", f"Electrical power, {units.power_name}"
    return [flow, f"Station head, {units.head_name}", "Wire-to-water efficiency, %", power]


def tabled(station: Station, flows: Array, heads: Array, powers: Array) -> Array:
    """Columns FLOW, HEAD, EFFICIENCY and POWER, in the file's units."""
    units = station.units
    efficiencies = 100 * SPECIFIC_WEIGHT * flows * heads / np.where(powers > 0, powers, np.nan)
    return np.column_stack([flows / units.flow, heads / units.head, efficiencies, powers / units.power])


def performance(station: Station, setting: Setting) -> Array:
    unit, speed, blade = setting
    line = pump_curve(unit, speed, blade)
    flows, heads = line[line[:, 1] > 0].T
    powers = np.array([unit.point_at(speed, blade, head).power for head in heads.tolist()])
    return tabled(station, flows, heads, powers)


def _settings(unit: Unit, full: float, per: str) -> dict[str, Setting]:
    low, high, angles = unit.speeds.lowest, unit.speeds.highest, blade_angles(unit)
    if len(angles) > 1:
        some = angles[:: -(-len(angles) // _MOST_ANGLES)]
        return {f"{number(angle, 1).removesuffix('.0')}°": Setting(unit, high, angle) for angle in some}
    speeds = np.linspace(high, low, min(round((high - low) / 0.1) + 2, 5)) if high > low else [high]
    rounded = [min(max(round(float(speed), 2), low), high) for speed in speeds]
    return {f"{full * speed:.0f} {per}": Setting(unit, speed, angles[0]) for speed in rounded}


def _facts(station: Station, name: str, unit: Unit) -> list[tuple[str, str]]:
    units, spec = station.units, station.spec.pumps[name]
    flow = unit_name(units.flow_name)

    def flows(*values: float) -> str:
        return f"{' to '.join(figures(value / units.flow) for value in values)} {flow}"

    full, per = station.full_speed(name), units.speed_name or "%"
    speeds = ", ".join(f"{full * low:.4g} to {full * high:.4g} {per}" for low, high in unit.speeds.ranges)
    facts = [("Model", spec.model), ("Speed", speeds if unit.speeds.on_drive else "fixed")]
    if isinstance(unit, SurfaceUnit):
        heads = " to ".join(number(head / units.head, 2) for head in unit.model.head_range)
        return [
            *facts,
            ("Flow range", flows(*unit.model.flow_range)),
            ("Head range", f"{heads} {units.head_name}"),
        ]
    shape, at = unit.at(unit.usual_blade), ""
    if unit.blades:
        how = {"set": "set by hand", "steps": "in steps", "continuous": "continuous"}[unit.blades.mode]
        facts.append(("Blades", how))
        at = f" at {number(unit.usual_blade, 1)}°"
    return [
        *facts,
        (f"Flow range{at}", flows(*shape.flow_range)),
        (f"Band{at}", flows(*shape.curve.band)),
        (f"Pump's best{at}", f"{100 * shape.curve.best_efficiency:.1f} % at {flows(shape.curve.best_flow)}"),
        ("Motor", f"{figures(unit.train.rated_power / units.power, 3)} {units.power_name}"),
    ]


def _charts(station: Station, name: str, unit: Unit) -> list[Chart]:
    settings = _settings(unit, station.full_speed(name), station.units.speed_name or "%")
    names = titles(station)
    tables = {label: table for label, s in settings.items() if len(table := performance(station, s))}
    sizes = (station.units.flow, station.units.head)
    regions = [efficient_region(unit, blade) / sizes for blade in {s.blade for s in settings.values()}]
    every = np.vstack([np.empty((0, 4)), *tables.values()])
    shown = np.vstack([every[:, :2], *(regions if isinstance(unit, SurfaceUnit) else [])])
    across, charts = axis(names[FLOW], shown[:, FLOW], from_zero=True), []
    for column in (HEAD, EFFICIENCY, POWER):
        values = (shown if column == HEAD else every)[:, column]
        chart = Chart(across, axis(names[column], values, 5, from_zero=column != EFFICIENCY))
        chart.lines(regions if column == HEAD else [], "region", closed=True)
        chart.lines([table[:, [FLOW, column]] for table in tables.values()], "curve")
        for label, table in tables.items():
            places = (table[round(share * (len(table) - 1))] for share in (0.95, 0.8, 0.05, 0.65, 0.2))
            any(chart.label(row[FLOW], row[column], label) for row in places)
        charts.append(chart)
    return charts


def pump_kinds(station: Station) -> list[Kind]:
    return [
        Kind(names, _facts(station, names[0], unit), _charts(station, names[0], unit), has_band(unit))
        for unit, names in equal_pumps(station).items()
    ]
