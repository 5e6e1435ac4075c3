"""Hourly means from a supply station with no data sheet: two drives and a fixed pump on one flow meter.

The pumps are unequal, are not parabolas, and drift. The pressure follows a timetable.
"""

import numpy as np
from scipy.optimize import least_squares

from tests.support import records

NAMES = ("P1", "P2", "P3")
FLOW, HEAD, LEVEL = 300.0, 45.0, 2.0
_STEPS = 4  # in an hour


def supply_record(seed, hours=2400):
    random, count = np.random.default_rng(seed), hours * _STEPS
    clock, through = np.arange(count) / _STEPS % 24, np.arange(count) / count
    sizes = FLOW * random.uniform(0.85, 1.15, (3, 1)) * np.array([[1], [1], [0.8]])
    rises, powers = random.uniform(0.25, 0.45, (3, 1)), random.uniform(1.7, 2.5, (3, 1))
    wandering = np.array([records.wander(random, count, -0.006, 0.006, count // 8) for _ in NAMES])
    tops = HEAD * (1 + rises) * random.uniform(0.97, 1.05, (3, 1))
    tops = tops * (1 - random.uniform(0, 0.04, (3, 1)) * through + wandering)

    def flows(speeds, heads):
        opening = np.maximum(1 - heads / (tops * np.maximum(speeds, 0.1) ** 2), 0) * (1 + rises) / rises
        return speeds * sizes * opening ** (1 / powers)

    heads = HEAD * np.where((clock > 6.3) & (clock < 22.3), 0.95, 0.8) + records.wander(
        random, count, -0.5, 0.5, 6
    )
    demand = (
        FLOW * (1.45 - 0.8 * np.cos((clock - 2) * np.pi / 12)) * records.wander(random, count, 0.8, 1.2, 40)
    )
    most, lead = flows(np.ones((3, 1)), heads), np.arange(count) // (72 * _STEPS) % 2
    both = demand > 0.95 * np.where(lead, most[1], most[0])
    on = np.array([both | (lead == 0), both | (lead == 1), demand > 0.95 * (most[0] + most[1])])

    def speeds_at(speed):
        return on * np.array([speed, speed, np.ones(count)])

    speeds = speeds_at(
        records.bisect(lambda k: demand - flows(speeds_at(k), heads).sum(axis=0), np.full(count, 0.76), 1.0)
    )

    def hourly(values, noise=0.0):
        return values.reshape(hours, _STEPS).mean(axis=1) * random.normal(1, noise, hours)

    return {
        "time": records.START + 3600 * np.arange(hours),
        "discharge_head": hourly(heads + LEVEL + records.wander(random, count, -0.4, 0.4, 100), 0.003),
        "flow": hourly(flows(speeds, heads).sum(axis=0), 0.015),
    } | {f"{name}.speed": hourly(own) for name, own in zip(NAMES, speeds, strict=True)}


def part(columns, rows):
    return {name: values[rows] for name, values in columns.items()}


def whole_hours(columns):
    """The rows in which no pump started or stopped."""
    speeds = np.array([columns[f"{name}.speed"] for name in NAMES])
    return part(columns, ((speeds == 0) | (speeds > 0.755)).all(axis=0) & (columns["flow"] > 0))


def plain_fit(columns):
    """H = ak² − bQ² for each pump, by scipy's least squares on the station's flow."""

    def flow(terms, rows):
        speeds, heads = np.array([rows[f"{name}.speed"] for name in NAMES]), rows["discharge_head"] - LEVEL
        return (FLOW * np.sqrt(np.maximum(terms[:3, None] * speeds**2 - heads, 1e-9) / terms[3:, None])).sum(
            axis=0
        )

    rows = whole_hours(columns)
    terms = least_squares(lambda t: flow(t, rows) - rows["flow"], [60.0] * 3 + [15.0] * 3, bounds=(1, 500)).x
    return lambda later: flow(terms, later)


def error(flows, rows):
    return 100 * float(np.abs(flows / rows["flow"] - 1).mean())
