"""Where each signal lives: the standard block, and single signals at the user's own addresses."""

import math
import struct
from dataclasses import dataclass, field
from itertools import combinations

from controller.control.snapshot import SUPPLY_SIGNALS
from controller.hydraulics.curves import Span
from controller.layout import COMMAND, PUMP_FLAGS, READINGS, STATUS
from controller.station.addresses import Address, parse_modbus, parse_opcua, parse_s7
from controller.station.document import Key
from controller.station.schema.links import SignalSpec
from controller.station.schema.station import StationSpec
from controller.station.signal_names import (
    PUMP_READINGS,
    Conversion,
    conversion,
    derived_readings,
    other_readings,
    pump_signals,
    require_known,
)
from controller.station.signal_types import BEATS, node_address, packing_of
from controller.station.validation import EntryError, likely

_HANDSHAKE = ("beat", "permit", "following")
_COMMANDS = ("command.beat", "command.active", "command.alarm")
_PUMP_COMMANDS = ("command.run", "command.speed", "command.blade")
_WRITABLE = ("DB", "M", "Q", "holding", "coil", "node", "command")
_PARSERS = {"s7": parse_s7, "opc-ua": parse_opcua}
_PLACES = {"s7": "a DB, V, M or Q address", "opc-ua": "a Bool of its own"}
_MODBUS_WRITE_BYTES = 246


