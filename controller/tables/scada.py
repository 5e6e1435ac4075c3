"""A SCADA export as signals in SI, by the station file's `history` section."""

from collections.abc import Collection

import numpy as np

from controller.errors import InputError
from controller.station.load import Station
from controller.station.schema.history import ColumnSpec, HistorySpec
from controller.station.signal_names import conversion, unit_sizes
from controller.station.timetable import zone_name
from controller.station.validation import EntryError
from controller.tables.cells import header_unit, named_unit
from controller.tables.logs import Request
from controller.tables.own_export import is_own_export, measured_only
from controller.tables.reader import Progress, Table
from controller.tables.sources import Paths, some
from controller.tables.timed import Timed, read_timed

_LEAST_AMPERES = 3.0  # so that the noise of a pump that never runs is not taken for its full current
_DRAWING = 0.1  # of the full current: less than any motor takes to turn


def read_signals(
    station: Station,
    paths: Paths,
    signals: Collection[str],
    progress: Progress | None = None,
    estimates: bool = True,
) -> Timed:
    """Those of `signals` that the table has. One that is not mapped is looked for under its own name.

    `estimates` are what the daemon's own export holds for meters that the station lacks.
    """
    history = station.spec.history or HistorySpec()
    history = history.model_copy(update={"timezone": history.timezone or zone_name(station.spec)})
    # These stand in for a signal that the table lacks.
    stand_ins = [f"{name.removesuffix('.running')}.current" for name in signals if name.endswith(".running")]
    stand_ins += ["differential_head"] * ("suction_level" in signals)
    stand_ins += ["discharge_head"] * ("differential_head" in history.columns)
    asked, signals = signals, list(dict.fromkeys([*signals, *stand_ins]))
    mapped = {name: history.columns.get(name) or ColumnSpec(column=name) for name in signals}
    wanted = {name: given.column for name, given in mapped.items()}
    required = [name for name in asked if name in history.columns]
    timed = read_timed(paths, Request(wanted, history), required, progress)
    if not estimates and is_own_export(timed.table):
        timed = measured_only(station, paths, Request(wanted, history), required)
    for name, values in timed.values.items():
        if name.endswith(".running"):
            continue
        unit = _unit(station, timed.table, name, mapped[name])
        try:
            key = ("history", "columns", name)
            factor, offset = conversion(key, station.spec, name, unit, mapped[name].elevation)
        except EntryError as error:
            raise InputError(station.document.say(error.key, str(error))) from None
        values *= factor
        values += offset
        turning = values[values > 0.05] if name.endswith(".speed") else values[:0]
        if len(turning) and (usual := float(np.median(turning))) > 1.5:
            fix = f"Give its unit (Hz, % or rpm) in the header, or under history.columns.{name}."
            header = timed.table.columns[name].header
            raise InputError(f"{timed.table.path}: {header}: {usual:.4g} times rated speed cannot be. {fix}")
    table = timed.table
    if empty := [
        c.header for name, c in table.columns.items() if np.isnan(timed.values.get(name, np.nan)).all()
    ]:
        table.notes.append(f"{table.path}: no values under {some(empty)}.")
    if table.unread:
        table.notes.append(f"{table.path}: not used: {some(table.unread)}. history.columns maps more.")
    _derive(station, timed)
    timed.values = {name: values for name, values in timed.values.items() if name in asked}
    return timed


def _derive(station: Station, timed: Timed) -> None:
    values, said, constant = timed.values, [], station.spec.constants.suction_level
    if constant is not None and "suction_level" not in values:
        values["suction_level"] = np.full(len(timed.times), constant * station.units.head)
        said.append(f"the suction level is taken as {constant:g} {station.units.head_name} throughout.")
    if (rise := values.get("differential_head")) is not None:
        if "suction_level" in values:
            values.setdefault("discharge_head", values["suction_level"] + rise)
        elif "discharge_head" in values:
            values["suction_level"] = values["discharge_head"] - rise
    for name in station.works.names:
        if (current := values.get(f"{name}.current")) is not None and not np.isnan(current).all():
            motor = station.spec.models[station.spec.pumps[name].model].motor
            full = (motor.rated_current if motor else None) or max(
                float(np.nanquantile(current, 0.99)), _LEAST_AMPERES
            )
            values.setdefault(
                f"{name}.running", np.where(np.isnan(current), np.nan, current > _DRAWING * full)
            )
            said.append(
                "motor current only tells which pumps ran. It is too coarse to correct their power by."
            )
    timed.table.notes += [f"{timed.table.path}: {note}" for note in dict.fromkeys(said)]


def _unit(station: Station, table: Table, name: str, given: ColumnSpec) -> str | None:
    column, sizes = table.columns[name], unit_sizes(station.spec, name)[0]
    if given.unit is None:
        return header_unit(table, column, sizes)
    stated, headed = named_unit(given.unit, sizes), named_unit(column.unit or "", sizes)
    if stated and headed and sizes[stated] != sizes[headed]:
        fix = f"is in {headed}, but history.columns.{name} says {stated}. Fix whichever is wrong."
        raise InputError(f"{table.path}: {column.header}: {fix}")
    return given.unit
