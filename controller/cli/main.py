"""The entry point: lists the commands, and turns failures into words and exit codes."""

import io
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from controller.cli.blade_angle import blade_angle
from controller.cli.calibrate import calibrate
from controller.cli.check import check
from controller.cli.curves import curves
from controller.cli.demo import demo
from controller.cli.export import export
from controller.cli.fleet import fleet
from controller.cli.init import init
from controller.cli.network import network
from controller.cli.plan import plan
from controller.cli.plc_block import plc_block
from controller.cli.predict import predict
from controller.cli.registers import registers
from controller.cli.replay import replay
from controller.cli.report import report
from controller.cli.run import run
from controller.cli.scenario import scenario
from controller.cli.schedule import schedule
from controller.cli.simulate import simulate
from controller.errors import InputError, PumpwrightError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    demo,
    init,
    check,
    run,
    simulate,
    scenario,
    plc_block,
    registers,
    plan,
    predict,
    schedule,
    calibrate,
    replay,
    report,
    curves,
    blade_angle,
    export,
    fleet,
):
    app.command()(command)
app.add_typer(network, name="network")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pumpwright {version('pumpwright')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Run a pumping station's pumps for the least power, each inside its efficient region."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(
                errors="backslashreplace"
            )  # a name in Chinese must not crash an ASCII terminal
    try:
        app()
    except PumpwrightError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:  # the reader, such as head(1), has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
