"""Other ways to find a plan. Each returns the least electrical power in band, or None."""

import itertools

import numpy as np

from tests.support import textbook
from tests.support.textbook import WEIGHT


def scip(station, pumps, flow, head, level, gap=1e-5, seconds=60):
    """The physics as a mixed-integer nonlinear programme. Returns the power and whether SCIP finished."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": seconds})
    flows, powers, running, drives, previous = [], [], [], [], None
    for pump in pumps:
        ways = []
        for angle, speeds in itertools.product(pump.angles(), pump.speed_ranges):
            points = pump.sweep(angle, speeds, head, level, 200)
            if points.size:
                ways.append(model.addVar(vtype="B"))
                given, drawn = _scip_option(model, pump, angle, speeds, points, ways[-1], head, level)
                flows.append(given)
                powers.append(drawn)
        runs = pyscipopt.quicksum(ways)
        if ways:
            model.addCons(runs <= 1)
            if previous and previous[0] == pump.spec:  # spares it the orderings of equal pumps
                model.addCons(runs <= previous[1])
            previous = (pump.spec, runs)
            running.append(runs)
            drives += [runs] if pump.drive else []
    if not flows:
        return None, True
    limits = station.get("limits", {})
    model.addCons(pyscipopt.quicksum(flows) == flow)
    model.addCons(pyscipopt.quicksum(running) <= limits.get("max_running", 999))
    model.addCons(pyscipopt.quicksum(running) >= limits.get("min_running", 0))
    if drives:
        model.addCons(pyscipopt.quicksum(drives) <= limits.get("max_drives", 999))
    model.setObjective(pyscipopt.quicksum(powers))
    model.optimize()
    power = model.getObjVal() * WEIGHT * head if model.getNSols() else None
    return power, model.getStatus() != "timelimit"


def _scip_option(model, pump, angle, speeds, points, runs, head, level):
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


def exhaustive(pumps, flow, head, level, count=400, between=150):
    """Two pumps: every point of one against every point of the other that makes up the flow."""
    first, second = (pump.points(head, level, count, between)[2:] for pump in pumps)
    best = np.inf
    second = np.c_[[0, 0], second]
    order = np.argsort(second[0])
    flows, powers = second[:, order]
    for own_flow, own_power in np.c_[[0, 0], first].T:
        # Never less than the flow asked for, so that no pair wins by falling short.
        low, high = np.searchsorted(flows, [flow - own_flow - 1e-9, flow * (1 + 9e-5) - own_flow])
        if high > low:
            best = min(best, own_power + powers[low:high].min())
    return best if np.isfinite(best) else None


def swarm(pumps, flow, head, level, seed, particles=60, rounds=200):
    """Particle swarm over on/off and flow, all particles at once, each repaired to meet the flow exactly."""
    tables = [t for t in (pump.points(head, level, 64)[2:] for pump in pumps) if t.size]
    low, high = (np.array([table[0, end] for table in tables]) for end in (0, -1))
    grid = np.linspace(0, 1, 64)
    costs = np.array([np.interp(a + grid * (b - a), *t) for a, b, t in zip(low, high, tables, strict=True)])
    columns, rng = np.arange(len(tables)), np.random.default_rng(seed)

    def power(position):  # below zero a pump is off; from 0 to 1 it crosses its band
        on, share = position > 0, position.clip(0, 1)
        short = flow - (on * (low + share * (high - low))).sum(1, keepdims=True)
        room = on * np.where(short > 0, 1 - share, share)
        move = (short / np.maximum((room * (high - low)).sum(1, keepdims=True), 1e-12)).clip(-1, 1)
        share = share + move * room
        miss = np.abs((on * (low + share * (high - low))).sum(1) / flow - 1)
        index = np.minimum((share * 63).astype(int), 62)
        part = share * 63 - index
        total = (on * (costs[columns, index] * (1 - part) + costs[columns, index + 1] * part)).sum(1)
        return np.where(miss > 1e-4, 1e9 * (1 + miss), total)

    likely_on = min(flow / ((low + high) / 2).sum(), 0.95)
    shape = (particles, len(tables))
    position = rng.random(shape) * np.where(rng.random(shape) < likely_on, 1, -1)
    velocity, own_best, own_value = np.zeros(shape), position.copy(), power(position)
    for inertia in np.linspace(0.9, 0.4, rounds):
        pulls = rng.random((2, *shape))
        leader = own_best[own_value.argmin()]
        velocity = inertia * velocity + 1.5 * (
            pulls[0] * (own_best - position) + pulls[1] * (leader - position)
        )
        position = (position + velocity).clip(-1, 1)
        value = power(position)
        better = value < own_value
        own_best[better], own_value[better] = position[better], value[better]
    return own_value.min() if own_value.min() < 1e9 else None


def common_speed(pumps, flow, head, level):
    """Pumps started in a fixed order, drives first and at one speed; the best count that meets the flow.

    It may run anywhere in the flow range, as such stations do.
    """
    speeds, best = np.linspace(0.5, 1, 501), np.inf
    flows, powers = np.zeros((2, len(speeds)))
    for pump in sorted(pumps, key=lambda pump: not pump.drive):
        _, k, q, p = pump.points(head, level, 64, in_band=False)
        if not len(k):
            continue
        flows = flows + (np.interp(speeds, k, q, np.nan, q[-1]) if pump.drive else q[0])
        powers = powers + (np.interp(speeds, k, p, np.nan, p[-1]) if pump.drive else p[0])
        known = np.isfinite(flows)
        if known.any() and flows[known][0] <= flow <= flows[known][-1]:
            best = min(best, np.interp(flow, flows[known], powers[known]))
    return best if np.isfinite(best) else None
