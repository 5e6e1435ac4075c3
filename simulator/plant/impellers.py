"""What a real pump gives and draws at any speed and head, from shut-off to run-out.

A station file's curves cover only the allowed range. Beyond it they are continued plausibly, because a
plant has to do something during a start, or when it is run badly.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.station.schema.station import BandSpec, CurveSpec, CurvesSpec, ModelSpec, PumpSpec
from controller.units import SPECIFIC_WEIGHT, Units
from simulator.scenario_schema import WearSpec

Array = NDArray[np.float64]
_POINTS = 801
# Noise carries a pump that is held on the edge of its band this far over, as a share of its best flow.
BAND_TOLERANCE = 0.02


def _shape(spec: CurveSpec) -> Callable[[Array], Array]:
    if spec.points is None:
        return np.polynomial.Polynomial(spec.poly or [])
    from scipy.interpolate import PchipInterpolator

    xs, ys = np.array(sorted(spec.points)).T
    spline = PchipInterpolator(xs, ys)
    return lambda x: np.asarray(spline(np.clip(x, xs[0], xs[-1])), dtype=float)


def _between(xs: list[float], ys: list[float], x: float) -> float:
    """Straight between points, and on along the last stretch at either end."""
    after = min(max(bisect_left(xs, x), 1), len(xs) - 1)
    return ys[after - 1] + (x - xs[after - 1]) * (ys[after] - ys[after - 1]) / (xs[after] - xs[after - 1])


class _Sheet(NamedTuple):
    """One blade angle at rated speed, over its flow range."""

    flow: Array
    head: Array
    efficiency: Array
    marks: Array  # the best flow, its efficiency, and the band's two edges


def _sheet(curves: CurvesSpec, band: BandSpec | None, units: Units) -> _Sheet:
    assert curves.head
    spans = [c.span for c in (curves.head, curves.efficiency, curves.power, curves.npsh) if c and c.span]
    low, high = curves.flow_range or (max(s[0] for s in spans), min(s[1] for s in spans))
    typed = np.linspace(low, high, _POINTS)
    flow, head = typed * units.flow, _shape(curves.head)(typed) * units.head
    if curves.efficiency:
        efficiency = _shape(curves.efficiency)(typed) / 100
    else:
        assert curves.power
        efficiency = SPECIFIC_WEIGHT * flow * head / (_shape(curves.power)(typed) * units.power)
    best = flow[efficiency.argmax()]
    if band and band.min_efficiency:
        inside = flow[efficiency >= band.min_efficiency / 100]
    elif band and band.parabolas:
        left, right = (c * units.resistance * flow**2 for c in band.parabolas)
        inside = flow[(head <= left) & (head >= right)]
    else:
        inside = best / 100 * np.array(band.bep if band and band.bep else (70, 120))
    edges = (inside[0], inside[-1]) if len(inside) else (best, best)
    return _Sheet(flow, head, efficiency, np.array([best, efficiency.max(), *edges]))


class _Table:
    """A sheet with wear and the branch's loss, continued to both ends."""

    def __init__(self, sheet: _Sheet, wear: WearSpec, branch_loss: float) -> None:
        stretch, keep = 1 + wear.flow / 100, (sheet.efficiency >= 0.05) & (sheet.flow > 0)
        flow, head = sheet.flow[keep] * stretch, sheet.head[keep] * (1 + wear.head / 100)
        efficiency = sheet.efficiency[keep] * (1 + wear.efficiency / 100)
        best, peak, *band = map(float, sheet.marks)
        self.best_flow, self.band = best * stretch, (band[0] * stretch, band[1] * stretch)
        self.best_efficiency = peak * (1 + wear.efficiency / 100)
        shaft = SPECIFIC_WEIGHT * flow * head / efficiency
        net = head - branch_loss * flow**2
        # Left of a hump the pump is taken to hold its peak head; surge is not simulated.
        net = np.maximum.accumulate(net[::-1])[::-1] + 1e-9 * np.arange(len(net), 0, -1)
        rise = max((net[0] - net[1]) / (flow[1] - flow[0]) * flow[0] / 2, 0.02 * abs(net[0]))
        left = np.linspace(0, flow[0], 24, endpoint=False)
        fall = max((net[-2] - net[-1]) / (flow[-1] - flow[-2]), (net[0] - net[-1]) / (flow[-1] - flow[0]))
        flow_all = np.concatenate((left, flow, [2 * flow[-1]]))
        net_all = np.concatenate(
            (net[0] + rise * (1 - (left / flow[0]) ** 2), net, [net[-1] - fall * flow[-1]])
        )
        self.flows: list[float] = flow_all.tolist()
        self.sunk: list[float] = (-net_all).tolist()  # rising, for the search
        self.shaft: list[float] = np.concatenate((np.full(len(left), shaft[0]), shaft, shaft[-1:])).tolist()


