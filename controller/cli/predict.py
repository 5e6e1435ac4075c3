"""`pumpwright predict`."""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from controller import api
from controller.calibration.record import PumpRecord
from controller.cli.output import AsJson, StationFile, print_json, print_notes, with_progress
from controller.cli.plan import print_rows
from controller.errors import InputError
from controller.station.load import Station
from controller.station.signal_names import pump_signals
from controller.station.sources import cautions
from controller.studies.plan_results import Record
from controller.tables.scada import read_signals
from controller.tables.timed import Timed

_HEADS = ("suction_level", "discharge_level", "discharge_head")


def predict(
    station_file: StationFile,
    history: Annotated[list[Path], typer.Argument(help="A SCADA export with levels and speeds.")],
    system_curve: Annotated[
        bool, typer.Option("--system-curve", help="Use the system curve, even where a gauge was recorded.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Work out each recorded row's operating point from its levels, pressure and speeds alone."""
    from controller.studies.operation import pump_needs, pump_record

    station = api.load_station(station_file)
    if system_curve and station.works.system is None:
        raise InputError("the station file has no system curve. Leave out --system-curve, or add `system`.")
    export = _read(station, history, gauge=not system_curve)
    values, count = export.values, len(export.times)
    needed = [["suction_level"], *([] if station.works.system else [["discharge_head"]])]
    # Blades are needed only in the rows where their pump runs.
    needed += [choices for choices in pump_needs(station, values) if not choices[0].endswith(".blade")]
    for choices in needed:
        if not any(signal in values for signal in choices):
            fix = f"Name a column so, or map it under history.columns in {station_file}."
            raise InputError(f"{export.table.path}: no column for {' or '.join(choices)}. {fix}")
    pumps = [pump_record(station, place, values, count) for place in range(len(station.works.pumps))]

    print_notes([*export.table.notes, *cautions(station)])
    records = []
    for row in with_progress(range(count), "Predicting"):
        try:
            record = _predict_row(station, export, pumps, row)
        except InputError as error:
            raise InputError(f"{export.table.path}:{export.table.lines[row]}: {error}") from None
        records.append({"time": export.times[row].isoformat(), **record})
    if as_json:
        for record in records:
            print_json(record)
    else:
        print_rows(station, "Time", [record["time"] for record in records], records)


def _read(station: Station, history: list[Path], gauge: bool) -> Timed:
    """It reads no more than it needs, so that a column of no use cannot stop it."""
    system = station.works.system
    wanted = ["suction_level", "discharge_level" if system else "discharge_head"]
    wanted += pump_signals(station.spec, ("speed", "running", "blade"))
    export = read_signals(station, history, wanted)
    untold = [
        name
        for name, unit in station.works.pumps
        if not (unit.speeds.on_drive or export.values.keys() & {f"{name}.speed", f"{name}.running"})
    ]
    if untold:
        wanted += [f"{name}.{part}" for name in untold for part in ("power", "flow")]
        export = read_signals(station, history, wanted)
    if gauge and system and (export.table.unread or "differential_head" in export.table.columns):
        try:
            export = read_signals(station, history, [*wanted, "discharge_head"])
        except InputError as error:
            export.table.notes.append(f"the system curve is used in place of the gauge: {error}")
    for name in untold:
        for signal in (f"{name}.power", f"{name}.flow"):
            if signal in export.values and np.isnan(export.values[signal]).all():
                del export.values[signal]
    return export


def _predict_row(station: Station, export: Timed, pumps: list[PumpRecord], row: int) -> Record:
    heads = {n: float(export.values[n][row]) / station.units.head for n in _HEADS if n in export.values}
    gauged = math.isfinite(heads.get("discharge_head", math.nan)) or station.works.system is None
    heads.pop("discharge_level" if gauged else "discharge_head", None)
    gaps = [name for name, value in heads.items() if not math.isfinite(value)]
    speeds, blades = {}, {}
    for name, pump in zip(station.works.names, pumps, strict=True):
        speed = float(pump.speeds[row])
        if not math.isfinite(speed):
            signals = (f"{name}.{part}" for part in ("running", "speed", "power", "flow"))
            gaps += [s for s in signals if s in export.values and not math.isfinite(export.values[s][row])]
        elif speed > 0:
            speeds[name] = speed
            if pump.blades is not None:
                blades[name] = float(pump.blades[row])
                gaps += [f"{name}.blade"] * (not math.isfinite(blades[name]))
    if gaps:
        blank = dict.fromkeys(("flow", "head", "power", "efficiency", "specific_energy"))
        return {"status": "no_data", **blank, "pumps": [], "reason": f"no value for {', '.join(gaps)}"}
    level = heads["suction_level"]
    if gauged:
        return api.predict(station, speeds, head=heads["discharge_head"] - level, blades=blades)
    return api.predict(
        station, speeds, level=level, discharge_level=heads.get("discharge_level"), blades=blades
    )
