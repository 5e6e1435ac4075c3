"""The peaks that this billing period has seen, which are paid for whatever the pumps do next."""

import math
from pathlib import Path

import numpy as np

from controller.control.report import Report
from controller.scheduling.replanner import Peaks
from controller.scheduling.search import Course
from controller.scheduling.series import DAY, HOUR, Series
from controller.station.timetable import Timetable
from controller.store.history_reader import open_history

_MINUTE, _LONGEST_GAP = 60.0, 300.0
_MEMORY = DAY  # of how the metered power compares with the planned
_RATIOS = (0.5, 2.0)


class PeakMeter:
    """Time with no reading counts as time with no power, so that no peak is overstated."""

    def __init__(self, timetable: Timetable) -> None:
        self._timetable, self._time = timetable, -math.inf
        self._minutes: dict[float, float] = {}  # the joules in each, of the last two hours
        self._reached: dict[tuple[int, float], float] = {}
        self._metered = self._planned = 0.0

    def peaks(self) -> Peaks:
        ratio = self._metered / self._planned if self._planned else 1.0
        return Peaks(dict(self._reached), min(max(ratio, _RATIOS[0]), _RATIOS[1]))

    def note(self, report: Report, course: Course | None, time: float) -> None:
        power, before, self._time = report.readings["power"].value, self._time, time
        if not 0 < time - before <= _LONGEST_GAP:
            self._minutes = {at: joules for at, joules in self._minutes.items() if at + _MINUTE <= time}
            return
        minute = before // _MINUTE * _MINUTE
        for at in np.arange(minute, time, _MINUTE).tolist() if 0 <= power < math.inf else ():
            seconds = min(at + _MINUTE, time) - max(at, before)
            self._minutes[at] = self._minutes.get(at, 0.0) + power * seconds
        if time >= minute + _MINUTE and self._minutes:
            self._minutes = {at: joules for at, joules in self._minutes.items() if at > minute - 2 * HOUR}
            starts, joules = np.reshape(sorted(self._minutes.items()), (-1, 2)).T
            self._take(Series(starts, starts + _MINUTE, joules / _MINUTE), minute, minute + _MINUTE)
        if course and not report.switching and 0 < power < math.inf:
            step = int(course.outlook.edges[:-1].searchsorted(time, "right")) - 1
            if course.running[step].tolist() == [bool(pump.running) for pump in report.pumps]:
                self._compare(power, float(course.power[step]), time - before)

    def _take(self, power: Series, first: float, last: float) -> None:
        for charge in self._timetable.charges(first, last):
            key = charge.place, charge.period[0]
            self._reached[key] = max(self._reached.get(key, 0.0), charge.peak(power, whole_windows=True))

    def _compare(self, metered: float, planned: float, seconds: float) -> None:
        """It is the high powers that matter."""
        kept, weight = math.exp(-seconds / _MEMORY), seconds * planned**3
        self._metered = kept * self._metered + weight * metered
        self._planned = kept * self._planned + weight * planned

    def recall(self, path: Path, now: float) -> None:
        """From the history's minutes."""
        first = min(charge.period[0] for charge in self._timetable.charges(now, now + 1))
        with open_history(path) as history:
            for day in np.arange(first, now, 7 * DAY).tolist():
                for piece in history.periods(60, day, min(day + 7 * DAY, now)):
                    if "power" not in piece.totals:
                        continue
                    powers = np.nan_to_num(piece.totals["power"]) / _MINUTE
                    self._take(Series(piece.times, piece.times + _MINUTE, powers), day, day + 7 * DAY)
                    if {"plan_power", "controlling"} <= piece.totals.keys():
                        both = np.column_stack([piece.mean("power"), piece.mean("plan_power")])
                        rows = (both > 0).all(axis=1) & (piece.mean("controlling") > 0.99)
                        for metered, planned in both[rows & (piece.times > now - _MEMORY)].tolist():
                            self._compare(metered, planned, _MINUTE)

    def merge(self, earlier: "PeakMeter") -> None:
        for key, peak in earlier._reached.items():
            self._reached[key] = max(self._reached.get(key, 0.0), peak)
        self._metered, self._planned = self._metered + earlier._metered, self._planned + earlier._planned
