"""Tags that were each logged in their own time, brought to common rows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.tables import reader
from controller.tables.sources import some
from controller.tables.zones import HOUR, Times

_SAME_SCAN = 0.1  # of the usual step
_OVERDUE = 1.5  # steps after which a tag that is logged by the clock has no value
_SILENT_STEPS, _SILENT_TIME = 30, 2 * HOUR  # with no change in any tag for longer, the logger was off
_FEW_ROWS = 5000


class Log(NamedTuple):
    """One tag's values."""

    times: Times
    values: Array  # NaN where the export says that there is none
    lines: NDArray[np.int64]
    every_row: bool = False  # it comes from a table with a cell for each time


class Aligned(NamedTuple):
    times: Times
    lines: NDArray[np.int64]
    values: dict[str, Array]
    notes: list[str]


def joined(parts: Sequence[Log]) -> tuple[Log, int]:
    """In order of time, each time once. With the number of values that another of their time replaced."""
    clock, offsets, seconds, values, lines = (
        np.concatenate(column)
        for column in zip(*((t.clock, t.offsets, t.seconds, v, n) for t, v, n, _ in parts), strict=True)
    )
    order = np.lexsort((~np.isnan(values), seconds))
    again = np.diff(seconds[order], append=np.inf) == 0
    clashes = int((again & (np.abs(np.diff(values[order], append=0.0)) > 0)).sum())
    kept = order[~again]
    every_row = all(part.every_row for part in parts)
    return Log(Times(clock, offsets, seconds).at(kept), values[kept], lines[kept], every_row), clashes


def beat_of(steps: Array) -> float | None:
    """The usual step, if most are like it."""
    usual = float(np.median(steps)) if len(steps) >= 2 else 0.0
    return usual if usual and (np.abs(steps - usual) <= 0.25 * usual).mean() >= 0.7 else None


def _periods(logs: Mapping[str, Log]) -> dict[str, float]:
    """Of the tags that are logged by the clock. The rest are logged on change.

    A logger that waits for a change never writes the same value twice running.
    """
    steps = {key: np.diff(log.times.seconds) for key, log in logs.items()}
    periods = {}
    for key, log in logs.items():
        repeats = steps[key][np.diff(log.values) == 0]
        if log.every_row and len(steps[key]):
            periods[key] = float(np.median(steps[key]))
        elif len(repeats) >= 0.2 * len(steps[key]) and (beat := beat_of(repeats)):
            periods[key] = beat
    counts, known = [len(log.values) for log in logs.values()], list(periods.values())
    in_step = min(counts) >= 0.9 * max(counts)
    for key in logs.keys() - periods.keys():
        beat = beat_of(steps[key])
        if beat and (in_step or any(abs(beat - period) < 0.1 * period for period in known)):
            periods[key] = beat
    return periods


def _grid(anchor: Array, heard: Array, step: float, silence: float) -> Array:
    """The anchor's times, and a row each `step` wherever it is quiet and the logger is not."""
    breaks = np.flatnonzero(np.diff(heard) > silence)
    firsts, lasts = heard[np.append(0, breaks + 1)], heard[np.append(breaks, -1)]
    ends = np.setdiff1d(np.union1d(firsts, lasts), anchor)
    marks = np.union1d(anchor, ends[np.abs(anchor[_nearest(anchor, ends)] - ends) >= (1 - _SAME_SCAN) * step])
    spells = np.searchsorted(firsts, marks, side="right")
    counts = np.where(np.diff(spells) == 0, np.maximum(np.round(np.diff(marks) / step), 1), 1)
    counts = np.append(counts, 1).astype(int)
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.asarray(np.repeat(marks, counts) + step * within)


def _nearest(grid: Array, times: Array) -> NDArray[np.intp]:
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, times)


