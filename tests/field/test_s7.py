"""The traps of S7 and of python-snap7. Those that a real PLC sets are tried on the C Snap7 server."""

import struct
from contextlib import closing, contextmanager

import pytest

from controller.field.link import Piece, Refusal
from controller.field.read_plan import ReadPlan
from controller.field.s7 import S7WritingLink
from controller.field.station_link import open_field
from controller.station.addresses import Address, parse_s7
from controller.station.schema.links import DeviceSpec
from tests.support.c_snap7 import CServer
from tests.support.files import station_of
from tests.support.proxy import Proxy
from tests.support.wired import WAIT, block_station, command_of, put_get_off, s7_requests, status_of, wired

PATTERN = bytes(7 * n % 251 for n in range(1024))


@contextmanager
def small_plc():
    """An S7-300's PDU."""
    sizes = {10: 1024, 11: 1024, "M": 64} | dict.fromkeys(range(20, 50), 8)
    with CServer(sizes, pdu=240) as plc, Proxy(plc.port) as proxy:
        plc.set(10, PATTERN)
        with closing(
            S7WritingLink(DeviceSpec(protocol="s7", host="127.0.0.1", port=str(proxy.port)))
        ) as link:
            link.connect()
            yield plc, proxy, link


def largest_pdu(proxy):
    return max(len(chunk.data) for chunk in proxy.record) - 7


@pytest.mark.parametrize(
    ("keys", "tsaps"),
    [
        ({}, "0100 0201"),
        ({"family": "s7-300"}, "0100 0202"),
        ({"family": "S7-400"}, "0100 0203"),
        ({"family": "s7-1500", "connection": "basic"}, "0100 0301"),
        ({"rack": 1, "slot": 4, "connection": "pg"}, "0100 0124"),
        ({"family": "s7-200"}, "1000 1001"),
        ({"family": "S7-200-SMART"}, "0100 0301"),
        ({"local_tsap": "4D.57", "remote_tsap": "02.00"}, "4d57 0200"),
    ],
)
def test_the_tsaps_on_the_wire_are_the_files_and_never_pg_unasked(keys, tsaps):
    with wired(block_station(**{f"devices__plc__{key}": value for key, value in keys.items()})) as rig:
        assert rig.read().link == "up"
        assert "c102{}c202{}".format(*tsaps.split()) in rig.proxy.requests()[0].hex()


