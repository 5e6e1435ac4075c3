"""What holds for every protocol: outages, ages, and that a command goes once or never."""

import gc
import math
import struct
import subprocess
import sys
import threading
import time
import types

import pytest

from controller.control.snapshot import PumpCommand
from controller.errors import InputError
from controller.field.modbus.line import Line
from controller.field.modbus.requests import write_request
from controller.field.s7 import S7Link
from controller.field.station_link import open_field
from simulator.serving import Served
from tests.support.files import offline_m, station_of, written
from tests.support.ports import free_port
from tests.support.wired import WAIT, block_station, command_of, own_station, status_of, until, wired, writes


@pytest.fixture(params=["s7", "modbus-tcp"])
def protocol(request):
    return request.param


@pytest.fixture
def rig(protocol):
    with wired(block_station(protocol, devices__plc__timeout=0.5)) as rig:
        rig.read_until(lambda snapshot: snapshot.link == "up")
        yield rig


def test_the_block_is_read_in_si_units(rig):
    snapshot = rig.read()
    assert (snapshot.beat, snapshot.permit, snapshot.problems) == (7, True, {})
    assert snapshot.readings["flow"] == (pytest.approx(0.25), "good", 0)
    assert [pump.running for pump in snapshot.pumps] == [True, False, False, False, False]
    assert (snapshot.pumps[0].speed.value, snapshot.pumps[0].power.value) == (0.9, 80e3)


def test_a_cycle_is_one_read_and_one_write(rig):
    before = len(rig.proxy.requests())
    for _ in range(10):
        rig.read()
        assert rig.writer.write(command_of(rig.station), WAIT)
    assert (len(rig.proxy.requests()) - before, len(writes(rig))) == (20, 10)
    assert struct.unpack_from(">HHHh", rig.served.command(), 6) == (7, 1, 1, 8000)


def test_it_starts_with_the_plc_absent_and_outlasts_its_restarts(protocol):
    station = station_of(block_station(protocol, devices__plc__port=free_port()))
    field, writer = open_field(station, time.monotonic)
    first = field.read(WAIT)
    assert (first.link, first.readings["flow"].quality, first.pumps[0].known) == ("down", "stale", False)
    assert "refuses the connection" in first.problems["plc"]
    assert not writer.write(command_of(station), WAIT)
    for _ in range(3):
        with Served(station) as served:
            served.publish(status_of(station))
            until(lambda: field.read(WAIT).link == "up")
            assert not any(served.command())
        assert field.read(WAIT).link == "down"
    field.close()


def test_readings_age_through_an_outage_and_then_turn_stale(rig):
    rig.proxy.cut()
    rig.now = 3.0
    held = rig.read()
    assert (held.link, held.readings["suction_level"], held.pumps[0].known) == (
        "down",
        (2.0, "good", 3.0),
        True,
    )
    rig.now = 5.5
    stale = rig.read()
    value, quality, age = stale.readings["suction_level"]
    assert (math.isnan(value), quality, age, stale.pumps[0].known) == (True, "stale", 5.5, False)
    assert stale.readings["discharge_level"].quality == "absent"
    assert stale.permit, "an outage must not pass for the permit going off"


def test_a_silent_plc_costs_the_wait_and_not_its_timeout(protocol):
    with wired(block_station(protocol, devices__plc__timeout=10)) as rig:
        rig.read()
        rig.proxy.stall()
        snapshot = rig.field.read(0.05)
        assert snapshot.link == "down"
        assert "no answer within 0.05 s" in snapshot.problems["plc"]


def test_the_devices_timeout_is_obeyed(rig):
    rig.proxy.stall()
    assert "no whole answer in 0.5 s" in rig.field.read(2.5).problems["plc"]
    rig.proxy.restore()
    assert rig.read_until(lambda snapshot: snapshot.link == "up").problems == {}


@pytest.mark.parametrize("delay", [0.2, 0.7], ids=["within the timeout", "after it"])
def test_a_late_answer_is_never_taken_for_a_fresh_one(rig, delay):
    asked = threading.Event()

    def late(reply):
        rig.proxy.restore()
        asked.set()
        time.sleep(delay)
        return reply

    rig.proxy.on_reply = late
    assert rig.field.read(0.02).link == "down"
    assert asked.wait(WAIT)
    rig.served.publish(status_of(rig.station, beat=8))
    assert rig.read_until(lambda snapshot: snapshot.link == "up").beat == 8


@pytest.mark.parametrize("keep", [3, 9, -1])
def test_a_truncated_reply_gives_no_values(rig, keep):
    rig.served.publish(status_of(rig.station, suction_level=5.0))
    rig.proxy.truncate(keep)
    snapshot = rig.read()
    assert (snapshot.link, snapshot.readings["suction_level"].value) == ("down", 2.0)
    rig.proxy.restore()
    assert rig.read_until(lambda snapshot: snapshot.link == "up").readings["suction_level"].value == 5.0


def test_no_spoilt_byte_of_a_header_stops_the_link_for_good(protocol):
    with wired(block_station(protocol, devices__plc__timeout=0.05)) as rig:
        for at in range(25 if protocol == "s7" else 9):
            for byte in (0, 0xFF):
                rig.proxy.restore()
                rig.read_until(lambda snapshot: snapshot.link == "up")
                rig.proxy.on_reply = lambda data, at=at, byte=byte: data[:at] + bytes([byte]) + data[at + 1 :]
                assert rig.read().readings["suction_level"].value == 2.0


def test_a_connection_closed_for_idleness_costs_no_cycle(rig):
    rig.proxy.hang_up()
    assert rig.read().link == "up"


