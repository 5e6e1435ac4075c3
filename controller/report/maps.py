"""The duty map as two charts, with their keys and a table of gaps."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from controller.hydraulics.curves import Array, Span, runs
from controller.report.curves import FLOW, HEAD, equal_pumps, titles
from controller.report.duty_map import (
    COLUMNS,
    OUT_OF_BAND,
    ROWS,
    Combination,
    DutyMap,
    Gaps,
    duty_map,
    extent,
    gaps_at,
)
from controller.report.plot import Chart, axis, figures, number
from controller.station.load import Station

_MOST_LISTED, _MOST_GAPS = 24, 6
_SHADES = 8
_COUNTS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


class Listed(NamedTuple):
    mark: int
    shade: int
    pumps: str
    flows: str
    heads: str
    efficiencies: str


class Maps(NamedTuple):
    combinations: Chart
    listed: list[Listed]
    unlisted: int
    efficiency: Chart
    classes: list[tuple[int, str]]  # a shade, and the efficiencies that it stands for
    gaps: list[tuple[str, str, str]]
    system_level: float | None  # the suction level at which the system curve is drawn
    unfinished: int


def _boxes(
    grid: DutyMap, chosen: NDArray[np.bool_], sizes: Span
) -> Iterator[tuple[float, float, float, float]]:
    flows, heads = grid.flows / sizes[0], grid.heads / sizes[1]
    for up, row in enumerate(chosen):
        yield from ((flows[first], flows[last + 1], heads[up], heads[up + 1]) for first, last in runs(row))


def _borders(grid: DutyMap, sizes: Span) -> Iterator[list[Span]]:
    flows, heads, cells = grid.flows / sizes[0], grid.heads / sizes[1], grid.cells
    inside = cells >= 0
    sideways = (np.diff(cells, axis=1) != 0) & inside[:, 1:] & inside[:, :-1]
    upright = (np.diff(cells, axis=0) != 0) & inside[1:] & inside[:-1]
    for up, across in np.argwhere(sideways):
        yield [(flows[across + 1], heads[up]), (flows[across + 1], heads[up + 1])]
    for up, across in np.argwhere(upright):
        yield [(flows[across], heads[up + 1]), (flows[across + 1], heads[up + 1])]


def _words(station: Station, combination: Combination) -> str:
    parts = []
    for unit, names in equal_pumps(station).items():
        for blade, count in sorted((blade or 0.0, n) for (kind, blade), n in combination if kind is unit):
            some = (
                "" if count == len(names) else f"{_COUNTS[count - 1] if count <= len(_COUNTS) else count} of "
            )
            stepped = unit.blades and unit.blades.mode == "steps"
            parts.append(some + ", ".join(names) + (f" at {number(blade, 1)}°" if stepped else ""))
    return " + ".join(parts)


def _span(values: Array | Span, say: Callable[[float], str]) -> str:
    low, high = say(min(values)), say(max(values))
    return low if low == high else f"{low} to {high}"


def _draw_combinations(station: Station, grid: DutyMap, chart: Chart) -> list[Listed]:
    sizes = (station.units.flow, station.units.head)
    flows, heads = grid.flows / sizes[0], grid.heads / sizes[1]
    running = [sum(count for _, count in combination) for combination in grid.combinations]
    areas = np.bincount(grid.cells[grid.cells >= 0], minlength=len(running))
    largest = np.argsort(-areas, kind="stable")[:_MOST_LISTED].tolist()
    order = sorted(largest, key=lambda one: (running[one], np.argwhere(grid.cells == one)[:, 1].mean()))
    for count in set(running):
        alike = np.isin(grid.cells, [one for one, pumps in enumerate(running) if pumps == count])
        chart.boxes(_boxes(grid, alike, sizes), f"cells count-{(count - 1) % _SHADES}")
    chart.lines(_borders(grid, sizes), "border")
    for one in largest:
        depth = np.asarray(distance_transform_edt(np.pad(grid.cells == one, 1)))[1:-1, 1:-1]
        inside = np.argwhere(depth > 0)
        off_centre = np.linalg.norm(inside - inside.mean(axis=0), axis=1)
        for up, across in inside[np.argsort(0.05 * off_centre - depth[depth > 0])]:
            if chart.label(
                flows[across : across + 2].mean(), heads[up : up + 2].mean(), f"{order.index(one) + 1}"
            ):
                break
    listed = []
    for mark, one in enumerate(order, 1):
        ups, acrosses = np.nonzero(grid.cells == one)
        spans = (
            _span(flows[[acrosses.min(), acrosses.max() + 1]], lambda flow: figures(flow, 3)),
            _span(heads[[ups.min(), ups.max() + 1]], lambda head: figures(head, 3)),
            _span(100 * grid.efficiencies[ups, acrosses], lambda share: number(share, 1)),
        )
        listed.append(
            Listed(mark, (running[one] - 1) % _SHADES, _words(station, grid.combinations[one]), *spans)
        )
    return listed


def _draw_efficiency(station: Station, grid: DutyMap, chart: Chart) -> list[tuple[int, str]]:
    percent = 100 * grid.efficiencies
    if np.isnan(percent).all():
        return []
    # The few worst cells share the lowest class, or they would use up the shades.
    edges = axis("", np.nanquantile(percent, [0.03, 1]), _SHADES - 2).ticks[1:-1][-_SHADES + 1 :]
    shades = np.where(np.isnan(percent), -1, np.digitize(percent, [value for value, _ in edges]))
    bounds, classes = ["", *(text for _, text in edges), ""], []
    for place in range(len(edges) + 1):
        low, high, shade = bounds[place], bounds[place + 1], place + _SHADES - 1 - len(edges)
        words = f"{low} to {high}" if low and high else f"over {low}" if low else f"under {high}"
        classes.append((shade, words if edges else number(np.nanmax(percent), 1)))
        chart.boxes(
            _boxes(grid, shades == place, (station.units.flow, station.units.head)), f"cells shade-{shade}"
        )
    return classes


def _gap_row(station: Station, head: str, found: Gaps) -> tuple[str, str, str]:
    def said(span: Span) -> str:
        return _span(span, lambda flow: figures(flow / station.units.flow)).replace(" ", "\u00a0")

    widest = sorted(sorted(found.gaps, key=lambda gap: gap[0] - gap[1])[:_MOST_GAPS])
    more = f"; and {len(found.gaps) - len(widest)} narrower" if len(found.gaps) > len(widest) else ""
    if found.reach is None:
        return head, "none", "all flows"
    return head, said(found.reach), ("; ".join(map(said, widest)) or "none") + more


def usual_level(station: Station) -> float:
    storage, lowest = station.works.storage, station.works.limits.min_suction_level
    if storage and storage.side == "suction":
        return sum(storage.levels) / 2
    return lowest if np.isfinite(lowest) else 0.0


def maps(
    station: Station, level: float | None, duties: Array | None, progress: Callable[[float], None]
) -> Maps | None:
    """None if no pump can run at any head. `level` is the suction level, for NPSH and the system curve."""
    works, units, names = station.works, station.units, titles(station)
    if (spans := extent(works, level)) is None:
        return None
    across = axis(names[FLOW], np.array(spans[0]) / units.flow, 5, from_zero=True)
    up = axis(names[HEAD], np.array(spans[1]) / units.head, 8)
    flows = np.linspace(
        across.low * units.flow, min(1.02 * spans[0][1], across.high * units.flow), COLUMNS + 1
    )
    grid = duty_map(works, flows, np.linspace(*spans[1], ROWS + 1), level, progress)
    combinations, efficiency = Chart(across, up, tall=True), Chart(across, up, tall=True)
    listed, classes = (
        _draw_combinations(station, grid, combinations),
        _draw_efficiency(station, grid, efficiency),
    )
    suction = usual_level(station) if level is None else level
    system = works.system.curve(suction) if works.system else None
    for chart in (combinations, efficiency):
        chart.boxes(_boxes(grid, grid.cells == OUT_OF_BAND, (units.flow, units.head)), "cells gap")
        if duties is not None:
            chart.dots(duties, "duty")
        if system:
            chart.lines([[(flow / units.flow, system.head(flow) / units.head) for flow in flows]], "system")
    heads = [
        (text, head * units.head) for head, text in up.ticks if spans[1][0] < head * units.head < spans[1][1]
    ]
    gaps = [_gap_row(station, text, gaps_at(works, head, level)) for text, head in reversed(heads)]
    unlisted, drawn_at = len(grid.combinations) - len(listed), suction / units.head if system else None
    return Maps(combinations, listed, unlisted, efficiency, classes, gaps, drawn_at, grid.unfinished)
