"""A station power meter, a differential transmitter, motor current and a constant suction level."""

import math

import pytest

from controller.control.snapshot import BAD, PumpState, Reading, Snapshot
from controller.errors import InputError
from controller.field.derived import completed
from simulator.trial import Trial
from tests.support.files import changed, example, station_of
from tests.support.trials import scenario_of
from tests.support.wired import wired

SIGNALS = {
    "power": {"address": "MD100", "unit": "W"},
    "differential_head": {"address": "MD104", "unit": "bar"},
    "P1.current": "MD108",
}
ABSENT = ["suction_level", "discharge_head", "pump.power"]
DATA = example("booster", signals=SIGNALS, block__absent=ABSENT, constants={"suction_level": 20})
DATA["models"]["multistage"]["motor"] |= {"rated_current": 13, "no_load_current": 5}


def snapshot(speed=1.0, **heads):
    readings = {name: Reading(heads.get(name, 0.0)) for name in ("suction_level", "discharge_head")}
    return Snapshot("up", readings, (PumpState(running=True, speed=Reading(speed)),) * 3)


def test_they_reach_the_snapshot_over_the_wire():
    with wired(DATA) as rig:
        memory, inputs = rig.served.memories["plc"], rig.station.wiring.inputs
        for name, value in (("power", 9000), ("differential_head", 3), ("P1.current", 5)):
            memory.put(inputs[name].address, inputs[name].packing.pack(value))
        seen = rig.read()
    values = [seen.readings[name].value for name in ("suction_level", "discharge_head", "power")]
    assert values == pytest.approx([20, 20 + 3 * 10.1972, 9000], rel=1e-5)
    assert seen.pumps[0].power[:2] == (0, "good")


def test_a_constant_needs_no_other_signal():
    with wired(changed(DATA, signals=None)) as rig:
        assert rig.read().readings["suction_level"][:2] == (20, "good")


def test_a_station_is_controlled_on_a_constant_suction_level():
    trial = Trial(
        scenario_of(changed(DATA, signals=None, block__absent=["suction_level"], control__mode="control"))
    )
    *_, (_, last) = trial.run(300)
    assert (last.state, last.alarms, last.readings["suction_level"].value) == ("controlling", (), 20)


@pytest.mark.parametrize(
    ("amperes", "speed", "output"), [(13, 1, 7500), (math.hypot(5, 6), 0.8, 3000), (0, 0, 0)]
)
def test_current_gives_torque_and_with_speed_power(amperes, speed, output):
    found = completed(station_of(DATA), snapshot(speed), {"P1.current": Reading(amperes)})
    assert found.pumps[0].power.value == pytest.approx(output / 0.91 / 0.97)


def test_the_suction_follows_from_the_discharge_and_a_bad_signal_spoils_it():
    station = station_of(changed(DATA, constants=None, block__absent=["suction_level"]))
    for rise, expected in ((Reading(30.0), Reading(25.0)), (BAD, BAD)):
        found = completed(station, snapshot(discharge_head=55), {"differential_head": rise})
        assert found.readings["suction_level"] == expected


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"constants": None}, "Add constants.suction_level"),
        ({"block__absent": []}, "both are known"),
        ({"models__multistage__motor": {"rated_power": 7.5, "efficiency": 91}}, "rated_current. Add it"),
    ],
)
def test_a_stand_in_with_nothing_to_stand_on_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        station_of(changed(DATA, **changes))
