"""A lift station, which empties a wet well between a start and a stop level."""

import math
from dataclasses import dataclass

from controller.station.starter.sheet import DataSheet, pumps_text, require
from controller.station.starter.supply import limits_text, system_text
from controller.station.starter.wording import (
    control_text,
    file_text,
    plain,
    staging_text,
    starts_per_hour,
    unless,
)

_STOP, _DEPTH, _LEAST_DEPTH = 0.8, 1.0, 0.5  # m: the stop level, and from there to the start level
_SPARE = 1.5  # times the least working volume
_FREEBOARD = 1.5  # m from the start level to the overflow
_ABSENT = "[discharge_level, setpoint, flow, discharge_head, pump.flow, pump.power]  # all but the level"


@dataclass(frozen=True)
class Well:
    """Levels are above its floor, in the file's unit of head. None is to be guessed."""

    well_diameter: float | None = None
    well_area: float | None = None
    stop_level: float | None = None
    start_level: float | None = None
    overflow_level: float | None = None


def _area(sheet: DataSheet, well: Well) -> float | None:
    """In m²."""
    require(None in (well.well_diameter, well.well_area), "give --well-diameter or --well-area, not both.")
    area = well.well_area
    if well.well_diameter is not None:
        area = math.pi / 4 * well.well_diameter * abs(well.well_diameter)
    fix = (
        f"that is no wet well's size. Give it in {sheet.units.head_name}, or square {sheet.units.head_name}."
    )
    require(area is None or 0.1 <= area * sheet.units.head**2 <= 1e5, fix)
    return area and area * sheet.units.head**2


def _levels(sheet: DataSheet, well: Well, depth: float) -> tuple[float, float, float]:
    """Stop, start and overflow. A guess leaves room for the levels that are given above it."""
    stop, start, top = well.stop_level, well.start_level, well.overflow_level
    if stop is None:
        stop = min(sheet.metres(_STOP), (start or math.inf) / 2, (top or math.inf) / 4)
    if start is None:
        start = stop + min(sheet.metres(depth), ((top or math.inf) - stop) / 2)
    if top is None:
        top = start + max(sheet.metres(_FREEBOARD), start - stop)
    fix = "--stop-level, --start-level and --overflow-level are heights above the well's floor."
    apart = min(stop, start - stop, top - start) * sheet.units.head
    require(apart >= 0.05 and top * sheet.units.head <= 200, f"{fix} Give each well above the one before.")
    return stop, start, top


def lift_text(sheet: DataSheet, well: Well) -> str:
    units, starts = sheet.units, starts_per_hour(sheet.rated_power * sheet.units.power, cycling=True)
    # A pump starts most often when the inflow is half its flow: once in 4·volume/flow.
    cycle_volume = _SPARE * sheet.flow * units.flow * 3600 / (4 * starts)
    given = _area(sheet, well)
    stop, start, top = _levels(sheet, well, max(cycle_volume / given, _LEAST_DEPTH) if given else _DEPTH)
    area = given or max(cycle_volume / ((start - stop) * units.head), 1.0)
    emptying = area * (start - stop) * units.head / (sheet.flow * units.flow)
    step, middle, lowest = 0.6 * (top - start) / sheet.pumps, (stop + start) / 2, 0.6 * stop
    lags = ", ".join(plain(start + step * lag) for lag in range(1, sheet.pumps))
    size = unless(given, f"a well that one pump empties at most {starts} times an hour")
    storage = f"""\
storage:
  side: suction
  levels: [{plain(lowest)}, {plain(top - 0.1 * (top - start))}]  # GUESSED: the low and the high alarm
  volume:  # [level, m3], up to the overflow{unless(well.overflow_level, "its level")}
    - [0, 0]
    - [{plain(top)}, {plain(area * top * units.head, 4)}]{size}
"""
    levels = f"""\
  levels:  # give those of the PLC's own control
    stop: {plain(stop)}{unless(well.stop_level, "the pumps stay covered")}
    start: {plain(start)}{unless(well.start_level, "below the inlet")}
    lag: [{lags}]  # GUESSED: where each further pump starts
    override: {plain(start + 0.7 * (top - start))}  # GUESSED: every pump runs
  longest_rest: 2h  # GUESSED: against odour
  # pump_down: {{every: 24h, to: {plain(0.8 * stop)}}}  # to clear grease and grit
"""
    target = f"{{kind: level, value: {plain(middle)}, band: {plain(middle - stop)}}}"
    # No timer may outlast the well: at worst it empties, or fills, in `emptying` seconds.
    run, rest = (f"{max(min(usual, round(emptying / 2)), 1)}s" for usual in (30, 60))
    sections = (
        pumps_text(sheet),
        system_text(sheet, middle),
        storage,
        limits_text(lowest, top + sheet.head_at(0.0), min_running=0),
        control_text(f"{target}  # drives hold this level; other pumps switch at those below", 5, levels),
        staging_text(run, rest, "10s", starts),
    )
    return file_text(sheet.station, units, sections, _ABSENT)
