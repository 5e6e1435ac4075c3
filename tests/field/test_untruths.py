"""Swapped words, refused commands and signals that contradict each other."""

import itertools
import math
import random
import struct
from types import SimpleNamespace

import pytest

from controller import api
from controller.daemon.cycle import Daemon
from controller.field.block import BlockCodec
from tests.support.files import changed, station_of, written
from tests.support.in_process import pumpwright
from tests.support.reports import NOON
from tests.support.surveyed import running, told
from tests.support.wired import block_station, own_station, status_of, until, wired

STATION = station_of(block_station())


def low_word_first(status):
    area = bytearray(status)
    for at in (*range(16, 36, 4), *range(52, len(status) - 2, 16), *range(56, len(status) - 2, 16)):
        area[at : at + 4] = status[at + 2 : at + 4] + status[at : at + 2]
    return bytes(area)


def statuses(rng, count, still):
    """Round numbers and noisy ones. `still` gives what an instrument at rest shows."""
    for _ in range(count):
        digits, pumping = rng.choice([0, 1, 9]), rng.randrange(3)
        pumps = [
            (3, 9000, 0, 0, round(rng.uniform(4e3, 8e3), digits), round(rng.uniform(400, 800), digits))
        ] * pumping
        pumps += [(1, 0, 0, 0, still(), still()) for _ in range(5 - pumping)]
        levels = {
            "suction_level": round(rng.uniform(1, 5), digits),
            "discharge_head": round(rng.uniform(20, 40), digits),
        }
        yield status_of(STATION, pumps=pumps, flow=sum(pump[4] for pump in pumps), **levels)


def test_honest_values_are_never_taken_for_swapped_even_as_they_die_away():
    rng, seasoned = random.Random(1), BlockCodec(STATION)
    for status in statuses(rng, 600, lambda: rng.choice([0, -1, 1]) * 10 ** rng.uniform(-45, 0)):
        assert (BlockCodec(STATION).snapshot(status).link, seasoned.snapshot(status).link) == ("up", "up")
    zeros = status_of(STATION, pumps=[(1, 0, 0, 0, 0, 0)] * 5, suction_level=0, discharge_head=0, flow=0)
    assert BlockCodec(STATION).snapshot(zeros).link == "up"


def dying(rng):
    """From a working station to nothing, the levels too, by a share in each cycle."""
    share, level, flow = (
        rng.choice([0.5, rng.uniform(0.05, 0.8)]),
        rng.choice([0, 2.3]),
        rng.uniform(4e3, 8e3),
    )
    left, head = 1.0, rng.uniform(20, 40)
    while left > 1e-50:
        pumps = [(3, 9000, 0, 0, flow * left, flow * left / 9.7)] + [(1, 0, 0, 0, 0, 0)] * 4
        yield {
            "pumps": pumps,
            "flow": flow * left,
            "suction_level": level * left,
            "discharge_head": head * left,
        }
        left *= share


def test_levels_that_die_away_with_the_flow_are_not_taken_for_swapped():
    rng = random.Random(1)
    for _ in range(30):
        codec = BlockCodec(STATION)
        assert {codec.snapshot(status_of(STATION, **values)).link for values in dying(rng)} == {"up"}


@pytest.mark.parametrize(
    "level", [-9999, -999, 32767, 99999.9, 3.4e38, math.nan, 5.55e-17, 1e-12, 1e-7, 3e-4]
)
def test_a_code_or_a_noisy_zero_is_not_taken_for_swapped(level):
    for head in (0, level, 31.7):
        values = {
            "suction_level": level,
            "discharge_head": head,
            "flow": 0,
            "pumps": [(1, 0, 0, 0, 0, 0)] * 5,
        }
        assert BlockCodec(STATION).snapshot(status_of(STATION, **values)).link == "up"


def test_one_level_alone_shows_the_swap_whatever_its_centimetres():
    stopped, missed = [(1, 0, 0, 0, 0, 0)] * 5, []
    for level in (centimetres / 100 for centimetres in range(1, 800)):
        status = status_of(STATION, pumps=stopped, suction_level=level, discharge_head=0, flow=0)
        assert BlockCodec(STATION).snapshot(status).link == "up"
        snapshot = BlockCodec(STATION).snapshot(low_word_first(status))
        missed += [level] * (abs(snapshot.readings["suction_level"].value) < 1e-3)
    assert not missed


def test_one_number_in_many_places_counts_once():
    tiny = struct.unpack(">f", bytes.fromhex("0000 4416"))[0]  # 600 the other way round
    status = status_of(STATION, pumps=[(1, 0, 0, 0, tiny, tiny)] * 5, flow=tiny)
    assert BlockCodec(STATION).snapshot(status).link == "up"


def test_a_new_plc_program_that_swaps_the_words_is_found_at_once():
    codec, status = BlockCodec(STATION), status_of(STATION)
    links = [codec.snapshot(each).link for each in (status, low_word_first(status), status)]
    assert links == ["up", "wrong_block", "up"]


