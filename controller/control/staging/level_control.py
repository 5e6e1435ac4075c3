"""A well or tank between its switching levels. Volumes here are backlogs, which pumping lowers."""

import math
from typing import NamedTuple

from controller.control.lineup import Lineup
from controller.control.sensing.filters import clamped
from controller.control.sensing.measured import Measured, Stored
from controller.control.sensing.run_log import RunLog
from controller.control.sensing.storage import backlog_at
from controller.control.settings import Settings
from controller.hydraulics.waterworks import Waterworks

_CLEAR_OF_LIMITS = 0.75  # the share of the way from the target to a limit that the band may use
_LAG_SPACING = 0.8  # of the band, at most
_LONGEST_PUMP_DOWN = 3600.0
_LOOK_AHEAD, _SLOW_RISE = 420.0, 1800.0
_STOP_TIME = 10.0


class Marks(NamedTuple):
    floor: float  # as far as a run may be stretched
    stop: float
    aim: float
    starts: tuple[float, ...]  # of the first pump, the second, and so on
    override: float


class Wanted(NamedTuple):
    flow: float  # that steers the level to its target
    least: float
    most: float
    drift: float
    cause: str = ""


class LevelControl:
    def __init__(self, works: Waterworks, settings: Settings, lineup: Lineup, run_log: RunLog) -> None:
        assert works.storage and settings.target
        self._works, self._storage, self._settings = works, works.storage, settings
        self._lineup, self._run_log, self._band = lineup, run_log, settings.target.band
        self._marked: tuple[float, Marks] | None = None
        self._pumped = self._pumped_down = math.nan  # when any pump last ran; when the last pump-down ended
        self._pumping_down_since: float | None = None

    def _marks(self, target: float) -> Marks:
        if self._marked and self._marked[0] == target:
            return self._marked[1]
        storage, given, band = self._storage, self._settings.levels, self._band
        low, high = storage.levels
        low = max(low, self._works.limits.min_suction_level) if storage.side == "suction" else low
        spent, urgent, way = (low, high, 1.0) if storage.side == "suction" else (high, low, -1.0)

        def or_else(level: float | None, usual: float) -> float:
            # A level in the file moves with a target that comes from outside.
            filed = self._settings.target.value if self._settings.target else None
            moved = usual if level is None else level + (0.0 if filed is None else target - filed)
            return min(max(moved, low + 0.02 * (high - low)), high - 0.02 * (high - low))

        stop = or_else(given.stop, target - way * min(band, _CLEAR_OF_LIMITS * abs(target - spent)))
        start = or_else(given.start, target + way * min(band, _CLEAR_OF_LIMITS * abs(urgent - target)))
        aim = target if (target - stop) * (start - target) > 0 else (stop + start) / 2
        override = or_else(given.override, urgent - 0.15 * (urgent - start))
        count = min(len(self._works.pumps), self._works.limits.max_running)
        levels = [start, *(or_else(level, 0.0) for level in given.lag)]
        spacing = way * min(_LAG_SPACING * band, abs(override - levels[-1]) / max(count - len(levels) + 1, 1))
        levels += [levels[-1] + spacing * step for step in range(1, len(self._works.pumps))]
        floor, *marks = (backlog_at(storage, level) for level in (spent + 0.3 * (stop - spent), stop, aim))
        starts = tuple([backlog_at(storage, level) for level in levels])
        self._marked = target, Marks(floor, marks[0], marks[1], starts, backlog_at(storage, override))
        return self._marked[1]

    def wanted(self, seen: Measured, target: float, now: float) -> Wanted:
        stored, marks, lineup = seen.stored, self._marks(target), self._lineup
        assert stored is not None
        called = lineup.in_phase("starting", "joining", "steady")
        working = [
            pump for pump in {*called, *lineup.beyond_command(seen.settings, now)} if pump not in seen.weak
        ]
        excess = stored.backlog - marks.aim
        drift = excess / max(marks.starts[0] - marks.aim if excess > 0 else marks.aim - marks.stop, 1e-9)
        # The further the level has strayed, the less a change of the load is smoothed.
        lagging, urgency = (
            stored.load_now - stored.load,
            clamped(drift - 0.7 if drift > 0 else -2 * drift - 0.8, 0, 1),
        )
        steer = max(stored.load + excess / stored.span + urgency * lagging * (lagging * drift > 0), 0.0)
        chore = self._chore(stored, marks, bool(seen.settings), now)
        if stored.backlog > marks.override:
            return Wanted(math.inf, math.inf, math.inf, drift, "the level is beyond its override")
        if cause := self._calls_for_a_pump(stored, marks, working, chore):
            beyond = max(stored.backlog - self._start_mark(marks, working), 0.0)
            least = max(stored.load_now + beyond / stored.span, 0.01 * self._works.typical_flow)
            return Wanted(max(steer, least), least, math.inf, drift, cause)
        if self._pumping_down_since is not None:
            return Wanted(math.inf, 0.0, math.inf, drift, "a pump-down is under way")
        if stored.backlog < self._stop_mark(stored, marks, now):
            most = max(stored.load_now - 2 * stored.noise - 0.03 * self._works.typical_flow, 0.0)
            most = 0.0 if stored.backlog < marks.floor else most
            return Wanted(min(steer, most), 0.0, most, drift, "the level is at its stop level")
        return Wanted(steer, 0.0, math.inf, drift)

    def _calls_for_a_pump(self, stored: Stored, marks: Marks, working: list[int], chore: str) -> str:
        """Why another pump is wanted, should these be unable to keep up."""
        if not working:
            due = stored.backlog > marks.starts[0] or bool(chore)
            late = stored.backlog > marks.starts[1 if len(marks.starts) > 1 else 0]
            return (
                chore or "the level is at its start level"
                if late or (due and self._can_run(stored, marks))
                else ""
            )
        # Drives can go on to hold the level, so they need not wait for a start that is bound to come.
        on_drives = any(self._works.pumps[pump].unit.speeds.on_drive for pump in working)
        ahead = (
            max(stored.rise - 3 * stored.noise, 0.0)
            * _LOOK_AHEAD
            * (on_drives and stored.backlog > marks.starts[0])
        )
        mark = self._start_mark(marks, working)
        # In a large storage, a peak may well pass before the level has used its share of the room.
        shares = max(len(self._works.pumps) - len(working), 1)
        last = mark if self._settings.levels.lag else mark + (marks.override - mark) / (shares + 1)
        pressing = stored.backlog + max(stored.rise, 0.0) * _SLOW_RISE > last
        return "the level is at its lag level" if stored.backlog + ahead > mark and pressing else ""

    @staticmethod
    def _start_mark(marks: Marks, working: list[int]) -> float:
        return marks.starts[min(len(working), len(marks.starts) - 1)]

    def _can_run(self, stored: Stored, marks: Marks) -> bool:
        """Whether there is water enough for a minimum run."""
        slowest = min([(0.5 if u.speeds.on_drive else 1.1) * u.typical_flow for _, u in self._works.pumps])
        needed = (slowest - stored.load_now) * (self._settings.staging.min_run + _STOP_TIME)
        return stored.backlog - max(needed, 0.0) > marks.floor and stored.backlog > marks.stop

    def _stop_mark(self, stored: Stored, marks: Marks, now: float) -> float:
        """Further down, if the staging rules would leave no pump to start in time."""
        pumps = self._lineup.in_phase("off", "steady", "leaving", "stopping")
        rest = min([self._run_log.rest_if_stopped(pump, now) for pump in pumps], default=0.0)
        return max(min(marks.stop, marks.starts[0] - stored.load_now * rest), marks.floor)

    def _chore(self, stored: Stored, marks: Marks, pumping: bool, now: float) -> str:
        """Why a pump should start before the level asks for it."""
        settings, down = self._settings, self._settings.pump_down
        self._pumped = now if pumping or math.isnan(self._pumped) else self._pumped
        self._pumped_down = now if math.isnan(self._pumped_down) else self._pumped_down
        if down and self._pumping_down_since is not None:
            emptied = stored.backlog + stored.rise * _STOP_TIME / 2 < backlog_at(self._storage, down.to)
            if emptied or not pumping or now - self._pumping_down_since > _LONGEST_PUMP_DOWN:
                self._pumping_down_since, self._pumped_down = None, now
        elif down and pumping and now - self._pumped_down > down.every:
            self._pumping_down_since = now  # on the back of a run, so that it costs no start
        if self._lineup.power_lost_at > max([log.started for log in self._run_log.logs]):
            return "the pumps that were running lost their power"
        rested = now - self._pumped > settings.longest_rest
        return "the water has stood for longest_rest" if rested else ""
