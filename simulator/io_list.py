"""Where an external PLC takes the simulated sensors, and gives its outputs. Version 1."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Literal

from controller.errors import InputError
from controller.layout import PUMP_FLAGS, READINGS
from controller.station.document import read_document
from controller.station.schema.links import DeviceSpec, SignalEntry
from controller.station.schema.station import StationSpec
from controller.station.schema.values import Section
from controller.station.signal_names import PUMP_READINGS, pump_signals, require_known
from controller.station.validation import EntryError, validate
from controller.station.wiring import Signal, build_signal, overlap

# The other flags are the PLC's own conclusions.
_CONTACTS = tuple(flag for flag in PUMP_FLAGS if flag not in ("available", "inhibited"))
_WRITABLE = ("DB", "M", "I", "holding", "coil")


class IoListSpec(Section):
    version: Literal["1"]
    plc: DeviceSpec
    signals: dict[str, SignalEntry]


@dataclass(frozen=True)
class IoList:
    plc: DeviceSpec
    sensors: dict[str, Signal]  # written to the PLC
    outputs: dict[str, Signal]  # read from it, with the bench bit


def read_io_list(path: Path, station: StationSpec) -> IoList:
    document = read_document(path)
    if "models" in document.data:
        raise InputError(f"{path}: this is a station file. Give an I/O list, with plc and signals.")
    try:
        return _build(validate(document, IoListSpec), station)
    except EntryError as error:
        raise InputError(document.say(error.key, str(error))) from None


def _build(spec: IoListSpec, station: StationSpec) -> IoList:
    sensed = [*READINGS, "beat", *pump_signals(station, (*_CONTACTS, *PUMP_READINGS))]
    needed = ["bench", *pump_signals(station, ["command.run"])]
    needed += [f"{name}.command.speed" for name, pump in station.pumps.items() if pump.drive]
    needed += [f"{name}.command.blade" for name, pump in station.pumps.items() if isinstance(pump.blade, str)]
    on_bench = station.model_copy(update={"devices": {"plc": spec.plc}})
    signals = {}
    for name, given in spec.signals.items():
        require_known(("signals", name), name, sensed + needed)
        if given.plausible:
            raise EntryError(("signals", name, "plausible"), "applies in a station file only. Remove it.")
        signals[name] = build_signal(on_bench, name, given)
    if missing := [name for name in needed if name not in signals]:
        raise EntryError(("signals",), f"the plant needs {', '.join(missing)} from the PLC. Add them.")
    sensors = {name: signal for name, signal in signals.items() if name in sensed}
    for name, signal in sensors.items():
        area, bit = signal.address.area, signal.address.bit
        if area not in _WRITABLE or (area == "holding" and bit is not None):
            fix = "cannot be written. Use a DB, M or I address, a holding register or a coil."
            raise EntryError(("signals", name), fix)
    for one, other in combinations(signals.values(), 2):
        # Pumps may share an output, such as one speed for all.
        if (one.name in sensors or other.name in sensors) and overlap(one.address, other.address):
            raise EntryError(("signals", other.name), f"overlaps {one.name}. Move one of them.")
    return IoList(spec.plc, sensors, {name: signals[name] for name in needed})
