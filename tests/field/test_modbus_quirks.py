"""Modbus as devices, adapters and gateways really speak it."""

import itertools
import struct
import time
from contextlib import closing, contextmanager

import pytest

from controller.cli.live import check_live
from controller.control.snapshot import Command, PumpCommand
from controller.errors import InputError
from controller.field.devices import Links
from controller.field.link import LinkError
from controller.field.modbus.line import frame_gap
from controller.station.addresses import parse_modbus
from controller.station.schema.links import DeviceSpec
from tests.support.files import changed, station_of, written
from tests.support.in_process import pumpwright
from tests.support.modbus_devices import (
    RTU,
    RTU_OVER_TCP,
    TCP,
    Device,
    advised,
    opened,
    refusal,
    span_of,
    with_crc,
    word,
)
from tests.support.wired import WAIT, block_station, command_of, status_of, until

QUICK = {"timeout": "0.15"}
HEADS = {"suction_level": word(2, factor=0.001), "discharge_head": word(4, factor=0.01)}
RUN = Command(True, False, 0, (PumpCommand(True, 0.8),))


def heads(snapshot):
    return [round(snapshot.readings[name].value, 6) for name in HEADS]


def read_until_up(field):
    return until(lambda: snapshot if (snapshot := field.read(WAIT)).link == "up" else None)


@contextmanager
def linked(device, **keys):
    with device, closing(Links().reading(DeviceSpec(**device.keys, **keys))) as link:
        link.connect()
        yield lambda *offsets: [
            *map(int.from_bytes, link.read([parse_modbus(f"holding:{at}") for at in offsets]))
        ]


def two_units(device, **meter):
    devices = {"meter": device.keys | {"unit": 2} | meter, "plc": device.keys}
    return advised(devices, **{"P1.power": word(7, "meter", factor=0.01)})


def power_read(field):
    return until(lambda: (power := field.read(WAIT).pumps[0].power).quality == "good" and power.value)


@pytest.mark.parametrize("protocol", [TCP, RTU_OVER_TCP])
def test_units_behind_a_gateway_share_its_one_connection_and_the_lead_goes_first(protocol):
    with Device(protocol, most_clients=1) as device, opened(two_units(device)) as (_, field, _):
        assert power_read(field) == pytest.approx(20070)
        assert (device.connections, device.asked[0][0]) == (1, 1)


def test_a_unit_may_be_given_its_own_connection():
    with Device() as device, opened(two_units(device, own_connection=True)) as (_, field, _):
        power_read(field)
        assert device.connections == 2


def test_a_dead_unit_behind_the_gateway_costs_the_lead_no_read_command_or_connection():
    with Device(quirk=lambda unit, _: b"" if unit == 2 else None, most_clients=1) as device:
        devices = {"plc": device.keys, "meter": device.keys | {"unit": 2, "timeout": 0.2}}
        data = block_station(TCP, devices=devices, signals={"P1.power": word(7, "meter")})
        with opened(data) as (station, field, writer):
            device.put(0, status_of(station))

            def cycle():
                snapshot = field.read(WAIT)
                assert (snapshot.link, writer.write(command_of(station), WAIT)) == ("up", True)
                return "no whole answer" in snapshot.problems.get("meter", "")

            until(cycle)
            assert (cycle(), device.connections) == (True, 1)


@pytest.mark.parametrize("keys", [{}, {"pause": "0.05"}], ids=["found out", "given"])
def test_a_device_that_needs_a_pause_between_requests_gets_it(keys):
    device = Device(RTU, quirk=lambda *_: b"" if device.gaps[-1] < 0.04 else None)
    with linked(device, **QUICK, **keys) as read:
        assert read(*range(8)) == list(range(1000, 1008))
    assert sum(gap < 0.04 for gap in device.gaps) <= (0 if keys else 2)


def test_the_pause_also_lies_between_two_units_of_one_line():
    device = Device(RTU, quirk=lambda *_: b"" if device.gaps[-1] < 0.04 else None)
    with device, opened(changed(two_units(device, **QUICK), devices__plc__timeout=0.15)) as (_, field, _):
        assert power_read(field) == pytest.approx(20070)


