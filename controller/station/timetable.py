"""The tariff and the schedule's rules, laid on the calendar of the station's own time zone."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np

from controller.control.settings import Settings, Target
from controller.hydraulics.curves import Array, Span
from controller.scheduling.charges import Charge
from controller.scheduling.problem import Indices, Rules
from controller.scheduling.series import DAY, NO_SERIES, Series
from controller.station.schema.schedule import (
    DemandChargeSpec,
    EmptyingSpec,
    ScheduleSpec,
    TariffSpec,
    TimesSpec,
    Weekday,
)
from controller.station.schema.station import StationSpec
from controller.station.validation import EntryError

_USUAL_RESERVE, _LEAST_RESERVE = 0.05, 0.00999  # of the range of levels, at each end
_OVERRIDE_RESERVE = 0.1
_QUARTER = 900


def usable_levels(spec: StationSpec) -> Span:
    assert spec.storage is not None
    (low, high), lowest = spec.storage.levels, spec.limits.min_suction_level
    return (max(low, lowest) if spec.storage.side == "suction" and lowest is not None else low), high


def planned_levels(spec: StationSpec) -> Span:
    """What the reserve leaves, in the file's units."""
    low, high = usable_levels(spec)
    below, above = (spec.schedule and spec.schedule.reserve) or (_USUAL_RESERVE * (high - low),) * 2
    return low + below, high - above


def timetabled_target(spec: StationSpec, target: Target) -> Target:
    """A level target that a control centre may set aside. Its override level stays in force as a guard."""
    if spec.schedule and spec.schedule.reserve:
        return scheduled_target(spec, target)
    assert spec.storage is not None
    head, given = spec.units.sizes().head, spec.control.levels.override if spec.control.levels else None
    spent, urgent = (
        head * level for level in usable_levels(spec)[:: 1 if spec.storage.side == "suction" else -1]
    )
    guard = urgent + _OVERRIDE_RESERVE * (spent - urgent) if given is None else given * head
    edge = spent + _USUAL_RESERVE * (urgent - spent)
    planned, guards = (guard + _OVERRIDE_RESERVE * (edge - guard), edge), (guard, (spent + edge) / 2)
    return replace(target, planned=(min(planned), max(planned)), guards=(min(guards), max(guards)))


def scheduled_target(spec: StationSpec, target: Target) -> Target:
    """Its guards lie halfway into the reserve, and below the level for emptying."""
    usable, planned = (spec.units.sizes().head * np.array(f(spec)) for f in (usable_levels, planned_levels))
    if np.abs(usable - planned).min() < _LEAST_RESERVE * (usable[1] - usable[0]):
        fix = "leaves no room to protect the level in. Give at least 1 % of the range of levels at each end."
        raise EntryError(("schedule", "reserve"), fix)
    low, high = ((usable + planned) / 2).tolist()
    if spec.schedule and spec.schedule.empty:
        low = min(low, usable[0] + 0.4 * (spec.schedule.empty.below * spec.units.sizes().head - usable[0]))
    value = float(planned.mean()) if target.value is None and not target.from_setpoint else target.value
    return replace(target, value=value, planned=(float(planned[0]), float(planned[1])), guards=(low, high))


def check_schedule(spec: StationSpec) -> None:
    tariff, target, zone = spec.tariff, spec.control.target, zone_name(spec)
    if tariff and (tariff.periods or tariff.demand_charges) and zone is None:
        which = "Periods" if tariff.periods else "Demand charges"
        raise EntryError(("tariff", "timezone"), f"missing. {which} need one, like Europe/Helsinki or UTC.")
    if tariff and tariff.topic and spec.mqtt is None:
        raise EntryError(("tariff", "topic"), "needs the mqtt section. Add it.")
    running = target is not None and target.kind == "schedule"
    if spec.schedule is None and not running:
        return
    key = ("control", "target") if running else ("schedule",)
    if spec.storage is None or spec.system is None:
        raise EntryError(key, "a schedule needs the storage and system sections. Add them.")
    low, high = planned_levels(spec)
    if low >= high:
        raise EntryError(("schedule", "reserve"), "leaves nothing of storage.levels. Make it smaller.")
    if running and target and isinstance(target.value, float) and not low <= target.value <= high:
        raise EntryError((*key, "value"), f"lies in the reserve. Give a level from {low:g} to {high:g}.")
    if empty := spec.schedule and spec.schedule.empty:
        lowest = usable_levels(spec)[0]
        if spec.storage.side != "suction":
            raise EntryError(("schedule", "empty"), "applies to storage on the suction side only. Remove it.")
        if not lowest < empty.below < high:
            fix = f"cannot be pumped to. Give a level between {lowest:g} and {high:g}."
            raise EntryError(("schedule", "empty", "below"), fix)
        if running and zone is None:
            fix = "needs to know when a day begins. Add tariff.timezone or history.timezone."
            raise EntryError(("schedule", "empty"), fix)


def zone_name(spec: StationSpec) -> str | None:
    return (spec.tariff and spec.tariff.timezone) or (spec.history and spec.history.timezone) or None


