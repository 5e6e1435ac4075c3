"""From the speeds that the feedback wishes for to commands: ramped, bounded, and allowing for each drive."""

import math
from collections.abc import Iterable

from controller.control.lineup import Lineup
from controller.control.safety.capacity import at_most
from controller.control.sensing.filters import clamped
from controller.control.sensing.tracked import TrackedPumps
from controller.control.settings import Settings
from controller.control.staging.feedback import Feedback, Running
from controller.control.staging.sharing import Pattern, Sharing
from controller.hydraulics.curves import Span
from controller.hydraulics.drive_train import Speeds
from controller.hydraulics.waterworks import Setting

_UNLOADING_TIME, _SLOWEST_UNLOADING = 12.0, 0.003  # for the guard to see what the others can carry
_LEAD = 0.06  # how far a command may run ahead of a slow drive
_PRESSING = 0.04  # how far it leans on a cap, so that the cap's end is seen
_ARRIVED = 0.005
_SHORT_OF_OPENING = 0.98
# Shares of what is owed.
_SAGGING = 0.96  # below this, no pump is slowed to make way for another
_KEEPING_UP = 0.991
_TAKEOVER_HEAD = 1.04


def ramped(speeds: Speeds, present: float, wanted: float, step: float) -> float:
    """A forbidden band is crossed in one move, so that no command lies inside it."""
    speed = min(max(wanted, present - step), present + step)
    if speeds.nearest(speed) == speed:
        return speed
    if wanted > present:
        return next((low for low, _ in speeds.ranges if low >= speed), speeds.highest)
    return next((high for _, high in reversed(speeds.ranges) if high <= speed), speeds.lowest)


def _short_of_any_band(speeds: Speeds, present: float, wanted: float) -> float:
    """Inside a forbidden band, the edge on which the pump already is."""
    if wanted > present:
        return at_most(speeds, wanted + 1e-9)
    return min(
        [max(low, wanted) for low, high in speeds.ranges if high >= wanted - 1e-9], default=speeds.highest
    )


def starting_speed(sharing: Sharing, pump: int, blade: float | None) -> float:
    """Just short of opening its check valve. Below that no water moves for the ramp to protect."""
    seen, limit = sharing.seen, sharing.capacity.limit(pump)
    if not seen.gauged or seen.head <= 0 or seen.supply.power < math.inf:
        return limit.unit.speeds.lowest
    shut = seen.pumps.shut_speed(pump, blade, min(seen.head, sharing.duty.head))
    return at_most(limit.unit.speeds, min(_SHORT_OF_OPENING * shut, limit.speed))


