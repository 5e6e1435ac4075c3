"""A pump with its motor and starter: how it starts, ramps and stops, and how it fails."""

import math

from controller.station.schema.station import StationSpec
from simulator.plant.impellers import CurveImpeller, Impeller, SurfaceImpeller
from simulator.plant.roots import falling_root
from simulator.scenario_schema import PlantSpec

_BLADE_RATE = 0.25  # degrees a second
_USUAL_RAMP = 5.0  # % a second
_RAG_DRAG = 0.15  # the power that a full load of rags adds by rubbing
_IN_AIR = 0.35  # the share of its shut-off power that an air-locked pump draws


def valve_resistance(opening: float, flow: float, head: float) -> float:
    """What a valve adds at this share of its travel, if wide open it loses 1 % of `head` at `flow`."""
    return 0.01 * head / flow**2 * (max(opening, 1e-4) ** -2 - 1)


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
        self._valve_travel = plant.valve_travel
        self._grip = 1 - plant.slip / 100 if self.on_drive else 1.0
        # From the PLC:
        self.called = False
        self.speed_wanted, self.blade_wanted = self.slowest, self.blade
        # What it does:
        self.speed = self.flow = self.power = 0.0
        self.changing = False
        self.faults: set[str] = set()
        self.cap = math.inf  # on a drive's speed
        self.clear = 1.0  # the share of its flow that rags or air leave
        self.opening = 1.0  # of its discharge valve, while it turns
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

    def turns_at(self, command: float) -> float:
        """Its true speed, once it has reached this command."""
        if "bypass" in self.faults:
            return 1.0
        return min(max(command, self.slowest), self.fastest, self.cap) * self._grip

    def delivery(self, head: float) -> float:
        """Its flow against this station head."""
        flow, speed, blade, clear = self.impeller.flow, self.speed, self.blade, self.clear
        free = clear * flow(speed, blade, head)
        if self.opening == 1 or not free:
            return free
        if not self.opening:
            return 0.0
        valve = valve_resistance(self.opening, *self.impeller.best_point(blade))
        return falling_root(
            lambda q: clear * flow(speed, blade, head + valve * q * q) - q, self.flow, 0.0, 1e-9 * free
        )

    def load(self, head: float, bypass: bool) -> None:
        """Sets its flow and power."""
        if not self.speed:
            self.flow = self.power = 0.0
            return
        self.flow = self.delivery(head)
        power = self.impeller.power(
            self.speed, self.blade, self.flow, head, bypass or "bypass" in self.faults
        )
        fouling = _IN_AIR if "air_lock" in self.faults else 1 + _RAG_DRAG * (1 - self.clear)
        self.power = power * self.clogging * fouling

    def step(self, seconds: float) -> None:
        faults = self.faults
        dead = "trip" in faults or "supply_dip" in faults or ("inhibit" in faults and not self.speed)
        if dead or not (self.called or self.speed):
            self.speed = self._waited = self._run_for = 0.0
            self.changing = self._up = False
            return
        self._run_for += seconds
        if not self.called and "fail_to_stop" in faults and self._up:
            return
        if not self.called:
            if self._valve_travel:  # the motor runs on until its valve has shut
                closing = min(self.opening * self._valve_travel, seconds)
                self.opening = max(self.opening - seconds / self._valve_travel, 0.0)
                seconds -= closing
            self.speed, self._up = max(self.speed - self._ramp * seconds, 0.0), False
            self.changing = self.speed > 0
            return
        self._turn_blades(seconds)
        if not self.speed:
            self._waited += seconds
            self.changing, self.opening = True, 0.0 if self._valve_travel else 1.0
            if self._waited <= self._start_delay or "fail_to_start" in faults:
                return
            seconds = min(seconds, self._waited - self._start_delay)
        if self._up and self.opening < 1:
            self.opening = min(self.opening + seconds / self._valve_travel, 1.0)
        if not (self._up and "speed_stuck" in faults):
            wanted, most = self.turns_at(self.speed_wanted), self._ramp * seconds
            self.speed = min(max(wanted, self.speed - most), self.speed + most)
        self._up = self._up or self.speed >= self.turns_at(0.0)
        self.changing = not self._up or self.opening < 1

    def _turn_blades(self, seconds: float) -> None:
        if self.blade_wanted != self.blade:
            wanted = min(max(self.blade_wanted, self._blade_travel[0]), self._blade_travel[1])
            most = max(_BLADE_RATE * seconds, 0.01)
            self.blade = round(min(max(wanted, self.blade - most), self.blade + most), 2)
