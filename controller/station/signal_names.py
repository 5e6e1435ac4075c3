"""The names of a station's signals, and the units that each may come in."""

from collections.abc import Iterable
from typing import NamedTuple

from controller import units
from controller.control.settings import HEAD_VALUE_KINDS
from controller.station.document import Key
from controller.station.schema.station import StationSpec
from controller.station.validation import EntryError, likely

PUMP_READINGS = ("speed", "blade", "flow", "power")


class Conversion(NamedTuple):
    """To SI: value·factor + offset."""

    factor: float
    offset: float = 0.0


def pump_signals(spec: StationSpec, parts: Iterable[str]) -> list[str]:
    return [f"{pump}.{part}" for part in parts for pump in spec.pumps]


def require_known(key: Key, name: str, known: Iterable[str]) -> None:
    if name not in (known := list(known)):
        raise EntryError(key, f"no signal {name!r}. {likely(name, known)}")


def unit_sizes(spec: StationSpec, signal: str) -> tuple[dict[str, float], str]:
    """The units that a signal may come in, each with its size in SI, and the one assumed."""
    pump, _, quantity = signal.rpartition(".")
    pump = pump if pump in spec.pumps else pump.removesuffix(".command")
    if quantity == "setpoint":
        kind = spec.control.target.kind if spec.control.target else "flow"
        quantity = "discharge_head" if kind in HEAD_VALUE_KINDS else "flow"
    if quantity == "speed_limit":
        hertz = next((pump.drive.rated_frequency for pump in spec.pumps.values() if pump.drive), 50.0)
        return {"ratio": 1.0, "%": 0.01, "Hz": 1 / hertz}, "ratio"
    if quantity == "flow":
        return units.FLOW, spec.units.flow
    if quantity in ("power", "power_limit"):
        return {**units.POWER, "W": 1.0, "MW": 1e6}, spec.units.power
    if quantity == "speed":
        drive, rated = spec.pumps[pump].drive, spec.models[spec.pumps[pump].model].rated_speed
        turns = {"r/min": 1 / rated, "rpm": 1 / rated} if rated else {}
        return {
            "ratio": 1.0,
            "%": 0.01,
            "Hz": 1 / (drive.rated_frequency if drive else 50.0),
            **turns,
        }, "ratio"
    if quantity in ("suction_level", "discharge_head", "discharge_level"):
        pressures = {name: size / units.SPECIFIC_WEIGHT for name, size in units.PRESSURE.items()}
        return {**units.HEAD, "cm": 0.01, "mm": 0.001, **pressures}, spec.units.head
    return {"deg": 1.0, "°": 1.0}, "deg"


def conversion(
    key: Key, spec: StationSpec, signal: str, unit: str | None, elevation: float | None
) -> Conversion:
    sizes, assumed = unit_sizes(spec, signal)
    spelt = {units.spelling(name): name for name in sizes}
    name = spelt.get(units.spelling(unit or assumed))
    if name is None:
        raise EntryError(
            (*key, "unit"), f"{unit!r} is not a unit of {signal}. Use one of: {', '.join(sizes)}."
        )
    if name in units.PRESSURE and elevation is None:
        raise EntryError(key, "a pressure needs its gauge's height above the datum. Add elevation.")
    if elevation is not None and "m" not in sizes:
        raise EntryError((*key, "elevation"), "applies to a level or a pressure only. Remove it.")
    return Conversion(sizes[name], (elevation or 0.0) * spec.units.sizes().head)
