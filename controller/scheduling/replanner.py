"""The cycle's side of a running schedule: when to ask for a new one, and what it books for now.

Times are seconds since 1970, in UTC.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from controller.control.report import Report
from controller.control.settings import Target
from controller.control.snapshot import Booking, Orders
from controller.hydraulics.curves import Span
from controller.hydraulics.waterworks import Waterworks
from controller.scheduling.loads import QUARTER, LoadLog
from controller.scheduling.problem import Rules, Setup, Start, Store
from controller.scheduling.search import Course
from controller.scheduling.series import HOUR, Series

_LEAD = 90.0  # a new schedule is asked for this long before the step that it begins with
_PATIENCE = 60.0  # for an answer that is needed now; and between attempts that fail
_RENEW_AFTER, _TRUSTED_FOR = HOUR, 1.5 * HOUR
LOAD_SHORTFALL = 0.35
_EMPTY_READINGS = 3  # so that noise does not pass for an emptying
_HASTE = 1.1  # on the flow of the step that empties: stopping short would waste the whole effort
_OUT = ("fault", "hand", "out_of_service", "unknown")


class Day(NamedTuple):
    window: Span  # for emptying
    dry: bool


class Peaks(NamedTuple):
    reached: Mapping[tuple[int, float], float] = MappingProxyType({})  # by charge and billing period's start
    ratio: float = 1.0  # of the metered power to the planned


class Request(NamedTuple):
    time: float  # at which the schedule is to begin
    setup: Setup
    start: Start
    past: Series  # of the load
    emptied: float  # when the storage last was
    day: Day | None
    needed: bool  # False: only if there are new prices or a new forecast
    peaks: Peaks = Peaks()


class Answer(NamedTuple):
    course: Course | None = None
    failure: str | None = None  # neither: the schedule in force stands
    priced_until: float = math.inf  # later prices are guesses
    day: Day | None = None
    warning: str | None = None  # the level limit will not be kept
    notes: tuple[str, ...] = ()
    peaks: tuple[tuple[float, float], ...] = ()  # for each charge: paid for so far, and the plan's own


class Replanner:
    def __init__(self, works: Waterworks, target: Target, rules: Rules) -> None:
        self._works, self._target, self._rules, self._store = works, target, rules, Store(works)
        self.loads, self.emptied = LoadLog(), -math.inf
        self.answer = Answer()  # the one in force
        self.followed: Answer | None = None  # the same, while it is booked from
        self.notes: list[str] = []
        self._next: Answer | None = None
        self._day: Day | None = None
        self._levels: deque[float] = deque(maxlen=_EMPTY_READINGS)
        self._setup: Setup | None = None
        self._report: Report | None = None
        self._waiting, self._patience = False, _PATIENCE
        self._asked = self._asked_for = self._needed_since = -math.inf

    def take(self, answer: Answer) -> None:
        if answer.day and answer.day != self._day:
            self._close_day(math.inf)
        self._waiting, self._day = False, answer.day or self._day
        self.notes += answer.notes
        if answer.course or answer.failure:
            self._next = answer

    def hurry(self) -> None:
        """What was missing may have come."""
        if self.answer.failure:
            self._patience = 1.0

    def orders(self, orders: Orders, time: float) -> Orders:
        if self._next and not (self._next.course and 0 < self._next.course.outlook.edges[0] - time <= _LEAD):
            self.answer, self._next = self._next, None
        booking, cause, troubles = self._booking(time), self.answer.failure, dict(orders.troubles)
        if by_hand := self._by_hand():
            booking, cause = None, f"{by_hand} runs outside the controller's orders"
        elif booking or cause:
            self._needed_since = -math.inf
        else:
            blind = self._report is not None and self._report.actual is None  # which has its own alarm
            if blind or not -math.inf < self._needed_since <= time:
                self._needed_since = time
            # Level control might start pumps that must then run for hours, in the moment before a schedule.
            booking = self._as_it_runs() if time - self._needed_since < _PATIENCE else None
            cause = "none was made in time" if time - self._needed_since >= _PATIENCE else None
        self.followed = None if cause or self._step(time) is None else self.answer
        if cause:
            troubles["no_schedule"] = cause
        if self.answer.warning:
            troubles["storage_will_not_last"] = self.answer.warning
        return orders._replace(booking=booking, troubles=troubles)

    def _step(self, time: float) -> int | None:
        course = self.answer.course
        if course is None or not 0 <= time - course.outlook.edges[0] < _TRUSTED_FOR:
            return None
        return int(course.outlook.edges.searchsorted(time, "right")) - 1

    def _booking(self, time: float) -> Booking | None:
        course, step = self.answer.course, self._step(time)
        if course is None or step is None:
            return None
        flow = float(course.flow[step]) * (_HASTE if self._empties(course, step, step + 1) else 1.0)
        pumps, level = (
            np.flatnonzero(course.running[step]),
            np.interp(time, course.outlook.edges, course.level),
        )
        return Booking(frozenset(pumps.tolist()), flow, float(level), not course.stray[step])

    def _empties(self, course: Course, first: int, after: int) -> bool:
        below, day = self._rules.empty_below, self._day
        if below is None or day is None or self.emptied >= day.window[0]:
            return False
        return bool(((course.level[1:] <= below) & (course.outlook.emptying >= 0))[first:after].any())

    def _by_hand(self) -> str | None:
        pumps = zip(self._works.names, self._report.pumps, strict=True) if self._report else ()
        return next((name for name, pump in pumps if pump.running and pump.status == "hand"), None)

    def _as_it_runs(self) -> Booking | None:
        report = self._report
        if report is None or not self._levels or math.isnan(flow := _flow(report)):
            return None
        return Booking(_running(report), flow, self._levels[-1], in_band=True)

    def note(
        self, report: Report, orders: Orders, held_for: Callable[[], tuple[float, ...]], time: float
    ) -> Request | None:
        """After each cycle. A request must be answered, by `take`, before another is made."""
        self._report, store = report, self._store
        level = report.readings["suction_level" if store.suction else "discharge_level"].value
        self._close_day(time)
        if math.isnan(level) or report.actual is None:
            return None
        self._levels.append(level)
        self.loads.note(time, store.backlog(level), _flow(report))
        below = self._rules.empty_below
        if below is not None and len(self._levels) == _EMPTY_READINGS and max(self._levels) < below:
            self.emptied = time
        if self._waiting:
            return None

        off = orders.out_of_service | {p for p, pump in enumerate(report.pumps) if pump.status in _OUT}
        boundary, since = (time // QUARTER + 1) * QUARTER, abs(time - self._asked)
        step, course = self._step(time), self.answer.course
        lacking = step is None and self._next is None and (since >= self._patience or not self.answer.failure)
        other_pumps = self._setup is not None and off != self._setup.off and since >= _PATIENCE / 4
        if boundary - time <= _LEAD and self._asked_for != boundary and step is not None and course:
            begin, needed = boundary, self._outdated(course, step, report, time)
        elif lacking or other_pumps:
            begin, needed = time, True
        else:
            return None
        self._waiting, self._asked, self._asked_for, self._patience = True, time, begin, _PATIENCE
        self._setup = self._setup_for(report, off)
        start = self._start(report, orders, held_for(), begin - time)
        return Request(begin, self._setup, start, self.loads.series(), self.emptied, self._day, needed)

    def _close_day(self, time: float) -> None:
        if self._day and time > self._day.window[1]:
            if self._day.dry and self.emptied < self._day.window[0]:
                self.notes.append("The day's emptying was missed")
            self._day = None

    def _outdated(self, course: Course, step: int, report: Report, time: float) -> bool:
        store, edges = self._store, course.outlook.edges
        backlog = store.backlog(sum(self._levels) / len(self._levels))
        planned = np.interp(time, edges, store.backlogs(course.level))
        room = min(backlog - store.floor, store.brim - backlog)
        return bool(
            time + _LEAD >= min(edges[0] + _RENEW_AFTER, self.answer.priced_until)
            or abs(backlog - planned) > min(0.1 * room, 2 * self._works.typical_flow * QUARTER)
            or _running(report) != set(np.flatnonzero(course.running[step]).tolist())
            or self._empties(course, step, step + 3)
        )

    def _setup_for(self, report: Report, off: frozenset[int]) -> Setup:
        """The one before, unless it is far enough out to be worth new tables."""
        system, before = self._works.system, self._setup
        far = report.readings["discharge_level" if self._store.suction else "suction_level"].value
        if math.isnan(far):
            assert system is not None
            far = (system.static_head or 0.0) if self._store.suction else 0.0
        setup = Setup(far, off, report.head_factor)
        if before and before.off == off and abs(before.head_factor - setup.head_factor) < 0.005:
            return before if abs(before.far_level - far) < 0.005 * abs(far - self._levels[-1]) else setup
        return setup

    def _start(self, report: Report, orders: Orders, held_for: tuple[float, ...], lead: float) -> Start:
        running, target = _running(report), self._target
        setpoint = report.readings["setpoint"].value if target.from_setpoint else target.value
        end = orders.target if orders.target is not None else setpoint
        assert end is not None
        # Of equal pumps that are free, the one with the fewest hours starts first and stops last.
        turns = [
            -pump.run_seconds if place in running else -1e9 / (1 + pump.run_seconds)
            for place, pump in enumerate(report.pumps)
        ]
        waits = tuple(
            left - lead if left > lead else turn for left, turn in zip(held_for, turns, strict=True)
        )
        flow, (low, high) = _flow(report), self._rules.levels
        return Start(
            self._level_in(lead, flow), min(max(end, low), high), running, waits, flow, LOAD_SHORTFALL
        )

    def _level_in(self, lead: float, flow: float) -> float:
        """Near the bottom of a tunnel, the pumps can take what is left in that time."""
        store, level = self._store, sum(self._levels) / len(self._levels)
        gain = (self.loads.latest - flow) * lead
        if not lead or math.isnan(gain):
            return level
        return store.level(min(max(store.backlog(level) + gain, store.floor), store.brim))


def _running(report: Report) -> frozenset[int]:
    return frozenset(p for p, pump in enumerate(report.pumps) if pump.status in ("running", "starting"))


def _flow(report: Report) -> float:
    """By the station's meter, or else by the pumps' own."""
    flow = report.readings["flow"].value
    return sum([pump.flow.value for pump in report.pumps if pump.running], 0.0) if math.isnan(flow) else flow
