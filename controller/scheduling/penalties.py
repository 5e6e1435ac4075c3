"""What it costs a schedule to break each rule. The order of these sums is the order in which rules yield."""

import numpy as np

from controller.hydraulics.curves import Array
from controller.scheduling.lineups import Lineups
from controller.scheduling.loads import QUARTER
from controller.scheduling.problem import Outlook, Rules, Start

# In multiples of the dearest pumping of one m³.
SPILL = 1e4  # for each m³ beyond the level limit
STOPPAGE = 2e3  # for each m³ of one pump's flow, while all are stopped against the rules
JUMP = 1e3  # for each m³ of a change of flow beyond its limit
END = 100.0  # for each m³ that the end is worse by
RESERVE = 30.0  # for each m³ in the reserve, each quarter of an hour
STRAY = 20.0  # for each m³ of one pump's flow, while out of band
EXPOSURE = 10.0  # for each m³ that pumps which cannot be stopped might lack
_EXEMPT_RESERVE = 0.01
_REFILL_TIME = 3 * 3600.0


class Penalties:
    def __init__(self, lineups: Lineups, rules: Rules, outlook: Outlook, start: Start) -> None:
        store, seconds = lineups.store, outlook.seconds
        self.outlook, self.seconds = outlook, seconds
        self.pump_flow = lineups.works.typical_flow
        self.dearest = float(np.abs(outlook.price).max()) or 1.0
        self.worth = self.dearest * (float(lineups.energy.max()) or 1.0)
        self.start = store.backlog(start.level)
        self.floor, self.brim = store.floor, max(store.brim, self.start)
        # The tables are not exact, so a plan keeps this far inside each limit.
        self.margin = min(0.005 * self.pump_flow * float(seconds.max()), 0.002 * (store.brim - store.floor))
        self.low, self.high = store.span(rules.levels)
        self.end = store.backlog(start.end_level)
        self.empty = -np.inf if rules.empty_below is None else store.backlog(rules.empty_below)
        due = outlook.emptying
        self.closes = (due >= 0) & (due != np.append(due[1:], -1))  # the last chance of each emptying
        # More than any prices could make it worth to leave an emptying out.
        self.missed = 2 * self.worth * (self.brim - self.floor + float(outlook.load @ seconds))
        self.exempt = np.zeros(len(due), bool)
        for step in np.flatnonzero(due >= 0):
            self.exempt |= np.abs(outlook.edges[1:] - outlook.edges[step + 1]) <= _REFILL_TIME

    def for_level(self, step: int, backlog: Array, severity: float, margin: float) -> Array:
        """For ending a step here. No sum is more than `severity` times the worth of the water."""
        reserve = min(RESERVE, severity) * self.seconds[step] / QUARTER
        below = _EXEMPT_RESERVE * (margin > 0) if self.exempt[step] else reserve
        penalty = reserve * np.maximum(backlog - (self.high - margin), 0)
        penalty += below * np.maximum(self.low + margin - backlog, 0)
        if step == len(self.seconds) - 1:
            penalty += min(END, severity) * np.maximum(backlog - (self.end - margin), 0)
        return np.asarray(self.worth * penalty)
