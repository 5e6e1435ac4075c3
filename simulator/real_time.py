"""A site behind real sockets, keeping pace with the wall clock."""

import time
from collections.abc import Callable, Iterator

from simulator.serving import Served
from simulator.site import Site

_REFRESH = 0.1
_LONGEST_STEP = 1.0  # after a pause, such as a suspended laptop, the plant does not leap


def in_real_time(
    site: Site, served: Served, cycle: float, wait_until: Callable[[float], bool]
) -> Iterator[None]:
    """Yields after each scan, until `wait_until` says to stop."""
    period, before = min(_REFRESH, cycle / 2), time.monotonic()
    served.publish(site.status, site.plant.far_report)
    while wait_until(before + period):
        now = time.monotonic()
        site.step(served.command(), min(now - before, _LONGEST_STEP))
        served.publish(site.status, site.plant.far_report)
        before = now
        yield
