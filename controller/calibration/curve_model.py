"""A pump given by curves, with the terms by which a fit may move them.

The catalogue is stretched along its flow axis, its head and efficiency are scaled, and polynomials up to
degree 4 are added. Rows are brought to rated speed by q/k, H/k² and the model's own Moody exponent.
"""

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import Polynomial, legendre
from numpy.typing import NDArray

from controller.calibration.record import Running
from controller.calibration.terms import Choice
from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.curves import Array, RatedCurve, Span
from controller.units import SPECIFIC_WEIGHT

FLOW, HEAD, EFFICIENCY, LOAD = range(4)
_HEAD_SHAPE, _POWER_SHAPE, _BY_ANGLE = slice(4, 8), slice(8, 12), 12
# How far each term is expected to stray before any row is seen.
_PRIOR = (0.15, 0.08, 0.15, 0.25, 0.03, 0.03, 0.015, 0.01, 0.05, 0.04, 0.02, 0.015)
_ANGLE_PRIOR = 0.02
_POINTS = 513
_LEAST_FALL = 0.02  # of the best point's head, over the whole table
WIDE = 0.25  # the share of the flow range that a record must cover for the shape to be refitted


class Table(NamedTuple):
    """At rated speed. With blades, each has a row for every angle."""

    flow: Array
    head: Array
    efficiency: Array


def continued(curve: RatedCurve, values: Array, flows: Array) -> Array:
    """Beyond each end along a parabola, since a worn pump works where the catalogue has no points."""
    found, end = np.interp(flows, curve.flow, values), len(values) // 6
    for beyond, part in ((flows < curve.flow[0], slice(end)), (flows > curve.flow[-1], slice(-end, None))):
        parabola, edge = Polynomial.fit(curve.flow[part], values[part], 2), -1 if part.start else 0
        found[beyond] = parabola(flows[beyond]) + values[edge] - parabola(curve.flow[edge])
    return found


