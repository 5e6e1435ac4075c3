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
    power_lost: bool = False  # the motor dropped out, so its rest is `restart_after`


def rest_after(stop: Switching, rules: StagingSpec) -> float:
    return rules.restart_after if stop.power_lost and rules.restart_after is not None else rules.min_off


class Starters:
    def __init__(self, station: StationSpec, machines: Sequence[Machine]) -> None:
        self._machines, self._rules, limits = machines, station.staging or StagingSpec(), station.limits
        self.min_running, self._max_running = limits.min_running, limits.max_running or len(machines)
        self._max_drives = len(machines) if limits.max_drives is None else limits.max_drives
        self.locked = False  # by an interlock
        self.powerless = False
        self._dropped: set[str] = set()  # motors that stand for want of power, whatever their outputs say
        self.forget()

    def forget(self) -> None:
        self.log: list[Switching] = []
        self._starts: dict[str, list[float]] = {machine.name: [-math.inf] for machine in self._machines}
        self._rested = dict.fromkeys(self._starts, -math.inf)  # when each rest is over

    @staticmethod
    def obeys(machine: Machine) -> bool:
        return "trip" not in machine.faults and "hand" not in machine.faults

    def call(self, machine: Machine, on: bool, now: float, forced: bool = False) -> None:
        if on == machine.called:
            return
        if on and "inhibit" in machine.faults:
            return
        machine.called = on
        if machine.name not in self._dropped:
            self._note(Switching(now, machine.name, on, forced))

    def _note(self, switching: Switching) -> None:
        now, name = switching.time, switching.pump
        self.log.append(switching)
        if switching.on:
            self._starts[name] = [*(t for t in self._starts[name] if now - t < 3600), now]
        else:
            self._rested[name] = now + rest_after(switching, self._rules)

    def watch_supply(self, powerless: bool, now: float) -> None:
        """Before a scan sets the outputs."""
        self.powerless = powerless
        if powerless and not self._dropped:
            for machine in self._machines:
                self._dropped.add(machine.name)
                if machine.called:
                    self._note(Switching(now, machine.name, False, forced=True, power_lost=True))

    def note_restarts(self, now: float) -> None:
        """After a scan. An output that is on when the power returns starts its motor."""
        if self._dropped and not self.powerless:
            self._dropped.clear()
            for machine in self._machines:
                if machine.called:
                    self._note(Switching(now, machine.name, True, forced=not self.obeys(machine)))

    def ready(self, machine: Machine, now: float) -> bool:
        """Whether its own state and timers would let it start."""
        this_hour = sum([now - time < 3600 for time in self._starts[machine.name]])
        return (
            self.obeys(machine)
            and "inhibit" not in machine.faults
            and now >= self._rested[machine.name]
            and this_hour < (self._rules.starts_per_hour or math.inf)
        )

    def may_start(self, machine: Machine, now: float) -> bool:
        rules, turning = self._rules, [m for m in self._machines if m.called or m.speed]
        return (
            self.ready(machine, now)
            and not (self.locked or self._dropped or machine.speed)
            and len(turning) < self._max_running
            and (not machine.on_drive or sum([m.on_drive for m in turning]) < self._max_drives)
            and now - max([times[-1] for times in self._starts.values()]) >= rules.start_gap
        )

    def may_stop(self, machine: Machine, now: float) -> bool:
        enough = sum([other.called for other in self._machines]) > self.min_running
        return enough and now - self._starts[machine.name][-1] >= self._rules.min_run

    def started(self, machine: Machine) -> float:
        return self._starts[machine.name][-1]
