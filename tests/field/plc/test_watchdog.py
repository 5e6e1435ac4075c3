"""The generated source is run, and held to the contract. Offsets and bits here are written out on purpose."""

import binascii
import random
import struct

import pytest

from controller.control.snapshot import Command, PumpCommand
from controller.field.block import BlockCodec
from simulator.plc.watchdog import Watchdog
from tests.support.files import station_of
from tests.support.plc_program import LANGUAGES, PlcProgram
from tests.support.wired import block_station

STATION = station_of(block_station(pumps=2))
SIGNATURE = binascii.crc_hqx(b"m-station,P1,P2", 0xFFFF)
TIMEOUT = 20  # scans


class Bench(PlcProgram):
    def __init__(self, language):
        super().__init__(STATION, language, TIMEOUT / 10)
        self.beat, self.values["permit"] = 100, True
        for pump in self.values["pumps"].values():
            pump["available"] = True
        self.scan()

    def word(self, offset):
        return struct.unpack_from(">H", self.status, offset)[0]

    def command(self, flags=1, owner=7, signature=SIGNATURE, echo_age=0, speed=8000, step=1, torn=0):
        self.beat = (self.beat + step) % 65536
        head = struct.pack(">5H", self.beat, signature, owner, (self.word(4) - echo_age) % 65536, flags)
        pumps = struct.pack(">HhhH", 1, speed, -250, 0) + struct.pack(">HhhH", 0, speed, 0, 0)
        return head + pumps + struct.pack(">H", self.beat - torn)

    def send(self, **parts):
        self.receive(self.command(**parts))
        self.scan()
        return self.following

    @property
    def following(self):
        assert self.values["following"] == bool(self.word(8) & 2)
        return self.values["following"]

    @property
    def speeds(self):
        return [order["speed"] for order in self.values["orders"].values()]

    def scans_followed(self, each=None):
        for count in range(5 * TIMEOUT):
            if not self.following:
                return count
            (each or self.scan)()
        return None


@pytest.fixture(params=LANGUAGES)
def cold(request):
    return Bench(request.param)


@pytest.fixture
def plc(cold):
    for _ in range(TIMEOUT):
        cold.scan()
    cold.send()
    assert cold.send()
    return cold


def test_the_status_has_each_value_at_its_byte(cold):
    cold.values |= {"suction_level": 2.5, "discharge_head": 41.0, "flow": 900.0, "setpoint": 7.0}
    cold.values |= {"suction_level_ok": True, "discharge_head_ok": True, "flow_ok": True}
    cold.values["pumps"][1] |= {"running": True, "speed": 88.71, "blade": -2.5, "flow": 600.0, "power": 80.0}
    cold.values["pumps"][2] |= {"available": False, "fault": True, "inhibited": True, "speed": 1e6}
    cold.scan()
    assert cold.status == (
        struct.pack(">8H5f8x", 1, SIGNATURE, 2, 0, 1, 0b10100, TIMEOUT, 0, 2.5, 41, 0, 900, 7)
        + struct.pack(">Hhh2xff", 0b11, 8871, -250, 600, 80)
        + struct.pack(">Hhh2xff", 0b100100, 32000, 0, 0, 0)
        + struct.pack(">H", 2)
    )


def test_after_a_start_it_waits_for_two_fresh_beats(cold):
    assert [cold.send(), cold.send(step=0), cold.send(echo_age=99), cold.send()] == [False] * 3 + [True]
    assert cold.word(6) == cold.beat
    assert cold.values["orders"][1] == {"obey": True, "run": True, "speed": 80, "blade": -2.5}
    assert cold.values["orders"][2] == {"obey": True, "run": False, "speed": 80, "blade": 0}


def test_a_command_left_over_from_before_a_restart_does_not_count(plc):
    plc.values["restart"] = True
    assert not plc.send()
    plc.values["restart"] = False
    assert [plc.send(step=0), plc.send(echo_age=2), plc.send(), plc.send()] == [False] * 3 + [True]


@pytest.mark.parametrize("echo_age", [0, 5, TIMEOUT - 1])
def test_a_command_lasts_until_its_echo_is_older_than_the_timeout(plc, echo_age):
    assert plc.send(echo_age=echo_age)
    assert plc.scans_followed() == TIMEOUT - echo_age


@pytest.mark.parametrize(
    "flaw",
    [
        {"step": 0},
        {"torn": 1},
        {"signature": SIGNATURE ^ 1},
        {"owner": 0},
        {"echo_age": TIMEOUT},
        {"echo_age": -1},
    ],
    ids=str,
)
def test_a_flawed_command_is_not_applied_and_feeds_no_watchdog(plc, flaw):
    accepted = plc.word(6)
    assert plc.send(speed=9500, **flaw)
    assert (plc.speeds, plc.word(6)) == ([80, 80], accepted)
    assert plc.scans_followed(lambda: plc.send(**flaw)) == TIMEOUT - 1
    assert not plc.send(**flaw)


def test_a_second_daemon_is_not_followed_until_the_first_has_lapsed(plc):
    for _ in range(3 * TIMEOUT):
        assert plc.send(owner=8, speed=9500) and plc.speeds == [80, 80]
        plc.send()
    assert plc.scans_followed(lambda: plc.send(owner=8, speed=9500)) == TIMEOUT
    assert plc.send(owner=8, speed=9500) and plc.speeds == [95, 95]