class CurveModel:
    EFFICIENCY_SHAPE = _POWER_SHAPE

    def __init__(
        self, unit: CurveUnit, by_power: Mapping[float, bool], moody: float, branch_loss: float
    ) -> None:
        """`by_power` tells, for each listed angle, whether the file gives power and not efficiency."""
        self.unit, self._moody, self._branch_loss = unit, moody, branch_loss
        self.angles = sorted(by_power)
        self._by_power = np.array([[by_power[angle]] for angle in self.angles])
        curves = [unit.at(angle).curve for angle in self.angles]
        self._ranges = np.array([[curve.flow[0], curve.flow[-1]] for curve in curves])
        self._allowed = [curve.allowed for curve in curves]
        low, width = self._ranges[:, :1], np.diff(self._ranges)
        reach = max(0.3, 0.15 * curves[0].best_flow / float(width[0, 0]))
        # From 0 to 1 across each angle's flow range.
        self._places = np.linspace(-min(reach, 0.9 * float((low / width).min())), 1 + reach, _POINTS)
        self._flow = low + width * self._places
        self._head, self._power_or_efficiency = np.empty((2, *self._flow.shape))
        self._sizes = np.empty((2, len(curves), 1))
        for row, (curve, flows) in enumerate(zip(curves, self._flow, strict=True)):
            given = curve.flow * curve.head / curve.efficiency if self._by_power[row] else curve.efficiency
            self._head[row] = continued(curve, curve.head, flows)
            self._power_or_efficiency[row] = continued(curve, given, flows)
            self._sizes[:, row, 0] = [np.interp(curve.best_flow, curve.flow, y) for y in (curve.head, given)]
        self._shapes = legendre.legvander(2 * self._places - 1, 4)[:, 1:]
        self._least_falls = np.maximum(-0.1 * np.diff(self._head), _LEAST_FALL * self._sizes[0] / _POINTS)
        self._moves = unit.blades is not None and unit.blades.mode != "set"
        self.prior = np.array([*_PRIOR, *[_ANGLE_PRIOR] * (3 * len(curves) * self._moves)])
        self.terms = np.zeros(len(self.prior))
        self.covered: Span = (0.0, 0.0)  # in places
        self._seen: Span = (0.0, 1.0)  # the same, with the rarest rows too
        self.loads = (1.0, 1.0, 1.0)  # the least, usual and most that were seen
        self._speeds_varied = False

    def with_terms(self, terms: Array) -> Self:
        moved = copy(self)
        moved.terms = terms
        return moved

    def _falling(self, head: Array) -> Array:
        """Whatever the terms are. It is held where the pump worked, and bent down outwards from there."""
        lacking = np.cumsum(np.maximum(np.diff(head) + self._least_falls, 0.0), axis=1)
        if not lacking[:, -1].any():
            return head
        lacking = np.pad(lacking, ((0, 0), (1, 0)))
        middle = np.abs(self._places - (sum(self.covered) / 2 if any(self.covered) else 0.5)).argmin()
        return np.asarray(head - lacking + lacking[:, middle, None])

    def table(self) -> Table:
        scales = np.tile(self.terms[:LOAD], (len(self.angles), 1))
        if self._moves:
            scales += self.terms[_BY_ANGLE:].reshape(-1, 3)
        stretch, lift, gain = np.exp(scales.T[:, :, None])
        head = np.maximum(
            self._falling(self._head + self._sizes[0] * (self._shapes @ self.terms[_HEAD_SHAPE])), 1e-3
        )
        given = self._power_or_efficiency + self._sizes[1] * (self._shapes @ self.terms[_POWER_SHAPE])
        efficiency = np.where(self._by_power, self._flow * head / np.maximum(given, 1e-9), given)
        return Table(stretch * self._flow, lift * head, np.maximum(gain * efficiency, 0.02))

    def _on_curve(self, running: Running, ends: Span) -> tuple[Array, Table, Array]:
        """Each row's place among the table's points, the table's values there, and the peak efficiency."""
        tables, wanted = np.array(self.table()), running.heads / running.speeds**2
        peaks = tables[2][:, (self._places >= 0) & (self._places <= 1)].max(axis=1)
        moving = self._moves and running.blades is not None and len(self.angles) > 1
        blades = running.blades if moving and running.blades is not None else self.unit.usual_blade or 0.0
        between = np.interp(blades, self.angles, np.arange(len(self.angles)))
        below = np.minimum(between, max(len(self.angles) - 2, 0)).astype(int)
        above, share = np.minimum(below + 1, len(self.angles) - 1), between - below

        def at(index: NDArray[np.intp] | slice) -> Array:
            return np.asarray((1 - share) * tables[:, below, index] + share * tables[:, above, index])

        def net(values: Array) -> Array:
            return np.asarray(values[1] - self._branch_loss * values[0] ** 2)

        if moving:
            left = np.zeros(len(wanted), dtype=np.intp)
            for step in 2 ** np.arange(8, -1, -1):
                left += step * (net(at(left + step)) > wanted)
            high, low = net(at(left)), net(at(left + 1))
            exact = np.clip((high - wanted) / np.maximum(high - low, 1e-12), 0, 1) + left.astype(float)
        else:
            curve = at(slice(None))
            exact = np.interp(wanted, np.maximum.accumulate(net(curve)[::-1]), np.arange(_POINTS)[::-1])
        exact = np.clip(exact, *ends)
        left = np.minimum(exact.astype(np.intp), _POINTS - 2)
        first, second = (at(i) if moving else curve.take(i, axis=1) for i in (left, left + 1))
        peak = (1 - share) * peaks[below] + share * peaks[above]
        return exact, Table(*(first + (exact - left) * (second - first))), peak

    def _solve(self, running: Running, held: bool) -> tuple[Array, Array, Array]:
        """The place on the curve, the flow, and the motor's output."""
        origin, step, speeds = self._places[0], self._places[1] - self._places[0], running.speeds
        ends = (-origin / step, (1 - origin) / step) if held else (0, _POINTS - 1)
        exact, (flow, head, efficiency), peak = self._on_curve(running, ends)
        moody = np.maximum((1 - (1 - peak) * speeds**-self._moody) / peak, 0.05)
        shaft = SPECIFIC_WEIGHT * speeds * speeds * speeds * flow * head / (efficiency * moody)
        if held:  # too slow to lift
            flow = np.where(running.heads > 1.1 * speeds**2 * head, 0.0, flow)
        return origin + exact * step, speeds * flow, shaft / self.unit.train.transmission

    def operate(self, running: Running, held: bool = False) -> tuple[Array, Array]:
        """Flow and electrical power. `held` keeps to the flow range, as `predict` does."""
        _, flows, output = self._solve(running, held)
        train = self.unit.train
        return flows, train.electrical(output) / self.motor_gain(output / train.rated_power)

    def motor_gain(self, loads: Array) -> Array:
        """Takes up power that changes with speed otherwise than the affinity laws have it."""
        least, usual, most = self.loads
        return np.asarray((np.clip(loads, least, most) / usual) ** -self.terms[LOAD])

    def around(self, running: Running) -> Self:
        """Told where the pump worked."""
        places, _, output = self._solve(running, held=False)
        told = copy(self)
        told.covered = (float(np.quantile(places, 0.02)), float(np.quantile(places, 0.98)))
        told._seen = (float(places.min()), float(places.max()))
        least, usual, most = np.minimum(
            np.quantile(output / self.unit.train.rated_power, [0.01, 0.5, 0.99]), 1
        )
        told.loads = (0.95 * float(least), float(usual), min(1.05 * float(most), 1.0))
        told._speeds_varied = bool(np.ptp(np.quantile(running.speeds, [0.02, 0.98])) > 0.015)
        return told

    @property
    def coverage(self) -> float:
        return min(self.covered[1] - self.covered[0], 1.0)

    def covered_flows(self) -> Span:
        flows = self.table().flow
        return float(np.interp(self.covered[0], self._places, flows[0])), float(
            np.interp(self.covered[1], self._places, flows[-1])
        )

    def _by_angle(self, term: int) -> list[int]:
        return list(range(_BY_ANGLE + term, len(self.prior), 3))

    def flow_choices(self) -> list[Choice]:
        """The simplest first. A stretch alone keeps the old slope, which carries best to other heads."""
        stretched = [FLOW, *self._by_angle(FLOW)]
        shifted = [*stretched, HEAD, *self._by_angle(HEAD)]
        choices = [Choice(stretched, 0), Choice(shifted, 1)]
        for degree in (2, 3, 4) if self.coverage >= WIDE else ():
            choices.append(
                Choice([*shifted, *range(_HEAD_SHAPE.start, _HEAD_SHAPE.start + degree)], degree, degree)
            )
        return choices

    def power_choices(self) -> list[Choice]:
        scaled, choices = [EFFICIENCY, *self._by_angle(EFFICIENCY)], []
        for degree in range(5 if self.coverage >= WIDE else 2):
            terms = [*scaled, *range(_POWER_SHAPE.start, _POWER_SHAPE.start + degree)]
            choices.append(Choice(terms, degree, degree))
            if self._speeds_varied:
                choices.append(Choice([*terms, LOAD], degree, degree, extra_evidence=3.0))
        return choices

    def corrected(self) -> dict[float, tuple[Table, Span]]:
        """By angle: the curves, which reach over all the flows seen, and the flows that are allowed.

        Those are stretched with the curve, and keep what they had of the flows seen.
        """
        tables, margin = {}, 0.03 * (self.covered[1] - self.covered[0])
        places = [
            self.covered[0] - margin,
            self.covered[1] + margin,
            self._seen[0] - margin,
            self._seen[1] + margin,
        ]
        for row, (angle, *curves) in enumerate(zip(self.angles, *self.table(), strict=True)):
            (low, high), stretch = self._allowed[row], curves[0][-1] / self._flow[row, -1]
            least, most, *seen = np.interp(places, self._places, curves[0])
            allowed = min(stretch * low, max(least, low)), max(stretch * high, min(most, high))
            working = curves[0][(curves[1] > 0.02 * curves[1].max()) & (curves[2] > 0.06)]
            seen = np.clip(seen, working[0], working[-1]).tolist() if len(working) else []
            ends = [*stretch * self._ranges[row], *allowed, *seen]
            flows = np.linspace(min(ends), max(ends), _POINTS)
            tables[angle] = Table(flows, *(np.interp(flows, curves[0], y) for y in curves[1:])), allowed
        return tables