def test_only_setup_reads_and_writes_are_sent_and_one_job_at_a_time():
    with wired(block_station(pumps=30, block__command=None, control__mode="advise")) as rig:
        for _ in range(3):
            assert rig.read().link == "up"
        assert {(data[8], data[17]) for data in rig.proxy.requests()[1:]} == {(1, 0xF0), (1, 4)}
        assert s7_requests(rig.proxy, 0xF0)[0][19:23] == b"\0\1\0\1"
        turns = [chunk.from_client for chunk in rig.proxy.record]
        assert turns == [True, False] * (len(turns) // 2)


@pytest.mark.parametrize(("size", "requests"), [(222, 1), (224, 2), (1000, 5)])
def test_a_long_read_is_split_to_the_negotiated_pdu(size, requests):
    with small_plc() as (_, proxy, link):
        area = Address("DB", 10, 4, None, size)
        assert ReadPlan(link, [area]).read() == {area: PATTERN[4 : 4 + size]}
        assert len(s7_requests(proxy, 4)) == requests
        assert largest_pdu(proxy) <= 240


def test_scattered_signals_share_requests_and_odd_sizes_keep_their_places():
    with small_plc() as (plc, proxy, link):
        wanted = {parse_s7(f"DB{block}.DBB1"): bytes([block]) for block in range(20, 50)}
        for address, value in wanted.items():
            plc.set(address.block, value, 1)
        wanted |= {parse_s7(f"DB10.DBD{start}"): PATTERN[start : start + 4] for start in range(0, 400, 10)}
        assert ReadPlan(link, wanted).read() == wanted
        assert len(s7_requests(proxy, 4)) <= 4
        assert largest_pdu(proxy) <= 240


def test_a_bad_address_is_named_and_spoils_no_other():
    with small_plc() as (_, proxy, link):
        good, past_end, no_block, flag = map(parse_s7, ("DB10.DBW1020", "DB10.DBW1024", "DB12.DBW0", "MW2"))
        plan = ReadPlan(link, [good, past_end, no_block, flag])
        values = plan.read()
        assert (values[good], values[flag]) == (PATTERN[1020:1022], b"\0\0")
        assert "out of range" in values[past_end].why
        assert "no such block" in values[no_block].why
        before = len(proxy.requests())
        assert (plan.read(), len(proxy.requests())) == (values, before + 1)


def test_a_missing_block_is_not_called_truncated():
    with small_plc() as (_, _, link):
        (refusal,) = link.read([parse_s7("DB12.DBW0")])
        assert "no such block" in refusal.why
        assert "Optimized block access" in refusal.why


def test_a_bit_is_written_without_touching_or_reading_its_byte():
    with small_plc() as (plc, proxy, link):
        plc.set("M", b"\xa1", 5)
        assert link.write(Piece(parse_s7("M5.3"), b"\1"), WAIT) is None
        assert link.write(Piece(parse_s7("M5.7"), b"\0"), WAIT) is None
        assert (plc.get("M", 1, 5), s7_requests(proxy, 4)) == (b"\x29", [])


def test_a_write_is_whole_or_refused_and_never_split():
    with small_plc() as (plc, proxy, link):
        assert link.write(Piece(parse_s7("DB11.DBB0"), PATTERN[:205]), WAIT) is None
        assert isinstance(link.write(Piece(parse_s7("DB11.DBB0"), bytes(206)), WAIT), Refusal)
        assert (plc.get(11, 205), len(s7_requests(proxy, 5))) == (PATTERN[:205], 1)


def test_the_block_of_many_pumps_works_on_a_small_plc_and_a_missing_command_block_is_named():
    with CServer({10: 512}, pdu=240) as plc:
        station = station_of(block_station(pumps=16, devices__plc__port=plc.port))
        plc.set(10, status_of(station))
        field, writer = open_field(station, lambda: 0.0)
        with closing(field):
            snapshot = field.read(WAIT)
            assert (snapshot.link, snapshot.pumps[15].available) == ("up", True)
            assert not writer.write(command_of(station), WAIT)
            assert writer.trouble(field.read(WAIT)).startswith("block.command cannot be written")


def test_put_get_being_off_is_told_with_its_fix():
    with wired(block_station()) as rig:
        rig.proxy.on_reply = put_get_off
        snapshot = rig.read()
        assert snapshot.link == "down"
        assert "block.status (DB10.DBB0)" in snapshot.problems["plc"]
        assert "Permit access with PUT/GET" in snapshot.problems["plc"]


def test_a_wrong_slot_is_told_with_the_usual_slots():
    with wired(block_station()) as rig:
        rig.proxy.on_reply = lambda _: bytes.fromhex("0300000b 06 80 0001 0000 80")  # a disconnect request
        assert "S7-300 0/2" in rig.read().problems["plc"]


def test_a_reply_to_another_request_is_not_believed():
    with wired(block_station()) as rig:
        rig.read()
        old = rig.proxy.record[-1].data
        rig.proxy.on_reply = lambda _: old
        assert "does not match the request" in rig.read().problems["plc"]


def test_a_reply_of_fewer_bytes_than_asked_for_is_not_believed():
    with wired(block_station()) as rig:
        rig.read()
        rig.proxy.on_request = lambda data: data[:23] + struct.pack(">H", 44) + data[25:]
        assert "does not match the request" in rig.read().problems["plc"]


def test_empty_fragments_before_a_reply_are_skipped():
    with wired(block_station()) as rig:
        rig.read()
        rig.proxy.on_reply = lambda reply: bytes.fromhex("03000007 02f000") + reply
        assert (rig.read().link, rig.proxy.connections) == ("up", 1)


def test_the_request_counter_wraps():
    with small_plc() as (_, _, link):
        link._requests.sequence = 0xFFFE
        assert [link.read([parse_s7("DB10.DBW2")]) for _ in range(3)] == [[PATTERN[2:4]]] * 3
