"""Looks for the least-cost plan: reshape a good plan, descend from it, and keep the result if it is better.

The search runs EPANET at a coarse step. Its best plan is then corrected by a last descent at the fine one.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.hydraulics.curves import Array
from controller.network.inp import FINE_STEP
from controller.network.model import DAY
from controller.network.planning import reshaping
from controller.network.planning.descent import Descent, Tried
from controller.network.planning.hydraulics import Prober, Runner
from controller.network.planning.plan import Duty, Plan
from controller.network.planning.problem import Problem
from controller.network.toolkit import UnsolvableError

_STEPS = (900, 450, 200, 90)  # s, of which the longest that is true enough is used
_PATIENCE = 50  # tries for each pump without a gain, after which the search ends
_USUAL_STARTS = 4  # a day, in a first guess
_CLOSE_STEP = 60  # s
_FINE_RUNS = 7  # the time that is kept for the last descent and the checks


@dataclass(frozen=True)
class Effort:
    seconds: float
    tries: float = math.inf
    seed: int = 0
    # Is told the tries so far, the best cost and whether that plan keeps the rules. True stops the search.
    tell: Callable[[int, float, bool], bool] = lambda tries, cost, kept: False


def search(problem: Problem, effort: Effort, guess: Plan | None = None) -> Plan:
    with problem.model.opened(problem.model.text) as one, problem.model.opened(problem.model.text) as other:
        return _Search(problem, effort, Runner(problem, one), Prober(problem, other)).run(guess)


class _Search:
    def __init__(self, problem: Problem, effort: Effort, runner: Runner, prober: Prober) -> None:
        self._problem, self._effort, self._random = problem, effort, np.random.default_rng(effort.seed)
        self._end = self._deadline = time.monotonic() + effort.seconds
        self._descent = Descent(problem, runner, prober, lambda: time.monotonic() > self._deadline)
        usual = math.ceil(_USUAL_STARTS * problem.horizon / DAY)
        self._most = problem.rules.starts if problem.rules.starts is not None else 6 * usual
        self._runs = min(self._most, usual if problem.rules.starts is None else 3 * usual)
        self._free_caps = np.full(len(problem.charges), np.inf)
        prices = abs(problem.prices(problem.edges[:-1]))
        self._prices = prices / np.maximum(prices.mean(axis=0), 1e-12)

    def run(self, guess: Plan | None) -> Plan:
        problem, effort, descent = self._problem, self._effort, self._descent
        first = reshaping.spread(problem, self._runs, 0.5, self._random)
        if not problem.free:
            return first
        fine_seconds = self._size_up(first)
        self._deadline = self._end - min(_FINE_RUNS * fine_seconds, effort.seconds / 2)
        best = now = self._settle(guess or first, self._free_caps, math.inf, 1800)
        tries = gained = improved = 0
        patience = _PATIENCE * len(problem.free) * math.ceil(problem.horizon / DAY)
        while tries < effort.tries and tries - gained < patience and not descent.out_of_time():
            if effort.tell(tries, problem.cost(best.trace), self._keeps_rules(best)):
                break
            tries += 1
            try:
                if tries - improved > patience // 4:
                    now, improved = self._afresh(), tries
                found = self._neighbour(now)
            except UnsolvableError:
                continue
            improved = tries if found.merit < now.merit - 2e-4 * abs(now.merit) else improved
            gained = tries if found.merit < best.merit - 2e-4 * abs(best.merit) else gained
            now = found if found.merit < now.merit + 5e-4 * abs(now.merit) * self._random.random() else now
            best = min(best, found, key=lambda one: one.merit)
        # Better late than wrong: the last descent may overrun.
        self._deadline = self._end + max(effort.seconds / 8, 5)
        return self._polished(best.plan)

    def _keeps_rules(self, tried: Tried) -> bool:
        return self._problem.breach(tried.trace) < 2e-3 * self._problem.scale

    def _size_up(self, plan: Plan) -> float:
        """Sets the prices of breaches and the coarse step. Returns the seconds that a fine run takes."""
        problem, runner = self._problem, self._descent.runner
        began = time.monotonic()
        close = runner.run(plan, _CLOSE_STEP)
        seconds = (time.monotonic() - began) * _CLOSE_STEP / FINE_STEP
        powers = close.powers.sum(axis=0) / np.maximum((close.powers > 0).sum(axis=0), 1)
        problem.weigh(np.maximum(powers, 1e-3))
        for step in _STEPS:
            self._descent.step, rough = step, runner.run(plan, step)
            errors = [
                abs(np.interp(rough.times, close.times, true) - volumes).max() / capacity
                for true, volumes, capacity in zip(
                    close.volumes.T, rough.volumes.T, problem.capacity, strict=True
                )
            ]
            if max(np.where(problem.fills, 0, errors), default=0) < 0.04:
                break
        return seconds

    def _afresh(self) -> Tried:
        plan = reshaping.spread(self._problem, self._runs, self._random.uniform(0.3, 0.7), self._random)
        return self._settle(plan, self._free_caps, math.inf, 1800)

    def _neighbour(self, now: Tried) -> Tried:
        problem, random, plan = self._problem, self._random, now.plan
        caps, luck = self._caps(now), random.random()
        pump = int(random.choice(problem.free))
        near = self._neighbours(pump)
        if luck < 0.55:
            pumps = [[pump], [pump, *near[:1]], [pump, *near[:3]], problem.free][random.integers(4)]
            share = 1.0 if len(pumps) == 1 else random.choice([0.5, 1.0])
            plan = reshaping.replanned(self._descent, now, pumps, caps, share, random)
            if len(pumps) > 1 and random.random() < 0.5:
                plan = self._descent.descend(plan, caps, 1200, 3).plan
        elif luck < 0.7 and near:
            plan = reshaping.exchanged(problem, plan, pump, near[0], random)
        else:
            for one in [pump, *near[:1]][: random.integers(1, 3)]:
                plan = plan.with_duty(one, reshaping.shaken(problem, plan.duties[one], random))
        return self._settle(plan, caps, now.merit, 1800)

    def _caps(self, now: Tried) -> Array:
        """A peak falls only when every hour gives way at once, so a try may be held under a lower one."""
        if not len(self._free_caps):
            return self._free_caps
        shares = self._random.choice([0.7, 0.85, 0.95, 1.01, 1.01, 1.01, 10], len(self._free_caps))
        return np.asarray(self._problem.peaks(now.trace) * shares)

    def _neighbours(self, pump: int) -> list[int]:
        """The other pumps, with those that are the fewest pipes away likeliest to come first."""
        others = [other for other in self._problem.free if other != pump]
        apart = self._problem.model.apart[pump, others] + 2
        return [others[at] for at in np.argsort(apart * self._random.lognormal(0, 0.5, len(others)))]

    def _settle(self, plan: Plan, caps: Array, to_beat: float, reach: float) -> Tried:
        problem, random = self._problem, self._random
        for pump in random.permutation(problem.free).tolist():
            for other in self._neighbours(pump)[:2] if plan.duties[pump].starts > self._most else ():
                plan = self._shared(plan, pump, other)
        for pump in problem.free:
            duty: Duty = reshaping.thinned(
                problem, plan.duties[pump], self._most, self._prices[:, pump], random
            )
            plan = plan.with_duty(pump, duty)
        return self._descent.descend(plan, caps, reach, 30 if math.isinf(to_beat) else 16, to_beat)

    def _shared(self, plan: Plan, pump: int, other: int) -> Plan:
        """A pump with too many starts hands some to one beside it."""

        def excess(plan: Plan) -> int:
            return sum(max(plan.duties[one].starts - self._most, 0) for one in (pump, other))

        for _ in range(12 if self._problem.model.beside[pump, other] else 0):
            if not excess(plan):
                break
            plan = min(plan, reshaping.exchanged(self._problem, plan, pump, other, self._random), key=excess)
        return plan

    def _polished(self, plan: Plan) -> Plan:
        problem, descent = self._problem, self._descent
        descent.step = _CLOSE_STEP
        best = descent.descend(plan, self._free_caps, 300, 9)
        for reach in (100, 900):
            if not problem.kept(best.trace) and not descent.out_of_time():
                problem.insist()
                best = descent.descend(best.plan, self._free_caps, reach, 9)
        descent.step = FINE_STEP
        problem.insist()
        return descent.descend(best.plan, self._free_caps, 60, 8, until_kept=True).plan
