"""`pumpwright report`, read in Chromium."""

import re

import numpy as np
import pytest

from controller.report import duty_map, maps
from controller.report.energy import energy_use
from controller.report.measured import measured_pumps
from controller.studies.calibrating import calibrate
from controller.studies.operation import read_operation
from tests.support.browser import SCREENS, layout_faults, resize, tab
from tests.support.files import CONFIG, station_of, written
from tests.support.in_process import pumpwright
from tests.support.parabolic import DRIVE, FIXED, WEIGHT, described, flow_at, shaft_power
from tests.support.records import START, saved, wander, without
from tests.support.watched import STATIONS, Recorded, shipped, station_file

NAMES = ["一号泵", "<script>alert(1)</script>", '{{7*7}} &amp; "x"']
TWO = described(DRIVE, DRIVE)


@pytest.fixture(autouse=True)
def coarse_grid(monkeypatch):
    monkeypatch.setattr(maps, "COLUMNS", 30)
    monkeypatch.setattr(maps, "ROWS", 12)
    monkeypatch.setattr(duty_map, "ROWS", 12)


def made(folder, *arguments):
    out = folder / "report.html"
    assert pumpwright("report", *arguments, "--out", out, "--json").record["out"] == str(out)
    return out.as_uri()


def table(page, section):
    rows = page.locator(f"{section} table").first.locator("tbody tr").all()
    return [row.locator("td").all_inner_texts() for row in rows]


def value(text):
    return float(text.replace("\u202f", "").replace("−", "-"))


def two_pumps(speeds, heads, wear=(1.0, 1.0)):
    """Five-minute rows. Each pump draws `wear` times its curves' power."""
    columns = {
        "time": START + 300 * np.arange(len(heads)),
        "suction_level": 0 * heads,
        "discharge_head": heads,
    }
    for name, own, worn in zip("AB", speeds, wear, strict=True):
        flows = np.array([speed and flow_at(speed, head) for speed, head in zip(own, heads, strict=True)])
        powers = [flow and worn * shaft_power(flow, head) for flow, head in zip(flows, heads, strict=True)]
        columns |= {f"{name}.speed": own, f"{name}.flow": flows, f"{name}.power": np.array(powers)}
    return columns


def test_with_a_history_it_gives_the_saving_and_ranks_the_wear(browser, tmp_path):
    ones = np.ones(288)
    columns = two_pumps([0.96 * ones, 0.85 * ones], 32 * ones, wear=(1.05, 1.05))
    flows = flow_at(0.96, 32), flow_at(0.85, 32)
    powers = [1.05 * shaft_power(flow, 32) for flow in flows]
    url = made(
        tmp_path, written(tmp_path, TWO), saved(tmp_path, columns), "--price", 0.2, "--currency", "<zł>"
    )
    with tab(browser, url) as page:
        recorded, proposed = (value(row[1]) for row in table(page, "#saving"))
        assert recorded == pytest.approx(24 * sum(powers), 2e-3)
        assert proposed == pytest.approx(24 * 2.1 * shaft_power(sum(flows) / 2, 32), 5e-3)
        assert "simulated, not measured" in page.inner_text("#saving")
        assert "<zł> at 0.2 <zł>/kWh" in page.inner_text("#saving")
        assert "Cost, <zł> a year" in page.inner_text("#wear")
        first, second = table(page, "#wear")
        assert (first[0], second[0], value(first[3])) == ("A", "B", pytest.approx(100 * 0.05 / 1.05, abs=0.2))
        assert value(first[-1]) == pytest.approx(0.2 * 8766 * powers[0] * 0.05 / 1.05, 0.03)
        assert page.locator("#measured .chart .measured").count() == 4
        for screen in SCREENS:
            resize(page, screen)
            assert layout_faults(page) == [], screen
        assert (page.requests, page.complaints) == ([url], [])
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) in range(3, 8)


@pytest.mark.parametrize("lacking", [(), (".flow", ".power")])
def test_energy_starts_and_time_in_band(tmp_path, lacking):
    # A runs for a day, the second half at x = 1.41. B runs for two spells of two hours.
    a, b = np.repeat([0.9, 1.0], 144), np.zeros(288)
    b[24:48] = b[96:120] = 0.9
    columns, station = two_pumps([a, b], np.full(288, 30.0)), station_of(TWO)
    found = energy_use(station, read_operation(station, saved(tmp_path, without(columns, *lacking))))
    slow, fast = (shaft_power(flow_at(speed, 30), 30) for speed in (0.9, 1.0))
    assert found.pumps[0][1:] == pytest.approx(
        (24, 0, 43200 * (flow_at(0.9, 30) + flow_at(1, 30)), 12 * (slow + fast), 50), 1e-3
    )
    assert found.total[1:3] == (28, 2)
    assert (found.total.kwh, found.total.in_band) == pytest.approx((16 * slow + 12 * fast, 1600 / 28), 1e-3)
    assert found.metered == pytest.approx(0 if lacking else 100)


