"""Answers the replanner's requests. It reads files and takes its time, so it stays outside the cycle."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.daemon.replanning.sources import Sources
from controller.hydraulics.curves import Array, Span
from controller.scheduling.charges import Charge
from controller.scheduling.least_bill import CUSHION, Effort, least_bill
from controller.scheduling.lineups import Lineups
from controller.scheduling.loads import QUARTER, forecast
from controller.scheduling.problem import Outlook
from controller.scheduling.replanner import Answer, Day, Peaks, Request
from controller.scheduling.search import Course
from controller.scheduling.series import HOUR, Series
from controller.station.load import Station
from controller.station.schema.schedule import ScheduleSpec
from controller.station.timetable import Timetable, emptying_steps, schedule_rules
from controller.units import KILOWATT_HOUR

_EFFORT = Effort(width=120, probes=8)
_UNDER_THE_PEAK = 0.985  # or each small excess would become the next plan's cap
_SMOOTHER = 0.92  # pumps take minutes to change over, and do not give quite what their curves say
_SECOND_CHANCE = 1.5 * HOUR  # an emptying is planned this long before its hours end


def _with_peak(charge: Charge, peaks: Peaks) -> Charge:
    return charge._replace(paid=max(charge.paid, peaks.reached.get((charge.place, charge.period[0]), 0.0)))


class ScheduleSolver:
    def __init__(self, station: Station, state_dir: Path | None) -> None:
        self._station, self._timetable = station, Timetable.of(station.spec)
        self._horizon = (station.spec.schedule or ScheduleSpec()).horizon
        self._sources = Sources(station, state_dir)
        self._lineups: Lineups | None = None
        rules = schedule_rules(station.spec, station.settings)
        # A pump starts or stops a little after its step begins, so its timer runs out a little after one.
        run, rest = (time + 1.0 if time else 0.0 for time in (rules.staging.min_run, rules.staging.min_off))
        staging = replace(rules.staging, min_run=run, min_off=rest)
        self.rules = replace(rules, staging=staging, max_flow_change=_SMOOTHER * rules.max_flow_change)

    def answer(self, request: Request, messages: list[bytes]) -> Answer:
        notes: list[str] = []
        if not self._sources.refresh(messages, request.time, notes) and not request.needed:
            return Answer(notes=tuple(notes))
        second = (request.time + QUARTER / 3) // QUARTER * QUARTER + QUARTER  # no step is very short
        edges = np.append(request.time, np.arange(second, request.time + self._horizon + 1, QUARTER))
        supplied = self._sources.loads.means(edges)
        own = forecast(request.past, edges, np.nan_to_num(request.start.flow))
        load = np.where(np.isnan(supplied), own, supplied)
        day, windows = self._emptyings(request, Series(edges[:-1], edges[1:], load))
        answer = Answer(day=day, notes=tuple(notes))

        prices = np.ones(len(load))
        if self._timetable.tariff:
            missing = np.isnan(self._timetable.prices(edges, self._sources.prices))
            if missing[0]:
                return answer._replace(
                    failure=f"no price is known for now. {self._sources.price_trouble}".strip(" .")
                )
            answer = answer._replace(
                priced_until=float(edges[missing.argmax()]) if missing.any() else math.inf
            )
            prices = self._timetable.prices(edges, self._sources.prices, guess=True)
        if self._lineups is None or self._lineups.setup != request.setup:
            self._lineups = Lineups(self._station.works, request.setup, self.rules.max_power)
        outlook = Outlook(edges, load, prices / KILOWATT_HOUR, emptying_steps(edges, windows))
        billed = [_with_peak(charge, request.peaks) for charge in self._timetable.charges(*edges[[0, -1]])]
        charges = [self._as_planned(charge, request.peaks.ratio) for charge in billed]
        course = least_bill(self._lineups, self.rules, outlook, request.start, charges, _EFFORT, CUSHION)
        drawn = Series(edges[:-1], edges[1:], request.peaks.ratio * course.power)
        peaks = tuple((one.paid, one.peak(drawn)) for one in billed if one.period[0] <= request.time)
        return answer._replace(course=course, warning=self._warning(self._lineups, course), peaks=peaks)

    def _as_planned(self, charge: Charge, ratio: float) -> Charge:
        """Each step is held under the cap by itself, since a new plan may come in the middle of a window."""
        charge = self._timetable.spread(charge)._replace(paid=_UNDER_THE_PEAK * charge.paid / ratio)
        if charge.window <= QUARTER or charge.window % QUARTER:
            return charge
        starts = (charge.starts[:, None] + np.arange(0, charge.window, QUARTER)).ravel()
        return charge._replace(starts=starts, window=QUARTER)

    def _emptyings(self, request: Request, coming: Series) -> tuple[Day | None, list[Span]]:
        """Whether a day is dry is settled when its hours for emptying begin."""
        timetable, now, today, windows = self._timetable, request.time, None, []
        load = request.past.overlaid(coming)
        for window in timetable.windows(now, coming.ends[-1]) if timetable.empty else ():
            day = request.day if request.day and request.day.window == window else None
            day = day or Day(window, timetable.is_dry(window, load))
            today = day if window[0] <= now else today
            if day.dry and request.emptied < window[0]:
                early = window[1] - _SECOND_CHANCE
                windows.append((window[0], early) if early > max(now, window[0]) + QUARTER else window)
        return today, windows

    def _warning(self, lineups: Lineups, course: Course) -> str | None:
        store, outlook = lineups.store, course.outlook
        backlog: Array = store.backlogs(course.level)
        excess = backlog[:-1] + (outlook.load - course.flow) * outlook.seconds - backlog[1:]
        over = excess > 1e-6 * (store.brim - store.floor)
        if not over.any():
            return None
        when = self._timetable.local(float(outlook.edges[over.argmax()]))
        way = "much" if store.suction else "little"
        return f"{excess[over].sum():.0f} m³ too {way}, from {when:%a %H:%M %Z}"
