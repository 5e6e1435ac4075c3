"""The names of a station's signals, and the units that each may come in."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from controller import units
from controller.control.settings import HEAD_VALUE_KINDS
from controller.station.document import Key
from controller.station.far_end import logger_signals
from controller.station.schema.station import StationSpec
from controller.station.validation import EntryError, likely

PUMP_READINGS = ("speed", "blade", "flow", "power")


class Conversion(NamedTuple):
    """To SI: value·factor + offset."""

    factor: float
    offset: float = 0.0


def pump_signals(spec: StationSpec, parts: Iterable[str]) -> list[str]:
    return [f"{pump}.{part}" for part in parts for pump in spec.pumps]


def other_readings(spec: StationSpec) -> list[str]:
    """Instruments that the standard block has no place for."""
    return ["power", "differential_head", *logger_signals(spec), *pump_signals(spec, ["current"])]


def derived_readings(spec: StationSpec, lacking: Collection[str]) -> set[str]:
    """Those that are worked out from other signals or a constant. `lacking` have no instrument."""
    derived = set() if spec.constants.suction_level is None else {"suction_level"}
    if "differential_head" in spec.signals:
        unknown = {"suction_level", "discharge_head"}.intersection(lacking) - derived
        if len(unknown) != 1:
            fix = (
                "Add constants.suction_level."
                if unknown
                else "Remove it, or list one of them under block.absent."
            )
            said = "gives the discharge head from the suction level, or the other way round"
            raise EntryError(
                ("signals", "differential_head"),
                f"{said}, and here {'neither is' if unknown else 'both are'} known. {fix}",
            )
        derived |= unknown
    for name, pump in spec.pumps.items():
        if (signal := f"{name}.current") in spec.signals:
            if not ((motor := spec.models[pump.model].motor) and motor.rated_current):
                raise EntryError(
                    ("signals", signal), f"needs models.{pump.model}.motor.rated_current. Add it."
                )
            if f"{name}.power" in spec.signals:
                raise EntryError(
                    ("signals", signal), f"stands in for {name}.power, which is measured. Remove it."
                )
            derived.add(f"{name}.power")
    return derived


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
    if quantity in ("inflow", "demand"):
        return units.LOAD, spec.units.flow
    if quantity == "current":
        return {"A": 1.0}, "A"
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
    if quantity in (
        "suction_level",
        "discharge_head",
        "discharge_level",
        "differential_head",
        "critical_head",
    ):
        return {**units.HEAD, "cm": 0.01, "mm": 0.001, **units.PRESSURE_HEAD}, spec.units.head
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
    if signal == "differential_head":
        if elevation is not None:
            raise EntryError((*key, "elevation"), "does not apply to a difference. Remove it.")
    elif name in units.PRESSURE and elevation is None:
        elevation = spec.gauges.suction if signal == "suction_level" else spec.gauges.discharge
        if elevation is None or signal not in ("suction_level", "discharge_head"):
            raise EntryError(key, "a pressure needs its gauge's height above the datum. Add elevation.")
    if elevation is not None and "m" not in sizes:
        raise EntryError((*key, "elevation"), "applies to a level or a pressure only. Remove it.")
    return Conversion(sizes[name], (elevation or 0.0) * spec.units.sizes().head)
