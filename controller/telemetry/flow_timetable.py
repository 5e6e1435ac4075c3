"""A control centre's timetable of flows, as a station holds it."""

from bisect import bisect_right
from itertools import pairwise
from typing import Any, NamedTuple

from controller.telemetry.commands import RefusalError, moment_of

MOST_STEPS = 80
_BEGINS_WITHIN = 300.0  # which allows for a centre whose clock is somewhat ahead


class FlowTimetable(NamedTuple):
    """Times are on the daemon's own clock, so a step of the date cannot move or prolong it."""

    times: tuple[float, ...]
    flows: tuple[float, ...]
    sender: str
    lapses: float

    def flow(self, now: float) -> float:
        return self.flows[max(bisect_right(self.times, now) - 1, 0)]


def read_steps(steps: list[Any], until: Any, time: float) -> tuple[list[float], list[float], float]:
    """The seconds from now to each step, its flow, and the seconds to the end."""
    pairs = all(type(step) is list and len(step) == 2 and type(step[1]) in (int, float) for step in steps)
    if not (pairs and 0 < len(steps) <= MOST_STEPS):
        raise RefusalError("malformed", f"flows must be 1 to {MOST_STEPS} pairs of a time and a flow.")
    times = [moment_of("each time in flows", when) - time for when, _ in steps]
    end = moment_of("until", until) - time
    if any(later <= earlier for earlier, later in pairwise([*times, end])):
        raise RefusalError("malformed", "The times in flows must rise, and until must come after them.")
    if end <= 0:
        raise RefusalError("expired", "until has passed. Check both clocks.")
    if times[0] > _BEGINS_WITHIN:
        raise RefusalError("malformed", "flows must begin with the flow for now. Check both clocks.")
    return times, [flow for _, flow in steps], end
