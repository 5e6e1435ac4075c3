"""`pumpwright blade-angle`."""

from pathlib import Path
from typing import Annotated

import typer

from controller import api, units
from controller.cli.output import AsJson, StationFile, cell, console, print_json, table
from controller.dispatch.blade_angle import Season, Spell, best_season, season_at
from controller.errors import InputError
from controller.station.load import Station
from controller.studies.plan_results import Record
from controller.tables.cells import quantities
from controller.tables.reader import read_table


def blade_angle(
    station_file: StationFile,
    heads: Annotated[Path, typer.Argument(help="A table with the columns head and hours.")],
    level: Annotated[float | None, typer.Option(help="The suction level, for the NPSH margin.")] = None,
    as_json: AsJson = False,
) -> None:
    """Pick the one blade angle that is best over a season, for blades set by hand."""
    station = api.load_station(station_file)
    spells, works = _read_spells(station, heads), station.works
    bladed = {i: station.spec.models[pump.model].blades for i, pump in enumerate(station.spec.pumps.values())}
    if not any(bladed.values()):
        raise InputError(
            f"{station_file}: no pump has blades. List a model's curves by angle under `blades`."
        )
    suction = api.suction_level(station, level)
    for pump, angles in bladed.items():
        if angles:
            seasons = [season_at(works, pump, angle, spells, suction) for angle in sorted(angles)]
            best = best_season(seasons)
            rows = [_season_record(station, season) for season in seasons]
            record = {"pump": works.pumps[pump].name, "blade": best and best.angle, "angles": rows}
            print_json(record) if as_json else _print(station, record)


def _read_spells(station: Station, path: Path) -> list[Spell]:
    names = station.units
    head = (units.HEAD, names.head_name)
    kinds = {
        "head": head,
        "lift": head,
        "flow": (units.FLOW, names.flow_name),
        "hours": ({"h": 1.0, "d": 24.0}, "h"),
    }
    source = read_table(path, {key: key for key in kinds}, ["head", "hours"])
    columns = quantities(source, kinds)
    flows, lifts = columns.get("flow", [0.0] * len(source.lines)), columns.get("lift", columns["head"])
    spells = []
    for line, at, hours, flow, lift in zip(
        source.lines, columns["head"], columns["hours"], flows, lifts, strict=True
    ):
        if not 0 < lift <= at or min(hours, flow) < 0:
            raise InputError(
                f"{path}:{line}: the head must be above zero and no less than the lift, and nothing negative."
            )
        if hours:
            spells.append(Spell(at * names.head, hours * 3600, flow * names.flow, lift * names.head))
    if not spells:
        raise InputError(f"{path}: every row has zero hours. Give the hours run at each head.")
    return spells


def _season_record(station: Station, season: Season) -> Record:
    serves = not season.failed_heads
    return {
        "blade": season.angle,
        "efficiency": 100 * season.efficiency if serves else None,
        "volume_m3": season.volume if serves else None,
        "energy_kwh": season.energy / units.KILOWATT_HOUR if serves else None,
        "hours_out_of_band": season.seconds_out_of_band / 3600,
        "failed_heads": [head / station.units.head for head in season.failed_heads],
    }


def _print(station: Station, record: Record) -> None:
    def row(angle: Record) -> list[str]:
        figures = [cell(angle[key], 0) for key in ("volume_m3", "energy_kwh", "hours_out_of_band")]
        fails = ", ".join(f"{head:g}" for head in angle["failed_heads"])
        return [f"{angle['blade']:+g}", cell(angle["efficiency"], 2), *figures, fails]

    verdict = (
        "no one angle serves every head"
        if record["blade"] is None
        else f"set the blades to {record['blade']:+g}°"
    )
    headers = [
        "Blade °",
        "Efficiency %",
        "Volume m³",
        "Energy kWh",
        "Out of band h",
        f"Fails at {station.units.head_name}",
    ]
    console().print(f"{record['pump']}: {verdict}\n", style="bold")
    console().print(table(headers, map(row, record["angles"]), words=(5,)))
