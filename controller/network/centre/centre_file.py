"""The centre file, which ties stations to the pumps and tanks of an EPANET model."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.errors import InputError
from controller.network.inp import read_inp
from controller.network.model import Model
from controller.station.document import Document, Key, read_document
from controller.station.schema.history import Zone
from controller.station.schema.links import WebSpec
from controller.station.schema.schedule import Weekday
from controller.station.schema.station import station_id
from controller.station.schema.telemetry import BrokersSpec, Line
from controller.station.schema.values import (
    Duration,
    Name,
    NotNegative,
    Number,
    Range,
    Section,
    Whole,
    number,
    pressure,
)
from controller.station.validation import EntryError, likely, validate
from controller.units import PRESSURE_HEAD

SIDES = ("suction_level", "discharge_level")
StationId = Annotated[str, AfterValidator(station_id)]
HeadOrPressure = Annotated[
    tuple[float, str | None], BeforeValidator(lambda given: pressure(given) or (number(given), None))
]


class MemberSpec(Section):
    pumps: Annotated[dict[Name, Line], Field(min_length=1)]  # the station's pump: the model's
    suction_level: Line | None = None  # the model's tank that this reading is of
    discharge_level: Line | None = None
    datum: Number = 0.0  # the model's elevation of the station's datum
    demand_charge: NotNegative = 0.0


class TankSpec(Section):
    levels: Range | None = None
    may_fill: bool = False


class CentreSpec(Section):
    version: Literal["1"]
    centre: StationId
    model: Line
    mode: Literal["advise", "control"] = "advise"
    timezone: Zone
    first_day: Weekday = "mon"
    stations: Annotated[dict[StationId, MemberSpec], Field(min_length=1, max_length=200)]
    tanks: dict[Line, TankSpec] = {}
    min_pressure: dict[Line, HeadOrPressure] = {}
    starts: Whole = 4
    plan_every: Annotated[Duration, Field(ge=300, le=6 * 3600)] = 3600.0
    time_limit: Annotated[Duration, Field(gt=0)] | None = None
    timetable_lasts: Annotated[Duration, Field(le=86400)] = 2 * 3600.0
    mqtt: BrokersSpec
    web: WebSpec | None = None

    @model_validator(mode="after")
    def _renewed_in_time(self) -> Self:
        if self.timetable_lasts < self.plan_every + 2 * (self.time_limit or 150):
            raise ValueError("timetable_lasts must exceed plan_every by twice time_limit. Raise it.")
        return self


@dataclass(frozen=True)
class CentreFile:
    document: Document
    spec: CentreSpec
    model: Model  # as its file has it
    notes: list[str]

    @property
    def least_pressures(self) -> dict[str, float]:
        """By node, in m."""
        return {
            node: value * (PRESSURE_HEAD[unit] if unit else self.model.length)
            for node, (value, unit) in self.spec.min_pressure.items()
        }


def read_centre(path: Path) -> CentreFile:
    return build_centre(read_document(path))


def build_centre(document: Document) -> CentreFile:
    if "models" in document.data:
        raise InputError(f"{document.path}: this is a station file. Name a centre file.")
    spec = validate(document, CentreSpec)
    path = document.path.parent / spec.model
    model = Model(read_inp(path), str(path))
    try:
        _check_names(spec, model)
    except EntryError as error:
        raise InputError(document.say(error.key, str(error))) from None
    return CentreFile(document, spec, model, list(_notes(spec, model)))


def _require(key: Key, kind: str, name: str, known: list[str]) -> None:
    if name not in known:
        raise EntryError(key, f"the model has no {kind} {name[:40]!r}. {likely(name, known)}")


def _check_names(spec: CentreSpec, model: Model) -> None:
    tanks, taken = {tank.name: tank for tank in model.tanks}, dict[str, str]()
    for station, member in spec.stations.items():
        for own, name in member.pumps.items():
            key = ("stations", station, "pumps", own)
            _require(key, "pump", name, [pump.name for pump in model.pumps])
            if name in taken:
                raise EntryError(key, f"{name} is {taken[name]} already. Give each pump its own.")
            taken[name] = f"{station}'s {own}"
        for side in SIDES:
            if name := getattr(member, side):
                _require(("stations", station, side), "tank", name, list(tanks))
    for name, given in spec.tanks.items():
        _require(("tanks", name), "tank", name, list(tanks))
        low, high = tanks[name].levels[[0, -1]] / model.length
        if given.levels and not low - 1e-6 <= given.levels[0] < given.levels[1] <= high + 1e-6:
            fix = f"Give levels above the tank's floor, from {low:g} to {high:g} {model.length_name}."
            raise EntryError(("tanks", name, "levels"), f"is outside the model's tank. {fix}")
    for node in spec.min_pressure:
        _require(("min_pressure", node), "node", node, model.nodes)


def _notes(spec: CentreSpec, model: Model) -> Iterator[str]:
    members = spec.stations.values()
    gauged = {getattr(member, side) for member in members for side in SIDES}
    for tank in model.tanks:
        if tank.name not in gauged:
            yield f"No station reads tank {tank.name}, so its level is only reckoned from the model."
    for pump in model.pumps:
        if not pump.controlled:
            yield (
                f"The model has no control on {pump.name}. Whenever the centre does not plan for it,"
                " it is taken to stay as it was last seen."
            )
    if not any(pump.prices.any() for pump in model.pumps):
        yield "The model has no prices, so the least energy is sought."
