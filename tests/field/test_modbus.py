"""The traps of Modbus and of pymodbus."""

import socket
import struct
import threading
import time
from contextlib import closing, contextmanager

import pytest
from pymodbus.framer import FramerRTU

from controller.field.devices import Links
from controller.field.link import LinkError
from controller.field.read_plan import ReadPlan
from controller.field.station_link import open_field
from controller.station.addresses import parse_modbus
from controller.station.schema.links import DeviceSpec
from simulator.serving import Served
from tests.support.files import changed, station_of
from tests.support.wired import WAIT, block_station, command_of, serial_line, status_of, until, wired


def tcp_reply(request, body):
    return request[:4] + struct.pack(">H", len(body) + 1) + request[6:7] + body


@pytest.mark.parametrize(
    ("code", "words"),
    [(1, "does not offer that table"), (2, "counts from 0 or from 1"), (6, "exception 6"), (11, "gateway")],
)
def test_an_exception_reply_is_a_failure_with_a_fix(code, words):
    with wired(block_station("modbus-tcp")) as rig:
        rig.read()
        rig.proxy.on_reply = lambda reply: tcp_reply(reply, bytes([reply[7] | 0x80, code]))
        assert not rig.writer.write(command_of(rig.station), WAIT)
        snapshot = rig.read()
        assert snapshot.link == "down"
        assert words in snapshot.problems["plc"]


@pytest.mark.parametrize(
    "body",
    [lambda _: b"\3\2\0\1", lambda reply: b"\4" + reply[8:]],
    ids=["one register for many", "another table"],
)
def test_a_well_formed_reply_to_something_else_is_not_believed(body):
    with wired(block_station("modbus-tcp")) as rig:
        rig.proxy.on_reply = lambda reply: tcp_reply(reply, body(reply))
        assert "does not match the request" in rig.read().problems["plc"]


def test_an_acknowledgement_of_fewer_registers_is_none():
    with wired(block_station("modbus-tcp")) as rig:
        rig.read()
        rig.proxy.on_reply = lambda reply: reply[:-1] + b"\1"
        assert not rig.writer.write(command_of(rig.station), WAIT)


def test_a_long_status_is_read_in_requests_of_125_registers_at_most():
    with wired(block_station("modbus-tcp", pumps=20)) as rig:
        assert rig.read().pumps[19].available
        assert [struct.unpack(">HH", data[8:]) for data in rig.proxy.requests()] == [(0, 118), (118, 65)]


def test_a_hole_in_a_meters_map_is_stepped_round():
    with wired(block_station("modbus-tcp")) as rig:

        def holed(request):
            start, count = struct.unpack(">HH", request[8:])
            return request[:8] + b"\xff\0\0\1" if start <= 1 < start + count else request

        rig.proxy.on_request = holed
        with closing(Links().reading(rig.station.spec.devices["plc"])) as link:
            link.connect()
            first, third = parse_modbus("40001"), parse_modbus("40003")
            assert ReadPlan(link, [first, third]).read() == {first: b"\0\1", third: b"\0\7"}


def rtu(port, unit=1, **keys):
    return {"protocol": "modbus-rtu", "port": port, "unit": unit, "parity": "N", **keys}


def test_the_block_works_over_a_serial_line(tmp_path):
    with serial_line(tmp_path) as (near, far):
        data = block_station("modbus-tcp", devices__plc=rtu(near))
        station = station_of(data)
        field, writer = open_field(station, time.monotonic)
        with closing(field), Served(station_of(changed(data, devices__plc=rtu(far)))) as served:
            served.publish(status_of(station))
            assert field.read(WAIT).readings["suction_level"].value == 2.0
            assert writer.write(command_of(station), WAIT)
            assert struct.unpack_from(">Hh", served.command(), 10) == (1, 8000)


def test_a_serial_adapter_may_be_absent_unplugged_and_plugged_in_again(tmp_path):
    data = block_station("modbus-tcp", devices__plc=rtu(str(tmp_path / "near")))
    station = station_of(data)
    with closing(open_field(station, time.monotonic)[0]) as field:
        assert "no such port" in field.read(WAIT).problems["plc"]
        for _ in range(2):
            with (
                serial_line(tmp_path) as (_, far),
                Served(station_of(changed(data, devices__plc=rtu(far)))) as served,
            ):
                served.publish(status_of(station))
                until(lambda: field.read(WAIT).link == "up")
            assert field.read(WAIT).link == "down"


@contextmanager
def rtu_unit(folder, held):
    """Unit 1, each of whose registers holds its own offset. Its first reply waits for `held` to return."""

    def answer(listener):
        with listener.accept()[0] as line:
            waits = [held]
            while len(request := line.recv(8, socket.MSG_WAITALL)) == 8:
                unit, _, start, count = struct.unpack(">BBHH", request[:6])
                if unit == 1:
                    reply = struct.pack(f">BBB{count}H", 1, 3, 2 * count, *range(start, start + count))
                    waits.pop()(line) if waits else time.sleep(0.03)
                    line.sendall(reply + FramerRTU.compute_CRC(reply).to_bytes(2))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=answer, args=(listener,), daemon=True).start()
        with serial_line(folder, listener.getsockname()[1]) as (port,):
            yield port


@pytest.mark.parametrize(
    "held",
    [lambda _: time.sleep(0.4), lambda line: line.recv(1, socket.MSG_PEEK)],
    ids=["just too late", "only when asked the next thing"],
)
def test_a_late_rtu_reply_is_not_taken_for_the_next_requests(tmp_path, held):
    with (
        rtu_unit(tmp_path, held) as port,
        closing(Links().reading(DeviceSpec(**rtu(port, "1", timeout="0.3")))) as link,
    ):
        link.connect()
        with pytest.raises(LinkError, match="baud, parity"):
            link.read([parse_modbus("holding:100")])
        assert link.read([parse_modbus("holding:200"), parse_modbus("holding:300")]) == [
            (200).to_bytes(2),
            (300).to_bytes(2),
        ]


def test_a_dead_unit_on_a_shared_line_does_not_spoil_the_living(tmp_path):
    with rtu_unit(tmp_path, lambda _: None) as port:
        speed = {"device": "drive", "address": "holding:45", "type": "uint16", "unit": "Hz"}
        power = {"device": "meter", "address": "holding:45", "type": "uint16"}
        data = block_station(
            pumps=1,
            block=None,
            control__mode="advise",
            devices={"meter": rtu(port, 2, timeout=0.2), "drive": rtu(port, 1)},
            signals={"P1.speed": speed, "P1.power": power},
        )
        with closing(open_field(station_of(data), lambda: 0.0)[0]) as field:
            snapshots = [field.read(WAIT) for _ in range(6)]
            until(lambda: "unit 2 gave no whole answer" in field.read(WAIT).problems.get("meter", ""))
    assert {(s.link, s.pumps[0].speed.value, s.pumps[0].power.quality) for s in snapshots} == {
        ("up", 0.9, "stale")
    }
