"""The most that a set of pumps can give now, within the limits of their motors, drives and supply."""

import math
from collections.abc import Iterable, Mapping, Sequence

from controller.control.duty import Duty
from controller.control.safety.protection import OVERLOAD
from controller.control.sensing.measured import Measured
from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.drive_train import Speeds
from controller.hydraulics.roots import crossing
from controller.hydraulics.waterworks import Setting, SystemCurve, Waterworks

_BLADE_TRIES = 8


def at_most(speeds: Speeds, speed: float) -> float:
    """The highest allowed speed up to this one, or else the lowest."""
    return max([min(high, speed) for low, high in speeds.ranges if low <= speed], default=speeds.lowest)


class Capacity:
    """For one cycle. `besides` are pumps whose flow counts, but which no command moves."""

    def __init__(self, works: Waterworks, duty: Duty, seen: Measured, besides: Iterable[int]) -> None:
        self.works, self.duty, self.seen = works, duty, seen
        self.besides = {pump: seen.settings[pump] for pump in besides}
        self._head = seen.head if seen.settings and seen.head > 0 else duty.head
        self._limits: dict[int, Setting] = {}
        self._most: dict[frozenset[int], float] = {}
        self.curve = self._consumers_curve() if duty.consumers else duty.curve

    def _consumers_curve(self) -> SystemCurve:
        """They take less as the head falls; nothing at about half of it."""
        seen = self.seen
        flow, head = seen.pumps.total(seen.settings, seen.head_soon), max(seen.head_soon, 1e-3)
        if flow < 0.1 * self.works.typical_flow:
            return SystemCurve(min(head, self.duty.head), 0.0)
        return SystemCurve(head / 2, head / 2 / flow**2)

    def limit(self, pump: int) -> Setting:
        """The fastest that it may be told to run, with its blades as wide as they may go."""
        if pump not in self._limits:
            unit = self.works.pumps[pump].unit
            speed = at_most(unit.speeds, self.seen.supply.speed)
            for blade in _widest_first(unit.blades.angles, unit.blades.mode) if unit.blades else [None]:
                setting = Setting(unit, speed, blade)
                if (load := self._load(pump, setting, self._head)) <= 1:
                    break
            for _ in range(3 if unit.speeds.on_drive and load > 1 else 0):
                setting = setting._replace(
                    speed=at_most(unit.speeds, min(setting.speed / math.cbrt(load), speed))
                )
                load = self._load(pump, setting, self._head)
            self._limits[pump] = self._clear_of_cavitation(pump, setting)
        return self._limits[pump]

    def _load(self, pump: int, setting: Setting, head: float) -> float:
        """Of its motor."""
        if not isinstance(setting.unit, CurveUnit):
            return 0.0
        stages = self.seen.pumps.point(pump, setting, head).stages
        return stages[1] / setting.unit.train.rated_power if stages else 0.0

    def _npsh_spare(self, pump: int, setting: Setting, head: float) -> float:
        unit, speed, blade = setting
        if not isinstance(unit, CurveUnit) or unit.elevation is None:
            return math.inf
        limits = self.works.limits
        available = (self.seen.suction_level + limits.atmospheric_head - unit.elevation) / limits.npsh_margin
        return available - unit.npsh_at(speed, blade, head / self.seen.pumps.heads[pump])

    def _clear_of_cavitation(self, pump: int, setting: Setting) -> Setting:
        def lacking(speed: float) -> float:
            return -self._npsh_spare(pump, setting._replace(speed=speed), self._head)

        speeds = setting.unit.speeds
        if lacking(setting.speed) <= 0:
            return setting
        return setting._replace(speed=at_most(speeds, crossing(lacking, speeds.lowest, setting.speed, 1e-3)))

    def fastest(self, pump: int) -> Setting:
        """As far as its drive follows."""
        limit = self.limit(pump)
        return Setting(limit.unit, self.seen.drives[pump].speed_at(limit.speed), limit.blade)

    def slowest(self, pump: int) -> float:
        return self.seen.drives[pump].speed_at(self.works.pumps[pump].unit.speeds.lowest)

    def at_limit(self, pump: int, command: float, within: float = 1e-3) -> bool:
        return self.seen.drives[pump].speed_at(command) >= self.fastest(pump).speed - within

    def flat_out(self, pumps: Iterable[int]) -> dict[int, Setting]:
        return self.within_power({pump: self.fastest(pump) for pump in pumps})

    def drawn(self, settings: Mapping[int, Setting]) -> float:
        """By the whole station."""
        tracked, running = self.seen.pumps, {**self.besides, **settings}
        head = tracked.settled(running, self.curve)[1]
        return self.seen.power_factor * sum([tracked.point(p, s, head).power for p, s in running.items()])

    def within_power(self, settings: Mapping[int, Setting]) -> dict[int, Setting]:
        """Slowed together to the power limit, but no further than to where each still gives some flow."""
        allowed = self.seen.supply.power
        if allowed == math.inf or not settings:
            return dict(settings)
        tracked, lift = self.seen.pumps, max(self.curve.lift, 1e-3)
        floors = {
            p: max(self.slowest(p), tracked.opening_speed(p, s.blade, lift)) for p, s in settings.items()
        }

        def shifted(by: float) -> dict[int, Setting]:
            return {
                p: s._replace(speed=min(max(s.speed + by, floors[p]), s.speed)) for p, s in settings.items()
            }

        return shifted(crossing(lambda by: self.drawn(shifted(by)) - allowed, -1.0, 0.0, 1e-3 * allowed))

    def over_power(self, pumps: Iterable[int]) -> bool:
        """Whether these cannot run together under the power limit at any speed."""
        allowed = self.seen.supply.power
        return allowed < math.inf and self.drawn(self.flat_out(pumps)) > 1.01 * allowed

    def harmful(self, pump: int, beside: Iterable[int]) -> bool:
        """Whether it would overload its motor or cavitate, even at its slowest."""
        settings = self.flat_out([*beside, pump])
        head = self.seen.pumps.settled({**self.besides, **settings}, self.curve)[1]
        head = max(head, self.duty.head) if self.duty.consumers else head
        slow = settings[pump]._replace(speed=self.slowest(pump))
        return self._load(pump, slow, head) > OVERLOAD or self._npsh_spare(pump, slow, head) < 0

    def delivered(self, pumps: Iterable[int]) -> float:
        """Flat out, at whatever head the water then settles, up to the highest allowed."""
        seen, running = self.seen, {**self.besides, **self.flat_out(pumps)}
        flow, head = seen.pumps.settled(running, self.curve)
        if head > self.duty.most_head and self.curve.resistance:
            flow = self.curve.flow(self.duty.most_head)
        return max(flow + seen.bias, 0.0) if running else 0.0

    def most(self, pumps: Iterable[int]) -> float:
        """Towards the duty: for consumers, at the head that they are owed."""
        key = frozenset(pumps)
        if key not in self._most:
            if self.duty.consumers:
                self._most[key] = self.seen.pumps.total(
                    {**self.besides, **self.flat_out(key)}, self.duty.head
                )
            else:
                self._most[key] = self.delivered(key)
        return self._most[key]


def _widest_first(angles: Sequence[float], mode: str) -> Sequence[float | None]:
    if mode != "continuous":
        return angles[::-1]
    return [angles[-1] - (angles[-1] - angles[0]) * step / _BLADE_TRIES for step in range(_BLADE_TRIES + 1)]
