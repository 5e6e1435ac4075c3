"""One round of planning: from the situation to a flow for each station through the next day."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from controller.hydraulics.curves import Array
from controller.network.centre.centre_file import CentreFile
from controller.network.centre.situation import Situation, model_of, rules_of
from controller.network.check import Breach, Outcome, check
from controller.network.planning.problem import Problem
from controller.network.planning.reshaping import shifted
from controller.network.planning.search import Effort
from controller.network.schedule import Schedule, make_schedule

_HARMS = ("dry", "full", "pressure", "unbalanced")
_SHORTEST_STEP = 240  # s


@dataclass(frozen=True)
class DayPlan:
    situation: Situation
    schedule: Schedule
    harms: list[Breach]  # with any of these, it is not sent

    def level(self, tank: int, utc: float) -> float:
        outcome = self.schedule.outcome
        return float(np.interp(utc - self.situation.utc, outcome.times, outcome.levels[:, tank]))

    def flows(self, pumps: Collection[str]) -> list[tuple[float, float]]:
        """Of these pumps together: the time in UTC, and the mean m³/s from then until the next time."""
        outcome, model = self.schedule.outcome, self.schedule.problem.model
        places = [at for at, pump in enumerate(model.pumps) if pump.name in pumps]
        rows, spans = _steps(outcome, places, self.schedule.plan.edges), np.diff(outcome.times)
        volumes = np.add.reduceat(outcome.flows[:-1, places].sum(axis=1) * spans, rows)
        running = np.add.reduceat(outcome.speeds[:-1, places].any(axis=1) * spans, rows)
        lengths = np.add.reduceat(spans, rows)
        means = np.where(running > lengths / 2, volumes / np.maximum(running, 1), 0.0)
        kept = np.flatnonzero(np.diff(means, prepend=-1.0))
        return [(self.situation.utc + outcome.times[rows[at]].item(), means[at].item()) for at in kept]


def _steps(outcome: Outcome, places: list[int], edges: Array) -> list[int]:
    """The rows at which a step begins: at each switch, and at each hour for the head that has changed."""
    times = outcome.times
    switches = np.flatnonzero(np.diff(outcome.speeds[:-1, places] > 0, axis=0).any(axis=1)) + 1
    rows = [0]
    for row in switches.tolist():
        rows += [row] if times[row] - times[rows[-1]] >= _SHORTEST_STEP else []
    hours = np.searchsorted(times, edges[1:-1]).tolist()
    return sorted(rows + [row for row in hours if abs(times[rows] - times[row]).min() >= _SHORTEST_STEP])


def plan_day(file: CentreFile, now: Situation, earlier: DayPlan | None, effort: Effort) -> DayPlan:
    model, rules = model_of(file, now), rules_of(file, now)
    guess = None
    if earlier and earlier.schedule.problem.free:
        before = earlier.schedule
        guess = shifted(
            Problem(model, rules), before.problem, before.plan, round(now.utc - earlier.situation.utc)
        )
    schedule = make_schedule(model, rules, effort, guess)
    harms = [breach for breach in schedule.outcome.broken if breach.rule in _HARMS]
    if harms and all(breach.rule == "pressure" for breach in harms):
        # A node that the model's own controls leave short too is no reason to stand back.
        theirs = {breach[:2] for breach in check(schedule.problem, model.own_text).broken}
        harms = [breach for breach in harms if breach[:2] not in theirs]
    return DayPlan(now, schedule, harms)
