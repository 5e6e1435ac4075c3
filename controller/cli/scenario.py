"""`pumpwright scenario`."""

from pathlib import Path
from typing import Annotated

import typer
from rich.progress import Progress

from controller.cli.outcome import clock_face, print_outcome
from controller.cli.output import AsJson, StationFile, console, print_json
from controller.errors import InputError
from controller.station.schema.values import duration as parse_duration

_STRIDE = 600.0  # simulated seconds between moves of the progress bar


def scenario(
    station_file: StationFile,
    scenario_file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCENARIO]", help="Demand, wear and timed faults.", show_default="a usual day"
        ),
    ] = None,
    duration: Annotated[str | None, typer.Option(help="In place of the scenario's, like 6h or 30d.")] = None,
    events: Annotated[bool, typer.Option("--events", help="Also print each start, stop and alarm.")] = False,
    as_json: AsJson = False,
) -> None:
    """Run the controller against a simulated plant in memory, beside conventional control."""
    from simulator.baselines import Baselines
    from simulator.scenario import read_scenario
    from simulator.trial import Trial

    given = read_scenario(station_file, scenario_file)
    if not given.station.settings.in_control:
        fix = (
            "a scenario needs control. Set it here, or under `station:` in the scenario, where it stays safe."
        )
        raise InputError(given.station.document.say(("control", "mode"), fix))
    try:
        end = given.spec.duration if duration is None else parse_duration(duration)
    except ValueError as error:
        raise InputError(f"--duration: {error}") from None
    trial, baselines, screen = Trial(given), Baselines(given), console(stderr=True)
    hidden = not screen.is_terminal or (events and console().is_terminal)
    with Progress(console=screen, transient=True, redirect_stdout=False, disable=hidden) as progress:
        bar, reached = progress.add_task("Simulating", total=end), 0.0
        while reached < end:
            reached = min(reached + _STRIDE, end)
            for time, report in trial.run(reached):
                for event in report.events if events else ():
                    if as_json:
                        print_json({"seconds": time, **event._asdict()})
                    else:
                        print(f"{clock_face(time)}  {event.kind:13}  {event.text}")
            baselines.run(trial.site.plant.time)
            progress.update(bar, completed=reached)
    summary = baselines.summary(trial.tally, trial.cycles)
    print_json(summary) if as_json else print_outcome(summary, given.station.units)
