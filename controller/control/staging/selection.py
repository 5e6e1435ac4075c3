"""Whether other pumps should run.

In order of rank: a pump that must come out, a duty that is not met, too much flow, a pump out of band, a
saving, and evening out run hours. The first three act within seconds. The rest must last `switch_after`, and
a saving must also have paid for its starts. Nothing overrides minimum run, rest or starts per hour.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from controller.control.sensing.instruments import Measured
from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.snapshot import PumpState
from controller.control.staging.duty_plans import HEADROOM, DutyPlans
from controller.control.staging.lineup import Lineup
from controller.dispatch.plan import Plan, Service
from controller.hydraulics.waterworks import Waterworks

Ground = Literal["service", "too_few", "duty", "surplus", "band", "level", "saving", "rotation", "schedule"]

_FLOW_TOLERANCE = 0.007
_SURPLUS = 0.03
_BAND_GAIN = 0.01
_DISTRUST_TIME = 6 * 3600.0
_AT_ONCE: tuple[Ground, ...] = ("service", "too_few")
_URGENT: tuple[Ground, ...] = (*_AT_ONCE, "duty", "surplus")


class Switch(NamedTuple):
    plan: Plan
    ground: Ground
    saving: float = 0.0  # W


class Outlook(NamedTuple):
    """What a review found."""

    ideal: Plan  # with no regard to the timers
    present: Plan
    wanted: Switch | None  # what would be better
    waits_for: tuple[str, int | None, float] | None  # which rule, for which pump, and until when
    go: Switch | None  # what is to be done now


@dataclass(slots=True)
class _Case:
    """The case for a switch, as it builds up."""

    since: float
    urgent_since: float = math.inf
    saved: float = 0.0  # J that the switch would have saved so far


class Staging:
    def __init__(self, works: Waterworks, settings: Settings, run_log: RunLog, lineup: Lineup) -> None:
        self._works, self._rules, self._run_log, self._lineup = works, settings.staging, run_log, lineup
        self._confirm = min(15.0, 10 * settings.cycle, settings.staging.switch_after)
        self._case: _Case | None = None
        self._reviewed = -math.inf
        self._fell_short: dict[tuple[int, ...], tuple[float, float]] = {}  # by kinds of pump: flow, time

    @property
    def pressing(self) -> bool:
        return self._case is not None and self._case.urgent_since < math.inf

    def forget(self) -> None:
        self._case = None

    def advisable(self, seen: Measured, unfit: frozenset[int]) -> Service:
        logs = self._run_log.logs
        order = sorted(range(len(logs)), key=lambda pump: (pump not in seen.settings, logs[pump].run_seconds))
        return Service(off=unfit, order=tuple(order))

    def review(
        self, plans: DutyPlans, pumps: Sequence[PumpState], barred: frozenset[int], upset: bool, now: float
    ) -> Outlook:
        """`barred` pumps are out of service or at fault. After an `upset`, an urgent switch does not wait."""
        calls, run_log = self._lineup.calls, self._run_log
        running = self._lineup.in_phase("steady")
        settable = {pump: calls[pump].blade for pump in running if not calls[pump].fault}
        idle = [pump for pump in self._lineup.in_phase("off") if pump not in barred]
        by_hours = sorted([*running, *idle], key=lambda p: (p not in running, run_log.logs[p].run_seconds))
        others = frozenset(p for p in plans.seen.settings if p not in running and not self._going(p, now))
        held = frozenset(pump for pump in running if run_log.run_left(pump, now) > 0)
        stuck = held - set(settable)
        off = (frozenset(range(len(calls))) - set(by_hours)) | barred
        free = Service(off=off, others=others | stuck, order=tuple(by_hours))
        resting = {pump for pump in idle if run_log.rest_left(pump, now) > 0 or pumps[pump].inhibited}

        present, ideal = plans.as_they_run(plans.just(settable)), plans.best_with_room(free)
        allowed = ideal
        if resting & set(ideal.points) or held - stuck - set(ideal.points):
            allowed = plans.best_with_room(replace(free, on=held - stuck, off=(off | resting) - held))
        must_go = any(pump in barred and pump not in held for pump in running)
        wanted = self._judge(plans, running, present, ideal, any(pump in barred for pump in running), now)
        possible = wanted if allowed is ideal else self._judge(plans, running, present, allowed, must_go, now)
        if possible and wanted and possible.ground == "saving" and possible.saving < wanted.saving / 2:
            possible = None  # a stopgap would spend a start, and then stand in the way
        if possible and not held - stuck <= set(possible.plan.points):
            possible = None
        if wanted is None and possible is None:
            wanted = possible = self._rotation(present, running, held, set(idle) - resting, others)

        wanted, elapsed, self._reviewed = wanted or possible, now - self._reviewed, now
        if wanted is None:
            self._case = None
            return Outlook(ideal, present, None, None, None)
        due = self._due(wanted, possible, running, upset, now, elapsed)
        if possible is None:
            return Outlook(ideal, present, wanted, self._obstacle(ideal, held, resting, now), None)
        if due > now:
            return Outlook(ideal, present, wanted, ("lasting", None, due), None)
        if possible.ground == "saving" and self._overtaken(plans, possible, running, free):
            return Outlook(ideal, present, wanted, ("trend", None, now), None)
        if possible.ground == "duty" and not upset and present.points:
            self._fell_short[self._kinds(present)] = (plans.duty.stage_flow, now)
        self._case = None
        return Outlook(ideal, present, wanted, None, possible)

    def _overtaken(self, plans: DutyPlans, switch: Switch, running: list[int], free: Service) -> bool:
        """Whether, as the demand is going, other pumps would be wanted long before this start had run out."""
        if not plans.duty.consumers or set(switch.plan.points) <= set(running):
            return False
        later = plans.at(plans.duty.stage_flow + plans.duty.growth * self._rules.min_run / 2)
        held, best = later.as_they_run(later.of(switch.plan)), later.best(free)
        return best.status == "optimal" and (
            held.status != "optimal" or held.power - best.power > switch.saving
        )

    def _going(self, pump: int, now: float) -> bool:
        call = self._lineup.calls[pump]
        return call.phase == "stopping" and not self._lineup.failed_to_stop(call, now)

    def _kinds(self, plan: Plan) -> tuple[int, ...]:
        units = [pump.unit for pump in self._works.pumps]
        return tuple(sorted(units.index(units[pump]) for pump in plan.points))

    def _judge(
        self, plans: DutyPlans, running: list[int], present: Plan, other: Plan, must_go: bool, now: float
    ) -> Switch | None:
        duty, calls = plans.duty, self._lineup.calls
        stepped = [p for p in running if (blades := calls[p].unit.blades) and blades.mode == "steps"]
        if set(other.points) == set(running) and all(
            other.points[p].blade == calls[p].blade for p in stepped
        ):
            return None
        given = plans.given(plans.stage_head)
        flow, offered = present.flow + given, other.flow + given
        count = len(other.points) + len(set(plans.seen.settings) - set(running))
        if not other.points and (
            (duty.least > given and not must_go) or count < self._works.limits.min_running
        ):
            return None
        if must_go or (len(plans.seen.settings) < self._works.limits.min_running):
            return Switch(other, "service" if must_go else "too_few")
        if running and not present.points:
            return Switch(other, "duty")  # one of them cannot work at this head
        if flow < duty.least * (1 - _FLOW_TOLERANCE) and offered > flow * (1 + _FLOW_TOLERANCE):
            return Switch(other, "duty")
        if offered < min(duty.least, flow) * (1 - _FLOW_TOLERANCE) or self._too_tight(
            plans, present, other, now
        ):
            return None
        if flow > duty.most * (1 + _SURPLUS) and offered < flow * (1 - _SURPLUS):
            return Switch(other, "surplus")
        if present.band_distance > other.band_distance + _BAND_GAIN and duty.objective != "flow":
            return Switch(other, "band")
        if duty.objective == "power" and duty.least < duty.most:
            if other.status != "optimal":
                return None  # in a gap between combinations, the level band decides
            if abs(flow - offered) > _SURPLUS * max(offered, self._works.typical_flow):
                # Until the level has used half of its band, the load may yet come back to these pumps.
                drifted = duty.drift * math.copysign(1.0, offered - flow) > 0.5
                return Switch(other, "level") if drifted else None
        if not other.points or other.band_distance > present.band_distance + 1e-6:
            return None
        saving = (present.specific_energy - other.specific_energy) * other.flow
        return Switch(other, "saving", saving) if saving > self._rules.min_saving * other.power else None

    def _too_tight(self, plans: DutyPlans, present: Plan, other: Plan, now: float) -> bool:
        """A stopped pump must rest, so those that stay need room for what the duty may do meanwhile."""
        duty = plans.duty
        if duty.objective != "power" or not duty.least or not other.points:
            return False
        flow, when = self._fell_short.get(self._kinds(other), (math.inf, -math.inf))
        if now - when < _DISTRUST_TIME and duty.stage_flow > (1 - HEADROOM) * flow:
            return True
        if set(present.points) <= set(other.points) or not duty.consumers:
            return False
        growth = min(max(duty.growth, 0.0) * self._rules.min_off, 0.15 * duty.stage_flow)
        flow = duty.stage_flow * (1 + HEADROOM) + growth
        return not plans.can_give(other, flow)

    def _rotation(
        self, present: Plan, running: list[int], held: frozenset[int], ready: set[int], others: frozenset[int]
    ) -> Switch | None:
        pumps, logs, limits = self._works.pumps, self._run_log.logs, self._works.limits
        turning = [*running, *others]
        drives = sum([pumps[pump].unit.speeds.on_drive for pump in turning])
        for old in sorted(set(present.points) - held, key=lambda pump: -logs[pump].run_seconds):
            unit = pumps[old].unit
            twins = [pump for pump in ready if pumps[pump].unit is unit]
            new = min(twins, key=lambda pump: logs[pump].run_seconds, default=old)
            # Not worth a dip in the supply, which it would take if the new pump could not start first.
            room = len(turning) < limits.max_running and drives + unit.speeds.on_drive <= limits.max_drives
            if room and logs[old].run_seconds - logs[new].run_seconds > self._rules.rotate_after:
                points = {new if pump == old else pump: point for pump, point in present.points.items()}
                return Switch(replace(present, points=points), "rotation")
        return None

    def _due(
        self,
        wanted: Switch,
        possible: Switch | None,
        running: list[int],
        upset: bool,
        now: float,
        elapsed: float,
    ) -> float:
        if self._case is None:
            self._case, elapsed = _Case(now), 0.0
        case, switch = self._case, possible or wanted
        case.saved += wanted.saving * elapsed
        if switch.ground in _URGENT:
            case.urgent_since = min(case.urgent_since, now)
            return now if upset or switch.ground in _AT_ONCE else case.urgent_since + self._confirm
        case.urgent_since = math.inf
        due = case.since + self._rules.switch_after
        if switch.ground == "saving":
            started = sum([point.power for pump, point in switch.plan.points.items() if pump not in running])
            due = max(due, now + (self._rules.start_cost * started - case.saved) / switch.saving)
        return due

    def _obstacle(
        self, ideal: Plan, held: frozenset[int], resting: set[int], now: float
    ) -> tuple[str, int | None, float] | None:
        waits = [("run", pump, now + self._run_log.run_left(pump, now)) for pump in held - set(ideal.points)]
        waits += [
            ("rest", pump, now + self._run_log.rest_left(pump, now)) for pump in resting & set(ideal.points)
        ]
        return max(waits, key=lambda wait: wait[2], default=None)
