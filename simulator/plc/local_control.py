"""Conventional control, done well: one common speed, and pumps staged in a fixed order on thresholds.

It reads the plant's true values, and its loop gain comes from the true curves, as if perfectly tuned. Both
flatter it, which is the safe side for a baseline.
"""

import math
from collections.abc import Sequence

from simulator.plant.machines import Machine
from simulator.plant.pipework import Basin, Pipework
from simulator.plant.plant import Plant
from simulator.plc.starters import Starters

_RUN_OUT, _STAGE_DOWN_BELOW, _STARVED = 1.2, 1.1, 0.65  # shares of best-efficiency flow
_SPARE_SPEED = 0.97
_LOOP_TIME, _REVIEW, _URGENT = 6.0, 10.0, 20.0


class LocalControl:
    def __init__(self, plant: Plant, starters: Starters) -> None:
        self._plant, self._starters = plant, starters
        station, units = plant.station, plant.station.units.sizes()
        self.pressure: float | None = None  # held in place of the station's own target
        self.throttling = False  # every pump at full speed, and a valve takes the surplus
        self._ramp = (station.control.ramp or 1.0) / 100
        self.lasting = station.staging.switch_after if station.staging else 300.0
        self._order = sorted(plant.machines, key=lambda machine: not machine.on_drive)
        system = station.system
        self._static = (system.static_head or 0.0) * units.head if system else 0.0
        self._resistance = system.resistance * units.resistance if system else 0.0
        self._speed, self._load = 0.9, math.nan
        if isinstance(main := plant.waterway, Pipework) and (load := main.inflow or main.demand):
            self._load = load(0.0)  # a run begins in balance
        self._reviewed, self._wish, self._wished = -math.inf, 0, 0.0
        self._gauge: Basin | None = None
        if station.storage and plant.aim in ("level", "schedule"):
            storage, target = station.storage, station.control.target
            self._gauge = Basin([(level * units.head, volume) for level, volume in storage.volume], 0.0)
            band = (target and target.band) or (storage.levels[1] - storage.levels[0]) / 8
            self._band, self._sign = band * units.head, 1 if storage.side == "suction" else -1

    def track(self) -> None:
        """While the daemon is followed, so that a hand-back starts from what runs."""
        speeds = [m.speed_wanted for m in self._plant.machines if m.called and m.on_drive]
        self._speed = sum(speeds) / len(speeds) if speeds else self._speed
        self._load, self._wish = math.nan, 0

    def step(self, now: float, seconds: float) -> None:
        flow, head = self._duty(seconds)
        ours = [machine for machine in self._order if machine.called and self._starters.obeys(machine)]
        self._set_speeds([machine for machine in ours if machine.on_drive], flow, head, seconds)
        if now - self._reviewed >= _REVIEW and not any(machine.changing for machine in self._order):
            self._reviewed = now
            self._stage(ours, flow, head, now)

    def _duty(self, seconds: float) -> tuple[float, float]:
        plant, water = self._plant, self._plant.waterway
        value = plant.setpoint(plant.time)
        if self.pressure is not None or plant.aim in ("pressure", "system_curve"):
            top = self._static if math.isnan(water.discharge_level) else water.discharge_level
            needed = value if plant.aim == "pressure" else top + self._resistance * water.flow**2
            flow, head = water.flow, (self.pressure or needed) - water.suction_level
            return flow, head
        if self._gauge:
            stored, aim = (self._gauge.volume_at(level) for level in (plant.stored_level, value))
            edges = [self._gauge.volume_at(value + side * self._band) for side in (-1, 1)]
            span = max((edges[1] - edges[0]) / 2 / plant.pump_flow, 120.0)
            excess = self._sign * (stored - aim) / span
            load = water.flow - excess if math.isnan(self._load) else self._load + excess * seconds / span / 4
            self._load = min(max(load, 0.0), plant.capacity)
            value = max(self._load + excess, 0.0)
        elif plant.aim == "max_flow":
            value = 2 * plant.capacity
        if self.throttling:
            water.throttle = max(value, 1e-9)
            return value, water.discharge_level + self._resistance * value**2 - water.suction_level
        return value, plant.head

    def _given(self, pumps: Sequence[Machine], speed: float, head: float) -> float:
        """With these at a common speed, and any that the PLC cannot command as they are."""
        others = [m for m in self._order if m.speed and not self._starters.obeys(m)]
        flows = [m.impeller.flow(min(max(speed, m.slowest), m.fastest), m.blade, head) for m in pumps]
        return sum(flows) + sum([m.impeller.flow(m.speed, m.blade, head) for m in others])

    def _set_speeds(self, drives: list[Machine], flow: float, head: float, seconds: float) -> None:
        if not drives:
            return
        plant, speed, most = self._plant, self._speed, self._ramp * seconds
        steady = [machine for machine in drives if not machine.changing]
        now = sum([m.impeller.flow(speed, m.blade, plant.head) for m in steady])
        there = sum([m.impeller.flow(speed, m.blade, head) for m in steady])
        slope = (sum([m.impeller.flow(speed + 0.01, m.blade, head) for m in steady]) - there) / 0.01
        lacking = flow - plant.waterway.flow + now - there
        change = lacking / slope if slope > 0 else 1.0 if head > plant.head or lacking > 0 else -1.0
        speed += min(max(change * min(seconds / _LOOP_TIME, 0.8), -most), most)
        self._speed = min(max(speed, min(m.slowest for m in drives)), max(m.fastest for m in drives))
        for machine in drives:
            wanted = machine.fastest if self.throttling else max(self._speed, machine.slowest)
            wanted = min(max(wanted, machine.speed_wanted - most), machine.speed_wanted + most)
            machine.speed_wanted = min(wanted, machine.fastest)

    def _sharing(self, pumps: Sequence[Machine], flow: float, head: float) -> tuple[float, float]:
        """The common speed that gives this duty, and the pumps' mean share of their best flow."""
        low, high = 0.2, 1.5
        for _ in range(0 if self.throttling else 12):
            middle = (low + high) / 2
            low, high = (middle, high) if self._given(pumps, middle, head) < flow else (low, middle)
        speeds = [min(max(high, m.slowest), m.fastest) for m in pumps]
        flows = [m.impeller.flow(speed, m.blade, head) for m, speed in zip(pumps, speeds, strict=True)]
        share = min(flow / max(sum(flows), 1e-9), 1.0) if self.throttling else 1.0
        places = zip(pumps, speeds, flows, strict=True)
        return high, sum([m.impeller.loading(k, m.blade, share * q) for m, k, q in places]) / len(pumps)

    def _stage(self, ours: list[Machine], flow: float, head: float, now: float) -> None:
        plant, starters = self._plant, self._starters
        spare = [m for m in self._order if not m.called and starters.may_start(m, now)]
        last = next((m for m in reversed(ours) if starters.may_stop(m, now)), None)
        rest = [machine for machine in ours if machine is not last]
        slack = plant.pump_flow / 2 if self._gauge else 0.0  # storage rides out the gaps between pumps
        running = sum([machine.called for machine in self._order])
        idle = not ours and head > plant.head + 0.01
        wish, wait = 0, self.lasting
        if self._given(ours, 2.0, head) < 0.995 * flow - slack or idle or running < starters.min_running:
            wish, wait = 1, _URGENT
        elif last and self._gauge and self._given(ours, 0.0, head) > flow + slack:
            wish, wait = -1, _URGENT
        elif last and rest and self._given(rest, _SPARE_SPEED, head) > 1.03 * flow:
            wish = -(self._sharing(rest, flow, head)[1] < _STAGE_DOWN_BELOW or self._fixed(rest))
        elif last and flow == 0 and head <= plant.head:
            wish = -1
        if not wish and ours and spare and not self._fixed(ours):
            helped = [*ours, spare[0]]
            crowded = self._sharing(ours, flow, head)[1] > _RUN_OUT
            room = self.throttling or self._given(helped, 0.0, head) < flow
            wish = crowded and room and self._sharing(helped, flow, head)[1] > _STARVED
        if wish != self._wish:
            self._wish, self._wished = wish, now
        if wish > 0 and spare and now - self._wished >= wait:
            starters.call(spare[0], True, now)
            spare[0].speed_wanted, self._wish = spare[0].slowest, 0
        elif wish < 0 and last and now - self._wished >= wait:
            starters.call(last, False, now)
            self._wish = 0

    def _fixed(self, pumps: Sequence[Machine]) -> bool:
        return not self.throttling and not any(machine.on_drive for machine in pumps)
