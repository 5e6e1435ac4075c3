"""Whether other pumps should run: the options, and which of them is due."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from controller.control.lineup import Lineup
from controller.control.safety.capacity import Capacity
from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.staging.duty_plans import NOTHING, DutyPlans
from controller.control.staging.grounds import URGENT, Comparison, Switch, foreseen, rank, switch_for
from controller.control.staging.look_ahead import LookAhead
from controller.control.staging.scene import Scene
from controller.control.staging.sharing import Option, Sharing
from controller.control.staging.waiting import Wait, Waiting
from controller.dispatch.plan import Plan, Service
from controller.hydraulics.waterworks import Waterworks

_DISTRUST_TIME = 6 * 3600.0
_TRIED_AHEAD = 3
_WORN = 0.9  # with no flow meter, the pumps may have only this share of their head


class Outlook(NamedTuple):
    """What a review found."""

    ideal: Plan  # with no regard to the timers
    present: Plan
    wanted: Switch | None  # what would be better
    waits_for: Wait | None
    go: Switch | None  # what is to be done now


class Selection:
    def __init__(
        self, works: Waterworks, settings: Settings, run_log: RunLog, lineup: Lineup, look_ahead: LookAhead
    ) -> None:
        self._works, self._rules, self._run_log, self._lineup = works, settings.staging, run_log, lineup
        self._waiting, self._look_ahead = Waiting(works, settings, run_log), look_ahead
        self._fell_short: dict[tuple[int, ...], tuple[float, float]] = {}  # by kinds of pump: flow, time
        self._proposed: tuple[tuple[object, ...], float, float, list[Plan]] = ((), 0.0, 0.0, [])
        self.pressing = False

    def forget(self) -> None:
        self._waiting.forget()
        self.pressing = False

    def fell_short(self, pumps: Sequence[int], flow: float, now: float) -> None:
        self._fell_short[self._works.kinds(pumps)] = flow, now

    def review(self, scene: Scene) -> Outlook:
        running = self._lineup.in_phase("steady")
        proposals = self._proposals(scene, running)
        present, seen = self._option(scene.sharing, running), scene.sharing.seen
        off_curve = [pump for pump in running if pump in seen.points and not seen.points[pump].on_curve]
        beyond = [seen.pumps.beyond_range(pump, seen.settings[pump], seen.head) for pump in off_curve]
        present = present._replace(run_out=max([present.run_out, *beyond]))
        switches = self._switches(scene, present, running, proposals)
        self.pressing = any(switch.ground in URGENT for switch in switches)
        if not self.pressing and (ahead := self._foreseen(scene, present, running)) is not None:
            switches = ahead
        switches = switches or self._rotation(scene, present)
        waits = self._waiting.waits(scene, switches, present)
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

    def _foreseen(self, scene: Scene, present: Option, running: list[int]) -> list[Switch] | None:
        """The switch that serves the day to come best, if any is better than none. None with no forecast."""
        sharing, log, now = scene.sharing, self._run_log, scene.now
        if not sharing.seen.metered or sharing.seen.weak.intersection(running):
            return None
        oldest_first = sorted(running, key=lambda pump: log.logs[pump].started)
        ranking = self._look_ahead.ranking(sharing, oldest_first, self._idle(scene), now)
        if ranking is None:
            return None
        for pumps, gain in islice(ranking.items(), _TRIED_AHEAD):
            if gain <= 0:
                break
            it = self._compared(scene, sharing, present, sharing.option(pumps))
            if self._permitted(scene, it.other) and (switch := foreseen(it, self._look_ahead.need)):
                return [switch]
        return []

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
        return sharing.under(capacity)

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
        flow, when = self._fell_short.get(self._works.kinds(other.plan.points), (math.inf, -math.inf))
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
