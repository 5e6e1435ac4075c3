"""What `pumpwright export` wrote, without the daemon's estimates, which come from the curves themselves."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from controller.station.load import Station
from controller.station.signal_names import pump_signals
from controller.tables.logs import Request
from controller.tables.reader import Column, Table
from controller.tables.sources import Paths, some
from controller.tables.timed import Timed, read_timed

_MARKS = ("estimated", "remarks")
_NOT_MEASURED = (": estimated", ": stale", ": stuck", ": bad", ": out_of_range")


def is_own_export(table: Table) -> bool:
    return {"estimated", "controlling"} <= set(table.unread)


def measured_only(station: Station, paths: Paths, request: Request, required: Collection[str]) -> Timed:
    remarks: dict[str, int] = {}

    def numbered(_: Table, column: Column) -> Column:
        return column.changed(lambda cell: str(remarks.setdefault(cell, len(remarks))))

    wanted = {**request.wanted, **{mark: mark for mark in _MARKS}}
    marked = replace(request, wanted=wanted, blanks_hold=False, tidiers={"remarks": numbered})
    timed = read_timed(paths, marked, required)
    estimated, said = (timed.values.pop(mark, None) for mark in _MARKS)
    for mark in _MARKS:
        timed.table.columns.pop(mark, None)
    meters = ["flow", "power", *pump_signals(station.spec, ("flow", "power"))]
    wiring = station.wiring
    lacking = wiring.absent | wiring.derived if wiring.block or wiring.inputs else frozenset()
    emptied = []
    for name in [name for name in meters if name in timed.values]:
        values = timed.values[name]
        if name == "power":  # only the sum of the pumps'
            guessed = np.ones(len(values), dtype=bool)
        elif said is not None:
            doubts = {name + why for why in _NOT_MEASURED}
            guessed = np.isin(said, [n for text, n in remarks.items() if doubts & set(text.split(", "))])
        else:
            # A period has one mark for all its meters, which says nothing more if one is never measured.
            always = "flow" in lacking or not lacking.isdisjoint(pump_signals(station.spec, ["power"]))
            guessed = np.full(len(values), name in lacking)
            guessed |= estimated > 0 if estimated is not None and not always else False
        values[guessed] = np.nan
        if np.isnan(values).all():
            emptied += [name] * (name != "power")
            del timed.values[name], timed.table.columns[name]
    if emptied:
        timed.table.notes.append(
            f"{timed.table.path}: left out as the daemon's estimates: {some(emptied, 12)}."
        )
    return timed