class CurveImpeller:
    def __init__(self, model: ModelSpec, pump: PumpSpec, wear: WearSpec, units: Units) -> None:
        assert model.motor
        by_angle: dict[float, CurvesSpec] = model.blades or {0.0: model}
        self.angles = sorted(by_angle)
        self._sheets = [_sheet(by_angle[angle], model.band, units) for angle in self.angles]
        self._wear, self._branch_loss = wear, pump.branch_loss * units.resistance
        self._moody, self._transmission = model.moody_exponent, model.transmission_efficiency / 100
        self.rated_power = model.motor.rated_power * units.power
        loads = np.linspace(0, 1, 201)
        self._loads: list[float] = loads.tolist()
        self._motor: list[float] = np.maximum(_shape(model.motor.efficiency)(loads) / 100, 0.05).tolist()
        drive = _shape(pump.drive.efficiency)(loads) / 100 if pump.drive else np.ones_like(loads)
        self._drive: list[float] = np.maximum(drive, 0.05).tolist()
        self._table: Callable[[float], _Table] = lru_cache(maxsize=256)(self._tabulate)

    def _tabulate(self, blade: float) -> _Table:
        sheet = self._sheets[0]
        if len(self.angles) > 1:
            above = min(max(bisect_left(self.angles, blade), 1), len(self.angles) - 1)
            share = (blade - self.angles[above - 1]) / (self.angles[above] - self.angles[above - 1])
            pairs = zip(self._sheets[above - 1], self._sheets[above], strict=True)
            sheet = _Sheet(*(low + share * (high - low) for low, high in pairs))
        return _Table(sheet, self._wear, self._branch_loss)

    def flow(self, speed: float, blade: float, head: float) -> float:
        """The check valve keeps it from going below zero."""
        if speed < 0.02:
            return 0.0
        table = self._table(blade)
        similar = _between(table.sunk, table.flows, -head / (speed * speed))
        return speed * min(max(similar, 0.0), table.flows[-1])

    def power(self, speed: float, blade: float, flow: float, head: float, bypass: bool = False) -> float:
        """Electrical. With `bypass` the motor is straight on the mains."""
        if speed < 0.02:
            return 0.0
        table = self._table(blade)
        slowed = 1 - (1 - table.best_efficiency) * max(speed, 0.2) ** -self._moody
        shaft = speed**3 * _between(table.flows, table.shaft, flow / speed) * table.best_efficiency / slowed
        return self.drawn(shaft, bypass)

    def drawn(self, shaft: float, bypass: bool = False) -> float:
        output = shaft / self._transmission
        load = min(output / self.rated_power, 1.0)
        drive = 1.0 if bypass else _between(self._loads, self._drive, load)
        return output / _between(self._loads, self._motor, load) / drive

    def loading(self, speed: float, blade: float, flow: float) -> float:
        """Its flow as a share of the best-efficiency flow at this speed."""
        return flow / speed / self._table(blade).best_flow

    def in_band(self, speed: float, blade: float, flow: float, head: float) -> bool:
        table = self._table(blade)
        slack = BAND_TOLERANCE * table.best_flow
        return table.band[0] - slack <= flow / speed <= table.band[1] + slack

    def best_point(self, blade: float) -> tuple[float, float]:
        """Flow and station head, at rated speed."""
        table = self._table(blade)
        flow = min(max(table.best_flow, 0.75 * table.band[0] + 0.25 * table.band[1]), sum(table.band) / 2)
        return flow, -_between(table.flows, table.sunk, flow)


