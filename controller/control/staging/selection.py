"""Whether other pumps should run: the options, the case that builds up for each, and what it waits for.

Nothing overrides minimum run, rest or starts per hour. A switch that the duty does not need must last
`switch_after`, and must have paid for its starts.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from controller.control.lineup import Lineup
from controller.control.safety.capacity import Capacity
from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.snapshot import PumpState
from controller.control.staging.duty_plans import NOTHING, DutyPlans
from controller.control.staging.grounds import URGENT, Comparison, Switch, rank, switch_for
from controller.control.staging.sharing import Option, Sharing
from controller.dispatch.plan import Plan, Service
from controller.hydraulics.waterworks import Waterworks

START_COST = 600.0  # seconds of the started pump's power, where the file gives none
# A duty that has stayed within this share for this long is expected to go on this many times as long.
_STEADY, _STEADY_FOR, _STEADY_GOES_ON = 0.02, 5400.0, 12
_DISTRUST_TIME = 6 * 3600.0
_QUICKEST_STOP, _RUN_OUT_LASTS = 20.0, 90.0
_SHUT_IN = 0.1  # of a pump's usual flow
_WORN = 0.9  # with no flow meter, the pumps may have only this share of their head


class Wait(NamedTuple):
    rule: Literal["run", "rest", "lasting"]
    pump: int | None
    until: float


class Outlook(NamedTuple):
    """What a review found."""

    ideal: Plan  # with no regard to the timers
    present: Plan
    wanted: Switch | None  # what would be better
    waits_for: Wait | None
    go: Switch | None  # what is to be done now


class Scene(NamedTuple):
    sharing: Sharing
    pumps: Sequence[PumpState]
    ordered_out: frozenset[int]
    stuck: bool  # the supply is short, and one more pump is no cure
    upset: bool  # a pump has just dropped out or come back, so an urgent switch does not wait
    now: float


@dataclass(slots=True)
class _Case:
    since: float
    flow: float  # when it began; NaN once the duty has moved
    saved: float = 0.0  # J that the switch would have saved so far


class Selection:
    def __init__(self, works: Waterworks, settings: Settings, run_log: RunLog, lineup: Lineup) -> None:
        self._works, self._rules, self._run_log, self._lineup = works, settings.staging, run_log, lineup
        self._confirm = min(15.0, 10 * settings.cycle, settings.staging.switch_after)
        self._cases: dict[tuple[object, ...], _Case] = {}
        self._reviewed = -math.inf
        self._fell_short: dict[tuple[int, ...], tuple[float, float]] = {}  # by kinds of pump: flow, time
        self._proposed: tuple[tuple[object, ...], float, float, list[Plan]] = ((), 0.0, 0.0, [])
        self.pressing = False

    def forget(self) -> None:
        self._cases, self.pressing = {}, False

    def fell_short(self, pumps: Sequence[int], flow: float, now: float) -> None:
        self._fell_short[self._kinds(pumps)] = flow, now

    def review(self, scene: Scene) -> Outlook:
        running, now = self._lineup.in_phase("steady"), scene.now
        proposals = self._proposals(scene, running)
        present, seen = self._option(scene.sharing, running), scene.sharing.seen
        off_curve = [pump for pump in running if pump in seen.points and not seen.points[pump].on_curve]
        beyond = [seen.pumps.beyond_range(pump, seen.settings[pump], seen.head) for pump in off_curve]
        present = present._replace(run_out=max([present.run_out, *beyond]))
        switches = self._switches(scene, present, running, proposals) or self._rotation(scene, present)
        waits = self._waits(scene, switches, present)
        self._reviewed, self.pressing = now, any(switch.ground in URGENT for switch in switches)
        ideal = proposals[0] if proposals[0].points or not running else present.plan
        for switch, wait in zip(switches, waits, strict=True):
            if wait is None:
                self.forget()
                return Outlook(ideal, present.plan, switch, None, switch)
        return Outlook(ideal, present.plan, next(iter(switches), None), next(iter(waits), None), None)

    def _idle(self, scene: Scene) -> list[int]:
        """The stopped pumps that may be chosen, those whose turn it is first."""
        calls, log, unfit = self._lineup.calls, self._run_log, scene.ordered_out | scene.sharing.seen.weak
        idle = [pump for pump in self._lineup.in_phase("off") if not calls[pump].fault and pump not in unfit]
        return sorted(
            idle, key=lambda p: (scene.pumps[p].inhibited, log.rest_left(p, scene.now), log.turn(p))
        )

    def _proposals(self, scene: Scene, running: list[int]) -> list[Plan]:
        """The optimiser's best plan; and its best without a start, if that is another."""
        duty, seen, plans = scene.sharing.duty, scene.sharing.seen, DutyPlans(scene.sharing.capacity)
        fit = [pump for pump in running if pump not in scene.ordered_out | seen.weak]
        order = (*sorted(fit, key=lambda pump: -self._run_log.logs[pump].started), *self._idle(scene))
        everyone, others = frozenset(range(len(self._works.pumps))), frozenset(scene.sharing.capacity.besides)
        terms = (
            order,
            tuple(running),
            others,
            plans.works.pumps,
            duty.stored,
            duty.objective != "power" and scene.now,
        )
        flow, head = duty.stage_flow, plans.stage_head / seen.pumps.head_factor
        was, flow_was, head_was, found = self._proposed
        if terms != was or abs(flow - flow_was) > 0.02 * flow_was or abs(head - head_was) > 0.01 * head_was:
            found = [plans.best(Service(off=everyone - set(order), others=others, order=order))]
            if len(fit) > 2 and not set(found[0].points) <= set(fit):
                found.append(plans.best(Service(off=everyone - set(fit), others=others, order=order)))
            found = [plans.in_true_heads(plan) for plan in found]
            self._proposed = terms, flow, head, found
        return found

    def _option(self, sharing: Sharing, pumps: Sequence[int] | Plan) -> Option:
        if sharing.duty.objective == "power":
            return sharing.option(pumps)
        plans, calls = DutyPlans(sharing.capacity), self._lineup.calls
        plan = (
            pumps
            if isinstance(pumps, Plan)
            else plans.as_they_run(plans.just({p: calls[p].blade for p in pumps}))
        )
        if not (plan.points or isinstance(pumps, Plan)):
            return sharing.option(pumps)._replace(flow=0.0, most=0.0)  # they cannot work at this head
        flow = plan.flow + plans.given(sharing.seen.head) + sharing.seen.bias
        return Option(plan, flow, flow, 0.0, plan.power * (1 + plan.band_distance), plan.power)

    def _neighbours(self, scene: Scene, running: list[int], run_out: bool) -> Iterator[list[int]]:
        """Sets that the optimiser cannot offer: with a pump off its curves, or away from the duty's head."""
        unfit, pumps = scene.ordered_out | scene.sharing.seen.weak, self._works.pumps
        oldest_first = sorted(running, key=lambda pump: self._run_log.logs[pump].started)
        yield from ([other for other in running if other != pump] for pump in oldest_first)
        fit = [pump for pump in running if pump not in unfit]
        spare = list({pumps[pump].unit: pump for pump in reversed(self._idle(scene))}.values())
        if len(fit) < max(len(running), self._works.limits.min_running):
            yield from ([*fit, pump] for pump in spare)
        elif scene.stuck or run_out or scene.sharing.duty.booked is not None:
            yield from ([*(p for p in fit if p != out), pump] for pump in spare for out in (None, *fit))

    def _switches(
        self, scene: Scene, present: Option, running: list[int], proposals: list[Plan]
    ) -> list[Switch]:
        """The best first."""
        sharing, duty = scene.sharing, scene.sharing.duty
        sets: list[Sequence[int] | Plan] = [plan for plan in proposals if plan.points]
        sets += (
            list(self._neighbours(scene, running, present.run_out > 0))
            if duty.objective == "power" or scene.ordered_out
            else []
        )
        pairs = [(present, self._option(sharing, pumps)) for pumps in sets if self._differs(pumps, running)]
        comparisons = [
            self._compared(scene, sharing, *pair) for pair in pairs if self._permitted(scene, pair[1])
        ]
        if worn := self._if_worn(sharing, running):
            fewer = worn.option(sorted(running, key=lambda pump: self._run_log.logs[pump].started)[1:])
            comparisons.append(self._compared(scene, worn, worn.option(running), fewer))
        judged = [(rank(it, switch), switch) for it in comparisons if (switch := switch_for(it))]
        return [switch for _, switch in sorted(judged, key=lambda each: each[0])]

    def _if_worn(self, sharing: Sharing, running: list[int]) -> Sharing | None:
        """With no meter, wear looks like flow. Unloading a drive tries the other reading at no risk."""
        duty, seen, calls = sharing.duty, sharing.seen, self._lineup.calls
        if (
            seen.metered
            or not duty.consumers
            or sum([calls[p].unit.speeds.on_drive for p in running]) < max(len(running), 2)
        ):
            return None
        pumps = seen.pumps._replace(heads=tuple([_WORN * head for head in seen.pumps.heads]))
        flow = max(pumps.total(seen.settings, seen.head), 0.05 * self._works.typical_flow)
        less = duty._replace(flow=flow, stage_flow=flow, least=flow, most=flow)
        capacity = Capacity(self._works, less, seen._replace(pumps=pumps), sharing.capacity.besides)
        return Sharing(capacity, {pump: call.blade for pump, call in enumerate(calls)})

    def _differs(self, pumps: Sequence[int] | Plan, running: list[int]) -> bool:
        if not isinstance(pumps, Plan) or set(pumps.points) != set(running):
            return True
        calls = self._lineup.calls
        return any(
            pumps.points[p].blade != calls[p].blade
            for p in running
            if (b := calls[p].unit.blades) and b.mode == "steps"
        )

    def _permitted(self, scene: Scene, option: Option) -> bool:
        capacity, limits, pumps = scene.sharing.capacity, self._works.limits, list(option.plan.points)
        if set(pumps) <= set(scene.sharing.seen.settings):
            return True
        drives = [self._works.pumps[pump].unit.speeds.on_drive for pump in (*pumps, *capacity.besides)]
        fits = len(drives) <= limits.max_running and sum(drives) <= limits.max_drives
        return fits and option.plan.head <= capacity.duty.most_head * 1.001 and not capacity.over_power(pumps)

    def _compared(self, scene: Scene, sharing: Sharing, present: Option, other: Option) -> Comparison:
        flow, when = self._fell_short.get(self._kinds(list(other.plan.points)), (math.inf, -math.inf))
        # The failure is remembered on the scale of the scene's own flow.
        flow *= sharing.duty.stage_flow / max(scene.sharing.duty.stage_flow, 1e-9)
        running = len(present.plan.points) + len(sharing.capacity.besides)
        return Comparison(
            sharing.duty,
            present,
            other,
            unfit=scene.ordered_out | sharing.seen.weak,
            ordered_out=scene.ordered_out,
            lacking_pumps=self._works.limits.min_running - running,
            stuck=scene.stuck,
            fell_short_at=flow if scene.now - when < _DISTRUST_TIME else math.inf,
            min_saving=self._rules.min_saving,
        )

    def _kinds(self, pumps: Sequence[int]) -> tuple[int, ...]:
        units = [pump.unit for pump in self._works.pumps]
        return tuple(sorted(units.index(units[pump]) for pump in pumps))

    def _rotation(self, scene: Scene, present: Option) -> list[Switch]:
        pumps, logs, points = self._works.pumps, self._run_log.logs, present.plan.points
        for old in sorted(points, key=lambda pump: -logs[pump].run_seconds):
            twins = [pump for pump in self._idle(scene) if pumps[pump].unit is pumps[old].unit]
            new = min(twins, key=lambda pump: logs[pump].run_seconds, default=old)
            # Not worth a dip in the supply, which it would take if the new pump could not start first.
            both = present._replace(plan=replace(present.plan, points={**points, new: points[old]}))
            if logs[old].run_seconds - logs[new].run_seconds > self._rules.rotate_after and self._permitted(
                scene, both
            ):
                swapped = {new if pump == old else pump: point for pump, point in points.items()}
                return [Switch(replace(present.plan, points=swapped), "rotation")]
        return []

    def _waits(self, scene: Scene, switches: list[Switch], present: Option) -> list[Wait | None]:
        """For each switch; and the case for each is brought up to date."""
        cases: dict[tuple[object, ...], _Case] = {}
        waits, now, flow = [], scene.now, scene.sharing.duty.stage_flow
        for switch in switches:
            new = [pump for pump in switch.plan.points if pump not in present.plan.points]
            key = (self._kinds(list(switch.plan.points)), len(new), switch.ground in URGENT)
            if key not in cases:
                case = cases[key] = self._cases.get(key) or _Case(now, flow)
                case.flow = case.flow if abs(flow - case.flow) < _STEADY * flow else math.nan
                case.saved += switch.worth * (now - max(self._reviewed, case.since))
            due = self._due(scene, switch, cases[key], new, present)
            waits.append(
                self._obstacle(scene, switch, new) or (Wait("lasting", None, due) if due > now else None)
            )
        self._cases = cases
        return waits

    def _due(self, scene: Scene, switch: Switch, case: _Case, new: list[int], present: Option) -> float:
        rules, now = self._rules, scene.now
        if switch.ground in URGENT:
            at_once = scene.upset or scene.sharing.duty.stored or switch.ground in ("service", "too_few")
            if switch.ground == "run_out":
                return case.since + min(_RUN_OUT_LASTS, rules.switch_after)
            return now if at_once else case.since + self._confirm
        points, pumps = present.plan.points, self._works.pumps
        shut_in = len(points) > 1 and any(
            points[p].flow < _SHUT_IN * pumps[p].unit.typical_flow for p in points
        )
        if switch.ground == "band" and (shut_in or not new):  # starved pumps are not left so for long
            hurried = max(rules.switch_after * 0.04 * present.power / switch.worth, _QUICKEST_STOP)
            return case.since + min(rules.switch_after, hurried)
        cost = START_COST if rules.start_cost is None else rules.start_cost
        if now - case.since > _STEADY_FOR and case.flow > 0:
            cost /= _STEADY_GOES_ON
        owed = cost * sum([switch.plan.points[pump].power for pump in new]) - case.saved
        return max(case.since + rules.switch_after, now + owed / switch.worth if switch.worth else now)

    def _obstacle(self, scene: Scene, switch: Switch, new: list[int]) -> Wait | None:
        log, now = self._run_log, scene.now
        gone = [pump for pump in self._lineup.in_phase("steady") if pump not in switch.plan.points]
        held = [Wait("run", pump, now + log.run_left(pump, now)) for pump in gone]
        resting = [Wait("rest", pump, now + log.rest_left(pump, now)) for pump in new]
        waits = [
            w
            for w in held + resting
            if w.until > now or (w in resting and scene.pumps[w.pump or 0].inhibited)
        ]
        return max(waits, key=lambda wait: wait.until, default=None)

    def advice(self, sharing: Sharing, unfit: frozenset[int]) -> Plan:
        """For an operator. A pump in hand is theirs to change, so it is advised on too."""
        plans, seen, logs = DutyPlans(sharing.capacity), sharing.seen, self._run_log.logs
        order = sorted(range(len(logs)), key=lambda pump: (pump not in seen.settings, logs[pump].run_seconds))
        if sharing.duty.stored and not (seen.settings or sharing.duty.least):
            return replace(NOTHING, status="optimal", reason=None)  # the level has not yet asked for a pump
        plan = plans.in_true_heads(plans.best(Service(off=unfit, order=tuple(order))))
        fit = [pump for pump in order if pump not in unfit]
        if plan.points or not (fit and sharing.duty.stage_flow) or sharing.duty.objective != "power":
            return plan
        options = [sharing.option(fit[:count]) for count in range(1, len(fit) + 1)]
        return next((each for each in options if each.most >= sharing.duty.stage_flow), options[-1]).plan
