"""`replay` and `report` at a tariff. Station M's two combinations take 2477.6 and 2458.7 kW, by its paper."""

import numpy as np
import pytest

from tests.support import records
from tests.support.files import offline_m, written
from tests.support.in_process import pumpwright

NIGHTS = {
    "currency": "<CNY>",
    "timezone": "Asia/Shanghai",
    "price": 1,
    "periods": [{"hours": "00:00-06:00", "price": 0.2}],
}


def files(folder, tariff):
    """The first 12 hours of a day, by the local clock."""
    speeds = dict.fromkeys(("V1", "V2", "V3"), np.full(48, 0.9725))
    columns = records.run(offline_m(), speeds, np.full(48, 40.0), levels=2.0, seconds=900)
    columns["time"] = np.array([f"2025-03-03 {row // 4:02}:{row % 4 * 15:02}" for row in range(48)])
    path = folder / "record.csv"
    rows = zip(*(np.broadcast_to(column, 48).tolist() for column in columns.values()), strict=True)
    path.write_text("\n".join(",".join(map(str, row)) for row in (columns, *rows)))
    return written(folder, offline_m(tariff=tariff, staging={"min_run": "10min"})), path


def test_each_hour_is_priced_by_the_local_clock(tmp_path):
    money = pumpwright("replay", *files(tmp_path, NIGHTS), "--json").record["money"]
    assert (money["baseline"], money["cost"]) == pytest.approx((7.2 * 2477.6, 7.2 * 2458.7), rel=1e-3)
    assert money["saving"] == pytest.approx(7.2 * (2477.6 - 2458.7), rel=0.1)


def test_hours_with_no_price_are_left_out_and_said_to_be(tmp_path):
    (tmp_path / "spot.csv").write_text("2025-03-03 01:00,0.5\n2025-03-03 02:00,-0.1\n2025-03-03 03:00,0.6\n")
    given = files(tmp_path, {"file": "spot.csv", "timezone": "UTC"})
    found = pumpwright("replay", *given, "--json").record
    assert (found["money"]["priced"], found["money"]["baseline"]) == pytest.approx((25, 2477.6), rel=1e-3)
    assert "for the 25.0 % of the time that has a price" in found["notes"][0]
    (tmp_path / "spot.csv").write_text("2020-03-03 01:00,0.5\n")
    assert "no cost is stated" in pumpwright("replay", *given).out


def test_the_report_gives_the_money(tmp_path):
    assert pumpwright("report", *files(tmp_path, NIGHTS), "--out", tmp_path / "r.html").code == 0
    assert "&lt;CNY&gt; under the controller, a simulated saving of 1" in (tmp_path / "r.html").read_text()
    assert "All money in this report is in &lt;CNY&gt;." in (tmp_path / "r.html").read_text()


def test_the_report_takes_no_second_currency(tmp_path):
    refused = pumpwright(
        "report", *files(tmp_path, NIGHTS), "--currency", "EUR", "--out", tmp_path / "r.html"
    )
    assert refused.code == 2 and "the tariff is in <CNY>" in refused.err