def schedule_rules(spec: StationSpec, settings: Settings) -> Rules:
    given, units, (low, high) = spec.schedule or ScheduleSpec(), spec.units.sizes(), planned_levels(spec)
    return Rules(
        (low * units.head, high * units.head),
        settings.staging,
        (given.max_power or math.inf) * units.power,
        (given.max_flow_change or math.inf) * units.flow,
        given.empty.below * units.head if given.empty else None,
    )


def holds(period: TimesSpec, moment: datetime) -> bool:
    (first, last), minute = period.hours, 60 * moment.hour + moment.minute
    return (
        (first <= minute < last if first < last else not last <= minute < first)
        and (period.days is None or get_args(Weekday)[moment.weekday()] in period.days)
        and (period.months is None or moment.month in period.months)
    )


@dataclass(frozen=True)
class Timetable:
    """Times are seconds since 1970, in UTC."""

    zone: tzinfo
    tariff: TariffSpec | None
    empty: EmptyingSpec | None
    flow_unit: float

    @classmethod
    def of(cls, spec: StationSpec, usual_zone: tzinfo = UTC) -> "Timetable":
        name, empty = zone_name(spec), spec.schedule.empty if spec.schedule else None
        return cls(ZoneInfo(name) if name else usual_zone, spec.tariff, empty, spec.units.sizes().flow)

    def local(self, time: float) -> datetime:
        return datetime.fromtimestamp(time, self.zone)

    def prices(self, edges: Array, day_ahead: Series = NO_SERIES, guess: bool = False) -> Array:
        """The mean per kWh from each edge to the next; NaN where a day-ahead price is not known."""
        assert self.tariff is not None
        prices = self._time_of_use(self.tariff, edges)
        if self.tariff.day_ahead:
            prices += day_ahead.continued(edges) if guess else day_ahead.means(edges)
        return prices

    def _time_of_use(self, tariff: TariffSpec, edges: Array) -> Array:
        if not tariff.periods:
            return np.full(len(edges) - 1, tariff.price or 0.0)
        # No price changes within a slice, in any time zone.
        step = math.gcd(_QUARTER, *(60 * minute for period in tariff.periods for minute in period.hours))
        starts = np.arange(edges[0] // step * step, edges[-1], step)
        prices = [
            next((period.price for period in tariff.periods if holds(period, moment)), tariff.price or 0.0)
            for moment in map(self.local, starts.tolist())
        ]
        return Series(starts, starts + step, np.array(prices)).means(edges)

    def charges(self, first: float, last: float) -> list[Charge]:
        """Each demand charge in each billing period from `first` to `last`, with its windows in that time."""
        found = []
        for place, given in enumerate(self.tariff.demand_charges if self.tariff else ()):
            period = (first, first)
            while period[1] < last:
                period = self._billing_period(given, period[1])
                since = period[0] + max(first - period[0], 0) // given.window * given.window
                starts = np.arange(since, min(period[1], last), given.window)
                if not given.model_fields_set.isdisjoint(TimesSpec.model_fields):
                    starts = starts[[holds(given, self.local(start)) for start in starts.tolist()]]
                found.append(
                    Charge(place, period, given.price / 1e3, 1e3 * given.min_kw, starts, given.window)
                )
        return found

    def _billing_period(self, given: DemandChargeSpec, time: float) -> Span:
        now, length = self.local(time), 12 if given.period == "year" else 1
        month = 12 * now.year + now.month - 1 - (now.day < given.first_day)
        month -= (month - (given.first_month - 1)) % length
        first, last = (
            datetime(at // 12, at % 12 + 1, given.first_day, tzinfo=self.zone).timestamp()
            for at in (month, month + length)
        )
        return first, last

    def spread(self, charge: Charge) -> Charge:
        """A peak is paid for once and serves the rest of its period, so these windows bear their share."""
        if not len(charge.starts):
            return charge
        rest = next(
            one for one in self.charges(charge.starts[0], charge.period[1]) if one.place == charge.place
        )
        return charge._replace(price=charge.price * len(charge.starts) / len(rest.starts))

    def window(self, time: float) -> Span:
        """The hours for emptying on the day that this time falls in."""
        assert self.empty is not None
        midnight = self.local(time).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
        first, last = ((midnight + timedelta(minutes=minute)).timestamp() for minute in self.empty.hours)
        return first, last

    def windows(self, first: float, last: float) -> list[Span]:
        """Those that close after `first`, and no later than `last`."""
        every = {self.window(time) for time in np.arange(first, last + DAY, DAY / 2).tolist()}
        return sorted(window for window in every if first < window[1] <= last)

    def is_dry(self, window: Span, load: Series) -> bool:
        """By the mean of `load` over as much of the window's day as it covers."""
        assert self.empty is not None
        midnight = window[0] - 60 * self.empty.hours[0]
        seconds = np.maximum(np.minimum(load.ends, midnight + DAY) - np.maximum(load.starts, midnight), 0)
        limit = (self.empty.dry_inflow or math.inf) * self.flow_unit
        return bool(load.values @ seconds < limit * seconds.sum())


def emptying_steps(edges: Array, windows: list[Span]) -> Indices:
    """For each step, the window in which it ends."""
    due = np.full(len(edges) - 1, -1)
    for number, (first, last) in enumerate(windows):
        due[(edges[1:] > first) & (edges[1:] <= last)] = number
    return due
