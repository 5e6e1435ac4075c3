"""`pumpwright schedule`."""

import math
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from controller.cli.output import AsJson, StationFile, cell, console, print_json, print_notes, table
from controller.cli.plan import pump_names, running
from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.scheduling.charges import Charge
from controller.scheduling.problem import Outlook, Setup, Start
from controller.scheduling.schedule import make_schedule
from controller.scheduling.series import NO_SERIES, Series
from controller.station.load import Station, read_station
from controller.station.sources import cautions
from controller.station.timetable import Timetable, emptying_steps, schedule_rules
from controller.studies.plan_results import Record
from controller.studies.schedule_results import schedule_records
from controller.tables.forecasts import Forecast, beside_station, load_name, read_forecast
from controller.tables.prices import read_prices
from controller.units import KILOWATT_HOUR, figure


def schedule(
    station_file: StationFile,
    forecast_file: Annotated[
        list[Path],
        typer.Argument(
            metavar="FORECAST...", help="A table of time, inflow or demand, and price; or a record."
        ),
    ],
    level: Annotated[float, typer.Option(help="The storage's level at the start.", show_default=False)],
    suction_level: Annotated[
        float | None,
        typer.Option(help="For storage on the discharge side.", show_default="min_suction_level, or 0"),
    ] = None,
    off: Annotated[list[str] | None, typer.Option(help="A pump out of service. Repeatable.")] = None,
    emptied: Annotated[bool, typer.Option("--emptied", help="The first day's emptying is done.")] = False,
    peak_kw: Annotated[
        list[float] | None,
        typer.Option(help="The peak that this billing period has reached. Once for each demand charge."),
    ] = None,
    repeats: Annotated[
        bool, typer.Option("--repeats", help="The rest of the billing period will be like the forecast.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Find the least-cost plan for each step of a forecast, drawing on the storage."""
    station = read_station(station_file)
    setup = Setup(_far_level(station, suction_level), frozenset(station.places(pump_names(off))))
    start = Start(*(_start_level(station, level),) * 2)
    forecast = read_forecast(station, forecast_file)
    timetable = Timetable.of(station.spec, forecast.times[0].tzinfo or UTC)
    edges, prices, windows = forecast.edges, _prices(station, timetable, forecast), []
    print_notes([*forecast.notes, *cautions(station)])
    if timetable.empty:
        load = Series(edges[:-1], edges[1:], forecast.load)
        windows = [w for w in timetable.windows(edges[0], edges[-1]) if timetable.is_dry(w, load)]
        windows = [w for w in windows if not (emptied and w == timetable.window(edges[0]))]
    elif emptied:
        raise InputError("--emptied has no use, since the station has no schedule.empty. Leave it out.")
    per_joule = (np.ones_like(forecast.load) if prices is None else prices) / KILOWATT_HOUR
    outlook = Outlook(edges, forecast.load, per_joule, emptying_steps(edges, windows))
    charges, rules = (
        _charges(timetable, edges, peak_kw or [], repeats),
        schedule_rules(station.spec, station.settings),
    )
    weighed = [timetable.spread(charge) for charge in charges] if repeats else charges
    found = make_schedule(station.works, rules, setup, outlook, start, weighed)

    moments = [forecast.times[row] for row in range(len(forecast.times))]
    moments.append(moments[-1] + timedelta(seconds=edges[-1] - edges[-2]))
    times = [moment.isoformat() for moment in moments]
    records = schedule_records(
        station, found, outlook, times, load_name(station), prices is not None, charges
    )
    if not as_json:
        _print_schedule(station, records, setup)
        return
    for record in records:
        print_json(record)
    for line in _broken(records[-1]["summary"]):
        console(stderr=True).print(line, soft_wrap=True)


def _far_level(station: Station, suction_level: float | None) -> float:
    works = station.works
    if works.storage is None or works.system is None:
        raise InputError(
            station.document.say((), "a schedule needs the storage and system sections. Add them.")
        )
    if works.storage.side == "suction":
        if suction_level is not None:
            raise InputError("the storage is on the suction side, so --level gives the suction level.")
        assert works.system.static_head is not None
        return works.system.static_head
    lowest = works.limits.min_suction_level
    if suction_level is None:
        return lowest if math.isfinite(lowest) else 0.0
    if not max(lowest, -1e9) <= suction_level * station.units.head <= 1e9:
        raise InputError(f"no pump may run at a suction level of {suction_level:g}. Check it and the limits.")
    return suction_level * station.units.head


def _start_level(station: Station, level: float) -> float:
    assert station.spec.storage is not None
    low, high = station.spec.storage.volume[0][0], station.spec.storage.volume[-1][0]
    if not low <= level <= high:
        raise InputError(
            f"--level {level:g} is outside storage.volume. Give a level from {low:g} to {high:g}."
        )
    return level * station.units.head


def _prices(station: Station, timetable: Timetable, forecast: Forecast) -> Array | None:
    tariff = timetable.tariff
    if forecast.price is not None or tariff is None:
        return forecast.price
    if tariff.topic:
        raise InputError("the tariff's prices come over MQTT, to the daemon only. Add a price column.")
    day_ahead = (
        read_prices(station, beside_station(station, tariff.file), forecast.notes)
        if tariff.file
        else NO_SERIES
    )
    prices = timetable.prices(forecast.edges, day_ahead)
    for row in np.flatnonzero(np.isnan(prices))[:1].tolist():
        fix = "Add it, or shorten the forecast."
        raise InputError(f"{tariff.file}: has no price for {_shown(forecast.times[row].isoformat())}. {fix}")
    return prices


def _charges(timetable: Timetable, edges: Array, reached: list[float], repeats: bool) -> list[Charge]:
    count = len(timetable.tariff.demand_charges) if timetable.tariff else 0
    if not count and (reached or repeats):
        raise InputError("--peak-kw and --repeats need tariff.demand_charges. Add it, or leave them out.")
    if len(reached) not in (0, count) or not all(0 <= peak <= 1e9 for peak in reached):
        fix = f"Give {count} of them, in the tariff's order, each 0 or more."
        raise InputError(f"--peak-kw does not match the tariff's demand charges. {fix}")
    return [
        charge._replace(paid=max(charge.paid, 1e3 * reached[charge.place]))
        if reached and charge.period[0] <= edges[0]
        else charge
        for charge in timetable.charges(edges[0], edges[-1])
    ]


def _shown(time: str) -> str:
    return datetime.fromisoformat(time).isoformat(" ", "minutes")


def _broken(summary: Record) -> list[str]:
    return [f"From {_shown(b['from'])} to {_shown(b['until'])} {b['text']}." for b in summary["broken"]]


def _print_schedule(station: Station, records: list[Record], setup: Setup) -> None:
    out, names, load, summary = console(), station.units, load_name(station), records[-1]["summary"]

    def row(r: Record) -> list[str]:
        flows = [figure(r[load]), figure(r["flow"])]
        figures = [cell(r["level"], 2), *flows, cell(r["head"], 2), cell(r["power"], 1), cell(r["price"], 4)]
        return [_shown(r["time"]), *figures, cell(r["cost"], 2), r["status"], running(r)]

    headers = ["Time", f"Level {names.head_name}", f"{load.title()} {names.flow_name}"]
    headers += [f"Flow {names.flow_name}", f"Head {names.head_name}", f"Power {names.power_name}"]
    money = f" {summary['currency']}" if summary["currency"] else ""
    headers += [f"Price{money}/kWh", f"Cost{money}", "Status", "Running"]
    out.print(table(headers, map(row, records), words=(0, 8, 9)))
    cost = "with no prices" if summary["cost"] is None else f"for {summary['cost']:.2f}{money}"
    end = f"{records[-1]['end_level']:.2f} {names.head_name}"
    out.print(f"\n{station.name}: {summary['energy_kwh']:.1f} kWh {cost}, ending at {end}.", style="bold")
    for charge in summary["demand_charges"]:
        paid = f", where {charge['paid_kw']:.1f} kW is paid for already" * bool(charge["paid_kw"])
        out.print(
            f"Demand charge {charge['charge'] + 1}, from {charge['from'][:10]}: a peak of"
            f" {charge['peak_kw']:.1f} kW{paid}, adds {charge['cost']:.2f}{money}."
        )
    if summary["demand_charges"]:
        out.print(f"The bill is {summary['bill']:.2f}{money}.", style="bold")
    if load == "demand":
        out.print(f"The suction level is taken as {names.say_head(setup.far_level)}.")
    if summary["gap"] is not None:
        least = f"{summary['bound']:.2f}{' kWh' if summary['cost'] is None else money}"
        free = "no staging rules" + " and any peak" * bool(summary["demand_charges"])
        least += " for its energy" * bool(summary["demand_charges"])
        out.print(f"Bound: with {free}, no plan needs less than {least} (gap {summary['gap']:.2f} %).")
    if summary["broken"]:
        out.print("No plan was found that keeps every rule. This is the safest:")
    for line in _broken(summary):
        out.print(line)
