"""The least cost from each step and level to the end, with no staging rules: a dynamic programme.

On a coarse grid it guides the search. On a fine one it gives the lower bound.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array
from controller.scheduling.lineups import STRAYS, Lineups
from controller.scheduling.penalties import STOPPAGE, STRAY, Penalties

# Steeper sums would be smeared over the grid, and keep plans away from limits that they may touch.
_SEVERITY = 3.0
_TABLE_ERROR = 0.002
_FINE, _FINE_BINS = 1000, 150  # nodes, and spans of flow


class Menu(NamedTuple):
    """What can be pumped at each node of the grid: a row for each choice."""

    flow: Array
    power: Array
    penalty: Array  # per second, in m³ of the dearest water


def _nodes(lineups: Lineups, penalties: Penalties, count: int, leeway: float) -> Array:
    """Even in volume, even in level where that is finer, and on every limit."""
    by_volume = np.linspace(penalties.floor - leeway, penalties.brim + leeway, count)
    by_level = np.sort(lineups.store.backlogs(np.linspace(*lineups.store.levels, count // 2)))
    narrow = by_level[:-1][np.diff(by_level) < 0.7 * (by_volume[1] - by_volume[0])]
    limits = np.array([penalties.high, penalties.end, penalties.empty]) + leeway
    marks = np.clip([penalties.low - leeway, *limits], by_volume[0], by_volume[-1])
    return np.unique(np.concatenate([by_volume, narrow, marks]))


@lru_cache(maxsize=1)  # a daemon's next plan has the same
def _menus(lineups: Lineups, nodes: tuple[float, ...], bins: int, bounding: bool) -> tuple[Menu, Menu]:
    """In each narrow span of flow the most frugal lineup, and for negative prices the least frugal."""
    samples = lineups.flow.shape[2]
    penalty = np.zeros(lineups.flow.shape[1:])
    penalty[:, -STRAYS:] = STRAY * lineups.works.typical_flow
    penalty[0] = STOPPAGE * lineups.works.typical_flow * bool(lineups.works.limits.min_running)
    rates, strays = penalty.ravel(), np.arange(penalty.size) % samples >= samples - STRAYS
    width = float(np.nanmax(lineups.flow)) / bins or 1.0
    picks: tuple[list[Array], list[Array]] = ([], [])
    for row, share in zip(*lineups.places(np.array(nodes)), strict=True):
        both = np.array([lineups.flow[row : row + 2], lineups.power[row : row + 2]], float).reshape(2, 2, -1)
        if bounding:  # a lineup that can run at either row may be able to here
            both = np.where(np.isnan(both), both[:, ::-1], both)
        flow, power = both[:, 0] + share * (both[:, 1] - both[:, 0])
        possible = np.flatnonzero(flow >= 0)
        span = (
            np.ceil(flow[possible] / width / np.where(strays[possible], 4, 1)) + 2 * bins * strays[possible]
        )
        energy = power[possible] / np.maximum(flow[possible], 1e-12)
        order = np.lexsort((energy, span))
        firsts = np.flatnonzero(np.diff(span[order], prepend=-1))
        ends = []
        for kind in (possible[(rates[possible] == 0) & (flow[possible] > 0)], possible):
            ends += [kind[flow[kind].argmin()], kind[flow[kind].argmax()]] if len(kind) else []
        for found, places in zip(picks, (firsts, np.append(firsts[1:], len(order)) - 1), strict=True):
            chosen = np.union1d(possible[order[places]], ends)
            found.append(np.array([flow[chosen], power[chosen], rates[chosen]]))
    return _stacked(picks[0]), _stacked(picks[1])


def _stacked(columns: list[Array]) -> Menu:
    menu = np.empty((3, max(column.shape[1] for column in columns), len(columns)))
    for node, column in enumerate(columns):
        menu[:, :, node] = column[:, -1:]
        menu[:, : column.shape[1], node] = column
    return Menu(*menu)


def _capped(menu: Menu, cap: float, in_turns: bool) -> Menu:
    """A choice above the cap gives way to the most flow below it, or else takes turns with that."""
    over = menu.power > cap
    best = np.where(over, -np.inf, menu.flow - menu.penalty).argmax(axis=0)[None]
    below = Menu(*(np.take_along_axis(values, best, axis=0) for values in menu))
    share = np.where(over, in_turns * (cap - below.power) / np.maximum(menu.power - below.power, 1e-9), 1.0)
    return Menu(*(least + share * (own - least) for least, own in zip(below, menu, strict=True)))


class CostToGo:
    def __init__(
        self,
        lineups: Lineups,
        penalties: Penalties,
        nodes: int,
        bins: int,
        bounding: bool = False,
        caps: Array | None = None,
        in_turns: bool = False,
    ) -> None:
        """`caps` are on the power, by step. `in_turns`: they hold for a mean over several steps."""
        # A grid would miss a plan that touches two limits exactly, so the bound moves them out by a cell.
        parcel = float(np.nanmax(lineups.flow) * np.median(penalties.seconds)) / _FINE_BINS
        leeway = max((penalties.brim - penalties.floor) / _FINE, parcel / 2) if bounding else 0.0
        self._penalties, self._empty, margin = (
            penalties,
            penalties.empty + leeway,
            -leeway or penalties.margin,
        )
        self._nodes = _nodes(lineups, penalties, nodes, leeway)
        menus, outlook = _menus(lineups, tuple(self._nodes), bins, bounding), penalties.outlook
        steps = len(outlook.load)
        # By step, then whether the emptying that is due has yet to be done, then node.
        self._values = np.zeros((steps + 1, 2, len(self._nodes)))
        caps = np.full(steps, np.inf) if caps is None else caps
        under = {
            cap: [_capped(menu, cap, in_turns) if cap < np.inf else menu for menu in menus]
            for cap in set(caps.tolist())
        }
        for step in reversed(range(steps)):
            menu, seconds = under[caps[step]][int(outlook.price[step] < 0)], penalties.seconds[step]
            after = self._nodes + (outlook.load[step] - menu.flow) * seconds
            cost = (outlook.price[step] * seconds) * menu.power + (penalties.worth * seconds) * menu.penalty
            cost += (10 * _SEVERITY * penalties.worth) * np.abs(after - np.clip(after, *self._nodes[[0, -1]]))
            on_nodes = penalties.for_level(step, self._nodes, _SEVERITY, margin)
            done, undone = self._following(step)
            ahead = np.interp(after, self._nodes, done + on_nodes)
            self._values[step] = (cost + ahead).min(axis=0)
            if outlook.emptying[step] >= 0:
                waiting = np.interp(after, self._nodes, undone + on_nodes)
                self._values[step, 1] = (cost + np.where(after <= self._empty, ahead, waiting)).min(axis=0)

    def _following(self, step: int) -> tuple[Array, Array]:
        """From the end of this step on: with its emptying done, and not done."""
        penalties, (done, undone) = self._penalties, self._values[step + 1]
        if penalties.closes[step]:
            # A sum that grows with the miss leads towards the level from afar, where a flat one would not.
            return undone, undone + _SEVERITY * penalties.worth * np.maximum(self._nodes - self._empty, 0)
        return (done if penalties.outlook.emptying[step] >= 0 else undone), undone

    def after(self, step: int, backlog: Array, undone: bool) -> Array:
        """From the end of a step on. A miss at an emptying's last chance is the caller's to count."""
        values = self._following(step)[undone and not self._penalties.closes[step]]
        return np.interp(backlog, self._nodes, values)

    @property
    def least(self) -> float:
        return float(np.interp(self._penalties.start, self._nodes, self._values[0, 1]))


def lower_bound(lineups: Lineups, penalties: Penalties, turnover: float) -> float:
    """The programme's value less what its grid may be out by, which a grid half as fine shows.

    `turnover` is the cost of a good plan with every price taken as positive.
    """
    fine, coarse = (
        CostToGo(lineups, penalties, _FINE // k, _FINE_BINS // k, bounding=True).least for k in (1, 2)
    )
    return fine - abs(coarse - fine) - _TABLE_ERROR * turnover
