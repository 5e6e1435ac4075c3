"""The standard block: status bytes to a snapshot, and a command to bytes."""

import math
import secrets
from collections import deque

from controller import layout
from controller.control.sensing.ranges import pump_ranges, station_ranges
from controller.control.settings import HEAD_VALUE_KINDS
from controller.control.snapshot import ABSENT, BAD, Command, PumpState, Reading, Snapshot
from controller.field.word_order import Real, WordOrder, swapped
from controller.hydraulics.curves import Span
from controller.station.load import Station

_HEAD_ITEMS, _PUMP_ITEMS = len(layout.STATUS.head), len(layout.STATUS.pump)
_SIZES = (1.0, 1.0, 1.0, layout.FLOW_UNIT)
_FLAGS = [tuple(bool(flags >> bit & 1) for bit in range(6)) for flags in range(64)]
# The PLC may be this many commands behind and still be following this daemon.
_BEATS_KEPT = 16


def unread(station: Station, reading: Reading) -> tuple[dict[str, Reading], tuple[PumpState, ...]]:
    """Readings and pumps for a cycle in which nothing came."""
    absent = station.settings.absent

    def lost(name: str) -> Reading:
        return ABSENT if name in absent else reading

    pumps = tuple(
        PumpState(
            speed=reading,
            blade=reading if unit.blades else ABSENT,
            flow=lost(f"{name}.flow"),
            power=lost(f"{name}.power"),
            known=False,
        )
        for name, unit in station.works.pumps
    )
    return {name: lost(name) for name in layout.READINGS}, pumps


def _real(value: float, size: float) -> Reading:
    return Reading(value * size) if math.isfinite(value) else BAD


def in_word_order(station: Station, status: bytes) -> bytes:
    """From the layout's own order to the PLC's, or back."""
    if station.spec.block is None or station.spec.block.word_order == "big":
        return status
    area = bytearray(status)
    for offset, _, item in layout.STATUS.offsets(len(station.works.pumps)):
        if item.type == "REAL":
            area[offset : offset + 4] = swapped(status[offset : offset + 4])
    return bytes(area)


def _measured_reals(station: Station) -> list[tuple[int, int, Span, bool]]:
    """Each instrument's offset, its bit in `bad`, its range in the block's units, and if it is a level."""
    if station.wiring.block and station.wiring.block.status.node:  # OPC UA has no words to swap
        return []
    works, found = station.works, []
    ranges = [station_ranges(works), *(pump_ranges(unit) for _, unit in works.pumps)]
    for offset, pump, item in layout.STATUS.offsets(len(works.pumps)):
        name = item.name if pump is None else f"{works.names[pump]}.{item.name}"
        span = ranges[0 if pump is None else pump + 1].get(item.name)
        if item.type == "REAL" and span and name not in station.settings.absent:
            size = {"flow": layout.FLOW_UNIT, "power": layout.POWER_UNIT}.get(item.name)
            bad = 1 << layout.READINGS.index(name) if pump is None else 0
            found.append((offset, bad, (span[0] / (size or 1), span[1] / (size or 1)), size is None))
    return found


