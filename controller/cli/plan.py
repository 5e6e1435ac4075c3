"""`pumpwright plan`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from controller import api, units
from controller.cli.output import (
    AsJson,
    StationFile,
    cell,
    console,
    print_json,
    print_notes,
    table,
    with_progress,
)
from controller.errors import InputError
from controller.station.load import Station
from controller.station.sources import cautions
from controller.studies.plan_results import Record
from controller.tables.cells import quantities
from controller.tables.reader import read_table
from controller.units import figure

Number = float | None


def plan(
    station_file: StationFile,
    flow: Annotated[Number, typer.Option(help="The flow to deliver, in the file's units.")] = None,
    head: Annotated[Number, typer.Option(help="The station head.")] = None,
    level: Annotated[Number, typer.Option(help="The suction level, for the system curve and limits.")] = None,
    discharge_level: Annotated[Number, typer.Option(help="In place of the static head.")] = None,
    objective: Annotated[
        Literal["power", "efficiency", "flow"],
        typer.Option(help="Least power for the duty, least energy per m³, or most flow."),
    ] = "power",
    duties: Annotated[Path | None, typer.Option(help="A table with the columns flow and head.")] = None,
    on: Annotated[list[str] | None, typer.Option(help="A pump that must run. Repeatable.")] = None,
    off: Annotated[list[str] | None, typer.Option(help="A pump out of service. Repeatable.")] = None,
    lift: Annotated[
        Number, typer.Option(help="The lift between the pools, for the efficiency chain.")
    ] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds, after which the best so far is given.")] = 5.0,
    as_json: AsJson = False,
) -> None:
    """Find the best pumps, speeds and blade angles for a duty."""
    station = api.load_station(station_file)
    request: dict[str, Any] = {
        "level": level,
        "discharge_level": discharge_level,
        "objective": objective,
        "on": pump_names(on),
        "off": pump_names(off),
        "lift": lift,
        "time_limit": time_limit,
    }
    print_notes(cautions(station))
    if duties is None:
        record = api.plan(station, flow=flow, head=head, runner_up=True, **request)
        print_json(record) if as_json else _print_plan(station, record, objective)
    elif flow is not None or head is not None:
        raise InputError("--duties gives the flows and heads. Leave out --flow and --head.")
    else:
        _plan_duties(station, duties, request, as_json)


def pump_names(options: list[str] | None) -> list[str]:
    return [name.strip() for names in options or () for name in names.split(",")]


def _plan_duties(station: Station, path: Path, request: dict[str, Any], as_json: bool) -> None:
    head = (units.HEAD, station.units.head_name)
    kinds = {"flow": (units.FLOW, station.units.flow_name), "head": head, "level": head, "lift": head}
    if request["objective"] == "flow":
        del kinds["flow"]
    wanted = {key: key for key in kinds}
    source = read_table(path, wanted, ["flow" if request["objective"] == "power" else "head"])
    if (
        "head" not in source.columns
        and "level" not in source.columns
        and request["level"] is None
        and station.spec.constants.suction_level is None
    ):
        read_table(path, wanted, ["flow", "head"])  # fails, and names the columns that there are
    columns = quantities(source, kinds)
    records = []
    for row in with_progress(range(len(source.lines)), "Planning"):
        duty: dict[str, Any] = {key: column[row] for key, column in columns.items()}
        try:
            records.append(api.plan(station, **request | duty))
        except InputError as error:
            raise InputError(f"{path}:{source.lines[row]}: {error}") from None
    if as_json:
        for record in records:
            print_json(record)
    else:
        print_rows(station, "Line", [str(line) for line in source.lines], records)
        print_notes({record["note"].partition(" For that")[0] for record in records if "note" in record})


def running(record: Record) -> str:
    def setting(pump: Record) -> str:
        speed = f" {100 * pump['speed']:.1f} %" if round(pump["speed"], 3) != 1 else ""
        blade = "" if pump["blade"] is None else f" at {pump['blade']:+.3g}°"
        return f"{pump['name']}{speed}{blade}"

    return ", ".join(setting(pump) for pump in record["pumps"] if pump["running"]) or "none"


def _decimals(power: float | None) -> int:
    return 1 if not power or power >= 100 else 2 if power >= 10 else 3


def _headers(station: Station) -> tuple[str, str, str]:
    names = station.units
    return f"Flow {names.flow_name}", f"Head {names.head_name}", f"Power {names.power_name}"


def print_rows(station: Station, label: str, labels: list[str], records: list[Record]) -> None:
    decimals = _decimals(max(record["power"] or 0.0 for record in records))

    def row(name: str, r: Record) -> list[str]:
        flow = "-" if r["flow"] is None else figure(r["flow"])
        figures = [flow, cell(r["head"], 2), cell(r["power"], decimals), cell(r["efficiency"], 2)]
        return [name, *figures, r["status"], running(r), r.get("reason", "")]

    headers = [label, *_headers(station), "Efficiency %", "Status", "Running", "Reason"]
    console().print(table(headers, map(row, labels, records), words=(0, 5, 6, 7)))


def _print_plan(station: Station, record: Record, objective: str) -> None:
    out, names, decimals = console(), station.units, _decimals(record["power"])
    duty = f"{figure(record['flow'])} {names.flow_name} at {record['head']:.2f} {names.head_name}"
    out.print(f"{station.name}: {record['status']}, {duty}\n", style="bold")

    def row(pump: Record) -> list[str]:
        if not pump["running"]:
            return [pump["name"], "off"]
        figures = [figure(pump["flow"]), cell(pump["power"], decimals), cell(pump["efficiency"], 2)]
        band = "in" if pump["in_band"] else "OUT"
        return [pump["name"], cell(100 * pump["speed"], 2), cell(pump["blade"], 2), *figures, band]

    flow, _, power = _headers(station)
    headers = ["Pump", "Speed %", "Blade °", flow, power, "Efficiency %", "Band"]
    grid = table(headers, map(row, record["pumps"]), words=(0, 6))
    grid.add_section()
    totals = [figure(record["flow"]), cell(record["power"], decimals), cell(record["efficiency"], 2)]
    grid.add_row("Station", "", "", *totals)
    out.print(grid)
    out.print()
    for line in [*filter(None, [record.get("note")]), *_explanation(station, record, objective)]:
        out.print(line)


def _explanation(station: Station, record: Record, objective: str) -> list[str]:
    def power(value: float) -> str:
        return f"{cell(value, _decimals(record['power']))} {station.units.power_name}"

    lines = [f"Why: {record['reason']}."] if "reason" in record else []
    if not record["finished"]:
        lines = lines or ["Why: the best plan found in the time."]
    elif second := record.get("runner_up"):
        saving = max(second["power"] - record["power"], 0.0)  # a tie may fall either way
        lines.append("Why: the least power of all plans that keep every pump in band.")
        margin = f"{power(saving)} ({100 * saving / record['power']:.2f} %) more"
        lines.append(f"Runner-up: {running(second)} needs {power(second['power'])}, {margin}.")
    elif "runner_up" in record:
        lines.append("Why: no other combination gives this duty with every pump in band.")
    elif not lines and objective == "flow":
        lines.append("Why: the most flow that the limits allow, and every pump is in band.")
    elif not lines and record["bound_on"] == "power":
        lines.append("Why: the least energy per m³ found along the system curve with every pump in band.")
    elif not lines:
        lines.append("Why: the least energy per m³ of all plans that keep every pump in band.")
    if not record["power"]:
        return lines
    bound = record["bound"]
    beyond = "meets the duty with less" if record["status"] == "surplus" else "gives more"
    claim = {
        "power": f"no plan in band gives this flow and head with less than {power(bound)}",
        "specific_energy": f"no plan in band needs less than {station.units.say_specific_energy(bound)}",
        "band_distance": f"no plan is outside the bands by less than {bound:.2f} % of best-efficiency flow",
        "flow": f"no plan {beyond} than {figure(bound)} {station.units.flow_name}",
    }[record["bound_on"]]
    cut_short = "" if record["finished"] else " The time limit ended the search; a better plan may exist."
    lines.append(f"Bound: {claim} (gap {record['gap']:.3f} %).{cut_short}")
    *stages, (_, whole) = record["chain"].items()
    chain = " × ".join(f"{stage} {share:.1f}" for stage, share in stages if share is not None)
    specific = station.units.say_specific_energy(record["specific_energy"])
    lines.append(f"Efficiency %: {chain} = {whole:.1f} ({specific}).")
    return lines
