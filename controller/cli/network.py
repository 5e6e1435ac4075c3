"""`pumpwright network`. EPANET is imported only once one of these commands runs."""

import typer

from controller.cli.network_schedule import schedule

network = typer.Typer(no_args_is_help=True, help="Plan and run several stations on an EPANET model.")
network.command()(schedule)


@network.callback()
def _group() -> None:
    pass
