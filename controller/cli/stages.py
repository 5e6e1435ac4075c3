"""A progress bar for work that comes in stages."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import Progress

from controller.cli.output import console

Stage = Callable[[str], Callable[[float], None]]
_QUIET_SECONDS = 5.0


@contextmanager
def stages() -> Iterator[Stage]:
    """Call what is yielded with a stage's name, and its result with the share done. A log gets lines."""
    terminal, told = sys.stderr.isatty(), time.monotonic()

    def stage(doing: str) -> Callable[[float], None]:
        task = bars.add_task(doing, total=1.0)

        def advance(share: float) -> None:
            nonlocal told
            bars.update(task, completed=share)
            if not terminal and time.monotonic() - told > _QUIET_SECONDS:
                told = time.monotonic()
                print(f"{doing}: {100 * share:.0f} %", file=sys.stderr)

        return advance

    with Progress(console=console(stderr=True), transient=True, disable=not terminal) as bars:
        yield stage
