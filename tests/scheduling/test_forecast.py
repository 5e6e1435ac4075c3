"""The load from level and flow, its forecast, and prices that come as messages."""

import json
import math

import numpy as np
import pytest

from controller.errors import InputError, PumpwrightError
from controller.scheduling.loads import QUARTER, LoadLog, forecast
from controller.scheduling.series import DAY, HOUR, NO_SERIES, Series
from controller.store.price_file import PriceFile, prices_of_message
from tests.support.scheduled_runs import price_message

NOW = 20_000 * DAY


def daily(times):
    return 1 + 0.5 * np.sin(2 * np.pi * times / DAY)


def past(days):
    starts = np.arange(NOW - days * DAY, NOW, QUARTER)
    return Series(starts, starts + QUARTER, daily(starts + QUARTER / 2))


def test_the_load_is_the_flow_plus_what_is_stored_and_a_gap_makes_nothing_up():
    log = LoadLog()
    for time in [*range(0, 2701, 10), *range(7200, 9001, 10)]:
        log.note(NOW + time, 0.3 * time, 0.5 if time != 1000 else math.nan)
    loads = log.series()
    assert (loads.starts - NOW).tolist() == [0, 900, 1800, 7200, 8100]
    assert loads.values[[1, 2, 4]] == pytest.approx(0.8)
    log.note(NOW + 1000, 0.0, 0.0)
    assert log.series().ends.max() <= NOW + 1000


def test_a_daily_pattern_is_carried_on_past_one_wet_day():
    edges, before = NOW + QUARTER * np.arange(145), past(6)
    before.values[96:192] *= 3
    assert forecast(before, edges, 0) == pytest.approx(daily(edges[:-1] + QUARTER / 2), abs=0.01)


def test_a_storm_is_expected_to_fade():
    edges, before = NOW + QUARTER * np.arange(145), past(3)
    before.values[-4:] += 2
    above = forecast(before, edges, 0) - daily(edges[:-1] + QUARTER / 2)
    assert above[0] > 1.9 and 0.6 < above[16] < 0.9 and above[-1] < 0.1


def test_with_no_past_the_flow_stands_in():
    assert forecast(NO_SERIES, NOW + QUARTER * np.arange(3), 0.7).tolist() == [0.7, 0.7]


def test_prices_are_scaled_and_kept_across_a_restart(tmp_path):
    PriceFile(tmp_path).write(prices_of_message(price_message(NOW, [8, -2], 60), 0.01, NOW), NOW)
    assert PriceFile(tmp_path).read().means(NOW + HOUR * np.arange(3)) == pytest.approx([0.08, -0.02])


def test_the_first_format_of_kept_prices_is_read_and_a_damaged_one_set_aside(tmp_path):
    (tmp_path / "prices.json").write_text('{"version":1,"starts":[0.0],"ends":[900.0],"prices":[0.25]}')
    assert PriceFile(tmp_path).read().means(np.array([0.0, 900.0])).tolist() == [0.25]
    (tmp_path / "prices.json").write_text('{"version":1,"starts":[0.0],"ends":[],"prices":[0.25]}')
    with pytest.raises(PumpwrightError, match=r"is kept as prices\.json\.damaged"):
        PriceFile(tmp_path).read()


@pytest.mark.parametrize(
    "change",
    [
        {"version": 2},
        {"start": "2024-10-04T00:00:00"},
        {"start": "2024-10-04T00:07:00Z"},
        {"start": "2030-10-04T00:00:00Z"},
        {"minutes": 7},
        {"prices": []},
        {"prices": ["1"]},
        {"prices": [math.nan]},
        {"prices": [1] * 1001},
        {"currency": "EUR"},
    ],
    ids=lambda change: str(change)[:40],
)
def test_a_bad_message_is_refused_by_its_field(change):
    message = json.loads(price_message(NOW, [1])) | change
    with pytest.raises(InputError, match=f"^{next(iter(change))}"):
        prices_of_message(json.dumps(message).encode(), 1, NOW)
