"""`pumpwright fleet`."""

import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError
from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from controller.cli.output import AsJson, cell, console, print_json, table
from controller.errors import InputError, PumpwrightError
from controller.station.schema.telemetry import LoginSpec, broker_url
from controller.telemetry.logins import read_broker
from controller.telemetry.watch import Watch
from controller.units import figure

_HEADERS = ("Station", "Link", "State", "Flow", "kWh/m³", "Age, s", "Alarms")
_QUIET = 0.5


def _file(purpose: str) -> Any:
    return typer.Option(metavar="FILE", help=purpose, show_default=False)


def fleet(
    url: Annotated[str, typer.Argument(metavar="BROKER_URL", help="mqtt://HOST:PORT, or mqtts, ws or wss.")],
    as_json: AsJson = False,
    every: Annotated[float, typer.Option(metavar="SECONDS", help="Time between refreshes.")] = 2.0,
    once: Annotated[bool, typer.Option("--once", help="Print once, when every station is heard.")] = False,
    wait: Annotated[float, typer.Option(metavar="SECONDS", help="The longest that --once waits.")] = 10.0,
    username: Annotated[str | None, typer.Option(metavar="NAME", help="The login.")] = None,
    password_file: Annotated[str | None, _file("Holds the password.")] = None,
    ca_file: Annotated[str | None, _file("The CA to trust, in place of the system's.")] = None,
    cert_file: Annotated[str | None, _file("A client certificate.")] = None,
    key_file: Annotated[str | None, _file("Its key.")] = None,
) -> None:
    """Show every station on a broker, live."""
    for flag, seconds in (("--every", every), ("--wait", wait)):
        if not 0.1 <= seconds <= 86400:
            raise InputError(f"{flag} is {seconds:g}. Give 0.1 to 86400 seconds.")
    try:
        login = LoginSpec(
            username=username,
            password_file=password_file,
            ca_file=ca_file,
            cert_file=cert_file,
            key_file=key_file,
        )
        login.require_fit(broker_url(url))
    except ValidationError as error:
        raise InputError(f"{error.errors()[0]['loc'][0]} must be one line of printable text.") from None
    except ValueError as error:
        raise InputError(str(error)) from None
    with suppress(KeyboardInterrupt), closing(Watch(read_broker(url, login, Path()))) as watch:
        if once:
            _gather(watch, wait)
            _print(watch, as_json)
        elif sys.stdout.isatty() and not as_json:
            _show_live(watch, every)
        else:
            while True:
                watch.listen(every)
                _print(watch, as_json)


def _gather(watch: Watch, wait: float) -> None:
    deadline, known = time.monotonic() + wait, -1
    while (left := deadline - time.monotonic()) > 0:
        watch.listen(min(left, _QUIET))
        if watch.trouble:
            raise PumpwrightError(f"{watch.trouble}.")
        known, before = len(watch.fleet.records(0.0)), known
        if known == before and watch.fleet.complete:
            return


def _records(watch: Watch) -> list[dict[str, Any]]:
    records = watch.fleet.records(time.monotonic())
    # Without the broker, nothing is known of any station's link.
    return [record | {"online": None, "stale": True} for record in records] if watch.trouble else records


def _print(watch: Watch, as_json: bool) -> None:
    if not as_json:
        console().print(_view(watch, None))
        return
    if watch.trouble:
        print(f"{watch.trouble}. Trying again.", file=sys.stderr)
    for record in _records(watch):
        print_json(record)
    sys.stdout.flush()


def _show_live(watch: Watch, every: float) -> None:
    screen = console()
    with Live(console=screen, auto_refresh=False) as live:
        watch.listen(min(every, _QUIET))
        while True:
            live.update(_view(watch, max(screen.height - 6, 1)), refresh=True)
            watch.listen(every)


def _view(watch: Watch, most: int | None) -> RenderableType:
    records = _records(watch)
    online, alarmed = sum(r["online"] is True for r in records), sum(bool(r["alarms"]) for r in records)
    summary = f"Stations: {len(records)}, online: {online}, with alarms: {alarmed}."
    if most is not None and len(records) > most:
        summary += f" Showing the {most} most in need of attention."
    if watch.fleet.ignored:
        summary += f" Messages ignored: {watch.fleet.ignored}."
    records.sort(key=lambda record: (not record["stale"], not record["alarms"]))
    grid = table(_HEADERS, map(_row, records[:most]), words=(0, 1, 2, 6))
    if most is not None:  # a line for each, or the count would be wrong
        for column in grid.columns:
            column.overflow, column.no_wrap = "ellipsis", True
        grid.columns[-1].max_width = max(console().width - 72, 12)
    lost = [Text(f"{watch.trouble}. Trying again.", "bold red")] if watch.trouble else []
    return Group(*lost, Text(summary), grid)


def _row(record: dict[str, Any]) -> list[str]:
    link = {True: "silent" if record["stale"] else "online", False: "offline", None: "unknown"}[
        record["online"]
    ]
    flow, age, alarms = record["flow"], cell(record["age"], 0), record["alarms"]
    named = f"{len(alarms)}: {', '.join(alarms)}" if alarms else ""
    if record["stale"]:  # an old value must not look like a live one
        return [record["station"], link, "-", "-", "-", age, named]
    flow_text = "-" if flow is None else f"{figure(flow)} {record['units']['flow'] or ''}"
    return [
        record["station"],
        link,
        record["state"] or "-",
        flow_text,
        cell(record["specific_energy"], 4),
        age,
        named,
    ]
