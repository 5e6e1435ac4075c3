"""Data sheets that give the motor's input, a constant efficiency or one point."""

import pytest

from controller import api
from controller.errors import InputError
from controller.station.corrected import model_entry, models_of, with_entries
from simulator.site import Site
from tests.support.files import station_of
from tests.support.trials import scenario_of

HEAD = {"points": [[30, 44], [60, 40], [90, 33], [120, 22]]}
INPUT = {"points": [[30, 28], [60, 35], [90, 40], [120, 42]]}
WATER = 9.80665 * 0.09 * 33  # kW at the third point
BY_LOAD = {"points": [[0.25, 80], [0.5, 88], [1, 93]]}


def described(motor=90, **curves):
    model = {"head": HEAD, "motor": {"rated_power": 45, "efficiency": motor}} | curves
    units = {"flow": "l/s", "head": "m", "power": "kW"}
    return {
        "version": 1,
        "station": "s",
        "units": units,
        "models": {"m": model},
        "pumps": {"P1": {"model": "m"}},
    }


def at(station, head):
    point = api.predict(station, {"P1": 1}, head=head)
    return point["flow"], point["power"]


@pytest.mark.parametrize(
    ("data", "power"),
    [
        (described(input_power=INPUT), 40),
        (described(BY_LOAD, input_power=INPUT, transmission_efficiency=96), 40),
        (described(BY_LOAD, overall_efficiency={"points": [[30, 45], [90, 70], [120, 62]]}), WATER / 0.7),
        (described(overall_efficiency=70), WATER / 0.7),
        (described(efficiency=75), WATER / 0.75 / 0.9),
        (described(efficiency={"points": [[0, 75], [120, 75]]}), WATER / 0.75 / 0.9),
        (described(head={"points": [[90, 33]]}, efficiency={"points": [[90, 75]]}), WATER / 0.75 / 0.9),
        (described(head={"points": [[90, 33]]}, input_power={"points": [[90, 40]]}), 40),
        (described(head={"points": [[90, 33]]}, power={"points": [[90, 36]]}), 40),
    ],
)
def test_the_sheets_own_point_comes_back_and_outlives_a_calibration(data, power):
    station = station_of(data)
    assert at(station, 33) == pytest.approx((90, power), rel=1e-4)
    rewritten = with_entries(station, {"P1": model_entry(station, "P1", models_of(station)[0])}, None)
    assert at(rewritten, 33) == pytest.approx((90, power), rel=2e-3)


def test_the_simulated_pump_draws_the_sheets_input_too():
    impeller = Site(scenario_of(described(BY_LOAD, input_power=INPUT))).plant.machines[0].impeller
    assert impeller.power(1, 0, 0.09, 33) == pytest.approx(40e3, rel=1e-3)


def test_what_is_assumed_is_said():
    station = station_of(described(head={"points": [[90, 33]]}, efficiency=75))
    assert at(station, 44 - 11 * 0.5**2)[0] == pytest.approx(45, rel=1e-4)
    assert "shut-off head of 44.00 m" in station.notes[0]
    assert "best flow is assumed to be 90.00 l/s" in station.notes[1]
    told = station_of(described(efficiency=75, best_flow=70)).works.pumps[0].unit
    assert told.at(None).curve.band == pytest.approx((0.049, 0.084), rel=1e-3)
    assert (
        "EPANET"
        in station_of(described(head={"points": [[0, 46], [90, 33], [120, 22]]}, power=INPUT)).notes[0]
    )


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (described(input_power=INPUT, power=INPUT), "exactly one of"),
        (described(electrical_power=INPUT), "is input_power or overall_efficiency"),
        (described(overall_efficiency=95), "106 % efficient"),
        (described(efficiency=0.75), "looks like a fraction"),
        (described(efficiency=75, best_flow=500), "best_flow: lies outside"),
        (described(head={"points": [[0, 44]]}, efficiency=75), "must be the duty point"),
        (described(efficiency={"points": [[900, 75]]}), "outside the head's flows"),
    ],
)
def test_what_no_pump_can_do_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        station_of(data)
