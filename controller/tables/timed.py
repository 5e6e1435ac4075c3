"""A record of values in time, from one file or many, joined on time."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.tables import reader
from controller.tables.alignment import aligned, joined
from controller.tables.layouts import read_part
from controller.tables.logs import Part, Request
from controller.tables.reader import MissingColumnError, Progress, Table, choices, no_such
from controller.tables.sources import Paths, Sources, named, some
from controller.tables.timestamps import Calendar, DateOrderError, order_of
from controller.tables.zones import Times
from controller.units import spelling


@dataclass
class Timed:
    table: Table  # for each key's header and unit, each row's line, and the notes; its cells are gone
    times: Times
    values: dict[str, Array]  # in the file's own units; NaN in a gap


def read_timed(
    paths: Paths,
    request: Request,
    required: Collection[str],
    progress: Progress | None = None,
    most_bytes: int | None = None,
) -> Timed:
    parts, notes = _parts(paths, request, progress, most_bytes)
    name, first = parts[0].table.path if len(parts) == 1 else Path(named(paths)), parts[0]
    columns = {key: column for part in parts[::-1] for key, column in part.table.columns.items()}
    unread = list(dict.fromkeys(header for part in parts for header in part.table.unread))
    for key in [key for key in required if key not in columns] if columns or required else request.wanted:
        raise MissingColumnError(f"{name}: {no_such(first.noun, choices(request.wanted[key])[0], unread)}")
    for key in columns:
        headed = {spelling(c.unit): c for part in parts if (c := part.table.columns.get(key)) and c.unit}
        if len(headed) > 1:
            fix = "in different files. Export them all in one unit."
            raise InputError(f"{name}: {columns[key].header} is in {' and '.join(headed)} {fix}")
        columns[key] = next(iter(headed.values()), columns[key])
    notes += [f"{part.table.path}: {note}" for part in parts for note in part.table.notes]
    table = replace(
        first.table, path=name, columns=columns, unread=unread, notes=list(dict.fromkeys(notes))[:30]
    )
    if len(parts) == 1 and all(log.every_row for log in first.logs.values()):
        times, _, lines, _ = next(iter(first.logs.values()))
        table.lines = lines.tolist()
        return Timed(table, times, {key: log.values for key, log in first.logs.items()})
    return _together(table, parts, request)


def _parts(
    paths: Paths, request: Request, progress: Progress | None, most_bytes: int | None
) -> tuple[list[Part], list[str]]:
    style, sources = request.style, Sources(paths, most_bytes)
    calendar = Calendar("history", style.date_order, style.timezone)
    parts: list[Part] = []
    strangers: dict[str, MissingColumnError] = {}
    doubts: list[DateOrderError] = []
    for source in sources:
        try:
            parts.append(read_part(source, request, calendar, progress))
        except MissingColumnError as error:
            strangers[source.path.name] = error
        except DateOrderError as error:
            doubts.append(error)
        if sum(len(log.values) for part in parts for log in part.logs.values()) > reader.MAX_CELLS:
            raise InputError(f"{source.path}: too much to hold with the files before it. Give fewer.")
    if doubts:
        order = calendar.order or order_of(
            {date for doubt in doubts for date in doubt.dates}, len(doubts) > 1
        )
        if order is None:
            raise doubts[0]
        settled = replace(request, style=style.model_copy(update={"date_order": order}))
        return _parts(paths, settled, progress, most_bytes)
    if not parts:
        raise next(iter(strangers.values()))
    others = [*sources.passed_over, *strangers]
    return parts, [f"left out, as they hold none of the signals: {some(others)}."] if others else []


def _together(table: Table, parts: list[Part], request: Request) -> Timed:
    logs = {}
    for key, column in table.columns.items():
        log, clashes = joined([part.logs.pop(key) for part in parts if key in part.logs])
        if len(log.values):
            logs[key] = log
        if clashes:
            said = f"has two different values at {clashes} of its times. The later in the files is used."
            table.notes.append(f"{table.path}: {column.header} {said}")
    if not logs:
        raise InputError(f"{table.path}: has no values. Check the export.")
    if len({bool(np.isnan(log.times.offsets[end])) for log in logs.values() for end in (0, -1)}) > 1:
        raise InputError(f"{table.path}: some times name their zone and some do not. Set history.timezone.")
    rows = [part.rows for part in parts if part.rows]
    found = aligned(logs, joined(rows)[0] if rows else None, request.style.hold)
    table.lines = found.lines.tolist()
    table.notes += [f"{table.path}: {note}" for note in found.notes]
    return Timed(table, found.times, found.values)
