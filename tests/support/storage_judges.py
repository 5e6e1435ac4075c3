"""Judges of a schedule that share no code with it: two solvers, the simulated plant, and plain counting.

Stations are dictionaries in m³/h, m and kW.
"""

import copy
import itertools
import math
from datetime import datetime, timedelta

import numpy as np
import pyscipopt
from pyscipopt import quicksum

from simulator.plant.plant import Plant
from tests.support import textbook
from tests.support.files import written
from tests.support.in_process import pumpwright
from tests.support.trials import scenario_of

MONDAY = datetime(2025, 3, 3)


def forecast_file(folder, load, prices=None, minutes=60, name="inflow", first=MONDAY):
    rows = [f"time,{name}" + ",price" * (prices is not None)]
    for step, flow in enumerate(load):
        price = "" if prices is None else f",{prices[step]}"
        rows.append(f"{first + timedelta(minutes=minutes * step)},{flow}{price}")
    (folder / "forecast.csv").write_text("\n".join(rows))
    return folder / "forecast.csv"


def scheduled(folder, station, load, prices, level, *options, minutes=60):
    """The command's steps, and its summary."""
    name = "inflow" if station["storage"]["side"] == "suction" else "demand"
    table = forecast_file(folder, load, prices, minutes, name)
    steps = pumpwright(
        "schedule", written(folder, station), table, "--level", level, "--json", *options
    ).records
    return steps, steps[-1]["summary"]


def in_si(station):
    """As the textbook physics takes it, with flows in m³/s."""
    station = copy.deepcopy(station)
    for model in station["models"].values():
        span = model.get("flow_range") or [model["head"]["points"][at][0] for at in (0, -1)]
        model["flow_range"] = [flow / 3600 for flow in span]
        for curve in (model[key] for key in ("head", "power", "efficiency") if key in model):
            if "poly" in curve:
                curve["poly"] = [float(c) * 3600**power for power, c in enumerate(curve["poly"])]
            else:
                curve["points"] = [[flow / 3600, value] for flow, value in curve["points"]]
    return station


def running(step):
    return {pump["name"] for pump in step["pumps"] if pump["running"]}


def spells(steps, minutes):
    """Each finished run and rest: whether it is a run, and its minutes. A rest before any run is none."""
    for pump in range(len(steps[0]["pumps"])):
        states = itertools.groupby(step["pumps"][pump]["running"] for step in steps)
        lengths = [(on, minutes * len(list(same))) for on, same in states]
        yield from lengths[not lengths[0][0] : -1]


def on_the_simulator(station, steps, minutes):
    """Holds each step's speeds on the simulated plant. Returns the cost and each step's end level."""
    well = station["storage"]["side"] == "suction"
    load, hours = "inflow" if well else "demand", minutes / 60
    points = [[(at + part) * hours, step[load]] for at, step in enumerate(steps) for part in (0, 0.9999)]
    given = {load: {"points": [*points, [999, 0]]}, "start_delay": 0, "ramp": 1000}
    given |= {"suction_level" if well else "discharge_level": steps[0]["level"]}
    given |= {} if well else {"suction_level": station["limits"]["min_suction_level"]}
    scenario = scenario_of(station | {"control": {"target": {"kind": "max_flow"}}}, plant=given)
    plant, cost, levels = Plant(scenario.station.spec, scenario.spec.plant, 1, scenario.folder), 0.0, []
    for step in steps:
        for machine, pump in zip(plant.machines, step["pumps"], strict=True):
            machine.called, machine.speed_wanted = pump["running"], pump["speed"]
        plant.step(1, clock_runs=False)
        before = plant.energy
        for _ in range(minutes):
            plant.step(60)
        cost += (plant.energy - before) / 3.6e6 * step["price"]
        levels.append(plant.stored_level)
    return cost, levels