@pytest.mark.parametrize("keys", [{}, {"pause_after_connect": 0.8}], ids=["found out", "given"])
def test_a_device_that_ignores_a_new_connection_is_waited_for(keys):
    device = Device(quirk=lambda *_: b"" if time.monotonic() - device.connected_at < 0.4 else None)
    with device, opened(advised({"plc": device.keys | QUICK | keys})) as (_, field, _):
        read_until_up(field)
    assert device.connections == 1
    assert (len(device.asked) == 1) == bool(keys)


def test_a_device_that_hangs_up_after_each_answer_is_read():
    def once(_, reply):
        yield reply
        raise ConnectionError

    with linked(Device(wire=once)) as read:
        assert read(1, 50, 100) == [1001, 1050, 1100]


@pytest.mark.parametrize(
    "reply", [b"", b"\x83\x0b", b"\x83\x02", b"\x83\x0c"], ids=["silence", "gateway", "refusal", "own code"]
)
def test_holes_between_good_addresses_are_stepped_round(reply, capsys):
    with Device(quirk=lambda _, pdu: None if {*span_of(pdu)} <= {0, 2, 4} else reply) as device:
        data = advised({"plc": device.keys | QUICK}, **HEADS)
        assert check_live(station_of(data), as_json=False), capsys.readouterr().out
        with opened(data) as (_, field, _):
            assert heads(read_until_up(field)) == [1.002, 10.04]


def test_one_address_that_is_ignored_is_named_and_spoils_no_other():
    device = Device(quirk=lambda _, pdu: b"" if 2 in span_of(pdu) else None)
    with device, opened(advised({"plc": device.keys | QUICK}, **HEADS)) as (_, field, _):
        snapshot = read_until_up(field)
    assert heads(snapshot)[1] == 10.04
    assert "suction_level (holding:2) cannot be read: the device ignores" in snapshot.problems["plc"]


@pytest.mark.parametrize(
    ("pumps", "cap", "manner"),
    [(13, 125, "refuses"), (5, 10, "refuses"), *((5, 50, m) for m in ("refuses", "ignores", "cuts", "told"))],
)
def test_a_status_that_takes_several_requests_is_read_with_each_pump_whole(pumps, cap, manner):
    def quirk(unit, pdu):
        """The PLC refreshes between any two requests. Each pump's flow and power are its beat."""
        beat = next(beats)
        device.put(0, status_of(station, beat, pumps=[(3, 9000, 0, 0, beat, beat)] * pumps))
        if len(span_of(pdu)) <= cap:
            return None
        assert manner != "told"
        cut = device.answer(unit, pdu[:3] + cap.to_bytes(2))
        return {"refuses": refusal(pdu, 3), "ignores": b"", "cuts": cut}[manner]

    beats = itertools.count(1)
    with Device(RTU_OVER_TCP, quirk) as device:
        keys = device.keys | QUICK | ({"max_registers": cap} if manner == "told" else {})
        with opened(block_station(TCP, pumps, devices__plc=keys)) as (station, field, _):
            snapshot = read_until_up(field)
    moments = [round(pump.power.value / 1000) for pump in snapshot.pumps]
    assert snapshot.readings["discharge_head"].value == 40
    assert [round(pump.flow.value * 3600) for pump in snapshot.pumps] == moments
    assert snapshot.beat <= moments[0] <= moments[-1]


def test_check_refuses_a_status_that_the_line_cannot_carry_in_a_cycle(tmp_path):
    # 254 bytes of 11 bits at 4800 baud take 0.58 s, and a cycle of 1 s waits 0.45.
    line = {"protocol": RTU, "port": str(tmp_path / "tty"), "baud": 4800}
    data = block_station(TCP, 13, devices__plc=line)
    outcome = pumpwright("check", written(tmp_path, data))
    assert outcome.code == 2
    cycle = float(outcome.err.partition("Set control.cycle to ")[2].split()[0])
    assert pumpwright("check", written(tmp_path, changed(data, control__cycle=cycle))).code == 0


@pytest.mark.parametrize(
    "wire",
    [
        lambda request, reply: [request, reply],
        lambda request, reply: [request[:3], 0.01, request[3:] + reply],
        lambda _, reply: [b"\0" + reply + b"\xff"],
        lambda _, reply: [reply[:2], 0.06, reply[2:-1], 0.06, reply[-1:]],
        lambda _, reply: [with_crc(b"\x09\3\2\0\0"), reply],
        lambda _, reply: [reply * 2],
    ],
    ids=["echo", "echo in pieces", "stray bytes", "slow pieces", "another unit first", "twice"],
)
@pytest.mark.parametrize("protocol", [RTU, RTU_OVER_TCP])
def test_what_adapters_and_converters_do_to_a_reply_is_undone(protocol, wire):
    with linked(Device(protocol, wire=wire), timeout="2") as read:
        assert read(1, 2) == [1001, 1002]


