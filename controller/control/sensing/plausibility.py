"""Readings that the field took for good, but that cannot be true: out of range, or stuck."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from controller.control.sensing.ranges import most_station_head, station_ranges
from controller.control.settings import LEVEL_KINDS, Settings
from controller.control.snapshot import PumpState, Reading, Snapshot
from controller.hydraulics.curves import Span
from controller.hydraulics.waterworks import Waterworks

_OUT_OF_RANGE = Reading(math.nan, "out_of_range")
_STUCK = Reading(math.nan, "stuck")
_STILL_CYCLES = 6
_LEVEL_STILL_SECONDS = 600.0
_LIVELINESS_GAIN = 0.04


def screened_pumps(
    ranges: Sequence[Mapping[str, Span]], pumps: tuple[PumpState, ...]
) -> tuple[PumpState, ...]:
    """Without any reading that the pump cannot have. `ranges` are each pump's `pump_ranges`."""
    for pump, (seen, own) in enumerate(zip(pumps, ranges, strict=True)):
        for part, (low, high) in own.items():
            value = getattr(seen, part).value
            if value < low or value > high:
                spoilt: dict[str, Any] = {part: _OUT_OF_RANGE}
                pumps = (*pumps[:pump], pumps[pump]._replace(**spoilt), *pumps[pump + 1 :])
    return pumps


class _Pulse:
    """A live analogue signal trembles. One that did so and now repeats itself to the last bit is stuck."""

    __slots__ = ("changes", "flow_then", "last", "reversals", "rising", "since", "still")

    def __init__(self) -> None:
        self.last = math.nan
        self.rising = False
        self.changes = self.reversals = self.flow_then = self.since = 0.0
        self.still = 0

    def stuck(self, value: float, now: float, flow: float) -> bool:
        if value == self.last:
            self.still += 1
            return self.still >= _STILL_CYCLES and self.changes > 0.9 and self.reversals > 0.3
        rising = value > self.last
        kept = (1 - _LIVELINESS_GAIN) ** (self.still + 1)
        self.changes = kept * self.changes + _LIVELINESS_GAIN
        self.reversals = kept * self.reversals + _LIVELINESS_GAIN * (rising != self.rising)
        self.last, self.rising, self.still, self.since, self.flow_then = value, rising, 0, now, flow
        return False


class Plausibility:
    def __init__(self, works: Waterworks, settings: Settings) -> None:
        self._cycle, self._pump_flow = settings.cycle, works.typical_flow
        self._ranges, self._most_head = station_ranges(works), most_station_head(works)
        self._pulses = {name: _Pulse() for name in self._ranges}
        well = works.storage if works.storage and works.storage.side == "suction" else None
        self._brim = well.levels[1] if well else math.inf
        held = settings.target and settings.target.kind in LEVEL_KINDS
        self._held_level = f"{works.storage.side}_level" if works.storage and held else None

    def screened(self, snapshot: Snapshot, now: float, flow: float) -> dict[str, Reading]:
        """`flow` is the station's latest, filtered."""
        readings = dict(snapshot.readings)
        pumping = any(pump.running for pump in snapshot.pumps)
        no_flow = abs(readings["flow"].value) < 0.02 * self._pump_flow
        for name, (low, high) in self._ranges.items():
            value, quality, age = readings[name]
            if quality != "good":
                continue
            pulse = self._pulses[name]
            if not low <= value <= high:
                readings[name] = _OUT_OF_RANGE
            elif name in ("flow", "discharge_head") and (no_flow or not pumping):
                pulse.changes = 0.0  # still water gives still readings
            elif name == "suction_level" and value >= self._brim:
                pulse.changes, pulse.since = 0.0, now  # and so does a well that spills
            elif (age < self._cycle or pulse.still >= _STILL_CYCLES) and pulse.stuck(value, now, flow):
                readings[name] = _STUCK
            elif name == self._held_level and self._deaf(pulse, now, flow):
                readings[name], pulse.changes, pulse.reversals = _STUCK, 1.0, 1.0
        if abs(readings["discharge_head"].value - readings["suction_level"].value) > self._most_head:
            readings["discharge_head"] = _OUT_OF_RANGE
        return readings

    def _deaf(self, level: _Pulse, now: float, flow: float) -> bool:
        """The flow has been moved a long way, for a level that has not moved at all."""
        return now - level.since > _LEVEL_STILL_SECONDS and abs(flow - level.flow_then) > self._pump_flow / 2
