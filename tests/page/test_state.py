"""What the page serves, over real sockets."""

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.control.report import Alarm
from controller.control.snapshot import BAD
from controller.hydraulics import outlines
from controller.page import page as page_module
from controller.store.history_writer import FILE, Record
from controller.store.rows import Entry, RowBuilder
from tests.support.files import example, station_of
from tests.support.parabolic import DRIVE, FIXED, described, flow_at, shaft_power, station
from tests.support.reports import NOON
from tests.support.shown import report_at
from tests.support.textbook import surface
from tests.support.watched import fetch, fetched, served

TWO = station(DRIVE, FIXED, system={"static_head": 25, "resistance": 4})


def metrics(url):
    families = text_string_to_metric_families(fetch(url, "/metrics").body.decode())
    return {
        (s.name.removeprefix("pumpwright_"), *list(s.labels.values())[1:]): s.value
        for f in families
        for s in f.samples
    }


def test_the_state_holds_the_cycle_and_totals_since_the_start(tmp_path):
    alarm = Alarm("pump_tripped:B", "B has tripped", "Reset it.")
    with served(TWO, tmp_path) as page:
        for second in range(0, 12, 4):
            page.show(report_at([0.9, 0], 32, alarms=(alarm,) * (second > 0)), NOON + second, second)
            state = fetched(page.server.url, "/api/state")
    flow = flow_at(0.9, 32)
    assert (state["state"], state["cycles"], state["stale"]) == ("controlling", 3, False)
    assert state["volume_m3"] == pytest.approx(8 * flow)
    assert state["energy_kwh"] == pytest.approx(8 * shaft_power(flow, 32) / 3600)
    assert (state["since"], state["alarms"][0]["since"]) == (
        "2026-01-01T12:00:00.000Z",
        "2026-01-01T12:00:04.000Z",
    )
    assert (state["saving"]["modelled"], state["saving"]["baseline"]) == (True, "common_speed")


def test_metrics_are_in_base_units_and_names_survive(tmp_path):
    name = '泵 "1" \\ {x}'
    data = example("m-station", mqtt=None, limits__max_drives=1)
    data["pumps"] = {name: data["pumps"]["V1"], "F1": data["pumps"]["F1"]}
    report = report_at([0.9, 0], 32)
    with served(station_of(data), tmp_path) as page:
        page.show(report._replace(readings=report.readings | {"suction_level": BAD}), NOON, 0)
        found = metrics(page.server.url)
    flow = flow_at(0.9, 32)
    assert found["flow_cubic_meters_per_second",] == pytest.approx(flow)
    assert found["pump_power_watts", name] == pytest.approx(1000 * shaft_power(flow, 32))
    assert (found["pump_run_seconds_total", name], found["pump_running", "F1"]) == (7200, 0)
    assert (found["state", "controlling"], found["state", "standby"]) == (1, 0)
    assert ("suction_level_meters",) not in found


def test_health_is_good_only_while_cycles_come(tmp_path, monkeypatch):
    with served(TWO, tmp_path) as page:
        url = page.server.url
        assert [fetch(url, path).status for path in ("/healthz", "/api/state", "/metrics")] == [503] * 3
        page.show(report_at([0.9, 0], 32), NOON, 0)
        assert fetch(url, "/healthz").status == 200
        later = page_module.monotonic() + 3.1
        monkeypatch.setattr(page_module, "monotonic", lambda: later)
        assert fetch(url, "/healthz").status == 503
        assert fetched(url, "/api/state")["stale"]
        found = metrics(url)
    assert found["stale",] == 1
    assert ("power_watts",) not in found


