"""The register table. `released/` is how it stood at each release: a row there may never move."""

import csv
import io
from pathlib import Path

from controller.control.safety.faults import FAULTS
from controller.scada import numbering
from controller.scada.registers import ALARM_BITS, registers
from tests.support.files import CONFIG, written
from tests.support.in_process import pumpwright
from tests.support.reports import station_data, station_with

PLACE = ("offset", "bit", "type", "name", "unit")


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_no_released_register_or_code_has_moved(tmp_path):
    pumps = dict.fromkeys(("P1", "P2"), {"model": "main"})  # noqa: RUF024
    now = rows(pumpwright("registers", written(tmp_path, station_data(pumps=pumps, limits=None))).out)
    places = {tuple(row[key] for key in PLACE): row["meaning"] for row in now}
    released = rows((Path(__file__).parent / "released" / "registers-1.csv").read_text())
    assert len(released) > 150
    for row in released:
        assert row["codes"] in places[tuple(row[key] for key in PLACE)], row


def test_nothing_overlaps_and_the_tables_have_room():
    taken = [
        16 * each.offset + bit
        for each in registers(station_with())
        for bit in (range(16 * each.size) if each.bit is None else [each.bit])
    ]
    assert len(taken) == len(set(taken))
    assert len(numbering.ALARMS) <= ALARM_BITS and len(numbering.PUMP_ALARMS) <= 16
    assert {*numbering.ALARMS, *numbering.PUMP_ALARMS} - set(FAULTS) == {"other"}


def test_the_command_marks_what_may_be_written_and_replaces_no_file(tmp_path):
    pumps = {"=1+1": {"model": "main"}, '泵 "2"': {"model": "main"}}
    scada = {"modbus": {"commands": {"allow": ["set_service"]}}}
    file, out = written(tmp_path, station_data(pumps=pumps, limits=None, scada=scada)), tmp_path / "rtu.csv"
    assert pumpwright("registers", file, "--out", out).code == 0
    table = rows(out.read_text("utf-8-sig"))
    assert {row["name"]: row["write_at"] for row in table if row["write_at"]} == {
        "pumps/=1+1/out_of_service": "40104",
        'pumps/泵 "2"/out_of_service': "40134",
    }
    assert not any(cell.startswith(tuple("=+-@")) for row in table for cell in row.values())
    assert pumpwright("registers", file, "--out", out).code == 2
    assert len(pumpwright("registers", file, "--json").record["registers"]) == len(table)
    assert "the server is off" in pumpwright("registers", CONFIG / "m-station.yaml").err