def test_a_corrupt_frame_is_asked_for_again_without_waiting_out_the_timeout():
    spoil = iter([1, 1])
    device = Device(RTU, wire=lambda _, reply: [reply[:-1] + bytes([reply[-1] ^ next(spoil, 0)])])
    with linked(device, timeout="10") as read:
        assert read(5) == [1005]  # after a timeout it would have failed


@pytest.mark.parametrize(
    ("protocol", "wire", "words"),
    [
        (RTU, lambda _, reply: [reply[:-1] + bytes([reply[-1] ^ 1])], "corrupt. Check baud"),
        (RTU, lambda _, reply: [with_crc(b"\7" + reply[1:-2])], "Unit 7 answered"),
        (RTU, lambda request, _: [request], "no whole answer"),
        (TCP, lambda _, reply: [b"\0\0" + reply[2:]], "ignore_transaction_id"),
        (TCP, lambda _, reply: [reply[:1] + bytes([reply[1] + 1]) + reply[2:]], "transaction id is wrong"),
        (TCP, lambda *_: [], "needs protocol: modbus-rtu-over-tcp"),
        (TCP, lambda _, reply: [reply[:6] + b"\7" + reply[7:]], "as unit 7"),
        (TCP, lambda _, reply: [with_crc(reply[6:])], "modbus-rtu-over-tcp"),
    ],
)
def test_what_came_in_place_of_an_answer_is_named(protocol, wire, words):
    with linked(Device(protocol, wire=wire), timeout="0.3") as read, pytest.raises(LinkError, match=words):
        read(1)


@pytest.mark.parametrize(
    ("at", "value", "keys"), [(6, 0, {}), (6, 255, {}), (1, 0, {"ignore_transaction_id": True})]
)
def test_ids_that_a_device_does_not_repeat(at, value, keys):
    with linked(
        Device(wire=lambda _, reply: [reply[:at] + bytes([value]) + reply[at + 1 :]]), **keys
    ) as read:
        assert read(1, 2) == [1001, 1002]


@pytest.mark.parametrize("queued", [False, True], ids=["deaf meanwhile", "a request behind"])
def test_a_late_reply_that_a_gateway_passes_on_under_the_open_id_is_not_believed(queued):
    def gateway(unit, pdu):
        if span_of(pdu).start == 200:
            owed.append(device.answer(unit, pdu))
            return b""
        if owed and (device.gaps[-1] < 0.08 or len(device.asked) == 2):
            owed.extend([device.answer(unit, pdu)] * queued)
            return owed.pop(0)
        owed.clear()  # it came while no request was open
        return None

    owed, device = [], Device(quirk=gateway)
    with linked(device, **QUICK) as read:
        with pytest.raises(LinkError):
            read(200)
        assert read(100, 300, 400) == [1100, 1300, 1400]


def test_the_frame_gap_is_the_specifications_and_a_clock_set_back_holds_nothing(monkeypatch):
    assert [round(1000 * frame_gap(baud), 2) for baud in (9600, 19200, 38400)] == [4.01, 2.01, 1.75]
    hours = itertools.count()
    monkeypatch.setattr(time, "time", lambda: 2e9 - 3600 * next(hours))
    device = Device(RTU, quirk=lambda _, pdu: b"" if 9 in span_of(pdu) else None)
    with linked(device, baud="115200", **QUICK) as read:
        read(1, 2, 3, 4)
        assert min(device.gaps) >= 0.00175
        with pytest.raises(LinkError, match="no whole answer"):
            read(9)


def controlled(device, **signals):
    inputs = {"beat": word(1), "permit": "40004.0", "P1.available": "40004.1", "P1.running": "40004.2"}
    commands = {"command.beat": word(20), "command.active": "00001", "P1.command.run": "00002"}
    commands["P1.command.speed"] = word(21, factor=0.001)
    return changed(
        advised({"plc": device.keys}, **HEADS | inputs | commands | signals | {"flow": word(5)}),
        control__mode="control",
    )


