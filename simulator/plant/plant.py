"""The pumps in their waterway, with what a scenario leaves unsaid filled in from the station file."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

from controller.station.schema.station import StationSpec
from simulator.plant.logger import Logger
from simulator.plant.machines import Machine
from simulator.plant.pipework import Basin, Pipework, Waterway
from simulator.plant.profiles import Profile
from simulator.plant.surge import SurgingPipework
from simulator.plant.vessel import Vessel
from simulator.scenario_schema import PlantSpec, ProfileSpec, VesselSpec

if TYPE_CHECKING:
    from simulator.plant.mains import Mains

HEAD_AIMS = ("pressure", "critical_point", "level", "schedule")
_USUAL_SUBMERGENCE = 2.5  # m above min_suction_level
_TO_SPARE = 1.0  # m by which a far end's target lies above what its consumers need
_USUAL_PRECHARGE = 0.8  # of the pressure target, or else of the static head
_USUAL_VESSEL = 60.0  # seconds of one pump's flow


class Plant:
    def __init__(
        self, station: StationSpec, spec: PlantSpec, seed: int, folder: Path, mains: "Mains | None" = None
    ) -> None:
        """The scenario's own file names start from `folder`. `mains` are shared with other plants."""
        self.station, self.spec, self._seed, self._units = station, spec, seed, station.units.sizes()
        self.machines = [Machine(name, station, spec) for name in station.pumps]
        self.time = self.energy = self.volume = self.shortfall = 0.0
        limits, target = station.limits, station.control.target
        drives = [m for m in self.machines if m.on_drive][: limits.max_drives]
        self.fleet = [*drives, *(m for m in self.machines if not m.on_drive)][: limits.max_running]
        points = [machine.impeller.best_point(machine.blade) for machine in self.fleet]
        self.pump_flow = sum(flow for flow, _ in points) / len(points)
        self._pump_head = min(head for _, head in points) * (0.85 if drives else 1.0)
        self.aim = target.kind if target else "system_curve" if station.system else "flow"
        self._aim_unit = self._units.head if self.aim in HEAD_AIMS else self._units.flow
        self._value = target.value * self._aim_unit if target and isinstance(target.value, float) else None
        # The PLC of such a station knows nothing of the far end, and holds a pressure that serves the peak.
        self.far_target = self._value if self.aim == "critical_point" else None
        self.aim, self._value = (
            ("pressure", None) if self.aim == "critical_point" else (self.aim, self._value)
        )
        self.capacity = self.pump_flow * len(self.fleet)
        self.waterway: Waterway
        if spec.network:
            from simulator.plant.mains import Mains
            from simulator.plant.network import Network

            self.waterway = Network(spec.network, mains or Mains(folder / spec.network.file), self.machines)
        else:
            self.waterway = self._pipework()
        self.waterway.solve(self.machines, 0.0)
        self.setpoint = self._profile(spec.setpoint, self._aim_unit, Profile.constant(self._usual_target()))
        self.timetabled = 0.0  # m that local control adds to a head target, where it keeps the timetable
        self.logger = (
            Logger(spec.logger, spec.noise / 100 * self._pump_head, seed) if self.far_target else None
        )

    def step(self, seconds: float, clock_runs: bool = True) -> None:
        """With the clock held, the pumps move but no level, demand or meter does."""
        water = self.waterway
        if not clock_runs:
            self._move(seconds)
            water.solve(self.machines, self.time)
            return
        end = self.time + seconds
        while seconds > 1e-9:
            part = min(seconds, water.longest_step)
            seconds -= part
            self._move(part)
            water.advance(self.time, part)
            self.time = end - seconds
            water.solve(self.machines, self.time)
            self.energy += self.power * part
            self.volume += water.flow * part
            self.shortfall += max(water.wanted - water.delivered, 0.0) * part
        self.time = end
        if self.logger:
            self.logger.note(water.far_head, end)

    def _move(self, seconds: float) -> None:
        for machine in self.machines:
            machine.step(seconds)
        water, travel = self.waterway, self.spec.valve_travel
        wanted, most = water.upsets.get("valve", 100.0) / 100, seconds / travel if travel else math.inf
        water.opening = min(max(min(wanted, 1.0), water.opening - most), water.opening + most)

    @property
    def far_report(self) -> float:
        return self.logger.report if self.logger else math.nan

    @property
    def power(self) -> float:
        return sum([machine.power for machine in self.machines])

    @property
    def head(self) -> float:
        return self.waterway.discharge_head - self.waterway.suction_level

    @property
    def stored_level(self) -> float:
        storage, water = self.station.storage, self.waterway
        return water.suction_level if storage and storage.side == "suction" else water.discharge_level

    def _profile(self, given: ProfileSpec | None, unit: float, usual: Profile) -> Profile:
        return usual if given is None else Profile.of(given, unit, self._seed)

    def _usual_target(self) -> float:
        target, storage = self.station.control.target, self.station.storage
        if self._value is not None:
            return self._value
        if self.far_target is not None:
            water, most = (
                self.waterway,
                (self.station.limits.max_discharge_head or math.inf) * self._units.head,
            )
            if isinstance(water, Pipework) and water.demand:
                return min(self.far_target + water.resistance * water.demand.highest**2, 0.98 * most)
            return water.suction_level + self._pump_head
        if target and target.range:
            return sum(target.range) / 2 * self._aim_unit
        if storage and self.aim in ("level", "schedule"):
            return sum(storage.levels) / 2 * self._units.head
        return self.waterway.suction_level + self._pump_head if self.aim == "pressure" else self.capacity / 2

    def _basin(self, side: str, given: ProfileSpec | None) -> Basin | None:
        storage, unit = self.station.storage, self._units.head
        if storage is None or storage.side != side:
            return None
        held = self._value if self.aim in ("level", "schedule") else None
        usual = Profile.constant(sum(storage.levels) / 2 * unit if held is None else held)
        table = [(level * unit, volume) for level, volume in storage.volume]
        return Basin(table, self._profile(given, unit, usual)(0.0))

    def _pipework(self) -> Pipework:
        station, spec, units = self.station, self.spec, self._units
        well, tank = (
            self._basin("suction", spec.suction_level),
            self._basin("discharge", spec.discharge_level),
        )
        lowest = station.limits.min_suction_level
        usual = 0.0 if lowest is None else lowest * units.head + _USUAL_SUBMERGENCE
        # A station that sleeps is a booster: it has a vessel, hardly any demand at night, and a suction
        # pressure from which its pumps reach the target.
        booster = station.control.sleep is not None
        if booster and self._value:
            usual = max(usual, self._value - self.machines[0].impeller.best_point(self.machines[0].blade)[1])
        if station.constants.suction_level is not None:
            usual = station.constants.suction_level * units.head
        source = well or self._profile(spec.suction_level, units.head, Profile.constant(usual))
        suction = source.level if isinstance(source, Basin) else source(0.0)

        system = station.system
        static = system.static_head if system and spec.static_head is None else spec.static_head
        friction = system.resistance if system and spec.resistance is None else spec.resistance
        head = self._value - suction if self.aim == "pressure" and self._value else self._pump_head
        top = suction + 0.85 * head if static is None else static * units.head
        if self.far_target is not None and spec.static_head is None:
            top = self.far_target - _TO_SPARE
        resistance = 0.15 * head / self.capacity**2 if friction is None else friction * units.resistance
        outlet = tank or self._profile(spec.discharge_level, units.head, Profile.constant(top))

        main = Pipework(source, outlet, resistance)
        self.capacity = self._most_flow(main, head if self.aim == "pressure" else -math.inf) or self.capacity
        night, peak = (0.01, 0.6) if booster else (0.32, 0.8)
        town = Profile.daily(night * self.capacity, peak * self.capacity)
        balanced = Profile.constant(self._value) if self.aim == "flow" and self._value else None
        usual_load = balanced or Profile.daily(0.2 * self.capacity, 0.5 * self.capacity)
        demand = None
        if tank or spec.demand or self.aim in ("pressure", "system_curve"):
            demand = self._profile(spec.demand, units.flow, usual_load if tank else town)
        inflow = self._profile(spec.inflow, units.flow, usual_load) if well else None
        fitted = spec.vessel
        if booster and "vessel" not in spec.model_fields_set:
            fitted = VesselSpec.model_construct(volume=_USUAL_VESSEL * self.pump_flow)
        if not (spec.main or fitted):
            return Pipework(source, outlet, resistance, inflow, demand)
        surging, vessel = SurgingPipework(source, outlet, resistance, inflow, demand), None
        if fitted:
            working = suction + head if self.aim == "pressure" else surging.levels(0.0)[1]
            given = fitted.precharge
            precharge = max(_USUAL_PRECHARGE * working, 0.0) if given is None else given * units.head
            vessel = Vessel(fitted.volume, precharge)
        surging.fit(spec.main, vessel, station.control.cycle, self.capacity)
        return surging

    def _most_flow(self, main: Pipework, least_head: float) -> float:
        for machine in self.fleet:
            machine.speed = machine.fastest
        main.solve(self.machines, 0.0)
        head = max(main.discharge_head - main.suction_level, least_head)
        most = sum(machine.impeller.flow(machine.speed, machine.blade, head) for machine in self.fleet)
        for machine in self.fleet:
            machine.speed = 0.0
        return most
