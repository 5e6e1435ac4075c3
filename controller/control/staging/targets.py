"""From the target and the readings to the flow and head that the pumps should give."""

import math
from collections.abc import Iterable

from controller.control.duty import Duty
from controller.control.lineup import Lineup
from controller.control.sensing.filters import lagged
from controller.control.sensing.measured import Measured
from controller.control.sensing.run_log import RunLog
from controller.control.settings import CONSUMER_KINDS, LEVEL_KINDS, Settings
from controller.control.staging.critical_point import CriticalPoint
from controller.control.staging.level_control import LevelControl
from controller.control.staging.sleep import Sleep
from controller.hydraulics.waterworks import SystemCurve, Waterworks

_HEAD_MARGIN = 0.015  # kept below max_discharge_head, for noise
_DEMAND_MEMORY = 600.0
_TREND_TIME = 600.0


class Targets:
    def __init__(self, works: Waterworks, settings: Settings, lineup: Lineup, run_log: RunLog) -> None:
        self._works, self._target = works, settings.target
        self._all_flow = 3 * works.typical_flow * len(works.pumps)
        self._level = LevelControl(works, settings, lineup, run_log) if settings.kind in LEVEL_KINDS else None
        self._sleep = Sleep(works, settings, lineup, run_log)
        self.critical_point = CriticalPoint(works, settings.far_end) if settings.far_end else None
        self._highest = settings.far_end.heads[1] if settings.far_end else math.inf
        self._served, self._served_at, self._short = 0.0, -math.inf, False
        self._slow_flow = math.nan

    def duty(
        self, seen: Measured, remote: float | None, usable: Iterable[int] | None, now: float, elapsed: float
    ) -> Duty:
        """`usable` are the pumps that could be started; None unless the daemon is in charge."""
        target, curve = self._target, seen.curve
        most_head = (self._works.limits.max_discharge_head - seen.suction_level) * (1 - _HEAD_MARGIN)
        if target is None:  # advice on the duty as it is
            flow = seen.flow if seen.settings else 0.0
            curve = SystemCurve(seen.head - curve.resistance * flow * flow, curve.resistance)
            return Duty(flow, seen.head, curve, flow, flow, flow, most_head, None, flow)
        value = remote if remote is not None else seen.setpoint if target.from_setpoint else target.value
        if target.kind in ("efficiency", "max_flow"):
            frugal = target.kind == "efficiency"
            least = max(value or 0.0, 1e-3 * self._works.typical_flow) if frugal else math.inf
            duty = Duty(seen.flow, seen.head, curve, seen.flow, least, math.inf, most_head, value, seen.flow)
            return duty._replace(objective="efficiency" if frugal else "flow")
        if target.kind in CONSUMER_KINDS:
            owed, most_head = (
                self._owed(seen, value, now, elapsed),
                min(most_head, self._highest - seen.suction_level),
            )
            duty = self._with_trend(self._for_consumers(seen, owed, most_head, now), elapsed)
            return self._sleep.duty(duty, seen, usable, now)
        assert value is not None
        ceiling = min(curve.flow(most_head) + seen.bias if curve.resistance else math.inf, self._all_flow)
        if not (self._level and seen.stored):
            flow = min(value, max(ceiling, 0.3 * self._works.typical_flow))
            return Duty(
                flow, min(curve.head(flow), most_head), curve, flow, flow, flow, most_head, value, seen.flow
            )
        wanted = self._level.wanted(seen, value, now)
        flow, least = (
            min(wanted.flow, max(ceiling, 0.3 * self._works.typical_flow)),
            min(wanted.least, self._all_flow),
        )
        stage_flow, head = (
            min(max(seen.stored.load, least), wanted.most, self._all_flow),
            min(curve.head(flow), most_head),
        )
        duty = Duty(flow, head, curve, stage_flow, least, wanted.most, most_head, value, seen.stored.level)
        return self._with_trend(duty._replace(drift=wanted.drift, cause=wanted.cause), elapsed)

    def _with_trend(self, duty: Duty, elapsed: float) -> Duty:
        self._slow_flow = lagged(self._slow_flow, duty.stage_flow, elapsed, _TREND_TIME)
        return duty._replace(growth=(duty.stage_flow - self._slow_flow) / _TREND_TIME)

    def _owed(self, seen: Measured, value: float | None, now: float, elapsed: float) -> SystemCurve:
        """The pumps' head that the consumers are owed at each flow."""
        if value is None:
            assert self._works.system is not None
            return self._works.system.curve(seen.suction_level, seen.discharge_level) or seen.curve
        far_end = self.critical_point
        head, resistance = far_end.curve(seen, value, now, elapsed) if far_end else (value, 0.0)
        return SystemCurve(head - seen.suction_level, resistance)

    def _for_consumers(self, seen: Measured, curve: SystemCurve, most_head: float, now: float) -> Duty:
        owed, flow = curve.head(seen.flow), seen.flow if seen.settings else 0.0
        # After a trip the flow falls, but the demand is taken as it was until the head is back.
        head = seen.head if self._short else seen.head_soon
        reached = head / max(min(curve.head(max(flow, self._served)), most_head), 1e-3)
        self._short = reached < (0.998 if self._short else 0.96) and now - self._served_at < _DEMAND_MEMORY
        if self._short:
            flow = max(flow, self._served)
        else:
            self._served, self._served_at = flow, now
        head, levels = (
            min(curve.head(flow), most_head),
            (owed + seen.suction_level, seen.head + seen.suction_level),
        )
        flow = max(flow, 0.02 * self._works.typical_flow)
        return Duty(flow, max(head, 1e-3), curve, flow, flow, flow, most_head, *levels, consumers=True)
