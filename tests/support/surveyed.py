"""A served station, and what `check --live` says of it."""

import itertools
from contextlib import contextmanager

from controller.cli.live import check_live
from tests.support.wired import status_of, wired


@contextmanager
def running(data, served_as=None, **status):
    """A PLC in RUN: its beat advances between any two requests."""
    with wired(data, served_as) as rig:
        beats = itertools.count(8)

        def refresh(request):
            rig.served.publish(status_of(rig.true, beat=next(beats), **status))
            return request

        refresh(None)  # another device may be read before the PLC's first request
        rig.proxy.on_request = refresh
        yield rig


def told(station, capsys):
    sound = check_live(station, as_json=False)
    problems = [line for line in capsys.readouterr().out.splitlines() if line.startswith("problem: ")]
    assert sound == (not problems)
    return problems
