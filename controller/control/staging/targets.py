"""From the target and the readings to the flow and head that the pumps should give."""

import math
from typing import Literal, NamedTuple

from controller.control.sensing.instruments import Measured
from controller.control.settings import LEVEL_KINDS, Settings
from controller.hydraulics.waterworks import Storage, SystemCurve, Waterworks

_HEAD_MARGIN = 0.015  # kept below max_discharge_head, for noise
_DEMAND_MEMORY = 600.0
_TREND_TIME = 600.0


class Duty(NamedTuple):
    flow: float  # to set the speeds by
    head: float
    curve: SystemCurve  # the head needed at other flows
    stage_flow: float  # to choose the pumps by
    least: float  # any flow from `least` to `most` will do, if `flow` cannot be had in band
    most: float
    most_head: float
    target: float | None
    actual: float
    objective: Literal["power", "efficiency", "flow"] = "power"
    consumers: bool = False  # they set the flow, and more pumping only raises the head
    growth: float = 0.0  # of the flow, per second
    drift: float = 0.0  # of a level from its target: 1 at the band's edge where more must be pumped, -1 less
    booked: frozenset[int] | None = None  # the pumps that a schedule asks for


class LevelWatch:
    """Works out the flow that fills or drains the storage, which no meter measures, from its level."""

    def __init__(self, storage: Storage, band: float, pump_flow: float, cycle: float) -> None:
        self._storage, self._band, self._pump_flow, self._cycle = storage, band, pump_flow, cycle
        self._sign = 1.0 if storage.side == "suction" else -1.0  # so that a surplus always calls for pumping
        self._surplus = math.nan
        self.load = self.drift = 0.0

    def _stored(self, level: float) -> float:
        return self._sign * self._storage.volume(level)

    def flows(self, level: float, target: float, flow: float, elapsed: float) -> tuple[float, float, float]:
        """The flow that steers the level to its target, and the least and most that will do."""
        low, high = self._storage.levels
        # The band's edges keep clear of the limits, whatever the target.
        top = min(target + self._band, target + 0.75 * (high - target))
        bottom = max(target - self._band, target - 0.75 * (target - low))
        pump_less, pump_more = sorted((self._stored(bottom), self._stored(top)))
        # At the band's edge the correction is about one pump's flow.
        span = max((pump_more - pump_less) / 2 / self._pump_flow, 20 * self._cycle)
        watch_time = min(max(span / 4, 10 * self._cycle), 1800.0)
        if math.isnan(self._surplus):
            self._surplus, self.load = self._stored(level), flow
        self._surplus += (self.load - flow) * elapsed
        miss = self._stored(level) - self._surplus
        self._surplus += miss * min(2 * elapsed / watch_time, 1.0)
        self.load = max(self.load + miss * elapsed / watch_time**2, 0.0)

        aim = self._stored(target)
        excess = self._surplus - aim
        self.drift = excess / max(pump_more - aim if excess > 0 else aim - pump_less, 1e-9)
        steer = max(self.load + excess / span, 0.0)
        nudge = 0.05 * self._pump_flow
        if self._sign * (level - (high if self._sign > 0 else low)) > 0:
            return math.inf, math.inf, math.inf
        if self._surplus > pump_more:
            return steer, self.load + nudge + 2 * (self._surplus - pump_more) / span, math.inf
        if self._surplus < pump_less:
            return steer, 0.0, max(self.load - nudge - 2 * (pump_less - self._surplus) / span, 0.0)
        return steer, 0.0, math.inf


