"""Single signals: their readings laid over a snapshot, and a command as writes."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from controller import layout
from controller.control.snapshot import ABSENT, SUPPLY_SIGNALS, Command, PumpState, Reading, Snapshot
from controller.field.derived import completed
from controller.field.link import Piece
from controller.field.scaling import beat_bytes, bytes_of
from controller.station.load import Station
from controller.station.signal_names import PUMP_READINGS
from controller.station.wiring import Signal

# Above the noise of an analogue input, and below any speed that a pump is run at.
_TURNING = 0.05
# Within the smallest S7 PDU, and even, so that no register is cut in two.
_LONGEST_WRITE = 76


def overlaid(station: Station, base: Snapshot, signals: Mapping[str, Reading]) -> Snapshot:
    readings = {name: signals.get(name, reading) for name, reading in base.readings.items()}
    pumps = tuple(
        _pump(station, name, state, signals)
        for name, state in zip(station.works.names, base.pumps, strict=True)
    )
    loggers = station.settings.far_end.loggers if station.settings.far_end else ()
    others = {name: signals[name] for name in (*SUPPLY_SIGNALS, *loggers) if name in signals}
    return completed(station, base._replace(readings=readings, pumps=pumps, signals=others), signals)


def _pump(station: Station, name: str, base: PumpState, signals: Mapping[str, Reading]) -> PumpState:
    told = {part: signals[key] for part in layout.PUMP_FLAGS if (key := f"{name}.{part}") in signals}
    flags = {
        part: told[part].value == 1 if part in told else getattr(base, part) for part in layout.PUMP_FLAGS
    }
    measured = {part: signals.get(f"{name}.{part}", getattr(base, part)) for part in PUMP_READINGS}
    known = base.known and all(reading.quality == "good" for reading in told.values())
    if station.wiring.block is None:
        speed = measured["speed"]
        if "running" not in told:
            flags["running"], known = speed.value > _TURNING, known and speed.quality == "good"
        elif speed is ABSENT:
            measured["speed"] = told["running"]  # 1 or 0, with its quality and age
        if "available" not in told:
            flags["available"] = not (station.settings.in_control or flags["fault"] or flags["hand"])
    parts: dict[str, Any] = {**flags, **measured}
    return base._replace(known=known, **parts)


def aged(snapshot: Snapshot, age: float, stale: bool) -> Snapshot:
    def older(reading: Reading) -> Reading:
        if reading.quality == "absent":
            return reading
        return Reading(math.nan, "stale", age) if stale else reading._replace(age=age)

    pumps = tuple(
        pump._replace(
            speed=older(pump.speed),
            blade=older(pump.blade),
            flow=older(pump.flow),
            power=older(pump.power),
            known=pump.known and not stale,
        )
        for pump in snapshot.pumps
    )
    readings = {name: older(reading) for name, reading in snapshot.readings.items()}
    return snapshot._replace(readings=readings, pumps=pumps)


def command_pieces(station: Station, command: Command, beat: int) -> list[Piece]:
    """In an order that is safe to break off at any point: the beat, which vouches for the rest, is last."""
    outputs = station.wiring.outputs
    values: dict[str, float | None] = {"command.alarm": command.alarm}
    for name, (run, speed, blade) in zip(station.works.names, command.pumps, strict=True):
        values |= {f"{name}.command.run": run, f"{name}.command.speed": speed, f"{name}.command.blade": blade}
    pieces = joined(
        _piece(outputs[name], bytes_of(outputs[name], value))
        for name, value in values.items()
        if name in outputs and value is not None
    )
    # Numbers before bits, so that no pump is told to run before it is told how fast.
    pieces.sort(key=lambda piece: piece.address.bit is not None or bool(piece.mask))
    active = _piece(outputs["command.active"], bytes_of(outputs["command.active"], command.active))
    last = _piece(outputs["command.beat"], beat_bytes(outputs["command.beat"], beat))
    return _in_words([*pieces, active, last] if command.active else [active, *pieces, last])


def _piece(signal: Signal, data: bytes) -> Piece:
    address = signal.address
    if address.area != "holding" or address.bit is None:
        return Piece(address, data, grain=len(data))
    bit = address.bit + 8 * (1 - address.start % 2)
    return Piece(address.register, (data[0] << bit).to_bytes(2), mask=1 << bit)


def _in_words(pieces: list[Piece]) -> list[Piece]:
    """Bits of one control word that follow each other go together."""
    words: list[Piece] = []
    for piece in pieces:
        if piece.mask and words and words[-1].address == piece.address:
            bits = int.from_bytes(words[-1].data) | int.from_bytes(piece.data)
            words[-1] = Piece(piece.address, bits.to_bytes(2), mask=words[-1].mask | piece.mask)
        else:
            words.append(piece)
    return words


def joined(pieces: Iterable[Piece]) -> list[Piece]:
    """Neighbours go in one request. Nothing between two addresses is ever written."""
    runs: list[Piece] = []
    for piece in sorted(pieces, key=lambda piece: (piece.address.memory, piece.address.start)):
        if runs and _follows(runs[-1], piece):
            runs[-1] = runs[-1]._replace(data=runs[-1].data + piece.data)
        else:
            runs.append(piece)
    return runs


def _follows(first: Piece, second: Piece) -> bool:
    one, other = first.address, second.address
    return (
        one.memory == other.memory
        and not (first.mask or second.mask)
        and (first.grain == second.grain or one.area != "holding")
        and (one.area == "coil" or (one.bit is None and other.bit is None))
        and one.start + len(first.data) == other.start
        and len(first.data) + len(second.data) <= _LONGEST_WRITE
    )
