"""Prices from the station file and from tables, across time zones and clock changes."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.scheduling.series import Series
from controller.station.timetable import Timetable
from controller.tables.prices import read_prices
from tests.support.files import example, reference_file, station_of


def hours(first, count, step=3600):
    return datetime.fromisoformat(first).replace(tzinfo=UTC).timestamp() + step * np.arange(count + 1.0)


def timetable(**changes):
    return Timetable.of(station_of(example("hilltop", **changes)).spec)


def day_ahead(path, **tariff):
    return read_prices(station_of(example("hilltop", tariff={"file": "prices.csv", **tariff})), path)


def test_periods_follow_the_local_clock_and_the_week():
    friday = timetable().prices(hours("2025-03-06 23:00", 48))  # midnight in Berlin
    assert friday[:24] == pytest.approx([0.09] * 6 + [0.16] * 11 + [0.28] * 3 + [0.16] * 2 + [0.09] * 2)
    assert friday[24:] == pytest.approx([0.09] * 6 + [0.16] * 16 + [0.09] * 2)


@pytest.mark.parametrize(("noon", "length"), [("2025-03-29 12:00", 7), ("2025-10-25 12:00", 9)])
def test_the_night_of_a_clock_change_is_shorter_or_longer(noon, length):
    assert np.isclose(timetable().prices(hours(noon, 24)), 0.09).sum() == length


def test_a_step_across_a_change_of_price_has_the_mean():
    periods = [{"hours": "08:10-09:00", "months": [1], "price": 7}]
    table = timetable(tariff={"timezone": "Asia/Kathmandu", "price": 1, "periods": periods})
    assert table.prices(hours("2025-01-31 02:00", 2)) == pytest.approx([1 + 6 * 35 / 60, 1 + 6 * 15 / 60])
    assert table.prices(hours("2025-02-01 02:00", 2)) == pytest.approx([1, 1])


def test_periods_are_added_to_day_ahead_prices(tmp_path):
    (tmp_path / "p.csv").write_text("Time;Price (EUR/MWh)\n03.03.2025 05:00;-20,5\n03.03.2025 06:00;100,0\n")
    prices = day_ahead(tmp_path / "p.csv", timezone="Europe/Berlin")
    found = timetable(tariff__file="p.csv").prices(hours("2025-03-03 04:00", 3), prices)
    assert found == pytest.approx([0.09 - 0.0205, 0.16 + 0.1, np.nan], nan_ok=True)


def test_hours_may_turn_into_quarters_and_a_gap_has_no_price(tmp_path):
    rows = [
        "00:00Z,1",
        "01:00Z,2",
        "01:15Z,4",
        "01:30Z,4",
        "01:45Z,6",
        "02:00Z,5",
        "04:00Z,",
        "05:00Z,9",
        "06:00Z,9",
    ]
    (tmp_path / "p.csv").write_text("".join(f"2025-10-01T{row}\n" for row in rows))
    found = day_ahead(tmp_path / "p.csv").means(hours("2025-10-01 00:00", 6))
    assert found == pytest.approx([1, 4, 5, np.nan, np.nan, 9], nan_ok=True)


def test_prices_not_yet_known_repeat_the_days_before():
    edges = hours("2025-01-01 00:00", 48)
    known = Series.of_rows(edges[:-1], np.arange(48.0))
    assert known.continued(hours("2025-01-02 23:00", 3)) == pytest.approx([47, 12, 13])


def test_newer_prices_replace_older_ones():
    older = Series.of_rows(hours("2025-01-01 00:00", 2), np.ones(3))
    newer = Series.of_rows(hours("2025-01-01 00:30", 1, 900), np.full(2, 5.0))
    assert older.overlaid(newer).means(hours("2025-01-01 00:00", 3)) == pytest.approx([3, 1, 1])


def test_finlands_year_in_utc_with_no_header():
    prices = day_ahead(reference_file("data/tariffs/finland-2024.csv"), scale=0.01)
    assert prices.means(hours("2024-01-01 00:00", 5, 900)) == pytest.approx([0.03529] * 4 + [0.03306])
    assert (prices.starts[1:] == prices.ends[:-1]).all()
    assert prices.values.min() < 0


def test_belgiums_year_in_local_time_has_every_hour_once():
    path = reference_file("data/tariffs/belgium-2023.csv")
    prices = day_ahead(path, timezone="Europe/Brussels")
    assert prices.starts[0] == datetime(2023, 1, 1, tzinfo=ZoneInfo("Europe/Brussels")).timestamp()
    assert (np.diff(prices.starts) == 3600).all()
    assert prices.means(hours("2023-03-26 00:00", 2)) == pytest.approx([0.06575, 0.06921])
    assert prices.means(hours("2023-10-29 00:00", 2)) == pytest.approx([-0.00101, -0.00084])
    with pytest.raises(InputError, match=r"name no zone\. Add tariff\.timezone|has the time of line"):
        day_ahead(path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tariff__timezone": None}, "tariff.timezone: missing"),
        ({"tariff__timezone": "Mars/Olympus"}, "not a time zone"),
        ({"tariff__price": None}, "needs a price"),
        ({"tariff__scale": 0.01}, "scale applies"),
        ({"tariff__periods": [{"hours": "25:00-03:00", "price": 1}]}, "like 22:00-07:00"),
        ({"tariff__topic": "prices"}, "needs the mqtt section"),
        ({"tariff__topic": "prices/#"}, "one topic of its own"),
        ({"tariff__topic": "prices", "tariff__file": "p.csv"}, "Remove one"),
        ({"schedule__reserve": 2.5}, "leaves nothing"),
        ({"schedule__horizon": "12h"}, "schedule.horizon"),
        ({"schedule__empty": {"below": 52}}, "suction side only"),
        ({"system": None}, "needs the storage and system sections"),
    ],
)
def test_keys_that_cannot_work_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        station_of(example("hilltop", **changes))
