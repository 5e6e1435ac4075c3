"""`pumpwright calibrate`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from controller import api
from controller.cli.new_files import replaceable, write_result
from controller.cli.output import AsJson, StationFile, cell, console, print_json, print_notes, table
from controller.cli.stages import stages
from controller.errors import InputError
from controller.studies.plan_results import Record
from controller.tables.sources import named
from controller.units import figure

HistoryPath = Annotated[
    list[Path],
    typer.Argument(
        metavar="HISTORY...",
        help="A SCADA export in files, a folder or a zip; or the daemon's state directory.",
    ),
]
Price = Annotated[float | None, typer.Option(help="The price of a kWh, to show costs.")]
LastDays = Annotated[
    float | None, typer.Option("--days", help="Use only this many days, at the record's end.")
]
_MARK = "# Calibrated by Pumpwright"
_DROPPED = {
    "gap": "with a gap",
    "start_or_stop": "at a start or stop",
    "changing": "changing speed or blade",
    "implausible": "implausible",
    "other_pump": "with another pump unsteady",
    "outlier": "outliers",
}


def check_price(price: float | None) -> None:
    if price is not None and not 0 <= price < 1e9:
        raise InputError(f"the price is {price:g}. Give the mean price of a kWh, zero or more.")


def calibrate(
    station_file: StationFile,
    history: HistoryPath,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="The station file to write.")] = None,
    days: LastDays = None,
    price: Price = None,
    as_json: AsJson = False,
) -> None:
    """Correct the pumps' curves and the system curve from a record, and show each pump's wear."""
    from controller.station.rewrite import rewritten
    from controller.studies import calibrating
    from controller.studies.calibration_results import calibration_record
    from controller.studies.operation import read_operation

    station = api.load_station(station_file)
    check_price(price)
    if out is not None:
        _check_out(out, station_file)
    notes: list[str] = []
    with stages() as stage:
        operation = read_operation(station, history, days, stage("Reading"), notes)
        print_notes(notes)
        try:
            calibration = calibrating.calibrate(station, operation, stage("Fitting"))
        except InputError as error:
            raise InputError(f"{named(history)}: {error}") from None
    record = calibration_record(calibration, price)
    if out is not None:
        text = rewritten(station.document, calibration.correction.station.document.data)
        first, last = (time.strftime("%Y-%m-%d", time.gmtime(operation.times[end])) for end in (0, -1))
        kept = [name for name in station.works.names if name not in calibration.correction.entries]
        heading = f"{_MARK} on {len(operation)} rows from {first} to {last}."
        heading += f" Old curves kept: {', '.join(kept)}." if kept else ""
        body = text.partition("\n")[2] if text.startswith(_MARK) else text
        write_result(out, f"{heading}\n{body}".encode())
    print_json(record | {"out": out and str(out)}) if as_json else _print_findings(record, out)


def _check_out(out: Path, station_file: Path) -> None:
    """Only an empty file or an earlier result is replaced."""
    with suppress(OSError):
        if not out.exists() or (replaceable(out, _MARK.encode()) and not out.samefile(station_file)):
            return
    raise InputError(f"{out}: exists, and would be lost. Move it away, or choose another name.")


def _fit_row(pump: Record) -> list[str]:
    dropped = ", ".join(f"{count} {_DROPPED[why]}" for why, count in pump["dropped"].items() if count)
    if pump["method"] == "kept":
        return [pump["name"], f"kept ({pump['reason']})", str(pump["rows"]), "-", dropped]
    degree = f", degree {max(pump['degrees'].values())}" if pump["method"] == "refitted" else ""
    done = pump["method"] + degree if pump["form"] == "corrected" else pump["form"].replace("_", " ")
    return [pump["name"], done, str(pump["rows"]), cell(pump["coverage"], 0), dropped]


def _validation_row(one: Record, units: Record) -> list[str]:
    def pair(key: str, decimals: int | None) -> str:
        values = one["before"][key], one["after"][key]
        return " → ".join(
            f"{figure(v, 3) if v >= 1 else f'{v:.3g}'}" if decimals is None else cell(v, decimals)
            for v in values
        )

    meter = f"{one['pump'] or 'Station'} {one['quantity']} {units[one['quantity']]}"
    return [meter, str(one["rows"]), pair("r2", 2), pair("rmse", None), pair("mae", None), pair("mape", 2)]


def _wear_row(name: str, wear: Record, priced: bool) -> list[str]:
    row = [name, cell(wear["efficiency"], 1), cell(wear["flow_loss"], 1)]
    for kind in ("lasting", "run"):
        row += [cell(wear[f"{kind}_loss"], 1), cell(wear[f"{kind}_kwh_per_year"], 0)]
        row += [cell(wear[f"{kind}_cost_per_year"], 0)] * priced
    return [*row, cell(wear["trend_per_year"], 1)]


def _system(curve: Record | None) -> str:
    if curve is None:
        return "none"
    return f"static_head {cell(curve['static_head'], 2)}, resistance {curve['resistance']:.4g}"


def print_wear(record: Record) -> None:
    wear = {pump["name"]: pump["wear"] for pump in record["pumps"] if pump["wear"]}
    wear = {name: own for name, own in wear.items() if any(value is not None for value in own.values())}
    if not wear:
        return
    priced = any(w["lasting_cost_per_year"] is not None or w["run_cost_per_year"] for w in wear.values())
    headers = ["Pump", "Efficiency %", "Flow lost %"]
    for kind in ("Lasting", "In-run"):
        headers += [f"{kind} loss %", f"{kind} kWh a year", *[f"{kind} cost a year"] * priced]
    console().print("\nWear, against the original curves\n", style="bold")
    console().print(table([*headers, "Trend % a year"], (_wear_row(n, w, priced) for n, w in wear.items())))


def _print_findings(record: Record, out: Path | None) -> None:
    screen = console()
    if record["warning"]:
        screen.print(f"{record['warning']}\n", style="bold", soft_wrap=True)
    screen.print(f"{record['station']}: {record['rows']} rows, {record['days']:.1f} days\n", style="bold")
    headers = ["Pump", "Curves", "Steady rows", "Range covered %", "Dropped"]
    screen.print(table(headers, map(_fit_row, record["pumps"]), words=(0, 1, 4)))
    if system := record["system"]:
        screen.print(f"\nSystem curve: {_system(system['before'])} → {_system(system['after'])}")
    if record["validation"]:
        screen.print("\nOn the last 20 % of the record, before → after a fit to the rest\n", style="bold")
        rows = (_validation_row(one, record["units"]) for one in record["validation"])
        screen.print(table(["Meter", "Rows", "R²", "RMSE", "MAE", "MAE %"], rows))
    print_wear(record)
    screen.print("\nWhat the data cannot tell\n", style="bold")
    for note in record["notes"]:
        screen.print(f"- {note}", soft_wrap=True)
    if out:
        screen.print(f"\nWrote {out}", soft_wrap=True)
