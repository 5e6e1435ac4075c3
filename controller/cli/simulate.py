"""`pumpwright simulate`."""

import math
import os
import shlex
import signal
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from controller.cli.output import AsJson, StationFile, print_json
from controller.errors import InputError, PumpwrightError
from controller.units import Units

if TYPE_CHECKING:
    from simulator.scenario import Scenario
    from simulator.site import Site

_TELL_EVERY = {False: 10.0, True: 1.0}  # seconds, for a person and as JSON


def simulate(
    station_file: StationFile,
    scenario_file: Annotated[
        Path | None, typer.Option("--scenario", metavar="FILE", help="Demand, wear and timed faults.")
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the devices are served.")
    ] = "127.0.0.1",
    io_file: Annotated[
        Path | None,
        typer.Option("--plant-only", metavar="IO_LIST", help="Be only the plant, behind a PLC of your own."),
    ] = None,
    duration: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0, help="Stop after this long.", show_default="until stopped"),
    ] = math.inf,
    as_json: AsJson = False,
) -> None:
    """Serve a simulated plant and its PLC on the station file's ports, in real time."""
    from controller.daemon.process import Signals
    from simulator.real_time import in_real_time
    from simulator.scenario import read_scenario
    from simulator.scenario_schema import DaemonFault
    from simulator.serving import Served
    from simulator.site import Site

    scenario = read_scenario(station_file, scenario_file)
    station = scenario.station
    for fault in scenario.spec.faults:
        if fault.kind in get_args(DaemonFault):
            command = shlex.join(["pumpwright", "scenario", str(station_file), str(scenario_file)])
            fix = f"Remove it, or run `{command}`."
            raise InputError(f"{scenario_file}: the fault {fault.kind} happens only in memory. {fix}")
    if io_file:
        if listen != "127.0.0.1":
            raise InputError("--plant-only serves nothing, so --listen does not apply. Remove it.")
        _plant_only(scenario, io_file, duration, as_json)
        return
    served, site = Served(station, listen), Site(scenario)
    served.publish(site.status)
    with Signals(signal.SIGUSR1) as signals, served:
        for device, spec in station.spec.devices.items():
            place = f"{listen}:{served.ports[device]}" if device in served.ports else spec.port
            print(f"Serving {device} ({spec.protocol}) on {place}. Ctrl-C stops it.", file=sys.stderr)
        print(f"The permit is on. To switch it off or on: kill -USR1 {os.getpid()}", file=sys.stderr)
        told: tuple[object, ...] = ()
        for _ in in_real_time(site, served, station.settings.cycle, signals.wait_until):
            if site.plc.permit_switch == signals.switched:
                site.plc.permit_switch = not signals.switched
                print(f"The permit is {'off' if signals.switched else 'on'}.", file=sys.stderr)
            plant = site.plant
            news = (
                plant.time // _TELL_EVERY[as_json],
                site.plc.following,
                *(m.running for m in plant.machines),
            )
            if news != told:
                told = news
                _tell(site, site.plc.following, station.units, as_json)
            if plant.time >= duration:
                break


def _plant_only(scenario: "Scenario", io_file: Path, duration: float, as_json: bool) -> None:
    from controller.daemon.process import Signals
    from simulator.bench import Bench
    from simulator.io_list import read_io_list

    io_list = read_io_list(io_file, scenario.station.spec)
    with Signals() as signals, closing(Bench(scenario, io_list)) as bench:
        print(f"Acting as the plant behind the PLC at {io_list.plc.place}. Ctrl-C stops it.", file=sys.stderr)
        plant, trouble = bench.site.plant, None
        told: tuple[object, ...] = ()
        for problem in bench.in_real_time(duration, signals.wait_until):
            if problem != trouble:
                print(f"waiting: {problem}" if problem else "The PLC is back.", file=sys.stderr)
                trouble = problem
            news = (plant.time // _TELL_EVERY[as_json], *(m.running for m in plant.machines))
            if news != told and not problem:
                told = news
                _tell(bench.site, None, scenario.station.units, as_json)
        if trouble and not signals.stop:
            raise PumpwrightError(trouble)


def _tell(site: "Site", following: bool | None, units: Units, as_json: bool) -> None:
    plant, flow = site.plant, site.plant.waterway.flow
    speeds = {machine.name: machine.speed for machine in plant.machines}
    if as_json:
        record: dict[str, Any] = {"seconds": plant.time, "following": following, "speeds": speeds}
        figures = {
            "flow": flow / units.flow,
            "head": plant.head / units.head,
            "power": plant.power / units.power,
        }
        print_json(record | figures)
    else:
        pumps = ", ".join(f"{name} {100 * speed:.1f} %" for name, speed in speeds.items() if speed)
        who = {True: "following the daemon", False: "local control", None: "external PLC"}[following]
        duty = f"{units.say_flow(flow)} at {units.say_head(plant.head)}, {units.say_power(plant.power)}"
        print(f"{plant.time:7.0f} s  {who}: {duty}; {pumps or 'no pump runs'}")
    sys.stdout.flush()
