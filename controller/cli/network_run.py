"""`pumpwright network check` and `pumpwright network run`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import AsJson, console, print_json, print_notes

CentrePath = Annotated[
    Path, typer.Argument(metavar="CENTRE.yaml", help="The centre file.", show_default=False)
]


def check(centre_file: CentrePath, as_json: AsJson = False) -> None:
    """Check a centre file against its model. Nothing is connected to."""
    from controller.network.centre.centre_file import read_centre
    from controller.network.centre.service import centre_brokers

    file = read_centre(centre_file)
    centre_brokers(file)
    spec, model = file.spec, file.model
    pumps = sum(len(member.pumps) for member in spec.stations.values())
    if as_json:
        print_json(
            {"centre": spec.centre, "mode": spec.mode, "stations": list(spec.stations), "notes": file.notes}
        )
        return
    print_notes(file.notes)
    console().print(
        f"{spec.centre}: {len(spec.stations)} stations hold {pumps} of the model's {len(model.pumps)} pumps."
        f" The mode is {spec.mode}."
    )


def run(
    centre_file: CentrePath,
    state_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Where the learned demand is kept.",
            show_default="~/.local/state/pumpwright/centre-NAME",
        ),
    ] = None,
) -> None:
    """Plan for all the stations until stopped. It only advises, unless the file says mode: control."""
    from controller.network.centre.service import serve

    serve(centre_file, state_dir)
