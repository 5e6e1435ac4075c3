"""Seeded schedules under demand charges, and SCIP's bill for each, on a model that shares no code with ours.

A schedule passes if it breaks no rule, and its bill is at most 2 % above the best that SCIP finds.
"""

import random
from datetime import datetime, timedelta
from typing import NamedTuple

import pyscipopt
from pyscipopt import quicksum

from tests.support import textbook
from tests.support.files import changed, example, written
from tests.support.in_process import pumpwright
from tests.support.storage_judges import MONDAY, forecast_file, in_si

MOST_OVER = 0.02
_TOWN = (31, 26, 25, 25, 32, 51, 82, 99, 95, 81, 79, 76, 73, 75, 72, 74, 80, 93, 98, 88, 72, 59, 45, 36)
KINDS = ("all hours", "peak hours", "paid already", "two charges", "long window", "new month")


def flat_tank(volume=3000, **changes):
    """So wide that its head is 54.5 m at any level. One pump has no drive."""
    storage = {"side": "discharge", "levels": [55, 55.001], "volume": [[55, 0], [55.001, volume]]}
    bare = {"tariff": None, "staging": None, "schedule": {"reserve": 0}, "pumps__P3__drive": None}
    return changed(example("hilltop", storage=storage, system={"resistance": 0}, **bare), **changes)


class Case(NamedTuple):
    station: dict
    demand: list
    prices: list
    minutes: int
    first: datetime
    least_steps: int
    paid: list


def case_of(seed):
    luck, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    minutes = 30 if kind == "long window" else 60
    size, hourly = luck.uniform(7, 15), [round(luck.uniform(0.04, 0.3), 3) for _ in _TOWN]
    demand = [round(size * share * luck.uniform(0.9, 1.1)) for share in _TOWN for _ in range(60 // minutes)]
    # From a charge that hardly matters in one day to a month's, which outweighs all of the energy.
    charges = [
        {"price": round(10 ** luck.uniform(-0.8, 1.2), 2), "window": "1h" if minutes < 60 else "15min"}
    ]
    if kind == "peak hours":
        charges[0]["hours"] = f"{luck.randint(6, 12):02}:00-{luck.randint(17, 22)}:00"
    if kind == "two charges":
        charges.append({"price": round(10 ** luck.uniform(-0.5, 1.2), 2), "hours": "15:00-21:00"})
    least_steps = luck.choice([1, 1, 2, 3])
    held = f"{least_steps * minutes}min"
    fixed = {f"pumps__P{number}__drive": None for number in range(luck.choice([1, 2, 3]), 4)}
    station = flat_tank(
        luck.choice([3000, 6000]),
        staging={"min_run": held, "min_off": held},
        tariff={"timezone": "UTC", "price": 0, "demand_charges": charges},
        **fixed,
    )
    first = datetime(2025, 3, 31, 12) if kind == "new month" else MONDAY
    paid = [luck.randint(100, 300)] if kind in ("paid already", "new month") else [0] * len(charges)
    prices = [price for price in hourly for _ in range(60 // minutes)]
    return Case(station, demand, prices, minutes, first, least_steps, paid)


def _bills(case):
    """For each charge and month: its price, the kW paid for, and the steps of each window that counts."""
    times = [case.first + timedelta(minutes=case.minutes * step) for step in range(len(case.demand))]
    for charge, paid in zip(case.station["tariff"]["demand_charges"], case.paid, strict=True):
        first, last = (int(part[:2]) for part in charge.get("hours", "00-24").split("-"))
        for month in sorted({time.month for time in times}):
            windows = {}
            for step, time in enumerate(times):
                if time.month == month and first <= time.hour < last:
                    windows.setdefault((time.day, time.hour), []).append(step)
            yield charge["price"], paid * (month == case.first.month), list(windows.values())


def bill_of(case, powers):
    bill = sum(price * power for price, power in zip(case.prices, powers, strict=True)) * case.minutes / 60
    for price, paid, windows in _bills(case):
        peak = max(sum(powers[step] for step in window) / len(window) for window in windows)
        bill += price * max(peak - paid, 0)
    return bill


def by_pumpwright(case, folder, *options):
    table = forecast_file(folder, case.demand, case.prices, case.minutes, "demand", case.first)
    peaks = [word for paid in case.paid for word in ("--peak-kw", paid)]
    station = written(folder, case.station)
    return pumpwright("schedule", station, table, "--level", 55.0005, "--json", *peaks, *options).records


def by_scip(case, seconds=60):
    """What it proves that no bill is under, and the least bill that it finds."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": 3e-3, "limits/time": seconds, "timing/clocktype": 1})
    steps, hours = range(len(case.demand)), case.minutes / 60
    flow, power = [0] * len(steps), [0] * len(steps)
    for pump in textbook.pumps_of(in_si(case.station)):
        points = list(zip(*pump.points(54.5005, 0, 12)[2:], strict=True))
        runs = [model.addVar(vtype="B") for _ in steps]
        for step in steps:
            shares = [model.addVar(ub=1) for _ in points]
            model.addCons(quicksum(shares) == runs[step])
            flow[step] += quicksum(3600 * q * share for (q, _), share in zip(points, shares, strict=True))
            power[step] += quicksum(p * share for (_, p), share in zip(points, shares, strict=True))
            change = runs[step] - (runs[step - 1] if step else 0)
            for later in runs[step + 1 : step + case.least_steps]:
                model.addCons(later >= change)
                model.addCons(1 - later >= -change)
    most = case.station["storage"]["volume"][-1][1]
    stored = most / 2
    for step in steps:
        stored = stored + hours * (flow[step] - case.demand[step])
        model.addCons(stored <= most)
        model.addCons(stored >= (most / 2 if step == steps[-1] else 0))
    bill = quicksum(hours * case.prices[step] * power[step] for step in steps)
    for price, paid, windows in _bills(case):
        excess = model.addVar()
        for window in windows:
            model.addCons(quicksum(power[step] for step in window) <= len(window) * (paid + excess))
        bill += price * excess
    model.setObjective(bill)
    model.optimize()
    return model.getDualbound(), model.getObjVal()
