"""A record boiled down to a few duties, each for an equal share of its energy, and the best plan for each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.calibration.recorded_duty import Moment, Spell
from controller.dispatch.plan import Service
from controller.dispatch.planner import Planner
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import Setting, SystemCurve, Waterworks, settled_head, total_flow

_DUTIES = 96


class Served(NamedTuple):
    """By duty. Where no plan gives the flow, both lists hold what the pumps do instead."""

    moments: list[Moment]
    energy: Array  # J/m³, by duty and pump; NaN where no pump can run


class UsualDuties:
    def __init__(self, spells: Sequence[Spell], resistance: float, consumers: bool) -> None:
        """`consumers` take their flow and no more. Otherwise a pump that gives too much runs part time."""
        self._resistance, self._consumers = resistance, consumers
        seconds, flows, powers, lifts, levels = np.array([spell[:5] for spell in spells]).T
        self._joules = seconds * powers * (flows > 0)
        order = flows.argsort(kind="stable")
        order = order[self._joules[order] > 0]
        shares = (self._joules[order].cumsum() - self._joules[order] / 2) / self._joules.sum()
        self._places = np.zeros(len(spells), int)
        self._places[order] = np.unique((shares * _DUTIES).astype(int), return_inverse=True)[1]
        self.spell_heads = lifts + resistance * flows**2
        self.heads, self.volumes = self.means(self.spell_heads), np.bincount(self._places, seconds * flows)
        self._flows, self._levels = self.means(flows), self.means(levels)

    def means(self, values: Array) -> Array:
        """From a value for each spell, one for each duty."""
        return np.bincount(self._places, self._joules * values) / np.bincount(self._places, self._joules)

    def by_spell(self, values: Array) -> Array:
        return np.where(self._joules > 0, values[self._places], 0.0)

    def served(self, works: Waterworks, off: frozenset[int], heads: Array) -> Served:
        moments, energy = [], np.zeros((len(heads), len(works.pumps)))
        duties = zip(self._flows.tolist(), heads.tolist(), self._levels.tolist(), strict=True)
        for place, (flow, asked, level) in enumerate(duties):
            curve = SystemCurve(asked - self._resistance * flow**2, self._resistance)
            settings, head = self._best(Planner(works, asked, level, Service(off=off)), flow, curve)
            speeds, blades, given = [0.0] * len(works.pumps), [math.nan] * len(works.pumps), 0.0
            for pump, (unit, speed, blade) in settings.items():
                point = unit.point_at(speed, blade, head)
                speeds[pump], blades[pump] = speed, math.nan if blade is None else blade
                energy[place, pump], given = point.power, given + point.flow
            energy[place] /= (min(given, flow) if self._consumers else given) or math.nan
            power = float(energy[place].sum()) * flow
            spell = Spell(self.volumes[place] / flow, flow, power, curve.lift, level, speeds, blades, 0.0)
            moments.append(Moment(spell, head, speeds, blades))
        return Served(moments, energy)

    def _best(self, planner: Planner, flow: float, curve: SystemCurve) -> tuple[dict[int, Setting], float]:
        plan = planner.least_power(flow)
        if not self._consumers and plan.status in ("surplus", "out_of_band"):
            plan = planner.least_energy(at_least=flow)
        pumps = planner.works.pumps
        settings = {pump: Setting(pumps[pump].unit, at.speed, at.blade) for pump, at in plan.points.items()}
        if plan.flow < 1.001 * flow:
            return settings, plan.head
        if not self._consumers:
            return settings, settled_head([*settings.values()], curve)
        low, high = plan.head, 3 * plan.head  # the head rises until the pumps give no more than is taken
        for _ in range(24):
            middle = (low + high) / 2
            low, high = (middle, high) if total_flow([*settings.values()], middle) > flow else (low, middle)
        return settings, low
