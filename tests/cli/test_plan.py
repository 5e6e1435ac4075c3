import json

import openpyxl
import pytest
from pytest import approx

from tests.support.files import CONFIG, changed, written
from tests.support.in_process import pumpwright
from tests.support.parabolic import DRIVE, described, running

M = CONFIG / "m-station.yaml"


def plan_duties(folder, text, *flags):
    path = folder / "duties.csv"
    path.write_text(text, encoding="utf-8")
    return pumpwright("plan", M, "--duties", path, *flags)


def records(outcome):
    assert outcome.code == 0, outcome.err
    return [json.loads(line) for line in outcome.out.splitlines()]


def test_json_has_the_documented_shape():
    plan = pumpwright("plan", M, "--head", 30, "--level", 4, "--json").record
    whole = {"flow": 13681.1, "head": 30.0, "power": 1314.08, "efficiency": 85.08}
    first = {"speed": 0.8871, "flow": 6840.6, "power": 657.04, "efficiency": 85.08}
    assert {key: plan[key] for key in whole} == approx(whole, rel=1e-4)
    words = {"name": "V1", "running": True, "blade": None, "in_band": True}
    assert plan["pumps"][0] == words | {key: approx(value, rel=1e-4) for key, value in first.items()}
    assert plan["status"] == "optimal"
    assert [pump["name"] for pump in plan["pumps"]] == ["V1", "V2", "V3", "F1", "F2"]


def test_the_table_says_why_the_plan_won_and_by_how_much():
    out = pumpwright("plan", M, "--head", 40, "--level", 2).out
    rows = [line.split() for line in out.splitlines()]
    assert ["F1", "100.00", "-", "7254", "894.8", "88.34", "in"] in rows
    assert ["V3", "off"] in rows
    assert "Why: the least power of all plans that keep every pump in band." in out
    assert "Runner-up: V1 97.3 %, V2 97.3 %, V3 97.3 % needs 2477.6 kW, 18.9 kW (0.77 %) more." in out
    assert "Bound: no plan in band gives this flow and head with less than 2458." in out


@pytest.mark.parametrize(
    ("flags", "why"),
    [
        ("--flow 6000 --head 30", "no other combination gives this duty"),
        ("--flow 9000 --head 40", "9000 m3/h is between what one and two pumps can give in band"),
        ("--flow 1000 --head 40", "1000 m3/h is less than one pump can give"),
        ("--flow 90000 --head 40", "the limits allow at most 36272 m3/h"),
        ("--flow 9000 --head 54", "no pump in service can run at 54.00 m"),
        ("--flow 60000 --level 2", "175.68 m from a suction level of 2.00 m is above max_discharge_head"),
        ("--head 40 --objective flow", "the most flow that the limits allow"),
        ("--head 40 --objective efficiency", "the least energy per m³ of all plans"),
        ("--level 2 --objective flow", "the most flow on the system curve takes pumps out of band"),
        ("--level 2 --objective efficiency", "the least energy per m³ found along the system curve"),
        ("--level 2 --objective efficiency --time-limit 0", "the best plan found in the time"),
    ],
)
def test_every_answer_exits_0_and_says_why(flags, why):
    outcome = pumpwright("plan", M, *flags.split())
    assert (outcome.code, outcome.err) == (0, "")
    assert f"Why: {why}" in outcome.out


def test_lift_adds_the_pools_to_the_chain():
    out = pumpwright(
        "plan", CONFIG / "axial.yaml", "--head", 2.3, "--lift", 2.07, "--objective", "efficiency"
    ).out
    assert "pools 90.0 = 40.7" in out


def test_on_and_off_take_lists_and_repeats():
    flags = ["--flow", 14000, "--head", 40, "--on", "F2", "--off", "V1, V2", "--off", "F1", "--json"]
    assert running(pumpwright("plan", M, *flags).record) == ["V3", "F2"]


def test_a_pumps_name_is_not_taken_for_markup(tmp_path):
    data = changed(described(), pumps={"[red]1号泵": DRIVE})
    assert "[red]1号泵" in pumpwright("plan", written(tmp_path, data), "--flow", 1, "--head", 35).out


def test_a_small_pumps_power_keeps_its_digits(tmp_path):
    data = described(DRIVE, units__flow="l/s", models__m__motor__rated_power=1)
    assert "0.490" in pumpwright("plan", written(tmp_path, data), "--flow", 1, "--head", 40).out


@pytest.mark.parametrize(
    "flags", ["", "--flow 9000", "--flow lots --head 30", "--flow 9000 --head -3", "--head 30 --objective x"]
)
def test_bad_input_exits_2(flags):
    outcome = pumpwright("plan", M, *flags.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err
    assert "Traceback" not in outcome.err


@pytest.mark.parametrize(
    "text",
    [
        "flow,head\n13681.1,30\n19421.6,40\n",
        "\ufeffNote;Head;FLOW\r\nnight;30;13681,1\r\nday;40;19421,6\r\n",
        "flow (l/s),head (ft)\n3800.31,98.4252\n5394.89,131.2336\n",
        "flow,level\n13681.1,4\n19421.6,2\n",
    ],
)
def test_duties_are_planned_row_by_row(tmp_path, text):
    plans = records(plan_duties(tmp_path, text, "--json"))
    assert [plan["power"] for plan in plans] == approx([1314.08, 2458.7], abs=0.06)


def test_duties_from_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["flow", "head"], [13681.1, 30]):
        book.active.append(row)
    book.save(tmp_path / "duties.xlsx")
    plan = pumpwright("plan", M, "--duties", tmp_path / "duties.xlsx", "--json").record
    assert plan["power"] == approx(1314.08, abs=0.01)


def test_flags_apply_to_every_duty(tmp_path):
    (plan,) = records(plan_duties(tmp_path, "flow\n19421.6\n", "--level", 2, "--off", "F1,F2", "--json"))
    assert plan["power"] == approx(2477.6, abs=0.06)
    (plan,) = records(plan_duties(tmp_path, "head\n40\n", "--objective", "flow", "--json"))
    assert plan["flow"] == approx(5 * 7254.5, abs=0.3)


def test_the_table_of_duties_has_a_line_for_each(tmp_path):
    *_, met, missed = plan_duties(tmp_path, "flow,head\n13681.1,30\n90000,40\n").out.splitlines()
    assert met.split()[:6] == ["2", "13681", "30.00", "1314.1", "85.08", "optimal"]
    assert "unreachable" in missed


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        ("flow,haed\n9000,30\n", (), "no column 'head'"),
        ("flow,head\n9000,30\n9000,n/a\n", (), "duties.csv:3: head: 'n/a' is not a number"),
        ("flow,head\n9000,30\n-5,30\n", (), "duties.csv:3: the flow is -5"),
        ("flow,head\n9000,30\n", ("--head", 30), "Leave out --flow and --head"),
    ],
)
def test_a_bad_table_of_duties_prints_no_plan(tmp_path, text, flags, said):
    outcome = plan_duties(tmp_path, text, "--json", *flags)
    assert (outcome.code, outcome.out) == (2, "")
    assert said in outcome.err
