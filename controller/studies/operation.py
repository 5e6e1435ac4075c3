"""How the station ran, from a SCADA export or from the daemon's own history."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from controller.calibration.record import PumpRecord, Record
from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.station.far_end import recorded_loggers
from controller.station.load import Station
from controller.station.signal_names import PUMP_READINGS, pump_signals
from controller.store.history_reader import DAY, Cycles, open_history
from controller.store.history_writer import FILE
from controller.store.rows import QUALITY_LETTERS, STATUS_LETTERS
from controller.tables.reader import Progress
from controller.tables.scada import read_signals
from controller.tables.sources import Paths, listed, named, some, tables_in

_STATION_SIGNALS = ("suction_level", "discharge_head", "discharge_level", "flow", "power")
_MOST_CYCLES = 200_000
_AT_REST = 0.05  # a stopped drive's reading wanders about zero
_ABSURD = 1e12


def read_operation(
    station: Station,
    paths: Paths,
    days: float | None = None,
    progress: Progress | None = None,
    notes: list[str] | None = None,
) -> Record:
    """`paths` are an export, or a state directory or history file. `days` are counted back from the end.

    `notes` is told what was assumed or left out.
    """
    if days is not None and not days > 0:
        raise InputError(f"the number of days is {days:g}. Give a number above zero.")
    span, path = math.inf if days is None else days * DAY, named(paths)
    loggers = recorded_loggers(station.spec)
    signals = [*_STATION_SIGNALS, *loggers, *pump_signals(station.spec, ("running", *PUMP_READINGS))]
    said: list[str] = []
    if own := [one for one in listed(paths) if _is_own(one)]:
        if len(listed(paths)) > 1:
            raise InputError(f"{own[0]}: the daemon's history is not joined with other files. Give it alone.")
        (times, values), zoned = _own_history(own[0], signals, span), True
    else:
        timed = read_signals(station, paths, signals, progress, estimates=False)
        times, values, zoned = timed.times.seconds, timed.values, not np.isnan(timed.times.offsets).any()
        said = timed.table.notes
    order = np.argsort(times, kind="stable")
    order = order[times[order] >= times.max() - span]
    for name in list(values):
        values[name] = values[name][order]
        values[name][np.abs(values[name]) > _ABSURD] = np.nan
        if np.isnan(values[name]).all():
            del values[name]
    _require(station, path, values)
    pumps = tuple(
        pump_record(station, place, values, len(times)) for place in range(len(station.works.pumps))
    )
    others = map(values.get, _STATION_SIGNALS[1:])
    far = {name: values[name] for name in loggers if name in values}
    record = Record(times[order], values["suction_level"], pumps, *others, zoned=zoned, far_heads=far)
    if notes is not None:
        notes += [*said, *(f"{path}: {note}" for note in _gaps(station, record))]
    return record


def _gaps(station: Station, record: Record) -> Iterator[str]:
    seconds = record.seconds()
    spanned = float(np.ptp(record.times)) + record.interval()
    needed = {"suction_level": record.suction_levels, "discharge_head": record.discharge_heads}
    needed |= {"discharge_level": record.discharge_levels}
    for name, pump in zip(station.works.names, record.pumps, strict=True):
        needed |= {f"{name}.speed": pump.speeds, f"{name}.blade": pump.blades}
    lacking = {name: np.isnan(values) for name, values in needed.items() if values is not None}
    causes = {"no rows": spanned - float(seconds.sum())}
    causes |= {f"no value for {name}": float(seconds[rows].sum()) for name, rows in lacking.items()}
    if said := [f"{lasts / 3600:.3g} h with {cause}" for cause, lasts in causes.items() if lasts >= 1]:
        whole = float(seconds[~np.any(list(lacking.values()), axis=0)].sum())
        yield f"{whole / 3600:.1f} h of its {spanned / 3600:.1f} h are complete. It has {some(said, 12)}."


def _is_own(path: Path) -> bool:
    try:
        if not path.is_file():
            return path.is_dir() and ((path / FILE).exists() or not tables_in(path)[0])
        with path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return False  # the table reader words this


def _measured(piece: Cycles, signals: list[str], rows: slice) -> Array:
    """The daemon's estimates come from the curves, so they cannot correct them."""

    def letters(words: tuple[str, ...]) -> "np.ndarray":
        return np.array(words[rows], dtype=bytes).view("S1").reshape(len(words[rows]), -1)

    good = letters(piece.qualities) == QUALITY_LETTERS["good"].encode()
    columns = dict(zip(piece.layout.columns, np.where(good, piece.values[rows], np.nan).T, strict=True))
    changing = [STATUS_LETTERS[status].encode() for status in ("starting", "stopping")]
    for pump, passing in zip(piece.layout.pumps, np.isin(letters(piece.statuses), changing).T, strict=True):
        for name in (f"{pump}.flow", f"{pump}.power", "flow"):
            columns.get(name, np.empty(len(passing)))[passing] = np.nan
    columns.pop("power", None)  # only the sum of the pumps'
    times = piece.times[rows]
    return np.column_stack([times, *(columns.get(name, np.nan * times) for name in signals)])


