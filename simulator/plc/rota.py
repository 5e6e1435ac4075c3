"""Which pump local control starts or stops next, and the drives' ramp to their common speed."""

import math

from simulator.plant.machines import Machine
from simulator.plant.plant import Plant
from simulator.plc.commissioning import Commissioning
from simulator.plc.starters import Starters

_START_PATIENCE = 10.0  # beyond the usual delay
_PASSED_OVER_FOR = 3600.0  # after a failed start
_IN_TURN = 3.0  # the least time between starts
_JOCKEY = 0.4  # of the largest pump's flow


class Rota:
    """Drives come first, in the file's order. Pumps that are alike take turns."""

    def __init__(self, plant: Plant, starters: Starters, known: Commissioning) -> None:
        self._plant, self.starters, self._known = plant, starters, known
        self._ramp = (plant.station.control.ramp or 1.0) / 100
        order = sorted(plant.machines, key=lambda machine: not machine.on_drive)
        kinds = [(m.on_drive, plant.station.pumps[m.name].model) for m in order]
        self._rank = {machine: kinds.index(kind) for machine, kind in zip(order, kinds, strict=True)}
        sizes = {machine: machine.impeller.best_point(machine.blade)[0] for machine in order}
        smallest = min(order, key=sizes.__getitem__)
        small = plant.aim == "pressure" and sizes[smallest] < _JOCKEY * max(sizes.values())
        self.jockey = smallest if small and plant.waterway.vessel else None
        if self.jockey:
            self._rank[smallest] = len(order)
        self.order = sorted(order, key=self._rank.__getitem__)
        self.wanted = 0  # how many are to run, so that one that is lost is replaced
        self._failed = dict.fromkeys(order, -math.inf)
        self._standing = dict.fromkeys(order, 0.0)
        self._ceiling = math.inf  # on the common speed, from the limit on power

    @property
    def called(self) -> list[Machine]:
        return [machine for machine in self.order if machine.called]

    def supervise(self, now: float, seconds: float) -> None:
        """Drops the outputs of motors that have no power, or that do not start."""
        starters, patience = self.starters, self._plant.spec.start_delay + _START_PATIENCE
        for machine in self.order:
            standing = machine.called and not machine.speed and starters.obeys(machine)
            if standing and self._standing[machine] > patience:
                self._failed[machine] = now
            if (
                machine.called
                and starters.obeys(machine)
                and (starters.powerless or self._failed[machine] == now)
            ):
                starters.call(machine, False, now, forced=True)
            self._standing[machine] = self._standing[machine] + seconds if standing else 0.0

    def next_on(self, now: float) -> Machine | None:
        starters, called = self.starters, self.called
        if now - max(map(starters.started, self.order)) < _IN_TURN:
            return None
        spare = [m for m in self.order if not m.called and starters.may_start(m, now)]
        return min(
            (m for m in spare if not called or self._known.affordable([*called, m], self._known.lift())),
            key=lambda m: (now - self._failed[m] < _PASSED_OVER_FOR, self._rank[m], starters.started(m)),
            default=None,
        )

    def next_off(self, now: float, forced: bool = False) -> Machine | None:
        starters = self.starters
        free = [m for m in self.called if starters.obeys(m) and (forced or starters.may_stop(m, now))]
        return max(reversed(free), key=lambda m: (self._rank[m], -starters.started(m)), default=None)

    def start(self, machine: Machine, speed: float, now: float) -> None:
        self.starters.call(machine, True, now)
        machine.speed_wanted = self._within(machine, speed)
        self.wanted = max(self.wanted, len(self.called))

    def stop(self, machine: Machine, now: float, forced: bool = False) -> None:
        self.starters.call(machine, False, now, forced)
        self.wanted = min(self.wanted, len(self.called))

    def drive(self, speed: float, seconds: float) -> None:
        most, drives = self._ramp * seconds, [m for m in self.order if m.called and m.on_drive]
        if drives and self._known.max_power < math.inf:
            # Near shut-off, power rises far faster than the cube of speed, so the steps are small.
            room = 1 - self._plant.power / self._known.max_power
            self._ceiling = max([m.speed_wanted for m in drives]) + room * min(seconds, 3.0) / 30
        for machine in drives:
            if self.starters.obeys(machine) and not machine.changing:
                wanted, was = self._within(machine, speed), machine.speed_wanted
                machine.speed_wanted = min(max(wanted, was - most), was + most)

    def _within(self, machine: Machine, speed: float) -> float:
        speed = machine.fastest if self._plant.waterway.bypass else speed
        return max(min(speed, machine.fastest, self._known.max_speed, self._ceiling), machine.slowest)
