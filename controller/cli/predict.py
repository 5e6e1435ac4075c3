"""`pumpwright predict`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from controller import api
from controller.cli.output import AsJson, StationFile, print_json, print_notes, with_progress
from controller.cli.plan import print_rows
from controller.errors import InputError
from controller.station.load import Station
from controller.station.signal_names import pump_signals
from controller.studies.plan_results import Record
from controller.tables.scada import read_export

# A stopped drive's reading wanders a little either side of zero.
_STOPPED = 0.01


def predict(
    station_file: StationFile,
    history: Annotated[list[Path], typer.Argument(help="A SCADA export with levels and speeds.")],
    as_json: AsJson = False,
) -> None:
    """Work out each recorded row's operating point from its levels and speeds alone."""
    station = api.load_station(station_file)
    discharge = "discharge_level" if station.works.system else "discharge_head"
    wanted = ["suction_level", discharge, *pump_signals(station.spec, ("speed", "running", "blade"))]
    export = read_export(station, history, wanted)
    needed = [["suction_level"], *([] if station.works.system else [[discharge]])]
    for name, unit in station.works.pumps:
        needed.append([f"{name}.speed"] if unit.speeds.on_drive else [f"{name}.running", f"{name}.speed"])
    for choices in needed:
        if not any(signal in export.signals for signal in choices):
            fix = f"Name a column so, or map it under history.columns in {station_file}."
            raise InputError(f"{export.table.path}: no column for {' or '.join(choices)}. {fix}")

    print_notes(export.table.notes)
    records = []
    for row in with_progress(range(len(export.times)), "Predicting"):
        try:
            record = _predict_row(station, {name: values[row] for name, values in export.signals.items()})
        except InputError as error:
            raise InputError(f"{export.table.path}:{export.table.lines[row]}: {error}") from None
        records.append({"time": export.times[row].isoformat(), **record})
    if as_json:
        for record in records:
            print_json(record)
    else:
        print_rows(station, "Time", [record["time"] for record in records], records)


def _predict_row(station: Station, row: dict[str, float]) -> Record:
    speeds, blades = {}, {}
    needed: list[str] = [
        name for name in ("suction_level", "discharge_level", "discharge_head") if name in row
    ]
    for pump in station.works.names:
        if row.get(f"{pump}.running") == 0:
            continue
        needed += [name for name in (f"{pump}.running", f"{pump}.speed") if name in row]
        speed = row.get(f"{pump}.speed", 1.0)
        if speed > _STOPPED:
            speeds[pump] = speed
            if f"{pump}.blade" in row:
                needed.append(f"{pump}.blade")
                blades[pump] = row[f"{pump}.blade"]
    if gaps := [name for name in needed if not math.isfinite(row[name])]:
        blank = dict.fromkeys(("flow", "head", "power", "efficiency", "specific_energy"))
        return {"status": "no_data", **blank, "pumps": [], "reason": f"no value for {', '.join(gaps)}"}
    heads = {name: value / station.units.head for name, value in row.items()}
    if "discharge_head" in row:
        return api.predict(
            station, speeds, head=heads["discharge_head"] - heads["suction_level"], blades=blades
        )
    level, discharge_level = heads["suction_level"], heads.get("discharge_level")
    return api.predict(station, speeds, level=level, discharge_level=discharge_level, blades=blades)
