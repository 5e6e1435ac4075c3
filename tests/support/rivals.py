"""Other ways to find a plan. Each returns the least electrical power in band, or None."""

import numpy as np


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
