"""The live head–flow chart and each pump's place in its band, in the file's units.

Heads on the file's curves are multiplied by the head factor, so the lines are those the controller goes by.
"""

import math
from typing import Any

import numpy as np

from controller.control.report import Report
from controller.hydraulics.curves import Array
from controller.hydraulics.outlines import (
    blade_angles,
    efficient_region,
    envelope,
    flow_range,
    has_band,
    pump_curve,
    together,
)
from controller.hydraulics.surface_unit import SurfaceUnit
from controller.hydraulics.waterworks import Setting
from controller.page.saving import running_settings
from controller.station.load import Station


def band_place(setting: Setting, head: float) -> dict[str, Any]:
    """The band's edges and the pump, as shares of the way along its flow range."""
    unit, speed, blade = setting
    (low, high), flow = flow_range(unit, blade), unit.flow_at(speed, blade, head)
    if isinstance(unit, SurfaceUnit):
        band, of_best = unit.band(head)[0], None
    else:
        curve, flow = unit.at(unit.usual_blade if blade is None else blade).curve, flow / speed
        band, of_best = curve.band, 100 * flow / curve.best_flow

    def along(value: float) -> float:
        return round(min(max((value - low) / (high - low), 0.0), 1.0), 3)

    return {"band": band and [along(edge) for edge in band], "at": along(flow), "of_best": of_best}


def _coarse(setting: Setting) -> Setting:
    """So that a speed that hardly moves finds its curve remembered."""
    unit, speed, blade = setting
    movable = unit.blades is not None and unit.blades.mode != "set"
    return Setting(unit, round(speed, 3), round(blade, 1) if movable and blade is not None else None)


def head_flow(station: Station, report: Report) -> dict[str, Any]:
    works, units, factor = station.works, station.units, report.head_factor
    running = {place: _coarse(setting) for place, setting in running_settings(works, report).items()}
    curves = {place: pump_curve(*setting) for place, setting in running.items()}
    shown = running.values() or [Setting(unit, 1.0, None) for _, unit in works.pumps]
    kinds = dict.fromkeys((unit, blade) for unit, _, blade in shown)

    def line(points: Array, factor: float = factor) -> list[list[float]]:
        scaled = points * (1 / units.flow, factor / units.head)
        return scaled.round(5).tolist()  # type: ignore[no-any-return]

    flows, heads = np.array([envelope(unit) for _, unit in works.pumps]).transpose(1, 0, 2)
    # Room for one more pump than runs, so that the axis seldom changes.
    count = min(len(running) + 1, works.limits.max_running)
    most = float(np.sort(flows[:, 1])[::-1][:count].sum())
    system, top = None, report.readings["discharge_level"].value
    if works.system and math.isfinite(suction := report.readings["suction_level"].value):
        system = works.system.curve(suction, top if math.isfinite(top) else None)
    along = np.linspace(0, 1.5 * most, 48)
    return {
        "pump_flows": [float(flows.min()) / units.flow, float(flows.max()) / units.flow],
        "station_flows": [float(flows.min()) / units.flow, most / units.flow],
        "heads": [float(heads.min()) / units.head, float(heads.max()) / units.head],
        "regions": [line(efficient_region(unit, blade)) for unit, blade in kinds],
        "banded": any(has_band(unit) for unit, _ in kinds),
        "limits": [
            line(pump_curve(unit, speed, blade))
            for unit in dict.fromkeys(unit for unit, _ in kinds)
            for blade in blade_angles(unit)
            for speed in {unit.speeds.lowest, unit.speeds.highest}
        ],
        "curves": [line(curves[place]) if place in curves else None for place in range(len(works.pumps))],
        "together": line(together(list(curves.values()))),
        "system": system and line(np.column_stack([along, [system.head(q) for q in along]]), 1.0),
        "head_factor": factor,
    }
