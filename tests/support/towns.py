"""Supply stations on a town's daily demand, and the judge of their staging beside the conventional twin.

On default settings a station passes if Pumpwright
- makes at most 10 % more starts than the twin;
- leaves no more of the demand unserved;
- uses less energy for each m³;
- uses at most 0.3 % more than the hindsight optimum for as many starts.

The hindsight optimum knows the whole run's flows. Every five minutes it may choose any set of pumps that can
give the flow within their allowed ranges, with no minimum run or rest. It is found by pricing a start, which
gives a lower bound, so the excess over it is if anything overstated.
"""

import math
import random
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from controller.dispatch.plan import Service
from controller.dispatch.planner import Planner
from simulator.baselines import Twin
from simulator.trial import Trial
from tests.support.files import example
from tests.support.trials import DAY, scenario_of, shipped_scenario

MORE_STARTS, ABOVE_HINDSIGHT, SAMPLE = 0.10, 0.003, 300.0


def town(name):
    """A shipped station by its name, or a drawn one by its seed."""
    if not str(name).isdigit():
        return scenario_of(example(name), shipped_scenario(name))
    luck = random.Random(f"town {name}")
    between = luck.uniform
    flow, head, count = (
        math.exp(between(math.log(200), math.log(4000))),
        between(35, 90),
        luck.choice([3, 4, 4, 5]),
    )
    sizes = luck.choice([[1] * 5, [1] * 5, [1, 1, 0.5, 1, 1], [1, 1, 0.6, 0.35, 1]])[:count]
    fixed = luck.choice([0, 0, 1]) * (count > 3)
    models = {f"size-{size}": _model(luck, size * flow, head) for size in dict.fromkeys(sizes)}
    drive = {"drive": {"speed": [0.6, 1.0], "efficiency": 97}}
    pumps = {
        f"P{n + 1}": {"model": f"size-{size}"} | (drive if n < count - fixed else {})
        for n, size in enumerate(sizes)
    }
    peak, lift = between(0.75, 1.0) * (sum(sizes) - 1) * flow, head * between(0.9, 0.98)
    static = lift * between(0.8 if fixed else 0.6, 0.9)
    system = {"static_head": round(3 + static, 2), "resistance": float(f"{(lift - static) / peak**2:.4g}")}
    target = luck.choice(
        [{"kind": "system_curve"}] * 2 + [{"kind": "pressure", "value": round(3.5 + 1.02 * lift, 1)}]
    )
    station = {
        "version": 1,
        "station": f"town-{name}",
        "units": {"flow": "m3/h", "head": "m", "power": "kW"},
        "models": models,
        "pumps": pumps,
        "system": system,
        "limits": {"min_running": 1, "min_suction_level": 0.5, "max_discharge_head": round(1.5 * head)},
        "control": {"mode": "control", "cycle": 10, "target": target, "ramp": 1, "resume_after": 120},
        "staging": {"min_run": "30min", "min_off": "15min", "start_gap": 60, "starts_per_hour": 2},
    }
    low = max(peak / between(2, 4), 0.55 * flow)
    demand = {"low": round(low), "high": round(peak), "variation": luck.choice([3, 5, 10])}
    return scenario_of(
        station, {"version": 1, "seed": int(name), "plant": {"suction_level": 3, "demand": demand}}
    )


def _model(luck, flow, head):
    shut_off, best = luck.uniform(1.2, 1.35), min(50 + 5 * math.log(flow) + luck.uniform(-4, 1), 89)
    return {
        "head": {"poly": [round(shut_off * head, 2), 0, float(f"{(1 - shut_off) * head / flow**2:.5g}")]},
        "efficiency": {"poly": [0, float(f"{2 * best / flow:.5g}"), float(f"{-best / flow**2:.5g}")]},
        "flow_range": [round(0.35 * flow), round(1.4 * flow)],
        "motor": {"rated_power": round(1.3 * flow * head * 9.81 / 36 / best), "efficiency": 95},
    }


