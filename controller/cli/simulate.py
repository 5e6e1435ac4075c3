"""`pumpwright simulate`."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from controller.cli.output import AsJson, StationFile, print_json
from controller.errors import InputError
from controller.units import Units

if TYPE_CHECKING:
    from simulator.site import Site

_TELL_EVERY = 10.0


def simulate(
    station_file: StationFile,
    scenario_file: Annotated[
        Path | None, typer.Option("--scenario", metavar="FILE", help="Demand, wear and timed faults.")
    ] = None,
    listen: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the devices are served.")
    ] = "127.0.0.1",
    duration: Annotated[
        float,
        typer.Option(metavar="SECONDS", min=0, help="Stop after this long.", show_default="until stopped"),
    ] = math.inf,
    as_json: AsJson = False,
) -> None:
    """Serve a simulated plant and its PLC on the station file's ports, in real time."""
    from controller.service import Signals
    from simulator.real_time import in_real_time
    from simulator.scenario import read_scenario
    from simulator.scenario_schema import DaemonFault
    from simulator.serving import Served
    from simulator.site import Site

    scenario = read_scenario(station_file, scenario_file)
    station = scenario.station
    for fault in scenario.spec.faults:
        if fault.kind in get_args(DaemonFault):
            mend = "Remove it, or use `pumpwright scenario`."
            raise InputError(f"{scenario_file}: the fault {fault.kind} happens only in memory. {mend}")
    served, site = Served(station, listen), Site(scenario)
    served.publish(site.status)
    with Signals() as signals, served:
        for device, spec in station.spec.devices.items():
            place = f"{listen}:{served.ports[device]}" if device in served.ports else spec.port
            print(f"Serving {device} ({spec.protocol}) on {place}. Ctrl-C stops it.", file=sys.stderr)
        told: tuple[object, ...] = ()
        for _ in in_real_time(site, served, station.settings.cycle, signals.wait_until):
            plant = site.plant
            news = (plant.time // _TELL_EVERY, site.plc.following, *(m.running for m in plant.machines))
            if news != told:
                told = news
                _tell(site, station.units, as_json)
            if plant.time >= duration:
                break


def _tell(site: "Site", units: Units, as_json: bool) -> None:
    plant, flow = site.plant, site.plant.waterway.flow
    speeds = {machine.name: machine.speed for machine in plant.machines}
    if as_json:
        record: dict[str, Any] = {"seconds": plant.time, "following": site.plc.following, "speeds": speeds}
        figures = {
            "flow": flow / units.flow,
            "head": plant.head / units.head,
            "power": plant.power / units.power,
        }
        print_json(record | figures)
    else:
        pumps = ", ".join(f"{name} {100 * speed:.1f} %" for name, speed in speeds.items() if speed)
        who = "following the daemon" if site.plc.following else "local control"
        duty = f"{units.say_flow(flow)} at {units.say_head(plant.head)}, {units.say_power(plant.power)}"
        print(f"{plant.time:7.0f} s  {who}: {duty}; {pumps or 'no pump runs'}")
    sys.stdout.flush()
