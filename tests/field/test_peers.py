"""Our client and our servers could share a mistake, so each is also tried against other people's."""

import re
import struct
import subprocess
from contextlib import closing

import pytest

from controller.field.station_link import open_field
from simulator.serving import Served
from tests.support.c_snap7 import CClient, CServer
from tests.support.dissector import dissected
from tests.support.files import station_of
from tests.support.wired import (
    WAIT,
    block_station,
    command_of,
    own_station,
    serial_line,
    status_of,
    tool,
    wired,
)


def test_the_c_server_is_read_and_commanded_through_signals():
    data = own_station(control__mode="control")
    del data["devices"]["meter"]
    data["signals"] = {name: keys for name, keys in data["signals"].items() if keys["device"] == "plc"}
    for name, address in (("suction_level", "IW256"), ("discharge_head", "EW258")):
        data["signals"][name]["address"] = address  # the C server has no periphery
    with CServer({5: 8, 6: 8, "M": 32, "I": 260}) as plc:
        plc.set("I", b"\4\5")
        plc.set("I", struct.pack(">2h", 13824, 32767), 256)
        plc.set("M", struct.pack(">2h", 0, 4000), 20)
        plc.set(5, struct.pack(">fHBB", 250.0, 77, 1, 5))
        data["devices"]["plc"]["port"] = plc.port
        station = station_of(data)
        field, writer = open_field(station, lambda: 0.0)
        with closing(field):
            snapshot = field.read(WAIT)
            assert writer.write(command_of(station, 0.75), WAIT)
        assert plc.get(6, 6, 2) == struct.pack(">BB2h", 1, 1, 20736, 0)
    assert (snapshot.beat, snapshot.permit, snapshot.readings["discharge_head"].quality) == (77, True, "bad")
    assert (snapshot.readings["suction_level"].value, snapshot.readings["flow"].value) == pytest.approx(
        (4, 0.25)
    )
    assert [pump[:3] for pump in snapshot.pumps] == [
        (True, False, False),
        (False, False, True),
        (True, True, False),
    ]
    assert [pump.speed.value for pump in snapshot.pumps] == pytest.approx([0, 0.8, 1])


def test_the_c_client_reads_and_writes_our_server():
    station = station_of(block_station(pumps=30))
    with Served(station, ports={"plc": 0}) as served, CClient(served.ports["plc"]) as client:
        served.publish(status := status_of(station))
        assert client.get(10, len(status)) == status
        client.set(11, bytes(range(252)))
        assert served.command() == bytes(range(252))


def mbpoll(*arguments):
    done = subprocess.run(
        [tool("mbpoll"), "-1", *map(str, arguments)], capture_output=True, text=True, timeout=20
    )
    assert done.returncode == 0, done.stderr
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)]


def test_mbpoll_reads_and_writes_the_block():
    with wired(block_station("modbus-tcp")) as rig:
        tcp = ("-p", rig.served.ports["plc"], "127.0.0.1")
        assert mbpoll("-r", 9, "-c", 4, "-t", "4:float", "-B", *tcp) == [2, 40, 0, 900]
        mbpoll("-r", 1001, *tcp, 258, 772)
        assert rig.served.command()[:4] == b"\1\2\3\4"
        rig.read()
        assert rig.writer.write(command_of(rig.station), WAIT)
        assert mbpoll("-r", 1004, "-c", 4, *tcp) == [7, 1, 1, 8000]


def test_mbpoll_agrees_on_the_low_word_first():
    with wired(own_station()) as rig:
        assert mbpoll("-r", 1, "-t", "3:float", "-p", rig.served.ports["meter"], "127.0.0.1") == [80000]


def test_mbpoll_reads_our_serial_server(tmp_path):
    with serial_line(tmp_path) as (near, far):
        device = {"protocol": "modbus-rtu", "port": far, "unit": 9, "parity": "N"}
        station = station_of(block_station("modbus-tcp", devices__plc=device))
        with Served(station) as served:
            served.publish(status_of(station))
            assert mbpoll("-m", "rtu", "-P", "none", "-a", 9, "-r", 9, "-t", "4:float", "-B", near) == [2]


def test_tshark_reads_our_s7_requests_as_we_mean_them(tmp_path):
    with wired(own_station(control__mode="control")) as rig:
        rig.read()
        assert rig.writer.write(command_of(rig.station), WAIT)
    item = [f"s7comm.param.item.{part}" for part in ("area", "db", "address.byte", "address.bit", "length")]
    requests = dissected(
        rig.proxy, tmp_path, "s7", "s7comm.param.func", *item, "s7comm.param.item.transp_size"
    )
    assert requests[1:] == [
        ("0x04", "0x84,0x81,0x83", "5,0,0", "0,0,20", "0,0,0", "8,2,4", "2,2,2"),
        ("0x04", "0x80", "0", "256", "0", "4", "2"),
        ("0x05", "0x84", "6", "4", "0", "4", "2"),
        *(("0x05", "0x84", "6", byte, bit, "1", "1") for byte, bit in ("30", "31", "32", "20")),
        ("0x05", "0x84", "6", "0", "0", "2", "2"),
    ]


def test_tshark_reads_our_modbus_requests_as_we_mean_them(tmp_path):
    with wired(block_station("modbus-tcp", devices__plc__unit=17)) as rig:
        rig.read()
        assert rig.writer.write(command_of(rig.station), WAIT)
    fields = ("mbtcp.unit_id", "modbus.func_code", "modbus.reference_num", "modbus.word_cnt")
    assert dissected(rig.proxy, tmp_path, "modbus", *fields) == [
        ("17", "3", "0", "63"),
        ("17", "16", "1000", "26"),
    ]
