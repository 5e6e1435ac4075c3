"""The station's flow and head, measured or estimated, and how far the pumps are from their curves.

The feedback of the whole controller is one number, the head factor: true pump head over the file's. It is
learned from what the pumps are seen to do, not from the error to the target, so it cannot wind up.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.control.safety.alarms import Conditions
from controller.control.sensing.plausibility import Plausibility
from controller.control.sensing.ranges import shut_off_head
from controller.control.settings import Settings
from controller.control.snapshot import PumpCommand, PumpState, Reading, Snapshot
from controller.hydraulics.waterworks import Setting, SystemCurve, Waterworks, settled_head, total_flow

HEAD_FACTORS = (0.7, 1.3)
_LEARNED_AFTER = 20  # cycles
# Flow and head may each miss the curves by this share: before the head factor is learned, and after.
_DISAGREEMENT = (0.3, 0.12)
_SLIP = 0.02
_STEP = 0.04  # a change this large is no noise, and is followed faster

_QUALITIES = {
    "bad": "it reads as bad",
    "out_of_range": "it is out of range, or wrongly scaled",
    "stale": "it is no longer being read",
    "stuck": "it has stopped moving",
    "absent": "it is not fitted",
}


class Measured(NamedTuple):
    """Filtered, and with estimates in place of what is lost."""

    flow: float
    head: float
    lift: float  # the head less the system's friction
    suction_level: float
    discharge_level: float | None
    setpoint: float | None
    head_factor: float
    settings: Mapping[int, Setting]  # of the running pumps
    flow_now: float  # unfiltered
    present: Waterworks | None = None  # with clogging pumps at their present efficiency, if there are any


class Instruments:
    def __init__(self, works: Waterworks, settings: Settings) -> None:
        self._works, self._cycle = works, settings.cycle
        self._plausibility = Plausibility(works, settings)
        self._shut_off = shut_off_head(works)
        self._resistance = works.system.resistance if works.system else 0.0
        target = settings.target
        self._consumers = target is not None and target.kind in ("pressure", "system_curve")
        self._setpoints = target.allowed if target and target.from_setpoint else None
        tank = works.storage is not None and works.storage.side == "discharge"
        curve = "discharge_head" in settings.absent or (target is not None and target.kind == "system_curve")
        self._uses_discharge_level = "discharge_level" not in settings.absent and (tank or curve)
        # The block has one bit for "bad" and "not fitted". A level never yet seen is taken as not fitted.
        self._needs_discharge_level = tank or (works.system is not None and works.system.static_head is None)
        self._last: Measured | None = None
        self.readings: dict[str, Reading] = {}
        self.head_factor, self._samples = 1.0, 0

    def relearn(self) -> None:
        self.head_factor, self._samples = 1.0, 0

    def read(
        self,
        snapshot: Snapshot,
        commanded: Sequence[PumpCommand] | None,
        needs_setpoint: bool,
        conditions: Conditions,
        now: float,
        elapsed: float,
    ) -> Measured | None:
        """None if control cannot go on from these readings; `conditions` then says why."""
        last = self._last
        readings = self.readings = self._plausibility.screened(snapshot, now, last.flow if last else 0.0)
        self._needs_discharge_level |= readings["discharge_level"].quality == "good"
        both_levels = self._uses_discharge_level and self._needs_discharge_level
        needed = ["suction_level", *["discharge_level"] * both_levels]
        if self._setpoints and needs_setpoint:
            needed.append("setpoint")
            value = readings["setpoint"].value
            if value < self._setpoints[0] - 1e-6 or value > self._setpoints[1] * (1 + 1e-6) + 1e-6:
                readings["setpoint"] = Reading(math.nan, "out_of_range")
        lost = {name: readings[name].quality for name in needed if readings[name].quality != "good"}
        for name, quality in lost.items():
            conditions[f"reading_lost:{name}"] = _QUALITIES[quality]
        settings = self._settings(snapshot.pumps, commanded, conditions)
        if lost or settings is None:
            return None
        found = self._flow_and_head(snapshot.pumps, list(settings.values()), conditions, elapsed)
        if found is None:
            return None

        flow, head = found
        suction, top, setpoint = (readings[n].value for n in ("suction_level", "discharge_level", "setpoint"))
        lift = head - self._resistance * flow * flow
        filtered, gain = flow, min(elapsed / (elapsed + min(15.0, 30 * self._cycle)), 0.15)
        if last is not None:
            leap = abs(flow - last.flow) > _STEP * last.flow or abs(head - last.head) > _STEP * abs(last.head)
            quick = 3 * gain if leap else gain
            filtered, head = last.flow + quick * (flow - last.flow), last.head + quick * (head - last.head)
            lift = last.lift + quick * (lift - last.lift)
            suction = last.suction_level + gain * (suction - last.suction_level)
        known = [None if math.isnan(value) else value for value in (top, setpoint)]
        self._last = Measured(
            filtered, head, lift, suction, known[0], known[1], self.head_factor, settings, flow
        )
        return self._last

    def _settings(
        self, pumps: Sequence[PumpState], commanded: Sequence[PumpCommand] | None, conditions: Conditions
    ) -> dict[int, Setting] | None:
        settings, complete = {}, True
        for pump, (seen, (name, unit)) in enumerate(zip(pumps, self._works.pumps, strict=True)):
            if not seen.known:
                conditions[f"reading_lost:{name}.running"], complete = _QUALITIES["stale"], False
            if not (seen.known and seen.running):
                continue
            asked = commanded[pump] if commanded and commanded[pump].run and seen.available else None
            speed, blade = seen.speed.value if unit.speeds.on_drive else 1.0, None
            doubts = ["speed"] * math.isnan(speed)
            if unit.blades and unit.blades.mode != "set":
                blade = seen.blade.value
                doubts += ["blade"] * math.isnan(blade)
            for part in doubts:
                why = _QUALITIES[getattr(seen, part).quality]
                conditions[f"reading_{'estimated' if asked else 'lost'}:{name}.{part}"] = why
                complete &= asked is not None
            if asked:
                # Learning on the commanded speed takes a drive's slip or scaling error into the head factor.
                speed = asked.speed if "speed" in doubts or abs(speed - asked.speed) < _SLIP else speed
                blade = asked.blade if "blade" in doubts else blade
            settings[pump] = Setting(unit, speed, blade)
            for part, reading in (("flow", seen.flow), ("power", seen.power)):
                if reading.quality not in ("good", "absent"):
                    conditions[f"reading_unused:{name}.{part}"] = _QUALITIES[reading.quality]
        return settings if complete else None

    def _flow_and_head(
        self, pumps: Sequence[PumpState], settings: list[Setting], conditions: Conditions, elapsed: float
    ) -> tuple[float, float] | None:
        readings, factor = self.readings, self.head_factor
        flow = readings["flow"].value
        if math.isnan(flow):
            flow = sum([pump.flow.value for pump in pumps if pump.running], 0.0)
            flow = flow if 0 <= flow <= 3 * self._works.typical_flow * len(settings) else math.nan
        head = readings["discharge_head"].value - readings["suction_level"].value
        curve = self._system_curve() if readings["discharge_head"].quality == "absent" else None
        lost = [
            name for name in ("flow", "discharge_head") if readings[name].quality not in ("good", "absent")
        ]
        if math.isnan(flow) and math.isnan(head) and (lost or curve is None):
            for name in lost or ["discharge_head"]:
                conditions[f"reading_lost:{name}"] = _QUALITIES[readings[name].quality]
            return None
        for name in lost:
            conditions[f"reading_estimated:{name}"] = _QUALITIES[readings[name].quality]

        if math.isnan(flow):
            head = settled_head(settings, curve) if curve else head
            return total_flow(settings, head / factor), head
        flow = max(flow, 0.0)
        head = curve.head(flow) if curve else head
        if math.isnan(head):
            return flow, self._head_from_curves(settings, flow)
        settled = settings and not any(pump.changing for pump in pumps)
        if settled and not self._learn(settings, flow, head, elapsed):
            conditions["readings_disagree"] = ""
            return None
        return flow, head

    def _system_curve(self) -> SystemCurve | None:
        """Where it stands in for a gauge that the station lacks. Consumers do not keep to it."""
        system, top = self._works.system, self.readings["discharge_level"].value
        if system is None or (self._consumers and self.readings["flow"].quality != "absent"):
            return None
        return system.curve(self.readings["suction_level"].value, None if math.isnan(top) else top)

    def _head_from_curves(self, settings: list[Setting], flow: float) -> float:
        if flow < 0.02 * self._works.typical_flow or not settings:
            # Behind shut check valves the pumps tell nothing of the head.
            return 0.0 if self._consumers or self._last is None else self._last.lift
        low, high = 0.0, self._shut_off
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if total_flow(settings, middle) > flow else (low, middle)
        return self.head_factor * (low + high) / 2

    def _learn(self, settings: list[Setting], flow: float, head: float, elapsed: float) -> bool:
        """False, and nothing learned, if no likely head factor explains the readings."""
        model_head = head / self.head_factor
        expected, pump_flow = total_flow(settings, model_head), self._works.typical_flow
        allowed = _DISAGREEMENT[self._samples >= _LEARNED_AFTER]
        if abs(flow - expected) > allowed * max(expected, pump_flow):
            least, most = (total_flow(settings, model_head * (1 + side * allowed)) for side in (1, -1))
            if not least <= flow <= most:
                return False
        before = [setting.speed for setting in self._last.settings.values()] if self._last else []
        # During a ramp the instruments lag the speeds, and a joining pump is off its known curve.
        ramping = len(before) != len(settings) or any(
            abs(setting.speed - was) > _SLIP for setting, was in zip(settings, before, strict=True)
        )
        if ramping or model_head <= 0 or max(flow, expected) < 0.1 * pump_flow:
            return True
        # One Newton step to the head at which the file's curves give this flow.
        per_cent = total_flow(settings, 0.99 * model_head) - expected
        shift = min(max(0.01 * (expected - flow) / per_cent, -0.3), 0.3) if per_cent > 0 else -0.05
        self._samples += 1
        gain = max(min(elapsed / (elapsed + min(60.0, 100 * self._cycle)), 0.08), 1 / (self._samples + 1))
        self.head_factor = min(max(self.head_factor * (1 - gain * shift), HEAD_FACTORS[0]), HEAD_FACTORS[1])
        return True
