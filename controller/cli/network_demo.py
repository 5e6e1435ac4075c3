"""`pumpwright network demo`."""

from typing import Annotated, Any

import structlog
import typer

from controller.cli.outcome import clock_face
from controller.cli.output import AsJson, cell, console, print_json, table
from controller.errors import InputError

_TOLD = ("start", "stop", "alarm_raised")


def demo(
    hours: Annotated[float, typer.Option(metavar="N", help="Simulated hours.")] = 24.0,
    as_json: AsJson = False,
) -> None:
    """Watch a centre run three simulated stations on one network for a day, in a few minutes."""
    from controller.daemon.process import Signals
    from controller.network import toolkit  # noqa: F401 (its error says how to get EPANET)
    from simulator.valley_demo import ValleyDemo

    if not 0 < hours <= 24 * 31:
        raise InputError(f"--hours is {hours:g}. Give more than 0, and at most 744.")
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    screen = console(stderr=True)
    with Signals() as signals, ValleyDemo() as show:
        screen.print(f"The centre's page: {show.page}", style="bold")
        screen.print(f"Broker: {show.broker}, topics pumpwright/#")
        while show.now() < hours * 3600 and not signals.stop:
            for station, event in show.cycle():
                if event.kind in _TOLD:
                    screen.print(f"{clock_face(show.now())}  {station}: {event.text}")
        summary = show.summary()
    print_json(summary) if as_json else _print_summary(summary)


def _print_summary(summary: dict[str, Any]) -> None:
    runs = (("The centre", summary["centre"]), ("The PLCs alone", summary["plcs_alone"]))
    rows = [
        [
            name,
            cell(run["cost"], 1),
            cell(run["energy_kwh"], 0),
            str(run["starts"]),
            cell(run["stored_m3"], 0),
        ]
        for name, run in runs
    ]
    out = console()
    out.print(table(["Simulated", "Cost", "kWh", "Starts", "More in the tanks, m³"], rows))
    out.print("Both met the same demand. Compare the costs only with the water left in the tanks in mind.")
