"""The page in real Chromium."""

import json
import re
import signal
import socket
from contextlib import ExitStack, suppress

import pytest
from playwright.sync_api import expect

from controller.control.report import Alarm
from controller.control.snapshot import BAD
from controller.dispatch.planner import Planner
from controller.page import page as page_module
from controller.store.history_writer import FILE, Record
from controller.store.rows import Entry, RowBuilder
from tests.support.browser import SCREENS, layout_faults, resize, tab
from tests.support.commissioned import brisk, live_site, process
from tests.support.files import changed, example, station_of, written
from tests.support.live_station import COMMAND
from tests.support.mosquitto import wait_for
from tests.support.parabolic import DRIVE, described, flow_at, speed_for, station
from tests.support.ports import free_port
from tests.support.reports import NOON
from tests.support.shown import report_at
from tests.support.watched import STATIONS, Recorded, fetch, fetched, served, shipped

expect.set_options(timeout=60_000)
AWKWARD = ["一号泵", "<img src=x onerror=alert(1)>", '</td>&amp; "{{7*7}}"', "W" * 64]


@pytest.fixture(autouse=True)
def one_report_stays_fresh(monkeypatch):
    monkeypatch.setattr(page_module, "monotonic", lambda: 0.0)


def test_a_shift_at_the_real_daemon(browser, tmp_path):
    port = free_port()
    data = brisk(example("m-station"), 13000, web={"listen": f"127.0.0.1:{port}"})
    with live_site(data) as live, socket.create_server(("127.0.0.1", port)) as squatter:
        file, url = written(tmp_path, live.at(data)), f"http://127.0.0.1:{port}/"
        log = tmp_path / "log"
        with process([*COMMAND, "run", file, "--state-dir", tmp_path / "state"], log) as daemon:
            wait_for(lambda: live.site.plc.following and "page_not_served" in log.read_text(), 60)
            squatter.close()
            wait_for(lambda: "page_served" in log.read_text(), 60)
            with tab(browser, url) as page:
                expect(page.locator("#charge")).to_have_text("● Pumpwright is in control")
                expect(page.locator("#target")).to_contain_text("Target 13 000 m³/h")
                expect(page.locator("#permit")).to_have_text("● Permit on")
                assert fetched(url, "/api/state")["orders"]["target_sender"] is None
                power = page.locator("#power .value")
                expect(power).not_to_have_text(power.inner_text())

                spare = live.site.plant.machines[-1]
                spare.faults = {"trip"}
                expect(page.locator("#alarms")).to_contain_text("F2 has trippedFind the cause at its panel")
                expect(page.locator("#pumps tr.fault th")).to_have_text("F2")
                spare.faults = set()
                expect(page.locator("#alarm-count")).to_have_text("No alarms")
                expect(page.locator("#events")).to_contain_text("Cleared: F2 has tripped")
                assert page.complaints == []

                daemon.send_signal(signal.SIGSTOP)  # its socket stays open, and nothing answers
                expect(page.locator("#lost")).to_contain_text("No connection")
                daemon.send_signal(signal.SIGCONT)
                expect(page.locator("#lost")).to_be_hidden()

                written(tmp_path, changed(live.at(data), control__target__value=12500))
                daemon.send_signal(signal.SIGHUP)
                expect(page.locator("#target")).to_contain_text("Target 12 500 m³/h")
                expect(page.locator("#lost")).to_be_hidden()

                daemon.terminate()
                expect(page.locator("#lost")).to_contain_text("are not live")
                expect(page.locator("#charge")).to_contain_text("not known")
                expect(page.locator("#permit")).to_contain_text("not known")
                expect(page.locator("#power b")).to_have_css("text-decoration-line", "line-through")
                assert daemon.wait(60) == 0
                # Chromium itself notes each request that finds no server.
                assert [line for line in page.complaints if "net::ERR_" not in line] == []
                assert all(request.startswith(url) for request in page.requests)
    assert "Traceback" not in log.read_text()


def test_a_cycle_that_hangs_shows_though_the_page_answers(browser, tmp_path, monkeypatch):
    with served(station(DRIVE), tmp_path) as page, tab(browser, page.server.url) as shown:
        expect(shown.locator("#lost")).to_contain_text("starting")
        page.show(report_at([0.9], 32), NOON, 0)
        expect(shown.locator("#lost")).to_be_hidden()
        monkeypatch.setattr(page_module, "monotonic", lambda: 4.0)
        expect(shown.locator("#lost")).to_contain_text(
            "its cycle has stopped. These values are from 12:00:00"
        )
        assert shown.complaints == []


