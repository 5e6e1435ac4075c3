"""From the pump's shaft back to the switchboard."""

from dataclasses import dataclass

import numpy as np

from controller.hydraulics.curves import TABLE_POINTS, Array, Curve, Span, look_up

_LOADS = np.linspace(0, 1, TABLE_POINTS)
# A fitted efficiency curve may pass through zero at no load, where nothing runs.
_LEAST_EFFICIENCY = 0.01


@dataclass(frozen=True)
class Speeds:
    """The speed ratios a pump may run at: rising ranges, with forbidden bands between them."""

    ranges: tuple[Span, ...] = ((1.0, 1.0),)
    on_drive: bool = False

    @property
    def lowest(self) -> float:
        return self.ranges[0][0]

    @property
    def highest(self) -> float:
        return self.ranges[-1][1]

    def nearest(self, speed: float) -> float:
        return min((min(max(speed, low), high) for low, high in self.ranges), key=lambda k: abs(k - speed))


class DriveTrain:
    """Transmission, motor and drive. Both efficiency curves are against the motor's load."""

    def __init__(self, rated_power: float, transmission: float, motor: Curve, drive: Curve | None) -> None:
        self.rated_power = rated_power
        self.transmission = transmission
        self._outputs = _LOADS * rated_power
        self._motor = np.maximum(motor(_LOADS), _LEAST_EFFICIENCY)
        self._drive = np.ones_like(_LOADS) if drive is None else np.maximum(drive(_LOADS), _LEAST_EFFICIENCY)
        self._draw = 1 / (self._motor * self._drive)
        self._steady_draw = float(self._draw[0]) if np.ptp(self._draw) == 0 else None

    def electrical(self, output: Array) -> Array:
        if self._steady_draw is not None:
            return output * self._steady_draw
        return output * np.interp(output, self._outputs, self._draw)

    def inputs(self, output: float) -> tuple[float, float]:
        """The power into the motor, and into the drive."""
        place = min(output / self.rated_power, 1.0) * (TABLE_POINTS - 1)
        motor_input = output / look_up(self._motor.data, place)
        return motor_input, motor_input / look_up(self._drive.data, place)