def test_a_torn_status_is_read_again(rig):
    def tear_once(reply):
        rig.proxy.restore()
        return reply[:-1] + b"\x09"

    rig.proxy.on_reply = tear_once
    assert rig.read().link == "up"
    rig.proxy.on_reply = lambda reply: reply[:-1] + b"\x09"
    snapshot = rig.read()
    assert snapshot.link == "down"
    assert "beats differ" in snapshot.problems["plc"]


def test_nothing_is_written_to_another_stations_plc(rig):
    rig.served.publish(status_of(station_of(block_station(station="elsewhere"))))
    snapshot = rig.read()
    assert snapshot.link == "wrong_block"
    assert "signature" in snapshot.problems["plc"]
    assert not rig.writer.write(command_of(rig.station, active=False), WAIT)
    assert writes(rig) == []


def test_an_unacknowledged_command_is_not_repeated_even_by_tcp(rig):
    rig.proxy.stall()
    assert not rig.writer.write(command_of(rig.station), 0.2)
    until(lambda: rig.proxy.resets)
    rig.proxy.restore()
    assert "not acknowledged" in rig.writer.trouble(rig.read_until(lambda snapshot: snapshot.link == "up"))
    assert len(writes(rig)) == 1
    assert not any(rig.served.command())
    assert rig.writer.write(command_of(rig.station), WAIT)
    assert rig.writer.trouble(rig.read()) is None


def test_a_command_does_not_open_a_new_connection(rig):
    rig.proxy.hang_up()
    assert not rig.writer.write(command_of(rig.station), WAIT)
    assert not rig.writer.write(command_of(rig.station), WAIT)
    assert (rig.proxy.connections, any(rig.served.command())) == (1, False)


def test_a_command_does_not_go_on_a_connection_made_since_the_read(rig):
    rig.proxy.hang_up()
    rig.proxy.delay = 0.1
    assert rig.field.read(0.01).link == "down"
    assert not rig.writer.write(command_of(rig.station), WAIT)
    assert (rig.proxy.connections, writes(rig)) == (2, [])


def test_a_command_stuck_behind_a_slow_read_is_dropped(rig):
    before = len(rig.proxy.requests())
    rig.proxy.delay = 0.3
    rig.field.read(0)
    until(lambda: len(rig.proxy.requests()) > before)
    assert not rig.writer.write(command_of(rig.station), 0.02)
    rig.proxy.restore()
    rig.read()
    assert writes(rig) == []


@pytest.mark.parametrize("speed", [math.nan, math.inf, 4.0])
def test_a_speed_that_cannot_be_encoded_is_not_sent(rig, speed):
    assert not rig.writer.write(command_of(rig.station)._replace(pumps=(PumpCommand(True, speed),) * 5), WAIT)
    assert "not sent" in rig.writer.trouble(rig.read())
    assert writes(rig) == []


def reachable(root):
    seen, waiting = {}, [root]
    while waiting:
        item = waiting.pop()
        if id(item) not in seen and not isinstance(item, type | types.ModuleType | types.FunctionType):
            seen[id(item)] = item
            waiting += gc.get_referents(item)
    return list(seen.values())


def test_in_advise_mode_even_the_connections_refuse_to_write(protocol):
    from snap7.datatypes import S7Area, S7WordLen
    from snap7.s7protocol import S7Protocol

    with wired(block_station(protocol, control__mode="advise")) as rig:
        assert (rig.read().link, rig.writer) == ("up", None)
        held = reachable(rig.field)
        assert not [x for x in held if type(x).__module__.startswith("controller") and hasattr(x, "write")]
        (client,) = [item for item in held if isinstance(item, S7Link | Line)]
        with pytest.raises(PermissionError):
            if protocol == "s7":
                client._exchange(S7Protocol().build_write_request(S7Area.DB, 11, 0, S7WordLen.BYTE, b"\1"), 1)
            else:
                client.exchange(write_request(1, "holding", 2000, b"\0\1", True), None, 1, 0, True, False)
        assert writes(rig) == []


def test_a_dead_meter_neither_delays_the_plc_nor_spoils_its_readings():
    with wired(own_station(devices__meter__timeout=10)) as rig:
        rig.read_until(lambda snapshot: snapshot.pumps[0].power.quality == "good")
        rig.proxies["meter"].stall()
        rig.now = 2.0
        assert rig.field.read(60).pumps[0].power == (80e3, "good", 2.0)
        rig.now = 6.0
        snapshot = rig.field.read(60)
        assert rig.proxies["meter"].resets == 0, "the reads waited for the meter's timeout"
        assert (snapshot.link, snapshot.pumps[0].known, snapshot.readings["flow"][1:]) == (
            "up",
            True,
            ("good", 0),
        )
        assert (snapshot.pumps[0].power.quality, list(snapshot.problems)) == ("stale", ["meter"])


def test_closing_ends_the_threads(rig):
    threads = [poller._thread for poller in rig.field.pollers.values()]
    rig.field.close()
    until(lambda: not any(thread.is_alive() for thread in threads))


def test_a_station_with_nothing_to_read_is_told_so():
    with pytest.raises(InputError, match="nothing to read"):
        open_field(station_of(offline_m()), time.monotonic)


def test_only_the_library_in_use_is_loaded(protocol, tmp_path):
    script = (
        "import sys, pathlib, time\n"
        "from controller.field.station_link import open_field\n"
        "from controller.station.load import read_station\n"
        "open_field(read_station(pathlib.Path(sys.argv[1])), time.monotonic)\n"
        "print(*{'snap7', 'pymodbus'} & set(sys.modules))"
    )
    path = written(tmp_path, block_station(protocol, devices__plc__port=free_port()))
    loaded = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True)
    assert loaded.stdout.split() == ["snap7" if protocol == "s7" else "pymodbus"]
