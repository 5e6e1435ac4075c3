"""A booster, which holds a pressure in a closed network and sleeps on its vessel."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from controller.station.starter.sheet import DataSheet, pumps_text, require
from controller.station.starter.wording import (
    control_text,
    file_text,
    plain,
    staging_text,
    starts_per_hour,
    unless,
)
from controller.units import PRESSURE_HEAD, Units

_SUCTION = 20.0  # m
_SLEEP_BAND = 0.075  # of the lift to the target
_ABSENT = "[discharge_level, setpoint, pump.flow, pump.power]  # add flow if there is no flow meter"


class Gauge(NamedTuple):
    value: float
    unit: str | None  # None for the file's unit of head

    def head(self, units: Units) -> float:
        return self.value * (PRESSURE_HEAD[self.unit] / units.head if self.unit else 1.0)


@dataclass(frozen=True)
class Pressures:
    """None is to be guessed, but for the jockey, which is then not fitted."""

    suction_pressure: Gauge | None = None
    target_pressure: Gauge | None = None
    jockey_flow: float | None = None


def _heads(sheet: DataSheet, given: Pressures) -> tuple[float, float]:
    """At the suction, and the target."""
    units = sheet.units
    suction, target = (
        gauge and gauge.head(units) for gauge in (given.suction_pressure, given.target_pressure)
    )
    if suction is None:
        suction = sheet.metres(_SUCTION) if target is None else max(target - sheet.head, 0.0)
    if target is None:
        target = suction + sheet.head
    require(-8 <= suction * units.head <= 3000, "--suction-pressure cannot be. Check it and its unit.")
    adds = f"the pumps would add {plain(target - suction, 3)} {units.head_name} to --suction-pressure"
    fix = f"{adds}, which does not fit a --head of {plain(sheet.head)}. Check both pressures, and write"
    most = (sheet.head + sheet.head_at(0.0)) / 2
    require(0.5 * sheet.head <= target - suction <= most, f"{fix} each with its unit, like '5.5 bar'.")
    return suction, target


def booster_text(sheet: DataSheet, given: Pressures) -> str:
    suction, target = _heads(sheet, given)
    unit = next((g.unit for g in (given.target_pressure, given.suction_pressure) if g and g.unit), None)
    units, jockey = replace(sheet.units, pressure_name=unit), None
    if given.jockey_flow is not None:
        fix = "--jockey-flow must be 2 to 40 % of --flow. Leave it out if there is no jockey pump."
        require(0.02 * sheet.flow <= given.jockey_flow <= 0.4 * sheet.flow, fix)
        jockey = DataSheet(sheet.station, units, 1, min(sheet.drives, 1), given.jockey_flow, sheet.head)

    def reading(head: float, digits: int = 3) -> str:
        return f"{plain(head / Gauge(1, unit).head(units), digits)} {unit or ''}".strip()

    shut_off = suction + sheet.head_at(0.0)
    band = min(_SLEEP_BAND * (target - suction), (shut_off - target) / 2)
    lowest = suction - max(suction / 2, sheet.metres(1.5))
    limits = f"""\
# Heads are heights above one datum, taken here as the pumps' centre line. The gauges stand this far above it.
gauges: {{suction: 0, discharge: 0}}  # GUESSED

limits:
  min_running: 0  # so that the station can sleep
  min_suction_level: {reading(lowest)}  # GUESSED: above the trip, for a usual {reading(suction)}
  max_discharge_head: {reading(shut_off + 2 * band)}  # GUESSED: below the high-pressure trip
"""
    sleep = f"""\
  # GUESSED: with no demand it raises the pressure by boost, stops, and starts again at wake below the target.
  sleep: {{after: 15s, boost: {reading(band, 2)}, wake: {reading(band, 2)}}}
"""
    aim = f"{{kind: pressure, value: {reading(target, 5)}}}"
    starts = starts_per_hour(sheet.rated_power * units.power, cycling=True)
    sections = (
        pumps_text(sheet, jockey),
        limits,
        control_text(aim + unless(given.target_pressure, "the duty head above the suction"), 5, sleep),
        staging_text("30s", "15s", "5s", 2 * starts if sheet.drives else starts),  # a drive starts softly
    )
    return file_text(sheet.station, units, sections, _ABSENT)
