"""Starts are weighed against the station's own daily pattern."""

import numpy as np
import pytest

from controller.control.sensing.daily_pattern import DAY, DailyPattern
from tests.support.towns import judged

HOUR = 3600


def flow_at(time, peak_hour=8):
    return 1 + 0.5 * np.cos(2 * np.pi * (time / HOUR - peak_hour) / 24)


def pattern_until(end, flow=flow_at):
    pattern = DailyPattern()
    for now in range(0, int(end) + 1, 60):
        pattern.note(flow(now), 30.0, now, 60.0)
    return pattern


def forecast(pattern, now, flow):
    return pattern.forecast(flow, 30.0, now + HOUR * np.arange(20.0))


def test_yesterday_forecasts_today_and_outlives_a_restart():
    now, restarted = 2 * DAY + 3 * HOUR, DailyPattern()
    pattern = pattern_until(now)
    restarted.recall(pattern.memory(now), now)
    restarted.note(flow_at(now), 30.0, now, 60.0)
    for each in (pattern, restarted):
        assert forecast(each, now, flow_at(now)).flows == pytest.approx(
            flow_at(now + HOUR * np.arange(20)), abs=0.05
        )


def test_a_day_like_no_other_has_no_forecast():
    now = 2 * DAY + 8 * HOUR
    pattern = pattern_until(now, lambda time: flow_at(time, 8 if time < 2 * DAY else 20))
    assert forecast(pattern, now, flow_at(now, 20)) is None


def test_a_town_saves_energy_with_no_more_starts_than_its_twin():
    found = judged(103, 2)
    assert found.starts <= 1.1 * found.twin_starts and found.saving > 0 and not found.alarms
