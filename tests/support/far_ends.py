"""Stations that hold a far end, beside control that knows the true curve.

From the first hour on, the far end may be more than 1 m short for under 1 % of the time. The energy for each
m³ may be at most 2 % above that of the same controller when it is told, in every cycle, the very discharge
head that the far end needs.
"""

import random
from typing import NamedTuple

from controller.control.snapshot import Orders
from simulator.baselines import Twin
from simulator.trial import Trial
from tests.support.case_stations import capped
from tests.support.files import changed
from tests.support.trials import HOUR, scenario_of

FAR_END, MOST_SHORT, MORE_ENERGY = 40.0, 0.01, 0.02
_TOWN = (0.45, 0.4, 0.38, 0.38, 0.42, 0.6, 0.9, 1.0, 0.95, 0.85, 0.8, 0.78)
_TOWN += (0.8, 0.78, 0.74, 0.74, 0.8, 0.92, 0.98, 0.95, 0.85, 0.7, 0.58, 0.5)
_WORKS = (0.1,) * 7 + (0.6,) + (1.0,) * 9 + (0.5,) + (0.1,) * 6


def far_end_station(**changes):
    target = {"kind": "critical_point", "value": FAR_END}
    return changed(capped(system=None, control__target=target, control__cycle=5), **changes)


def on_a_main(seed):
    """The plant's keys for one main to a town."""
    luck = random.Random(seed)
    peak = luck.uniform(900, 1300)
    return {
        "demand": {"low": luck.uniform(0.25, 0.45) * peak, "high": peak, "variation": luck.uniform(2, 8)},
        "resistance": luck.uniform(6, 18) / peak**2,
        "noise": luck.choice([0.2, 0.5]),
        "wear": {"head": luck.uniform(-6, 0)},
        "logger": {"delay": luck.choice([0, 120, 300, 600, 900])},
    }


def on_a_network(seed, folder):
    """A loop that feeds a town and a works, whose days differ, so that flow alone does not tell the loss."""
    luck = random.Random(seed)
    town, works, end = luck.uniform(450, 650), luck.uniform(150, 300), luck.uniform(100, 200)

    def pattern(name, hours):
        between = [
            a + (b - a) * step / 12
            for a, b in zip(hours, (*hours[1:], hours[0]), strict=True)
            for step in range(12)
        ]
        return [f"{name} {share * luck.gauss(1, 0.02):.4f}" for share in between]

    lines = ["[OPTIONS]", "Units CMH", "[TIMES]", "Pattern Timestep 0:05", "[RESERVOIRS]", "well 3"]
    lines += ["[JUNCTIONS]", "header 0", "fork 5", f"town 10 {town} town", f"works 8 {works} works"]
    lines += [f"end 15 {end} town", "[PIPES]", f"1 header fork {luck.uniform(800, 2000)} 500 120"]
    lines += ["2 fork town 1500 400 110", "3 fork works 1200 250 110", "4 town end 1800 200 100"]
    lines += ["5 works end 1500 200 100", "[PUMPS]", *(f"P{n} well header HEAD h" for n in (1, 2, 3))]
    lines += ["[ENERGY]", *(f"Pump P{n} Efficiency e" for n in (1, 2, 3)), "[CURVES]", "h 500 60"]
    lines += [f"e {500 * x} {82 * x * (2 - x)}" for x in (0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1, 1.15, 1.3, 1.6)]
    lines += ["[PATTERNS]", *pattern("town", _TOWN), *pattern("works", _WORKS), "[END]"]
    (folder / "loop.inp").write_text("\n".join(lines))
    network = {"file": "loop.inp", "pumps": {f"P{n}": f"P{n}" for n in (1, 2, 3)}, "far_end": "end"}
    return {"network": network, "setpoint": 60, "logger": {"delay": luck.choice([0, 300, 600])}}


class Outcome(NamedTuple):
    short: float  # the share of the time
    more_energy: float  # than with the true curve
    saving: float  # against the PLC's constant pressure
    alarms: set[str]


def _energy_per_m3(site):
    return site.plant.energy / site.plant.volume


def judged(plant, hours, seed=0, **keys):
    scenario = scenario_of(far_end_station(), plant=plant, seed=seed, **keys)
    ours, told, twin = Trial(scenario), Trial(scenario), Twin(scenario)
    short, alarms = [], set()
    for now, report in ours.run(hours * HOUR):
        short += [ours.site.plant.waterway.far_head < FAR_END - 1] * (now > HOUR)
        alarms |= {alarm.id for alarm in report.alarms}
    knowing = far_end_station(control__target={"kind": "pressure", "value": 50})
    told.loop = type(told.loop)(scenario_of(knowing).station)
    for _ in told.run(hours * HOUR):
        water = told.site.plant.waterway
        told.orders = Orders(FAR_END + water.discharge_head - water.far_head)
    twin.run(hours * HOUR)
    used, known, constant = (_energy_per_m3(each.site) for each in (ours, told, twin))
    return Outcome(sum(short) / len(short), used / known - 1, 1 - used / constant, alarms)
