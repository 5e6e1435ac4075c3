"""`pumpwright network`. EPANET is imported only once one of these commands runs."""

import typer

from controller.cli.network_demo import demo
from controller.cli.network_run import check, run
from controller.cli.network_schedule import schedule

network = typer.Typer(no_args_is_help=True, help="Plan and run several stations on an EPANET model.")
for command in (schedule, check, run, demo):
    network.command()(command)
