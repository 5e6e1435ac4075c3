"""The case that builds up for a switch, and what it waits for.

Nothing overrides minimum run, rest or starts per hour. A switch that the duty does not need must last
`switch_after`. With no forecast to show that it will pay for its starts, it must have paid for them already.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.staging.grounds import URGENT, Switch
from controller.control.staging.scene import Scene
from controller.control.staging.sharing import Option
from controller.hydraulics.waterworks import Waterworks

# A duty that has stayed within this share for this long is expected to go on this many times as long.
_STEADY, _STEADY_FOR, _STEADY_GOES_ON = 0.02, 5400.0, 48
_QUICKEST_STOP, _RUN_OUT_LASTS = 20.0, 90.0
_IDLING, _IDLING_LASTS = 0.6, 60.0
_SHUT_IN = 0.1  # of a pump's usual flow


class Wait(NamedTuple):
    rule: Literal["run", "rest", "lasting"]
    pump: int | None
    until: float


@dataclass(slots=True)
class _Case:
    since: float
    flow: float  # when it began; NaN once the duty has moved
    saved: float = 0.0  # J that the switch would have saved so far


class Waiting:
    def __init__(self, works: Waterworks, settings: Settings, run_log: RunLog) -> None:
        self._works, self._rules, self._run_log = works, settings.staging, run_log
        self._confirm = min(15.0, 10 * settings.cycle, settings.staging.switch_after)
        self._cases: dict[tuple[object, ...], _Case] = {}
        self._reviewed = -math.inf

    def forget(self) -> None:
        self._cases = {}

    def waits(self, scene: Scene, switches: list[Switch], present: Option) -> list[Wait | None]:
        """For each switch; and the case for each is brought up to date."""
        cases: dict[tuple[object, ...], _Case] = {}
        waits, now, flow = [], scene.now, scene.sharing.duty.stage_flow
        for switch in switches:
            new = [pump for pump in switch.plan.points if pump not in present.plan.points]
            key = (self._works.kinds(switch.plan.points), len(new), switch.ground in URGENT)
            if key not in cases:
                case = cases[key] = self._cases.get(key) or _Case(now, flow)
                case.flow = case.flow if abs(flow - case.flow) < _STEADY * flow else math.nan
                case.saved += switch.worth * (now - max(self._reviewed, case.since))
            due = self._due(scene, switch, cases[key], new, present)
            lasting = Wait("lasting", None, due) if due > now else None
            waits.append(self._obstacle(scene, switch, new, present) or lasting)
        self._cases, self._reviewed = cases, now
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
        if switch.worth > _IDLING * present.power:  # such as a main pump that does a jockey's work
            return case.since + min(rules.switch_after, _IDLING_LASTS)
        if switch.foreseen:
            return case.since + rules.switch_after
        cost = rules.cost_of_a_start
        if now - case.since > _STEADY_FOR and case.flow > 0:
            cost /= _STEADY_GOES_ON
        owed = cost * sum([switch.plan.points[pump].power for pump in new]) - case.saved
        return max(case.since + rules.switch_after, now + owed / switch.worth if switch.worth else now)

    def _obstacle(self, scene: Scene, switch: Switch, new: list[int], present: Option) -> Wait | None:
        log, now = self._run_log, scene.now
        gone = [pump for pump in present.plan.points if pump not in switch.plan.points]
        held = [Wait("run", pump, now + log.run_left(pump, now)) for pump in gone]
        resting = [Wait("rest", pump, now + log.rest_left(pump, now)) for pump in new]
        waits = [
            w
            for w in held + resting
            if w.until > now or (w in resting and scene.pumps[w.pump or 0].inhibited)
        ]
        return max(waits, key=lambda wait: wait.until, default=None)
