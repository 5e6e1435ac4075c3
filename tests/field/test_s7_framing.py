"""ISO-on-TCP in all its forms, and the small CPUs."""

import itertools
import struct
from contextlib import closing, contextmanager

import pytest

from controller.field.link import LinkError, Piece
from controller.field.s7 import S7WritingLink
from controller.station.addresses import Address, parse_s7
from controller.station.schema.links import DeviceSpec
from tests.support.c_snap7 import CServer
from tests.support.modbus_devices import opened
from tests.support.proxy import Proxy
from tests.support.s7_device import Cpu, content, fragments, packet
from tests.support.wired import WAIT, block_station, own_station, status_of, wired

AREA = Address("DB", 3, 10, None, 300)


@contextmanager
def linked(cpu, **keys):
    with cpu, closing(S7WritingLink(DeviceSpec(**cpu.keys, **keys))) as link:
        link.connect()
        yield link


@pytest.mark.parametrize(
    "wire",
    [
        lambda reply: fragments(reply, 125),
        lambda reply: fragments(reply, 1),
        lambda reply: [packet(b"\2\xf0\0")] * 20 + fragments(reply),
        lambda reply: [packet(b"\2\xf0\0" + reply), packet(b"\2\xf0\x80")],
        lambda reply: [*fragments(reply), packet(b"\2\xf0\x80")],
        lambda reply: fragments(reply) * 2,
    ],
    ids=["fragments", "single bytes", "empty ones first", "an empty last one", "an empty one after", "twice"],
)
def test_a_reply_is_put_together_from_its_fragments(wire):
    with linked(Cpu(lambda reply: b"".join(wire(reply)))) as link:
        assert [link.read([AREA]) for _ in range(2)] == [[content(0x84, 3, 10, 300)]] * 2


def test_a_request_is_cut_to_the_size_that_the_cpu_confirms():
    with linked(cpu := Cpu(tpdu=7)) as link:
        assert link.write(Piece(AREA, bytes(range(250))), WAIT) is None
    assert (cpu.longest_unit, cpu.jobs[-1][-250:]) == (128, bytes(range(250)))


@pytest.mark.parametrize(
    ("sent", "words"),
    [(packet(bytes.fromhex("06 80 0001 0002 00")), "ended the S7"), (b"HTTP/1.1 400\r\n", "not ISO-on-TCP")],
)
def test_what_is_no_data_is_named(sent, words):
    with linked(Cpu(lambda _: sent)) as link, pytest.raises(LinkError, match=words):
        link.read([AREA])


def test_a_smart_is_known_and_the_cp_243s_tsaps_lead_to_it():
    def smart():
        return Cpu(takes=lambda tsap: tsap[0] <= 3)

    with pytest.raises(LinkError, match="family: s7-200-smart"), linked(smart(), family="s7-200"):
        pass
    with linked(smart(), family="s7-200-smart") as link:
        assert link.read([parse_s7("VW4"), parse_s7("AIW16")]) == [
            content(0x84, 1, 4, 2),
            content(6, 0, 16, 2),
        ]


def test_the_simulator_serves_an_analogue_input():
    with wired(own_station(signals__suction_level__address="AIW2")) as rig:
        assert rig.read().readings["suction_level"].value == 2.0


@pytest.mark.parametrize("code", [0x8304, 0x8104])
def test_a_cpu_that_refuses_writes_has_its_protection_named(code):
    with linked(Cpu(write_error=code)) as link:
        assert "Protection & Security" in link.write(Piece(parse_s7("M0.0"), b"\1"), WAIT).why


def test_a_status_of_twelve_pumps_is_read_through_a_small_pdu_while_the_plc_refreshes_it():
    def refresh(request):
        plc.set(10, status_of(station, next(beats)))
        return request

    with CServer({10: 512}, pdu=240) as plc, Proxy(plc.port) as proxy:
        beats, proxy.on_request = itertools.count(1), refresh
        with opened(block_station(pumps=12, devices__plc__port=proxy.port)) as (station, field, _):
            assert field.read(WAIT).pumps[11].available


def test_an_lreal_is_addressed_by_its_first_byte():
    with wired(own_station(signals__flow={"device": "plc", "address": "DB9.DBB8", "type": "lreal"})) as rig:
        assert rig.served.memories["plc"].areas["DB", 9][8:16] == struct.pack(">d", 900)
        assert rig.read().readings["flow"].value == pytest.approx(0.25)
