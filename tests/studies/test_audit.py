"""Each lever of the audit, on a simulated station's export, against physics and against the closed loop."""

import numpy as np
import pytest

from controller.calibration.sample_days import sample_days
from tests.support.audited_stations import WITHIN, case_of, compared, exported
from tests.support.files import changed, written
from tests.support.in_process import pumpwright
from tests.support.trials import DAY

LOGGER, CURVE, TANK = (case_of(seed) for seed in (100, 101, 102))


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Two days on constant pressure, with a logger."""
    return exported(LOGGER, 2, tmp_path_factory.mktemp("town"))[0]


def audit_of(folder, station, record, *options):
    audit = pumpwright("replay", written(folder, station), record, "--json", *options).record["audit"]
    return audit, {lever["pump"] or lever["lever"]: lever for lever in audit["levers"]}


def test_a_lower_head_saves_its_share_of_the_lift_and_the_worst_pump_gains_most(town, tmp_path):
    audit, levers = audit_of(tmp_path, LOGGER.station, town, *LOGGER.options)
    rows = np.genfromtxt(town, delimiter=",", names=True)
    flow, lift = rows["flow"], rows["discharge_head"] - rows["suction_level"]
    spare = rows["critical_head"] - LOGGER.options[1]
    assert levers["head"]["energy_percent"] == pytest.approx(100 * (flow @ spare) / (flow @ lift), rel=0.25)
    assert audit["verdict"].startswith(
        "Worth doing, with the share of the bill that each saves: a lower head"
    )
    assert levers["timing"]["verdict"] == "not_applicable"
    worst, *_, best = sorted(
        LOGGER.plant["pumps"], key=lambda pump: LOGGER.plant["pumps"][pump]["efficiency"]
    )
    assert levers[worst]["verdict"] == "worth_doing"
    assert levers[worst]["energy_percent"] > 2 * levers[best]["energy_percent"]


def test_with_no_logger_and_no_curve_it_says_what_it_needs_and_gives_no_figure(town, tmp_path):
    header, *rows = town.read_text().splitlines()
    place = header.split(",").index("critical_head")
    lines = [
        ",".join(cell for at, cell in enumerate(row.split(",")) if at != place) for row in (header, *rows)
    ]
    (record := tmp_path / "bare.csv").write_text("\n".join(lines))
    _, levers = audit_of(tmp_path, changed(LOGGER.station, tariff=None), record)
    assert (levers["head"]["verdict"], levers["head"]["kwh_per_year"]) == ("unknown", None)
    assert "pressure logger" in levers["head"]["needs"][0]
    assert levers["dispatch"]["money_per_year"] is None
    refused = pumpwright("replay", written(tmp_path, LOGGER.station), record, "--far-end", 43)
    assert refused.code == 2 and "critical_head" in refused.err


def test_a_mapped_logger_is_read_and_a_need_far_below_it_is_doubted(town, tmp_path):
    header, *rows = town.read_text().splitlines()
    (record := tmp_path / "hill.csv").write_text("\n".join([header.replace("critical_head", "Hill"), *rows]))
    station = changed(LOGGER.station, history={"columns": {"critical_head": "Hill"}})
    _, levers = audit_of(tmp_path, station, record, "--far-end", 15, "--as-filed", "--days", 1)
    assert levers["head"]["verdict"] == "unproven"
    assert "far from its need of 15" in levers["head"]["doubt"]


def test_the_report_opens_with_the_verdict(town, tmp_path):
    out = tmp_path / "audit.html"
    assert pumpwright("report", written(tmp_path, LOGGER.station), town, "--out", out).code == 0
    html = out.read_text()
    assert html.index("Worth doing") < html.index("As recorded")


@pytest.mark.parametrize(("case", "lever"), [(CURVE, "head"), (TANK, "timing")], ids=["head", "timing"])
def test_a_lever_is_within_a_fifth_of_what_the_closed_loop_saves(case, lever, tmp_path):
    said, (_, true) = compared(case, 1, tmp_path, only={lever})[lever]
    assert true > 3 and said["bill_percent"] == pytest.approx(true, rel=WITHIN)


def test_the_sample_of_a_year_has_every_season_and_weekday():
    times = np.arange(0, 364 * DAY, 3600)
    days = np.unique(times[sample_days(times, 28)] // DAY).astype(int)
    assert np.bincount(days % 7).tolist() == [4] * 7
    assert np.bincount(days // 91).tolist() == [7] * 4
