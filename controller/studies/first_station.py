"""A first station file from an export alone: its pumps from the columns, and their curves from the rows."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller import units as sizes
from controller.calibration.record import Record
from controller.calibration.system_curve import fit_system
from controller.errors import InputError
from controller.hydraulics.curves import Array, Span
from controller.hydraulics.waterworks import System
from controller.station.document import parse_document
from controller.station.load import Station, build_station
from controller.station.rewrite import rewritten
from controller.station.schema.history import HistorySpec
from controller.station.starter.recorded import recorded_text
from controller.station.starter.sheet import DataSheet
from controller.station.validation import likely
from controller.studies.calibrating import Calibration, calibrate
from controller.studies.operation import read_operation
from controller.tables.cells import named_unit
from controller.tables.column_names import headers_of, likely_signals
from controller.tables.logs import Request
from controller.tables.sources import some
from controller.tables.timed import read_timed

_STATION = ("suction_level", "discharge_head", "flow", "power")
_PUMP_SIGNAL = re.compile(r"(.+)\.(speed|running|flow|power)")
_SPEED_UNITS = ("ratio", "%", "Hz")
_UNITS = (*sizes.FLOW, *sizes.HEAD, *sizes.POWER, *sizes.PRESSURE, *_SPEED_UNITS, "W", "MW", "cm", "mm")
_FIXED_SPREAD = 0.02  # of its speed, within which a pump is taken to have no drive
_MAP = "Give it like --column 'P1.speed=Pump 1 frequency:Hz'."


class FirstStation(NamedTuple):
    text: str
    columns: dict[str, str]  # by signal
    calibration: Calibration


def _columns(export: Path, given: Sequence[str]) -> dict[str, dict[str, str]]:
    """As under history.columns. What is `given` goes before what the names suggest."""
    stated: dict[str, dict[str, str]] = {}
    for text in given:
        signal, equals, column = (part.strip() for part in text.partition("="))
        if not equals or not (signal in _STATION or _PUMP_SIGNAL.fullmatch(signal)):
            known = likely(signal, [*_STATION, "P1.speed", "P1.running", "P1.flow", "P1.power"])
            raise InputError(f"--column {text!r} is not SIGNAL=COLUMN. {known}")
        name, colon, unit = column.rpartition(":")
        known_unit = colon and named_unit(unit, _UNITS)
        stated[signal] = {"column": name.strip(), "unit": known_unit} if known_unit else {"column": column}
    headers, taken = (
        headers_of(export),
        [one["column"].casefold() for one in stated.values() if one["column"]],
    )
    free = [
        header
        for header in headers
        if not any(re.fullmatch(rf"{re.escape(t)}( ?[(\[,].*)?", header.casefold()) for t in taken)
    ]
    found = {}
    for signal, choices in likely_signals(free).items():
        if len(choices) > 1 and signal not in stated:
            fix = f"Choose one with --column '{signal}={choices[0]}', or none with --column {signal}=."
            raise InputError(f"{export}: {signal} could be {' or '.join(map(repr, choices[:6]))}. {fix}")
        found[signal] = {"column": choices[0]}
    found = {signal: one for signal, one in (found | stated).items() if one["column"]}
    for what, there in (
        ("a pump's speed or state", any(name.endswith((".speed", ".running")) for name in found)),
        ("discharge_head", "discharge_head" in found),
        ("flow", any(name.endswith("flow") for name in found)),
    ):
        if not there:
            raise InputError(
                f"{export}: no column is known for {what}. {_MAP} Its columns are: {some(headers, 30)}."
            )
    return found


def _steady(speeds: Array) -> Array:
    """Without the means over a start or a stop."""
    on = np.pad(speeds > 0.05 * np.max(speeds, initial=0.0, where=np.isfinite(speeds)), 1)
    inner = on[:-2] & on[1:-1] & on[2:]
    return np.asarray(speeds[inner if inner.any() else on[1:-1]])


def _drives(
    export: Path, columns: dict[str, dict[str, str]], style: HistorySpec, american: bool, notes: list[str]
) -> tuple[dict[str, Span | None], float]:
    """Each pump's speeds, and the rated frequency. Gives each column of speeds its unit."""
    wanted = {signal: one["column"] for signal, one in columns.items()}
    timed = read_timed(export, Request(wanted, style), list(wanted))
    named = (found[1] for signal in columns if (found := _PUMP_SIGNAL.fullmatch(signal)))
    drives: dict[str, Span | None] = dict.fromkeys(sorted(named, key=lambda name: (len(name), name)))
    seen = {pump: _steady(timed.values[key]) for pump in drives if (key := f"{pump}.speed") in timed.values}
    tops = {pump: float(np.quantile(own, 0.995)) for pump, own in seen.items() if len(own)}
    units = {}
    for pump, top in tops.items():
        entry, column = columns[f"{pump}.speed"], timed.table.columns[f"{pump}.speed"]
        unit = named_unit(entry.get("unit") or column.unit or "", _SPEED_UNITS)
        if unit is None and (column.unit or top > 110):
            fix = "Give speeds in Hz, in % or as a ratio, or write the station file by hand."
            raise InputError(
                f"{export}: {column.header} reaches {top:.4g}, and rated speed is not known. {fix}"
            )
        if unit is None:
            unit = entry["unit"] = "ratio" if top <= 1.5 else "Hz" if max(tops.values()) <= 63 else "%"
            notes += [f"{export}: {column.header} is taken to be in {unit}."] * (unit != "ratio")
        units[pump] = unit
    fastest = max((top for pump, top in tops.items() if units[pump] == "Hz"), default=0.0)
    hertz = 60.0 if american or fastest > 52.5 else 50.0
    for pump, unit in units.items():
        ratios = seen[pump] / {"ratio": 1.0, "%": 100.0, "Hz": hertz}[unit]
        least, low, high, most = np.quantile(ratios, [0.02, 0.1, 0.9, 0.995]).tolist()
        if high - low > _FIXED_SPREAD or abs(high - 1) > _FIXED_SPREAD:
            drives[pump] = (min(math.floor(100 * least + 0.1) / 100, 0.95), max(round(most, 2), 1.0))
    return drives, hertz


