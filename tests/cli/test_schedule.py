"""`pumpwright schedule`: its tables, its output and its refusals."""

import pytest

from tests.support.files import CONFIG, example, written
from tests.support.in_process import pumpwright

STATION, FORECAST = CONFIG / "hilltop.yaml", CONFIG / "forecasts" / "hilltop.csv"
ROWS = "time,demand,price\n2025-03-03 00:00,400,0.1\n2025-03-03 01:00,500,0.3\n"


def run(tmp_path, text, *options, station=STATION, level=53):
    (tmp_path / "forecast.csv").write_text(text)
    return pumpwright("schedule", station, tmp_path / "forecast.csv", "--level", level, *options)


def test_the_example_stays_out_of_the_evening_peak():
    lines = pumpwright("schedule", STATION, FORECAST, "--level", 53).out.splitlines()
    peak = [line for line in lines if " 0.2800 " in line]
    assert [line[11:16] for line in peak] == ["17:00", "18:00", "19:00"]
    assert all(line.split()[-1] == "none" for line in peak)
    assert "EUR" in lines[-3] and lines[-1].startswith("Bound: ")


def test_each_line_is_a_plan_with_its_time_and_level(tmp_path):
    steps = run(tmp_path, ROWS, "--json").records
    plan = pumpwright(
        "plan", STATION, "--flow", steps[0]["flow"], "--head", steps[0]["head"], "--json"
    ).record
    assert [step["time"] for step in steps] == ["2025-03-03T00:00:00+01:00", "2025-03-03T01:00:00+01:00"]
    assert (steps[0]["level"], steps[0]["status"]) == (53, "optimal")
    assert steps[0]["power"] == pytest.approx(plan["power"], rel=1e-4)
    assert [pump.keys() for pump in steps[0]["pumps"]] == [pump.keys() for pump in plan["pumps"]]
    assert steps[-1]["summary"]["cost"] == pytest.approx(0.1 * steps[0]["power"] + 0.3 * steps[1]["power"])


def test_units_in_the_headers_and_rows_in_any_order(tmp_path):
    text = "Price (EUR/MWh),Time,Demand (m3/15 min)\n300,2025-03-03 01:00,125\n100,2025-03-03 00:00,100\n"
    steps = run(tmp_path, text, "--json").records
    assert [value for s in steps for value in (s["demand"], s["price"])] == pytest.approx(
        [400, 0.1, 500, 0.3]
    )


def test_the_hour_that_autumn_repeats_is_two_steps(tmp_path):
    text = "time,demand\n" + "".join(f"2025-10-26 0{hour}:00,400\n" for hour in (1, 2, 2, 3))
    times = [step["time"][11:] for step in run(tmp_path, text, "--json").records]
    assert times == ["01:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00", "03:00:00+01:00"]


def test_a_higher_suction_level_lowers_the_head(tmp_path):
    step = run(tmp_path, ROWS, "--json", "--suction-level", 3).records[0]
    assert step["head"] == pytest.approx(50 + 3e-6 * step["flow"] ** 2)


def test_prices_come_from_the_tariffs_file_and_must_cover_the_forecast(tmp_path):
    station = written(tmp_path, example("hilltop", tariff={"file": "spot.csv", "timezone": "UTC"}))
    (tmp_path / "spot.csv").write_text("2025-03-03 00:00,-0.02\n2025-03-03 01:00,0.4\n")
    text = "time,demand\n2025-03-03 00:00,400\n2025-03-03 01:00,400\n"
    assert [step["price"] for step in run(tmp_path, text, "--json", station=station).records] == [-0.02, 0.4]
    late = run(tmp_path, text + "2025-03-03 02:00,400\n", station=station)
    assert late.code == 2 and "has no price for 2025-03-03 02:00" in late.err


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (ROWS.replace("demand", "inflow"), (), "no column 'demand'"),
        (ROWS.replace("500", "-5"), (), "csv:3: demand: -5 is negative"),
        (ROWS.replace("0.3", "n/a"), (), "csv:3: price: has no number"),
        (ROWS.replace("0.3", "1e300"), (), "too large"),
        (ROWS.replace("price", "price (EUR/m3)"), (), "not a price per kWh or MWh"),
        (ROWS + "2025-03-03 00:00,1,1\n", (), "csv:4: has the time of line 2"),
        (ROWS + "2025-04-03 00:00,1,1\n", (), "steps of a minute to a day"),
        (ROWS.rsplit("2025", 1)[0], (), "from 2 to 1500"),
        (ROWS, ("--off", "P9"), "no pump 'P9'"),
        (ROWS, ("--emptied",), "no schedule.empty"),
        (ROWS, ("--suction-level", "0"), "no pump may run"),
        (ROWS, ("--level", "nan"), "outside storage.volume"),
    ],
)
def test_bad_input_is_refused_in_words(tmp_path, text, options, words):
    outcome = run(tmp_path, text, *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err


def test_a_station_without_storage_or_with_too_many_kinds_of_pump_is_refused(tmp_path):
    assert "needs the storage and system" in run(tmp_path, ROWS, station=CONFIG / "unequal.yaml").err
    pumps = {f"P{number}": {"model": "lift", "branch_loss": f"{number}e-7"} for number in range(13)}
    outcome = run(tmp_path, ROWS, station=written(tmp_path, example("hilltop", pumps=pumps)))
    assert outcome.code == 2 and "8192 lineups" in outcome.err


def test_with_no_pump_in_service_it_says_when_the_tank_runs_out(tmp_path):
    outcome = run(tmp_path, ROWS, "--off", "P1,P2,P3", level=51.4)
    assert (
        "From 2025-03-03 01:00+01:00 to 2025-03-03 02:00+01:00 the demand cannot be met, by 300 m³"
        in outcome.out
    )