@pytest.mark.parametrize("manner", ["refuses", "ignores", "busy"])
@pytest.mark.parametrize("echo", [False, True])
def test_commands_reach_a_device_without_functions_15_and_16_or_a_busy_one(manner, echo):
    def quirk(_, pdu):
        if manner == "busy":
            return refusal(pdu, 6) if len(device.asked) % 2 else None
        return None if pdu[0] < 15 else refusal(pdu, 1) if manner == "refuses" else b""

    device = Device(RTU_OVER_TCP, quirk, lambda request, reply: [request * echo + reply])
    with device, opened(changed(controlled(device), devices__plc__timeout=0.25)) as (_, field, writer):
        tries = next(n for n in range(1, 9) if read_until_up(field) and writer.write(RUN, WAIT))
    assert (device.coils, device.words[21], manner == "ignores" or tries == 1) == ({0: 1, 1: 1}, 800, True)


def test_an_echo_is_no_acknowledgement():
    with Device(RTU, wire=lambda request, reply: [request + reply * (request[1] < 5)]) as device:
        data = changed(controlled(device), devices__plc__single_writes=True, devices__plc__timeout=0.15)
        with opened(data) as (_, field, writer):
            read_until_up(field)
            assert not writer.write(RUN, WAIT)


def test_a_number_of_two_registers_is_written_one_by_one_only_when_the_file_says_so():
    with Device(quirk=lambda _, pdu: refusal(pdu, 1) if pdu[0] == 16 else None) as device:
        data = controlled(device, **{"P1.command.speed": word(30, type="float32")})
        with opened(data) as (_, field, writer):
            snapshot = read_until_up(field)
            assert not writer.write(RUN, WAIT)
            assert ("single_writes: true" in writer.trouble(snapshot), device.words) == (True, {})
        with opened(changed(data, devices__plc__single_writes=True)) as (_, field, writer):
            assert read_until_up(field) and writer.write(RUN, WAIT)
    assert (device.words[30], device.words[31]) == (0x3F4C, 0xCCCD)


@pytest.mark.parametrize(("code", "most"), [(1, 0), (3, 10)], ids=["no function 16", "a cap"])
def test_the_blocks_command_goes_in_parts_with_its_second_beat_last(code, most):
    device = Device(
        quirk=lambda _, pdu: refusal(pdu, code) if pdu[0] == 16 and len(span_of(pdu)) > most else None
    )
    with device, opened(block_station(TCP, devices__plc=device.keys)) as (station, field, writer):
        device.put(0, status_of(station))
        assert read_until_up(field) and writer.write(command_of(station), WAIT)
    assert [at for at in device.words if at >= 1000] == list(range(1000, 1026))
    assert (device.words[1000], device.words[1006]) == (device.words[1025], 8000)


def test_bits_of_a_control_word_are_commands_and_its_other_bits_stay():
    bits = {"P1.command.run": "40031.3", "command.active": "40031.9", "command.beat": "40031.15"}
    with Device() as device, opened(controlled(device, **bits)) as (_, field, writer):
        device.words[30] = 0x0441
        assert read_until_up(field) and writer.write(RUN, WAIT)
        first = device.words[30]
        assert writer.write(Command(False, False, 0, (PumpCommand(False, 0.8),)), WAIT)
    assert (first & 0x7FFF, device.words[30] & 0x7FFF, (first ^ device.words[30]) >> 15) == (
        0x0649,
        0x0441,
        1,
    )
    with pytest.raises(InputError, match="register of their own"):
        station_of(controlled(device, **{"P1.command.run": "40004.8"}))
    with pytest.raises(InputError, match=r"like 00001 or 40001\.3"):
        station_of(controlled(device, **{"P1.command.run": word(30)}))


@pytest.mark.parametrize(("kind", "code"), [("float64", "d"), ("int64", "q"), ("uint64", "Q")])
@pytest.mark.parametrize("order", ["big", "little"])
def test_values_of_64_bits(kind, code, order):
    with Device() as device:
        words = struct.unpack(">4H", struct.pack(f">{code}", 5 * 10**12))
        device.words |= dict(enumerate(words[:: 1 if order == "big" else -1], 10))
        signal = word(10, type=kind, word_order=order, factor=1e-12)
        with opened(advised({"plc": device.keys}, suction_level=signal)) as (_, field, _):
            assert read_until_up(field).readings["suction_level"].value == pytest.approx(5)