def test_a_mean_over_a_start_is_part_of_a_row_in_band(tmp_path):
    speeds = np.repeat([0, 0.3, 0.9], [10, 1, 10])
    columns = two_pumps([0.9 * (speeds > 0), 0 * speeds], np.full(21, 30.0)) | {"A.speed": speeds}
    station = station_of(TWO)
    record = read_operation(station, saved(tmp_path, without(columns, ".flow", ".power")))
    used, hours = energy_use(station, record).total, (10 + 1 / 3) / 12
    expected = hours, 100, hours * shaft_power(flow_at(0.9, 30), 30)
    assert (used.hours, used.in_band, used.kwh) == pytest.approx(expected, 1e-3)


def test_points_from_all_speeds_fall_on_one_curve(tmp_path):
    random, station = np.random.default_rng(1), station_of(TWO)
    heads, similar = wander(random, 600, 22, 34, 60), wander(random, 600, 0.7, 1.2, 90)
    speeds = np.sqrt(heads / (50 - 10 * similar**2))
    record = read_operation(station, saved(tmp_path, two_pumps([speeds, 0 * speeds], heads, (1.1, 1))))
    (pump,) = measured_pumps(calibrate(station, record))
    flows, heads, efficiencies, _ = pump.points.T
    assert len(flows) > 200
    assert heads == pytest.approx(50 * pump.speed**2 - 10 * flows**2, 1e-4)
    true = [100 * WEIGHT * q * h / shaft_power(q, h) / 1.1 for q, h in zip(flows, heads, strict=True)]
    assert efficiencies == pytest.approx(true, 1e-4)


def test_names_show_as_typed_and_a_record_without_meters_says_so(browser, tmp_path):
    data = described(station="东郊泵站") | {"pumps": dict(zip(NAMES, [DRIVE, DRIVE, FIXED], strict=True))}
    ones = np.ones(24)
    columns = {"time": START + 300 * np.arange(24), "suction_level": 0 * ones, "discharge_head": 36 * ones}
    data["history"] = {"columns": {f"{name}.speed": f"speed {place}" for place, name in enumerate(NAMES)}}
    columns |= {"speed 0": 0.95 * ones, "speed 1": 0.95 * ones, "speed 2": 0 * ones}
    with tab(browser, made(tmp_path, written(tmp_path, data), saved(tmp_path, columns, "<b>.csv"))) as page:
        assert (page.title(), page.inner_text("h1")) == ("东郊泵站: pumping report", "东郊泵站")
        assert [row[0] for row in table(page, "#energy")] == [*NAMES, "All"]
        assert page.locator("#curves h3").all_inner_texts() == [", ".join(NAMES[:2]), NAMES[2]]
        assert f"1 one of {NAMES[0]}, {NAMES[1]}" in page.inner_text("#maps")
        assert "<b>.csv" in page.inner_text("header")
        assert "wear cannot be told" in page.inner_text("#wear")
        assert (page.locator("script").count(), page.complaints) == (0, [])


@pytest.mark.parametrize("name", STATIONS)
def test_from_the_station_file_alone_nothing_overlaps_or_is_cut_off(browser, tmp_path, name):
    with tab(browser, made(tmp_path, station_file(name))) as page:
        assert table(page, "#maps")
        assert page.locator("#saving").count() == 0
        for screen in SCREENS:
            resize(page, screen)
            assert layout_faults(page) == [], screen


def test_from_the_daemons_own_history_of_a_bladed_pump(tmp_path):
    Recorded(shipped("axial"), tmp_path).run(1200)
    made(tmp_path, CONFIG / "axial.yaml", tmp_path)
    assert re.search(r"at 100\.0 % speed and 0\.0°, \d+ points", (tmp_path / "report.html").read_text())


def test_a_station_that_cannot_run_says_so(tmp_path):
    data = described(FIXED | {"elevation": 0}, models__m__npsh={"poly": [5]}, limits={"min_suction_level": 0})
    made(tmp_path, written(tmp_path, data), "--level", -8)
    assert "No pump can run" in (tmp_path / "report.html").read_text()


def test_only_an_earlier_report_is_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = written(tmp_path, described(FIXED))
    before = file.read_text()
    assert [pumpwright("report", file).out for _ in range(2)] == ["Wrote parabolic-report.html\n"] * 2
    for out in (file, tmp_path, file / "report.html"):
        refused = pumpwright("report", file, "--out", out)
        assert (refused.code, f"{out}: " in refused.err) == (2, True)
    assert file.read_text() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["parabolic-report.html", "station.yaml"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--price", 1], "apply to a history"),
        (["--level", "nan"], "suction level in m"),
        (["no.csv"], "no such file"),
    ],
)
def test_bad_arguments_are_refused(tmp_path, arguments, words):
    refused = pumpwright("report", written(tmp_path, TWO), "--out", tmp_path / "r.html", *arguments)
    assert (refused.code, words in refused.err) == (2, True)