class SpeedControl:
    def __init__(self, settings: Settings, lineup: Lineup) -> None:
        self._settings, self._lineup = settings, lineup
        self.feedback = Feedback(settings, lineup)
        self._before: Pattern = {}
        self._taking_over: Span | None = None  # the flow and head when a fixed pump began to leave
        self._rising = False

    def forget(self) -> None:
        self._before = {}
        self.feedback.forget()

    def step(self, sharing: Sharing, may_rise: bool, now: float, elapsed: float) -> list[int]:
        """Returns the leaving pumps that have given up their share, and can be stopped."""
        lineup, step = self._lineup, self._settings.ramp * min(elapsed, 2 * self._settings.cycle)
        ours, leaving = (
            self._as_called(sharing, lineup.in_phase("joining", "steady")),
            lineup.in_phase("leaving"),
        )
        before = self._before or {**sharing.capacity.besides, **self._as_called(sharing, leaving), **ours}
        self._taking_over = self._taking_over if leaving else None
        unloaded = [pump for pump in leaving if self._unload(sharing, pump, step, elapsed)]
        for pump in lineup.in_phase("starting") if may_rise else ():
            self._run_up(sharing, pump, step, now)
        others = {**sharing.capacity.besides, **self._as_called(sharing, set(leaving) - set(unloaded))}
        if ours:
            self._set(sharing, Running(ours, others, before), step * may_rise, step, now, elapsed)
        else:
            self.forget()
        after = self._as_called(sharing, ours)
        self._rising = any(after[pump].speed > ours[pump].speed + 1e-4 for pump in ours)
        self._before = {**others, **after}
        return unloaded

    def _as_called(self, sharing: Sharing, pumps: Iterable[int]) -> dict[int, Setting]:
        calls, drives = self._lineup.calls, sharing.seen.drives
        return {p: Setting(calls[p].unit, drives[p].speed_at(calls[p].speed), calls[p].blade) for p in pumps}

    def _run_up(self, sharing: Sharing, pump: int, step: float, now: float) -> None:
        """While it starts, as far as the speed at which its check valve opens."""
        call, limit = self._lineup.calls[pump], sharing.capacity.limit(pump).speed
        if call.since < now and limit > call.speed:
            opening = min(sharing.seen.pumps.opening_speed(pump, call.blade, sharing.duty.head), limit)
            wanted = max(at_most(call.unit.speeds, opening), call.speed)
            call.speed = ramped(call.unit.speeds, call.speed, wanted, step)

    def _unload(self, sharing: Sharing, pump: int, step: float, elapsed: float) -> bool:
        call, seen, duty = self._lineup.calls[pump], sharing.seen, sharing.duty
        # A weak pump goes by the file's curve, in case it was wrongly blamed.
        curves = TrackedPumps.as_filed(sharing.capacity.works) if pump in seen.weak else seen.pumps
        shut = curves.shut_speed(pump, call.blade, seen.head) * (1.03 if duty.stored else 0.99)
        floor = max(shut, sharing.capacity.slowest(pump)) / seen.drives[pump].slip
        if call.speed <= floor + _ARRIVED:
            delivering = duty.consumers and shut < floor * seen.drives[pump].slip - _ARRIVED
            return not delivering or self._ready_to_take_over(sharing)
        if not duty.stored:  # gently, and only while the others keep up
            given = seen.head_soon / duty.head if duty.consumers else 1 + seen.miss / max(duty.flow, 1e-9)
            gentle = max((call.speed - floor) / _UNLOADING_TIME, _SLOWEST_UNLOADING) * elapsed
            step = min(step, gentle) if given > _KEEPING_UP or not duty.flow else 0.0
        call.speed = ramped(call.unit.speeds, call.speed, max(floor, call.unit.speeds.lowest), step)
        return False

    def _ready_to_take_over(self, sharing: Sharing) -> bool:
        """A pump that cannot be slowed stops all at once, so the drives speed up first."""
        seen = sharing.seen
        if self._taking_over is None:
            self._taking_over = seen.pumps.total(seen.settings, seen.head), max(seen.head, sharing.duty.head)
            return False
        return not self._rising or seen.head_soon > _TAKEOVER_HEAD * self._taking_over[1]

    def _set(
        self, sharing: Sharing, running: Running, up: float, down: float, now: float, elapsed: float
    ) -> None:
        """`up` and `down` are the most that a command may move."""
        feedback, capacity, seen = self.feedback, sharing.capacity, sharing.seen
        feedback.renew_pattern(sharing, running.ours, now)
        bounds = {pump: self._bounds(sharing, pump, up, down, elapsed) for pump in running.ours}
        if self._taking_over:
            pattern, shift = feedback.to_take_over(sharing, bounds, self._taking_over[0])
        else:
            pattern, shift = feedback.wish(sharing, running, bounds, elapsed)
        wished = sharing.shifted(pattern, bounds, clamped(shift, -1.0, 1.0))
        for pump, (unit, speed, blade) in capacity.within_power(wished).items():
            call, (slip, low, high) = self._lineup.calls[pump], seen.drives[pump]
            unbounded = pattern[pump].speed + shift if speed == wished[pump].speed else speed
            speed = speed if low < speed < high else clamped(unbounded, low - _PRESSING, high + _PRESSING)
            command = min(speed / slip, capacity.limit(pump).speed, math.inf if up else call.speed)
            command = _short_of_any_band(unit.speeds, call.speed, command)
            call.speed, call.blade = ramped(unit.speeds, call.speed, command, down), blade
            aim, found = min(unbounded, capacity.fastest(pump).speed), seen.settings.get(pump)
            rising = call.speed * slip < aim - _ARRIVED or (found and found.speed < aim - _LEAD)
            call.phase = "joining" if call.phase == "joining" and up and rising else "steady"

    def _bounds(self, sharing: Sharing, pump: int, up: float, down: float, elapsed: float) -> Span:
        """The speeds that it can have by the next cycle. They are worked out as commands."""
        call, seen, capacity, duty = self._lineup.calls[pump], sharing.seen, sharing.capacity, sharing.duty
        speeds, drive = call.unit.speeds, seen.drives[pump]
        if not speeds.on_drive:
            return 1.0, 1.0
        true = capacity.slowest(pump), capacity.fastest(pump).speed, drive.speed_at(call.speed)
        slowest, fastest, present = (round(speed / drive.slip, 9) for speed in true)
        found = seen.settings[pump].speed / drive.slip if pump in seen.settings else present
        lead = _LEAD + 1.5 * down
        top = min(fastest, max(found + lead, present) if up else present)
        if seen.gauged and seen.head_soon > 0:  # the highest head is held by a loop of its own
            spare = min(duty.most_head / seen.head_soon - 1, 10.0)
            top = min(top, present * (1 + min(elapsed / 3, 0.5) * spare / 2))
        sagging = duty.consumers and seen.head_soon < _SAGGING * duty.head
        bottom = present if sagging else max(slowest, min(found - lead, present))
        if len(speeds.ranges) > 1:  # the pattern says on which side of a forbidden band it runs
            planned = speeds.nearest(self.feedback.pattern[pump].speed / drive.slip)
            low, high = next((low, high) for low, high in speeds.ranges if low <= planned <= high)
            bottom, top = max(bottom, min(low, top)), min(top, high)
        top = clamped(ramped(speeds, present, top, down), slowest, max(fastest, present))
        bottom = clamped(ramped(speeds, present, bottom, down), slowest, top)
        return drive.speed_at(bottom), drive.speed_at(top)
