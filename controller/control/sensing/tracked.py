"""The pumps as they are now, where the file gives them as they were when new."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.hydraulics.point import PumpPoint
from controller.hydraulics.roots import crossing
from controller.hydraulics.waterworks import Setting, SystemCurve, Waterworks


class TrackedPumps(NamedTuple):
    works: Waterworks
    heads: tuple[float, ...]  # each pump's head over the file's: wear lowers it
    shares: tuple[float, ...]  # its flow over what that head would give: rags and air lower it

    @classmethod
    def as_filed(cls, works: Waterworks) -> "TrackedPumps":
        ones = (1.0,) * len(works.pumps)
        return cls(works, ones, ones)

    @property
    def head_factor(self) -> float:
        """Of the middle pump."""
        return sorted(self.heads)[len(self.heads) // 2]

    def flow(self, pump: int, setting: Setting, head: float) -> float:
        return self.shares[pump] * setting.unit.flow_at(setting.speed, setting.blade, head / self.heads[pump])

    def total(self, settings: Mapping[int, Setting], head: float) -> float:
        heads, shares = self.heads, self.shares
        return sum([shares[p] * unit.flow_at(k, b, head / heads[p]) for p, (unit, k, b) in settings.items()])

    def settled(self, settings: Mapping[int, Setting], curve: SystemCurve) -> tuple[float, float]:
        """The flow and head at which these pumps meet the curve."""
        free = self.total(settings, curve.lift)
        if not (free and curve.resistance):
            return free, curve.lift
        top = curve.head(free)
        head = crossing(lambda h: h - curve.head(self.total(settings, h)), curve.lift, top, 1e-5 * abs(top))
        return self.total(settings, head), head

    def head_at(self, settings: Mapping[int, Setting], flow: float, shut_off: float) -> float:
        """The head at which they give this flow. `shut_off` is one at which no pump gives any."""
        flow = max(flow, 1e-3 * self.works.typical_flow)
        return crossing(lambda head: flow - self.total(settings, head), 0.0, 1.3 * shut_off, 1e-4 * flow)

    def speed_for(self, pump: int, blade: float | None, flow: float, head: float) -> float:
        """Whether or not its drive can run at it. A ragged pump is given the speed of a clear one."""
        unit, head = self.works.pumps[pump].unit, head / self.heads[pump]
        return crossing(lambda speed: unit.flow_at(speed, blade, head) - flow, 0.05, 2.0, 2e-3 * flow)

    def opening_speed(self, pump: int, blade: float | None, head: float) -> float:
        """At which its check valve opens."""
        return self.speed_for(pump, blade, 0.05 * self.works.pumps[pump].unit.typical_flow, head)

    def shut_speed(self, pump: int, blade: float | None, head: float) -> float:
        """At which it is shut even if it is less worn than was thought."""
        return self.opening_speed(pump, blade, head) * math.sqrt(min(self.heads[pump], 1.0))

    def point(self, pump: int, setting: Setting, head: float) -> PumpPoint:
        """Beyond the flow range, the power is that at the curve's end."""
        factor, (unit, speed, blade) = self.heads[pump], setting
        point = unit.point_at(speed, blade, max(head / factor, 1e-3))
        stages = point.stages and (
            factor * point.stages[0],
            factor * point.stages[1],
            factor * point.stages[2],
        )
        return point._replace(
            flow=self.shares[pump] * point.flow if point.on_curve else self.flow(pump, setting, head),
            pump_head=factor * point.pump_head,
            power=factor * point.power,
            stages=stages,
        )

    def beyond_range(self, pump: int, setting: Setting, head: float) -> float:
        return setting.unit.beyond_range(setting.speed, setting.blade, head / self.heads[pump])
