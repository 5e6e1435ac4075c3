"""A booster's sleep: boost, coast, sleep and wake.

Neither the vessel's size nor a flow meter is needed. After a boost the drives are slowed until their check
valves shut, and the fall of the pressure shows how long a sleep would last. If it falls too fast, the pumps
are still turning and take up the load again without a start.
"""

import math
from collections.abc import Iterable

from controller.control.duty import Duty, Rest
from controller.control.lineup import Lineup
from controller.control.sensing.filters import lagged
from controller.control.sensing.measured import Measured
from controller.control.sensing.run_log import RunLog
from controller.control.settings import Settings
from controller.hydraulics.waterworks import Waterworks

_BOOST, _WAKE = 0.11, 0.085  # of the head
_LOW_FLOW, _LOW_FLOW_FIXED = 0.15, 0.35  # of the running pumps' usual flow
_WORN = 0.88  # with no meter, the pumps may have only this share of their head, and give that much less
_SHORTEST_SLEEP, _WATCH_TIME = 28.0, 5.0
_LONGEST_BOOST = 120.0
_STEADY = 0.001  # of the head, in a second
_FIRST_RETRY, _LONGEST_RETRY = 60.0, 900.0


class Sleep:
    def __init__(self, works: Waterworks, settings: Settings, lineup: Lineup, run_log: RunLog) -> None:
        self._works, self._settings, self._lineup, self._run_log = works, settings, lineup, run_log
        self._rest: Rest = "awake"
        self._since = self._low_since = math.inf
        self._head_then = self._flow_then = 0.0
        self._failed_flow, self._failed_at, self._retry = math.inf, -math.inf, _FIRST_RETRY / 2
        self._has_vessel, self._vessel = False, 0.0  # m³ for each metre of head, where a boost has shown it
        self._boosted = (0.0, 0.0, 0.0)  # the last boost's volume by the curves, its time, and its rise
        self._mean_flow = math.nan
        self._standbys: list[int] = []

    def duty(self, duty: Duty, seen: Measured, usable: Iterable[int] | None, now: float) -> Duty:
        """`usable` are the pumps that could be started; None unless the daemon is in charge."""
        in_charge, self._standbys = usable is not None, list(usable or ())
        running = self._lineup.in_phase("starting", "joining", "steady", "leaving")
        self._mean_flow = lagged(self._mean_flow, seen.flow_now * seen.metered, self._settings.cycle, 40.0)
        if not running:
            rest = self._asleep(duty, seen, now)
        elif not (in_charge and seen.gauged) or running != self._lineup.in_phase("steady"):
            rest = "awake"
        else:
            step = {"boosting": self._boosting, "coasting": self._coasting}.get(self._rest, self._awake)
            rest = step(duty, seen, running, now)
        if rest != self._rest:
            self._rest, self._since, self._head_then, self._low_since = rest, now, seen.head_soon, math.inf
        if rest == "awake" and not running:
            # A slow fall is a trickle, for the smallest pump. A quick one may be anything.
            sudden = (
                -seen.head_rate * _SHORTEST_SLEEP > self._swing(duty) or seen.head_soon < 0.85 * duty.head
            )
            sizes = [unit.typical_flow for _, unit in self._works.pumps]
            drawn = min(-seen.head_rate * self._vessel, 0.8 * max(sizes))
            flow = max(duty.stage_flow, 0.8 * max(sizes) if sudden else 0.3 * min(sizes), drawn)
            return duty._replace(flow=flow, stage_flow=flow, least=flow, most=flow)
        if rest == "asleep":
            return duty._replace(flow=0.0, stage_flow=0.0, least=0.0, most=0.0, rest=rest)
        return duty if rest == "awake" else duty._replace(rest=rest, boost=self._boost(duty))

    def _boost(self, duty: Duty) -> float:
        room = 0.98 * duty.most_head - duty.head
        return max(min(self._settings.sleep.boost or _BOOST * duty.head, room), 0.0)

    def _wake(self, duty: Duty) -> float:
        return self._settings.sleep.wake or _WAKE * duty.head

    def _swing(self, duty: Duty) -> float:
        return self._boost(duty) + self._wake(duty)

    def _asleep(self, duty: Duty, seen: Measured, now: float) -> Rest:
        """It wakes early enough for the pump to be up before the pressure is down."""
        soon = seen.head_soon + min(seen.head_rate, 0.0) * self._lineup.start_time
        helped = self._lineup.beyond_command(seen.settings, now) or self._settings.sleep.after == math.inf
        if seen.gauged and soon > duty.head - self._wake(duty) * (0.2 if helped else 1.0):
            return "asleep"
        if self._rest == "asleep":
            self._has_vessel = now - self._since > _SHORTEST_SLEEP / 2
            if self._has_vessel:
                self._failed_flow, self._failed_at, self._retry = math.inf, -math.inf, _FIRST_RETRY / 2
            else:
                self._fail(now)
        return "awake"

    def _fail(self, now: float) -> Rest:
        self._failed_flow, self._failed_at = self._flow_then, now
        self._retry = min(2 * self._retry, _FIRST_RETRY if self._has_vessel else _LONGEST_RETRY)
        return "awake"

    def _size(self, running: list[int]) -> float:
        return max([self._works.pumps[pump].unit.typical_flow for pump in running])

    def _awake(self, duty: Duty, seen: Measured, running: list[int], now: float) -> Rest:
        size = self._size(running)
        flow = seen.flow_now if seen.metered else seen.pumps.total(seen.settings, seen.head / _WORN)
        if fixed := not all(self._works.pumps[pump].unit.speeds.on_drive for pump in running):
            charged = seen.head_soon > duty.head + self._boost(duty) or flow < 0.25 * size
            safe = self._has_vessel or flow < _LOW_FLOW_FIXED * size or seen.head_soon > 0.98 * duty.most_head
            low = len(running) == 1 and charged and safe and seen.head_soon > 1.01 * duty.head
        else:
            # While the vessel feeds the consumers, the pump's flow is low and theirs is not.
            low = (
                flow < _LOW_FLOW * size
                and self._mean_flow < 2 * _LOW_FLOW * size
                and seen.head_soon > 0.97 * duty.head
                and -seen.head_rate < _STEADY * duty.head
            )
        self._low_since = min(self._low_since, now) if low else math.inf
        # After a good sleep it is likely still night.
        wait = (
            min(self._settings.sleep.after, 0.0 if fixed else _WATCH_TIME)
            if self._has_vessel
            else self._settings.sleep.after
        )
        lasted = now - self._low_since >= wait
        fallen = seen.flow < (0.7 if seen.metered else 0.95) * self._failed_flow
        again = now - self._failed_at > (min(self._retry, _FIRST_RETRY / 2) if fallen else self._retry)
        free = all(self._run_log.run_left(pump, now) <= _WATCH_TIME * (not fixed) for pump in running)
        allowed = self._settings.sleep.after < math.inf and len(running) == len(seen.settings)
        if not (lasted and again and free and allowed) or self._works.limits.min_running:
            return "awake"
        self._flow_then = seen.flow
        if fixed:
            return "asleep" if not self._standby_wait(now) or flow < 0.05 * size else "awake"
        return "boosting"

    def _standby_wait(self, now: float) -> float:
        """Until a pump of the largest size could start, were all stopped now."""
        calls = self._lineup.calls
        pumps = [pump for pump in self._standbys if calls[pump].phase != "outside" and not calls[pump].fault]
        largest = max([calls[pump].unit.typical_flow for pump in pumps], default=0.0)
        main = [pump for pump in pumps if calls[pump].unit.typical_flow > largest / 2]
        return min([self._run_log.rest_if_stopped(pump, now) for pump in main], default=math.inf)

    def _boosting(self, duty: Duty, seen: Measured, running: list[int], now: float) -> Rest:
        if seen.head_soon < duty.head - self._wake(duty) / 2:
            return "awake"
        volume, seconds, _ = (
            self._boosted if now - self._since > 1.5 * self._settings.cycle else (0.0, 0.0, 0.0)
        )
        volume += seen.flow_now * (now - self._since - seconds)
        self._boosted = volume, now - self._since, seen.head_soon - self._head_then
        ramp_time = _BOOST / self._settings.ramp + 10.0
        rising = seen.head_soon - self._head_then > self._boost(duty) * (now - self._since) / _LONGEST_BOOST
        charged = seen.head_soon > duty.head + 0.85 * self._boost(duty)
        flat_out = all(
            self._lineup.calls[p].speed >= self._works.pumps[p].unit.speeds.highest for p in running
        )
        spent = now - self._since > ramp_time and (not rising or (flat_out and seen.head_rate <= 0))
        return "coasting" if charged or spent else "boosting"

    def _coasting(self, duty: Duty, seen: Measured, running: list[int], now: float) -> Rest:
        watch = max(_WATCH_TIME, 2 * self._settings.cycle) + _BOOST / 2 / self._settings.ramp
        worthwhile = max(_SHORTEST_SLEEP + self._lineup.start_time, 4 * self._standby_wait(now))
        swing = self._head_then - duty.head + self._wake(duty)
        fall, slowest = self._head_then - seen.head_soon, swing / worthwhile
        # The boost's water went to the vessel and to the consumers, and the fall tells how much to each.
        (volume, seconds, rise), trickle = self._boosted, _LOW_FLOW * self._size(running)
        if volume > trickle * seconds:
            slowest = min(slowest, rise * trickle / (volume - trickle * seconds))
        if fall > max(slowest * watch, 0.005 * duty.head) or seen.head_soon < 0.98 * duty.head:
            return self._fail(now)
        self._vessel = volume / max(rise + max(fall, 0.0) * seconds / watch, 0.01 * duty.head)
        free = not any(self._run_log.run_left(pump, now) for pump in running)
        return "asleep" if now - self._since >= watch and free else "coasting"
