"""Pumps as lines on a chart of station head against flow. A line is an array of (flow, head) rows."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from controller.hydraulics.curves import Array, Span
from controller.hydraulics.surface_unit import SurfaceUnit
from controller.hydraulics.waterworks import Unit

_POINTS = 33
_NO_LINE = np.empty((0, 2))


def _similar_curve(unit: Unit, blade: float | None, flows: Span) -> Array:
    """At rated speed, less the pump's own pipework."""
    assert not isinstance(unit, SurfaceUnit)
    shape, similar = unit.at(unit.usual_blade if blade is None else blade), np.linspace(*flows, _POINTS)
    heads = np.interp(similar, shape.curve.flow, shape.curve.head)
    return np.column_stack([similar, heads - shape.branch_loss * similar**2])


def _heads(unit: SurfaceUnit, count: int) -> list[float]:
    low, high = unit.model.head_range
    branch_loss = unit.point(unit.model.flow_range[1], 1.0, low).pump_head - low
    return np.linspace(max(low - branch_loss, 1e-3 * high), high, count).tolist()  # type: ignore[no-any-return]


def has_band(unit: Unit) -> bool:
    return not isinstance(unit, SurfaceUnit) or bool(unit.model.min_efficiency or unit.model.parabolas)


def flow_range(unit: Unit, blade: float | None) -> Span:
    if isinstance(unit, SurfaceUnit):
        return unit.model.flow_range
    return unit.at(unit.usual_blade if blade is None else blade).flow_range


@lru_cache(maxsize=128)
def pump_curve(unit: Unit, speed: float, blade: float | None) -> Array:
    """In order of flow, and only where the model holds."""
    if not isinstance(unit, SurfaceUnit):
        return np.asarray(_similar_curve(unit, blade, flow_range(unit, blade)) * (speed, speed * speed))
    heads = _heads(unit, 3 * _POINTS)[::-1]
    found = [(unit.allowed(head, (speed, speed), unit.model.flow_range), head) for head in heads]
    return np.array([(flows[0], head) for flows, head in found if flows]).reshape(-1, 2)


@lru_cache(maxsize=128)
def efficient_region(unit: Unit, blade: float | None) -> Array:
    """A closed outline. For curves it is the wedge between the band's parabolas, up to the highest speed."""
    fastest = unit.speeds.highest
    if not isinstance(unit, SurfaceUnit):
        top = _similar_curve(unit, blade, unit.at(unit.usual_blade if blade is None else blade).curve.band)
        speeds = np.linspace(0, fastest, _POINTS)[:, None] ** (1, 2)
        return np.vstack([top[0] * speeds, top * speeds[-1], top[-1] * speeds[::-1]])
    edges = []
    for head in _heads(unit, 2 * _POINTS):
        band = unit.band(head)[0]
        if flows := band and unit.allowed(head, (unit.speeds.lowest, fastest), band):
            edges.append((*flows, head))
    table = np.array(edges).reshape(-1, 3)
    return np.vstack([table[:, [0, 2]], table[::-1, [1, 2]]])


def together(curves: Sequence[Array]) -> Array:
    """Of pumps in parallel, over the heads that all of them can work at."""
    if not curves or not all(len(curve) for curve in curves):
        return _NO_LINE
    low, high = max(curve[-1, 1] for curve in curves), min(curve[0, 1] for curve in curves)
    if low >= high:
        return _NO_LINE
    heads = np.linspace(high, low, _POINTS)
    flows = np.sum([np.interp(heads, curve[::-1, 1], curve[::-1, 0]) for curve in curves], axis=0)
    return np.column_stack([flows, heads])


def blade_angles(unit: Unit) -> Sequence[float | None]:
    return unit.blades.angles if unit.blades else (None,)


@lru_cache(maxsize=128)
def envelope(unit: Unit) -> tuple[Span, Span]:
    """The flows and the heads that the pump can work at."""
    if isinstance(unit, SurfaceUnit):
        return unit.model.flow_range, unit.model.head_range
    speeds = (unit.speeds.lowest, unit.speeds.highest)
    points = np.vstack([pump_curve(unit, speed, blade) for speed in speeds for blade in blade_angles(unit)])
    (least, lowest), (most, highest) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
    return (least, most), (max(lowest, 0.0), highest)
