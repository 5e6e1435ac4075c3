"""What an operator looks at first, in real Chromium."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from controller.control.report import Alarm
from controller.control.snapshot import ABSENT, BAD, Reading
from controller.dispatch.planner import Planner
from controller.page import page as page_module
from tests.support.browser import SCREENS, layout_faults, resize, tab
from tests.support.files import station_of
from tests.support.parabolic import DRIVE, described, flow_at, speed_for, station
from tests.support.reports import NOON
from tests.support.shown import report_at
from tests.support.watched import served

expect.set_options(timeout=60_000)
PRESSURE = {"target": {"kind": "pressure", "value": 34, "range": [30, 40]}}
LEVEL = {"target": {"kind": "level", "value": 2}}
WELL = {"side": "suction", "levels": [1, 5], "volume": [[0, 0], [6, 6000]]}
TANK = {"side": "discharge", "levels": [30, 35], "volume": [[29, 0], [36, 7000]]}
SYSTEM = {"static_head": 30, "resistance": 4}
REMOTE = {"target": 34, "target_sender": "<b>depot", "target_lapses_in": 600}


@pytest.fixture
def show(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(page_module, "monotonic", lambda: 0.0)

    @contextmanager
    def shown(works, report, orders=None):
        with served(works, tmp_path) as page:
            page.show(report, NOON, 0, orders=orders)
            with tab(browser, page.server.url, "laptop") as opened:
                expect(opened.locator("#picture .pump")).to_have_count(len(report.pumps))
                yield opened
                assert opened.complaints == []

    return shown


def reading(report, **readings):
    return report._replace(readings=report.readings | readings)


def test_two_alarms_leave_four_pumps_on_a_laptops_screen(show):
    alarms = (
        Alarm("broker_down", "No broker can be reached", "Check the uplink. " * 6, False, "low"),
        Alarm(
            "overpressure",
            "The discharge head is above its limit",
            "Look for a shut valve. " * 6,
            False,
            "high",
        ),
    )
    works = station(*[DRIVE] * 4, control=PRESSURE)
    plan = Planner(works.works, 26).least_power(flow_at(1, 26))
    with show(works, report_at([1, 0, 0, 0], 26, alarms=alarms, state="advising", plan=plan), REMOTE) as page:
        assert page.viewport_size == {"width": 1366, "height": 768}
        expect(page.locator("#alarms .priority")).to_have_text(["▲ High", "■ Low"])
        # In one step, since each refresh replaces the elements.
        boxes = page.evaluate(
            "parts => [...document.querySelectorAll(parts)].map(it => it.getBoundingClientRect().toJSON())",
            "#alarms li, #pumps tbody tr, #picture .pump",
        )
        # The browser's own bars take some of the screen.
        assert len(boxes) == 10 and max(box["y"] + box["height"] for box in boxes) < 768 - 130


@pytest.mark.parametrize("count", [1, 24])
def test_the_picture_holds_any_number_of_pumps(show, count):
    pumps = {f"Transfer pump {number + 1:02}": DRIVE for number in range(count)}
    data = described(storage=TANK, system=SYSTEM, limits={"min_suction_level": -1234.5}) | {"pumps": pumps}
    report = reading(report_at([0.9] + [0] * (count - 1), 32), discharge_level=Reading(33.0))
    with show(station_of(data), report) as page:
        for screen in SCREENS:
            resize(page, screen)
            assert layout_faults(page) == [], screen
            assert len(set(page.locator("#picture .name").all_text_contents())) == count, screen


def test_a_well_is_filled_to_its_level_between_its_limits(show):
    works = station(DRIVE, storage=WELL, system=SYSTEM, control=LEVEL)
    report = reading(report_at([0.9], 32, target=2.0), suction_level=Reading(4.0), discharge_head=ABSENT)
    with show(works, report) as page:
        expect(page.locator("#picture > text")).to_have_text(["Max 5.00", "Target 2.00", "Min 1.00"])
        top, bottom = (
            float(mark.get_attribute("d").split()[1].partition("H")[0])
            for mark in page.locator("#picture .mark").all()
        )
        surface = float(page.locator("#picture .water").get_attribute("y"))
        assert (bottom - surface) / (bottom - top) == pytest.approx(0.75)
        expect(page.locator("#readings p").last).to_have_text("Dischargeno gauge")


@pytest.mark.parametrize(
    ("level", "words", "water"),
    [(Reading(5.2), "5.20 m▲ High", 1), (Reading(0.8), "0.80 m▲ Low", 1), (BAD, "bad reading", 0)],
)
def test_a_level_beyond_its_limits_or_lost_is_told_in_words(show, level, words, water):
    report = reading(report_at([0.9], 32), suction_level=level, discharge_head=ABSENT)
    with show(station(DRIVE, storage=WELL), report) as page:
        expect(page.locator("#readings p").first).to_have_text(f"Suction well{words}")
        expect(page.locator("#picture .water")).to_have_count(water)


@pytest.mark.parametrize(
    "target",
    [
        None,
        {"kind": "flow", "value": 1},
        {"kind": "pressure", "value": 34},
        {"kind": "system_curve"},
        {"kind": "level", "value": 33},
        {"kind": "max_flow"},
    ],
)
def test_the_suction_level_is_under_every_target(show, target):
    works = station(DRIVE, storage=TANK, system=SYSTEM, control=target and {"target": target})
    with show(works, report_at([0.9], 32)) as page:
        expect(page.locator("#target")).to_contain_text("Suction level 2.00 m")


def test_a_remote_target_names_its_sender_and_its_end(show):
    with show(station(DRIVE, control=PRESSURE), report_at([0.9], 32), REMOTE) as page:
        expect(page.locator("#remote")).to_have_text("Remote: <b>depot, until 12:10")


@pytest.mark.parametrize(
    ("permit", "words", "waits"),
    [(True, "on", "sound readings"), (False, "off", "for the permit"), (None, "not known", "for the PLC")],
)
def test_the_permit_and_what_a_takeover_waits_for(show, permit, words, waits):
    with show(station(DRIVE), report_at([0.9], 32, state="standby", permit=permit)) as page:
        expect(page.locator("#permit")).to_contain_text(f"Permit {words}")
        expect(page.locator("#charge")).to_contain_text(waits)


def test_a_change_that_saves_nothing_is_not_advised(show):
    works, speed = station(DRIVE, DRIVE), speed_for(0.9, 32)
    plan = Planner(works.works, 32).least_power(0.9)
    (planned,) = plan.points
    speeds = [0 if place == planned else speed for place in range(2)]  # its twin runs in its place
    with show(works, report_at(speeds, 32, state="advising", plan=plan, why="Advice: swap.")) as page:
        expect(page.locator("#saving b")).to_have_text("0.0")
        expect(page.locator("#reason")).to_have_text("No change is advised.")
        expect(page.locator("#whole-station .advised")).to_have_count(0)


def test_a_change_that_the_target_needs_is_advised_as_that(show):
    works = station(DRIVE)
    plan = Planner(works.works, 32).least_power(1.1)
    with show(works, report_at([speed_for(0.9, 32)], 32, state="advising", plan=plan)) as page:
        expect(page.locator("#advice .outcome")).to_contain_text("needed to meet the target")
        expect(page.locator("#saving")).to_contain_text("– %The advice is not about energy")


def test_pressure_speed_and_water_are_in_the_users_units(show):
    driven = DRIVE | {"drive": DRIVE["drive"] | {"rated_frequency": 60}}
    data = described(driven, control=PRESSURE, gauges={"suction": 0, "discharge": 4})
    data["units"] |= {"pressure": "psi", "speed": "Hz", "volume": "MG"}
    report = report_at([0.9], 32, target=34.0)
    with show(station_of(data), report) as opened:
        expect(opened.locator("#target .value")).to_have_text("42.7 psi")  # 30 m at 1.4223 psi each
        expect(opened.locator("#picture")).to_contain_text("54 Hz")
        expect(opened.locator("#picture")).to_contain_text("Target 42.7")
        per_million = report.readings["power"].value / report.readings["flow"].value / 3.6e6 * 3785.41
        expect(opened.locator("#specific-energy .value")).to_have_text(f"{per_million:.0f} kWh/MG")
        assert layout_faults(opened) == []
