"""What a station file was understood to say, in the file's own units."""

from typing import Any

import numpy as np

from controller import layout
from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.surface_unit import SurfaceUnit
from controller.station.load import Station
from controller.units import Units

Record = dict[str, Any]

_OPTIONAL = ("system", "staging", "storage", "block", "signals", "mqtt", "history")


def station_summary(station: Station) -> Record:
    spec, target = station.spec, station.spec.control.target
    pumps = []
    for (name, unit), given in zip(station.works.pumps, spec.pumps.values(), strict=True):
        curves = (
            [_surface(unit, station.units)] if isinstance(unit, SurfaceUnit) else _curves(unit, station.units)
        )
        speeds = [list(span) for span in unit.speeds.ranges] if unit.speeds.on_drive else None
        pumps.append(
            {"name": name, "model": given.model, "speeds": speeds, "blade": given.blade, "curves": curves}
        )
    return {
        "station": station.name,
        "units": station.units.names(),
        "mode": spec.control.mode,
        "target": target and {"kind": target.kind, "value": target.value},
        "pumps": pumps,
        "switched_on": [section for section in _OPTIONAL if getattr(spec, section)],
        "block": _block(station),
        "absent": sorted(station.wiring.absent),
        "notes": list(station.notes),
    }


def _curves(unit: CurveUnit, units: Units) -> list[Record]:
    """At rated speed, for each blade angle that the pump may be at."""
    records = []
    for blade in unit.blades.angles if unit.blades else [None]:
        curve = unit.at(blade).curve
        best = {
            "flow": curve.best_flow / units.flow,
            "head": float(np.interp(curve.best_flow, curve.flow, curve.head)) / units.head,
            "efficiency": 100 * curve.best_efficiency,
        }
        usable = [float(curve.flow[end]) / units.flow for end in (0, -1)]
        band = [edge / units.flow for edge in curve.band]
        records.append({"blade": blade, "flow_range": usable, "band": band, "best": best})
    return records


def _surface(unit: SurfaceUnit, units: Units) -> Record:
    """A surface's band moves with the head, so it is given at the head of the best point."""
    model = unit.model
    flows, heads = np.meshgrid(np.linspace(*model.flow_range, 257), np.linspace(*model.head_range, 257))
    efficiencies = model.efficiency(flows, heads)
    peak = efficiencies.argmax()
    flow, head = float(flows.flat[peak]), float(heads.flat[peak])
    low, high = model.flow_range
    band, _ = SurfaceUnit(model, unit.speeds, branch_loss=0.0).band(head)
    return {
        "blade": None,
        "flow_range": [low / units.flow, high / units.flow],
        "band": band and [min(max(edge, low), high) / units.flow for edge in band],
        "best": {
            "flow": flow / units.flow,
            "head": head / units.head,
            "efficiency": 100 * float(efficiencies.max()),
        },
    }


def _block(station: Station) -> Record | None:
    given, count = station.spec.block, len(station.works.pumps)
    if given is None:
        return None
    return {
        "device": given.device,
        "signature": layout.signature(station.name, station.works.names),
        "status": {"address": given.status, "bytes": layout.STATUS.packing(count).size},
        "command": given.command and {"address": given.command, "bytes": layout.COMMAND.packing(count).size},
    }
