"""A pump with its motor and starter: how it starts, ramps and stops, and how it fails."""

import math

from controller.station.schema.station import StationSpec
from simulator.plant.impellers import CurveImpeller, Impeller, SurfaceImpeller
from simulator.scenario_schema import PlantSpec

_BLADE_RATE = 0.25  # degrees a second
_USUAL_RAMP = 5.0  # % a second


class Machine:
    def __init__(self, name: str, station: StationSpec, plant: PlantSpec) -> None:
        pump, model = station.pumps[name], station.models[station.pumps[name].model]
        self.name, self.wear = name, plant.pumps.get(name, plant.wear)
        kind = SurfaceImpeller if model.surface else CurveImpeller
        self.impeller: Impeller = kind(model, pump, self.wear, station.units.sizes())
        self.on_drive = pump.drive is not None
        self.slowest, self.fastest = pump.drive.speed if pump.drive else (1.0, 1.0)
        angles = self.impeller.angles
        self._blade_travel = (pump.blade,) * 2 if isinstance(pump.blade, float) else (angles[0], angles[-1])
        self.blade = pump.blade if isinstance(pump.blade, float) else angles[len(angles) // 2]
        self._ramp = (plant.ramp or max(_USUAL_RAMP, 2 * (station.control.ramp or 0.0))) / 100
        self._start_delay = plant.start_delay
        # From the PLC:
        self.called = False
        self.speed_wanted, self.blade_wanted = self.slowest, self.blade
        # What it does:
        self.speed = self.flow = self.power = 0.0
        self.changing = False
        self.faults: set[str] = set()
        self._waited = self._run_for = 0.0
        self._up = False

    @property
    def running(self) -> bool:
        return self.speed > 0

    @property
    def clogging(self) -> float:
        """How much more power it draws than when it started."""
        if not self.wear.clogging:
            return 1.0
        return 1 / (1 + self.wear.clogging / 100 * math.expm1(-self._run_for / self.wear.clogging_time))

    def step(self, seconds: float) -> None:
        faults = self.faults
        if "trip" in faults or not (self.called or self.speed):
            self.speed = self._waited = self._run_for = 0.0
            self.changing = self._up = False
            return
        self._run_for += seconds
        if not self.called and "fail_to_stop" in faults and self._up:
            return
        if not self.called:
            self.speed, self._up = max(self.speed - self._ramp * seconds, 0.0), False
            self.changing = self.speed > 0
            return
        self._turn_blades(seconds)
        if not self.speed:
            self._waited += seconds
            self.changing = True
            if self._waited <= self._start_delay or "fail_to_start" in faults:
                return
            seconds = min(seconds, self._waited - self._start_delay)
        if not (self._up and "speed_stuck" in faults):
            wanted, most = min(max(self.speed_wanted, self.slowest), self.fastest), self._ramp * seconds
            self.speed = min(max(wanted, self.speed - most), self.speed + most)
        self._up = self._up or self.speed >= self.slowest
        self.changing = not self._up

    def _turn_blades(self, seconds: float) -> None:
        if self.blade_wanted != self.blade:
            wanted = min(max(self.blade_wanted, self._blade_travel[0]), self._blade_travel[1])
            most = max(_BLADE_RATE * seconds, 0.01)
            self.blade = round(min(max(wanted, self.blade - most), self.blade + most), 2)
