"""The Modbus server, as mbpoll and a bare socket find it."""

import math
import random
import socket
import struct
import threading
from contextlib import ExitStack, suppress

import pytest

from controller.control.report import Alarm
from controller.control.snapshot import BAD, Reading
from controller.errors import InputError
from controller.scada import modbus, server, writes
from tests.support.mosquitto import wait_for
from tests.support.ports import free_port
from tests.support.reporting import stored_events
from tests.support.reports import report_of, station_with
from tests.support.rtu import Rtu, mbpoll, serving

ALL = ["set_target", "set_service", "set_mode", "acknowledge"]
TRIPPED = Alarm("pump_tripped:V2", "V2 has tripped", "Reset it.")


def station(allow=(), **keys):
    return station_with(
        scada={"modbus": {"listen": "127.0.0.1:0", "commands": {"allow": list(allow)}, **keys}}
    )


@pytest.fixture
def patient(monkeypatch):
    """No cycle goes stale, however busy the machine."""
    monkeypatch.setattr(modbus, "monotonic", lambda: 0.0)
    monkeypatch.setattr(writes, "PATIENCE", 30)


pytestmark = pytest.mark.usefixtures("patient")


def test_mbpoll_reads_the_station_and_its_pumps_in_the_files_units(tmp_path):
    with serving(station(), tmp_path) as daemon, Rtu(daemon.port) as rtu:
        for _ in range(13):
            daemon.show(
                report_of(permit=True, alarms=(TRIPPED,), readings={"head": Reading(30.0, "estimated")})
            )
            rtu.read(0, "H")
        port = daemon.port
        assert mbpoll(port, 3, 0, 5) == [1, 13, 5, 0b110110, 1]
        flow, head, power, suction, discharge, tank, target, efficiency, specific = mbpoll(
            port, "3:float", 8, 9
        )
        assert (flow, head, power, suction, discharge, target) == (14400, 30, 1500, 3, 33, 14400)
        assert math.isnan(tank)
        assert (efficiency, specific) == pytest.approx((100 * 9.80665 * 4 * 30 / 1500, 1500 / 14400), 1e-4)
        assert mbpoll(port, "3:float", 38) == pytest.approx([1500 * 12 / 3600])
        unknown, estimated = map(int, mbpoll(port, 3, 6, 2))
        assert (unknown & 0xFF, estimated) == (1 << 5, 1 << 1 | 1 << 7)
        assert mbpoll(port, "4:float", 8) == [14400]
        assert [bit for bit, on in enumerate(mbpoll(port, 1, 0, 64)) if on] == [15]
        assert mbpoll(port, 1, 13, 4) == [0, 0, 1, 0]
        assert [mbpoll(port, 3, at, 3) for at in (100, 130, 160)] == [[4, 3, 0], [4, 3, 2], [2, 0, 0]]
        speed, _, flow, power, *_, hours, starts = mbpoll(port, "3:float", 106, 8)
        assert (speed, flow, power, hours, starts) == (90, 7200, 750, 2, 3)
        assert mbpoll(port, 3, 249, 2) == "Illegal data address"


def test_american_units_are_served_as_they_are(tmp_path):
    american = station_with(
        units={"flow": "gpm", "head": "ft", "power": "hp"}, scada={"modbus": {"listen": "127.0.0.1:0"}}
    )
    with serving(american, tmp_path) as daemon, Rtu(daemon.port) as rtu:
        daemon.show(report_of())
        assert rtu.read(8, "3f") == pytest.approx((63401.3, 98.425, 2011.5), 1e-4)


def test_an_alarm_with_no_bit_of_its_own_sets_the_first(tmp_path):
    with serving(station(), tmp_path) as daemon, Rtu(daemon.port) as rtu:
        daemon.show(
            report_of(alarms=(Alarm("newly_invented:V1", "", ""), Alarm("reading_lost:V2.flow", "", "")))
        )
        assert rtu.read(40, "3H") == (1 | 1 << 6, 0, 0)
        assert [rtu.read(at, "H") for at in (102, 132, 162)] == [(1,), (1,), (0,)]


