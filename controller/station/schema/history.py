"""The section of a station file that says how to read a historian's export."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field

from controller.station.schema.values import Duration, Number, Section, as_list


class ColumnSpec(Section):
    column: str
    unit: str | None = None
    elevation: Number | None = None


ColumnEntry = Annotated[ColumnSpec, BeforeValidator(lambda v: {"column": v} if isinstance(v, str) else v)]


def _zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone here. Write it like Europe/Helsinki or UTC.") from None


Zone = Annotated[str, AfterValidator(_zone)]
DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal["point", "comma"]


class HistorySpec(Section):
    time: str = "time"
    columns: dict[str, ColumnEntry] = {}
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    timezone: Zone | None = None
    tag: str | None = None
    value: str | None = None
    quality: str | None = None
    good_quality: Annotated[list[str], BeforeValidator(as_list), Field(max_length=64)] = []
    hold: Duration | None = None
