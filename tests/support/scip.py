"""Dispatch put to SCIP in two ways, both from the textbook physics.

On the equations, SCIP must divide the range of every variable in a product until its envelopes close, which
takes minutes at ten pumps and a gap of 0.001 %. On fine tables the problem is linear and takes a moment.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pyscipopt
from pyscipopt import SCIP_PARAMSETTING, quicksum

from tests.support import textbook
from tests.support.textbook import WEIGHT


class Answer(NamedTuple):
    value: float | None  # None: no plan
    proven: bool


def _model(gap, seconds):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": seconds, "limits/memory": 2000})
    return model


def _keep_limits(model, station, pumps, ways):
    """`ways` holds, for each pump, the binaries of its ways to run."""
    limits, running = station.get("limits", {}), [quicksum(own) for own in ways]
    for place, runs in enumerate(running):
        pump, before = pumps[place], pumps[place - 1]
        model.addCons((runs <= int(pump.forced != "off")) >= int(pump.forced == "on"))
        if place and (before.spec, before.forced) == (pump.spec, pump.forced):
            model.addCons(runs <= running[place - 1])  # spares it the orderings of equal pumps
    drives = [runs for pump, runs in zip(pumps, running, strict=True) if pump.drive]
    model.addCons(quicksum(running) <= limits.get("max_running", 999))
    model.addCons(quicksum(running) >= max(limits.get("min_running", 0), 1))
    model.addCons(quicksum(drives) <= limits.get("max_drives", 999))


def _solve(model, objective, scale=1.0):
    model.setObjective(objective)
    model.optimize()
    proven = model.getStatus() in ("optimal", "gaplimit", "infeasible")
    return Answer(model.getObjVal() * scale if model.getNSols() else None, proven)


def on_tables(station, pumps, tables, flows, weights=(0, 1, 0), gap=1e-6, seconds=20):
    """The least weighted sum of flow, power and band distance, for a total flow within `flows`.

    `tables` holds each pump's stretches. A pump's point is a mix of the points of one stretch, and of two
    neighbours only where the cost is not convex.
    """
    model = _model(gap, seconds)
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    ways, given, spent = [[] for _ in pumps], [], []
    for own, stretches in zip(ways, tables, strict=True):
        for stretch in stretches:
            stretch = stretch[:, np.unique(stretch[0], return_index=True)[1]]
            costs = np.dot(weights, stretch)
            shares = [model.addVar(ub=1) for _ in costs]
            own.append(model.addVar(vtype="B"))
            model.addCons(quicksum(shares) == own[-1])
            slopes = np.diff(costs) / np.diff(stretch[0])
            if (np.diff(slopes) < -1e-9 * np.abs(slopes[1:])).any():
                model.addConsSOS2(shares, stretch[0].tolist())
            given += [flow * share for flow, share in zip(stretch[0].tolist(), shares, strict=True)]
            spent += [cost * share for cost, share in zip(costs.tolist(), shares, strict=True)]
    if not given:
        return Answer(None, True)
    model.addCons((quicksum(given) <= flows[1]) >= flows[0])
    _keep_limits(model, station, pumps, ways)
    return _solve(model, quicksum(spent))


def on_equations(station, pumps, flow, head, level, gap=1e-3, seconds=20):
    """The least power in band, as a mixed-integer nonlinear programme. Curves must be polynomials."""
    model = _model(gap, seconds)
    ways, flows, powers = [[] for _ in pumps], [], []
    for own, pump in zip(ways, pumps, strict=True):
        for angle, speeds in itertools.product(pump.angles(), pump.speed_ranges):
            points = pump.sweep(angle, speeds, head, level, 200)
            if points.size:
                own.append(model.addVar(vtype="B"))
                given, drawn = _way(model, pump, angle, speeds, points, own[-1], head, level)
                flows.append(given)
                powers.append(drawn)
    if not flows:
        return Answer(None, True)
    model.addCons(quicksum(flows) == flow)
    _keep_limits(model, station, pumps, ways)
    return _solve(model, quicksum(powers), WEIGHT * head)


def _way(model, pump, angle, speeds, points, runs, head, level):
    """Flow, and power in units of ρgH. The sweep only boxes the variables; the equations hold them."""
    xs, ks, qs, ps = points
    ratios = ps / qs / (WEIGHT * head)
    if speeds[0] == speeds[1]:
        return runs * qs[0], runs * (qs[0] * ratios[0])

    def boxed(values, margin=0.01):
        return model.addVar(lb=values.min() * (1 - margin), ub=values.max() * (1 + margin))

    speed = model.addVar(lb=max(speeds[0], ks.min() * 0.99), ub=min(speeds[1], ks.max() * 1.01))
    q, ratio = boxed(qs), boxed(ratios, 0.001)
    if pump.surface:
        own = head + pump.loss * q * q
        model.addCons(textbook.surface(pump.surface["speed"], q, own) / pump.model["rated_speed"] == speed)
        model.addCons(ratio * textbook.surface(pump.surface["efficiency"], q, own) / 100 == own / head)
        model.addCons((q <= pump.surface["flow_range"][1]) >= pump.surface["flow_range"][0])
    else:
        c = pump.curves(angle)
        x = model.addVar(lb=max(c.band[0], xs.min() * 0.99), ub=min(c.band[1], xs.max() * 1.01))
        loads = pump.load_and_power(c, xs, ks)[0]
        load = model.addVar(lb=loads.min() * 0.98, ub=min(1, loads.max() * 1.02))
        to_load = WEIGHT * head / pump.model["motor"]["rated_power"]
        output = boxed(loads / to_load / qs, 0.001)  # of the motor, per unit of flow
        transmission = pump.model.get("transmission_efficiency", 100) / 100
        moody = pump.moody(c, speed) if pump.model.get("moody_exponent", 0.1) else 1
        model.addCons(q == speed * x)
        model.addCons(speed * speed * (c.head(x) - pump.loss * x * x) / head == 1)
        model.addCons(output * c.eta(x) * moody * transmission == 1 + pump.loss / head * q * q)
        model.addCons(load == to_load * output * q)
        model.addCons(ratio * pump.train(load) == output)
        if c.npsh:
            model.addCons(speed * speed * c.npsh(x) <= pump.npsh_allowed(level))
    given, drawn = model.addVar(lb=0, ub=qs.max() * 1.01), model.addVar(lb=0)
    model.addCons(given == runs * q)
    model.addCons(drawn >= given * ratio)
    return given, drawn
