"""Random faults against the schedule target, under the judge of the other targets."""

import random

import pytest

from tests.support.fault_sequences import _BRISK, CYCLE, CYCLES, Judge, _fault
from tests.support.files import changed
from tests.support.loop_stations import lift_station, tank_station
from tests.support.trials import scenario_of

_SWINGING = {"timezone": "UTC", "price": 0.1, "periods": [{"hours": "00:15-02:00", "price": 0.9}]}


def scheduled_sequence(seed):
    luck, data = random.Random(seed), tank_station() if seed % 2 else lift_station(drives=seed % 4 == 0)
    station = changed(data, control__target__kind="schedule", tariff=_SWINGING, schedule={"horizon": "24h"})
    faults = [_fault(luck, station) for _ in range(luck.randint(2, 8))]
    return scenario_of(changed(station, **_BRISK), seed=seed, duration=CYCLE * CYCLES, faults=faults)


@pytest.mark.parametrize("seed", range(4))
def test_no_command_breaks_a_limit(seed):
    judge = Judge(scheduled_sequence(seed)).run()
    assert judge.offences == []
    assert judge.active_commands
