"""A pumping unit given by curves: fixed or on a drive, with or without adjustable blades."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from controller.hydraulics.characteristic import Characteristic
from controller.hydraulics.curves import RatedCurve
from controller.hydraulics.drive_train import DriveTrain, Speeds
from controller.hydraulics.point import PumpPoint

_LEAST_FLOW = 0.3  # of the best, where a curve is drawn all the way to shut-off


@dataclass(frozen=True)
class Blades:
    mode: Literal["set", "steps", "continuous"]
    angles: tuple[float, ...]  # rising; the one angle where it is set by hand


class CurveUnit:
    def __init__(
        self,
        curves: Mapping[float, RatedCurve],
        blades: Blades | None,
        speeds: Speeds,
        train: DriveTrain,
        moody: float,
        branch_loss: float,
        elevation: float | None,
    ) -> None:
        """`curves` is by blade angle; a model without blades has its one curve at 0."""
        self.blades = blades
        self.speeds = speeds
        self.train = train
        self.elevation = elevation  # of the NPSH datum, where the model has an NPSH curve
        self.curves = curves
        self._listed = sorted(curves)
        self._moody = moody
        self.branch_loss = branch_loss
        self.at = lru_cache(maxsize=512)(self.characteristic)
        self.usual_blade = blades.angles[len(blades.angles) // 2] if blades else None
        self.typical_flow = self.at(self.usual_blade).curve.best_flow

    def characteristic(self, blade: float | None) -> Characteristic:
        """At any angle between the listed ones. `at` is the same, remembered."""
        listed = self._listed
        angle = listed[0] if blade is None else min(max(blade, listed[0]), listed[-1])
        curve = self.curves.get(angle)
        if curve is None:
            above = bisect_right(listed, angle)
            low, high = listed[above - 1], listed[above]
            curve = self.curves[low].blend(self.curves[high], (angle - low) / (high - low))
        shown = angle if self.blades else None
        return Characteristic(curve, shown, self._moody, self.branch_loss, self.train)

    def _found_at(self, blade: float | None) -> Characteristic:
        movable = self.blades is not None and self.blades.mode != "set"
        return self.at(blade if movable and blade is not None else self.usual_blade)

    def flow_at(self, speed: float, blade: float | None, head: float) -> float:
        """Continuous, never rising with head, and only rough beyond the flow range."""
        return speed * self._found_at(blade).similar_flow(speed, head) if speed > 0 else 0.0

    def beyond_range(self, speed: float, blade: float | None, head: float) -> float:
        """How far outside the allowed flows, as a share of best-efficiency flow; negative to the left."""
        shape = self._found_at(blade)
        similar, (low, high) = shape.similar_flow(speed, head), shape.curve.allowed
        return (similar - min(max(similar, low), high)) / shape.curve.best_flow

    def npsh_at(self, speed: float, blade: float | None, head: float) -> float:
        """Required; beyond the flow range, that of its end."""
        shape = self._found_at(blade)
        if shape.curve.npsh is None:
            return 0.0
        return speed**2 * float(
            np.interp(shape.similar_flow(speed, head), shape.curve.flow, shape.curve.npsh)
        )

    def low_flow_speed(self, blade: float | None, head: float, way: float) -> float:
        """At which it runs this share of the way from the least allowed flow to the band's left edge."""
        shape = self._found_at(blade)
        least = max(shape.curve.allowed[0], min(_LEAST_FLOW * shape.curve.best_flow, shape.curve.band[0]))
        return shape.speed_at(least + way * (shape.curve.band[0] - least), head)

    def point_at(self, speed: float, blade: float | None, head: float) -> PumpPoint:
        """Off the curve, the point is held at the curve's end and marked; with no lift, its flow is zero."""
        shape = self._found_at(blade)
        similar, (low, high) = shape.similar_flow(speed, head), shape.flow_range
        held = min(max(similar, low), high)
        point = shape.point(held, speed, head, on_curve=abs(held - similar) <= 1e-6 * high)
        return point if similar > 0 else point._replace(flow=0.0)
