"""Carries out a switch one pump at a time, bringing a new pump up to head before an old one ramps down."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from controller.control.lineup import Lineup
from controller.control.safety.capacity import Capacity
from controller.control.safety.supply_guard import SupplyGuard
from controller.control.sensing.run_log import RunLog
from controller.control.snapshot import PumpState
from controller.control.staging.grounds import Switch


class Move(NamedTuple):
    # release: ramp down and stop, if the guard allows. evict: the same, without asking it.
    what: Literal["wait", "start", "release", "evict", "done"]
    pump: int = -1


class Changeover:
    def __init__(self, run_log: RunLog, lineup: Lineup, guard: SupplyGuard, switch: Switch) -> None:
        self.switch = switch
        self._run_log, self._lineup, self._guard = run_log, lineup, guard
        self._just_started = False

    def next_move(
        self,
        capacity: Capacity,
        pumps: Sequence[PumpState],
        ordered_out: frozenset[int],
        may_start: bool,
        now: float,
    ) -> Move:
        lineup, log, points = self._lineup, self._run_log, self.switch.plan.points
        if lineup.in_phase("starting", "joining", "leaving"):
            return Move("wait")
        running = lineup.in_phase("steady")
        new = sorted((pump for pump in points if pump not in running), key=lambda pump: -points[pump].flow)
        old = [pump for pump in running if pump not in points and not log.run_left(pump, now)]
        if any(not may_start or p in ordered_out or not self._ready(p, pumps[p], now) for p in new):
            return Move("done")
        spare = [pump for pump in old if self._guard.may_unload(capacity, pump)]
        spare = spare if len(running) + len(capacity.besides) > capacity.works.limits.min_running else []
        if not new:
            self._turn_blades()
            evicted = [
                pump
                for pump in old
                if pump in ordered_out and len(running) > capacity.works.limits.min_running
            ]
            return (
                Move("release", spare[0]) if spare else Move("evict", evicted[0]) if evicted else Move("done")
            )
        if self._just_started and spare and self._guard.may_stop(capacity, spare[0]):
            self._just_started = False
            return Move("release", spare[0])
        return Move("wait") if log.gap_left(now) else self._start_or_make_room(capacity, pumps, new, old, now)

    def _ready(self, pump: int, seen: PumpState, now: float) -> bool:
        call = self._lineup.calls[pump]
        return call.phase == "off" and not (
            call.fault or seen.inhibited or self._run_log.rest_left(pump, now)
        )

    def _turn_blades(self) -> None:
        for pump, point in self.switch.plan.points.items():
            call = self._lineup.calls[pump]
            call.blade = point.blade if call.unit.blades and call.unit.blades.mode == "steps" else call.blade

    def _start_or_make_room(
        self, capacity: Capacity, pumps: Sequence[PumpState], new: list[int], old: list[int], now: float
    ) -> Move:
        lineup, guard, running = self._lineup, self._guard, self._lineup.in_phase("steady")
        if fitting := [p for p in new if guard.has_room(p, pumps) and not capacity.over_power([*running, p])]:
            self._just_started = True
            return Move("start", fitting[0])
        if any(call.phase == "stopping" and not lineup.failed_to_stop(call, now) for call in lineup.calls):
            return Move("wait")
        # The limits leave no room to start first. Only the duty itself is worth a gap in the supply.
        for pump in (p for p in old if any(guard.has_room(other, pumps, without=p) for other in new)):
            if guard.may_stop(capacity, pump):
                return Move("release", pump)
            if self.switch.ground in ("duty", "service"):
                return Move("evict", pump)
        return Move("done")