def test_a_stopped_cycle_or_a_bad_reading_never_passes_for_a_number(tmp_path, monkeypatch):
    with serving(station(), tmp_path) as daemon, Rtu(daemon.port) as rtu:
        assert rtu.read(0, "4H") == (1, 0, 1, 1)
        daemon.show(report_of(readings={"flow": BAD}, alarms=(TRIPPED,)))
        flow, head = rtu.read(8, "2f")
        assert math.isnan(flow) and head == 30 and rtu.read(6, "H")[0] & 3 == 1
        monkeypatch.setattr(modbus, "monotonic", lambda: 3.1)
        assert rtu.read(3, "H")[0] & 1 and rtu.read(6, "H") == (0xFFFF,)
        assert all(map(math.isnan, rtu.read(8, "16f")))
        assert rtu.read(40, "H") == (1 << 15,)


def test_it_is_read_only_whatever_mqtt_may_command(tmp_path):
    shut = station_with(
        f"mqtt://127.0.0.1:{free_port()}",
        mqtt__commands={"allow": ALL},
        scada={"modbus": {"listen": "127.0.0.1:0"}},
    )
    door = modbus.ModbusDoor(shut, dict, lambda *_: pytest.fail("a write got through"))
    assert door.server.tried.wait(30)
    assert mbpoll(door.server.port, "4:float", 80, write=[13000]) == "Illegal function"
    assert mbpoll(door.server.port, 0, 0, write=[1]) == "Illegal function"
    door.close()


def test_mbpolls_writes_are_judged_and_recorded_as_remote_commands(tmp_path):
    with serving(station(ALL), tmp_path) as daemon:
        daemon.show(report_of(alarms=(TRIPPED,)))
        port = daemon.port
        assert mbpoll(port, "4:float", 80, write=[13000]) == []
        assert mbpoll(port, "4:float", 80, write=[20001]) == "Illegal data value"
        assert mbpoll(port, "4:float", 80) == [13000]
        assert [mbpoll(port, 4, at, write=[value]) for at, value in ((133, 1), (83, 1), (84, 16))] == [[]] * 3
        orders = daemon.orders()
        assert orders[:4] == (pytest.approx(13000 / 3600), {1}, True, ("pump_tripped:V2",))
        assert [mbpoll(port, 4, at, write=[1]) for at in (103, 163, 193, 223)] == [
            [],
            [],
            [],
            "Illegal data value",
        ]
        assert mbpoll(port, 4, 82, write=[1]) == []
        assert daemon.orders().target is None
    events = [event for event in stored_events(tmp_path) if event.sender]
    assert {event.sender for event in events} == {"modbus:127.0.0.1"}
    assert [event.text for event in events if event.kind == "command_refused"] == [
        "The target must be 6000 to 20000 m3/h.",
        "At least 1 of the pumps must stay in service.",
    ]


@pytest.mark.parametrize(
    ("offset", "form", "values", "code"),
    [
        (80, "H", [0x464B], 2),  # half a number
        (81, "H", [0], 2),
        (8, "f", [13000], 2),
        (83, "H", [1], 2),  # not allowed
        (80, "f2H", [13000, 0, 1], 2),
        (82, "H", [2], 3),
        (80, "f", [math.inf], 3),
        (80, "f", [0], 3),
    ],
)
def test_a_write_that_does_not_fit_changes_nothing(tmp_path, offset, form, values, code):
    with serving(station(["set_target"]), tmp_path) as daemon, Rtu(daemon.port) as rtu:
        daemon.show(report_of())
        assert rtu.write(offset, form, *values) == code
        assert daemon.orders()[:3] == (None, frozenset(), False)


def test_an_rtu_that_writes_at_every_scan_gives_one_command_and_keeps_its_target(tmp_path, monkeypatch):
    with serving(station(ALL), tmp_path) as daemon, Rtu(daemon.port) as rtu:
        monkeypatch.setattr(writes, "monotonic", lambda: daemon.clock.now)
        acknowledged = []
        for _ in range(200):
            daemon.clock.now += 4
            daemon.show(report_of(alarms=(TRIPPED,)))
            assert rtu.write(80, "f3H", 13000.1, 0, 0, 0xFFFF) == 0
            acknowledged += daemon.orders().acknowledged
        assert daemon.orders().target == pytest.approx(13000.1 / 3600)  # 1,000 s on, and it lapses after 900
        assert acknowledged == [TRIPPED.id]
        assert rtu.write(80, "f", math.nan) == 0 and daemon.orders().target is None
    assert sum(event.kind == "command" for event in stored_events(tmp_path)) == math.ceil(1000 / 60) + 2


