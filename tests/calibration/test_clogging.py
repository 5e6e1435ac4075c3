"""The controller on a simulated plant whose pumps lose efficiency within a run."""

import pytest

from controller.hydraulics.derated import derated
from tests.support.files import example, station_of
from tests.support.trials import HOUR, Run

STEADY = {"suction_level": 4, "demand": 13700, "noise": 1}


def station(*absent, **changes):
    absent = ["discharge_level", "setpoint", *absent]
    return example(
        "m-station", control__cycle="15s", block__absent=absent, **{"staging__start_cost": 10} | changes
    )


def clogging_notes(run):
    return [event for _, event in run.events if event.kind == "note" and "in this run" in event.text]


def energy(run, until):
    return sum(run.plant.power for _ in run.run(until))


@pytest.mark.parametrize("absent", [(), ("pump.flow",)], ids=["own meters", "one flow meter"])
def test_a_clogging_pump_is_rested_and_that_pays(absent):
    plant = STEADY | {"pumps": {"V1": {"clogging": 12}}}
    run, blind = (Run(station(*lacking), plant=plant) for lacking in (absent, (*absent, "pump.power")))
    assert run.until(HOUR / 4).running == blind.until(HOUR / 4).running == {"V1", "V2"}
    assert run.until(3 * HOUR).running == {"V2", "V3"}
    assert blind.until(3 * HOUR).running == {"V1", "V2"}
    assert [event.subject for event in clogging_notes(run)] == ["V1"]
    # V1 has by now lost 12 % of (1 - e^-1.5) or more, and takes half of the power.
    assert energy(run, 3.5 * HOUR) < 0.96 * energy(blind, 3.5 * HOUR)
    assert not run.tally.rules_broken


def test_it_runs_on_if_a_start_costs_more():
    run = Run(station(staging__start_cost="8h"), plant=STEADY | {"pumps": {"V1": {"clogging": 12}}})
    assert run.until(3 * HOUR).running == {"V1", "V2"}
    assert clogging_notes(run)


def test_noise_and_lasting_wear_are_not_clogging():
    plant = STEADY | {
        "demand": {"low": 11000, "high": 19000},
        "pumps": {"V1": {"head": -6, "efficiency": -8}},
    }
    assert not clogging_notes(Run(station(), plant=plant).until(9 * HOUR))


@pytest.mark.parametrize(("name", "head"), [("m-station", 35), ("sihong", 1.2)])
def test_only_the_cost_changes(name, head):
    unit = station_of(example(name)).works.pumps[0].unit
    before = unit.point_at(0.9, None, head)
    after = derated(unit, 0.8).point_at(0.9, None, head)
    assert (after.flow, after.power, after.in_band) == (
        before.flow,
        pytest.approx(before.power / 0.8),
        before.in_band,
    )
    assert unit.point_at(0.9, None, head) == before
