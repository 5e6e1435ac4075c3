"""When each pump started and stopped, whoever ordered it, and what the staging rules then allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.control.settings import StagingRules
from controller.control.snapshot import PumpState

HOUR = 3600.0
_QUICKEST_RESTART = 60.0


class PumpMemory(NamedTuple):
    """Times are ages, so that they mean the same on any clock."""

    running: bool
    since_start: float | None
    since_stop: float | None
    recent_starts: tuple[float, ...]
    run_seconds: float
    starts: int


@dataclass(slots=True)
class PumpLog:
    running: bool | None = None
    started: float = -math.inf
    stopped: float = -math.inf
    recent_starts: list[float] = field(default_factory=list)  # attempts too: they heat the motor as well
    run_seconds: float = 0.0
    starts: int = 0
    called: bool = False  # told to start, and not yet seen running
    changing: bool = False
    attempt: bool = False  # the last of recent_starts is one that has not yet come about
    seen: float = math.inf  # when its state was last known
    lost_power: bool = False  # its last stop was for that


class RunLog:
    def __init__(self, pumps: int, rules: StagingRules, stale_after: float) -> None:
        self.logs = [PumpLog() for _ in range(pumps)]
        self._rules = rules
        self._long_unseen = max(rules.min_off, stale_after, _QUICKEST_RESTART)

    def observe(self, pumps: Sequence[PumpState], now: float, elapsed: float) -> list[int]:
        """Returns the pumps that have started or stopped."""
        changed = []
        for pump, (log, seen) in enumerate(zip(self.logs, pumps, strict=True)):
            if not seen.known:
                continue
            if log.running and seen.running:
                log.run_seconds += elapsed
                if now - log.seen > self._long_unseen:  # it may have rested, and only just started again
                    log.started = now
            elif log.running is None:
                # Its past is unknown. A stopped pump is taken as rested, or nothing could ever start.
                log.started = now if seen.running else log.started
            elif seen.running:
                if log.attempt:
                    log.recent_starts.pop()
                self._note_start(log, now)
                log.started, log.starts, log.called, log.attempt = now, log.starts + 1, False, False
                log.lost_power = False
                changed.append(pump)
            elif log.running:
                log.stopped = now
                changed.append(pump)
            elif seen.changing and not (log.changing or log.called):  # someone else is starting it
                self._note_start(log, now)
                log.attempt = True
            elif log.changing and not (seen.changing or log.called):
                log.stopped, log.attempt = now, False
            log.running, log.changing, log.seen = seen.running, seen.changing, now
        return changed

    def call(self, pump: int, now: float) -> None:
        self._note_start(self.logs[pump], now)
        self.logs[pump].called = self.logs[pump].attempt = True

    def call_off(self, pump: int, now: float) -> None:
        log = self.logs[pump]
        if log.called:
            log.called, log.stopped, log.attempt = False, now, log.changing

    @staticmethod
    def _note_start(log: PumpLog, now: float) -> None:
        keep = [time for time in log.recent_starts if now - time < HOUR]
        log.recent_starts = [*keep, now]

    def rest_left(self, pump: int, now: float) -> float:
        """Seconds until its own rules let it start."""
        log, rules = self.logs[pump], self._rules
        ready = log.stopped + rules.rest(log.lost_power)
        if len(log.recent_starts) >= rules.starts_per_hour:
            ready = max(ready, log.recent_starts[-int(rules.starts_per_hour)] + HOUR)
        return max(ready - now, 0.0)

    def rest_if_stopped(self, pump: int, now: float) -> float:
        return max(self.rest_left(pump, now), self._rules.min_off if self.logs[pump].running else 0.0)

    def turn(self, pump: int) -> tuple[float, ...]:
        """Sorts pumps for starting: the longest rested first, unless it is far ahead in run hours."""
        log, fewest = self.logs[pump], min([log.run_seconds for log in self.logs])
        return (log.run_seconds - fewest) // self._rules.rotate_after, log.stopped, log.run_seconds, pump

    def run_left(self, pump: int, now: float) -> float:
        return max(self.logs[pump].started + self._rules.min_run - now, 0.0)

    def gap_left(self, now: float) -> float:
        latest = max([log.recent_starts[-1] for log in self.logs if log.recent_starts], default=-math.inf)
        return max(latest + self._rules.start_gap - now, 0.0)

    def memory(self, pump: int, now: float) -> PumpMemory:
        log = self.logs[pump]
        started, stopped = (now - time if time > -math.inf else None for time in (log.started, log.stopped))
        recent = tuple(now - time for time in log.recent_starts)
        return PumpMemory(bool(log.running), started, stopped, recent, log.run_seconds, log.starts)

    def recall(self, pump: int, memory: PumpMemory, then: float) -> None:
        """`then` is when the memory was taken, on the present clock."""
        ages = memory.since_start, memory.since_stop
        started, stopped = (-math.inf if age is None else then - age for age in ages)
        recent = sorted(then - age for age in memory.recent_starts)
        self.logs[pump] = PumpLog(
            memory.running, started, stopped, recent, memory.run_seconds, memory.starts, seen=then
        )