class BlockCodec:
    """One daemon's end of the block: it has an owner of its own, and counts its commands."""

    def __init__(self, station: Station, device: str = "plc") -> None:
        names, absent, target = station.works.names, station.settings.absent, station.settings.target
        self.signature = layout.signature(station.name, names)
        self.owner = 1 + secrets.randbelow(0xFFFF)
        self._station, self._device = station, device
        self._status, self._command = layout.STATUS.packing(len(names)), layout.COMMAND.packing(len(names))
        # From a random start, so that another daemon's accepted beat is not mistaken for ours.
        self._beat = secrets.randbelow(0x10000)
        self._sent: deque[int] = deque(maxlen=_BEATS_KEPT)
        setpoint = 1.0 if target and target.kind in HEAD_VALUE_KINDS else layout.FLOW_UNIT
        sizes = zip(layout.READINGS, (*_SIZES, setpoint), strict=True)
        self._readings = [(name, size, name in absent) for name, size in sizes]
        self._reals, self._word_order = _measured_reals(station), WordOrder()
        self._fitted = [
            (unit.blades is not None, f"{name}.flow" not in absent, f"{name}.power" not in absent)
            for name, unit in station.works.pumps
        ]

    def snapshot(self, status: bytes) -> Snapshot:
        """`status` is as the PLC has it."""
        status = in_word_order(self._station, status)
        words = self._status.unpack(status)
        version, signature, beat, accepted, flags, bad, timeout = words[:7]
        if (version, signature) != (layout.LAYOUT, self.signature):
            problem = {self._device: self._mismatch(version, signature)}
            return Snapshot("wrong_block", *unread(self._station, BAD), problems=problem)
        if beat != words[-1]:
            fix = "the status area's two beats differ. The PLC must refresh it as a whole, the beats with it."
            return Snapshot("down", *unread(self._station, BAD), problems={self._device: fix})
        reals = (
            Real(at, status[at : at + 4], span, level)
            for at, bit, span, level in self._reals
            if not bad & bit
        )
        if self._word_order.is_wrong(reals):
            return Snapshot(
                "wrong_block", *unread(self._station, BAD), problems={self._device: self._swapped()}
            )
        readings = {
            name: ABSENT if absent else BAD if bad >> bit & 1 else _real(words[8 + bit], size)
            for bit, (name, size, absent) in enumerate(self._readings)
        }
        pumps = []
        for index, (has_blades, has_flow, has_power) in enumerate(self._fitted):
            start = _HEAD_ITEMS + _PUMP_ITEMS * index
            bits, speed, blade, _, flow, power = words[start : start + _PUMP_ITEMS]
            available, running, fault, hand, changing, inhibited = _FLAGS[bits & 63]
            measured = (
                Reading(speed / layout.SPEED_COUNTS),
                Reading(blade / layout.BLADE_COUNTS) if has_blades else ABSENT,
                _real(flow, layout.FLOW_UNIT) if has_flow else ABSENT,
                _real(power, layout.POWER_UNIT) if has_power else ABSENT,
            )
            pumps.append(PumpState(available, running, fault, hand, changing, inhibited, *measured))
        permit, following = bool(flags & layout.PERMIT), bool(flags & layout.FOLLOWING)
        ours = following and accepted in self._sent
        return Snapshot("up", readings, tuple(pumps), beat, permit, ours, timeout * layout.TIMEOUT_UNIT)

    def _swapped(self) -> str:
        block = self._station.spec.block
        other = "big" if block and block.word_order == "little" else "little"
        return f"the words of its REALs are swapped, to judge by their values. Set block.word_order: {other}."

    def _mismatch(self, version: int, signature: int) -> str:
        if version != layout.LAYOUT:
            return (
                f"the status area says layout {version}, not {layout.LAYOUT}. "
                "Check block.status, and that the PLC program calls the Pumpwright block."
            )
        return (
            f"the PLC's signature is 16#{signature:04X} and this file's is 16#{self.signature:04X}. "
            "Check that it is this station's PLC, and the station id and the pumps' names and order."
        )

    def command_bytes(self, command: Command) -> bytes:
        """Each call is one more beat."""
        self._beat = (self._beat + 1) & 0xFFFF
        self._sent.append(self._beat)
        flags = layout.ACTIVE * command.active | layout.ALARM * command.alarm
        words = [self._beat, self.signature, self.owner, command.echo & 0xFFFF, flags]
        for run, speed, blade in command.pumps:
            counts = round(speed * layout.SPEED_COUNTS), round((blade or 0.0) * layout.BLADE_COUNTS)
            words += (layout.RUN * run, *counts, 0)
        return self._command.pack(*words, self._beat)
