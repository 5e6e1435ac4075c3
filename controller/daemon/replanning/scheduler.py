"""The cycle's one door to the schedule. Nothing that the cycle calls here waits for a solve or a disk."""

import math
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable
from pathlib import Path

import structlog

from controller.control.report import Event, Report
from controller.control.snapshot import Orders
from controller.daemon.replanning.peak_meter import PeakMeter
from controller.daemon.replanning.solver import ScheduleSolver
from controller.errors import PumpwrightError
from controller.scheduling.loads import DAYS_KEPT, LoadLog
from controller.scheduling.problem import Store
from controller.scheduling.replanner import Answer, Replanner, Request
from controller.scheduling.series import DAY
from controller.station.load import Station
from controller.station.timetable import Timetable
from controller.store.history_reader import open_history
from controller.store.history_writer import FILE

_MESSAGES_HELD = 16
log = structlog.get_logger()


class Scheduler:
    def __init__(self, station: Station, state_dir: Path | None = None) -> None:
        """With no state directory it has no thread either, and answers within the cycle, reproducibly."""
        assert station.settings.target is not None
        self._station, self._state_dir, self._solver = station, state_dir, ScheduleSolver(station, state_dir)
        self.replanner = Replanner(station.works, station.settings.target, self._solver.rules)
        self._messages: deque[bytes] = deque(maxlen=_MESSAGES_HELD)
        self._requests: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()
        self._recalled: queue.SimpleQueue[tuple[LoadLog, float, PeakMeter]] = queue.SimpleQueue()
        self._timetable = Timetable.of(station.spec)
        self._charged = bool(station.spec.tariff and station.spec.tariff.demand_charges)
        self.meter = PeakMeter(self._timetable)
        if state_dir:
            threading.Thread(target=self._work, name="schedule", daemon=True).start()

    @classmethod
    def of(cls, station: Station, state_dir: Path | None = None) -> "Scheduler | None":
        target = station.settings.target
        return cls(station, state_dir) if target and target.kind == "schedule" else None

    def hear(self, messages: Iterable[bytes]) -> None:
        """Of prices."""
        for message in messages:
            self._messages.append(message)
            self.replanner.hurry()

    def orders(self, orders: Orders, time: float) -> Orders:
        """`time` is UTC, in seconds since 1970."""
        if not self._recalled.empty():
            self.replanner.loads, self.replanner.emptied, earlier = self._recalled.get()
            self.meter.merge(earlier)
        if not self._answers.empty():
            self.replanner.take(self._answers.get())
        return self.replanner.orders(orders, time)

    def note(
        self, report: Report, orders: Orders, held_for: Callable[[], tuple[float, ...]], time: float
    ) -> Report:
        """Returns the report with the schedule's own events added."""
        request = self.replanner.note(report, orders, held_for, time)
        if self._charged:
            followed = self.replanner.followed if report.state == "controlling" else None
            self.meter.note(report, followed.course if followed else None, time)
            request = request and request._replace(peaks=self.meter.peaks())
        if request and self._state_dir:
            self._requests.put(request)
        elif request:
            self._answers.put(self._answer(request))
        if not self.replanner.notes:
            return report
        notes, self.replanner.notes = self.replanner.notes, []
        return report._replace(events=(*report.events, *(Event("note", text) for text in notes)))

    def close(self) -> None:
        self._requests.put(None)

    def _work(self) -> None:
        before = -math.inf
        while request := self._requests.get():
            # At the start, and again once a clock that was wrong has been set.
            self._answers.put(self._answer(request, recall=abs(request.time - before) > DAY))
            before = request.time

    def _answer(self, request: Request, recall: bool = False) -> Answer:
        messages = [self._messages.popleft() for _ in range(len(self._messages))]
        try:
            return self._solver.answer(self._recall(request) if recall else request, messages)
        except PumpwrightError as error:
            return Answer(failure=str(error).rstrip("."))
        except Exception as error:  # whatever it was, level control must take over
            log.exception("schedule_failed")
            return Answer(failure=f"the solve failed ({type(error).__name__}); the log says more")

    def _recall(self, request: Request) -> Request:
        """The load, the last emptying and the peaks from before this start, out of the history."""
        assert self._state_dir is not None
        store, loads, emptied = Store(self._station.works), LoadLog(), -math.inf
        column, below = (
            "suction_level" if store.suction else "discharge_level",
            self._solver.rules.empty_below,
        )
        meter = PeakMeter(self._timetable)
        try:
            if self._charged:
                meter.recall(self._state_dir / FILE, request.time)
            with open_history(self._state_dir / FILE) as history:
                for days in range(DAYS_KEPT, 0, -1):
                    for piece in history.periods(
                        60, request.time - days * DAY, request.time - (days - 1) * DAY
                    ):
                        if not {column, "flow"} <= piece.totals.keys():
                            continue
                        rows = piece.times + 30, piece.mean(column), piece.mean("flow")
                        for time, level, flow in zip(*(row.tolist() for row in rows), strict=True):
                            loads.note(time, store.backlog(level), flow)
                            emptied = time if below is not None and level < below else emptied
        except PumpwrightError as error:
            log.info("no_history_for_forecast", cause=str(error))
        past = loads.series()
        peaks = meter.peaks()
        self._recalled.put((loads, emptied, meter))
        return request._replace(past=past, emptied=emptied, peaks=peaks)
