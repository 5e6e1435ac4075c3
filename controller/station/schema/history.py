"""The section of a station file that says how to read a historian's export."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator

from controller.station.schema.values import Number, Section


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


class HistorySpec(Section):
    time: str = "time"
    columns: dict[str, ColumnEntry] = {}
    date_order: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    timezone: Zone | None = None
