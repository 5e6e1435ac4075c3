"""Faults of the water and of how the pumps sit in it."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from controller.control.duty import Duty
from controller.control.sensing.measured import Measured
from controller.control.snapshot import Reading
from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.waterworks import Waterworks

# Noise alone carries a pump that is held on the edge of its band this far over it.
BEYOND_BAND = 0.02
# Shares of best-efficiency flow. A data sheet's range ends well before the pump's does.
TOO_MUCH, _TOO_LITTLE, _NO_FLOW = 0.2, -0.15, 0.03
OVERLOAD = 1.05
_SHORT = 0.03
_NEAR_THE_LIMIT = 1800.0
_LOW_READINGS = 2  # so that one spike stops no pump


class Permits(NamedTuple):
    start: bool
    speed_up: bool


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

    def levels(self, readings: Mapping[str, Reading], pumping: bool) -> tuple[Permits, dict[str, str]]:
        """A lost reading is NaN, which is beyond no limit, and is no recovery either."""
        suction, tank = readings["suction_level"].value, readings["discharge_level"].value
        for code, margin in (("dry_well", suction - self._floor), ("tank_full", self._brim - tank)):
            latched = self._counts[code] >= _LOW_READINGS
            if margin < 0:
                self._counts[code] += 1
            elif margin > (self._recovery if latched else 0.0):
                self._counts[code] = 0
        storage, over = (
            self._works.storage,
            readings["discharge_head"].value > self._works.limits.max_discharge_head,
        )
        present = {code: count >= _LOW_READINGS for code, count in self._counts.items()} | {
            "high_level": bool(storage and storage.side == "suction" and suction > storage.levels[1]),
            "low_level": bool(storage and storage.side == "discharge" and tank < storage.levels[0]),
            "overpressure": over and pumping,  # a surge behind shut check valves is not the pumps' doing
        }
        permits = Permits(start=not over and not any(self._counts.values()), speed_up=not over)
        return permits, {code: "" for code, true in present.items() if true}

    def pumps(
        self, duty: Duty, seen: Measured, ours: Iterable[int], short: bool, spare: bool
    ) -> dict[str, str]:
        """`ours` run steadily and could be stopped. `spare`: a pump that is out of auto might be put back."""
        found = {}
        measured = seen.metered or seen.gauged
        if (
            measured
            and seen.settings
            and seen.head + seen.suction_level > self._works.limits.max_discharge_head
        ):
            found["overpressure"] = ""  # also for a head that is estimated from the flow
        for pump in (pump for pump in ours if pump in seen.points and pump not in seen.weak):
            name = self._works.pumps[pump].name
            if measured and (problem := _outside_limits(pump, duty, seen, short)):
                found[f"outside_limits:{name}"] = problem
            if spare and seen.points[pump].band_distance > BEYOND_BAND:
                found[f"out_of_band:{name}"] = ""
        return found


def _outside_limits(pump: int, duty: Duty, seen: Measured, short: bool) -> str | None:
    point, setting = seen.points[pump], seen.settings[pump]
    beyond, unit = 0.0 if point.on_curve else seen.pumps.beyond_range(pump, setting, seen.head), setting.unit
    if isinstance(unit, CurveUnit) and point.stages and point.stages[1] > OVERLOAD * unit.train.rated_power:
        return "its motor is overloaded"
    if beyond > TOO_MUCH and not short:  # while water is short, that is the alarm
        return "too much flow"
    # Consumers take what they take, and a pump that serves a trickle can do no other.
    flow = seen.flow if seen.metered and len(seen.points) == 1 else point.flow
    starved = flow < _NO_FLOW * unit.typical_flow if duty.consumers else beyond < _TOO_LITTLE
    return "too little flow" if starved else None


def falls_short(duty: Duty, seen: Measured) -> bool:
    if duty.target is None or duty.rest != "awake":
        return False
    if duty.consumers:
        return duty.target - duty.actual > _SHORT * (duty.target - seen.suction_level)
    if duty.stored and seen.stored:
        return seen.flow < (1 - _SHORT) * duty.least and seen.stored.time_left < _NEAR_THE_LIMIT
    return seen.flow < (1 - _SHORT) * duty.target
