"""Readings that the field took for good, but that cannot be true: out of range, or stuck."""

import math

from controller.control.settings import Settings
from controller.control.snapshot import PumpState, Reading, Snapshot
from controller.hydraulics.waterworks import Waterworks

_OUT_OF_RANGE = Reading(math.nan, "out_of_range")
_STUCK = Reading(math.nan, "stuck")
_STILL_CYCLES = 6
_LEVEL_STILL_SECONDS = 600.0
_LIVELINESS_GAIN = 0.04


def shut_off_head(works: Waterworks) -> float:
    """Within a tenth, the head above which no pump gives any flow."""
    head = 0.1
    while head < 1e4 and any(
        unit.flow_at(unit.speeds.highest, unit.blades.angles[-1] if unit.blades else None, head) > 0
        for _, unit in works.pumps
    ):
        head *= 1.1
    return head


def screened_pumps(works: Waterworks, pumps: tuple[PumpState, ...]) -> tuple[PumpState, ...]:
    """Without any speed or blade angle that the pump cannot have."""
    for pump, (seen, (_, unit)) in enumerate(zip(pumps, works.pumps, strict=True)):
        speed, blade, blades = seen.speed.value, seen.blade.value, unit.blades
        if speed < -0.05 or speed > unit.speeds.highest + 0.15:
            seen = seen._replace(speed=_OUT_OF_RANGE)
        if (
            blades
            and blades.mode != "set"
            and (blade < blades.angles[0] - 1 or blade > blades.angles[-1] + 1)
        ):
            seen = seen._replace(blade=_OUT_OF_RANGE)
        if seen is not pumps[pump]:
            pumps = (*pumps[:pump], seen, *pumps[pump + 1 :])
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
        most_flow = 3 * works.typical_flow * len(works.pumps)
        lowest, most_head = works.limits.min_suction_level, 2 * shut_off_head(works) + 10
        # With no limit given, the datum may be the sea, far below.
        suction = (lowest - 20, lowest + 100) if lowest > -math.inf else (-500.0, 6000.0)
        discharge = (suction[0], suction[1] + most_head)
        self._ranges = {
            "suction_level": suction,
            "discharge_head": discharge,
            "discharge_level": discharge,
            "flow": (-0.05 * most_flow, most_flow),
        }
        self._most_head = most_head
        self._pulses = {name: _Pulse() for name in self._ranges}
        self._held_level = None
        if works.storage:
            name, table = f"{works.storage.side}_level", works.storage.table
            depth = table[-1][0] - table[0][0]
            self._ranges[name] = (table[0][0] - depth, table[-1][0] + depth)
            held = settings.target and settings.target.kind in ("level", "schedule")
            self._held_level = name if held else None

    def screened(self, snapshot: Snapshot, now: float, flow: float) -> dict[str, Reading]:
        """`flow` is the station's latest, filtered."""
        readings = dict(snapshot.readings)
        pumping = any(pump.running for pump in snapshot.pumps)
        for name, (low, high) in self._ranges.items():
            value, quality, age = readings[name]
            if quality != "good":
                continue
            pulse = self._pulses[name]
            if not low <= value <= high:
                readings[name] = _OUT_OF_RANGE
            elif not pumping and name in ("flow", "discharge_head"):
                pulse.changes = 0.0  # still water gives still readings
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
