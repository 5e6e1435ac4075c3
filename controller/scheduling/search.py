"""Goes forward through the steps with many part-made schedules, each with its true level and timers.

The cost to go ranks them. It knows no staging rules, so schedules that differ in their pumps, level or
timers are all kept: the one that looks best now may be unable to stop a pump when the price rises.
"""

import math
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array
from controller.scheduling.charges import Caps
from controller.scheduling.cost_to_go import CostToGo
from controller.scheduling.lineups import STRAYS, Lineups, keep_under
from controller.scheduling.penalties import EXPOSURE, JUMP, SPILL, STOPPAGE, STRAY, Penalties
from controller.scheduling.problem import Flags, Indices, Outlook, Rules, Start

_START_COST = 10.0  # seconds of a pump's power, where the file gives none
_TIMER_CLASSES, _HELD_CLASSES = 4, 4
_JUMP_MARGIN = 0.995
_THRIFT = 1e-4  # of the dearest price, added to each: free power is still not wasted
_RELIEF = 900.0
_MOST_CANDIDATES = 150_000  # in one step, which bounds time and memory for any station


class Course(NamedTuple):
    """A schedule on the tables. `level` has one entry more than the rest."""

    outlook: Outlook
    running: Flags  # by step and pump
    flow: Array
    power: Array
    level: Array
    stray: Flags  # the step needs a pump out of band
    harm: float  # the penalties, but for those on the reserve and the end


class _Front(NamedTuple):
    """The part-made schedules, a row each."""

    cost: Array
    backlog: Array
    flow: Array
    undone: Flags  # the emptying that is due
    running: Flags
    free_at: Array  # when each pump may next start, or stop
    started: Array
    gap_until: Array
    exposed: Flags  # to running dry, were the load to fall short
    harm: Array
    credit: Array  # under each cap, in the window that is open


class _Trace(NamedTuple):
    parent: Indices
    running: Flags
    flow: Array
    power: Array
    backlog: Array
    stray: Flags