def _power_by_parcels(pumps, head, parcel, most):
    """The least power at which one pump or more give each whole number of parcels, all in band."""
    alone, together = np.full(most, np.inf), np.full(most, np.inf)
    for pump in pumps:
        _, _, flows, powers = pump.points(head, 0, 60)
        if not len(flows):
            continue
        counts = np.arange(math.ceil(flows[0] / parcel), math.floor(flows[-1] / parcel) + 1)
        alone[:], joined = np.inf, together.copy()
        alone[counts] = np.interp(counts * parcel, flows, powers)
        for count in counts:
            joined[count:] = np.minimum(joined[count:], together[: most - count] + alone[count])
        together = np.minimum(joined, alone)
    return together


def on_a_lattice(station, inflow, prices, level, limits, parcel, minutes=15):
    """The least cost with no staging rules, for a well on a flat system curve.

    It goes forward over the whole parcels of water pumped so far. Each plan that it finds can be run, so it
    comes down to the true least cost from above as the parcels shrink.
    """
    pumps, seconds = textbook.pumps_of(in_si(station)), 60 * minutes
    levels, volumes = np.array(station["storage"]["volume"], float).T
    most = int(sum(pump.model["flow_range"][1] for pump in pumps) * seconds / parcel) + 2
    rows, top = np.linspace(*limits, 145), station["system"]["static_head"]
    powers = np.array([_power_by_parcels(pumps, top - row, parcel / seconds, most) for row in rows]).T
    powers[0] = np.inf if station["limits"].get("min_running") else 0.0
    powers[np.isinf(powers)] = np.nan
    start, (least, greatest) = np.interp(level, levels, volumes), np.interp(limits, levels, volumes)
    cost, stored = np.zeros(1), np.array([start])  # by parcels pumped, so the volumes fall
    for flow, price in zip(inflow, prices, strict=True):
        place = np.interp(np.interp(stored, volumes, levels), rows, np.arange(len(rows)))
        row = np.minimum(place.astype(int), len(rows) - 2)
        share, after = place - row, np.full(len(cost) + most, np.inf)
        for count in np.flatnonzero(~np.isnan(powers).all(axis=1)):
            power = powers[count, row] * (1 - share) + powers[count, row + 1] * share
            window = after[count : count + len(cost)]
            np.fmin(window, cost + power * (price * seconds / 3600), out=window)
        stored = stored[0] + flow * seconds / 3600 - parcel * np.arange(len(after))
        kept = (stored >= least) & (stored <= greatest)
        cost, stored = after[kept], stored[kept]
    return float(cost[stored <= start].min())


def by_scip(station, demand, prices, head, volumes, least_steps=1, max_power=1e9):
    """The least cost for hourly steps at one head. `volumes` are the least, the first and the most."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": 2e-3})
    hours, flows, powers = range(len(demand)), [], []
    for pump in textbook.pumps_of(in_si(station)):
        _, _, flow, power = pump.points(head, 0, 12)
        runs = [model.addVar(vtype="B") for _ in hours]
        shares = [[model.addVar(ub=1) for _ in flow] for _ in hours]
        for hour in hours:
            model.addCons(quicksum(shares[hour]) == runs[hour])
            change = runs[hour] - (runs[hour - 1] if hour else 0)
            for later in runs[hour + 1 : hour + least_steps]:
                model.addCons(later >= change)
                model.addCons(1 - later >= -change)
        flows.append(
            [quicksum(3600 * q * share for q, share in zip(flow, own, strict=True)) for own in shares]
        )
        powers.append([quicksum(p * share for p, share in zip(power, own, strict=True)) for own in shares])
    least, stored, most = volumes
    for hour in hours:
        stored = stored + quicksum(flow[hour] for flow in flows) - demand[hour]
        model.addCons(stored <= most)
        model.addCons(stored >= (volumes[1] if hour == hours[-1] else least))
        model.addCons(quicksum(power[hour] for power in powers) <= max_power)
    model.setObjective(quicksum(prices[hour] * power[hour] for power in powers for hour in hours))
    model.optimize()
    return model.getDualbound(), model.getObjVal()