def _switchings(log: Log) -> NDArray[np.bool_]:
    """Starts, stops and losses of the signal. These keep their own time, so that no run is cut or lost."""
    state = np.where(np.isnan(log.values), 2, log.values != 0)
    return np.diff(state, prepend=state[0]).astype(bool)


def _on_grid(grid: Array, log: Log, stands: float, step: float) -> tuple[Array, float]:
    """And the longest time for which a value was held."""
    places = _nearest(grid, log.times.seconds)
    latest = np.searchsorted(places, np.arange(len(grid)), side="right") - 1
    # A tag whose first value comes within a step of the start only lags in the scan.
    if log.times.seconds[0] - grid[0] < (1 - _SAME_SCAN) * step:
        latest = np.maximum(latest, 0)
    ages = grid - grid[places[latest]]
    known = (latest >= 0) & (ages <= max(stands, (1 - _SAME_SCAN / 2) * step))
    return np.where(known, log.values[latest], np.nan), float(ages[known].max(initial=0.0))


def aligned(logs: Mapping[str, Log], rows: Log | None, hold: float | None) -> Aligned:
    """`rows` are those of a table with blank cells. `hold` is the longest that a value stands, if stated."""
    lead = max(logs.values(), key=lambda log: (len(log.values), -log.times.seconds[0]))
    if (
        rows is not None
        and (beat := beat_of(steps := np.diff(rows.times.seconds)))
        and steps.mean() < 2 * beat
    ):
        lead = rows  # unless they come in bursts, with a row for each tag of a scan
    heard = np.unique(np.concatenate([log.times.seconds for log in (lead, *logs.values())]))
    anchor, periods = lead.times.seconds, _periods(logs) if hold is None else {}
    step = float(np.median(np.diff(anchor))) if len(anchor) > 1 else max(float(np.ptp(heard)), 60.0)
    if hold is not None:
        silence = max(hold, _OVERDUE * step)
    elif len(periods) == len(logs):
        silence = _OVERDUE * min(periods.values())
    else:
        silence = max(_SILENT_STEPS * step, _SILENT_TIME)
    # Bursts of changes must not set the pace for the quiet hours between them.
    quiet = np.diff(heard)
    if (least := float(quiet[quiet <= silence].sum()) / max(2 * len(anchor), _FEW_ROWS)) > step:
        step, anchor = least, anchor[np.unique(anchor // least, return_index=True)[1]]
    grid = _grid(anchor, heard, step, silence)
    switched = np.unique(np.concatenate([log.times.seconds[_switchings(log)] for log in logs.values()]))
    switched = switched[np.diff(switched, prepend=-np.inf) > _SAME_SCAN * step]
    apart = np.abs(grid[_nearest(grid, switched)] - switched) > _SAME_SCAN * step
    grid = np.union1d(grid, switched[apart])
    if len(grid) * len(logs) > reader.MAX_CELLS:
        raise InputError(f"too much to hold: {len(grid)} times of {len(logs)} tags. Export a shorter time.")

    values, held = {}, {}
    for key, log in logs.items():
        stands = np.inf if hold is None else hold
        if key in periods:  # a slower tag may be a row late; one in step with the rows may not miss any
            stands = periods[key] * (1 + _SAME_SCAN if periods[key] > (1 + _SAME_SCAN) * step else 0.0)
        values[key], longest = _on_grid(grid, log, stands, step)
        if key not in periods and longest >= step:
            held[key] = longest
    notes = []
    if held and hold is None:
        longest_held = max(held, key=held.__getitem__)
        notes.append(
            f"taken as logged on change, so that each value stands until the next: {some(list(held))}. The"
            f" longest is {longest_held}, for {held[longest_held] / HOUR:.1f} h. history.hold sets a limit."
        )
    before = np.maximum(np.searchsorted(lead.times.seconds, grid, side="right") - 1, 0)
    clock = lead.times.clock[before] + (grid - lead.times.seconds[before])
    return Aligned(Times(clock, lead.times.offsets[before], grid), lead.lines[before], values, notes)
