"""Moves a plan's switches and speeds downhill by one linear programme after another."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array
from controller.network.planning.hydraulics import Prober, Runner
from controller.network.planning.plan import Duty, Plan
from controller.network.planning.problem import Problem, Trace
from controller.network.planning.programme import Flip, Programme, Retune
from controller.network.planning.slopes import BEGIN, END, Known, Legs

_FARTHEST = 7200.0  # s in one step
_SPEED_PER_SECOND = (
    0.06 / 3600
)  # a step may change a speed by this, for each second that it may move a switch
_IDLE_MOVE = 1e-4  # of the cost of running, so that a switch that gains nothing stays


class Tried(NamedTuple):
    merit: float
    plan: Plan
    trace: Trace


@dataclass
class Descent:
    problem: Problem
    runner: Runner
    prober: Prober
    out_of_time: Callable[[], bool]
    step: int = 600

    def __post_init__(self) -> None:
        self.known: Known = {}

    def tried(self, plan: Plan) -> Tried:
        trace = self.runner.run(plan, self.step)
        return Tried(self.problem.merit(plan, trace), plan, trace)

    def legs(self, tried: Tried) -> Legs:
        if len(self.known) > 50_000:
            self.known.clear()
        return Legs(self.problem, self.prober, tried.plan, tried.trace, self.known)

    def descend(
        self,
        plan: Plan,
        caps: Array,
        reach: float,
        steps: int,
        to_beat: float = np.inf,
        until_kept: bool = False,
    ) -> Tried:
        """Each step is taken even if it loses, since the next one corrects it. The best is kept.

        A switch that turns back has its reach halved. It gives up once it is plain that `to_beat` stands.
        """
        duties = (
            replace(d, switches=tuple(s._replace(reach=reach, moved=0) for s in d.switches))
            for d in plan.duties
        )
        best = now = self.tried(replace(plan, duties=tuple(duties)))
        reaches, retuned = np.full(plan.speeds.shape, reach * _SPEED_PER_SECOND), np.zeros(plan.speeds.shape)
        ceiling, hopeless = _FARTHEST, 0
        for done in range(steps):
            if until_kept and self.problem.kept(now.trace):
                return now
            if self.out_of_time():
                break
            legs = self.legs(now)
            flips, retunes = (
                _flips(self.problem, now.plan, legs, ceiling),
                self._retunes(now.plan, legs, reaches),
            )
            if not flips and not retunes:
                break
            programme = Programme(self.problem, legs, caps, flips, retunes)
            seconds = np.array([flip.most for flip in flips])
            programme.prices[: len(flips)] += _IDLE_MOVE * self.problem.scale / self.problem.horizon * seconds
            shares, gain = programme.solve()
            if gain < 5e-6 * self.problem.scale:
                break
            hopeless = hopeless + 1 if now.merit - (3 if done < 4 else 1.5) * gain > to_beat else 0
            if hopeless > 1:
                break
            change = np.zeros(plan.speeds.shape)
            for one, share in zip(retunes, shares[len(flips) :], strict=True):
                change[one.block, one.pump] += share * one.most
            reaches = np.minimum(
                reaches * np.where(change * retuned < 0, 0.5, 1), ceiling * _SPEED_PER_SECOND
            )
            retuned = np.where(change != 0, change, retuned)
            moved = self._moved(now.plan, legs, flips, shares[: len(flips)] * seconds)
            last, now = now, self.tried(replace(moved, speeds=np.round(now.plan.speeds + change, 4)))
            best = min(best, now, key=lambda one: one.merit)
            longest = max(
                (shares[: len(flips)] * seconds).max(initial=0), abs(change).max() / _SPEED_PER_SECOND
            )
            if longest < 1:
                break
            if now.merit > last.merit or done > steps - 5:
                ceiling = max(min(ceiling, longest) * 0.55, 2)
            elif now is best:
                ceiling = min(ceiling * 1.6, _FARTHEST)
        return best

    def _retunes(self, plan: Plan, legs: Legs, reaches: Array) -> list[Retune]:
        retunes = []
        for pump, (low, high) in enumerate(self.problem.speeds.tolist()):
            for block in np.unique(legs.blocks[legs.settings[:, pump] > 0]).tolist() if high > low else ():
                speed, reach = plan.speeds[block, pump], reaches[block, pump]
                ways = (max(low - speed, -reach), min(high - speed, reach))
                retunes += [Retune(block, pump, most) for most in ways if abs(most) >= 1e-4]
        return retunes

    def _moved(self, plan: Plan, legs: Legs, flips: list[Flip], seconds: Array) -> Plan:
        horizon, moves = self.problem.horizon, defaultdict[tuple[int, int], float](float)
        for flip, amount in zip(flips, seconds.tolist(), strict=True):
            for pump in flip.pumps:
                moves[pump, legs.knots[flip.leg + flip.side] % horizon] += (
                    -amount if flip.side == END else amount
                )
        duties = []
        for pump, duty in enumerate(plan.duties):
            switches = []
            for switch in duty.switches:
                move = round(moves[pump, switch.time])
                growth = (
                    0.5
                    if move * switch.moved < 0
                    else 1.5
                    if switch.moved and abs(move) >= switch.reach - 1
                    else 1
                )
                reach = min(max(switch.reach * growth, 2), _FARTHEST)
                switches.append(
                    switch._replace(time=switch.time + move, reach=reach, moved=move or switch.moved)
                )
            duties.append(Duty.of(switches, horizon, duty.always))
        return replace(plan, duties=tuple(duties))


def _flips(problem: Problem, plan: Plan, legs: Legs, ceiling: float) -> list[Flip]:
    """Each switch may move either way, as far as its price and the demands hold.

    Those that coincide may also move as one.
    """
    edges, horizon = plan.edges, problem.horizon
    knots = {time: at for at, time in enumerate(legs.knots.tolist())}
    flips, together = [], defaultdict[tuple[int, int], list[Flip]](list)
    for pump in problem.free:
        duty = plan.duties[pump]
        spans = duty.spans(horizon)
        for at, switch in enumerate(duty.switches):
            later, earlier = knots[switch.time], knots[switch.time or horizon] - 1
            for leg, side, room, span in (
                (later, BEGIN, edges[legs.blocks[later] + 1] - switch.time, spans[at]),
                (earlier, END, (switch.time or horizon) - edges[legs.blocks[earlier]], spans[at - 1]),
            ):
                # Two ends of one run must not pass each other.
                most = min(switch.reach, ceiling, room, span / 2 if span > 600 else span * 0.9)
                flips.append(Flip(leg, side, (pump,), float(most)))
                together[leg, side].append(flips[-1])
    for (leg, side), group in together.items():
        if 1 < len(group) <= 4:
            flips.append(Flip(leg, side, tuple(f.pumps[0] for f in group), min(f.most for f in group) / 2))
    return flips