class Duties:
    def __init__(self, works: Waterworks, settings: Settings) -> None:
        self._works, self._target = works, settings.target
        self._pump_flow = works.typical_flow
        self._all_flow = 3 * self._pump_flow * len(works.pumps)
        self._level = None
        if works.storage and self._target and self._target.kind in LEVEL_KINDS:
            self._level = LevelWatch(works.storage, self._target.band, self._pump_flow, settings.cycle)
        self._served, self._served_at = 0.0, -math.inf
        self._slow_flow = math.nan

    def duty(self, seen: Measured, level: float, remote: float | None, now: float, elapsed: float) -> Duty:
        """`level` is the storage's, unfiltered."""
        target, system = self._target, self._works.system
        most_head = (self._works.limits.max_discharge_head - seen.suction_level) * (1 - _HEAD_MARGIN)
        curve = SystemCurve(seen.lift, system.resistance if system else 0.0)
        if target is None:  # advice on the duty as it is
            flow = seen.flow if seen.settings else 0.0
            return Duty(flow, seen.head, curve, flow, flow, flow, most_head, None, flow)
        value = remote if remote is not None else seen.setpoint if target.from_setpoint else target.value
        if target.kind in ("efficiency", "max_flow"):
            frugal = target.kind == "efficiency"
            least = max(value or 0.0, 1e-3 * self._pump_flow) if frugal else math.inf
            duty = Duty(seen.flow, seen.head, curve, seen.flow, least, math.inf, most_head, value, seen.flow)
            return duty._replace(objective="efficiency" if frugal else "flow")
        if target.kind in ("pressure", "system_curve"):
            duty = self._for_consumers(seen, value, most_head, now)
        else:
            assert value is not None
            flow = stage_flow = least = most = value
            if self._level:
                flow, least, most = self._level.flows(level, value, seen.flow_now, elapsed)
                stage_flow = min(max(self._level.load, least), most)
            ceiling = min(self._flow_under(most_head, curve, seen), self._all_flow)
            flow, stage_flow, least = min(flow, ceiling), min(stage_flow, ceiling), min(least, ceiling)
            most = least if not self._level else most
            actual, head = level if self._level else seen.flow, min(curve.head(flow), most_head)
            duty = Duty(flow, head, curve, stage_flow, least, most, most_head, value, actual)
        if not (duty.consumers or self._level):
            return duty  # a new setpoint is no trend
        slow = duty.stage_flow if math.isnan(self._slow_flow) else self._slow_flow
        self._slow_flow = slow + (duty.stage_flow - slow) * min(elapsed / _TREND_TIME, 1.0)
        drift = self._level.drift if self._level else 0.0
        return duty._replace(growth=(duty.stage_flow - slow) / _TREND_TIME, drift=drift)

    @staticmethod
    def _flow_under(most_head: float, curve: SystemCurve, seen: Measured) -> float:
        if curve.resistance:
            return curve.flow(most_head)
        # With no friction known, all of the head might be friction.
        return (
            seen.flow * math.sqrt(max(most_head, 0) / seen.head) if seen.head > 0.9 * most_head else math.inf
        )

    def _for_consumers(self, seen: Measured, pressure: float | None, most_head: float, now: float) -> Duty:
        if pressure is not None:
            curve = SystemCurve(pressure - seen.suction_level, 0.0)
        else:
            assert self._works.system is not None
            asked = self._works.system.curve(seen.suction_level, seen.discharge_level)
            curve = asked or SystemCurve(seen.lift, self._works.system.resistance)
        head = min(curve.head(seen.flow), most_head)
        # Consumers who are short of head would take more; those with too much take no less for less.
        flow = seen.flow * math.sqrt(min(max(head / max(seen.head, 1e-3), 1.0), 2.0))
        short = seen.head < 0.98 * head
        flow = max(flow, 0.05 * self._pump_flow) if seen.settings or short else 0.0
        if not short:
            self._served, self._served_at = seen.flow, now
        # After a trip the flow falls, but the demand is what it was.
        if short and now - self._served_at < _DEMAND_MEMORY and self._served > flow:
            flow, head = self._served, min(curve.head(self._served), most_head)
        levels = curve.head(seen.flow) + seen.suction_level, seen.head + seen.suction_level
        return Duty(flow, head, curve, flow, flow, flow, most_head, *levels, consumers=True)
