"""How a set of pumps would give a flow: a pattern of speeds, moved up or down as one."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.control.safety.capacity import Capacity
from controller.control.sensing.filters import clamped
from controller.dispatch.plan import Bound, Plan, Status
from controller.hydraulics.curves import Span
from controller.hydraulics.roots import crossing
from controller.hydraulics.waterworks import Setting

Pattern = Mapping[int, Setting]

_BLADE_TRAVEL = 0.1  # the shift that takes a fixed-speed pump's blades from one end to the other
# Running outside the band wears a pump, and is weighed as this share of its power for each share outside.
_OUT_OF_BAND, _OUT_OF_RANGE = 0.5, 1.0
_WORTH_FOLLOWING, _IN_SPELLS = 1.028, 1.01  # of the least energy for a cubic metre


class Option(NamedTuple):
    """A set of pumps, as near to the duty as it can get."""

    plan: Plan
    flow: float  # with that of the pumps which no command moves
    most: float
    fixed: float  # the part of its flow that no drive can turn down
    cost: float  # its power, with what it is worth to stay in band
    power: float
    run_out: float = 0.0  # the share by which its worst pump gives more than its flow range


class Sharing:
    def __init__(self, capacity: Capacity, blades: Mapping[int, float | None]) -> None:
        """`blades` are where each pump's stand now."""
        self.capacity, self.duty, self.seen = capacity, capacity.duty, capacity.seen
        self._works, self._blades = capacity.works, blades

    def under(self, capacity: Capacity) -> "Sharing":
        """For another duty, or other curves."""
        return Sharing(capacity, self._blades)

    def even(self, pumps: Iterable[int], flow: float, head: float) -> dict[int, Setting]:
        """Each drive at the same share of its best flow, which for equal pumps is also the least power."""
        tracked, units = self.seen.pumps, {pump: self._works.pumps[pump].unit for pump in pumps}
        pattern = {pump: Setting(unit, 1.0, self._blades[pump]) for pump, unit in units.items()}
        drives = {pump: unit.typical_flow for pump, unit in units.items() if unit.speeds.on_drive}
        if len(drives) > 1:
            flow -= tracked.total({p: s for p, s in pattern.items() if p not in drives}, head)
            loading, head = clamped(flow / sum(drives.values()), 0.2, 1.3), max(head, 1e-3)
            for pump, size in drives.items():
                speed = tracked.speed_for(pump, self._blades[pump], loading * size, head)
                pattern[pump] = pattern[pump]._replace(speed=speed)
        return pattern

    def shifted(self, pattern: Pattern, bounds: Mapping[int, Span], by: float) -> dict[int, Setting]:
        settings = {}
        for pump, (unit, speed, blade) in pattern.items():
            if (
                blade is not None
                and unit.blades
                and unit.blades.mode == "continuous"
                and not unit.speeds.on_drive
            ):
                low, high = unit.blades.angles[0], unit.blades.angles[-1]
                widest = self.capacity.limit(pump).blade
                blade = round(
                    clamped(
                        blade + (high - low) * by / _BLADE_TRAVEL, low, high if widest is None else widest
                    ),
                    2,
                )
            settings[pump] = Setting(unit, clamped(speed + by, *bounds[pump]), blade)
        return settings

    def shift_for(self, pattern: Pattern, bounds: Mapping[int, Span], flow: float, head: float) -> float:
        """The shift at which they give this flow at this head, or one beyond all bounds if none does."""
        tracked, spare = self.seen.pumps, _BLADE_TRAVEL * any(s.blade is not None for s in pattern.values())
        low = min([bounds[pump][0] - s.speed for pump, s in pattern.items()]) - spare
        high = max([bounds[pump][1] - s.speed for pump, s in pattern.items()]) + spare
        tolerance = 2e-4 * (1 + 10 * spare) * self._works.typical_flow
        by = crossing(
            lambda by: tracked.total(self.shifted(pattern, bounds, by), head) - flow, low, high, tolerance
        )
        return -math.inf if by == low else math.inf if by == high else by

    def low_flow(self, pumps: Iterable[int], way: float = 0.0) -> tuple[float, float]:
        """Flow and power, with each drive this share of the way from its least flow to its band."""
        tracked, capacity, curve, pumps = self.seen.pumps, self.capacity, self.duty.curve, list(pumps)

        def slowed(head: float) -> dict[int, Setting]:
            settings = dict(capacity.besides)
            for pump in pumps:
                unit, blade = self._works.pumps[pump].unit, self._blades[pump]
                blade = unit.blades.angles[0] if unit.blades and unit.blades.mode == "continuous" else blade
                speed = unit.low_flow_speed(blade, max(head, 1e-3) / tracked.heads[pump], way)
                settings[pump] = Setting(
                    unit, clamped(speed, capacity.slowest(pump), capacity.fastest(pump).speed), blade
                )
            return settings

        top = curve.head(2 * sum([unit.typical_flow for _, unit in self._works.pumps]))
        head = crossing(
            lambda h: h - curve.head(tracked.total(slowed(h), h)), curve.lift, top, 1e-3 * abs(top)
        )
        flow, head = tracked.settled(settings := slowed(head), curve)
        return flow, sum([tracked.point(pump, setting, head).power for pump, setting in settings.items()])

    def thrifty_flows(self, pumps: Sequence[int]) -> Span:
        """For storage: the least load that is worth following, and the flow to pump in spells below that."""
        tried = [self.low_flow(pumps, way / 6) for way in range(7)]
        energies = [power / flow if flow else math.inf for flow, power in tried]

        def least_within(share: float) -> float:
            return next(
                q for (q, _), each in zip(tried, energies, strict=True) if each <= share * min(energies)
            )

        return least_within(_WORTH_FOLLOWING), least_within(_IN_SPELLS)

    def option(self, pumps: Iterable[int] | Plan) -> Option:
        """For the flow that staging goes by. A plan gives the pattern too."""
        duty, seen, capacity, tracked = self.duty, self.seen, self.capacity, self.seen.pumps
        places = list(pumps.points if isinstance(pumps, Plan) else pumps)
        flow = duty.stage_flow - seen.bias
        if places and not duty.consumers:
            flow = max(flow, self.low_flow(places)[0])
        head = duty.head if duty.consumers else min(duty.curve.head(flow), duty.most_head)
        own, settings = flow - tracked.total(capacity.besides, head), {}
        if places:
            pattern = pattern_of(pumps, self) if isinstance(pumps, Plan) else self.even(places, own, head)
            bounds = {pump: (capacity.slowest(pump), capacity.fastest(pump).speed) for pump in places}
            by = clamped(self.shift_for(pattern, bounds, own, head), -1.0, 1.0)
            settings = capacity.within_power(self.shifted(pattern, bounds, by))
        running = {**capacity.besides, **settings}
        if not duty.consumers:
            flow, head = tracked.settled(running, duty.curve)
        elif (given := tracked.total(running, head)) > 1.01 * flow:  # a surplus only raises the pressure
            head = tracked.head_at(running, flow, 2 * head)
        else:
            flow = given
        return self._costed(settings, flow + seen.bias * bool(running), head)

    def _costed(self, settings: Pattern, flow: float, head: float) -> Option:
        tracked, duty = self.seen.pumps, self.duty
        points, cost = {pump: tracked.point(pump, setting, head) for pump, setting in settings.items()}, 0.0
        run_out = 0.0
        for pump, point in points.items():
            points[pump] = point = point._replace(power=point.power / (1 - self.seen.clogged.get(pump, 0.0)))
            beyond = 0.0 if point.on_curve else tracked.beyond_range(pump, settings[pump], head)
            run_out = max(run_out, beyond)
            cost += point.power * (1 + _OUT_OF_BAND * point.band_distance + _OUT_OF_RANGE * abs(beyond))
        others = sum([tracked.point(p, s, head).power for p, s in self.capacity.besides.items()])
        status: Status = "optimal" if all(point.in_band for point in points.values()) else "out_of_band"
        if abs(flow - duty.stage_flow) > 0.01 * duty.stage_flow and not duty.stored:
            status = "surplus" if flow > duty.stage_flow else "unreachable"
        plan = Plan(status, head, points, Bound("power", 0.0, 1.0))
        fixed = sum([p.flow for pump, p in points.items() if not settings[pump].unit.speeds.on_drive])
        most = self.capacity.most(settings)
        return Option(plan, flow, most, fixed, cost + others, plan.power + others, run_out)


def pattern_of(plan: Plan, sharing: Sharing) -> dict[int, Setting]:
    pumps = sharing.capacity.works.pumps
    return {pump: Setting(pumps[pump].unit, point.speed, point.blade) for pump, point in plan.points.items()}
