"""Which pumps should run now, given the day to come: a dynamic programme over sets of pumps.

A start is charged `start_cost`, so a pump is started only if it pays over the time that it will run, and is
stopped only if its rest will pay for starting it again. A start that is bound to come costs nothing more.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from controller.control.safety.capacity import Capacity
from controller.control.safety.protection import TOO_MUCH
from controller.control.sensing.daily_pattern import DailyPattern
from controller.control.settings import Settings
from controller.control.staging.duty_plans import DutyPlans
from controller.control.staging.sharing import Sharing
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import SystemCurve, Waterworks
from controller.units import SPECIFIC_WEIGHT

Pumps = tuple[int, ...]

STEP = 900.0
_STEPS = 80
_DAYS = 3  # like the one to come, so that a small saving that lasts can pay for a start
_MOST_SETS = 40
_FLOW_GRID, _HEAD_GRID = 0.025, 0.02  # shares between the duties that are costed
_COSTED_AT_A_TIME, _MOST_KEPT = 24, 20_000  # so that no cycle is held up
_UNFIT = 10.0  # times a pump's power, for a set that cannot carry the duty
_NEAR_ENOUGH = 0.03
_USUAL_EFFICIENCY = 0.75


class LookAhead:
    def __init__(self, works: Waterworks, settings: Settings, pattern: DailyPattern) -> None:
        self._works, self._start_cost, self._pattern = works, settings.staging.cost_of_a_start, pattern
        self._costs: dict[Hashable, tuple[float, float]] = {}  # by pumps and duty: J/m³, and the most flow
        self._terms: Hashable = None
        self._to_go: dict[Pumps, float] = {}  # J, from the end of this step
        self._allowance = 0
        self.need = 0.0  # the flow that the pumps should be able to give within this step

    def ranking(
        self, sharing: Sharing, running: Sequence[int], idle: Sequence[int], now: float
    ) -> dict[Pumps, float] | None:
        """Sets of pumps, the best first, with the joules that each would save. None with no forecast."""
        duty, times = sharing.duty, now + STEP * np.arange(_STEPS)
        forecast = self._pattern.forecast(duty.stage_flow, duty.curve.lift, times)
        unusual = sharing.capacity.besides or sharing.seen.clogged or min(sharing.seen.supply) < math.inf
        if forecast is None or unusual or not running:
            return None
        self._allowance, self.need = _COSTED_AT_A_TIME, max(duty.stage_flow, float(forecast.flows[1]))
        units = DutyPlans(sharing.capacity).works.pumps
        kinds = [id(pump.unit) for pump in units]
        terms = (units, tuple(running), tuple(idle), now // STEP)
        if terms != self._terms:
            sets = self._sets(running, idle, kinds)
            steps = zip(*(column[1:].tolist() for column in forecast), strict=True)
            costs = np.array([self._step_costs(sharing, sets, units, *step) for step in steps])
            if self._allowance < 0:
                return None
            starts, to_go = self._starts(sharing, sets), np.zeros(len(sets))
            for cost in np.tile(costs[::-1], (_DAYS, 1)):
                to_go = (starts + cost + to_go).min(axis=1)
            self._terms, self._to_go = terms, dict(zip(sets, (starts[0] + to_go).tolist(), strict=True))
        sets = list(self._to_go)
        cost = self._step_costs(sharing, sets, units, duty.stage_flow, self.need, duty.curve.lift)
        totals = {pumps: own + self._to_go[pumps] for pumps, own in zip(sets, cost, strict=True)}
        if self._allowance < 0:
            return None
        return {pumps: totals[sets[0]] - totals[pumps] for pumps in sorted(sets, key=totals.__getitem__)}

    def _sets(self, running: Sequence[int], idle: Sequence[int], kinds: Sequence[int]) -> list[Pumps]:
        """The present one first. Of equal pumps, the earlier in each list is the one to switch."""
        sets: dict[Pumps, Pumps] = {}
        limits, pumps = self._works.limits, self._works.pumps
        for switched in islice(_switchings(running, idle), 50 * _MOST_SETS):
            after = tuple(sorted(set(running) ^ set(switched)))
            drives = sum([pumps[pump].unit.speeds.on_drive for pump in after])
            fits = max(limits.min_running, 1) <= len(after) <= limits.max_running
            if not switched or (fits and drives <= limits.max_drives):
                sets.setdefault(tuple(sorted(kinds[pump] for pump in after)), after)
        return list(sets.values())[: max(_MOST_SETS, len(pumps) + 1)]

    def _starts(self, sharing: Sharing, sets: Sequence[Pumps]) -> Array:
        """From each set to each, in joules."""
        member = np.array([[pump in pumps for pump in range(len(self._works.pumps))] for pumps in sets])
        powers = [start_power(sharing, pump) for pump in range(len(self._works.pumps))]
        return np.asarray(~member @ (member * powers).T * self._start_cost)

    def _step_costs(
        self,
        sharing: Sharing,
        sets: Sequence[Pumps],
        units: Sequence[tuple[str, Hashable]],
        flow: float,
        peak: float,
        lift: float,
    ) -> list[float]:
        flow, curve = max(flow, 0.02 * self._works.typical_flow), sharing.duty.curve
        head = min(max(lift + curve.resistance * flow * flow, 1e-3), sharing.duty.most_head)
        duty = round(math.log(flow) / _FLOW_GRID), round(math.log(head) / _HEAD_GRID)
        unfit, costs = _UNFIT * start_power(sharing, sets[0][0]) * len(units), []
        for pumps in sets:
            key = (duty, *sorted([units[pump][1] for pump in pumps], key=id))
            each, most = self._costs.get(key) or self._costed(key, sharing, pumps, *duty)
            short = max(peak / most - 1, 0.0) if most else 1.0
            costs.append(STEP * (min(each * flow, unfit) + (unfit * (1 + short) if short else 0.0)))
        return costs

    def _costed(
        self, key: Hashable, sharing: Sharing, pumps: Pumps, flow_place: int, head_place: int
    ) -> tuple[float, float]:
        if self._allowance < 0:
            return 0.0, 0.0
        flow, head = math.exp(flow_place * _FLOW_GRID), math.exp(head_place * _HEAD_GRID)
        resistance = sharing.duty.curve.resistance
        curve = SystemCurve(head - resistance * flow * flow, resistance)
        duty = sharing.duty._replace(
            flow=flow, head=head, curve=curve, stage_flow=flow, least=flow, most=flow
        )
        seen = sharing.seen._replace(head=head, bias=0.0)
        then = sharing.under(Capacity(self._works, duty, seen, ()))
        each, most = math.inf, then.capacity.most(pumps)
        if most > (1 - _NEAR_ENOUGH) * flow:
            self._allowance -= 1
            option = then.option(pumps)
            sound = option.run_out < TOO_MUCH / 2 and 0 < option.flow < (1 + _NEAR_ENOUGH) * flow
            each = option.cost / option.flow if sound else math.inf
        if len(self._costs) > _MOST_KEPT:
            self._costs.clear()
        self._costs[key] = each, most
        return each, most


def start_power(sharing: Sharing, pump: int) -> float:
    """What `start_cost` is a time of: about the pump's power at its usual flow and the present head."""
    flow = sharing.capacity.works.pumps[pump].unit.typical_flow
    return SPECIFIC_WEIGHT * flow * sharing.duty.head / _USUAL_EFFICIENCY


def _switchings(running: Sequence[int], idle: Sequence[int]) -> Iterator[Sequence[int]]:
    """None; ever more and ever fewer pumps, so that every duty is covered; then the rest."""
    yield from (idle[:count] for count in range(len(idle) + 1))
    yield from (running[:count] for count in range(1, len(running)))
    for count in range(1, len(running) + len(idle) + 1):
        yield from combinations([*running, *idle], count)
