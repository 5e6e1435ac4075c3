"""`pumpwright curves`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from controller import api
from controller.cli.calibrate import print_wear
from controller.cli.new_files import write_new
from controller.cli.output import AsJson, StationFile, console, print_json, table
from controller.errors import InputError
from controller.studies.plan_results import Record


def curves(
    station_file: StationFile,
    state_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="As given to `run`.")] = None,
    adopt: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Run on this version; 0 is the file's own curves.")
    ] = None,
    rollback: Annotated[bool, typer.Option("--rollback", help="Go back to the version before.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a version as a station file.")
    ] = None,
    version: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Which to write.", show_default="the one in force")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the curves that the daemon has learned and each pump's wear; adopt a version, or roll back."""
    from controller.daemon.process import usual_state_dir
    from controller.station.rewrite import rewritten
    from controller.store.curve_versions import Versions

    filed = api.load_station(station_file)
    state_dir = state_dir or usual_state_dir(filed.name)
    if not state_dir.is_dir():
        raise InputError(f"{state_dir}: no such folder. Give the state directory of `pumpwright run`.")
    if (adopt is not None) + rollback + (out is not None) > 1 or (version is not None and out is None):
        raise InputError("give one of --adopt, --rollback and --out; --version goes with --out.")
    versions = Versions(state_dir)
    if adopt is not None:
        versions.applied(filed, adopt)
        versions.adopt(adopt, by_hand=True)
    if rollback:
        versions.roll_back()
    adoptions, review = versions.adoptions(), versions.review()
    if out is not None:
        chosen = versions.applied(filed, adoptions.in_force if version is None else version)
        write_new({out: rewritten(filed.document, chosen.document.data).encode()})
    record = {
        "in_force": adoptions.in_force,
        "held": adoptions.held,
        "versions": [
            {"number": one.number, "time": _moment(one.time), "summary": one.summary}
            for one in map(versions.version, versions.numbers())
        ],
        "review": review
        and {"time": _moment(review.time), "verdict": review.verdict, "findings": review.findings},
    }
    print_json(record) if as_json else _print(record)


def _moment(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _print(record: Record) -> None:
    screen = console()
    listed: list[Record] = [
        {"number": 0, "time": "", "summary": "the station file's own"},
        *record["versions"],
    ]
    rows = (
        [str(one["number"]), one["time"], one["summary"], "in force" * (one["number"] == record["in_force"])]
        for one in listed
    )
    screen.print(table(["Version", "Made", "Curves", ""], rows, words=(1, 2, 3)))
    if record["held"]:
        screen.print("\nSince the rollback, nothing is adopted until someone uses --adopt.")
    if review := record["review"]:
        screen.print(f"\n{review['time']}: {review['verdict']}", soft_wrap=True)
        if review["findings"]:
            print_wear(review["findings"])
    else:
        screen.print(
            "\nThe daemon has not recalibrated yet. It does if the station file has a calibration section."
        )
