"""The report's map and curves, against hand calculation on the parabolic pump."""

import math

import numpy as np
import pytest

from controller.hydraulics.waterworks import Setting
from controller.report import curves, duty_map
from controller.report.duty_map import NO_PLAN, OUT_OF_BAND
from controller.report.plot import axis, figures, number
from tests.support.files import station_of
from tests.support.parabolic import DRIVE, FIXED, WEIGHT, flow_at, shaft_power, speed_for, station
from tests.support.random_stations import random_station

THREE = station(DRIVE, DRIVE, DRIVE)


def at_similar(similar, head):
    return similar * math.sqrt(head / (50 - 10 * similar**2))


def one_row(works, flows, head):
    return duty_map.duty_map(works, flows, np.array([head - 1, head + 1]), None, lambda _: None)


def test_each_cell_holds_the_best_count_or_tells_the_gap():
    edges = np.linspace(0, 5, 101)
    grid, seen = one_row(THREE.works, edges, 30), set()
    for place, flow in enumerate(edges[1:] - 0.025):
        cell, near = grid.cells[0, place], np.linspace(flow - 0.025, flow + 0.025, 50)

        def counts(flows, low, high):
            least, most = at_similar(low, 30), min(at_similar(high, 30), flow_at(1, 30))
            return [n for n in (1, 2, 3) if any(least <= each / n <= most for each in flows)]

        if in_band := counts([flow], 0.7, 1.2):
            power, count = min((n * shaft_power(flow / n, 30), n) for n in in_band)
            assert sum(n for _, n in grid.combinations[cell]) == count
            assert grid.efficiencies[0, place] == pytest.approx(WEIGHT * flow * 30 / power, 1e-4)
            seen.add(count)
        elif not counts(near, 0.7, 1.2):
            assert cell == (OUT_OF_BAND if counts(near, 0.4, 1.6) else NO_PLAN)
            seen.add(cell)
    assert seen == {1, 2, 3, OUT_OF_BAND, NO_PLAN}


def test_the_gap_lies_between_one_pumps_most_and_two_pumps_least():
    found = duty_map.gaps_at(THREE.works, 30, None)
    least, most = at_similar(0.7, 30), at_similar(1.2, 30)
    assert found.reach == pytest.approx((least, 3 * most), 1e-3)
    assert found.gaps == [pytest.approx((most, 2 * least), 1e-3)]
    assert duty_map.gaps_at(THREE.works, 47, None).reach is None


def test_fixed_pumps_show_in_the_cells_that_hold_their_flows():
    grid = one_row(station(FIXED, FIXED).works, np.arange(0.03, 3, 0.1), 40)
    assert np.flatnonzero(grid.cells[0] != NO_PLAN).tolist() == [9, 19]
    assert grid.efficiencies[0, [9, 19]] == pytest.approx(0.8, 1e-4)


def test_a_search_that_is_cut_short_is_counted(monkeypatch):
    monkeypatch.setattr(duty_map, "_SEARCH_STEPS", 0)
    assert one_row(station_of(random_station(13)).works, np.linspace(1, 6, 20), 40).unfinished > 0


def test_the_curves_are_the_physics_in_the_files_units():
    flows, heads, efficiencies, powers = curves.performance(
        THREE, Setting(THREE.works.pumps[0].unit, 0.8, None)
    ).T
    assert list(map(speed_for, flows, heads)) == pytest.approx([0.8] * len(flows))
    assert powers == pytest.approx(list(map(shaft_power, flows, heads)), 1e-4)
    assert efficiencies == pytest.approx(80 * flows / 0.8 * (2 - flows / 0.8), 1e-4)


@pytest.mark.parametrize(
    "values", [[], [0], [5, 5], [-3, 2e-4], [0.00551, 0.00554], [1e9, 3e9], [math.nan, 1]]
)
def test_an_axis_covers_any_values_with_a_few_distinct_ticks(values):
    along = axis("", values)
    assert all(along.low <= value <= along.high for value in values if math.isfinite(value))
    assert 2 <= len({text for _, text in along.ticks}) == len(along.ticks) <= 7


def test_numbers():
    assert [number(-0.04, 1), number(-12345.6), number(None), figures(0.0055412, 3)] == [
        "0.0",
        "−12\u202f346",
        "–",
        "0.00554",
    ]
