import json
import statistics

import openpyxl
import pytest
from pytest import approx

from tests.support.files import example, offline_m, reference_file, written
from tests.support.in_process import pumpwright
from tests.support.parabolic import DRIVE, described, running

HEADER = "time,suction_level,V1.speed,V2.speed,V3.speed,F1.running,F2.running\n"
TWO_DRIVES = "2025-03-01 06:00,4,0.88714,0.88714,0,0,0\n"


def predict(folder, data, text, *flags):
    path = folder / "history.csv"
    path.write_text(text, encoding="utf-8")
    return pumpwright("predict", written(folder, data), path, *flags)


def records(folder, data, text):
    outcome = predict(folder, data, text, "--json")
    assert outcome.code == 0, outcome.err
    return [json.loads(line) for line in outcome.out.splitlines()]


def test_station_ms_two_examples_from_their_speeds(tmp_path):
    low, high = records(
        tmp_path, offline_m(), HEADER + TWO_DRIVES + "2025-03-01 07:00,2,0.9596,0.9596,0,1,0\n"
    )
    assert (low["time"], low["status"]) == ("2025-03-01T06:00:00", "in_band")
    assert (low["flow"], low["head"], low["power"]) == approx((13681, 30, 1314.08), rel=3e-4)
    assert (high["flow"], high["head"], high["power"]) == approx((19422, 40, 2458.7), rel=3e-4)
    assert running(high) == ["V1", "V2", "F1"]


def test_recorded_flow_and_power_are_not_used(tmp_path):
    with_meters = HEADER.replace("\n", ",flow,V1.power\n") + TWO_DRIVES.replace("\n", ",1,1\n")
    assert records(tmp_path, offline_m(), with_meters) == records(tmp_path, offline_m(), HEADER + TWO_DRIVES)


def test_a_stopped_drives_noise_is_not_a_running_pump(tmp_path):
    (row,) = records(tmp_path, offline_m(), HEADER + "2025-03-01 06:00,4,0.9,0.002,-0.002,0,0\n")
    assert running(row) == ["V1"]


def test_a_gap_costs_only_its_row(tmp_path):
    text = HEADER + "2025-03-01 05:00,Bad,0.9,,0,0,0\n" + TWO_DRIVES
    gap, whole = records(tmp_path, offline_m(), text)
    assert (gap["status"], gap["flow"]) == ("no_data", None)
    assert gap["reason"] == "no value for suction_level, V2.speed"
    assert whole["status"] == "in_band"
    *_, first, second = predict(tmp_path, offline_m(), text).out.splitlines()
    assert "no_data" in first
    assert "V1 88.7 %, V2 88.7 %" in second


def test_mapped_columns_with_units_and_a_discharge_level(tmp_path):
    columns = {"suction_level": "Well", "discharge_level": "Tank", "A.speed": {"column": "f", "unit": "Hz"}}
    data = described(
        DRIVE, system={"static_head": 99, "resistance": 10}, history={"time": "At", "columns": columns}
    )
    (row,) = records(tmp_path, data, "At;Well;Tank;f\n31.3.2025 14:45;1,5;31,5;50\n")
    assert (row["time"], row["flow"], row["head"]) == ("2025-03-31T14:45:00", approx(1), approx(40))


def test_with_no_system_curve_the_recorded_head_and_blades_are_used(tmp_path):
    text = "time,suction_level,discharge_head,P1.running,P1.blade\n2025-03-01,1,3.3,1,2\n"
    (row,) = records(tmp_path, example("axial"), text)
    assert (row["flow"], running(row, "blade")) == (approx(2.416, abs=6e-4), [2])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (HEADER.replace("V2.speed", "V2.Hz") + TWO_DRIVES, "no column for V2.speed"),
        (HEADER + TWO_DRIVES.replace("0.88714", "88.7"), "88.7"),
    ],
)
def test_a_bad_record_exits_2(tmp_path, text, said):
    outcome = predict(tmp_path, offline_m(), text)
    assert (outcome.code, outcome.out) == (2, "")
    assert said in outcome.err


def test_a_real_export_is_predicted_to_within_a_catalogues_error():
    history = reference_file("data/blominmaki/history.xlsx")
    outcome = pumpwright("predict", reference_file("stations/blominmaki.yaml"), history, "--json")
    header, _, *rows = openpyxl.load_workbook(history, data_only=True).active.values
    metered = [row[header.index("Sum of pumped flow to WWTP F2")] for row in rows]
    pairs = zip(map(json.loads, outcome.out.splitlines()), metered, strict=True)
    ratios = [row["flow"] / flow for row, flow in pairs if row["status"] == "in_band" and flow]
    assert len(ratios) > len(rows) / 2
    assert 1 < statistics.median(ratios) < 1.25  # worn pumps and an unknown pipe loss give less


def test_a_gauge_goes_before_the_system_curve(tmp_path):
    text = HEADER.replace("\n", ",discharge_head\n") + "".join(
        TWO_DRIVES.replace("\n", f",{gauge}\n") for gauge in (36, "Bad")
    )
    assert [row["head"] for row in records(tmp_path, offline_m(), text)] == approx([32, 30], rel=3e-4)
    old = predict(tmp_path, offline_m(), text, "--system-curve", "--json").records
    assert [row["head"] for row in old] == approx([30, 30], rel=3e-4)


def test_a_fixed_pumps_power_tells_that_it_runs(tmp_path):
    text = HEADER.replace("F1.running", "F1.power") + "".join(
        f"2025-03-01 0{hour}:00,2,0.9596,0.9596,0,{power},0\n" for hour, power in enumerate((880, 3))
    )
    assert [running(row) for row in records(tmp_path, offline_m(), text)] == [
        ["V1", "V2", "F1"],
        ["V1", "V2"],
    ]
