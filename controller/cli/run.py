"""`pumpwright run`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import StationFile


def run(
    station_file: StationFile,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where timers, history and unsent messages are kept.",
            show_default="~/.local/state/pumpwright/STATION",
        ),
    ] = None,
) -> None:
    """Run the station until stopped. It only advises, unless the file says mode: control."""
    from controller.daemon.process import serve

    serve(station_file, state_dir)
