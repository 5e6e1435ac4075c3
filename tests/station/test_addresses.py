import pytest

from controller.station.addresses import parse_modbus, parse_s7, spell


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("DB10.DBD4", ("DB", 10, 4, None, 4)),
        ("%db10.dbw 4", ("DB", 10, 4, None, 2)),
        ("DB1.DBX0.7", ("DB", 1, 0, 7, 1)),
        ("%MW20", ("M", 0, 20, None, 2)),
        ("MB3", ("M", 0, 3, None, 1)),
        ("VW100", ("DB", 1, 100, None, 2)),
        ("V10.3", ("DB", 1, 10, 3, 1)),
        ("I0.1", ("I", 0, 0, 1, 1)),
        ("E0.1", ("I", 0, 0, 1, 1)),
        ("EW0", ("I", 0, 0, None, 2)),
        ("A0.0", ("Q", 0, 0, 0, 1)),
        ("%QX4.2", ("Q", 0, 4, 2, 1)),
        ("PIW256", ("P", 0, 256, None, 2)),
        ("PEW 256", ("P", 0, 256, None, 2)),
        ("%IW64:P", ("P", 0, 64, None, 2)),
    ],
)
def test_s7_addresses_as_engineers_type_them(text, meant):
    assert parse_s7(text) == meant


@pytest.mark.parametrize(
    "text",
    [
        "DB1.DBW0:REAL",
        "DB1.DBX0.9",
        "DB1.DBW0.1",
        "DB0.DBW0",
        "DB1.DBX3",
        "M5",
        "MW70000",
        "QW0:P",
        "40001",
        "",
    ],
)
def test_impossible_s7_addresses_are_refused(text):
    with pytest.raises(ValueError, match=repr(text)):
        parse_s7(text)


@pytest.mark.parametrize(
    ("text", "table", "offset"),
    [
        ("40001", "holding", 0),
        ("400001", "holding", 0),
        ("465536", "holding", 65535),
        ("30011", "input", 10),
        ("holding:40001", "holding", 40001),
        ("Input 7", "input", 7),
    ],
)
def test_a_register_counts_from_1_with_a_prefix_and_from_0_with_a_table(text, table, offset):
    assert parse_modbus(text)[:3] == (table, 0, 2 * offset)


def test_modbus_bits():
    assert parse_modbus("00001") == ("coil", 0, 0, 0, 1)
    assert parse_modbus("10009") == ("discrete", 0, 8, 0, 1)
    assert parse_modbus("40002.0") == ("holding", 0, 3, 0, 1)  # the low byte travels second
    assert parse_modbus("40002.15") == ("holding", 0, 2, 7, 1)


@pytest.mark.parametrize(
    "text", ["40000", "20001", "465537", "100", "40001.16", "00001.1", "MW20", "holding:-1"]
)
def test_impossible_modbus_addresses_are_refused(text):
    with pytest.raises(ValueError, match=repr(text)):
        parse_modbus(text)


def test_an_address_further_on_is_spelt_as_it_would_be_typed():
    assert spell(parse_s7("DB10.DBB2"), 16, 4) == "DB10.DBD18"
    assert spell(parse_modbus("40101"), 16, 4) == "40109"
    assert spell(parse_modbus("39999"), 2, 2) == "310000"
