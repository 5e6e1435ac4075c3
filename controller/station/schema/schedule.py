"""The sections of a station file for the tariff and the schedule."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.station.schema.history import DateOrder, DecimalMark, Zone
from controller.station.schema.telemetry import Line
from controller.station.schema.values import Duration, NotNegative, Number, Positive, Section, Whole, as_list

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WHOLE_DAY = (0, 1440)
_FILE_KEYS = {"time_column", "price_column", "time_marks", "rows", "file_timezone", "date_order", "decimal"}


def _hours(value: Any) -> tuple[int, int]:
    """Minutes after midnight."""
    parts = re.fullmatch(r"(\d\d?)[:.]([0-5]\d) ?[-–] ?(\d\d?)[:.]([0-5]\d)", str(value).strip())
    first, last = (60 * int(parts[at]) + int(parts[at + 1]) for at in (1, 3)) if parts else (0, 0)
    if first == last or first >= 1440 or last > 1440:
        raise ValueError(f"{value!r} is not a stretch of the day. Write it like 22:00-07:00.")
    return first, last or 1440


Hours = Annotated[tuple[int, int], BeforeValidator(_hours)]


def _topic(topic: str) -> str:
    if "+" in topic or "#" in topic or re.fullmatch(r"pumpwright/[^/]*/command/.*", topic):
        raise ValueError("must be one topic of its own, with no + or #. Write it like prices/day-ahead.")
    return topic


Topic = Annotated[Line, AfterValidator(_topic)]


class TimesSpec(Section):
    hours: Hours = WHOLE_DAY
    days: Annotated[list[Weekday], Field(min_length=1)] | None = None
    months: Annotated[list[Annotated[Whole, Field(ge=1, le=12)]], Field(min_length=1)] | None = None


class PeriodSpec(TimesSpec):
    price: Number


def _window(seconds: float) -> float:
    if seconds not in (300, 600, 900, 1200, 1800, 3600):
        raise ValueError(f"{seconds:g} s is no meter's window. Give 5min, 10min, 15min, 20min, 30min or 1h.")
    return seconds


class DemandChargeSpec(TimesSpec):
    price: Annotated[NotNegative, Field(le=1e9)]  # per kW and billing period
    window: Annotated[Duration, AfterValidator(_window)] = 900.0
    period: Literal["month", "year"] = "month"
    first_day: Annotated[Whole, Field(ge=1, le=28)] = 1
    first_month: Annotated[Whole, Field(ge=1, le=12)] = 1
    min_kw: Annotated[NotNegative, Field(le=1e9)] = 0.0

    @model_validator(mode="after")
    def _fits_the_meter(self) -> Self:
        if any(60 * minute % self.window for minute in self.hours):
            raise ValueError(
                f"hours must begin and end with a window of {self.window / 60:g} min. Move them."
            )
        if self.period == "month" and "first_month" in self.model_fields_set:
            raise ValueError("first_month applies to a yearly charge only. Add period: year, or remove it.")
        return self


class TariffSpec(Section):
    currency: Annotated[Line, Field(max_length=12)] | None = None
    timezone: Zone | None = None
    price: Number | None = None
    periods: Annotated[list[PeriodSpec], Field(max_length=100)] = []
    demand_charges: Annotated[list[DemandChargeSpec], BeforeValidator(as_list), Field(max_length=3)] = []
    file: Line | None = None
    topic: Topic | None = None
    scale: Positive | None = None
    time_column: Line | None = None
    price_column: Line | None = None
    time_marks: Literal["start", "end"] | None = None
    rows: Annotated[dict[str, str], Field(max_length=16)] = {}
    file_timezone: Zone | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None

    @property
    def day_ahead(self) -> bool:
        return bool(self.file or self.topic)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.topic:
            raise ValueError("day-ahead prices come from a file or from a topic. Remove one of them.")
        if self.price is None and not self.day_ahead:
            raise ValueError("needs a price for the hours outside any period, or a file or a topic. Add one.")
        if self.scale and not self.day_ahead:
            raise ValueError("scale applies to the prices of a file or a topic only. Remove it.")
        if not self.file and (stray := sorted(self.model_fields_set & _FILE_KEYS)):
            raise ValueError(f"{stray[0]} applies to a file of prices only. Add file, or remove it.")
        return self


class EmptyingSpec(Section):
    below: Number
    hours: Hours = WHOLE_DAY
    dry_inflow: Positive | None = None

    @model_validator(mode="after")
    def _within_a_day(self) -> Self:
        if self.hours[1] - self.hours[0] < 60:
            raise ValueError("hours must span an hour or more within one day. Write them like 03:00-11:00.")
        return self


def _both_ends(value: Any) -> Any:
    return [value, value] if isinstance(value, str) else value


class ScheduleSpec(Section):
    reserve: Annotated[tuple[NotNegative, NotNegative], BeforeValidator(_both_ends)] | None = None
    max_power: Positive | None = None
    max_flow_change: Positive | None = None
    empty: EmptyingSpec | None = None
    horizon: Annotated[Duration, Field(ge=24 * 3600, le=48 * 3600)] = 36 * 3600.0
    forecast: Line | None = None
