"""Faults of the water and of how the pumps sit in it."""

import math
from collections.abc import Mapping, Sequence

from controller.control.safety.alarms import Conditions
from controller.control.sensing.instruments import Measured
from controller.control.snapshot import Reading
from controller.control.staging.targets import Duty
from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.point import PumpPoint
from controller.hydraulics.waterworks import Waterworks

# Noise alone carries a pump that is held on a limit this far over it.
_BEYOND_RANGE, _OVERLOAD, BEYOND_BAND = 0.05, 1.03, 0.02
_SHORT = 0.03
_LOW_READINGS = 2  # so that one spike stops no pump


class Protection:
    def __init__(self, works: Waterworks) -> None:
        self._works = works
        storage = works.storage
        self._recovery = 0.05 * (storage.levels[1] - storage.levels[0]) if storage else 0.2
        self._floor = works.limits.min_suction_level
        self._brim = storage.levels[1] if storage and storage.side == "discharge" else math.inf
        if storage and storage.side == "suction":
            self._floor = max(self._floor, storage.levels[0])
        self._counts = {"dry_well": 0, "tank_full": 0}
        self.may_start = False
        self.may_speed_up = False

    def levels(self, readings: Mapping[str, Reading], conditions: Conditions) -> None:
        """A lost reading is NaN, which is beyond no limit, and is no recovery either."""
        suction, tank = readings["suction_level"].value, readings["discharge_level"].value
        for code, margin in (("dry_well", suction - self._floor), ("tank_full", self._brim - tank)):
            latched = self._counts[code] >= _LOW_READINGS
            if margin < 0:
                self._counts[code] += 1
            elif margin > (self._recovery if latched else 0.0):
                self._counts[code] = 0
            if self._counts[code] >= _LOW_READINGS:
                conditions[code] = ""
        storage = self._works.storage
        if storage and storage.side == "suction" and suction > storage.levels[1]:
            conditions["high_level"] = ""
        if storage and storage.side == "discharge" and tank < storage.levels[0]:
            conditions["low_level"] = ""
        self.may_speed_up = not readings["discharge_head"].value > self._works.limits.max_discharge_head
        if not self.may_speed_up:
            conditions["overpressure"] = ""
        self.may_start = self.may_speed_up and not any(self._counts.values())

    def pumps(
        self, seen: Measured, points: Mapping[int, PumpPoint], ours: Sequence[int], conditions: Conditions
    ) -> None:
        """`ours` are the pumps that run steadily under the controller."""
        if seen.head + seen.suction_level > self._works.limits.max_discharge_head:
            conditions["overpressure"] = ""  # this one holds for an estimated head too
        for pump in ours:
            if pump not in points:
                continue
            (name, unit), point, (_, speed, blade) = (
                self._works.pumps[pump],
                points[pump],
                seen.settings[pump],
            )
            beyond = 0.0 if point.on_curve else unit.beyond_range(speed, blade, seen.head / seen.head_factor)
            if abs(beyond) > _BEYOND_RANGE:
                conditions[f"outside_limits:{name}"] = "too much flow" if beyond > 0 else "too little flow"
            elif (
                isinstance(unit, CurveUnit)
                and point.stages
                and point.stages[1] > _OVERLOAD * unit.train.rated_power
            ):
                conditions[f"outside_limits:{name}"] = "its motor is overloaded"
            if point.band_distance > BEYOND_BAND:
                conditions[f"out_of_band:{name}"] = ""

    @staticmethod
    def duty(duty: Duty, seen: Measured, level_target: bool, conditions: Conditions) -> None:
        if duty.target is None:
            return
        if duty.consumers:
            short = duty.target - duty.actual > _SHORT * (duty.target - seen.suction_level)
        else:
            short = seen.flow < (1 - _SHORT) * (duty.least if level_target else duty.target)
        if short:
            conditions["duty_not_met"] = ""
