"""How a run answers small changes. It is cut into legs, in which no pump switches and no price changes."""

from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array
from controller.network.planning.hydraulics import Answers, Moment, Prober
from controller.network.planning.plan import Plan
from controller.network.planning.problem import WORST_DEFICIT, Problem, Trace

_NUDGE, _STALE = 0.03, 0.12  # of a tank's volume: to take a slope, and to need a new one
BEGIN, END = 0, 1


class Rates(NamedTuple):
    """A row for each moment."""

    growth: Array  # of each tank's volume and, last, of the cost, in a second
    margins: Array
    loads: Array  # kW, at each meter with a demand charge
    breach: Array  # its price for a second


# The slopes of one leg against each tank's volume, with the volumes at which they were taken.
Known = dict[tuple[object, ...], tuple[Array, Array]]


class Legs:
    def __init__(self, problem: Problem, prober: Prober, plan: Plan, trace: Trace, known: Known) -> None:
        self._problem, self._prober, self._trace, tanks = problem, prober, trace, problem.model.tanks
        self.knots = np.union1d(plan.edges, [s.time for duty in plan.duties for s in duty.switches]).astype(
            int
        )
        self.count, self.lengths = len(self.knots) - 1, np.diff(self.knots)
        self.blocks, self.settings = plan.blocks(self.knots[:-1]), plan.settings(self.knots[:-1])
        self._speeds, self._prices = plan.speeds[self.blocks], problem.prices(self.knots[:-1]) / 3600
        at_knots = [np.interp(self.knots, trace.times, column) for column in trace.volumes.T]
        self.volumes = np.array(at_knots).reshape(len(tanks), len(self.knots)).T
        levels = self._levels(self.volumes)
        times = np.stack([self.knots[:-1], self.knots[1:] - 1], axis=1)
        links = trace.links[np.searchsorted(trace.times, times, "right") - 1].tolist()
        self._moments = [
            [
                Moment(times[leg, side].item(), levels[leg + side], speeds, tuple(links[leg][side]))
                for side in (0, 1)
            ]
            for leg, speeds in enumerate(map(tuple, self.settings.tolist()))
        ]
        self.rates = self._ask([(leg, moment) for leg, pair in enumerate(self._moments) for moment in pair])
        slopes = self._slopes(known)
        self.margin_slopes, self.load_slopes = slopes[:, len(tanks) + 1], slopes[:, len(tanks) + 2 :]
        self.carry = self._carry(slopes[:, : len(tanks) + 1])

    def _levels(self, volumes: Array) -> list[tuple[float, ...]]:
        """Clear of the limits, where EPANET would shut the tank."""
        columns = [
            np.clip(tank.level(column), tank.levels[0] + 1e-3, tank.levels[-1] - 1e-3)
            for tank, column in zip(self._problem.model.tanks, volumes.T, strict=True)
        ]
        return list(map(tuple, np.array(columns).reshape(-1, len(volumes)).T.tolist()))

    def _ask(self, asked: list[tuple[int, Moment]]) -> Rates:
        answers: Answers = self._prober.ask([moment for _, moment in asked])
        cost = (answers.powers * self._prices[[leg for leg, _ in asked]]).sum(axis=1)
        return Rates(
            np.column_stack([answers.inflows, cost]),
            answers.margins,
            answers.powers @ self._problem.meters,
            self._problem.breach_rate(answers.margins, answers.stalled),
        )

    def flipped(self, places: list[tuple[int, int, tuple[int, ...]]]) -> Rates:
        """At that side of each leg, with those pumps in their other state."""
        asked = []
        for leg, side, pumps in places:
            speeds = list(self._moments[leg][side].speeds)
            for pump in pumps:
                speeds[pump] = 0.0 if speeds[pump] else float(self._speeds[leg, pump])
            asked.append((leg, self._moments[leg][side]._replace(speeds=tuple(speeds))))
        return self._ask(asked)

    def sped(self, places: list[tuple[int, int, float]]) -> Rates:
        """At the start of each leg, with that pump so much faster."""
        asked = []
        for leg, pump, more in places:
            speeds = list(self._moments[leg][BEGIN].speeds)
            speeds[pump] += more
            asked.append((leg, self._moments[leg][BEGIN]._replace(speeds=tuple(speeds))))
        return self._ask(asked)

    def _slopes(self, known: Known) -> Array:
        """By leg: of growth, margin and loads, against each tank's volume."""
        capacity, tanks = self._problem.capacity, len(self._problem.capacity)
        inside = np.clip(self.volumes, 0, capacity)
        keys = [
            (block, (speeds > 0).tobytes(), pair[BEGIN].links)
            for block, speeds, pair in zip(self.blocks.tolist(), self.settings, self._moments, strict=True)
        ]
        stale = [
            leg
            for leg, key in enumerate(keys)
            if key not in known or (abs(known[key][0] - inside[leg]) > _STALE * capacity).any()
        ]
        if not tanks:
            return np.zeros((self.count, 2 + len(self._problem.charges), 0))
        if stale:
            nudges = np.where(inside[stale] > capacity / 2, -_NUDGE, _NUDGE) * capacity
            levels = iter(
                self._levels((inside[stale, None] + nudges[:, None] * np.eye(tanks)).reshape(-1, tanks))
            )
            asked = [
                (leg, self._moments[leg][BEGIN]._replace(levels=next(levels)))
                for leg in stale
                for _ in capacity
            ]
            nudged = np.column_stack(self._ask(asked)[:3]).reshape(len(stale), tanks, -1)
            base = np.column_stack(self.rates[:3])[2 * np.array(stale)]
            slopes = ((nudged - base[:, None]) / nudges[:, :, None]).transpose(0, 2, 1)
            slopes[base[:, tanks + 1] <= -WORST_DEFICIT, tanks + 1] = 0
            known.update({keys[leg]: (inside[leg], slope) for leg, slope in zip(stale, slopes, strict=True)})
        return np.array([known[key][1] for key in keys])

    def _carry(self, slopes: Array) -> Array:
        """By leg: what a change in volumes and cost at its start has become at its end."""
        size = slopes.shape[1]
        square = np.concatenate([slopes, np.zeros((self.count, size, 1))], axis=2)
        # Implicit steps, since tanks side by side level out in minutes.
        quarter = np.linalg.pinv(np.eye(size) - square * self.lengths[:, None, None] / 4)
        carry: Array = np.linalg.matrix_power(quarter, 4)
        for leg, jump in self._jumps():
            carry[leg] = jump @ carry[leg]
        return carry

    def _jumps(self) -> list[tuple[int, Array]]:
        """A tank that shuts at its top, or works a valve, does so sooner if it holds more."""
        problem, trace, size = self._problem, self._trace, len(self._problem.capacity) + 1
        jumps = []
        full = problem.fills & (trace.volumes >= problem.capacity * (1 - 1e-6))
        rows, tanks = np.nonzero(full[:-1])
        legs = np.searchsorted(self.knots, trace.times[rows], "right") - 1
        for leg, tank in sorted(set(zip(legs.tolist(), tanks.tolist(), strict=True))):
            jump = np.eye(size)
            jump[tank, tank] = 0
            # The water that it does not take stays with the tanks that it would have come from.
            jump[:, tank] += self._turned_away(leg, tank, int(rows[(legs == leg) & (tanks == tank)][0]))
            jumps.append((leg, jump))
        for row in (np.flatnonzero(np.diff(trace.links[:-1], axis=0).any(axis=1)) + 1).tolist()[:200]:
            before, after = self._growth(row - 1), self._growth(row)
            for at, one in enumerate(problem.model.tanks):
                near = [abs(one.volume(level) - trace.volumes[row, at]) for level in one.triggers]
                if near and min(near) < abs(before[at]) * 60 and trace.times[row] not in self.knots:
                    jump = np.eye(size)
                    jump[:, at] += np.clip((after - before) / before[at], -5, 5)
                    jumps.append((int(np.searchsorted(self.knots, trace.times[row], "right")) - 1, jump))
                    break
        return jumps

    def _turned_away(self, leg: int, tank: int, row: int) -> Array:
        opened = self.rates.growth[2 * leg + END]
        change = self._growth(row) - opened
        share = change / max(-change[tank], 1e-9)
        share[tank] = 0
        share[:-1] = np.clip(share[:-1], 0, 1)
        return np.asarray(share if opened[tank] > 1e-6 and change[tank] < -opened[tank] / 2 else 0 * share)

    def _growth(self, row: int) -> Array:
        trace = self._trace
        cost = trace.powers[row] @ self._problem.prices(trace.times[row : row + 1])[0] / 3600
        return np.append(
            (trace.volumes[row + 1] - trace.volumes[row]) / (trace.times[row + 1] - trace.times[row]), cost
        )
