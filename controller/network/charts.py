"""Levels, pumps and prices over a horizon, for the report and the centre's page."""

from collections.abc import Sequence

import numpy as np
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from controller.hydraulics.curves import Array
from controller.report.plot import Axis, Chart, axis, figures, number

_POINTS = 300


def templates() -> Environment:
    loaders = [PackageLoader("controller.network"), PackageLoader("controller.report")]
    found = Environment(
        loader=ChoiceLoader(loaders),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    found.filters.update(number=number, figures=figures)
    return found


def time_axis(horizon: float, clock: float, title: str = "Time of day") -> Axis:
    """`clock` is the time of day at second 0."""
    step = next((h * 3600 for h in (1, 2, 4, 6, 12, 24, 48) if horizon / (h * 3600) <= 7), 7 * 86400)
    ticks = np.arange(-clock % step, horizon + 1, step).tolist()
    if step >= 86400:
        return Axis("Day", 0, horizon, [(tick, f"{(tick + clock) // 86400 + 1:.0f}") for tick in ticks])
    return Axis(title, 0, horizon, [(tick, f"{(tick + clock) // 3600 % 24:02.0f}:00") for tick in ticks])


def trend(
    across: Axis, title: str, limits: Sequence[float], lines: Sequence[tuple[str, Array, Array]]
) -> Chart:
    """Each line is a style, times and values."""
    chart = Chart(across, axis(title, np.concatenate([limits, *(values for _, _, values in lines)])))
    chart.lines(([(across.low, limit), (across.high, limit)] for limit in limits), "limit")
    for style, times, values in lines:
        every = max(len(times) // _POINTS, 1)
        chart.lines(
            [np.column_stack([times, values])[np.r_[: len(times) : every, -1]]] if len(times) else [], style
        )
    return chart


def steps(across: Axis, title: str, lines: Sequence[tuple[str, Array, Array]]) -> Chart:
    """Each value holds until the next time."""
    chart = Chart(across, axis(title, np.concatenate([[0], *(values for _, _, values in lines)]), count=3))
    for style, times, values in lines:
        changes = np.flatnonzero(np.diff(values[:-1], prepend=np.nan) != 0)[: 10 * _POINTS]
        edges = np.append(times[changes], times[-1])
        chart.lines([np.column_stack([edges.repeat(2)[1:-1], values[changes].repeat(2)])], style)
    return chart
