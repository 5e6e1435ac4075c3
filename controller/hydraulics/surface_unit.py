"""A pumping unit given by two fitted surfaces, speed(Q, H) and wire-to-water efficiency(Q, H)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from controller.hydraulics.curves import Array, Span, distance_outside, spans_not_negative
from controller.hydraulics.drive_train import Speeds
from controller.hydraulics.point import PumpPoint
from controller.units import SPECIFIC_WEIGHT

Number = TypeVar("Number", float, Array)

# The powers of Q and H in the order the station file lists a surface's coefficients.
TERMS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3))
_GRID_POINTS = 513


class Surface:
    def __init__(self, coefficients: Sequence[float]) -> None:
        self._terms = (*coefficients, *[0.0] * (len(TERMS) - len(coefficients)))

    def __call__(self, flow: Number, head: Number | float) -> Number:
        one, q, h, qq, qh, hh, qqq, qqh, qhh, hhh = self._terms
        constant = one + head * (h + head * (hh + head * hhh))
        linear = q + head * (qh + head * qhh)
        return constant + flow * (linear + flow * (qq + head * qqh + flow * qqq))


@dataclass(frozen=True)
class SurfaceModel:
    speed: Surface  # as a ratio of rated; rises with flow throughout the ranges
    efficiency: Surface
    flow_range: Span
    head_range: Span
    min_efficiency: float | None = None
    parabolas: Span | None = None


class SurfaceUnit:
    blades = None
    usual_blade = None
    elevation = None

    def __init__(self, model: SurfaceModel, speeds: Speeds, branch_loss: float) -> None:
        self.model = model
        self.speeds = speeds
        self.typical_flow = sum(model.flow_range) / 2
        self.branch_loss = branch_loss
        self._grid = np.linspace(*model.flow_range, _GRID_POINTS)

    def _pump_head(self, flow: Number, head: float) -> Number | float:
        return head + self.branch_loss * flow * flow if self.branch_loss else head

    def powers(self, flows: Array, head: float) -> Array:
        pump_head = self._pump_head(flows, head)
        return SPECIFIC_WEIGHT * pump_head * flows / self.model.efficiency(flows, pump_head)

    def band(self, head: float) -> tuple[Span | None, float]:
        """The preferred flows at this station head (None if there are none), and the most efficient one."""
        model, grid = self.model, self._grid
        if model.min_efficiency is None and model.parabolas is None:
            return model.flow_range, self.typical_flow
        pump_head = self._pump_head(grid, head)
        efficiency = model.efficiency(grid, pump_head)
        best = float(grid[efficiency.argmax()])
        if model.parabolas is not None:
            left, right = (max(c - self.branch_loss, 1e-30) for c in model.parabolas)
            return (math.sqrt(head / left), math.sqrt(head / right)), best
        spans = spans_not_negative(grid, efficiency - (model.min_efficiency or 0.0))
        return next((span for span in spans if span[0] <= best <= span[1]), None), best

    def band_distances(self, flows: Array, head: float) -> Array:
        band, best = self.band(head)
        if band is None:  # every flow is outside it, the most efficient by the least
            return np.abs(flows / best - 1) + 1e-3
        return distance_outside(flows, band) / best

    def point(self, flow: float, speed: float, head: float, on_curve: bool = True) -> PumpPoint:
        pump_head = self._pump_head(flow, head)
        known_head = min(max(pump_head, self.model.head_range[0]), self.model.head_range[1])
        power = SPECIFIC_WEIGHT * flow * known_head / self.model.efficiency(flow, known_head)
        outside = self.band_distances(np.array([flow]), head).item()
        return PumpPoint(flow, speed, None, pump_head, power, outside, None, on_curve)

    def speed_for(self, flow: float, head: float) -> float:
        return self.model.speed(flow, self._pump_head(flow, head))

    def _known_flows(self, head: float) -> Span | None:
        """The flows at which the pump's own head lies inside the surfaces' head range."""
        (low, high), (least, most) = self.model.flow_range, self.model.head_range
        if head > most or (head < least and not self.branch_loss):
            return None
        if self.branch_loss:
            low = max(low, math.sqrt(max(least - head, 0.0) / self.branch_loss))
            high = min(high, math.sqrt((most - head) / self.branch_loss))
        return (low, high) if low <= high else None

    def _flow_for(self, speed: float, head: float, known: Span) -> float:
        """By the secant rule inside `known`; beyond it, along the chord."""
        low, high = known
        under, over = self.speed_for(low, head) - speed, self.speed_for(high, head) - speed
        if over <= under:
            return low if abs(under) < 1e-12 else low - math.copysign(low, under)
        flow = low - under * (high - low) / (over - under)
        if under > 0 or over < 0:
            return flow
        for _ in range(30):
            miss = self.speed_for(flow, head) - speed
            if abs(miss) < 1e-12:
                break
            if miss < 0:
                low, under = flow, miss
            else:
                high, over = flow, miss
            flow = low - under * (high - low) / (over - under)
        return flow

    def allowed(self, head: float, speeds: Span, within: Span) -> Span | None:
        known = self._known_flows(head)
        if known is None:
            return None
        low = max(known[0], within[0], self._flow_for(speeds[0], head, known))
        high = min(known[1], within[1], self._flow_for(speeds[1], head, known))
        return (low, high) if low <= high else None

    def flow_at(self, speed: float, blade: float | None, head: float) -> float:
        """Rough beyond the ranges, where the nearest known head is scaled by similarity."""
        if speed <= 0:
            return 0.0
        least, most = self.model.head_range
        known_head = min(
            max(head, least - self._pump_head(self.model.flow_range[1], 0.0), 1e-3 * least), most
        )
        ratio = math.sqrt(max(head, 0.25 * known_head) / known_head)
        return max(ratio * self._flow_for(speed / ratio, known_head, self.model.flow_range), 0.0)

    def beyond_range(self, speed: float, blade: float | None, head: float) -> float:
        """How far outside the flow range, as a share of a typical flow; negative to the left."""
        flow, (low, high) = self.flow_at(speed, blade, head), self.model.flow_range
        return (flow - min(max(flow, low), high)) / self.typical_flow

    def low_flow_speed(self, blade: float | None, head: float, way: float) -> float:
        """At which it runs this share of the way from the least allowed flow to the band's left edge."""
        least, (band, _) = self.model.flow_range[0], self.band(head) if way else (None, 0.0)
        return self.speed_for(least + way * max(band[0] - least, 0.0) if band else least, head)

    def point_at(self, speed: float, blade: float | None, head: float) -> PumpPoint:
        """Off the surface, the point is held at its edge and marked; with no lift, its flow is zero."""
        flow, known = self.flow_at(speed, blade, head), self._known_flows(head)
        low, high = known or self.model.flow_range
        held = min(max(flow, low), high)
        point = self.point(held, speed, head, on_curve=known is not None and abs(held - flow) <= 1e-6 * high)
        return point if flow > 0 else point._replace(flow=0.0)