def test_names_show_as_typed(browser, tmp_path):
    works = station_of(described(station="东郊泵站") | {"pumps": dict.fromkeys(AWKWARD, DRIVE)})
    marked = AWKWARD[1]
    report = report_at([0.85, 0.9, 0.95, 1], 32, why=marked, alarms=(Alarm("a", marked, AWKWARD[2]),))
    Record(tmp_path / FILE, 1e8).append(
        [RowBuilder(works).row(report, NOON, 0)], [Entry(NOON, "note", marked)]
    )
    with served(works, tmp_path) as page:
        page.show(report, NOON, 0)
        with tab(browser, page.server.url) as shown:
            expect(shown.locator("#events span")).to_have_text(marked)
            expect(shown.locator("#pumps tbody th")).to_have_text(AWKWARD)
            expect(shown.locator("#why")).to_have_text(marked)
            expect(shown.locator("#alarms")).to_contain_text(marked + AWKWARD[2])
            expect(shown.locator("#each-pump .label").first).to_have_text(AWKWARD[0])
            assert (shown.title(), shown.inner_text("h1")) == ("(1) 东郊泵站 · Pumpwright", "东郊泵站")
            assert (shown.locator("img").count(), shown.complaints) == (0, [])
            for screen in SCREENS:
                resize(shown, screen)
                assert layout_faults(shown) == [], screen


def test_advice_says_what_to_change_and_what_that_saves(browser, tmp_path):
    works, flow = station(DRIVE, DRIVE, DRIVE), flow_at(1, 26)
    plan = Planner(works.works, 26).least_power(flow)
    with served(works, tmp_path) as page:
        page.show(report_at([1, 0, 0], 26, state="advising", plan=plan), NOON, 0)
        with tab(browser, page.server.url) as shown:
            speed = f"{100 * speed_for(flow / 2, 26):.1f} %"
            expect(shown.locator("#advice li:not(.outcome)")).to_have_text(
                [f"A: speed 100.0 % → {speed}", f"Start B at {speed}"]
            )
            # One pump at x = 1.549 has 55.9 %, and two at 0.968 have 79.9 %.
            expect(shown.locator("#saving")).to_contain_text("Could savemodelled30.1 %")
            expect(shown.locator("#advice .outcome")).to_contain_text("saves energy at the same duty")
            expect(shown.locator("#charge")).to_contain_text("only advises")


def test_the_point_is_drawn_where_the_axes_say_and_a_bad_reading_is_not_drawn(browser, tmp_path):
    report = report_at([1], 40)
    with served(station(DRIVE), tmp_path) as page:
        page.show(report, NOON, 0)
        with tab(browser, page.server.url) as shown:
            point = shown.locator("#each-pump .point")
            ticks = [shown.locator("#each-pump text").get_by_text(text, exact=True) for text in ("1.0", "40")]
            expect(point).to_have_attribute("cx", ticks[0].get_attribute("x"))
            assert float(point.get_attribute("cy")) == pytest.approx(
                float(ticks[1].get_attribute("y")), abs=5
            )
            page.show(report._replace(readings=report.readings | {"head": BAD}), NOON + 1, 1)
            expect(shown.locator("#head")).to_contain_text("bad reading– m")
            expect(point).to_have_count(0)
            assert layout_faults(shown) + shown.complaints == []


@pytest.mark.parametrize("name", STATIONS)
def test_nothing_overlaps_or_is_cut_off(browser, tmp_path, name):
    scenario = shipped(name)
    with served(scenario.station, tmp_path) as page:
        Recorded(scenario, tmp_path).run(600, page)
        assert fetch(page.server.url, "/metrics").status == 200
        with tab(browser, page.server.url) as shown:
            expect(shown.locator("#trends .trend")).to_have_count(4)
            for screen in SCREENS:
                resize(shown, screen)
                assert layout_faults(shown) == [], screen
            with shown.expect_response("**/history/720"):
                shown.get_by_role("button", name="30 d").click()
            assert shown.complaints == []


def test_the_demo_prints_where_its_page_is(browser, tmp_path):
    with ExitStack() as stack:
        with suppress(OSError):  # either way the usual port is taken
            stack.enter_context(socket.create_server(("127.0.0.1", 8080)))
        demo = stack.enter_context(
            process([*COMMAND, "demo", "--duration", "600", "--json"], log := tmp_path / "log")
        )
        url = wait_for(lambda: re.search(r"page: (http://127\.0\.0\.1:\d+/)", log.read_text()), 60)[1]
        with tab(browser, url) as page:
            expect(page.locator("#simulated")).to_be_visible()
            expect(page.locator("#saving")).to_contain_text("against a twin plant")
            assert page.complaints == []
        demo.terminate()
        assert demo.wait(60) == 0
    assert json.loads(log.read_text().splitlines()[-1])["page"] == url