def _own_history(path: Path, signals: list[str], span: float) -> tuple[Array, dict[str, Array]]:
    kept, stride, passed = [np.empty((0, 1 + len(signals)))], 1, 0
    with open_history(path) as history:
        last = max((hours.times[-1] for hours in history.periods(3600)), default=0.0)
        for piece in history.cycles(last - span):
            rows = slice(-passed % stride, None, stride)
            passed += len(piece.times)
            if len(piece.times[rows]):
                kept.append(_measured(piece, signals, rows))
            if passed > stride * _MOST_CYCLES:
                kept, stride = [np.concatenate(kept)[::2].copy()], 2 * stride
    times, *columns = np.concatenate(kept).T
    if not len(times):
        raise InputError(f"{path}: the history has no cycles. Let the daemon run first.")
    return times, dict(zip(signals, columns, strict=True))


def _require(station: Station, path: str, values: Mapping[str, Array]) -> None:
    system = station.works.system
    needed = [["suction_level"]]
    if system is None or system.static_head is None:
        needed.append(["discharge_head", *["discharge_level"] * (system is not None)])
    for choices in [*needed, *pump_needs(station, values)]:
        if not any(signal in values for signal in choices):
            fix = f"Name a column so, or map it under history.columns in {station.document.path}."
            raise InputError(f"{path}: no values for {' or '.join(choices)}. {fix}")


def pump_needs(station: Station, values: Mapping[str, Array]) -> list[list[str]]:
    """What tells how each pump ran: one signal from each list."""
    needed = []
    told = {
        name
        for name in station.works.names
        if any(f"{name}.{p}" in values for p in ("running", *PUMP_READINGS))
    }
    for name, unit in station.works.pumps:
        # A pump that the record does not mention would pass for stopped, and its flow for the others'.
        if unit.speeds.on_drive and not (
            name in told and (values.get(f"{name}.running", np.ones(1)) == 0).all()
        ):
            needed.append([f"{name}.speed"])
        elif name not in told:
            needed.append([f"{name}.{part}" for part in ("running", "speed", "power", "flow")])
        if unit.blades and unit.blades.mode != "set":
            needed.append([f"{name}.blade"])
    return needed


def pump_record(station: Station, place: int, values: dict[str, Array], count: int) -> PumpRecord:
    name, unit = station.works.pumps[place]
    running, speeds, blades, flows, powers = (values.get(f"{name}.{p}") for p in ("running", *PUMP_READINGS))
    if speeds is None and running is None:
        sign = powers if powers is not None else flows
        assert sign is not None
        running = np.where(np.isnan(sign), np.nan, sign > 0.1 * max(float(np.nanquantile(sign, 0.99)), 0.0))
    if speeds is None or (running is not None and not unit.speeds.on_drive):
        speeds = np.ones(count) if running is None else np.where(np.isnan(running), np.nan, 1.0)
    speeds[speeds < _AT_REST] = 0.0
    if running is not None:
        speeds[running == 0] = 0.0
    if not unit.speeds.on_drive:
        speeds[np.abs(speeds - 1) < 0.05] = 1.0
    return PumpRecord(speeds, blades if unit.blades and unit.blades.mode != "set" else None, flows, powers)
