"""Trends and the latest events, from the daemon's own history."""

import math
from collections import defaultdict, deque
from typing import Any

import numpy as np

from controller.control.settings import LEVEL_KINDS
from controller.station.load import Station
from controller.store.history_reader import History, Numbers
from controller.store.rows import Entry, target_quantity
from controller.telemetry.payloads import iso_time
from controller.units import KILOWATT_HOUR

# By span in hours: the roll-up that is read, and the seconds that one point stands for.
SPANS = {1: (60, 60), 8: (60, 120), 24: (60, 300), 168: (3600, 3600), 720: (3600, 10800)}
MOST_EVENTS = 50


def _actual(station: Station) -> str:
    """The column that the target is a target for."""
    target, storage = station.settings.target, station.works.storage
    if target and storage and target.kind in LEVEL_KINDS:
        return f"{storage.side}_level"
    return "discharge_head" if target_quantity(station) == "head" else "flow"


def _listed(values: Numbers) -> list[float | None]:
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values.tolist()]


def trends(station: Station, history: History, hours: int, end: float) -> dict[str, Any]:
    period, step = SPANS[hours]
    count, units = hours * 3600 // step, station.units
    start = (end // step + 1 - count) * step
    sums: dict[str, Numbers] = defaultdict(lambda: np.zeros(count))
    seconds: dict[str, Numbers] = defaultdict(lambda: np.zeros(count))
    for piece in history.periods(period, start, start + count * step):
        places = ((piece.times - start) // step).astype(int)
        for name, totals in piece.totals.items():
            sums[name] += np.bincount(places, np.nan_to_num(totals), count)
            seconds[name] += np.bincount(places, piece.known[name], count)

    def mean(name: str) -> Numbers:
        return sums[name] / np.where(seconds[name] > 0, seconds[name], np.nan)

    quantity, flows = target_quantity(station), mean("flow")
    size, actual = getattr(units, quantity), mean(_actual(station))
    if _actual(station) == "discharge_head":  # a station with no gauge records an estimated head
        actual = np.where(np.isnan(actual), mean("head") + mean("suction_level"), actual)
    pumping = np.where(flows > 0.05 * station.works.typical_flow, flows, np.nan)
    return {
        "start": start,
        "step": step,
        "target": _listed(mean(f"target_{quantity}") / size),
        "actual": _listed(actual / size),
        "flow": _listed(flows / units.flow),
        "head": _listed(mean("head") / units.head),
        "power": _listed(mean("power") / units.power),
        "specific_energy": _listed(mean("power") / pumping / KILOWATT_HOUR),
        "running": [_listed(mean(f"{name}.running").round(2)) for name in station.works.names],
    }


def latest_events(history: History, end: float) -> list[dict[str, Any]]:
    """The newest first."""
    found: deque[Entry] = deque(maxlen=MOST_EVENTS)
    for hours in (1, 24, 720, math.inf):
        found.clear()
        found.extend(history.events(end - 3600 * hours))
        if len(found) == MOST_EVENTS:
            break
    return [entry._asdict() | {"time": iso_time(entry.time)} for entry in reversed(found)]
