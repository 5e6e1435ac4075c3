"""`api.closed_loop`, by the block's bytes alone."""

import struct

import pytest

import pumpwright
from simulator.site import Site
from tests.support.case_stations import capped
from tests.support.files import written
from tests.support.trials import scenario_of

ON_GENERATOR = {"max_speed": 0.8}


class Rig:
    def __init__(self, folder, **changes):
        station = capped(**changes)
        self.loop = pumpwright.closed_loop(pumpwright.load_station(written(folder, station)))
        self.site, self.events = Site(scenario_of(station, plant={"wear": {"head": -5}})), []
        self.command = self.site.silence

    def run(self, cycles, signals=None, link=True):
        for cycle in range(cycles):
            status = self.site.status if link else None
            self.out = self.loop.step(status, self.site.plant.time, signals=None if cycle else signals)
            self.command, self.events = self.out["command"] or self.command, self.events + self.out["events"]
            self.site.step(self.command, 1.0)
        return self.out

    @property
    def speeds(self):
        return [speed / 10000 for _, speed, _, _ in struct.iter_unpack(">HhhH", self.command[10:-2])]


def test_it_takes_over_and_holds_the_target(tmp_path):
    rig = Rig(tmp_path)
    out = rig.run(200)
    assert (out["state"], out["alarms"], len(out["command"])) == ("controlling", [], 12 + 8 * 3)
    assert [event["subject"] for event in rig.events] == ["standby", "taking_over", "controlling"]
    assert 3600 * rig.site.plant.waterway.flow == pytest.approx(850, rel=0.005)


def test_with_the_link_down_it_writes_nothing_and_hands_back(tmp_path):
    rig = Rig(tmp_path)
    rig.run(10)
    out = rig.run(10, link=False)
    assert (out["command"], out["state"]) == (None, "handed_back")
    assert out["alarms"] == ["plc_unreachable", "handed_back"]


def test_in_advise_mode_there_is_no_command(tmp_path):
    out = Rig(tmp_path, control__mode="advise").run(10)
    assert (out["command"], out["state"]) == (None, "advising")


def test_a_limit_holds_from_its_signal_until_it_is_lifted(tmp_path):
    rig = Rig(tmp_path, limits__on_generator=ON_GENERATOR)
    rig.run(60, {"on_generator": 1})
    assert max(rig.speeds) == 0.8
    rig.run(60, {"on_generator": 0, "speed_limit": 0.85})
    assert max(rig.speeds) == 0.85
    rig.run(60, {"speed_limit": 0, "power_limit": 100})
    assert 85e3 < rig.site.plant.power < 100e3
    assert rig.run(20, {"power_limit": float("nan")})["alarms"] == ["reading_estimated:power_limit"]
    assert rig.site.plant.power < 100e3


@pytest.mark.parametrize(
    ("status", "now", "signals", "words"),
    [
        (b"short", 5, None, "Give the 94 bytes"),
        ("text", 5, None, "Give the 94 bytes"),
        (None, 0, None, "never goes back"),
        (None, float("nan"), None, "never goes back"),
        (None, 5, {"power_limt": 1}, "power_limit"),
        (None, 5, {"power_limit": "high"}, "Give a number"),
    ],
)
def test_a_mistake_is_named_and_the_loop_goes_on(tmp_path, status, now, signals, words):
    rig = Rig(tmp_path)
    rig.run(4)
    with pytest.raises(pumpwright.InputError, match=words):
        rig.loop.step(status, now, signals)
    assert rig.run(4)["state"] == "controlling"
