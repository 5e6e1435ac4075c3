"""The benchmark's stations and its judge."""

import pytest

from tests.support.beside_the_plc import Figures, in_a_fault, on_an_ordinary_duty, under_the_plc
from tests.support.common_stations import draw

PLC = Figures(spill=0, low_pressure=200, undelivered=1, starts=20, energy=100, pumped=1000)
EQUAL = PLC._replace(in_charge=1)


@pytest.mark.parametrize(
    ("criterion", "passes", "fails"),
    [
        ("in charge", {"in_charge": 0.98}, {"in_charge": 0.979}),
        ("alarm", {}, {"alarms": ("any",)}),
        ("spill", {"spill": 0.0009}, {"spill": 0.002}),
        ("low pressure", {"low_pressure": 202}, {"low_pressure": 204}),
        ("starts", {"starts": 22}, {"starts": 23}),
        ("energy", {"energy": 112, "pumped": 1100}, {"energy": 92, "pumped": 900}),
        ("staging rule", {}, {"rules_broken": ("min_off",)}),
    ],
)
def test_each_criterion_of_an_ordinary_duty_has_its_edge(criterion, passes, fails):
    assert dict(on_an_ordinary_duty(EQUAL._replace(**passes), PLC, cycle=2)) == {}
    assert list(dict(on_an_ordinary_duty(EQUAL._replace(**fails), PLC, cycle=2))) == [criterion]


@pytest.mark.parametrize(("figure", "most"), [("spill", 0.5), ("low_pressure", 220), ("undelivered", 1.5)])
def test_a_fault_allows_a_tenth_more_or_ten_seconds(figure, most):
    assert not list(in_a_fault(PLC._replace(**{figure: 0.99 * most}), PLC, flow=0.05))
    assert len(list(in_a_fault(PLC._replace(**{figure: 1.01 * most}), PLC, flow=0.05))) == 1


@pytest.mark.parametrize("seed", [seed for seed in range(20) if not draw(seed).fault])
def test_the_plc_alone_serves_an_ordinary_duty(seed):
    run = under_the_plc(draw(seed).built())
    assert (run.spill, run.low_pressure, run.rules_broken) == (0, 0, ())
    assert run.undelivered < 0.01 * run.pumped
