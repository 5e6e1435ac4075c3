import re

import pytest
from playwright.sync_api import expect

from controller.control.snapshot import Reading
from controller.daemon.recalibration.review import review
from controller.page.health import Health, reviewed_wear
from tests.support.browser import tab
from tests.support.commissioned import scenario_of
from tests.support.files import example
from tests.support.parabolic import DRIVE, station
from tests.support.shown import report_at
from tests.support.watched import MIDNIGHT, Recorded, served

ONE = station(DRIVE).works


def drawing(report, times, quality="good"):
    (pump,) = report.pumps
    return report._replace(pumps=(pump._replace(power=Reading(times * pump.power.value, quality)),))


def test_a_loss_of_head_alone_is_no_loss_of_efficiency():
    health = Health(ONE)
    health.note(report_at([0.9], 29, factor=0.9), 299)
    assert health.loss(0) is None
    health.note(report_at([0.9], 29, factor=0.9), 1)
    assert health.loss(0) == pytest.approx(0, abs=1e-5)


def test_it_follows_the_pump_and_is_kept_through_a_rest():
    health, report = Health(ONE), report_at([0.9], 32)
    for times in (1.0, 1.25):
        for _ in range(600):
            health.note(drawing(report, times), 60)
    health.note(report_at([0], 32), 86400)
    assert health.loss(0) == pytest.approx(0.2, abs=1e-4)


def test_an_estimated_power_tells_nothing():
    health = Health(ONE)
    health.note(drawing(report_at([0.9], 32), 1, "estimated"), 3600)
    assert health.loss(0) is None


def test_a_damaged_review_shows_no_wear(tmp_path):
    (tmp_path / "curves").mkdir()
    (tmp_path / "curves" / "review.json").write_text("{")
    assert reviewed_wear(tmp_path) is None


def test_a_worn_pump_shows_live_and_after_a_recalibration(browser, tmp_path):
    plant = {"demand": 11000, "suction_level": 3, "pumps": {"V2": {"efficiency": -8}}}
    scenario = scenario_of(example("m-station", mqtt=None), plant=plant)
    with served(scenario.station, tmp_path) as page:
        Recorded(scenario, tmp_path).run(1500, page)
        review(scenario.station, tmp_path, MIDNIGHT)
        with tab(browser, page.server.url) as shown:
            about_8 = r"(7\.[5-9]|8\.[0-5])\s%"
            expect(shown.locator("tr:has(.poor)")).to_have_text(
                re.compile(f"^V2.*▲ −{about_8}"), timeout=60_000
            )
            told = rf"found on 1 Jan: V2 {about_8} \([\d\s]+ kWh a year\)\.$"
            expect(shown.locator("#wear")).to_have_text(re.compile(told), timeout=60_000)