class Search:
    def __init__(
        self,
        lineups: Lineups,
        rules: Rules,
        outlook: Outlook,
        start: Start,
        width: int,
        caps: Caps | None = None,
    ) -> None:
        self._lineups, self._rules, self._outlook, self._start = lineups, rules, outlook, start
        self._width = max(min(width, _MOST_CANDIDATES // (len(lineups.moves) * lineups.flow.shape[2])), 8)
        self.penalties = Penalties(lineups, rules, outlook, start)
        self._caps = caps or Caps((), (), outlook.edges)
        step, staging = float(np.median(outlook.seconds)), rules.staging
        in_turns = max(staging.min_run, step) + max(staging.min_off, step) <= self._caps.shortest_window
        grid = 120 + width // 2, (40 + width // 16) * (2 if caps else 1)
        self._guide = CostToGo(lineups, self.penalties, *grid, caps=self._caps.lowest, in_turns=in_turns)
        self._arrived = np.append(0.0, np.cumsum(outlook.load * outlook.seconds))
        mean_price = float(np.abs(outlook.price).mean())
        start_cost = _START_COST if rules.staging.start_cost is None else rules.staging.start_cost
        self._start_cost = start_cost * mean_price * lineups.energy.mean() * self.penalties.pump_flow

    def run(self) -> Course:
        start, outlook, pumps = self._start, self._outlook, len(self._lineups.weights)
        front = _Front(
            np.zeros(1),
            np.array([self.penalties.start]),
            np.array([start.flow]),
            np.ones(1, bool),
            np.array([[pump in start.running for pump in range(pumps)]]),
            outlook.edges[0] + np.array([start.held_for or (0.0,) * pumps]),
            np.full((1, pumps), -np.inf),
            np.full(1, -np.inf),
            np.zeros(1, bool),
            np.zeros(1),
            np.zeros((1, self._caps.count)),
        )
        traces = []
        for step in range(len(outlook.load)):
            front, trace = self._advance(step, front)
            traces.append(trace)
        row, path = int(front.cost.argmin()), []
        harm = float(front.harm[row])
        for trace in reversed(traces):
            path.append([column[row] for column in trace[1:]])
            row = trace.parent[row]
        running, flow, power, backlog, stray = (np.array(column) for column in zip(*path[::-1], strict=True))
        level = np.append(start.level, self._lineups.store.levels_at(backlog))
        return Course(outlook, running, flow, power, level, stray, harm)

    def _moves(self, step: int, front: _Front) -> tuple[Indices, Indices, Flags, Indices, Indices]:
        """By row and move: the lineup, its starts, whether the timers allow it, and whether it switches.

        Last, each pump's place in its family: a move runs those whose place is under its count.
        """
        lineups, now, gap = self._lineups, self._outlook.edges[step], self._rules.staging.start_gap
        shape = (len(front.cost), len(lineups.moves))
        lineup, starts, stops = np.zeros((3, *shape), np.int64)
        allowed, places = np.ones(shape, bool), np.full(front.running.shape, len(lineups.weights))
        for family, counts in zip(lineups.families, lineups.moves.T, strict=True):
            running, free_at = front.running[:, family], front.free_at[:, family]
            held = free_at > now + 1e-6
            # Of equal pumps, the one that has run or rested longest is the next to change.
            merit = np.broadcast_to(lineups.energy[family], running.shape)
            order = np.lexsort(
                (np.where(running, -free_at, free_at), merit, np.where(running, 1 - held, 2 + held))
            )
            places[:, family] = order.argsort(axis=1)
            numbers = np.zeros((len(order), len(family) + 1), np.int64)
            numbers[:, 1:] = lineups.weights[family][order].cumsum(axis=1)
            lineup += numbers[:, counts]
            change = counts - running.sum(axis=1)[:, None]
            starts += np.maximum(change, 0)
            stops += np.maximum(-change, 0)
            allowed &= -change <= (running & ~held).sum(axis=1)[:, None]
            allowed &= change <= (~running & ~held).sum(axis=1)[:, None]
        if gap and (step or not math.isnan(self._start.flow)):
            room = max(self.penalties.seconds[step] // gap, 1) * (front.gap_until <= now + 1e-6)
            allowed &= starts <= room[:, None]
        return lineup, starts, allowed, starts + stops, places

    def _advance(self, step: int, front: _Front) -> tuple[_Front, _Trace]:
        lineups, penalties, outlook = self._lineups, self.penalties, self._outlook
        seconds, samples = penalties.seconds[step], lineups.flow.shape[2]
        lineup, starts, allowed, switches, places = self._moves(step, front)
        base = front.cost[:, None] + self._start_cost * starts
        against_rules = ~allowed[:, 0] | bool(lineups.works.limits.min_running)
        allowed[:, 0] = True
        parent, move = np.nonzero(allowed)
        rows, shares = lineups.places(front.backlog)
        row, share, number = rows[parent], shares[parent, None], lineup[parent, move]
        flow, power = (
            (table[row, number] * (1 - share) + table[row + 1, number] * share)
            for table in (lineups.flow, lineups.power)
        )
        if self._caps.lowest[step] < math.inf:
            keep_under(flow, power, *(most[parent] for most in self._caps.allowed(step, front.credit)))
        flow, power = flow.ravel(), power.ravel()
        backlog = front.backlog[parent].repeat(samples) + (outlook.load[step] - flow) * seconds
        kept = np.flatnonzero((backlog >= penalties.floor + penalties.margin) | (flow == 0))
        parent, move, stray = (
            parent[kept // samples],
            move[kept // samples],
            kept % samples >= samples - STRAYS,
        )
        flow, power, backlog = flow[kept], power[kept], backlog[kept]

        cost = base[parent, move] + (outlook.price[step] + _THRIFT * penalties.dearest) * seconds * power
        penalty = SPILL * np.maximum(backlog - penalties.brim + penalties.margin, 0)
        stopped = (move == 0) & against_rules[parent]
        penalty += (STRAY * stray + STOPPAGE * stopped) * penalties.pump_flow * seconds
        if (limit := _JUMP_MARGIN * self._rules.max_flow_change) < math.inf:
            penalty += JUMP * seconds * np.fmax(np.abs(flow - front.flow[parent]) - limit, 0)
        backlog = np.minimum(backlog, penalties.brim)
        cost += penalties.worth * penalty + penalties.for_level(step, backlog, math.inf, penalties.margin)
        credit = self._caps.credit_after(step, front.credit[parent], power)
        # What is overdrawn now is water that the rest of the window cannot pump.
        owing = backlog - credit.min(axis=1, initial=0.0) / (lineups.energy.max() or 1.0)
        undone, ahead = front.undone[parent], self._guide.after(step, owing, undone=False)
        if outlook.emptying[step] >= 0:
            undone = undone & ((backlog > penalties.empty - penalties.margin) | front.exposed[parent])
            ahead[undone] = self._guide.after(step, owing[undone], undone=True)
        ahead += penalties.missed * (penalties.closes[step] & undone)

        timers = np.where(switches[parent, move], _TIMER_CLASSES - 1, self._timer_class(step, front)[parent])
        held = (front.free_at > outlook.edges[step + 1] + 1e-6).sum(axis=1)[parent]
        held = np.minimum(
            held
            + (max(self._rules.staging.min_run, self._rules.staging.min_off) > seconds)
            * switches[parent, move],
            _HELD_CLASSES - 1,
        )
        best = self._choose(
            cost + ahead, move, backlog, 2 * (timers * _HELD_CLASSES + held) + undone, seconds
        )
        parent, move = parent[best], move[best]
        running = np.zeros((len(best), len(lineups.weights)), bool)
        for family, counts in zip(lineups.families, lineups.moves.T, strict=True):
            running[:, family] = places[parent][:, family] < counts[move, None]
        timed = self._timed(step, _Front(*(column[parent] for column in front)), running)
        following = timed._replace(cost=cost[best], backlog=backlog[best], flow=flow[best])
        following = following._replace(harm=timed.harm + penalties.worth * penalty[best], credit=credit[best])
        trace = _Trace(parent, running, flow[best], power[best], backlog[best], stray[best])
        return self._settled(step, following, undone[best]), trace

    def _settled(self, step: int, front: _Front, undone: Flags) -> _Front:
        """An emptying counts only if it leaves a way out, so that none is worth the risk of running dry."""
        penalties = self.penalties
        lacking = self._exposure(step, front) if self._start.load_shortfall else np.zeros(len(undone))
        harm, exposed = EXPOSURE * penalties.worth * lacking, lacking > 0
        undone = undone | (front.undone & exposed)
        if penalties.closes[step]:
            harm, undone = harm + penalties.missed * undone, np.ones_like(undone)
        return front._replace(cost=front.cost + harm, harm=front.harm + harm, undone=undone, exposed=exposed)

    def _timer_class(self, step: int, front: _Front) -> Indices:
        staging = self._rules.staging
        left = (front.free_at.max(axis=1) - self._outlook.edges[step + 1]) / max(
            staging.min_run, staging.min_off, 1
        )
        return np.asarray(np.clip(np.ceil(left * (_TIMER_CLASSES - 1)), 0, _TIMER_CLASSES - 1), np.int64)

    def _choose(
        self, promise: Array, move: Indices, backlog: Array, state: Indices, seconds: float
    ) -> Indices:
        """The best of each class of like schedules; of those the best overall, and the best of each move."""
        penalties, moves = self.penalties, len(self._lineups.moves)
        room = penalties.brim - penalties.floor
        cell = max(min(penalties.pump_flow * seconds * 30 / self._width, room / 50), room / 20_000)
        cells = ((backlog - backlog.min()) / cell).astype(np.int64)
        classes = (cells * moves + move) * 2 * _TIMER_CLASSES * _HELD_CLASSES + state
        slots = 4 * len(promise) + 1  # classes that share a slot only lose a little variety
        classes %= slots
        least = np.full(slots, np.inf)
        np.minimum.at(least, classes, promise)
        winner = np.full(slots, -1)
        tied = np.flatnonzero(promise == least[classes])
        winner[classes[tied]] = tied
        ranked = winner[winner >= 0]
        ranked = ranked[promise[ranked].argsort()]
        by_move = move[ranked].astype(np.int16).argsort(kind="stable")
        sorted_moves = move[ranked][by_move]
        place = np.empty(len(ranked))
        place[by_move] = np.arange(len(ranked)) - sorted_moves.searchsorted(sorted_moves)
        turn = np.minimum(np.arange(len(ranked)), (place + 0.5) * moves)
        return np.asarray(ranked[turn.argsort(kind="stable")[: self._width]])

    def _timed(self, step: int, front: _Front, running: Flags) -> _Front:
        staging, now = self._rules.staging, self._outlook.edges[step]
        starting, stopping = running & ~front.running, front.running & ~running
        started = np.where(starting, now, front.started)
        rested = np.maximum(now + staging.min_off, started + 3600 / staging.starts_per_hour)
        free_at = np.where(starting, now + staging.min_run, np.where(stopping, rested, front.free_at))
        gap_until = np.where(starting.any(axis=1), now + staging.start_gap, front.gap_until)
        return front._replace(running=running, free_at=free_at, started=started, gap_until=gap_until)

    def _exposure(self, step: int, front: _Front) -> Array:
        """The water that pumps which cannot be stopped would lack, were the load to fall short."""
        edges, lineups = self._outlook.edges, self._lineups
        left = np.maximum(front.free_at - edges[step + 1], 0)
        # Held pumps, and then the smallest, make up min_running. Relieving those takes a while.
        sizes = np.where(front.running, lineups.least_flow * (left < _RELIEF), np.inf)
        last = sizes.argsort(axis=1).argsort(axis=1) < lineups.works.limits.min_running
        left = np.minimum(np.maximum(left, _RELIEF * last), edges[-1] - edges[step + 1]) * front.running
        drawn = np.minimum(left[:, :, None], left[:, None, :]) @ lineups.least_flow
        coming = np.interp(edges[step + 1] + left, edges, self._arrived) - self._arrived[step + 1]
        lacking = (drawn - (1 - self._start.load_shortfall) * coming).max(axis=1) - (
            front.backlog - self.penalties.floor
        )
        return np.asarray(np.maximum(lacking, 0))
