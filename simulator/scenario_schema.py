"""The keys of a scenario file, version 1. Numbers are in the station file's units."""

import datetime
import math
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.station.schema.values import (
    Duration,
    NotNegative,
    Number,
    Pair,
    Positive,
    Section,
    Whole,
    number,
)

PumpFault = Literal["trip", "fail_to_start", "fail_to_stop", "speed_stuck", "hand"]
SignalFault = Literal["stuck", "nan", "bad", "out_of_range"]
PlantFault = Literal["suction_level", "demand", "inflow", "valve"]
PlcFault = Literal["frozen_beat", "permit_off", "plc_restart", "wrong_signature"]
DaemonFault = Literal["link_down", "daemon_down"]
StarterFault = Literal["inhibit", "bypass"]
DeliveryFault = Literal["blockage", "air_lock"]
SupplyFault = Literal["supply_dip", "speed_cap"]
MeterFault = Literal["drift"]


class ProfileSpec(Section):
    """A constant, a daily pattern between two values, or points of [hour, value] that repeat."""

    low: Number | None = None
    high: Number | None = None
    variation: Annotated[Number, Field(ge=0, le=50)] = 0.0
    points: Annotated[list[Pair], Field(min_length=2, max_length=20_000)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.low is None) != (self.high is None) or (self.low is None) == (self.points is None):
            raise ValueError("give a number, or low and high, or points.")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError("low is above high. Swap them.")
        if self.points and (self.points[0][0] != 0 or any(a[0] >= b[0] for a, b in pairwise(self.points))):
            raise ValueError("points are [hour, value]. Start at hour 0, and let the hours rise.")
        return self

    @property
    def least(self) -> float:
        return min(value for _, value in self.points) if self.points else self.low or 0.0


def _as_profile(value: Any) -> Any:
    if isinstance(value, str):
        number(value)
        return {"low": value, "high": value}
    return value


Profile = Annotated[ProfileSpec, BeforeValidator(_as_profile)]
Change = Annotated[Number, Field(ge=-50, le=20)]


class WearSpec(Section):
    """Changes to the file's curves, in % of their values."""

    head: Change = 0.0
    flow: Change = 0.0
    efficiency: Change = 0.0
    clogging: Annotated[Number, Field(ge=0, le=50)] = 0.0  # efficiency lost within a run, regained at a stop
    clogging_time: Annotated[Duration, Field(gt=0)] = 7200.0


class NetworkSpec(Section):
    file: str
    pumps: dict[str, str]  # the station's pump: the network's
    tank: str | None = None
    far_end: str | None = None  # the node where a logger stands


class MainSpec(Section):
    """In metres and seconds, whatever the station's units."""

    length: Annotated[Number, Field(ge=1, le=500_000)]
    diameter: Annotated[Number, Field(ge=0.01)]
    wave_speed: Annotated[Number, Field(ge=100, le=1500)] = 1000.0

    @model_validator(mode="after")
    def _in_metres(self) -> Self:
        if self.diameter > 10:
            raise ValueError(
                f"the diameter is in metres. For {self.diameter:g} mm, give {self.diameter / 1000:g}."
            )
        return self

    @property
    def area(self) -> float:
        return math.pi * self.diameter**2 / 4

    @property
    def travel(self) -> float:
        """The seconds that a wave takes from end to end."""
        return self.length / self.wave_speed


class VesselSpec(Section):
    volume: Annotated[Positive, Field(le=10_000)]  # m³
    precharge: NotNegative | None = None
    flow_meter: Literal["upstream", "downstream"] = "upstream"


class DampingSpec(Section):
    """Each transmitter's time constant."""

    flow: Duration = 0.0
    discharge_head: Duration = 0.0
    suction_level: Duration = 0.0
    discharge_level: Duration = 0.0


class LoggerSpec(Section):
    every: Annotated[Duration, Field(ge=1)] = 900.0
    delay: Duration = 300.0


class PlantSpec(Section):
    suction_level: Profile | None = None
    discharge_level: Profile | None = None
    inflow: Profile | None = None
    demand: Profile | None = None
    setpoint: Profile | None = None
    static_head: Number | None = None
    resistance: NotNegative | None = None
    noise: Annotated[Number, Field(ge=0, le=10)] = 0.2
    start_delay: Duration = 10.0
    ramp: Annotated[Positive, Field(le=1000)] | None = None
    valve_travel: Annotated[Duration, Field(le=1800)] = 0.0
    slip: Annotated[Number, Field(ge=0, le=10)] = 0.0
    main: MainSpec | None = None
    vessel: VesselSpec | None = None
    damping: DampingSpec = DampingSpec()
    wear: WearSpec = WearSpec()
    pumps: dict[str, WearSpec] = {}
    network: NetworkSpec | None = None
    logger: LoggerSpec = LoggerSpec()


class PlcSpec(Section):
    timeout: Annotated[Duration, Field(ge=0.1, le=600)] | None = None


class FaultSpec(Section):
    kind: Literal[
        PumpFault,
        SignalFault,
        PlantFault,
        PlcFault,
        DaemonFault,
        StarterFault,
        DeliveryFault,
        SupplyFault,
        MeterFault,
    ]
    at: Duration
    lasts: Duration = math.inf
    pump: str | None = None
    signal: str | None = None
    value: Number | None = None
    over: Duration = 0.0


def _date(value: Any) -> datetime.date:
    with suppress(ValueError):
        if 1971 <= (day := datetime.date.fromisoformat(str(value))).year <= 2200:
            return day
    raise ValueError(f"{value!r} is not a usable date. Write it like 2025-03-03.")


class ScenarioSpec(Section):
    version: Literal["1"]
    duration: Annotated[Duration, Field(gt=0, le=3660 * 86400)] = 86400.0
    seed: Whole = 1
    date: Annotated[datetime.date, BeforeValidator(_date)] = datetime.date(2025, 3, 3)  # a Monday
    station: dict[str, Any] = {}
    plant: PlantSpec = PlantSpec()
    plc: PlcSpec = PlcSpec()
    faults: Annotated[list[FaultSpec], Field(max_length=1000)] = []
