"""When each pump runs, and how fast. Time is a circle, since starts are counted as if the day repeated."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from controller.hydraulics.curves import Array

SHORTEST = 60  # s. A run or a rest that shrinks below this is dropped.


class Switch(NamedTuple):
    time: int
    on: bool
    reach: float = 3600.0  # how far the next step of a descent may move it
    moved: int = 0  # by the last step


@dataclass(frozen=True)
class Duty:
    """One pump's switches, in order from second 0, on and off in turn. With none, `always` is its state."""

    switches: tuple[Switch, ...] = ()
    always: bool = False

    @property
    def starts(self) -> int:
        return len(self.switches) // 2

    def on_at(self, time: float) -> bool:
        if not self.switches:
            return self.always
        return self.switches[bisect_right(self.switches, time, key=lambda switch: switch.time) - 1].on

    def on(self, times: Array) -> Array:
        if not self.switches:
            return np.full(len(times), float(self.always))
        states = np.array([float(switch.on) for switch in self.switches])
        return states[np.searchsorted([switch.time for switch in self.switches], times, "right") - 1]

    def spans(self, horizon: int) -> list[int]:
        """From each switch to the next."""
        return _spans(self.switches, horizon)

    @classmethod
    def of(cls, switches: Iterable[Switch], horizon: int, always: bool = False) -> Self:
        """From switches in order, which may have met, or passed either end of the horizon."""
        kept = list(switches)
        while kept and min(spans := _spans(kept, horizon)) < SHORTEST:
            gone = spans.index(min(spans))
            always = not kept[gone].on
            kept = [switch for at, switch in enumerate(kept) if at not in (gone, (gone + 1) % len(kept))]
        return cls(tuple(sorted(switch._replace(time=switch.time % horizon) for switch in kept)), always)

    def flipped(self, spans: Iterable[tuple[int, int]], horizon: int) -> Self:
        """In the other state for each of these spans, which lie within the horizon and do not overlap."""
        times, first = {switch.time for switch in self.switches}, self.on_at(0)
        for begin, end in spans:
            if end > begin:
                times ^= {begin}
                times ^= {end % horizon}
                first ^= begin == 0
        state, switches = first ^ (0 in times), []
        for time in sorted(times):
            switches.append(Switch(time, state := not state))
        return self.of(switches, horizon, first)


def _spans(switches: "list[Switch] | tuple[Switch, ...]", horizon: int) -> list[int]:
    times = [switch.time for switch in switches]
    return [b - a for a, b in zip(times, [*times[1:], *(t + horizon for t in times[:1])], strict=True)]


@dataclass(frozen=True)
class Plan:
    edges: Array  # of the blocks in which a speed holds, from 0 to the horizon
    duties: tuple[Duty, ...]
    speeds: Array  # by block and pump, whether it runs or not

    def with_duty(self, pump: int, duty: Duty) -> Self:
        return replace(self, duties=(*self.duties[:pump], duty, *self.duties[pump + 1 :]))

    def blocks(self, times: Array) -> NDArray[np.intp]:
        return np.minimum(np.searchsorted(self.edges, times, "right"), len(self.speeds)) - 1

    def settings(self, times: Array) -> Array:
        """By time and pump: the speed, or 0."""
        running = np.array([duty.on(times) for duty in self.duties]).reshape(-1, len(times))
        return np.asarray(running.T * self.speeds[self.blocks(times)])

    def timetable(self, pump: int) -> list[tuple[int, float]]:
        duty = self.duties[pump]
        times = np.union1d(self.edges[:-1], [switch.time for switch in duty.switches])
        speeds = duty.on(times) * self.speeds[self.blocks(times), pump]
        changed = np.flatnonzero(np.diff(speeds, prepend=-1))
        return [(int(times[at]), float(speeds[at]) or 0) for at in changed]
