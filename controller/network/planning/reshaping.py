"""Changes that a descent cannot make: new runs and rests, fewer of them, and runs handed to another pump."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from controller.hydraulics.curves import Array
from controller.network.planning.descent import Descent, Tried
from controller.network.planning.plan import Duty, Plan
from controller.network.planning.problem import Problem
from controller.network.planning.programme import Flip, Programme
from controller.network.planning.slopes import BEGIN


def spread(problem: Problem, runs: int, share: float, random: Generator) -> Plan:
    """Even runs, which ask the least of the tanks. Pumps take turns."""
    horizon, count = problem.horizon, len(problem.model.planned)
    duties = [Duty()] * count
    for pump in problem.free:
        begins = (np.arange(runs) + random.random()) * horizon / max(runs, 1)
        spans = [(int(begin), int(begin + share * horizon / runs)) for begin in begins]
        duties[pump] = (
            Duty().flipped(_cut(spans, horizon), horizon) if runs else Duty(always=random.random() < share)
        )
    speeds = np.tile(problem.speeds @ [0.25, 0.75], (len(problem.edges) - 1, 1))
    return Plan(problem.edges, tuple(duties), np.round(speeds, 4))


def _cut(spans: list[tuple[int, int]], horizon: int) -> list[tuple[int, int]]:
    """A span that passes the end goes on from the start."""
    return [part for a, b in spans for part in ((a, min(b, horizon)), (0, b - horizon)) if part[1] > part[0]]


def replanned(
    descent: Descent, tried: Tried, pumps: list[int], caps: Array, share: float, random: Generator
) -> Plan:
    """These pumps run wherever it pays, for up to a share of each leg, with no thought of their starts."""
    problem, legs, plan = descent.problem, descent.legs(tried), tried.plan
    flips = [
        Flip(leg, BEGIN, (pump,), share * length, False)
        for pump in pumps
        for leg, length in enumerate(legs.lengths)
    ]
    programme = Programme(problem, legs, caps, flips, [])
    # Many hours cost alike. Slow waves in the price break those ties without scattering the runs.
    phases = legs.knots[:-1] * 2 * np.pi / problem.horizon
    waves = np.array([np.sin(phases * random.integers(1, 5) + random.uniform(0, 7)) for _ in pumps])
    signs = np.where(legs.settings[:, pumps].T > 0, -1, 1)
    noise = random.choice([0.01, 0.05, 0.2]) * (waves * signs).ravel() + 0.003
    programme.prices += noise * programme.running_costs
    seconds = (programme.solve()[0] * [flip.most for flip in flips]).reshape(len(pumps), -1)
    for pump, amounts in zip(pumps, seconds, strict=True):
        spans, state = [], plan.duties[pump].on_at(0)
        for leg, amount in enumerate(np.round(amounts).astype(int).tolist()):
            begin, end = legs.knots[leg : leg + 2].tolist()
            was = bool(legs.settings[leg, pump] > 0)
            # The flipped part comes first if it carries on what went before.
            first = state != was
            spans.append((begin, begin + amount) if first else (end - amount, end))
            state = was ^ (amount == end - begin if first else amount > 0)
        plan = plan.with_duty(pump, plan.duties[pump].flipped(spans, problem.horizon))
    return plan


def thinned(problem: Problem, duty: Duty, most: int, prices: Array, random: Generator) -> Duty:
    """Joins runs until there are few enough. Each join keeps the hours run, and shifts little."""
    horizon = problem.horizon
    while duty.starts > most:
        spans, times = duty.spans(horizon), [switch.time for switch in duty.switches]
        if duty.starts == 1:
            return Duty(always=duty.switches[int(np.argmax(spans))].on)
        choices = []
        for at, span in enumerate(spans):
            # Two neighbouring spans change places, which joins each to the next of its kind.
            other, begin = spans[(at + 1) % len(spans)], times[at]
            moved = min(span, other)
            parts = [(begin, begin + moved), (begin + span + other - moved, begin + span + other)]
            parts = _cut([(a % horizon, a % horizon + b - a) for a, b in parts], horizon)
            changed = duty.flipped(parts, horizon)
            dearer = _bill(changed, problem.edges, prices) - _bill(duty, problem.edges, prices)
            harm = span * other / horizon + max(dearer, 0)
            choices.append((harm * random.lognormal(0, 0.7), at, changed))
        duty = min(choices)[2]
    return duty


def _bill(duty: Duty, edges: Array, prices: Array) -> float:
    times = np.union1d(edges, [switch.time for switch in duty.switches])
    return float(
        np.diff(times) * duty.on(times[:-1]) @ prices[np.searchsorted(edges, times[:-1], "right") - 1]
    )


def exchanged(problem: Problem, plan: Plan, one: int, other: int, random: Generator) -> Plan:
    """Two pumps swap their duties between two of their switches."""
    horizon, duties = problem.horizon, (plan.duties[one], plan.duties[other])
    times = np.union1d([0, horizon], [switch.time for duty in duties for switch in duty.switches]).astype(int)
    begin, end = np.sort(random.choice(len(times), 2, replace=False))
    differ = duties[0].on(times[:-1]) != duties[1].on(times[:-1])
    spans = [(int(times[at]), int(times[at + 1])) for at in range(begin, end) if differ[at]]
    return plan.with_duty(one, duties[0].flipped(spans, horizon)).with_duty(
        other, duties[1].flipped(spans, horizon)
    )


def shaken(problem: Problem, duty: Duty, random: Generator) -> Duty:
    """One run or rest goes, or a new one comes, or both."""
    horizon, luck = problem.horizon, random.random()
    if duty.switches and luck < 0.7:
        spans = np.array(duty.spans(horizon))
        at = random.choice(len(spans), p=1 / spans / (1 / spans).sum())
        duty = duty.flipped(
            _cut([(duty.switches[at].time, duty.switches[at].time + spans[at].item())], horizon), horizon
        )
    if luck > 0.25:
        begin = int(random.choice(problem.edges[:-1]))
        duty = duty.flipped(
            _cut([(begin, begin + int(random.uniform(0.01, 0.06) * min(horizon, 86400)))], horizon), horizon
        )
    return duty


def shifted(problem: Problem, earlier: Problem, plan: Plan, seconds: int) -> Plan:
    """An earlier plan, as a first guess for a horizon as long that begins so much later."""
    horizon, had = problem.horizon, {earlier.model.planned[at].name: at for at in earlier.free}
    guess = spread(problem, 1, 0.3, np.random.default_rng(0))
    speeds, blocks = guess.speeds.copy(), plan.blocks((problem.edges[:-1] + seconds) % horizon)
    for pump in problem.free:
        if (was := had.get(problem.model.planned[pump].name)) is not None:
            duty = plan.duties[was]
            switches = [switch._replace(time=switch.time - seconds % horizon) for switch in duty.switches]
            guess = guess.with_duty(pump, Duty.of(switches, horizon, duty.always))
            speeds[:, pump] = plan.speeds[blocks, was]
    return replace(guess, speeds=np.clip(speeds, *problem.speeds.T))