def _duty(export: Path, record: Record) -> Span:
    """One pump's usual flow and head, at rated speed."""
    assert record.discharge_heads is not None
    speeds, flows = np.array([pump.speeds for pump in record.pumps]), record.total_flows()
    heads = record.discharge_heads - record.suction_levels
    rows = (speeds.sum(axis=0) > 0) & (heads > 0) & (flows is not None and flows > 0)
    if flows is None or not rows.any():
        fix = "Check the columns, their units and --suction-level."
        raise InputError(f"{export}: no row has a pump running, a flow and a head above the suction. {fix}")
    speeds = speeds[:, rows]
    return float(np.median(flows[rows] / speeds.sum(axis=0))), float(
        np.median(heads[rows] / speeds.max(axis=0) ** 2)
    )


def first_station(
    export: Path,
    file: Path,
    sheet: DataSheet,
    given: Sequence[str],
    style: Mapping[str, str],
    level: float | None,
    notes: list[str],
) -> FirstStation:
    """`sheet` has the id and units. `given` are like SIGNAL=COLUMN, and `style` has keys of `history`."""
    try:
        spec = HistorySpec.model_validate(style)
    except ValueError:
        keys = ", ".join(key for key in HistorySpec.model_fields if key != "columns")
        raise InputError(f"--history is not understood. Give KEY=VALUE as under history: {keys}.") from None
    columns, units = _columns(export, given), sheet.units
    if "suction_level" in columns and level is not None:
        raise InputError(f"{export} has the suction level in a column. Leave out --suction-level.")
    drives, hertz = _drives(export, columns, spec, units.american, notes)
    history: dict[str, Any] = {
        **style,
        "columns": {s: c if len(c) > 1 else c["column"] for s, c in columns.items()},
    }
    sheet = replace(sheet, pumps=len(drives), drives=sum(speeds is not None for speeds in drives.values()))

    def drafted(levels: Span, heads: Span, system: System | None) -> tuple[str, Station]:
        text = recorded_text(sheet, drives, hertz, levels, heads, system, history)
        return text, build_station(parse_document(text, file))

    # A station of any size will do for reading the rows.
    level = level or 0.0
    record = read_operation(drafted((level, level), (level + sheet.head,) * 2, None)[1], export, notes=notes)
    flow, head = _duty(export, record)
    sheet = replace(sheet, flow=flow / units.flow, head=head / units.head)
    assert record.discharge_heads is not None
    pumping = np.any([pump.speeds > 0 for pump in record.pumps], axis=0)
    lowest, usual = np.nanquantile(record.suction_levels[pumping], [0.001, 0.5]) / units.head
    held, highest = np.nanquantile(record.discharge_heads[pumping], [0.5, 0.999]) / units.head
    system = fit_system(record, None)
    sound = system.system if system and system.separated and not system.doubt else None
    text, station = drafted((lowest, usual), (held, highest), sound)
    calibration = calibrate(station, record)
    if not calibration.correction.entries:
        notes.append(
            f"{export}: too few steady rows to fit curves to, so they are drawn through its usual duty."
        )
    text = rewritten(station.document, calibration.correction.station.document.data, text)
    return FirstStation(text, {signal: one["column"] for signal, one in columns.items()}, calibration)
