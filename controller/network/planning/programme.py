"""The linear programme of one step: how far to make each of some changes to a plan.

Every rule may be broken at its price, so there is always an answer.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from controller.hydraulics.curves import Array
from controller.network.planning.problem import WORST_DEFICIT, Problem
from controller.network.planning.slopes import BEGIN, END, Legs

_SPEED_NUDGE = 0.01


class Flip(NamedTuple):
    """These pumps take their other state for up to `most` seconds, at one side of a leg."""

    leg: int
    side: int
    pumps: tuple[int, ...]
    most: float
    shifts: bool = True  # it moves a switch, and the knot with it


class Retune(NamedTuple):
    """A pump's speed in one block changes by up to `most`, which has a sign."""

    block: int
    pump: int
    most: float


class Programme:
    """Each variable is the share, from 0 to 1, that is made of one change."""

    def __init__(
        self, problem: Problem, legs: Legs, caps: Array, flips: list[Flip], retunes: list[Retune]
    ) -> None:
        self._problem, self._legs, self._caps, self._flips = problem, legs, caps, flips
        self.size, tanks = len(flips) + len(retunes), len(problem.capacity)
        self.prices = np.zeros(self.size)
        self._pushes = np.zeros((legs.count + 1, tanks + 1, self.size))  # on volumes and cost, at each knot
        self._margins = np.zeros((legs.count, self.size))
        self._loads = np.zeros((legs.count, len(caps), self.size))
        self._rows: list[tuple[Array, Array, Array]] = []
        self._moving = np.zeros((legs.count + 1, self.size))  # seconds by which each knot moves
        if flips:
            self._add_flips()
        if retunes:
            self._add_retunes(retunes)
        for leg in range(legs.count):
            self._pushes[leg + 1] += legs.carry[leg] @ self._pushes[leg]
        self.prices += self._pushes[-1, -1]
        self._keep_levels()
        self._keep_pressures()

    def _excess(self, loads: Array) -> Array:
        return np.asarray(self._problem.excess_price * np.maximum(loads - self._caps, 0).sum(axis=1))

    def _add_flips(self) -> None:
        legs, flips, columns = self._legs, self._flips, np.arange(len(self._flips))
        leg, side, most = (np.array([flip[at] for flip in flips]) for at in (0, 1, 3))
        shifts = np.array([flip.shifts for flip in flips])
        base, flipped = 2 * leg + side, legs.flipped([flip[:3] for flip in flips])
        self._effects = flipped.growth - legs.rates.growth[base]
        self.running_costs = abs(self._effects[:, -1]) * most
        self._pushes[leg + np.where(shifts, side, 1), :, columns] = self._effects * most[:, None]
        self._moving[leg + side, columns] = shifts * most * np.where(side == BEGIN, 1, -1)
        rate = (
            flipped.breach
            + self._excess(flipped.loads)
            - (legs.rates.breach + self._excess(legs.rates.loads))[base]
        )
        # A new peak costs its whole charge, however short it is.
        higher = np.maximum(flipped.loads - 1.01 * legs.rates.loads.max(axis=0), 0) @ self._problem.charges
        self.prices[columns] = rate * most + np.where(shifts, higher, 0)

    def _add_retunes(self, retunes: list[Retune]) -> None:
        legs = self._legs
        places = [
            (column, leg, one)
            for column, one in enumerate(retunes, len(self._flips))
            for leg in np.flatnonzero((legs.blocks == one.block) & (legs.settings[:, one.pump] > 0)).tolist()
        ]
        nudges = [float(np.copysign(max(abs(one.most), _SPEED_NUDGE), one.most)) for _, _, one in places]
        sped = legs.sped(
            [(leg, one.pump, nudge) for (_, leg, one), nudge in zip(places, nudges, strict=True)]
        )
        for at, (column, leg, one) in enumerate(places):
            growth, margin, loads, breach = (
                (after[at] - before[2 * leg]) * one.most / nudges[at]
                for after, before in zip(sped, legs.rates, strict=True)
            )
            self._pushes[leg + 1, :, column] += growth * legs.lengths[leg]
            self._margins[leg, column], self._loads[leg, :, column] = margin, loads
            lacking = max(-sped.margins[at], 0) - max(-legs.rates.margins[2 * leg], 0)
            stalling = breach - self._problem.deficit_price * lacking * one.most / nudges[at]
            self.prices[column] += stalling * legs.lengths[leg]

    def _require(self, slopes: Array, room: Array, prices: Array) -> None:
        """Slopes times shares is at most the room. Rows that no choice of shares could break are left out."""
        live = np.maximum(slopes, 0).sum(axis=1) > room
        live &= slopes.any(axis=1)
        self._rows.append((slopes[live], room[live], prices[live]))

    def _keep_levels(self) -> None:
        problem, legs, tanks = self._problem, self._legs, len(self._problem.capacity)
        if not tanks:
            return
        self._require(-self._pushes[-1, :-1], legs.volumes[-1] - problem.end, problem.volume_price)
        growth = legs.rates.growth[:, :-1]
        before, after = growth[END::2], np.vstack([growth[BEGIN::2][1:], np.zeros(tanks)])
        fixed = np.ones((legs.count, tanks), dtype=bool)
        knots, which, slopes = [], [], []
        # A peak that a switch makes moves with that switch.
        for (knot, _), columns in self._switches().items():
            effect = abs(self._effects[columns[0], :-1])
            for tank in np.flatnonzero(effect > 0.1 * abs(growth).max(axis=0)).tolist():
                fixed[knot - 1, tank] = False
                row = self._pushes[knot, tank].copy()
                row[columns] += after[knot - 1, tank] * self._moving[knot, columns]
                knots.append(knot)
                which.append(tank)
                slopes.append(row)
        # Elsewhere a level is only held where it turns, or between blocks.
        fixed &= (before * after <= 0) | np.append(np.diff(legs.blocks) > 0, True)[:, None]
        at, tank_at = np.nonzero(fixed)
        knot_of, tank_of = np.append(knots, at + 1).astype(int), np.append(which, tank_at).astype(int)
        rows = np.vstack([*slopes, self._pushes[at + 1, tank_at]])
        volumes, prices = legs.volumes[knot_of, tank_of], problem.volume_price[tank_of]
        self._require(rows, problem.high[tank_of] - volumes, prices)
        self._require(-rows, volumes - problem.low[tank_of], prices)

    def _switches(self) -> dict[tuple[int, int], list[int]]:
        """The columns that move each pump's switch at each inner knot."""
        columns: dict[tuple[int, int], list[int]] = {}
        for column, flip in enumerate(self._flips):
            if flip.shifts and 0 < flip.leg + flip.side < self._legs.count:
                for pump in flip.pumps:
                    columns.setdefault((flip.leg + flip.side, pump), []).append(column)
        return columns

    def _at_sides(self, slopes: Array) -> Array:
        """For each side of each leg, from slopes against volumes."""
        legs, leg = self._legs, np.arange(2 * self._legs.count) // 2
        knot = leg + np.arange(2 * legs.count) % 2
        after = np.vstack([legs.rates.growth[BEGIN::2], legs.rates.growth[-1]])[knot, :-1]
        volumes = self._pushes[knot, :-1] + after[:, :, None] * self._moving[knot][:, None]
        return np.einsum("r...t,rtc->r...c", slopes[leg], volumes)  # type: ignore[no-any-return]

    def _keep_pressures(self) -> None:
        problem, legs = self._problem, self._legs
        margins = legs.rates.margins
        if (near := (margins > -WORST_DEFICIT) & (margins < WORST_DEFICIT / 2)).any():
            slopes = self._at_sides(legs.margin_slopes) + self._margins.repeat(2, axis=0)
            prices = problem.deficit_price * (legs.lengths.repeat(2) / 2 + 60)
            self._require(-slopes[near], margins[near], prices[near])

    def solve(self) -> tuple[Array, float]:
        """The shares, and the merit that they should gain."""
        problem, legs, meters = self._problem, self._legs, len(self._caps)
        rows = [(np.pad(slopes, ((0, 0), (0, meters))), room, prices) for slopes, room, prices in self._rows]
        loads = self._at_sides(legs.load_slopes) + self._loads.repeat(2, axis=0) if meters else self._loads
        for meter, load in enumerate(legs.rates.loads.T):
            # The peak is a variable too, in units of today's.
            peak, near = load.max(), load > 0.8 * load.max()
            own = np.zeros((near.sum(), meters))
            own[:, meter] = -peak
            rows.append(
                (
                    np.hstack([loads[near, meter], own]),
                    peak - load[near],
                    np.full(near.sum(), 2 * problem.charges[meter]),
                )
            )
        slopes = np.vstack([np.zeros((0, self.size + meters)), *(row[0] for row in rows)])
        room, prices = (np.concatenate([[], *(row[at] for row in rows)]) for at in (1, 2))
        size = np.maximum(abs(slopes).max(axis=1, initial=0), 1e-12)
        slopes = slopes / size[:, None]
        slopes[abs(slopes) < 1e-5] = 0
        costs = np.concatenate([self.prices, problem.charges * legs.rates.loads.max(axis=0), prices * size])
        unit = 1e-3 * problem.scale
        counts = [self.size, meters, len(room)]
        bounds = Bounds(np.repeat([0, -0.2, 0], counts), np.repeat([1, 1, np.inf], counts))
        matrix = sparse.csc_array(np.hstack([slopes, -np.eye(len(room))]))
        rules = LinearConstraint(matrix, -np.inf, room / size) if len(room) else ()
        found = milp(
            costs / unit, bounds=bounds, constraints=rules, options={"presolve": False, "time_limit": 10}
        )
        if found.x is None or found.fun is None:
            return np.zeros(self.size), 0.0
        return found.x[: self.size], float(prices @ np.maximum(-room, 0) - found.fun * unit)
