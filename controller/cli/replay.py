"""`pumpwright replay`."""

from typing import Annotated

import typer

from controller import api
from controller.cli.calibrate import HistoryPath, LastDays, Price, check_price
from controller.cli.output import AsJson, StationFile, cell, console, print_json, print_notes, table
from controller.cli.stages import stages
from controller.errors import InputError
from controller.station.load import Station
from controller.studies.audit.wording import explanations, lever_table
from controller.studies.plan_results import Record
from controller.tables.sources import named
from controller.units import Units

FarEnd = Annotated[
    float | None,
    typer.Option(
        metavar="HEAD",
        help="The head above the datum that the logger's point needs.",
        show_default="the least that it had",
    ),
]
EveryDay = Annotated[bool, typer.Option("--every-day", help="Replay all of a long record, not a sample.")]


def far_end_in_metres(station: Station, head: float | None) -> float | None:
    if head is not None and not abs(head) < 1e5:
        raise InputError(f"--far-end is {head:g}. Give a head above the datum in {station.units.head_name}.")
    return None if head is None else head * station.units.head


def replay(
    station_file: StationFile,
    history: HistoryPath,
    days: LastDays = None,
    price: Price = None,
    as_filed: Annotated[
        bool, typer.Option("--as-filed", help="Use the file's curves, without calibrating on the record.")
    ] = False,
    far_end: FarEnd = None,
    every_day: EveryDay = False,
    as_json: AsJson = False,
) -> None:
    """Work out what dispatch, a lower head, timing and each overhaul would save on a record."""
    from controller.studies.audit.findings import audited
    from controller.studies.money import tariff_of
    from controller.studies.operation import read_operation
    from controller.studies.saving import Terms

    station = api.load_station(station_file)
    check_price(price)
    notes: list[str] = []
    needed = far_end_in_metres(station, far_end)
    terms = Terms(price, tariff_of(station, history[0], notes), as_filed, every_day, needed)
    with stages() as stage:
        record = read_operation(station, history, days, stage("Reading"), notes)
        try:
            found = audited(station, record, terms, stage).found
        except InputError as error:
            print_notes(notes)
            raise InputError(f"{named(history)}: {error}") from None
    found["notes"] += notes
    print_json(found) if as_json else _print(found, station.units)


def _print_audit(audit: Record) -> None:
    screen, (headers, rows) = console(), lever_table(audit, cell)
    screen.print(f"{audit['verdict']}\n", style="bold", soft_wrap=True)
    screen.print(table(headers, rows, words=(0, 1)))
    for line in ("", *audit["notes"], ""):
        screen.print(line, soft_wrap=True)
    for heading, lines in explanations(audit):
        screen.print(heading, style="bold", soft_wrap=True)
        for label, text in lines:
            screen.print(f"  {label}: {text}", soft_wrap=True)
    screen.print()


def _print(found: Record, units: Units) -> None:
    screen, proposed, errors = console(), found["proposed"], found["model_error"]
    # Where another lever is worth doing, a doubt about dispatch is not the main thing to say.
    warns_first = all(lever["verdict"] != "worth_doing" for lever in found["audit"]["levers"])
    if found["warning"] and warns_first:
        screen.print(found["warning"], style="bold", soft_wrap=True)
    _print_audit(found["audit"])
    scale, unit = (100 / found["baseline_kwh"], "%") if found["energy_is_guessed"] else (1.0, "kWh")
    water = units.say_volume(found["volume_m3"])
    curves = "curves calibrated on the record" if found["curves"] == "calibrated" else "the file's curves"
    screen.print(
        f"Dispatch at {found['station']}: {found['hours']:.1f} h, {water}, on {curves}\n",
        style="bold",
    )

    def row(name: str, energy: float, side: Record) -> list[str]:
        return [
            name,
            cell(scale * energy, 0 if unit == "kWh" else 1),
            str(side["starts"]),
            cell(side["in_band"], 1),
        ]

    rows = [
        row("As recorded", found["baseline_kwh"], found["recorded"]),
        row("Under the controller", found["energy_kwh"], proposed),
    ]
    screen.print(table(["", f"Energy {unit}", "Starts", "In band %"], rows))
    lines = [""]
    if found["saving_percent"] is not None:
        worth = "" if found["saving_cost"] is None else f", worth {found['saving_cost']:.0f}"
        amount = "" if found["saving_kwh"] is None else f" ({found['saving_kwh']:.0f} kWh{worth})"
        low, high = found["saving_range_percent"]
        saving = f"{found['saving_percent']:.2f} %{amount}, in a range of {low:.1f} to {high:.1f} %"
        lines.append(f"Saving: {saving}. It is simulated: both rows are the model's, for the same water.")
    if found["warning"] and not warns_first:
        lines.append(found["warning"])
    if known := [f"{error:.1f} % in {name}" for name, error in errors.items() if error is not None]:
        metered = f" The meters read {found['metered_kwh']:.0f} kWh." if found["metered_kwh"] else ""
        lines.append(f"Model error: {' and '.join(known)}, as a mean over rows.{metered}")
    behind, ahead = (units.say_volume(proposed[f"most_{side}_m3"]) for side in ("behind", "ahead"))
    lines.append(f"Water: at most {behind} behind the record and {ahead} ahead of it.")
    if found["skipped_hours"]:
        lines.append(f"Skipped: {found['skipped_hours']:.1f} h with gaps in the readings.")
    for line in (*lines, *found["notes"]):
        screen.print(line, soft_wrap=True)