@pytest.mark.parametrize("key", ["big", "little"])
def test_the_closed_loop_takes_over_on_swapped_words_only_with_the_key(tmp_path, key):
    loop = api.closed_loop(api.load_station(written(tmp_path, block_station(block__word_order=key))))
    stopped = [(1, 0, 0, 0, 0, 0)] * 5
    outs = [
        loop.step(low_word_first(status_of(STATION, beat, pumps=stopped, flow=0)), beat) for beat in range(9)
    ]
    if key == "big":
        assert [(out["command"], out["alarms"]) for out in outs] == [(None, ["wrong_block"])] * 9
    else:
        assert "taking_over" in {out["state"] for out in outs}


def test_the_closed_loop_never_refuses_values_that_die_away(tmp_path):
    loop = api.closed_loop(api.load_station(written(tmp_path, block_station())))
    rng = random.Random(3)
    for beat, values in enumerate(values for _ in range(4) for values in dying(rng)):
        assert "wrong_block" not in loop.step(status_of(STATION, beat, **values), beat)["alarms"]


def test_swapped_words_are_found_at_first_sight_and_the_key_reads_them():
    little, missed = station_of(block_station(block__word_order="little")), 0
    for status in statuses(random.Random(1), 300, lambda: 0):
        missed += "word_order: little" not in BlockCodec(STATION).snapshot(
            low_word_first(status)
        ).problems.get("plc", "")
        assert (
            BlockCodec(little).snapshot(low_word_first(status)).readings["suction_level"].value
            == struct.unpack(">f", status[16:20])[0]
        )
    assert missed <= 3  # two noisy levels and nothing else can both look right by chance
    assert "word_order: big" in BlockCodec(little).snapshot(status_of(STATION)).problems["plc"]


def test_a_swapped_level_among_single_signals_is_bad_and_not_zero():
    true = own_station(signals__suction_level={"device": "plc", "address": "DB9.DBD0"})
    with wired(changed(true, signals__suction_level__word_order="little"), true) as rig:
        snapshot = rig.read()
    assert snapshot.readings["suction_level"].quality == "bad"
    assert "Give it word_order: big" in snapshot.problems["plc"]


def refusing(reply):
    if reply[5] != 0xF0 or reply[19] != 5:
        return reply
    return bytes.fromhex("03000013 02f080 3202 0000") + reply[11:13] + bytes.fromhex("0000 0000 8304")


@pytest.mark.parametrize("from_the_start", [True, False])
def test_the_daemon_does_not_control_a_plc_that_refuses_its_commands(tmp_path, from_the_start):
    data = own_station(control__mode="control", mqtt=None, web=None)
    data["signals"].pop("following", None)
    with wired(data) as rig:
        beats, states, stopped = itertools.count(8), [], [(1, 0, 0, 0, 0, 0)] * 3
        daemon = Daemon(
            rig.station, tmp_path, SimpleNamespace(now=lambda: rig.now, utc=lambda: NOON + rig.now)
        )

        def cycle():
            rig.now += 1
            rig.served.publish(status_of(rig.station, next(beats), pumps=stopped, flow=0))
            states.append((report := daemon.cycle()).state)
            return {alarm.id: alarm.text for alarm in report.alarms}

        if not from_the_start:
            until(lambda: (cycle(), states[-1] == "controlling")[1])
        rig.proxy.on_reply = refusing
        assert "protection" in until(lambda: cycle().get("write_failed"))
        daemon.close("a test")
    assert ("controlling" in states, states[-1]) == (
        (False, "standby") if from_the_start else (True, "handed_back")
    )


@pytest.mark.parametrize(
    ("pump", "words"),
    [
        ((1, 9000, 0, 0, 0, 600), "P1 is stopped, yet it has speed and power"),
        ((3, 0, 0, 0, 0, 0), "P1 runs, yet it has no speed"),
        ((3, 11300, 0, 0, 6000, 600), "113 % of rated speed"),
    ],
)
def test_check_live_exposes_a_contradiction_in_the_block(pump, words, capsys):
    with running(block_station(pumps=1), pumps=[pump]) as rig:
        (problem,) = told(rig.station, capsys)
    assert words in problem


@pytest.mark.parametrize("speed", [11300, 12000])
def test_a_60_hz_drive_taken_for_50_is_named(speed, capsys):
    with running(own_station(), pumps=[(3, speed, 0, 0, 0, 80)] + [(1, 0, 0, 0, 0, 0)] * 2) as rig:
        (problem,) = told(rig.station, capsys)
    assert "pumps.P1.drive.rated_frequency: 60" in problem


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"mqtt": {"brokers": ["mqtt://127.0.0.1"], "username": "m", "password_file": "no-word"}}, "no-word"),
        ({"tariff": {"file": "no-prices.csv", "timezone": "UTC"}}, "no-prices.csv"),
    ],
)
def test_check_reads_the_secrets_and_the_prices(tmp_path, changes, named):
    outcome = pumpwright("check", written(tmp_path, block_station(**changes)))
    assert (outcome.code, named in outcome.err) == (2, True)
