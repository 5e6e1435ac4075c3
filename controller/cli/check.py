"""`pumpwright check`."""

from collections.abc import Iterator
from typing import Annotated

import typer
from rich.table import Table

from controller.cli.output import AsJson, StationFile, cell, console, print_json, table
from controller.control.settings import HEAD_KINDS
from controller.daemon.replanning.sources import WatchedTable
from controller.errors import InputError
from controller.field.devices import check_devices
from controller.field.timing import too_slow_on_the_wire
from controller.station.load import Station, read_station
from controller.station.schema.schedule import TimesSpec
from controller.station.sources import cautions
from controller.station.unit_checks import hopeless_target
from controller.studies.station_summary import Record, station_summary
from controller.tables.forecasts import read_loads
from controller.tables.prices import read_prices
from controller.telemetry.logins import station_brokers
from controller.units import figure


def check(
    station_file: StationFile,
    live: Annotated[bool, typer.Option("--live", help="Also read every signal once. Never writes.")] = False,
    as_json: AsJson = False,
) -> None:
    """Check a station file, and show how it is understood."""
    station = read_station(station_file)
    for key, words in hopeless_target(station.spec):  # the other commands only note it, and still run
        raise InputError(station.document.say(key, words))
    assumed = _check_beyond_the_file(station)
    summary = station_summary(station)
    summary["notes"] = [*summary["notes"], *assumed]
    summary["guesses"] = cautions(station)
    print_json(summary) if as_json else _print(station, summary)
    if live:
        # Imported here, so that checking a file does not load the S7 and Modbus libraries.
        from controller.cli.live import check_live

        if not check_live(station, as_json):
            raise typer.Exit(1)


def _check_beyond_the_file(station: Station) -> list[str]:
    """What the daemon would find out only once it ran. Returns what it would assume about the tables."""
    station_brokers(station)
    check_devices(station)
    if problem := too_slow_on_the_wire(station):
        raise InputError(station.document.say(("block", "status"), problem))
    tariff, schedule, notes = station.spec.tariff, station.spec.schedule, list[str]()
    for name, read in ((tariff and tariff.file, read_prices), (schedule and schedule.forecast, read_loads)):
        if name and not (table := WatchedTable(station, name, read)).refresh(notes):
            raise InputError(table.trouble)
    return notes


def _print(station: Station, summary: Record) -> None:
    out, count = console(), len(summary["pumps"])
    out.print(f"{station.name}: the file is valid; {count} pump{'s' * (count > 1)}\n", style="bold")
    out.print(_pump_table(station, summary["pumps"]))
    if any(model.surface for model in station.spec.models.values()):
        out.print("\nA surface's flows are actual ones, and its band is shown at the best point's head.\n")
    else:
        out.print("\nFlows and heads are at rated speed. Efficiency is the pump's own.\n")
    settings = Table.grid(padding=(0, 2))
    settings.add_column()
    settings.add_column(overflow="fold")
    for label, words in (*_control(station), *_hydraulics(station), *_links(station, summary)):
        settings.add_row(label, words)
    out.print(settings)
    if notes := [*summary["notes"], *summary["guesses"]]:
        out.print()
    for note in notes:
        out.print(f"note: {note}", soft_wrap=True)


def _pump_table(station: Station, pumps: list[Record]) -> Table:
    alike: dict[str, list[Record]] = {}
    for pump in pumps:
        alike.setdefault(repr({**pump, "name": ""}), []).append(pump)
    rows = []
    for group in alike.values():
        pump = group[0]
        speeds = ", ".join(f"{100 * low:g}–{100 * high:g}" for low, high in pump["speeds"] or ())
        labels = [", ".join(each["name"] for each in group), pump["model"], speeds or "fixed"]
        for curve in pump["curves"]:
            moves = f" {pump['blade']}" if isinstance(pump["blade"], str) else ""
            blade = "-" if curve["blade"] is None else f"{curve['blade']:+g}{moves}"
            spans = ["–".join(map(figure, curve[key] or ())) or "none" for key in ("flow_range", "band")]
            best = curve["best"]
            peak = [figure(best["flow"]), cell(best["head"], 2), cell(best["efficiency"], 1)]
            rows.append([*labels, blade, *spans, *peak])
            labels = ["", "", ""]
    flow, head = station.units.flow_name, station.units.head_name
    headers = ["Pumps", "Model", "Speed %", "Blade °", f"Range {flow}", f"Band {flow}"]
    return table([*headers, f"Best {flow}", f"at {head}", "Best %"], rows, words=(0, 1, 2, 3))


def _duration(seconds: float) -> str:
    for name, size in (("h", 3600), ("min", 60)):
        if seconds and seconds % size == 0:
            return f"{seconds / size:g} {name}"
    return f"{seconds:g} s"


def _held(station: Station, value: float) -> str:
    kind = station.settings.target and station.settings.target.kind
    unit = station.units.head_name if kind in HEAD_KINDS else station.units.flow_name
    gauge = station.gauge_reading(value) if kind == "pressure" else None
    return f"{value:g} {unit}" + (f" ({gauge} at the gauge)" if gauge else "")


def _times(period: TimesSpec) -> str:
    hours = "-".join(f"{minute // 60:02}:{minute % 60:02}" for minute in period.hours)
    days = f" on {', '.join(period.days)}" if period.days else ""
    return hours + days + (f" in months {', '.join(map(str, period.months))}" if period.months else "")