def test_the_charts_lines_are_the_physics(tmp_path):
    data = described(DRIVE, FIXED, system={"static_head": 25, "resistance": 4})
    with served(station_of(data), tmp_path) as page:
        page.show(report_at([0.9, 1], 0.95 * 36, factor=0.95), NOON, 0)
        view = fetched(page.server.url, "/page/view")
    chart = view["chart"]
    for speed, curve in zip((0.9, 1), chart["curves"], strict=True):
        flows, heads = np.array(curve).T
        assert heads == pytest.approx(0.95 * (50 * speed**2 - 10 * flows**2), 1e-3)
        assert flows[[0, -1]] == pytest.approx([0.4 * speed, 1.6 * speed])
    for flow, head in chart["together"]:
        assert flow == pytest.approx(flow_at(0.9, head / 0.95) + flow_at(1, head / 0.95), 2e-3)
    flows, heads = np.array(chart["system"]).T
    assert heads == pytest.approx(25 - 2 + 4 * flows**2, 1e-3)
    flows, heads = np.array(chart["regions"][0][1:-1]).T
    steepness = heads / 0.95 / flows**2
    assert [steepness.max(), steepness.min()] == pytest.approx([50 / 0.7**2 - 10, 50 / 1.2**2 - 10], 1e-3)
    similar = flow_at(0.9, 36) / 0.9
    assert view["places"][0]["band"] == pytest.approx([0.25, 2 / 3], abs=1e-3)
    assert view["places"][0]["at"] == pytest.approx((similar - 0.4) / 1.2, abs=1e-3)
    assert view["places"][0]["of_best"] == pytest.approx(100 * similar, 1e-3)


def test_a_pumps_own_pipework_comes_off_its_curve():
    flows, heads = outlines.pump_curve(station(DRIVE | {"branch_loss": 2}).works.pumps[0].unit, 0.8, None).T
    assert heads == pytest.approx(50 * 0.64 - 12 * flows**2, 1e-5)


def test_a_surfaces_curve_lies_on_the_published_speed():
    data = example("liyuzhou")
    flows, heads = outlines.pump_curve(station_of(data).works.pumps[0].unit, 0.8, None).T
    assert len(flows) > 30
    assert surface(data["models"]["volute"]["surface"]["speed"], flows, heads) == pytest.approx(200)


def test_trends_are_means_of_the_history_with_its_gaps(tmp_path):
    rows, record = RowBuilder(TWO), Record(tmp_path / FILE, 1e8)
    spells = [(range(600), [0.9, 0]), (range(1200, 1800), [0.9, 1])]
    made = [rows.row(report_at(speeds, 32), NOON + t, t) for seconds, speeds in spells for t in seconds]
    record.append(made, [Entry(NOON - 86400 * 40 + count, "note", f"note {count}") for count in range(60)])
    with served(TWO, tmp_path) as page:
        page.show(report_at([0.9, 1], 32), NOON + 1799, 1799)
        answer = fetched(page.server.url, "/page/history/24")
    trends, one, both = answer["trends"], flow_at(0.9, 32), flow_at(0.9, 32) + flow_at(1, 32)
    assert trends["start"] + trends["step"] * len(trends["flow"]) == NOON + 1800
    one_pump, two_pumps = pytest.approx(one, 1e-4), pytest.approx(both, 1e-4)
    assert trends["flow"][-7:] == [None, one_pump, one_pump, None, None, two_pumps, two_pumps]
    assert trends["specific_energy"][-6] == pytest.approx(shaft_power(one, 32) / one / 3600, 1e-4)
    assert trends["running"][1][-6:] == [0, 0, None, None, 1, 1]
    assert [event["text"] for event in answer["events"]] == [f"note {count}" for count in range(59, 9, -1)]


@pytest.mark.parametrize("content", [None, b"not a database" * 100])
def test_a_history_that_cannot_be_read_is_said_and_leaves_the_rest(tmp_path, content):
    if content:
        (tmp_path / FILE).write_bytes(content)
    with served(TWO, tmp_path) as page:
        page.show(report_at([0.9, 0], 32), NOON, 0)
        trouble = fetched(page.server.url, "/page/history/1")["trouble"]
        assert fetch(page.server.url, "/page/view").status == 200
    assert trouble.startswith(FILE)
