"""`pumpwright replay`."""

from typing import Annotated

import typer

from controller import api
from controller.cli.calibrate import HistoryPath, LastDays, Price, check_price
from controller.cli.output import AsJson, StationFile, cell, console, print_json, print_notes, table
from controller.cli.stages import stages
from controller.errors import InputError
from controller.studies.plan_results import Record
from controller.tables.sources import named
from controller.units import Units


def replay(
    station_file: StationFile,
    history: HistoryPath,
    days: LastDays = None,
    price: Price = None,
    as_filed: Annotated[
        bool, typer.Option("--as-filed", help="Use the file's curves, without calibrating on the record.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Work out what the recorded duty would have cost under the controller."""
    from controller.calibration.meters import meters_of
    from controller.studies.calibrating import calibrate
    from controller.studies.money import tariff_of
    from controller.studies.operation import read_operation
    from controller.studies.saving import replayed_as_filed, replayed_saving

    station = api.load_station(station_file)
    check_price(price)
    notes: list[str] = []
    tariff = tariff_of(station, history[0], notes)
    with stages() as stage:
        record = read_operation(station, history, days, stage("Reading"), notes)
        try:
            if as_filed or not meters_of(record):
                found = replayed_as_filed(station, record, price, stage("Replaying"), tariff)
            else:
                calibration = calibrate(station, record, stage("Fitting"))
                found = replayed_saving(calibration, price, stage("Replaying"), tariff)
        except InputError as error:
            print_notes(notes)
            raise InputError(f"{named(history)}: {error}") from None
    found["notes"] += notes
    print_json(found) if as_json else _print(found, station.units)


def _print(found: Record, units: Units) -> None:
    screen, proposed, errors = console(), found["proposed"], found["model_error"]
    if found["warning"]:
        screen.print(f"{found['warning']}\n", style="bold", soft_wrap=True)
    scale, unit = (100 / found["baseline_kwh"], "%") if found["energy_is_guessed"] else (1.0, "kWh")
    curves = "curves calibrated on the record" if found["curves"] == "calibrated" else "the file's curves"
    screen.print(
        f"{found['station']}: {found['hours']:.1f} h, {units.say_volume(found['volume_m3'])}, on {curves}\n",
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
    if known := [f"{error:.1f} % in {name}" for name, error in errors.items() if error is not None]:
        metered = f" The meters read {found['metered_kwh']:.0f} kWh." if found["metered_kwh"] else ""
        lines.append(f"Model error: {' and '.join(known)}, as a mean over rows.{metered}")
    behind, ahead = (units.say_volume(proposed[f"most_{side}_m3"]) for side in ("behind", "ahead"))
    lines.append(f"Water: at most {behind} behind the record and {ahead} ahead of it.")
    if found["skipped_hours"]:
        lines.append(f"Skipped: {found['skipped_hours']:.1f} h with gaps in the readings.")
    for line in (*lines, *found["notes"]):
        screen.print(line, soft_wrap=True)