def test_a_flood_of_changes_is_told_to_wait(tmp_path):
    with serving(station(ALL), tmp_path) as daemon, Rtu(daemon.port) as rtu:
        daemon.show(report_of())
        codes = [rtu.write(80, "f", 7000 + count) for count in range(100)]
    assert codes[:20] == [0] * 20 and set(codes) == {0, 6}


def test_a_write_that_the_disk_holds_up_fails_and_is_not_applied_later(tmp_path, monkeypatch):
    monkeypatch.setattr(writes, "PATIENCE", 0.05)
    with serving(station(ALL), tmp_path) as daemon, Rtu(daemon.port) as rtu:
        recorder, hung, freed = daemon.reporter._recorder, threading.Event(), threading.Event()
        monkeypatch.setattr(recorder._history, "write", lambda **_: hung.set() or freed.wait())
        assert hung.wait(30)
        daemon.show(report_of())
        assert rtu.write(83, "H", 1) == 4
        assert rtu.read(8, "f") == (14400,)
        freed.set()
    assert not daemon.orders().advise


def test_only_listed_clients_get_in_and_one_that_polls_keeps_its_place(tmp_path, monkeypatch):
    with serving(station(clients=["127.0.0.0/31"], max_clients=2), tmp_path) as daemon, ExitStack() as stack:

        def connect(*source):
            return stack.enter_context(Rtu(daemon.port, *source))

        assert connect("127.0.0.2").read(0, "H") is None
        assert (first := connect()).read(0, "H") == (1,)
        mute = [connect() for _ in range(10)]
        assert (second := connect()).read(0, "H") == (1,)
        assert [each.read(0, "H") for each in mute] == [None] * 10
        assert connect().read(0, "H") is None
        assert first.read(0, "H") == (1,)
        monkeypatch.setattr(server, "IDLE", 0)
        assert connect().read(0, "H") == first.read(0, "H") == (1,)
        assert second.read(0, "H") is None


def test_no_request_breaks_it_and_a_stalled_one_is_dropped(tmp_path, monkeypatch):
    rng = random.Random(19)
    with serving(station(ALL), tmp_path) as daemon, Rtu(daemon.port) as rtu:
        daemon.show(report_of())
        for _ in range(500):
            request = bytes([rng.choice([1, 2, 3, 4, 5, 6, 15, 16, 43, 200])]) + rng.randbytes(
                rng.choice([0, 4, 4, 9])
            )
            assert rtu.ask(request) in [bytes([request[0] | 0x80, code]) for code in (1, 2, 3)], request
        monkeypatch.setattr(server, "PATIENCE", 0.05)
        for rubbish in (b"GET / HTTP/1.1\r\n\r\n", b"\0\1\0\0\xff\xff\1", b"\0\1\0\0\0\6\1\4"):
            with Rtu(daemon.port) as other, suppress(ConnectionError):
                other.sendall(rubbish)
                assert other.recv(1) == b""
        monkeypatch.undo()
        rtu.sendall(b"".join(struct.pack(">3H2B2H", number, 0, 6, 255, 4, 0, 1) for number in (1, 2)))
        assert [rtu.recv(11).hex() for _ in range(2)] == [
            f"000{number}00000005ff04020001" for number in (1, 2)
        ]


def test_it_waits_for_a_port_that_is_taken(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.page.paced_server.RETRY_AFTER", 0.02)
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        with serving(station(listen=f"127.0.0.1:{port}"), tmp_path) as daemon:
            assert daemon.port is None
            squatter.close()
            assert wait_for(lambda: daemon.door.server.port) == port


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"listen": "0.0.0.0:5020", "allow": ["set_mode"]}, "List the addresses that may connect"),
        ({"listen": "5020"}, "not an address and port"),
        ({"clients": ["rtu.example.org"]}, "not an IP address"),
    ],
)
def test_a_bad_section_is_put_in_words(keys, words):
    with pytest.raises(InputError, match=words):
        station(**keys)
