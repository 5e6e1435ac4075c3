"""The history as CSV, in the station file's units and under its signal names."""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TextIO

import numpy as np

from controller.station.load import Station
from controller.store.history_reader import History, Numbers
from controller.store.rows import (
    QUALITY_LETTERS,
    STATUS_LETTERS,
    Entry,
    Layout,
    setpoint_quantity,
    target_quantity,
)
from controller.units import KILOWATT_HOUR

# A spreadsheet set to semicolons starts a new cell after one, whatever the quotes.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[=+\-@＝＋－＠])""")
_QUALITIES = {letter: name for name, letter in QUALITY_LETTERS.items()}
_STATUSES = {letter: name for name, letter in STATUS_LETTERS.items()}
_TOTALS = {
    "flow": ("volume_m3", 1.0),
    "power": ("energy_kwh", KILOWATT_HOUR),
    "running": ("run_hours", 3600.0),
}


def as_text(text: str | None) -> str:
    """So that no spreadsheet takes it for a formula, and no terminal for an escape."""
    return _FORMULA.sub(r"\1'", re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text or ""))


def _times(times: Numbers | Sequence[float]) -> list[str]:
    moments = np.round(np.asarray(times) * 1000).astype("int64").astype("datetime64[ms]")
    return [f"{text}Z" for text in np.datetime_as_string(moments).tolist()]


def _cells(values: Numbers) -> list[str]:
    distinct, places = np.unique(values, return_inverse=True)  # flags and stopped pumps repeat
    texts = np.array(["" if value != value else f"{value:.7g}" for value in distinct.tolist()], dtype=object)
    return list(texts[places])


def _headings(station: Station, columns: Iterable[str]) -> dict[str, tuple[str, float]]:
    """Each column's heading and unit: the station's first, then each pump's."""
    units = station.units
    sizes = {"flow": units.flow, "head": units.head, "level": units.head, "power": units.power}
    plain = {
        f"target_{target_quantity(station)}": "target",
        f"setpoint_{setpoint_quantity(station)}": "setpoint",
    }
    owners = list(dict.fromkeys(["", *station.works.names, *(name.rpartition(".")[0] for name in columns)]))
    return {
        name: (plain.get(name, name), sizes.get(re.split("[._]", name)[-1], 1.0))
        for name in sorted(columns, key=lambda name: owners.index(name.rpartition(".")[0]))
    }


@lru_cache(maxsize=1024)
def _remarks(layout: Layout, statuses: str, qualities: str) -> str:
    pumps, columns = zip(layout.pumps, statuses, strict=False), zip(layout.columns, qualities, strict=False)
    remarks = [f"{name}: {_STATUSES.get(letter)}" for name, letter in pumps if letter not in "rs"]
    remarks += [f"{name}: {_QUALITIES.get(letter)}" for name, letter in columns if letter not in "ga"]
    return as_text(", ".join(remarks))


def write_cycles(file: TextIO, history: History, station: Station, start: float, end: float) -> int:
    headings = _headings(station, history.columns(None, start, end))
    writer, count = csv.writer(file), 0
    writer.writerow(["time", "state", *(as_text(heading) for heading, _ in headings.values()), "remarks"])
    for piece in history.cycles(start, end):
        values, rows = dict(zip(piece.layout.columns, piece.values.T, strict=True)), len(piece.times)
        cells = [
            _cells(values[name] / unit) if name in values else [""] * rows
            for name, (_, unit) in headings.items()
        ]
        remarks = [
            _remarks(piece.layout, *codes) for codes in zip(piece.statuses, piece.qualities, strict=True)
        ]
        states = {state: as_text(state) for state in set(piece.states)}
        writer.writerows(
            zip(_times(piece.times), map(states.get, piece.states), *cells, remarks, strict=True)
        )
        count += rows
    return count


def write_periods(
    file: TextIO, history: History, station: Station, period: int, start: float, end: float
) -> int:
    # Heading, column, unit, and whether it is a total, not a mean.
    wanted: list[tuple[str, str, float, bool]] = []
    for name, (heading, unit) in _headings(station, history.columns(period, start, end)).items():
        pump, dot, quantity = name.rpartition(".")
        wanted.append((heading, name, unit, quantity == "starts"))
        if quantity in _TOTALS:
            wanted.append((pump + dot + _TOTALS[quantity][0], name, _TOTALS[quantity][1], True))
    writer, count = csv.writer(file), 0
    writer.writerow(["time", "seconds", *(as_text(heading) for heading, *_ in wanted)])
    for piece in history.periods(period, start, end):
        rows = len(piece.times)
        cells = [
            _cells((piece.totals[name] if total else piece.mean(name)) / unit)
            if name in piece.totals
            else [""] * rows
            for _, name, unit, total in wanted
        ]
        writer.writerows(zip(_times(piece.times), _cells(piece.seconds), *cells, strict=True))
        count += rows
    return count


def write_events(file: TextIO, history: History, start: float, end: float) -> int:
    writer, count = csv.writer(file), 0
    writer.writerow(Entry._fields)
    for entry in history.events(start, end):
        writer.writerow([*_times([entry.time]), *map(as_text, entry[1:])])
        count += 1
    return count
