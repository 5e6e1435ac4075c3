"""The pumps for a flow that a control centre's timetable asks for. The centre never names them."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

from controller.control.duty import Duty
from controller.control.lineup import Lineup
from controller.control.safety.capacity import Capacity
from controller.control.sensing.measured import Measured
from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.control.snapshot import Booking
from controller.control.staging.sharing import Option, Sharing
from controller.hydraulics.waterworks import Unit, Waterworks

_CHOSEN_EVERY = 300.0
_MOST_SETS = 81
_AS_NEAR = 0.06  # of the flow. A set that misses it by no more than this beyond the nearest may be chosen.
_START_WORTH = 0.04  # of the energy, which a set must save for each start that it needs
_WITHIN_REACH = 0.95
_SOON = 600.0  # a pump that must rest for longer is passed over


class Timetabled:
    def __init__(self, works: Waterworks, settings: Settings, lineup: Lineup, run_log: RunLog) -> None:
        self._holds_a_flow = settings.kind == "flow"
        self._works, self._lineup, self._run_log = works, lineup, run_log
        self._asked: tuple[float, tuple[int, ...]] | None = None
        self._chosen_at, self._pumps, self._most = -math.inf, frozenset[int](), 0.0

    def booking(self, flow: float, held: Duty, seen: Measured, usable: Sequence[int], now: float) -> Booking:
        """`held` is the duty of the station's own target."""
        commanded = self._lineup.in_phase("off", "starting", "joining", "steady", "leaving", "stopping")
        usable = [pump for pump in usable if pump in commanded and not self._lineup.calls[pump].fault]
        if self._asked != (flow, tuple(usable)) or now - self._chosen_at > _CHOSEN_EVERY:
            duty = held._replace(flow=flow, stage_flow=flow, least=0.0, most=math.inf)
            capacity = Capacity(self._works, duty, seen, self._lineup.beyond_command(seen.settings, now))
            best = self._best(capacity, usable, now)
            self._asked, self._chosen_at = (flow, tuple(usable)), now
            self._pumps, self._most = frozenset(best.plan.points), best.most
        # A flow target that is only just out of reach would start another pump.
        flow = min(flow, _WITHIN_REACH * self._most) if self._holds_a_flow else flow
        return Booking(self._pumps, flow, held.target or held.actual, in_band=True)

    def _best(self, capacity: Capacity, usable: list[int], now: float) -> Option:
        calls, flow = self._lineup.calls, capacity.duty.flow
        sharing = Sharing(capacity, {pump: call.blade for pump, call in enumerate(calls)})
        sets = [pumps for pumps in self._sets(usable, now) if self._allowed(capacity, pumps)] or [[]]
        options = [sharing.option(pumps) for pumps in sets]
        options = [it for it in options if it.plan.head <= 1.001 * capacity.duty.most_head] or options
        nearest = min(abs(it.flow - flow) for it in options)

        def energy(it: Option) -> float:
            starts = sum(not calls[pump].run for pump in it.plan.points)
            return it.cost / max(it.flow, 1e-9) * (1 + _START_WORTH * starts)

        return min((it for it in options if abs(it.flow - flow) <= nearest + _AS_NEAR * flow), key=energy)

    def _sets(self, usable: list[int], now: float) -> Iterator[list[int]]:
        """One for each count of each kind. Where kinds are many, those nearest to what runs."""
        log, calls = self._run_log, self._lineup.calls

        def turn(pump: int) -> tuple[object, ...]:
            if calls[pump].run:
                return 0, -log.logs[pump].started
            return 1, log.rest_left(pump, now), log.turn(pump)

        kinds: dict[Unit, list[int]] = {}
        for pump in sorted(usable, key=turn):
            if calls[pump].run or log.rest_left(pump, now) < _SOON:
                kinds.setdefault(calls[pump].unit, []).append(pump)
        groups = list(kinds.values())
        if math.prod(len(group) + 1 for group in groups) <= _MOST_SETS:
            for counts in product(*(range(len(group) + 1) for group in groups)):
                yield [pump for group, count in zip(groups, counts, strict=True) for pump in group[:count]]
            return
        order = sorted((pump for group in groups for pump in group), key=turn)
        for count in range(len(order) + 1):
            yield order[:count]
        running = {pump for pump in order if calls[pump].run}
        yield from (sorted(running ^ {pump}) for pump in order)

    def _allowed(self, capacity: Capacity, pumps: list[int]) -> bool:
        limits = self._works.limits
        drives = [self._works.pumps[pump].unit.speeds.on_drive for pump in (*pumps, *capacity.besides)]
        if not limits.min_running <= len(drives) <= limits.max_running or sum(drives) > limits.max_drives:
            return False
        harms = any(capacity.harmful(pump, [other for other in pumps if other != pump]) for pump in pumps)
        return not (harms or (pumps and capacity.over_power(pumps)))
