"""The emulated PLC's two areas, served at the addresses and in the forms that a station file gives."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Self

from controller import layout
from controller.errors import InputError
from controller.field.block import in_word_order
from controller.field.scaling import beat_bytes, raw_of, reading_of, sensed_bytes
from controller.station.far_end import logger_signals
from controller.station.load import Station
from controller.station.schema.station import MotorSpec
from simulator.plant.plant import HEAD_AIMS
from simulator.servers import LOOPBACK, memories_for, start_servers

_OWNER = 1  # signals carry none

_USUAL_EFFICIENCY = 0.92  # of a motor and its drive


class Served:
    def __init__(
        self, station: Station, listen: str | None = None, ports: Mapping[str, int] | None = None
    ) -> None:
        self._station, self._wiring, self._listen = station, station.wiring, listen or LOOPBACK
        if self._wiring.lead is None:
            raise InputError(
                station.document.say((), "has nothing to serve. Add devices, and block or signals.")
            )
        self.ports = dict(ports or {})  # once entered, the port of every TCP device
        self.memories = memories_for(station.spec.devices)
        for device, addresses in self._wiring.addresses_read().items():
            self.memories[device].cover(addresses)
        self._lead = self.memories[self._wiring.lead]
        self._lead.cover(signal.address for signal in self._wiring.outputs.values())
        if self._wiring.block and self._wiring.block.command:
            self._lead.cover([self._wiring.block.command])
        names = station.works.names
        self._status, self._command = layout.STATUS.packing(len(names)), layout.COMMAND.packing(len(names))
        self._signature = layout.signature(station.name, names)
        self._status_beat = self._publications = self._beat = self._echo = 0
        self._seen_beat = 0.0
        self._latched = [0] * (len(layout.COMMAND.pump) * len(names))
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            devices = self._station.spec.devices
            self.ports = start_servers(stack, devices, self.memories, self._listen, self.ports)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def publish(self, status: bytes, far_head: float = math.nan) -> None:
        beat = int.from_bytes(status[4:6])
        self._publications += beat != self._status_beat
        self._status_beat = beat
        values = self._values(status, far_head) if self._wiring.inputs else {}
        with self._lead.lock:
            if self._wiring.block:
                self._lead.put(self._wiring.block.status, in_word_order(self._station, status))
            for name, signal in self._wiring.inputs.items():
                data = (
                    beat_bytes(signal, self._publications)
                    if signal.is_beat
                    else sensed_bytes(signal, values.get(name, 0.0))
                )
                self.memories[signal.device].put(signal.address, data)

    def _values(self, status: bytes, far_head: float) -> dict[str, float]:
        """By signal name, in SI."""
        words, target = self._status.unpack(status), self._station.settings.target
        setpoint = 1.0 if target and target.kind in HEAD_AIMS else layout.FLOW_UNIT
        sizes = (1.0, 1.0, 1.0, layout.FLOW_UNIT, setpoint)
        values = {"permit": words[4] & layout.PERMIT, "following": words[4] & layout.FOLLOWING}
        for bit, (name, size) in enumerate(zip(layout.READINGS, sizes, strict=True)):
            values[name] = math.nan if words[5] >> bit & 1 else words[8 + bit] * size
        for index, pump in enumerate(self._station.works.names):
            start = len(layout.STATUS.head) + len(layout.STATUS.pump) * index
            flags, speed, blade, _, flow, power = words[start : start + len(layout.STATUS.pump)]
            values |= {f"{pump}.{flag}": flags >> bit & 1 for bit, flag in enumerate(layout.PUMP_FLAGS)}
            values[f"{pump}.speed"] = speed / layout.SPEED_COUNTS
            values[f"{pump}.blade"] = blade / layout.BLADE_COUNTS
            values[f"{pump}.flow"] = flow * layout.FLOW_UNIT
            values[f"{pump}.power"] = power * layout.POWER_UNIT
        values |= dict.fromkeys(logger_signals(self._station.spec), far_head)
        values["differential_head"] = values["discharge_head"] - values["suction_level"]
        values["power"] = sum(values[f"{pump}.power"] for pump in self._station.works.names)
        for name, given in self._station.spec.pumps.items():
            motor = self._station.spec.models[given.model].motor
            if motor and motor.rated_current:
                values[f"{name}.current"] = self._amperes(
                    motor, values[f"{name}.power"], values[f"{name}.speed"]
                )
        return values

    def _amperes(self, motor: MotorSpec, watts: float, speed: float) -> float:
        if not (speed > 0 and motor.rated_current):
            return 0.0
        torque = _USUAL_EFFICIENCY * watts / (motor.rated_power * self._station.units.power * speed)
        return math.hypot(
            motor.idle_current, torque * math.sqrt(motor.rated_current**2 - motor.idle_current**2)
        )

    def command(self) -> bytes:
        block, outputs = self._wiring.block, self._wiring.outputs
        if block and block.command:
            return self._lead.get(block.command)
        if "command.beat" not in outputs:
            return bytes(self._command.size)
        with self._lead.lock:
            seen = raw_of(outputs["command.beat"], self._lead.get(outputs["command.beat"].address))
            # Signals arrive one by one, and only the beat says that they belong together.
            if seen != self._seen_beat:
                self._seen_beat, self._beat, self._echo = seen, (self._beat + 1) & 0xFFFF, self._status_beat
                self._latched = [
                    word for pump in self._station.works.names for word in self._pump_words(pump)
                ]
            flags = layout.ACTIVE * self._told("command.active") + layout.ALARM * self._told("command.alarm")
        head = (self._beat, self._signature, _OWNER, self._echo, int(flags))
        return self._command.pack(*head, *self._latched, self._beat)

    def _told(self, name: str, otherwise: float = 0.0) -> float:
        signal = self._wiring.outputs.get(name)
        value = reading_of(signal, self._lead.get(signal.address)).value if signal else otherwise
        return value if math.isfinite(value) else 0.0

    def _pump_words(self, pump: str) -> tuple[int, int, int, int]:
        run, set_by_hand = self._told(f"{pump}.command.run"), self._station.spec.pumps[pump].blade
        speed = self._told(f"{pump}.command.speed", run) * layout.SPEED_COUNTS
        blade = self._told(f"{pump}.command.blade", set_by_hand if isinstance(set_by_hand, float) else 0.0)
        return int(run), _int(speed), _int(blade * layout.BLADE_COUNTS), 0


def _int(value: float) -> int:
    return round(min(max(value, -0x8000), 0x7FFF))
