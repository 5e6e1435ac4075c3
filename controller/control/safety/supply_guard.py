"""The guard for the water. It goes by the instruments and the pumps' capacity, and knows nothing of plans.

It calls for a pump when the supply falls short, forbids any stop that the supply cannot spare, and says when
the staging rules leave it no way to act.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.control.lineup import Lineup
from controller.control.safety.capacity import Capacity
from controller.control.sensing.run_log import RunLog
from controller.control.settings import LEVEL_KINDS, Settings
from controller.control.snapshot import PumpState
from controller.hydraulics.waterworks import Waterworks

# Shares of the head that is owed.
_SAGGING, _HELD, _LOW = 0.01, 0.04, 0.06
_LOWEST_AWAKENING = 0.12
_RECOVERS_WITHIN, _RECHARGE_TIME = 10.0, 240.0
# Shares of the flow that is owed.
_SHORT, _FAR_SHORT = 0.99, 0.9
_TO_SPARE = 1.08
_SUDDEN_LOSS_LASTS = 4.0
_MISSED_WITHIN = 60.0
_HELPS = 0.03  # of its own usual flow, which a pump must add to be worth a start
_WARNING_TIME = 60.0  # before a level reaches its limit, on top of the time that a start takes
_DEMAND_MEMORY = 600.0
_WEAK_RETRIED_AFTER = 900.0
_PATIENCE = 10.0  # seconds of the whole supply that may be lost to a staging rule


class Shortfall(NamedTuple):
    flow: float  # that is needed
    lasts: float  # before it is acted on
    cause: str
    bearable_wait: float


class Verdict(NamedTuple):
    shortfall: Shortfall | None = None
    starters: tuple[int, ...] = ()  # each would help, and may start once `start_gap` allows
    shed: int | None = None  # must stop for the power limit
    held_back: str | None = None  # why nothing can be done in time


class SupplyGuard:
    def __init__(self, works: Waterworks, settings: Settings, lineup: Lineup, run_log: RunLog) -> None:
        self._works, self._settings, self._lineup, self._run_log = works, settings, lineup, run_log
        self._short_for = self._over_for = 0.0
        self._held_back = False
        self._served, self._served_at = 0.0, -math.inf
        self._woken = False  # and the pressure is not back yet
        self._flat_out: tuple[float, float] | None = None  # since waking: the head lacking, and the time

    def review(
        self,
        capacity: Capacity,
        pumps: Sequence[PumpState],
        ordered_out: frozenset[int],
        now: float,
        elapsed: float,
    ) -> Verdict:
        called = self._lineup.in_phase("starting", "joining", "steady")
        shed = self._shed(capacity, elapsed)
        coming = [pump for pump in called if not self._lineup.overdue(pump, pumps[pump], now)]
        shortfall = self._shortfall(capacity, coming, now)
        self._short_for = self._short_for + elapsed if shortfall else 0.0
        self._held_back &= shortfall is not None
        if self._lineup.power_lost_at == now and (
            cause := self._restart_too_slow(capacity, ordered_out, now)
        ):
            self._held_back = True
            return Verdict(shortfall, held_back=cause)
        if shortfall is None or self._short_for < shortfall.lasts or shed is not None:
            return Verdict(shed=shed)
        idle = [
            p
            for p in self._lineup.in_phase("off", "stopping")
            if not (p in ordered_out or pumps[p].inhibited)
        ]
        stopped = set(self._lineup.in_phase("off", "stopping")) - ordered_out
        resting = {pump: wait for pump in stopped if (wait := self._wait(pump, now))}
        if self._held_back and resting:  # it ends only with the shortfall or the rests, and not in a lull
            return Verdict(shortfall, held_back=self._held_back_by(resting))
        helpful = [pump for pump in idle if self._helps(capacity, coming, pump, now)]
        waits = {pump: self._wait(pump, now) for pump in helpful if self.has_room(pump, pumps)}
        ready = [pump for pump, wait in waits.items() if not wait]
        calls = self._lineup.calls
        sound = [pump for pump in ready if not calls[pump].fault and pump not in capacity.seen.weak]
        # Local control has nothing better to offer than a pump that does not start, or does not deliver.
        hopes = [
            p
            for p in waits
            if calls[p].fault != "failed_to_start" and (p not in capacity.seen.weak or self._missed(p, now))
        ]
        soonest = None if ready else min(hopes, key=waits.__getitem__, default=None)
        if soonest is None or waits[soonest] - self._run_log.gap_left(now) <= shortfall.bearable_wait:
            return Verdict(shortfall, tuple(sound or ready))
        self._held_back = self._settings.has_local_control
        return Verdict(shortfall, held_back=self._held_back_by({soonest: waits[soonest]}))

    def _restart_too_slow(self, capacity: Capacity, ordered_out: frozenset[int], now: float) -> str | None:
        """Told before any call is withdrawn, so that a PLC which rides through a dip can still do so."""
        duty, stored = capacity.duty, capacity.seen.stored
        waits = {p: self._wait(p, now) for p in self._lineup.in_phase("off") if p not in ordered_out}
        resting = {pump: wait for pump, wait in waits.items() if wait}
        rested = [pump for pump in waits if pump not in resting]
        if not (resting and self._settings.has_local_control):
            return None
        wait = min(resting.values()) - self._settings.staging.start_gap * bool(rested)
        if stored and self._settings.kind in LEVEL_KINDS:
            lacking = _TO_SPARE * stored.load_now - capacity.most(rested)
            too_slow = lacking * (wait + _PATIENCE) > stored.room
        else:
            needed = self._served if duty.consumers else duty.least
            lacking = _FAR_SHORT * needed - capacity.most(rested)
            too_slow = wait > _PATIENCE if duty.consumers else lacking * wait > _PATIENCE * needed
        return self._held_back_by(resting) if lacking > 0 and too_slow else None

    def _held_back_by(self, waits: Mapping[int, float]) -> str:
        pump = min(waits, key=waits.__getitem__)
        return f"{self._lineup.calls[pump].name} must rest another {waits[pump]:.0f} s"

    def _missed(self, pump: int, now: float) -> bool:
        """Whether the shortfall came with its stop, so that it may not have been weak at all."""
        return abs(now - self._short_for - self._run_log.logs[pump].stopped) < _MISSED_WITHIN

    def _wait(self, pump: int, now: float) -> float:
        stopping = self._lineup.calls[pump].phase == "stopping"
        return max(self._run_log.rest_if_stopped(pump, now), self._settings.cycle * stopping)

    def has_room(self, pump: int, pumps: Sequence[PumpState], without: int | None = None) -> bool:
        calls, limits = self._lineup.calls, self._works.limits
        turning = [p for p, seen in enumerate(pumps) if seen.running or seen.changing or calls[p].run]
        drives = [calls[p].unit.speeds.on_drive for p in turning if p not in (pump, without)]
        on_drive = calls[pump].unit.speeds.on_drive
        return len(drives) < limits.max_running and (not on_drive or sum(drives) < limits.max_drives)

    def _shortfall(self, capacity: Capacity, coming: list[int], now: float) -> Shortfall | None:
        duty = capacity.duty
        if duty.consumers:
            return self._low_pressure(capacity, coming, now)
        if self._settings.kind in LEVEL_KINDS:
            return self._level_running_away(capacity, coming)
        return self._low_flow(capacity, coming) if duty.objective == "power" else None

    def _low_pressure(self, capacity: Capacity, coming: list[int], now: float) -> Shortfall | None:
        duty, seen, cycle = capacity.duty, capacity.seen, self._settings.cycle
        lacking, flow = _lacking_head(capacity), seen.pumps.total(seen.settings, seen.head_soon)
        if lacking < _SAGGING:
            self._served, self._served_at = seen.pumps.total(seen.settings, seen.head), now
        if duty.rest == "asleep" or lacking < _SAGGING:
            self._woken, self._flat_out = duty.rest == "asleep", None
        if duty.rest != "awake":
            return None
        low = lacking > _LOW
        if low and now - self._served_at < _DEMAND_MEMORY:
            flow = max(flow, self._served)  # after a trip the flow falls, but the demand is what it was
        bearable = _PATIENCE if low else math.inf
        if not coming:
            return Shortfall(max(flow, duty.stage_flow), 0.0, "the pressure is falling", bearable)
        recovering = lacking - _RECOVERS_WITHIN * seen.head_rate / duty.head < _SAGGING / 2
        if lacking < _SAGGING or recovering or flow < _SHORT * capacity.most(coming):
            return None
        if self._recharging(lacking, now):
            return None
        # A collapse shows only that the demand is more than these pumps give, not how much more.
        needed = math.inf if lacking > 3 * _LOW else flow * (1 + lacking)
        lasts = min(1.5 * cycle, 2.0) if low else max(5.0, 1.5 * cycle)
        return Shortfall(needed, lasts, "the running pumps cannot hold the pressure", bearable)

    def _recharging(self, lacking: float, now: float) -> bool:
        """After a sleep, pumps that are flat out may be refilling the vessel, and must gain on it."""
        if not self._woken:
            return False
        at_first, since = self._flat_out = self._flat_out or (lacking, now)
        allowed = at_first * (1 - (now - since) / _RECHARGE_TIME) + 1.5 * _SAGGING
        return lacking < min(allowed, _LOWEST_AWAKENING)

    def _low_flow(self, capacity: Capacity, coming: list[int]) -> Shortfall | None:
        needed, seen, most = capacity.duty.least, capacity.seen, capacity.most(coming)
        if most >= _FAR_SHORT * needed > most + seen.miss and seen.metered and seen.flow_now < seen.flow:
            return Shortfall(needed, _SUDDEN_LOSS_LASTS, "the flow has fallen away", math.inf)
        if most >= _SHORT * needed:
            return None
        # A small shortfall may be the curves' error, so it waits until the meter has had time to show it.
        lasts = 0.0 if most < _FAR_SHORT * needed else 10.0 + seen.lag * seen.metered
        if lasts and seen.flow > (1 + _SHORT) / 2 * needed:
            return None
        bearable = _PATIENCE * needed / (needed - most) if not lasts else math.inf
        return Shortfall(needed, lasts, "the running pumps cannot meet the duty", bearable)

    def _level_running_away(self, capacity: Capacity, coming: list[int]) -> Shortfall | None:
        duty, stored = capacity.duty, capacity.seen.stored
        assert stored is not None
        warning = _WARNING_TIME + self._settings.staging.start_gap + self._lineup.start_time
        left, load = stored.time_left, stored.load_now - 3 * stored.noise
        bearable = max(min(left, stored.room / max(load, 1e-9)) - _PATIENCE, _PATIENCE)
        if duty.booked is None and duty.least and capacity.most(coming) < duty.least:
            return Shortfall(duty.least, 0.0, duty.cause, bearable)
        if (left < warning or duty.drift > 1) and capacity.most(coming) < load:
            every = self._lineup.in_phase("off", "starting", "joining", "steady", "leaving")
            if left < warning or 1.05 * capacity.most(every) < load:
                return Shortfall(
                    stored.load_now,
                    0.0 if left < warning else 2 * _PATIENCE,
                    "the level is running away",
                    bearable,
                )
        return None

    def _helps(self, capacity: Capacity, coming: list[int], pump: int, now: float) -> bool:
        seen, more = capacity.seen, [*coming, pump]
        if capacity.over_power(more) or capacity.harmful(pump, coming):
            return False
        if not coming:
            return True  # whatever the curves say
        if seen.gauged and seen.head_soon > 0.98 * capacity.duty.most_head:
            return False
        rested = now - self._run_log.logs[pump].stopped > _WEAK_RETRIED_AFTER or self._missed(pump, now)
        gain = capacity.delivered(more) - capacity.delivered(coming)
        return gain > _HELPS * self._works.pumps[pump].unit.typical_flow or (pump in seen.weak and rested)

    def _shed(self, capacity: Capacity, elapsed: float) -> int | None:
        """The pump that the others can best do without, while no speed keeps all of them under the limit."""
        running = self._lineup.in_phase("starting", "joining", "steady", "leaving")
        self._over_for = self._over_for + elapsed if running and capacity.over_power(running) else 0.0
        if self._over_for < 2 * self._settings.cycle:
            return None
        self._over_for = 0.0

        def without(pump: int) -> tuple[bool, float]:
            rest = [other for other in running if other != pump]
            return not capacity.over_power(rest), capacity.delivered(rest)

        return max(running, key=without)

    def may_unload(self, capacity: Capacity, pump: int) -> bool:
        """A drive is slowed before it is stopped, and can be brought back. So the gauge alone may judge."""
        duty, seen = capacity.duty, capacity.seen
        if not (duty.consumers and seen.gauged and self._works.pumps[pump].unit.speeds.on_drive):
            return self.may_stop(capacity, pump)
        rest = [other for other in self._lineup.in_phase("joining", "steady") if other != pump]
        flat_out = all(capacity.at_limit(p, self._lineup.calls[p].speed) for p in rest)
        return _lacking_head(capacity) < (_SAGGING if flat_out else _HELD) or _idles(capacity, pump)

    def may_stop(self, capacity: Capacity, pump: int) -> bool:
        duty, seen = capacity.duty, capacity.seen
        rest = [other for other in self._lineup.in_phase("joining", "steady") if other != pump]
        if _idles(capacity, pump):
            return True
        if duty.consumers:
            # Drives that have sped up to take over have raised the head, ahead of its smoothed value.
            head = max(seen.head, min(seen.head_now, seen.head_soon))
            flow = 0.0 if duty.rest == "asleep" else seen.pumps.total(seen.settings, head)
            shut = pump in seen.settings and not seen.pumps.flow(pump, seen.settings[pump], seen.head)
            flow = 0.0 if shut and _lacking_head(capacity) < -_SAGGING else flow
            held = _lacking_head(capacity) < _HELD and seen.head_now > (1 - _LOW) * duty.head
            return held and capacity.most(rest) >= _TO_SPARE * flow
        if seen.stored and self._settings.kind in LEVEL_KINDS:
            near = seen.stored.room < max(0.0, seen.stored.load_now - capacity.most(rest)) * 3 * _WARNING_TIME
            return not near and seen.stored.room > 0 and self._level_running_away(capacity, rest) is None
        if duty.objective == "flow":
            return True  # which pumps give the most is the planner's whole task
        most = capacity.most(rest) - max(seen.bias, 0.0) * (pump in seen.weak)  # that may be its own flow
        return most >= duty.least * 0.995 and seen.flow_now >= _FAR_SHORT * duty.least


def _lacking_head(capacity: Capacity) -> float:
    return 1 - capacity.seen.head_soon / max(capacity.duty.head, 1e-3)


def _idles(capacity: Capacity, pump: int) -> bool:
    """Whether it has been found to deliver next to nothing, and the water shows no sign of missing it."""
    seen, fastest = capacity.seen, capacity.fastest(pump)
    size = fastest.unit.typical_flow
    if pump not in seen.weak or seen.head_soon < 0.97 * seen.head or seen.miss < -0.05 * size:
        return False
    return seen.pumps.flow(pump, fastest, seen.head) < 0.1 * size
