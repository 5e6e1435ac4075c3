"""`pumpwright demo`."""

import math
import time
from collections import deque
from typing import TYPE_CHECKING, Annotated

import structlog
import typer
from rich.console import Group
from rich.live import Live
from rich.text import Text

from controller.cli.outcome import clock_face, print_outcome
from controller.cli.output import AsJson, cell, console, print_json, table
from controller.control.report import Report
from controller.errors import InputError
from controller.units import KILOWATT_HOUR

if TYPE_CHECKING:
    from simulator.demo import Demo

_REDRAW = 0.2
_PREFIXES = {"alarm_raised": "Alarm: ", "alarm_cleared": "Cleared: "}
_NO_BROKER = (
    "No broker, so nothing is published: the demo extra is missing. Add it with pip install '.[demo]'."
)


def demo(
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Stop after this much real time.", show_default="a simulated day"
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Watch the daemon run a simulated town's supply station for a day, in about two minutes."""
    from controller.daemon.process import Signals
    from simulator.demo import Demo

    if duration is not None and not duration > 0:
        raise InputError("--duration must be above 0. Give real seconds: 120 is a simulated day.")
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the view shows the events
    screen, events = console(stderr=True), deque[str](maxlen=5)
    with Signals() as signals, Demo() as show:
        screen.print(f"Operator's page: {show.page}", style="bold")
        screen.print(f"Simulated PLC: S7 on {show.plc}")
        screen.print(f"Broker: {show.broker}, topics pumpwright/#" if show.broker else _NO_BROKER)
        day = show.scenario.spec.duration if duration is None else math.inf
        end, drawn = time.monotonic() + (duration or math.inf), -math.inf
        with Live(console=screen, auto_refresh=False, transient=True) as view:
            while signals.wait_until(show.due) and show.now() < day:
                moment, report = show.now(), show.cycle()
                news = [f"{clock_face(moment)}  {_PREFIXES.get(e.kind, '')}{e.text}" for e in report.events]
                events.extend(news)
                if not screen.is_terminal:
                    for line in news:
                        screen.print(line)
                elif time.monotonic() - drawn >= _REDRAW:
                    drawn = time.monotonic()
                    view.update(_view(show, report, events), refresh=True)
                if time.monotonic() >= end:
                    break
    print_json(show.summary()) if as_json else print_outcome(show.summary(), show.scenario.station.units)


def _view(show: "Demo", report: Report, events: deque[str]) -> Group:
    station, plant = show.scenario.station, show.site.plant
    units, baseline = station.units, show.baselines.conventional.energy_for(plant.volume)
    rows = [
        [
            name,
            pump.status,
            cell(100 * pump.speed.value, 1),
            cell(pump.flow.value / units.flow, 0),
            cell(pump.power.value / units.power, 0),
            {True: "in band", False: "OUTSIDE", None: ""}[pump.in_band],
        ]
        for name, pump in zip(station.works.names, report.pumps, strict=True)
    ]
    headers = ["Pump", "State", "Speed %", units.flow_name, units.power_name, "Band"]
    duty = f"{units.say_flow(plant.waterway.flow)} at {units.say_head(plant.head)}"
    energy = (
        f"{plant.energy / KILOWATT_HOUR:.0f} kWh so far; local control {baseline / KILOWATT_HOUR:.0f} kWh"
    )
    return Group(
        Text(f"\n{station.name}, {clock_face(plant.time)}: {report.state.replace('_', ' ')}", "bold"),
        Text(f"{duty}, {units.say_power(plant.power)}. {energy}\n"),
        table(headers, rows, words=(0, 1, 5)),
        Text(f"\n{report.why}"),
        *(Text(f"ALARM {alarm.text}. {alarm.action}", "bold red") for alarm in report.alarms),
        Text("\n" + "\n".join(events), "dim"),
    )