def _cubic(terms: list[float], q: float, h: float) -> float:
    one, a, b, aa, ab, bb, aaa, aab, abb, bbb = terms
    return one + q * (a + q * (aa + q * aaa + h * aab) + h * (ab + h * abb)) + h * (b + h * (bb + h * bbb))


class SurfaceImpeller:
    """Works in the file's own units. Beyond the head range it scales the nearest head by similarity."""

    angles = (0.0,)

    def __init__(self, model: ModelSpec, pump: PumpSpec, wear: WearSpec, units: Units) -> None:
        assert model.surface and model.rated_speed
        given = model.surface
        self._speed = [c / model.rated_speed for c in [*given.speed, *[0.0] * 10][:10]]
        self._efficiency = [c / 100 for c in [*given.efficiency, *[0.0] * 10][:10]]
        self._flows, self._heads, self._band = given.flow_range, given.head_range, model.band
        # Wear stretches the axes, which is the same as a change of units.
        self._flow_unit = units.flow * (1 + wear.flow / 100)
        self._head_unit = units.head * (1 + wear.head / 100)
        self._worn, self._branch_loss = 1 + wear.efficiency / 100, pump.branch_loss * units.resistance

    def _place(self, flow: float, head: float) -> tuple[float, float]:
        """The nearest known head, and the speed ratio that leads from there to the true one."""
        own = (head + self._branch_loss * flow * flow) / self._head_unit
        known = min(max(own, self._heads[0]), self._heads[1])
        return known, math.sqrt(max(own / known, 0.25))

    def _free_flow(self, speed: float, flow: float, head: float) -> float:
        known, ratio = self._place(flow, head)
        low, high = self._flows
        q = held = (low + high) / 2
        for _ in range(12):  # Newton; outside the range it ends on the edge's tangent
            at, step = _cubic(self._speed, held, known), 1e-6 * high
            q = held + (speed / ratio - at) * step / (_cubic(self._speed, held + step, known) - at)
            before, held = held, min(max(q, low), high)
            if abs(held - before) < 1e-8 * high:
                break
        return min(max(q, 0.0), 2 * high) * ratio * self._flow_unit

    def flow(self, speed: float, blade: float, head: float) -> float:
        if speed < 0.02:
            return 0.0
        low, high = 0.0, self._free_flow(speed, 0.0, head)
        if not self._branch_loss:
            return high
        for _ in range(24):
            middle = (low + high) / 2
            low, high = (middle, high) if self._free_flow(speed, middle, head) > middle else (low, middle)
        return (low + high) / 2

    def power(self, speed: float, blade: float, flow: float, head: float, bypass: bool = False) -> float:
        known, ratio = self._place(flow, head)
        q = min(max(flow / self._flow_unit / ratio, self._flows[0]), self._flows[1])
        water = SPECIFIC_WEIGHT * q * self._flow_unit * known * self._head_unit
        there = water / _cubic(self._efficiency, q, known) / self._worn
        return there * (speed / _cubic(self._speed, q, known)) ** 3

    def loading(self, speed: float, blade: float, flow: float) -> float:
        """With 70 % to 120 % spread over the flow range, since a surface has no one best flow."""
        low, high = self._flows
        return 0.7 + 0.5 * (flow / self._flow_unit - low) / (high - low)

    def in_band(self, speed: float, blade: float, flow: float, head: float) -> bool:
        (known, _), q, band = self._place(flow, head), flow / self._flow_unit, self._band
        low, high = self._flows
        if band and band.parabolas:
            low, high = (math.sqrt(known / c) for c in band.parabolas)
        if (
            band
            and band.min_efficiency
            and 100 * _cubic(self._efficiency, q, known) < band.min_efficiency - 0.5
        ):
            return False
        return low * (1 - BAND_TOLERANCE) <= q <= high * (1 + BAND_TOLERANCE)

    def best_point(self, blade: float) -> tuple[float, float]:
        flow = sum(self._flows) / 2 * self._flow_unit
        return flow, sum(self._heads) / 2 * self._head_unit - self._branch_loss * flow * flow


Impeller = CurveImpeller | SurfaceImpeller