@dataclass(frozen=True)
class Signal:
    name: str
    device: str
    address: Address
    spec: SignalSpec
    packing: struct.Struct
    counts: Conversion  # from the raw number to the signal's own unit
    to_si: Conversion
    plausible: Span  # in the signal's own unit

    @property
    def is_beat(self) -> bool:
        return self.name in BEATS

    @property
    def is_real(self) -> bool:
        return self.packing.format in (">f", ">d")

    @property
    def needs_fractions(self) -> bool:
        return self.name.endswith((".speed", "speed_limit")) and self.counts.factor * self.to_si.factor > 0.02

    @property
    def type_range(self) -> Span:
        code, values = self.packing.format[1], 256**self.packing.size
        if self.is_real:
            return -3.4e38, 3.4e38
        return (0, values - 1) if code.isupper() else (-values // 2, values // 2 - 1)

    def raw_for(self, value: float) -> float:
        """The counts that stand for a value in SI."""
        return ((value - self.to_si.offset) / self.to_si.factor - self.counts.offset) / self.counts.factor


@dataclass(frozen=True)
class Block:
    device: str
    status: Address
    command: Address | None


@dataclass(frozen=True)
class Wiring:
    block: Block | None = None
    inputs: dict[str, Signal] = field(default_factory=dict)
    outputs: dict[str, Signal] = field(default_factory=dict)
    absent: frozenset[str] = frozenset()
    derived: frozenset[str] = frozenset()  # readings that other signals or a constant stand in for

    @property
    def lead(self) -> str | None:
        """The device that the cycle waits for, and the only one that is ever written to."""
        if self.block:
            return self.block.device
        pumps = [signal for name, signal in self.inputs.items() if name.endswith((".running", ".speed"))]
        lead = self.inputs.get("beat") or next(iter(pumps), None)
        return lead.device if lead else None

    def addresses_read(self) -> dict[str, list[Address]]:
        """By device."""
        read = {self.block.device: [self.block.status]} if self.block else {}
        for signal in self.inputs.values():
            read.setdefault(signal.device, []).append(signal.address)
        return read


def build_wiring(spec: StationSpec) -> Wiring:
    _check_serial_lines(spec)
    if spec.block is None and not spec.signals:
        return Wiring()
    readable = [*READINGS, *SUPPLY_SIGNALS, *_HANDSHAKE, *pump_signals(spec, (*PUMP_FLAGS, *PUMP_READINGS))]
    readable += other_readings(spec)
    writable = [*_COMMANDS, *pump_signals(spec, _PUMP_COMMANDS)]
    inputs: dict[str, Signal] = {}
    outputs: dict[str, Signal] = {}
    for name, given in spec.signals.items():
        require_known(("signals", name), name, readable + writable)
        (inputs if name in readable else outputs)[name] = build_signal(spec, name, given)
    wiring = Wiring(_block(spec), inputs, outputs, *_absent(spec))
    _check_pump_states(spec, wiring)
    _check_handshake(wiring)
    if "on_generator" in inputs and spec.limits.on_generator is None:
        raise EntryError(("signals", "on_generator"), "would change nothing. Add limits.on_generator.")
    _check_writes(spec, wiring)
    _check_outputs(spec, wiring)
    if spec.control.mode == "control":
        _check_control(spec, wiring)
    return wiring


def _check_serial_lines(spec: StationSpec) -> None:
    serial = [(name, device) for name, device in spec.devices.items() if device.protocol == "modbus-rtu"]
    for (first, one), (second, other) in combinations(serial, 2):
        same_line = (one.baud, one.parity, one.stop_bits) == (other.baud, other.parity, other.stop_bits)
        if one.port == other.port and (not same_line or one.unit == other.unit):
            fix = (
                f"shares a line with {first}. Give it the same baud, parity and stop_bits, and its own unit."
            )
            raise EntryError(("devices", second), fix)


def _address(spec: StationSpec, key: Key, device: str, text: str) -> Address:
    if device not in spec.devices:
        raise EntryError((*key[:-1], "device"), f"no device {device!r}. {likely(device, spec.devices)}")
    try:
        return _PARSERS.get(spec.devices[device].protocol, parse_modbus)(text)
    except ValueError as error:
        raise EntryError(key, str(error)) from None


def _block(spec: StationSpec) -> Block | None:
    given = spec.block
    if given is None:
        return None

    def area(name: str, text: str, size: int, areas: tuple[str, ...]) -> Address:
        address = _address(spec, ("block", name), given.device, text)
        if address.kind == "node":
            return address._replace(area=f"{name} {address.node}", width=size)
        if address.bit is not None or address.start % 2 or address.area not in areas:
            raise EntryError(
                ("block", name), "must start on a word of memory, like DB10.DBB0, VB200 or 40101."
            )
        if address.start + size > (65536 if address.width else 2 * 65536):
            raise EntryError(("block", name), f"its {size} bytes run past the last address. Start it lower.")
        return address._replace(width=size)

    count = len(spec.pumps)
    status = area("status", given.status, STATUS.packing(count).size, ("DB", "M", "holding", "input"))
    if status.node and given.word_order == "little":
        raise EntryError(("block", "word_order"), "does not apply to OPC UA. Remove it.")
    if given.command is None:
        return Block(given.device, status, None)
    command = area("command", given.command, COMMAND.packing(count).size, ("DB", "M", "holding"))
    if command.area == "holding" and COMMAND.packing(count).size > _MODBUS_WRITE_BYTES:
        raise EntryError(("block", "command"), "one Modbus write holds at most 29 pumps. Use S7, or signals.")
    return Block(given.device, status, command)


def _absent(spec: StationSpec) -> tuple[frozenset[str], frozenset[str]]:
    """And those that are derived."""
    parts = ("flow", "power")
    instruments = [*READINGS, *pump_signals(spec, parts)]
    absent = set(instruments) if spec.block is None else set()
    for index, name in enumerate(spec.block.absent if spec.block else ()):
        require_known(("block", "absent", index), name, [*instruments, "pump.flow", "pump.power"])
        absent |= {name} if name in instruments else set(pump_signals(spec, [name.removeprefix("pump.")]))
    absent -= set(spec.signals)
    absent -= (derived := derived_readings(spec, absent))
    absent |= {f"pump.{part}" for part in parts if absent.intersection(pump_signals(spec, [part]))}
    return frozenset(absent), frozenset(derived)


def build_signal(spec: StationSpec, name: str, given: SignalSpec) -> Signal:
    key = ("signals", name)
    if given.device is None and len(spec.devices) != 1:
        raise EntryError(key, "does not say which device it is on. Add device, and list it under devices.")
    device = given.device or next(iter(spec.devices))
    address = _address(spec, (*key, "address"), device, given.address)
    if address.node:
        address = node_address(key, name, given, address)
    packing = packing_of(key, name, given, address)
    counts = Conversion(1.0 if given.factor is None else given.factor)
    if given.raw and given.scale:
        slope = (given.scale[1] - given.scale[0]) / (given.raw[1] - given.raw[0])
        counts = Conversion(slope, given.scale[0] - slope * given.raw[0])
    plain = address.bit is not None or name in BEATS
    to_si = Conversion(1.0) if plain else conversion(key, spec, name, given.unit, given.elevation)
    plausible = given.plausible or (-math.inf, math.inf)
    signal = Signal(
        name, device, address._replace(width=packing.size), given, packing, counts, to_si, plausible
    )
    if signal.needs_fractions and not signal.is_real:
        raise EntryError(
            key, "whole counts are too coarse for this speed. Add its unit (%, Hz, rpm) and scaling."
        )
    return signal


def _check_pump_states(spec: StationSpec, wiring: Wiring) -> None:
    for name, pump in spec.pumps.items() if wiring.block is None else ():
        told = {part for part in ("running", "speed", "blade") if f"{name}.{part}" in wiring.inputs}
        missing = "speed" if pump.drive and "speed" not in told else None if told - {"blade"} else "running"
        if missing or (isinstance(pump.blade, str) and "blade" not in told):
            raise EntryError(
                ("signals",), f"{name}.{missing or 'blade'} is needed to know what {name} does. Add it."
            )


def _check_handshake(wiring: Wiring) -> None:
    for name in (name for name in _HANDSHAKE if name in wiring.inputs):
        if wiring.block:
            raise EntryError(("signals", name), "the block carries the handshake. Remove this signal.")
        if wiring.inputs[name].device != wiring.lead:
            raise EntryError(("signals", name), f"must come from {wiring.lead}, the device that leads.")


def _check_outputs(spec: StationSpec, wiring: Wiring) -> None:
    for name, output in wiring.outputs.items():
        # A control word is written whole, which could undo a change that the PLC had just made in it.
        word = output.address.register if output.address.area == "holding" else None
        for other in wiring.inputs.values():
            if word and other.device == output.device and overlap(word, other.address):
                fix = "Give the commands a register of their own."
                raise EntryError(
                    ("signals", name), f"shares its register with {other.name}, which the PLC sets. {fix}"
                )
        if output.spec.plausible:
            raise EntryError(("signals", name, "plausible"), "applies to readings only. Remove it.")
    for name, pump in spec.pumps.items():
        if (signal := wiring.outputs.get(f"{name}.command.speed")) and pump.drive:
            low, high = signal.spec.raw or signal.type_range
            low, high = max(low, signal.type_range[0]), min(high, signal.type_range[1])
            for speed in pump.drive.speed:
                if not low - 1e-6 <= (raw := signal.raw_for(speed)) <= high + 1e-6:
                    fix = f"a speed of {speed:g} would be {raw:.0f} counts, outside {low:g} to {high:g}."
                    raise EntryError(("signals", signal.name), f"{fix} Check its unit and scaling.")


def _check_writes(spec: StationSpec, wiring: Wiring) -> None:
    block = wiring.block
    read = [(f"signal {s.name}", s.device, s.address) for s in wiring.inputs.values()]
    written: list[tuple[Key, str, Address]] = [
        (("signals", s.name), s.device, s.address) for s in wiring.outputs.values()
    ]
    if block:
        read.append((f"the status area ({block.status.width} bytes)", block.device, block.status))
        if block.command and written:
            raise EntryError(written[0][0], "commands already go to block.command. Use one or the other.")
        if block.command:
            written.append((("block", "command"), block.device, block.command))
    for key, device, address in written:
        if address.kind not in _WRITABLE:
            places = _PLACES.get(
                spec.devices[device].protocol, "a holding register (4xxxx) or a coil (0xxxx)"
            )
            what = "a word's bit" if address.node else "an input"
            raise EntryError(key, f"is {what}, which cannot be written. Use {places}.")
        if device != wiring.lead:
            raise EntryError(
                key, "commands must go to the device that gives the beat, whose watchdog guards them."
            )
        for name, other_device, other in read:
            same = spec.devices[device].place == spec.devices[other_device].place
            if (
                same
                and spec.devices[device].unit == spec.devices[other_device].unit
                and overlap(address, other)
            ):
                raise EntryError(key, f"overlaps {name}. Move one of them.")
        read.append((f"signal {key[1]}", device, address))


def overlap(one: Address, other: Address) -> bool:
    def bits(address: Address) -> range:
        first = 8 * address.start + (address.bit or 0)
        return range(first, first + (1 if address.bit is not None else 8 * address.size))

    return (
        one.memory == other.memory
        and bits(one).start < bits(other).stop
        and bits(other).start < bits(one).stop
    )


def _check_control(spec: StationSpec, wiring: Wiring) -> None:
    lead = spec.devices[wiring.lead or ""]
    for name, device in spec.devices.items() if lead.protocol == "modbus-rtu" else ():
        if device.port == lead.port and name != wiring.lead:
            fix = f"if it died it would hold up commands to {wiring.lead}. Give it another serial line."
            raise EntryError(("devices", name), fix)
    needed = []
    if wiring.block is None:
        needed += ["beat", "permit", *pump_signals(spec, ("available", "running"))]
    if wiring.block is None or wiring.block.command is None:
        if wiring.block and not wiring.outputs:
            raise EntryError(("block",), "control needs somewhere to write. Add command, like DB11.DBB0.")
        needed += ["command.beat", "command.active", *pump_signals(spec, ["command.run"])]
        needed += [f"{name}.command.speed" for name, pump in spec.pumps.items() if pump.drive]
        needed += [
            f"{name}.command.blade" for name, pump in spec.pumps.items() if isinstance(pump.blade, str)
        ]
    if missing := [name for name in needed if name not in spec.signals]:
        raise EntryError(("signals",), f"control needs {', '.join(missing)}. Add them, or use mode: advise.")
