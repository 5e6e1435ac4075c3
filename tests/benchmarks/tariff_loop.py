"""The schedule target in closed loop on the simulator, beside level control and perfect foresight.

Give any of: level, high, normal, storm, foresight (Blominmäki, which needs PUMPWRIGHT_REFERENCE), and tank.
"""

import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import yaml

from controller.scheduling.problem import Store
from controller.station.timetable import Timetable
from simulator.plant.profiles import Profile
from tests.support import tunnel
from tests.support.files import changed, example, reference_file
from tests.support.in_process import pumpwright
from tests.support.scheduled_runs import QUARTER, Metered, by_quarters
from tests.support.storage_judges import scheduled
from tests.support.trials import DAY, HOUR

LARGE_PUMP = 3400  # m³/h: a large pump at full speed and the record's usual head
HELD = 2.0  # m: about the level that the operators keep


@cache
def operators_rules():
    """The calibrated station, with all of the operator's rules."""
    with tempfile.TemporaryDirectory() as folder:
        given = reference_file("stations/blominmaki.yaml"), reference_file("data/blominmaki/history.xlsx")
        assert pumpwright("calibrate", *given, "--out", Path(folder) / "out.yaml").code == 0
        station = yaml.safe_load((Path(folder) / "out.yaml").read_text())
    empty = {"below": 0.5, "dry_inflow": float(np.median(tunnel.record()[1]))}
    return changed(
        station,
        history=None,
        limits={"min_running": 1, "min_suction_level": 0.1, "max_discharge_head": 34},
        staging__start_gap="1min",
        control={"mode": "control", "cycle": 15, "ramp": 0.5, "resume_after": "2min"},
        control__target={"kind": "schedule", "value": HELD, "band": 0.7},
        mqtt={"brokers": ["mqtt://127.0.0.1"]},  # never opened: a run in memory is handed its messages
        tariff={"topic": "prices", "timezone": "UTC"},
        schedule={"reserve": [0.9, 2], "max_flow_change": LARGE_PUMP, "empty": empty},
    )


def tunnel_run(inflow, prices, level, **changes):
    plant = {"inflow": by_quarters(inflow), "suction_level": level}
    return Metered(changed(operators_rules(), **changes), prices, plant=plant).until(QUARTER * len(inflow))


def describe(name, run, prices, most_change=None):
    """Water left to pump at the end is charged at the run's own kWh/m³ and the last day's mean price."""
    levels, jumps, tally = run.levels(), np.abs(np.diff(run.flows)), run.tally
    store = Store(run.scenario.station.works)
    left = store.backlog(levels[-1]) - store.backlog(levels[0])
    owed = left * run.energies.sum() / run.plant.volume
    costs = [f"{run.energies @ p + owed * p[-96:].mean():.0f} EUR {key}" for key, p in prices.items()]
    print(f"{name}: {run.energies.sum() + owed:.0f} kWh, {', '.join(costs)}", end="; ")
    print(f"{run.plant.volume + left:.0f} m³, of which {left:.0f} were left and are charged")
    print(f"  level {levels.min():.2f} to {levels.max():.2f} m, ending at {levels[-1]:.2f}", end="; ")
    print(f"spilt {run.plant.waterway.spilt:.0f} m³; {sum(tally.starts.values())} starts", end="; ")
    print(f"out of band {100 * tally.out_of_band / tally.pump_seconds:.1f} %; broken: {tally.rules_broken}")
    print("  alarms:", [(round(t / HOUR, 1), e.subject) for t, e in run.events if e.kind == "alarm_raised"])
    print("  level control overrode at hours", [round(t / HOUR, 1) for t in run.said("overrides")])
    if most_change:
        over = {int(at + 1) / 4: round(jumps[at]) for at in np.flatnonzero(jumps > most_change)}
        print(f"  all stopped {run.all_stopped:.0f} s; largest change {jumps.max():.0f}; too large: {over}")
        days = range(round(run.plant.time / DAY))
        print(
            "  emptied on days",
            [day + 1 for day in days if run.levels(day * DAY, (day + 1) * DAY).min() < 0.5],
            end="",
        )
        print("; reported missed on days", [round(t / DAY) for t in run.said("emptying was missed")])
    sys.stdout.flush()


def foresee(name, station, load, prices, level, *options):
    with tempfile.TemporaryDirectory() as folder:
        steps, summary = scheduled(Path(folder), station, load, prices, level, *options, minutes=15)
    print(
        f"{name}: {summary['energy_kwh']:.0f} kWh, {summary['cost']:.0f} EUR, bound {summary['bound']}",
        end="; ",
    )
    print(f"ending at {steps[-1]['end_level']:.2f} m; broken: {summary['broken']}", flush=True)


def blominmaki(part):
    levels, inflow, prices = tunnel.record()
    level = float(levels[0])
    if part == "level":
        run = tunnel_run(inflow, None, level, control__target__kind="level")
        describe("Level control", run, prices, LARGE_PUMP)
    elif part == "foresight":
        for key, series in prices.items():
            foresee(f"Perfect foresight, {key}", operators_rules(), inflow, series, level)
    elif part == "storm":
        # From 11:00 on day 8, one of the wettest, when dear power has let the tunnel fill.
        rows = slice(6 * 96, 9 * 96)
        storm = inflow[rows] * np.where((np.arange(288) >= 96 + 44) & (np.arange(288) < 96 + 92), 3, 1)
        high = {"high": prices["high"][rows]}
        run = tunnel_run(storm, high["high"], float(levels[rows][0]))
        print(f"The storm begins at {run.levels(0, 35 * HOUR)[-1]:.2f} m and peaks at {storm.max():.0f} m³/h")
        describe("Storm", run, high, LARGE_PUMP)
    else:
        describe(
            f"Schedule, {part}", tunnel_run(inflow, prices[part], level), {part: prices[part]}, LARGE_PUMP
        )


def tank(days=7):
    town = Profile.daily(250, 1000, 0.1, seed=1)
    demand = [town(QUARTER * (step + 0.5)) for step in range(96 * days)]
    plant = {"demand": by_quarters(demand), "suction_level": 3, "discharge_level": 54}
    for name, kind in (("level control", "level"), ("schedule", "schedule")):
        control = {"mode": "control", "cycle": 30, "ramp": 1, "target": {"kind": kind, "value": 54}}
        run = Metered(example("hilltop", control=control), plant=plant).until(days * DAY)
        prices = Timetable.of(run.scenario.station.spec).prices(
            run.began + QUARTER * np.arange(96 * days + 1)
        )
        describe(f"Tank, {name}", run, {"time of use": prices})
    foresee("Tank, perfect foresight", example("hilltop"), demand, prices, 54, "--suction-level", 3)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("level", *tunnel.PRICES, "foresight", "storm", "tank"):
        tank() if part == "tank" else blominmaki(part)