def hindsight(works, duties, starts):
    """A lower bound on the summed power for these (flow, head, suction level), with at most `starts`."""
    every, limits = range(len(works.pumps)), works.limits
    sets = [pumps for count in every for pumps in combinations(every, count + 1)]
    sets = [s for s in sets if sum(works.pumps[p].unit.speeds.on_drive for p in s) <= limits.max_drives]
    sets = list({works.kinds(pumps): pumps for pumps in reversed(sets)}.values())

    @cache
    def for_each_metre(flow_place, head_place, level):
        flow, head = math.exp(flow_place / 100), math.exp(head_place / 100)
        services = (Service(frozenset(pumps), frozenset(every) - set(pumps)) for pumps in sets)
        plans = [Planner(works, head, level, service).least_power(flow) for service in services]
        return np.array([plan.specific_energy / head if plan.meets_flow else math.inf for plan in plans])

    powers = [
        flow * head * for_each_metre(round(100 * math.log(flow)), round(100 * math.log(head)), round(level))
        for flow, head, level, *_ in duties
    ]
    kinds = [works.kinds(pumps) for pumps in sets]
    # What really ran is always a choice, even outside its allowed range. Otherwise this would be no bound.
    for row, (*_, drawn, ran) in zip(powers, duties, strict=True):
        if not np.isfinite(row).any():
            row[:] = drawn
        if works.kinds(ran) in kinds:
            place = kinds.index(works.kinds(ran))
            row[place] = min(row[place], drawn)
    needed = np.array([[sum(max(b.count(k) - a.count(k), 0) for k in set(b)) for b in kinds] for a in kinds])

    def bound(price):
        to_go, priced = np.zeros(len(sets)), price * needed
        for row in reversed(powers):
            to_go = (priced + row + to_go).min(axis=1)
        return to_go.min() - price * starts

    mean = np.mean([duty[3] for duty in duties])
    return max(bound(mean * price) for price in (0, *np.geomspace(0.02, 20, 22)))


class Month(NamedTuple):
    starts: int
    twin_starts: int
    unserved: float  # shares of the water
    twin_unserved: float
    saving: float  # against the twin
    above_hindsight: float
    out_of_band: float  # shares of the pumps' running time
    twin_out_of_band: float
    alarms: tuple

    @property
    def failures(self):
        failed = {
            "starts": self.starts > (1 + MORE_STARTS) * self.twin_starts + 1e-9,
            "unserved": self.unserved > self.twin_unserved + 1e-7,
            "energy": self.saving <= 0,
            "hindsight": self.above_hindsight > ABOVE_HINDSIGHT,
        }
        return [name for name, true in failed.items() if true]


def under_the_twin(scenario, days):
    twin = Twin(scenario)
    twin.run(days * DAY)
    return _figures(twin.tally)


def _figures(tally):
    plant = tally.site.plant
    shares = plant.shortfall / plant.volume, tally.out_of_band / tally.pump_seconds
    return sum(tally.starts.values()), plant.energy / plant.volume, *shares


def judged(name, days, theirs=None):
    scenario = town(name)
    trial, duties, alarms = Trial(scenario), [], {}
    plant, every = trial.site.plant, round(SAMPLE / scenario.station.settings.cycle)
    target = scenario.station.settings.target
    for _, report in trial.run(days * DAY):
        alarms |= dict.fromkeys(alarm.id for alarm in report.alarms)
        if trial.cycles % every == 0 and (flow := plant.waterway.flow):
            level = plant.waterway.suction_level
            owed = (
                target.value - level
                if target.value
                else scenario.station.works.system.curve(level).head(flow)
            )
            ran = [at for at, machine in enumerate(plant.machines) if machine.running]
            duties.append((flow, owed, level, plant.power, ran))
    ours, theirs = _figures(trial.tally), theirs or under_the_twin(scenario, days)
    excess = sum(duty[3] for duty in duties) / hindsight(scenario.station.works, duties, ours[0]) - 1
    saving = 1 - ours[1] / theirs[1]
    return Month(ours[0], theirs[0], ours[2], theirs[2], saving, excess, ours[3], theirs[3], tuple(alarms))
