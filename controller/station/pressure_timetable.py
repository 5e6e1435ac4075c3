"""Other values of a target for some hours of the week, by the station's own clock."""

from dataclasses import dataclass
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

from controller.control.settings import Target
from controller.station.schema.station import StationSpec, TimedValueSpec
from controller.station.timetable import holds, zone_name
from controller.station.validation import EntryError

_KEY = ("control", "timetable")
_EASING, _STEP = 300, 10  # s


def check_timetable(spec: StationSpec, target: Target | None) -> None:
    if not spec.control.timetable:
        return
    if target is None or target.kind not in ("pressure", "critical_point") or target.value is None:
        raise EntryError(
            _KEY, "applies to a pressure or critical_point target with a number as its value only."
        )
    if not (spec.control.timezone or zone_name(spec)):
        raise EntryError(_KEY, "needs the station's time zone. Add control.timezone, like Europe/Helsinki.")
    unit, (low, high) = spec.units.sizes().head, target.allowed
    for place, period in enumerate(spec.control.timetable):
        if not low <= period.value * unit <= high:
            fix = "Keep it inside the target's range, and below limits.max_discharge_head."
            raise EntryError((*_KEY, place, "value"), f"{period.value:g} cannot be held. {fix}")


@dataclass(frozen=True)
class PressureTimetable:
    periods: list[TimedValueSpec]
    zone: tzinfo
    usual: float  # in the file's unit, like the periods' values
    unit: float

    @classmethod
    def of(cls, spec: StationSpec) -> "PressureTimetable | None":
        control, zone = spec.control, spec.control.timezone or zone_name(spec)
        if not (control.timetable and zone and control.target and isinstance(control.target.value, float)):
            return None
        return cls(control.timetable, ZoneInfo(zone), control.target.value, spec.units.sizes().head)

    def _listed(self, utc: float) -> float:
        moment = datetime.fromtimestamp(utc, self.zone)
        return next((period.value for period in self.periods if holds(period, moment)), self.usual)

    def value(self, utc: float) -> float:
        """A change is spread over five minutes, on the side of the hour that keeps the higher pressure."""
        before, present, after = (self._listed(utc + by) for by in (-_EASING, 0, _EASING))
        if max(before, after) <= present:
            return present * self.unit
        way = -1 if before > present else 1
        steps = range(_STEP, _EASING + 1, _STEP)
        apart = next(by for by in steps if self._listed(utc + way * by) > present)
        higher = before if way < 0 else after
        return (higher + (present - higher) * apart / _EASING) * self.unit

    @property
    def highest(self) -> float:
        return max(self.usual, *(period.value for period in self.periods)) * self.unit