@pytest.mark.parametrize(
    "flaw", [{}, {"owner": 8}, {"echo_age": 999}, {"signature": 1}, {"step": 0}], ids=str
)
def test_a_cleared_active_is_always_accepted(plc, flaw):
    assert not plc.send(flags=0, **flaw)
    assert plc.word(6) == plc.beat


def test_but_not_from_a_torn_area(plc):
    assert plc.send(flags=0, torn=1)


def test_the_permit_ends_it_in_the_same_scan_and_orders_then_repeat_what_runs(plc):
    plc.values["pumps"][2] |= {"running": True, "speed": 70.0}
    plc.values["permit"] = False
    assert not plc.send()
    assert plc.word(8) == 0
    assert plc.values["orders"][2] == {"obey": False, "run": True, "speed": 70, "blade": 0}


def test_a_pump_that_is_not_available_gets_no_order(plc):
    plc.values["pumps"][1]["available"] = False
    assert plc.send()
    assert [(order["obey"], order["run"]) for order in plc.values["orders"].values()] == [
        (False, False),
        (True, False),
    ]


def test_the_alarm_shows_whether_followed_or_not_while_the_daemon_lives(plc):
    assert not plc.values["daemon_alarm"]
    plc.send(flags=2)
    assert plc.values["daemon_alarm"]
    for _ in range(TIMEOUT):
        plc.scan()
    assert not plc.values["daemon_alarm"]


def test_called_ten_times_too_seldom_it_still_lets_go_in_time(plc):
    assert plc.scans_followed(lambda: plc.scan(after=1000)) == 3  # 2 s, from the first silent call


def test_both_beats_wrap(plc):
    plc.values["status_beat"], plc.beat = 65530, 65528
    plc.scan()
    assert all(plc.send(echo_age=3) for _ in range(12))
    assert (plc.word(4), plc.word(6)) == (7, 4)


@pytest.mark.parametrize("numbers_a_statement", [1, 3, 20])
def test_a_write_that_interrupts_the_block_is_never_applied_in_part(plc, numbers_a_statement):
    for start in range(-14, 14):
        plc.send(speed=6000)
        plc.receive(plc.command(speed=7000))
        writing = plc.receiving(plc.command(speed=9000, flags=3))
        statements = iter(range(1000))

        def communicate(count=numbers_a_statement, writing=writing, statements=statements, start=start):
            for _ in range(count if next(statements) >= start else 0):
                next(writing, None)

        communicate(-start)
        plc.scan(between=communicate)
        assert (*plc.speeds, plc.values["daemon_alarm"]) in ((60, 60, False), (70, 70, False), (90, 90, True))
        plc.scan()
        assert plc.speeds == [90, 90]


def test_a_read_that_interrupts_the_block_is_whole_or_seen_to_be_torn(plc):
    seen = [plc.status]
    plc.values["flow"] = plc.values["pumps"][2]["power"] = 5.0
    plc.scan(between=lambda: seen.append(plc.status))
    seen = list(dict.fromkeys([*seen, plc.status]))
    # A read takes time too: its start is from one moment, and its end from a later one.
    reads = {
        early[:cut] + late[cut:]
        for index, early in enumerate(seen)
        for late in seen[index:]
        for cut in range(0, len(early), 2)
    }
    assert len(reads) > 2
    assert {read for read in reads if BlockCodec(STATION).snapshot(read).link == "up"} == {seen[0], seen[-1]}


def test_the_driver_and_the_source_understand_each_other(cold):
    codec = BlockCodec(STATION)
    for _ in range(2):
        echo = codec.snapshot(cold.status).beat
        pumps = (PumpCommand(False, 0.0), PumpCommand(True, 0.875, 3.5))
        cold.receive(codec.command_bytes(Command(True, False, echo, pumps)))
        cold.scan()
    snapshot = codec.snapshot(cold.status)
    assert (snapshot.link, snapshot.permit, snapshot.following, snapshot.plc_timeout) == ("up", True, True, 2)
    assert cold.values["orders"][2] == {"obey": True, "run": True, "speed": 87.5, "blade": 3.5}


@pytest.mark.parametrize("seed", range(3))
def test_the_emulated_plc_decides_as_the_source_does(cold, seed):
    """The two were written apart, so what is shown on the simulator holds for the source."""
    chance, emulated, changes = random.Random(seed), Watchdog(SIGNATURE, 2, TIMEOUT / 10), 0
    area = bytes(28)
    emulated.scan(area, True, 0.1), emulated.refresh(0.1)
    flaws = [{"flags": 0}, {"torn": 1}, {"signature": 1}, {"owner": 0}, {"owner": 8}, {"echo_age": -2}]
    flaws += [{"step": 0}, {"step": 0, "flags": 0}]
    for scan in range(2, 1500):
        talkative, before = scan // 50 % 3 != 2, cold.following
        if talkative and chance.random() < 0.3:
            parts = {"speed": chance.randrange(10000), "echo_age": chance.choice([0, 0, 1, 18, 19, 20])}
            cold.receive(area := cold.command(**parts | chance.choice(flaws + [{}] * 12)))
        cold.values["permit"] = scan % 170 > 8
        cold.values["restart"] = scan % 310 == 0
        if cold.values["restart"]:
            emulated.restart()
        cold.scan()
        assert emulated.scan(area, cold.values["permit"], scan / 10) == cold.following, scan
        emulated.refresh(scan / 10)
        if cold.following:
            assert cold.speeds == pytest.approx([100 * order.speed for order in emulated.orders])
            assert cold.word(6) == emulated.accepted
        changes += cold.following != before
    assert changes > 40
