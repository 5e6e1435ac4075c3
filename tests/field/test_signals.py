"""Stations read and commanded at their own addresses."""

import struct

import pytest

from controller.control.snapshot import Command, PumpCommand
from controller.station.addresses import parse_modbus, parse_s7
from tests.support.wired import WAIT, block_station, command_of, own_station, status_of, wired, writes


def without(data, *endings):
    data["signals"] = {name: keys for name, keys in data["signals"].items() if not name.endswith(endings)}
    return data


def test_the_example_is_read_whole_in_three_requests():
    with wired(own_station()) as rig:
        snapshot = rig.read_until(lambda snapshot: snapshot.pumps[0].power.quality == "good")
        values = {
            name: reading.value for name, reading in snapshot.readings.items() if reading.quality == "good"
        }
        assert values == pytest.approx({"suction_level": 2, "discharge_head": 40, "flow": 0.25}, abs=2e-3)
        assert (snapshot.link, snapshot.permit, snapshot.following, snapshot.problems) == (
            "up",
            True,
            False,
            {},
        )
        first = snapshot.pumps[0]
        assert (first.running, first.fault, first.flow.quality) == (True, False, "absent")
        assert (first.speed.value, first.power.value) == pytest.approx((0.9, 80e3))
        before = len(rig.proxy.requests())
        rig.read()
        assert len(rig.proxy.requests()) - before == 2  # the periphery goes alone
        assert {struct.unpack(">BHH", data[7:]) for data in rig.proxies["meter"].requests()} == {(4, 0, 6)}


def test_what_is_not_wired_is_inferred():
    data = without(own_station(), "available", "P1.running", "P2.running", "beat", "permit", "following")
    with wired(data) as rig:
        pumps = [(2, 8000, 0, 0, 0, 0), (4, 30, 0, 0, 0, 0), (2, 10000, 0, 0, 0, 0)]
        rig.served.publish(status_of(rig.station, pumps=pumps))
        snapshot = rig.read()
        assert [(pump.running, pump.available) for pump in snapshot.pumps] == [
            (True, True),
            (False, False),
            (True, True),
        ]
        assert (snapshot.pumps[2].speed.value, snapshot.beat, snapshot.following) == (1.0, None, None)
        rig.served.memories["plc"].put(parse_s7("MW20"), b"\x7f\xff")
        assert [pump.known for pump in rig.read().pumps] == [False, True, True]


def test_one_bad_address_is_named_and_the_rest_still_read():
    data = own_station()
    data["signals"]["P2.fault"]["address"] = "I2.0"
    with wired(data, served_as=own_station()) as rig:
        snapshot = rig.read()
        assert (snapshot.link, [pump.known for pump in snapshot.pumps]) == ("up", [True, False, True])
        assert snapshot.problems["plc"].startswith("P2.fault (I2.0) cannot be read")


def test_without_its_permit_the_link_is_not_up_and_nothing_is_written():
    data = own_station(control__mode="control")
    data["signals"]["permit"]["address"] = "DB99.DBX0.0"
    with wired(data, served_as=own_station()) as rig:
        snapshot = rig.read()
        assert (snapshot.link, snapshot.permit) == ("down", False)
        assert not rig.writer.write(command_of(rig.station), WAIT)


def test_an_outage_holds_the_handshake_and_stales_the_pumps():
    with wired(own_station()) as rig:
        beat = rig.read().beat
        rig.proxy.cut()
        rig.now = 6.0
        snapshot = rig.read()
        assert (snapshot.link, snapshot.beat, snapshot.permit) == ("down", beat, True)
        assert {(pump.known, pump.speed.quality) for pump in snapshot.pumps} == {(False, "stale")}


def test_a_signal_overrides_the_block():
    with wired(block_station(signals={"flow": "MD0", "P2.fault": "I0.4"})) as rig:
        rig.served.memories["plc"].put(parse_s7("MD0"), struct.pack(">f", 7200))
        rig.served.memories["plc"].put(parse_s7("I0.4"), b"\1")
        snapshot = rig.read()
        assert (snapshot.readings["flow"].value, snapshot.readings["suction_level"].value) == (2.0, 2.0)
        assert [(pump.available, pump.fault) for pump in snapshot.pumps[:2]] == [(True, False), (True, True)]


def written_at(rig):
    """In DB6, as byte.bit."""
    return [f"{(bits := int.from_bytes(data[28:31])) // 8}.{bits % 8}" for data in writes(rig)]


def test_speeds_go_before_run_bits_and_the_beat_goes_last():
    with wired(own_station(control__mode="control")) as rig:
        rig.served.memories["plc"].put(parse_s7("DB6.DBW2"), b"\xf0\xf6")
        rig.read()
        assert rig.writer.write(command_of(rig.station, 0.75), WAIT)
        assert written_at(rig) == ["4.0", "3.0", "3.1", "3.2", "2.0", "0.0"]
        assert rig.served.memories["plc"].areas["DB", 6][2:] == b"\xf1\xf1" + struct.pack(">2h", 20736, 0)


def test_handing_back_clears_active_first():
    with wired(own_station(control__mode="control")) as rig:
        rig.read()
        assert rig.writer.write(command_of(rig.station, active=False), WAIT)
        assert written_at(rig)[0] == "2.0"


@pytest.mark.parametrize("arrive", range(6))
def test_a_command_broken_off_anywhere_is_not_acted_on(arrive):
    with wired(own_station(control__mode="control")) as rig:
        rig.read()
        assert rig.writer.write(command_of(rig.station, 0.75), WAIT)
        before = rig.served.command()
        rig.proxy.on_request = lambda data: data if len(writes(rig)) <= 6 + arrive else rig.proxy.cut()
        assert not rig.writer.write(Command(True, False, 7, (PumpCommand(True, 1.0),) * 3), WAIT)
        assert rig.served.command() == before


def test_control_through_modbus_coils_and_registers():
    signals = {
        "suction_level": {"address": "30001", "type": "int16", "factor": 0.001},
        "beat": "30002",
        "permit": "10001",
        "P1.available": "30003.0",
        "P1.running": "30003.9",
        "P1.speed": {"address": "30004", "type": "uint16", "factor": 0.1, "unit": "%"},
        "command.beat": "40001",
        "P1.command.speed": {"address": "40002", "type": "float32", "word_order": "little", "unit": "Hz"},
        "P1.command.run": "00001",
        "command.alarm": {"address": "00002", "invert": True},
        "command.active": "00004",
    }
    with wired(block_station("modbus-tcp", pumps=1, block=None, signals=signals)) as rig:
        snapshot, memory = rig.read(), rig.served.memories["plc"]
        assert (snapshot.permit, *snapshot.pumps[0][:2]) == (True, True, True)
        assert memory.get(parse_modbus("30003")) == b"\2\1"
        assert rig.writer.write(command_of(rig.station), WAIT)
        assert [struct.unpack(">BHH", data[7:12]) for data in writes(rig)] == [
            (16, 1, 2),
            (15, 0, 2),
            (15, 3, 1),
            (16, 0, 1),
        ]
        assert memory.areas["coil", 0] == b"\1\1\0\1"
        assert memory.areas["holding", 0][2:].hex() == "00004220"  # 40.0, low word first
