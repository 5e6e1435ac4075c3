"""Pipework that remembers: the header's head carries over from step to step, in a vessel or a main."""

from collections.abc import Sequence

from simulator.plant.machines import Machine
from simulator.plant.main import ElasticMain, RigidMain
from simulator.plant.pipework import Pipework
from simulator.plant.roots import falling_root
from simulator.plant.vessel import ATMOSPHERE, Vessel
from simulator.scenario_schema import MainSpec

_VAPOUR = 0.24 - ATMOSPHERE  # the head at which water of 20 °C boils


class SurgingPipework(Pipework):
    def fit(self, main: MainSpec | None, vessel: Vessel | None, cycle: float, capacity: float) -> None:
        # The main is taken to lie level, at the datum or the suction level, whichever is lower.
        self._floor = min(self.levels(0.0)[0], 0.0) + _VAPOUR
        self.vessel, self._tolerance = vessel, 1e-7 * capacity
        self._main: ElasticMain | RigidMain
        if main and main.travel >= cycle / 2:
            self._main = ElasticMain(main, self.resistance, cycle, capacity, self._floor)
        else:
            self._main = RigidMain(main, self.resistance)
        self._seconds = self._cavity = 0.0

    @property
    def longest_step(self) -> float:
        return self._main.until_tick

    def advance(self, time: float, seconds: float) -> None:
        self._seconds = seconds  # the step is implicit, so `solve` takes it

    def solve(self, machines: Sequence[Machine], time: float) -> None:
        main, seconds, self._seconds = self._main, self._seconds, 0.0
        if not seconds:
            super().solve(machines, time)
            main.settle(self.discharge_head, self.flow)
            return
        outlet = self._outlet(machines, time)
        suction, turning = self.suction_level, [machine.delivery for machine in machines if machine.speed]
        held = self._held(self.discharge_head) - self._cavity

        def surplus(head: float) -> float:
            pumped = sum([delivery(head - suction) for delivery in turning])
            return pumped - main.takes(head, outlet, seconds) - (self._held(head) - held) / seconds

        head = falling_root(surplus, self.discharge_head, self._floor, self._tolerance)
        self._cavity = max(-surplus(head) * seconds, 0.0) if head == self._floor else 0.0
        self._load(machines, head)
        # From the balance, since an outlet with no resistance takes any flow at its own head.
        self.outflow = self.flow - (self._held(head) - self._cavity - held) / seconds
        main.move(head, self.outflow, outlet, seconds)
        self.delivered = main.delivered
        if not self.consumers:
            self.wanted = self.delivered
        super().advance(time, seconds)

    def _held(self, head: float) -> float:
        return self._main.give * head + (self.vessel.water(head) if self.vessel else 0.0)
