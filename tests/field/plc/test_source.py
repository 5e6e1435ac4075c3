import csv
import importlib.util
import io
import re
import struct
import subprocess
import sys

import pytest

from controller.field.plc.design import design_of
from controller.field.plc.registers import register_table, registers
from controller.field.plc.source import scl, structured_text
from tests.support.files import station_of
from tests.support.plc_program import LANGUAGES, PlcProgram
from tests.support.wired import block_station

AWKWARD = ["*) END_TYPE (*", "(*)", "a{b}//c/*", "=1+1", "泵 'ä\""]


def design(protocol="s7", **changes):
    return design_of(station_of(block_station(protocol, **changes)))


def awkward_station():
    return station_of(block_station() | {"pumps": {name: {"model": "main"} for name in AWKWARD}})


def as_iec(source):
    """No free tool reads SCL. Without Siemens' own wrapping, it is IEC text."""
    source = re.sub(r'(?<!\w)#|"|^(VERSION.*|NON_RETAIN|BEGIN|\{.*\})\n', "", source, flags=re.MULTILINE)
    source = re.sub(r"^(?:TYPE|DATA_BLOCK) (\w+)$", r"TYPE \1 :", source, flags=re.MULTILINE)
    return source.replace("END_DATA_BLOCK", "END_TYPE")


def test_blark_accepts_both_languages_and_refuses_a_slip(tmp_path):
    if not importlib.util.find_spec("blark"):
        pytest.skip("install blark")

    def accepted(source):
        (path := tmp_path / "block.st").write_text(source, encoding="utf-8")
        command = [sys.executable, "-m", "blark", "parse", path]
        return subprocess.run(command, capture_output=True, timeout=120).returncode == 0

    awkward = design_of(awkward_station())
    # blark reads TwinCAT's dialect, which has no CONFIGURATION.
    iec, siemens = structured_text(awkward).partition("\nPROGRAM ")[0], as_iec(scl(awkward))
    declarations, code = siemens.split("\nVAR_INPUT")
    assert iec.endswith(code)  # so it need be parsed only once, which is slow
    assert accepted(iec + declarations.removesuffix("FUNCTION_BLOCK Pumpwright_Watchdog"))
    assert not accepted("FUNCTION_BLOCK f\nIF a THEN b := 1;\nEND_FUNCTION_BLOCK\n")


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_name_stays_inside_its_comment(language):
    source = LANGUAGES[language](design_of(awkward_station()))
    heading, _ = source.split("*)", 1)
    assert "Pump 5: 泵" in heading
    assert not re.search(r"\(\*|/[/*]|[{}]", heading[2:])


def test_a_name_is_no_formula_in_a_spreadsheet():
    rows = csv.DictReader(io.StringIO(register_table(design_of(awkward_station()))))
    assert {row["pump"] for row in rows} == {"", "'=1+1", *AWKWARD} - {"=1+1"}


@pytest.mark.parametrize("language", LANGUAGES)
@pytest.mark.parametrize("pumps", [1, 8])
def test_the_declarations_and_the_table_agree_on_every_byte(language, pumps):
    station = station_of(block_station(pumps=pumps))
    plc, table = PlcProgram(station, language), registers(design_of(station))
    for area, size in (("status", 46 + 16 * pumps), ("command", 12 + 8 * pumps)):
        declared, offset = [], 0
        for _, name, code in plc.cells(f"pumpwright_{area}"):
            declared.append((offset, name, {">H": "WORD", ">h": "INT", ">f": "REAL"}[code]))
            offset += struct.calcsize(code)
        assert declared == [(row.byte, row.name, row.type) for row in table if row.area == area]
        assert offset == size


@pytest.mark.parametrize(
    ("protocol", "status", "command", "addresses"),
    [
        ("s7", "DB7.DBB100", "DB8.DBB0", ("DB7.DBD128", "DB8.DBW20")),
        ("s7", "VB200", "VB400", ("VD228", "VW420")),
        ("s7", "MB0", "MB200", ("MD28", "MW220")),
        ("modbus-tcp", "30001", "40101", ("30015", "40111")),
    ],
)
def test_the_table_is_in_the_files_own_addresses(protocol, status, command, addresses):
    table = registers(design(protocol, block__status=status, block__command=command))
    where = {(row.area, row.pump, row.name): row.address for row in table}
    assert (where["status", None, "flow"], where["command", "P2", "speed"]) == addresses


@pytest.mark.parametrize(
    ("protocol", "status", "command", "block", "start"),
    [
        ("s7", "DB7.DBB100", "DB8.DBB0", "pumpwright_status", 100),
        ("s7", "DB7.DBB80", "DB7.DBB4", "pumpwright_areas", 80),
        ("modbus-tcp", "40101", "40201", "pumpwright_areas", 200),
    ],
)
def test_a_data_block_is_padded_so_that_the_status_lies_at_its_address(
    protocol, status, command, block, start
):
    plc = PlcProgram(station_of(block_station(protocol, block__status=status, block__command=command)))
    plc.scan()
    assert plc.memory(block)[: start + 2] == bytes(start) + b"\0\1"


def test_a_command_in_a_shared_block_lies_at_its_address():
    plc = PlcProgram(station_of(block_station("modbus-tcp", block__status="40101", block__command="40201")))
    plc.values["pumpwright_areas"]["command"]["beat"] = 0x0102
    assert plc.memory("pumpwright_areas").index(b"\1\2") == 400


def test_optimised_access_is_switched_off_where_there_is_such_a_thing():
    counts = {
        family: scl(design(devices__plc__family=family)).count("S7_Optimized_Access := 'FALSE'")
        for family in ("s7-300", "s7-1500")
    }
    assert counts == {"s7-300": 0, "s7-1500": 2}
    assert "An S7-200 takes no SCL" in scl(design(devices__plc__family="s7-200"))


def test_the_structured_text_keeps_to_what_matiec_compiles():
    outside, configuration = structured_text(design()).split("\nCONFIGURATION ")
    assert "VAR_GLOBAL" not in outside
    assert re.search(
        r"VAR_GLOBAL.*RESOURCE.*TASK.*T#100MS.*PROGRAM.*END_RESOURCE\nEND_CONFIGURATION", configuration, re.S
    )
    assert "ARRAY" not in re.search(r"VAR_TEMP(.*?)END_VAR", outside, re.S)[1]
