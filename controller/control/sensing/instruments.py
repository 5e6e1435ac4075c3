"""The readings that can be trusted, and what is lost without the others."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.control.sensing.drives import Drives
from controller.control.sensing.plausibility import Plausibility
from controller.control.settings import Settings
from controller.control.snapshot import PumpCommand, PumpState, Reading, Snapshot
from controller.hydraulics.waterworks import Setting, Waterworks

QUALITIES = {
    "bad": "it reads as bad",
    "out_of_range": "it is out of range, or wrongly scaled",
    "stale": "it is no longer being read",
    "stuck": "it has stopped moving",
    "absent": "it is not fitted",
}


class Readings(NamedTuple):
    """Unfiltered. NaN for what is lost or not fitted."""

    flow: float
    discharge_head: float
    suction_level: float
    discharge_level: float
    setpoint: float
    settings: Mapping[int, Setting]  # of the running pumps


class Instruments:
    def __init__(self, works: Waterworks, settings: Settings, drives: Drives) -> None:
        self._works, self._drives = works, drives
        self._plausibility = Plausibility(works, settings)
        target = settings.target
        self._setpoints = target.allowed if target and target.from_setpoint else None
        tank = works.storage is not None and works.storage.side == "discharge"
        curve = "discharge_head" in settings.absent or settings.kind == "system_curve"
        self._uses_discharge_level = "discharge_level" not in settings.absent and (tank or curve)
        # The block has one bit for "bad" and "not fitted". A level never yet seen is taken as not fitted.
        self._needs_discharge_level = tank or (works.system is not None and works.system.static_head is None)
        self.readings: dict[str, Reading] = {}

    def read(
        self,
        snapshot: Snapshot,
        commanded: Sequence[PumpCommand] | None,
        needs_setpoint: bool,
        last_flow: float,
        now: float,
    ) -> tuple[Readings | None, dict[str, str]]:
        """With the conditions found. None if control cannot go on from these readings."""
        readings = self.readings = self._plausibility.screened(snapshot, now, last_flow)
        found = self._lost_levels(needs_setpoint)
        settings, about_pumps = self._settings(snapshot.pumps, commanded)
        found |= about_pumps
        flow = readings["flow"].value
        if math.isnan(flow) and any(pump.flow.quality == "good" for pump in snapshot.pumps):
            flow = sum([pump.flow.value for pump in snapshot.pumps if pump.running], 0.0)
            flow = flow if flow <= 3 * self._works.typical_flow * len(settings) else math.nan
        found |= self._lost_flow_or_head(flow)
        if any(alarm_id.startswith("reading_lost") for alarm_id in found):
            return None, found
        levels = (
            readings[n].value for n in ("discharge_head", "suction_level", "discharge_level", "setpoint")
        )
        head, suction, top, setpoint = levels
        return Readings(max(flow, 0.0), head, suction, top, setpoint, settings), found

    def _lost_levels(self, needs_setpoint: bool) -> dict[str, str]:
        readings = self.readings
        self._needs_discharge_level |= readings["discharge_level"].quality == "good"
        both_levels = self._uses_discharge_level and self._needs_discharge_level
        needed = ["suction_level", *["discharge_level"] * both_levels]
        if self._setpoints and needs_setpoint:
            needed.append("setpoint")
            value = readings["setpoint"].value
            if value < self._setpoints[0] - 1e-6 or value > self._setpoints[1] * (1 + 1e-6) + 1e-6:
                readings["setpoint"] = Reading(math.nan, "out_of_range")
        lost = (name for name in needed if readings[name].quality != "good")
        return {f"reading_lost:{name}": QUALITIES[readings[name].quality] for name in lost}

    def _lost_flow_or_head(self, flow: float) -> dict[str, str]:
        """Either can be estimated from the other. A station with neither goes by its system curve."""
        readings = self.readings
        lost = [n for n in ("flow", "discharge_head") if readings[n].quality not in ("good", "absent")]
        neither = math.isnan(flow) and math.isnan(readings["discharge_head"].value)
        if neither and (lost or self._works.system is None):
            return {f"reading_lost:{n}": QUALITIES[readings[n].quality] for n in lost or ["discharge_head"]}
        return {f"reading_estimated:{name}": QUALITIES[readings[name].quality] for name in lost}

    def _settings(
        self, pumps: Sequence[PumpState], commanded: Sequence[PumpCommand] | None
    ) -> tuple[dict[int, Setting], dict[str, str]]:
        settings, found = {}, {}
        for pump, (seen, (name, unit)) in enumerate(zip(pumps, self._works.pumps, strict=True)):
            if not seen.known:
                found[f"reading_lost:{name}.running"] = QUALITIES["stale"]
            if not (seen.known and seen.running):
                continue
            asked = commanded[pump] if commanded and commanded[pump].run and seen.available else None
            speed = seen.speed.value if unit.speeds.on_drive else 1.0
            blade = seen.blade.value if unit.blades and unit.blades.mode != "set" else None
            for part, value in (("speed", speed), ("blade", blade)):
                if value is not None and math.isnan(value):
                    code = "reading_estimated" if asked else "reading_lost"
                    found[f"{code}:{name}.{part}"] = QUALITIES[getattr(seen, part).quality]
            if asked:
                speed = self._drives.responses[pump].speed_at(asked.speed) if math.isnan(speed) else speed
                blade = asked.blade if blade is not None and math.isnan(blade) else blade
            settings[pump] = Setting(unit, speed, blade)
            for part, reading in (("flow", seen.flow), ("power", seen.power)):
                if reading.quality not in ("good", "absent"):
                    found[f"reading_unused:{name}.{part}"] = QUALITIES[reading.quality]
        return settings, found
