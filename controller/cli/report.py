"""`pumpwright report`."""

from pathlib import Path
from typing import Annotated

import typer

from controller import api
from controller.cli.calibrate import LastDays, Price, check_price
from controller.cli.new_files import refuse_existing, replaceable, write_result
from controller.cli.output import AsJson, StationFile, print_json, print_notes
from controller.cli.replay import EveryDay, FarEnd, far_end_in_metres
from controller.cli.stages import stages
from controller.errors import InputError
from controller.station.load import Station
from controller.tables.sources import named

_HIGHEST_LEVEL = 1e5


def _currency(station: Station, given: str | None) -> str | None:
    filed = station.spec.tariff.currency if station.spec.tariff else None
    if given and filed and given != filed:
        raise InputError(f"--currency is {given}, but the tariff is in {filed}. Give --price in {filed}.")
    return given or filed


def report(
    station_file: StationFile,
    history: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[HISTORY]...", help="A SCADA export, or the daemon's state directory."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The file to write.", show_default="ID-report.html")
    ] = None,
    level: Annotated[float | None, typer.Option(help="The suction level for the maps.")] = None,
    days: LastDays = None,
    price: Price = None,
    currency: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The currency of the prices.", show_default="the tariff's"),
    ] = None,
    far_end: FarEnd = None,
    every_day: EveryDay = False,
    as_json: AsJson = False,
) -> None:
    """Write a printable report: curves, the best plan for each duty and, with a history, the audit."""
    from controller.report.document import MARK, report_html
    from controller.report.operation import studied
    from controller.studies.money import tariff_of
    from controller.studies.operation import read_operation
    from controller.studies.saving import Terms

    station = api.load_station(station_file)
    check_price(price)
    needed = far_end_in_metres(station, far_end)
    if not history and (days, price, far_end, every_day) != (None, None, None, False):
        fix = "Name one after the station file."
        raise InputError(f"--days, --price, --far-end and --every-day apply to a history. {fix}")
    if level is not None and not abs(level) < _HIGHEST_LEVEL:
        raise InputError(f"--level is {level:g}. Give the suction level in {station.units.head_name}.")
    currency = _currency(station, currency)
    out, study = out or Path(f"{station.name}-report.html"), None
    if not replaceable(out, MARK.encode()):
        refuse_existing([out])
    with stages() as stage:
        if history:
            notes: list[str] = []
            record = read_operation(station, history, days, stage("Reading"), notes)
            tariff = tariff_of(station, history[0], notes)
            print_notes(notes)
            source = named([Path(path.resolve().name) for path in history])
            try:
                study = studied(
                    station, record, source, Terms(price, tariff, False, every_day, needed), stage
                )
            except InputError as error:
                raise InputError(f"{named(history)}: {error}") from None
            study.saving["notes"] += [note.removeprefix(f"{history[0].parent}/") for note in notes]
        metres = None if level is None else level * station.units.head
        text = report_html(station, metres, study, stage, currency)
    write_result(out, text.encode(errors="replace"))
    print_json({"station": station.name, "out": str(out)}) if as_json else print(f"Wrote {out}")
