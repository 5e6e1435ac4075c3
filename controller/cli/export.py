"""`pumpwright export`."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TextIO

import typer

from controller.cli.output import StationFile
from controller.errors import InputError, PumpwrightError
from controller.station.load import read_station
from controller.store.export import write_cycles, write_events, write_periods
from controller.store.history_reader import DAY, open_history
from controller.store.history_writer import PERIODS


class Rows(StrEnum):
    cycles = "cycles"
    minutes = "minutes"
    hours = "hours"
    days = "days"
    events = "events"


def export(
    station_file: StationFile,
    state_dir: Annotated[Path | None, typer.Option(metavar="DIR", help="As given to `run`.")] = None,
    rows: Annotated[Rows, typer.Option(help="What each row is.")] = Rows.cycles,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Like 2026-03-01; UTC unless it names a zone."),
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The first time left out.")] = None,
    out: Annotated[Path | None, typer.Option(help="A new file, in place of standard output.")] = None,
) -> None:
    """Write the daemon's history as CSV. The daemon may be running."""
    from controller.daemon.process import usual_state_dir

    station = read_station(station_file)
    state_dir = state_dir or usual_state_dir(station.name)
    span = _moment("--from", start, -math.inf), _moment("--to", end, math.inf)
    if span[0] >= span[1]:
        raise InputError("--to is not after --from. For one day, give the next day's date as --to.")
    with open_history(state_dir) as history, _destination(out) as file:
        if rows is Rows.events:
            count = write_events(file, history, *span)
        elif rows is Rows.cycles:
            count = write_cycles(file, history, station, *span)
        else:
            count = write_periods(file, history, station, PERIODS.get(rows, DAY), *span)
    if not count:
        hint = " Older times may still have --rows minutes or hours." if rows is Rows.cycles else ""
        print(f"The history has no {rows} in this range.{hint}", file=sys.stderr)
    elif out:
        print(f"Wrote {count} {rows} to {out}.", file=sys.stderr)


def _moment(flag: str, text: str | None, default: float) -> float:
    if text is None:
        return default
    try:
        moment = datetime.fromisoformat(text.strip())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        fix = "Write it like 2026-03-01 or 2026-03-01T06:00+08:00."
        raise InputError(f"{flag} {text!r} is not a time. {fix}") from None


@contextmanager
def _destination(path: Path | None) -> Iterator[TextIO]:
    try:
        # The mark makes Excel read UTF-8.
        file = path.open("x", encoding="utf-8-sig", newline="") if path else sys.stdout
    except FileExistsError:
        raise InputError(f"{path} exists, and is left as it is. Name a new file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Name another place.") from None
    whole = False
    try:
        yield file
        file.close() if path else file.flush()
        whole = True
    except BrokenPipeError:
        _discard(file)
        raise SystemExit(1) from None
    except OSError as error:
        _discard(file)
        raise PumpwrightError(f"{path or 'the output'}: cannot be written ({error.strerror}).") from None
    finally:
        if path and not whole:  # a part would pass for the whole
            path.unlink(missing_ok=True)


def _discard(file: TextIO) -> None:
    """What is still buffered would fail again when Python exits."""
    if not file.closed:
        os.dup2(os.open(os.devnull, os.O_WRONLY), file.fileno())
