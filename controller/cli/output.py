"""Results to standard output, progress to standard error. Users' text is never taken for markup."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table

Item = TypeVar("Item")

StationFile = Annotated[Path, typer.Argument(metavar="STATION", help="The station file.", show_default=False)]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


def console(stderr: bool = False) -> Console:
    terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=None if terminal else 200)


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, ensure_ascii=False, allow_nan=False))


def print_notes(notes: Iterable[str]) -> None:
    """What was assumed or left out in reading a file."""
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], words: Sequence[int] = (0,)) -> Table:
    """`words` lists the columns of text; the rest are numbers, set to the right."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, header in enumerate(headers):
        grid.add_column(header, justify="left" if position in words else "right", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    return grid


def cell(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:z.{decimals}f}"


def with_progress(items: Sequence[Item], doing: str) -> Iterable[Item]:
    # Rows printed to the same terminal show progress by themselves, and a bar would garble them.
    shown = sys.stderr.isatty() and not sys.stdout.isatty() and len(items) > 200
    if not shown:
        return items

    def tracked() -> Iterable[Item]:
        with Progress(console=console(stderr=True), transient=True, redirect_stdout=False) as progress:
            yield from progress.track(items, description=doing)

    return tracked()
