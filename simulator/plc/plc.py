"""One scan of the emulated PLC: a command area in, run and speed outputs, a status area out."""

import math

from controller import layout
from simulator.plant.plant import HEAD_AIMS, Plant
from simulator.plant.sensors import Sensors
from simulator.plc.cascade import HeadCurve
from simulator.plc.local_control import LocalControl
from simulator.plc.starters import Starters
from simulator.plc.watchdog import Watchdog

# The interlocks lie beyond the station's limits, so that whoever is in charge acts first.
_DRY_BY, _WET_BY, _OVERPRESSURE = 0.15, 0.2, 1.1
_LOCKED_FOR = 60.0


class Plc:
    def __init__(
        self, plant: Plant, sensors: Sensors, timeout: float, curve: HeadCurve | None = None
    ) -> None:
        station, head = plant.station, plant.station.units.sizes().head
        self._plant, self._sensors = plant, sensors
        self._signature = layout.signature(station.station, station.pumps)
        self._packing = layout.STATUS.packing(len(station.pumps))
        self.watchdog = Watchdog(self._signature, len(station.pumps), timeout)
        self.starters = Starters(station, plant.machines)
        self.local = LocalControl(plant, self.starters, curve)
        self.faults: set[str] = set()
        self.permit_switch = True
        low, high = station.limits.min_suction_level, station.limits.max_discharge_head
        self._dry = -math.inf if low is None else low * head - _DRY_BY
        self._most_head = math.inf if high is None else high * head
        self._locked_until = -math.inf
        self._setpoint_unit = 1.0 if plant.aim in HEAD_AIMS else layout.FLOW_UNIT
        self._status = b""
        self._shown: dict[str, float] | None = None  # by the last refresh, until a scan has used it

    @property
    def following(self) -> bool:
        return self.watchdog.following

    @property
    def permit(self) -> bool:
        return self.permit_switch and "permit_off" not in self.faults

    def scan(self, command: bytes, now: float, seconds: float) -> None:
        starters, machines, watchdog = self.starters, self._plant.machines, self.watchdog
        if "frozen_beat" in self.faults:  # the block is no longer called, and the rest of the program runs
            watchdog.following = False
        else:
            watchdog.scan(command, self.permit, now)
        starters.watch_supply("supply_dip" in self.faults, now)
        self._interlock(now)
        shown, self._shown = self._shown, None
        if watchdog.following:
            for machine, order in zip(machines, watchdog.orders, strict=True):
                if starters.obeys(machine) and not starters.locked:
                    starters.call(machine, order.run, now)
                    machine.speed_wanted, machine.blade_wanted = order.speed, order.blade
            self.local.track()
        else:
            self.local.step(shown or self._sensors.read(noisy=not self.local.settling), now, seconds)
        starters.note_restarts(now)

    def _interlock(self, now: float) -> None:
        water, starters = self._plant.waterway, self.starters
        dry = water.suction_level < self._dry + (_DRY_BY + _WET_BY) * starters.locked
        lift = self._most_head - water.suction_level
        if dry or (self._plant.head > _OVERPRESSURE * lift and not water.bypass):
            self._locked_until = now + _LOCKED_FOR
        starters.locked = now < self._locked_until
        for machine in self._plant.machines:
            if starters.locked or "trip" in machine.faults:
                starters.call(machine, False, now, forced=True)

    def refresh(self, now: float) -> bytes:
        if "frozen_beat" in self.faults and self._status:
            return self._status
        watchdog, values, locked = self.watchdog, self._sensors.read(), self.starters.locked
        self._shown = values
        watchdog.refresh(now)
        bad = self._sensors.flagged(values)
        sizes = (1.0, 1.0, 1.0, layout.FLOW_UNIT, self._setpoint_unit)
        words: list[float] = [
            layout.LAYOUT,
            self._signature ^ ("wrong_signature" in self.faults),
            watchdog.beat,
            watchdog.accepted,
            layout.PERMIT * self.permit | layout.FOLLOWING * watchdog.following,
            bad,
            round(watchdog.timeout / layout.TIMEOUT_UNIT),
            0,
            *(0.0 if bad >> i & 1 else values[name] / sizes[i] for i, name in enumerate(layout.READINGS)),
            *(0, 0, 0, 0),
        ]
        for machine in self._plant.machines:
            name, tripped, hand = machine.name, "trip" in machine.faults, "hand" in machine.faults
            inhibited = locked or "inhibit" in machine.faults
            flags = (not (tripped or hand), machine.running, tripped, hand, machine.changing, inhibited)
            speed = values[f"{name}.speed"] * layout.SPEED_COUNTS
            words += (
                sum([flag << bit for bit, flag in enumerate(flags)]),
                round(speed) if abs(speed) < 0x7FFF else 0x7FFF,
                round(machine.blade * layout.BLADE_COUNTS),
                0,
                values[f"{name}.flow"] / layout.FLOW_UNIT,
                values[f"{name}.power"] / layout.POWER_UNIT,
            )
        self._status = self._packing.pack(*words, watchdog.beat)
        return self._status
