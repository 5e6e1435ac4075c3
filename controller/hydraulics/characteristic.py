"""One pump at one blade angle, with its pipework and drive train, at any speed.

Everything is in terms of x = q/k, the similar flow at rated speed. With net(x) = head(x) − s·x², a pump at
station head H has k = √(H / net(x)): choosing x gives speed, flow and power with no root to find.
"""

import math
from bisect import bisect_left
from functools import cached_property

import numpy as np

from controller.hydraulics.curves import Array, RatedCurve, Span, look_up, spans_not_negative
from controller.hydraulics.drive_train import DriveTrain
from controller.hydraulics.point import PumpPoint
from controller.units import SPECIFIC_WEIGHT

# Covers the error of the tables, so that a limit found in them is kept on the true curves.
_LIMIT_MARGIN = 1 - 2e-6
# The Moody formula reaches zero at a crawl, far below any speed that lifts water.
_LEAST_MOODY = 0.05


class Characteristic:
    def __init__(
        self, curve: RatedCurve, blade: float | None, moody: float, branch_loss: float, train: DriveTrain
    ) -> None:
        self.curve = curve
        self.blade = blade
        self.train = train
        self._moody = moody
        self.branch_loss = branch_loss
        self._net = curve.head - branch_loss * curve.flow**2
        self._output = SPECIFIC_WEIGHT * curve.flow * curve.head / curve.efficiency / train.transmission
        self._net_and_output = self._net + 1j * self._output  # one interpolation then serves both
        self._net_table, self._output_table = self._net.data, self._output.data
        self._rising_table = (-self._net).data
        self.flow_range = (float(curve.flow[0]), float(curve.flow[-1]))
        self._step = (self.flow_range[1] - self.flow_range[0]) / (len(curve.flow) - 1)
        self._peak_output = float(self._output.max())

    def _moody_factor(self, speed: float) -> float:
        best = self.curve.best_efficiency
        return max((1 - (1 - best) * math.pow(speed, -self._moody)) / best, _LEAST_MOODY)

    def _moody_factors(self, speeds: Array) -> Array:
        best = self.curve.best_efficiency
        return np.maximum(1 / best - (1 / best - 1) * speeds**-self._moody, _LEAST_MOODY)

    def _place(self, similar_flow: float) -> float:
        return max((similar_flow - self.flow_range[0]) / self._step, 0.0)

    def speed_at(self, similar_flow: float, head: float) -> float:
        return math.sqrt(head / look_up(self._net_table, self._place(similar_flow)))

    def similar_flow(self, speed: float, head: float) -> float:
        """x at this speed and station head.

        Beyond the flow range it is a rough continuation, good for telling which side the pump is on and for
        following a start or stop. No plan uses it.
        """
        net, table = head / (speed * speed), self._net_table
        low, high = self.flow_range
        if net > table[0]:
            rise_to_shut_off = max((table[0] - table[1]) / self._step * low / 2, 0.02 * abs(table[0]))
            return low * math.sqrt(max(0.0, 1 - (net - table[0]) / rise_to_shut_off))
        if net < table[-1]:
            return high + (table[-1] - net) * (high - low) / (table[0] - table[-1])
        index = max(bisect_left(self._rising_table, -net), 1)
        return low + self._step * (index - (net - table[index]) / (table[index - 1] - table[index]))

    def point(self, similar_flow: float, speed: float, head: float, on_curve: bool = True) -> PumpPoint:
        curve, flow = self.curve, speed * similar_flow
        output = speed**3 * look_up(self._output_table, self._place(similar_flow)) / self._moody_factor(speed)
        motor_input, power = self.train.inputs(output)
        outside = max(curve.band[0] - similar_flow, similar_flow - curve.band[1], 0.0)
        stages = (motor_input, output, output * self.train.transmission)
        pump_head = head + self.branch_loss * flow * flow
        return PumpPoint(
            flow, speed, self.blade, pump_head, power, outside / curve.best_flow, stages, on_curve
        )

    def flows_and_powers(self, similar_flows: Array, head: float) -> tuple[Array, Array]:
        both = np.interp(similar_flows, self.curve.flow, self._net_and_output)
        squares = head / both.real
        speeds = np.sqrt(squares)
        output = squares * speeds * both.imag
        if self._moody:
            output /= self._moody_factors(speeds)
        return speeds * similar_flows, self.train.electrical(output)

    @cached_property
    def _overload_head(self) -> Array:
        """For each x, the station head above which the motor is overloaded."""
        plain = np.cbrt(self.train.rated_power * _LIMIT_MARGIN / self._output)
        speeds = plain
        for _ in range(5 if self._moody else 0):
            speeds = plain * np.cbrt(self._moody_factors(speeds))
        return np.asarray(speeds**2 * self._net)

    def allowed(self, head: float, speeds: Span, within: Span, npsh_allowed: float) -> list[Span]:
        """The spans of x inside `within` that keep the speed range, motor rating and NPSH margin."""
        slowest, fastest = speeds
        low = max(self.similar_flow(slowest, head), within[0], self.curve.limits[0])
        high = min(self.similar_flow(fastest, head), within[1], self.curve.limits[1])
        if low > high or head <= 0:
            return []
        npsh = self.curve.npsh
        most_output = fastest**3 * self._peak_output / self._moody_factor(fastest)
        if npsh is None and most_output <= self.train.rated_power:
            return [(low, high)]
        near = slice(int(self._place(low)), int(self._place(high)) + 2)
        ceiling = self._overload_head[near]
        if npsh is not None:
            ceiling = np.minimum(ceiling, npsh_allowed * _LIMIT_MARGIN / npsh[near] * self._net[near])
        if np.minimum.reduce(ceiling) >= head:
            return [(low, high)]
        spans = spans_not_negative(self.curve.flow[near], ceiling - head)
        return [(max(first, low), min(last, high)) for first, last in spans if first <= high and last >= low]
