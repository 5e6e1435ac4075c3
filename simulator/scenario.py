"""A scenario file laid over its station, checked as strictly as the station itself."""

from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from pathlib import Path
from typing import get_args

from controller.errors import InputError
from controller.layout import READINGS
from controller.station.document import Document, Key, read_document
from controller.station.load import Station, build_station
from controller.station.pressure_timetable import PressureTimetable
from controller.station.timetable import Timetable
from controller.station.validation import EntryError, likely, validate
from simulator.scenario_schema import (
    DeliveryFault,
    FaultSpec,
    PlantFault,
    PumpFault,
    ScenarioSpec,
    SignalFault,
    StarterFault,
)

_ON_A_PUMP = (*get_args(PumpFault), *get_args(StarterFault), *get_args(DeliveryFault))
_VALUES = {
    **dict.fromkeys(get_args(PlantFault), "it in %"),
    "suction_level": "the level",
    "blockage": "the % of its flow that is left",
    "speed_cap": "a ratio of rated speed, like 0.85",
    "drift": "the final error in %",
}
_RANGES = {"blockage": (0, 100), "speed_cap": (0.1, 1.5), "drift": (-100, 1000)}


@dataclass(frozen=True)
class Scenario:
    station: Station
    spec: ScenarioSpec
    folder: Path

    @cached_property
    def began(self) -> float:
        """The station's midnight, in UTC."""
        return datetime.combine(self.spec.date, time(), Timetable.of(self.station.spec).zone).timestamp()

    @cached_property
    def _timetable(self) -> PressureTimetable | None:
        return PressureTimetable.of(self.station.spec)

    def timetabled_rise(self, second: float) -> float:
        """The m by which the pressure timetable stands above the target's own value."""
        table = self._timetable
        return table.value(self.began + second) - table.usual * table.unit if table else 0.0


def examples() -> Path:
    """The project's config folder, which a wheel carries inside this package."""
    here = Path(__file__).parent
    return here / "config" if (here / "config").is_dir() else here.parent / "config"


def read_scenario(station: Path, scenario: Path | None) -> Scenario:
    return build_scenario(read_document(station), read_document(scenario) if scenario else None)


def build_scenario(station_file: Document, scenario_file: Document | None) -> Scenario:
    document = scenario_file or Document(station_file.path, {"version": "1"})
    if "models" in document.data:
        raise InputError(
            f"{document.path}: this is a station file. Name the station first, then the scenario."
        )
    spec = validate(document, ScenarioSpec)
    station = build_station(station_file.overlaid(document, "station"))
    try:
        _check_plant(spec, station)
        for index, fault in enumerate(spec.faults):
            _check_fault(("faults", index), fault, station, spec.plant.network is not None)
    except EntryError as error:
        raise InputError(document.say(error.key, str(error))) from None
    return Scenario(station, spec, document.path.parent)


def _require(key: Key, name: str | None, known: list[str], what: str) -> None:
    if name is None:
        raise EntryError(key, f"missing. Name the {what}.")
    if name not in known:
        raise EntryError(key, f"the station has no {what} {name!r}. {likely(name, known)}")


def _check_plant(spec: ScenarioSpec, station: Station) -> None:
    plant, names, storage = spec.plant, station.works.names, station.spec.storage
    for name in plant.pumps:
        _require(("plant", "pumps", name), name, names, "pump")
    for key in ("inflow", "demand"):
        if (profile := getattr(plant, key)) and profile.least < 0:
            raise EntryError(("plant", key), "a flow cannot be negative. Raise it to 0 or more.")
    if plant.inflow and not (storage and storage.side == "suction"):
        raise EntryError(("plant", "inflow"), "needs storage on the suction side. Add it to the station.")
    if plant.network is None:
        return
    network = ("plant", "network")
    if steady := plant.model_fields_set & {"main", "vessel", "valve_travel"}:
        raise EntryError(("plant", min(steady)), "an EPANET network is solved as steady. Remove this key.")
    ours = {"network", "setpoint", "noise", "start_delay", "ramp", "slip", "damping", "logger"}
    if stray := plant.model_fields_set - ours:
        raise EntryError(("plant", min(stray)), "the network's own file gives this. Remove it.")
    for name in plant.network.pumps:
        _require((*network, "pumps", name), name, names, "pump")
    if missing := [name for name in names if name not in plant.network.pumps]:
        raise EntryError(
            (*network, "pumps"), f"does not say which of the network's pumps is {missing[0]}. Add it."
        )
    if storage and (storage.side == "suction" or plant.network.tank is None):
        raise EntryError(network, "the storage must be on the discharge side. Name its node with tank.")


def _check_fault(key: Key, fault: FaultSpec, station: Station, network: bool) -> None:
    names, kind = station.works.names, fault.kind
    takes = {"value"} if kind == "hand" or kind in _VALUES else set()
    if kind in _ON_A_PUMP or (kind == "speed_cap" and fault.pump is not None):
        takes.add("pump")
        _require((*key, "pump"), fault.pump, names, "pump")
        if kind in ("bypass", "speed_cap") and not station.spec.pumps[fault.pump or ""].drive:
            raise EntryError((*key, "pump"), f"{fault.pump} has no drive. Name a pump that has one.")
    elif kind == "drift" or kind in get_args(SignalFault):
        takes |= {"signal", "over"} if kind == "drift" else {"signal"}
        signals = [*READINGS, *(f"{name}.{part}" for name in names for part in ("speed", "flow", "power"))]
        _require((*key, "signal"), fault.signal, signals, "signal")
    if kind in _VALUES and fault.value is None:
        raise EntryError((*key, "value"), f"missing. Give {_VALUES[kind]}.")
    if network and kind != "demand" and kind in (*get_args(PlantFault), *get_args(DeliveryFault)):
        raise EntryError((*key, "kind"), f"{kind} cannot be done to an EPANET network. Remove this fault.")
    if stray := fault.model_fields_set & {"pump", "signal", "value", "over"} - takes:
        raise EntryError((*key, min(stray)), f"does not apply to {kind}. Remove it.")
    if fault.value is None:
        return
    if kind not in ("suction_level", "drift") and fault.value < 0:
        raise EntryError((*key, "value"), "cannot be negative. Give 0 or more.")
    low, high = _RANGES.get(kind, (fault.value, fault.value))
    if not low <= fault.value <= high:
        raise EntryError((*key, "value"), f"must be from {low:g} to {high:g}. Give {_VALUES[kind]}.")
