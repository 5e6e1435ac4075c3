"""A plant behind its PLC, going through a scenario's faults on a clock of its own."""

import math
from typing import TYPE_CHECKING, get_args

from controller import layout
from simulator.plant.machines import Machine
from simulator.plant.plant import Plant
from simulator.plant.sensors import Sensors
from simulator.plc.cascade import HeadCurve
from simulator.plc.plc import Plc
from simulator.scenario import Scenario
from simulator.scenario_schema import DeliveryFault, FaultSpec, PlantFault, SignalFault, SupplyFault

if TYPE_CHECKING:
    from simulator.plant.mains import Mains

_SETTLING_STEP, _SETTLING_STEPS = 10.0, 60  # for each pump


class Site:
    def __init__(
        self,
        scenario: Scenario,
        curve: HeadCurve | None = None,
        throttling: bool = False,
        mains: "Mains | None" = None,
    ) -> None:
        """It starts as local control would have left it. `curve` and `throttling` change that control."""
        station, spec = scenario.station, scenario.spec
        self.plant = Plant(station.spec, spec.plant, spec.seed, scenario.folder, mains)
        self.timetabled_rise = scenario.timetabled_rise
        self.sensors = Sensors(self.plant, spec.seed)
        settings = station.settings
        timeout = spec.plc.timeout or min(max(settings.stale_after, 3 * settings.cycle, 2.0), 600.0)
        self.plant.waterway.bypass = throttling
        self.plc = Plc(self.plant, self.sensors, timeout, curve)
        self.silence = bytes(layout.COMMAND.packing(len(station.works.pumps)).size)
        self.faults: list[FaultSpec] = []  # in force now
        self._timetable, self._head_unit = spec.faults, station.units.head
        self._changes = sorted({time for f in spec.faults for time in (f.at, f.at + f.lasts)}, reverse=True)
        self._settle()
        self._apply_faults()
        self.status = self.plc.refresh(0.0)

    def _settle(self) -> None:
        plant, plc = self.plant, self.plc
        calm, plc.local.settling = 0, True
        for step in range(-_SETTLING_STEPS * (len(plant.machines) + 1), 0):
            before = [machine.speed for machine in plant.machines]
            plc.scan(self.silence, step * _SETTLING_STEP, _SETTLING_STEP)
            plant.step(_SETTLING_STEP, clock_runs=False)
            plc.starters.forget()
            moving = [
                m.changing or abs(m.speed - was) > 1e-5 for m, was in zip(plant.machines, before, strict=True)
            ]
            calm = 0 if any(moving) else calm + 1
            if calm > 8:
                break
        plc.local.settling = False
        self.sensors.follow(0.0)

    def step(self, command: bytes, seconds: float, refresh: bool = True) -> None:
        """The PLC scans the command, the plant moves on, and `status` shows the outcome."""
        self.plc.scan(command, self.plant.time, seconds)
        self.plant.step(seconds)
        self.sensors.follow(seconds)
        self._apply_faults()
        if refresh:
            self.status = self.plc.refresh(self.plant.time)

    def suffers(self, kind: str) -> bool:
        return any(fault.kind == kind for fault in self.faults)

    def _apply_faults(self) -> None:
        now, plant, before = self.plant.time, self.plant, self.faults
        if not self._changes or self._changes[-1] > now:
            return
        while self._changes and self._changes[-1] <= now:
            self._changes.pop()
        self.faults = [fault for fault in self._timetable if fault.at <= now < fault.at + fault.lasts]
        machines = {machine.name: machine for machine in plant.machines}
        for machine in plant.machines:
            self._afflict(machine)
        self.sensors.drifts = [fault for fault in self.faults if fault.kind == "drift"]
        self.sensors.faults = {f.signal or "": f.kind for f in self.faults if f.kind in get_args(SignalFault)}
        plant.waterway.upsets = {
            f.kind: (f.value or 0.0) * (self._head_unit if f.kind == "suction_level" else 1.0)
            for f in self.faults
            if f.kind in get_args(PlantFault)
        }
        self.plc.faults = {fault.kind for fault in self.faults}
        for fault in self.faults:
            if fault.kind == "plc_restart" and fault not in before:
                self.plc.watchdog.restart()
            elif fault.kind == "hand" and fault not in before and fault.value is not None:
                self._by_hand(machines[fault.pump or ""], fault.value)

    def _afflict(self, machine: Machine) -> None:
        own = [
            f
            for f in self.faults
            if f.pump == machine.name or (not f.pump and f.kind in get_args(SupplyFault))
        ]
        machine.faults = {fault.kind for fault in own}
        caps = [f.value or 0.0 for f in own if f.kind == "speed_cap" and machine.on_drive]
        machine.cap = min(caps, default=math.inf)
        left = [(f.value or 0.0) / 100 for f in own if f.kind in get_args(DeliveryFault)]
        machine.clear = min(left, default=1.0)

    def _by_hand(self, machine: Machine, speed: float) -> None:
        self.plc.starters.call(machine, speed > 0, self.plant.time, forced=True)
        machine.speed_wanted = speed