def _far_end_and_timetable(station: Station) -> Iterator[tuple[str, str]]:
    if far := station.settings.far_end:
        low, high = map(station.units.say_head, far.heads)
        yield (
            "Far end",
            f"{', '.join(far.loggers)} every {_duration(far.every)}; discharge head {low} to {high}",
        )
    if periods := station.spec.control.timetable:
        yield "Timetable", "\n".join(f"{_times(each)}: {_held(station, each.value)}" for each in periods)


def _control(station: Station) -> Iterator[tuple[str, str]]:
    control, rules = station.spec.control, station.settings.staging
    mode = "control: writes commands to the PLC" if station.settings.in_control else "advise: never writes"
    ramp = "" if control.ramp is None else f"; ramp {control.ramp:g} %/s"
    yield "Mode", f"{mode}; cycle {_duration(control.cycle)}{ramp}"
    target = control.target
    if target is None:
        yield "Target", "none"
    elif isinstance(target.value, float):
        yield "Target", f"{target.kind}, {_held(station, target.value)}"
    else:
        yield "Target", target.kind + (", from the PLC's setpoint" if target.value else "")
    yield from _far_end_and_timetable(station)
    if station.spec.staging is None:
        yield "Staging", "off"
        return
    times = ("min_run", "min_off", "start_gap", "switch_after")
    said = [f"{key} {_duration(getattr(rules, key))}" for key in times if getattr(rules, key)]
    if station.spec.staging.starts_per_hour:
        said.append(f"starts_per_hour {rules.starts_per_hour:g}")
    yield "Staging", ", ".join(said) or "no waiting times"


def _hydraulics(station: Station) -> Iterator[tuple[str, str]]:
    spec, limits, head = station.spec, station.works.limits, station.units.head_name
    said = [f"{limits.min_running} to {min(limits.max_running, len(spec.pumps))} running"]
    if spec.limits.max_drives is not None:
        said.append(f"at most {limits.max_drives} on drives")
    if spec.limits.min_suction_level is not None:
        said.append(f"suction level at least {spec.limits.min_suction_level:g} {head}")
    if spec.limits.max_discharge_head is not None:
        said.append(f"discharge head at most {spec.limits.max_discharge_head:g} {head}")
    yield "Limits", ", ".join(said)
    if spec.system is None:
        yield "System", "off"
    else:
        # A resistance in the wrong units shows at once as a loss, and hardly at all as a coefficient.
        flow = station.works.typical_flow
        loss = station.units.say_head(spec.system.resistance * station.units.resistance * flow**2)
        top = "discharge level" if spec.system.static_head is None else f"{spec.system.static_head:g} {head}"
        yield "System", f"lifts to {top}; loses {loss} at {station.units.say_flow(flow)}"
    if spec.storage is None or station.works.storage is None:
        yield "Storage", "off"
    else:
        least, most = map(station.works.storage.volume, station.works.storage.levels)
        low, high = spec.storage.levels
        yield "Storage", f"{spec.storage.side} side, {low:g} to {high:g} {head}, {figure(most - least)} m3"


def _links(station: Station, summary: Record) -> Iterator[tuple[str, str]]:
    spec, wiring, block = station.spec, station.wiring, summary["block"]
    devices = [
        f"{name}: {device.protocol} at {device.place}"
        + f", security {device.protection}" * (device.protocol == "opc-ua")
        for name, device in spec.devices.items()
    ]
    yield "Devices", "\n".join(devices) or "none"
    if block is None:
        yield "Block", "off"
    else:
        areas = [
            f"{area} {block[area]['bytes']} bytes at {block[area]['address']}"
            for area in ("status", "command")
            if block[area]
        ]
        yield "Block", f"on {block['device']}: {', '.join(areas)}; signature 16#{block['signature']:04X}"
    yield (
        "Signals",
        f"{len(wiring.inputs)} read, {len(wiring.outputs)} for commands" if spec.signals else "off",
    )
    if summary["absent"]:
        yield "Not fitted", ", ".join(_briefly(station, summary["absent"]))
    yield "MQTT", ", ".join(broker.url for broker in spec.mqtt.brokers) if spec.mqtt else "off"
    if spec.mqtt and (node := spec.mqtt.sparkplug):
        place = "in place of" if node.only else "beside"
        yield "Sparkplug", f"edge node {node.group}/{station.name}, {place} the JSON topics"
    if spec.mqtt:
        yield "Remote", ", ".join(spec.mqtt.commands.allow) or "off"
    yield "Page", f"http://{spec.web.listen}/" if spec.web else "off"
    if server := spec.scada.modbus:
        clients = ", ".join(map(str, server.clients)) or "any client"
        yield (
            "Modbus server",
            f"{server.listen}, for {clients}; {', '.join(server.commands.allow) or 'read-only'}",
        )
    if spec.history:
        yield "SCADA export", f"{len(spec.history.columns)} columns mapped"


def _briefly(station: Station, absent: list[str]) -> list[str]:
    """`pump.flow` where no pump has a meter, and the pumps' own names where some have."""
    names = set(absent)
    for part in ("flow", "power"):
        each = {f"{pump}.{part}" for pump in station.works.names}
        names -= each if each <= names else {f"pump.{part}"} - each
    return sorted(names)
