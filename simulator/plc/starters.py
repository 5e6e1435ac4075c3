"""The PLC's run outputs, with the timers that its own staging keeps to."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from controller.station.schema.station import StagingSpec, StationSpec
from simulator.plant.machines import Machine


class Switching(NamedTuple):
    time: float
    pump: str
    on: bool
    forced: bool  # by a trip, a hand or an interlock, which no staging rule binds


class Starters:
    def __init__(self, station: StationSpec, machines: Sequence[Machine]) -> None:
        self._machines, self._rules, limits = machines, station.staging or StagingSpec(), station.limits
        self.min_running, self._max_running = limits.min_running, limits.max_running or len(machines)
        self._max_drives = len(machines) if limits.max_drives is None else limits.max_drives
        self.locked = False  # by an interlock
        self.forget()

    def forget(self) -> None:
        self.log: list[Switching] = []
        self._starts: dict[str, list[float]] = {machine.name: [-math.inf] for machine in self._machines}
        self._stopped = dict.fromkeys(self._starts, -math.inf)

    @staticmethod
    def obeys(machine: Machine) -> bool:
        return "trip" not in machine.faults and "hand" not in machine.faults

    def call(self, machine: Machine, on: bool, now: float, forced: bool = False) -> None:
        if on == machine.called:
            return
        machine.called = on
        self.log.append(Switching(now, machine.name, on, forced))
        if on:
            self._starts[machine.name] = [*(t for t in self._starts[machine.name] if now - t < 3600), now]
        else:
            self._stopped[machine.name] = now

    def may_start(self, machine: Machine, now: float) -> bool:
        rules, turning = self._rules, [m for m in self._machines if m.called or m.speed]
        this_hour = sum([now - time < 3600 for time in self._starts[machine.name]])
        return (
            self.obeys(machine)
            and not (self.locked or machine.speed)
            and len(turning) < self._max_running
            and (not machine.on_drive or sum([m.on_drive for m in turning]) < self._max_drives)
            and now - self._stopped[machine.name] >= rules.min_off
            and this_hour < (rules.starts_per_hour or math.inf)
            and now - max([times[-1] for times in self._starts.values()]) >= rules.start_gap
        )

    def may_stop(self, machine: Machine, now: float) -> bool:
        enough = sum([other.called for other in self._machines]) > self.min_running
        return enough and now - self._starts[machine.name][-1] >= self._rules.min_run

    def started(self, machine: Machine) -> float:
        return self._starts[machine.name][-1]
