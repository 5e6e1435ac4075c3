"""The keys of a station file, version 1. Numbers are still in the file's own units."""

import math
import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller import units
from controller.station.schema.calibration import CalibrationSpec
from controller.station.schema.history import HistorySpec, Zone
from controller.station.schema.links import BlockSpec, DeviceSpec, SignalEntry, WebSpec
from controller.station.schema.scada import ScadaSpec
from controller.station.schema.schedule import ScheduleSpec, TariffSpec, TimesSpec, Topic
from controller.station.schema.telemetry import MqttSpec, RecordSpec
from controller.station.schema.values import (
    Duration,
    Name,
    NotNegative,
    Number,
    Pair,
    Positive,
    Range,
    Section,
    Whole,
    as_list,
    duration,
    number,
    one_of,
)

MAX_PUMPS = 128
_NO_LOAD_SHARE = 0.35  # of the rated current, as is usual for an induction motor


def _exactly_one(section: Section, *keys: str) -> None:
    if sum(getattr(section, key) is not None for key in keys) != 1:
        raise ValueError(f"give exactly one of: {', '.join(keys)}.")


class UnitsSpec(Section):
    flow: Annotated[str, BeforeValidator(one_of(units.FLOW))]
    head: Annotated[str, BeforeValidator(one_of(units.HEAD))]
    power: Annotated[str, BeforeValidator(one_of(units.POWER))]
    pressure: Annotated[str, BeforeValidator(one_of(units.PRESSURE))] | None = None
    speed: Annotated[str, BeforeValidator(one_of(("%", "Hz")))] | None = None
    volume: Annotated[str, BeforeValidator(one_of(units.VOLUME))] | None = None

    def sizes(self) -> units.Units:
        return units.Units(self.flow, self.head, self.power, self.pressure, self.speed, self.volume)


class GaugesSpec(Section):
    """Their heights above the datum."""

    suction: Number | None = None
    discharge: Number | None = None


class ConstantsSpec(Section):
    """In place of instruments that the station lacks."""

    suction_level: Number | None = None


class CurveSpec(Section):
    poly: Annotated[list[Number], Field(min_length=1, max_length=10)] | None = None
    points: Annotated[list[Pair], Field(min_length=2, max_length=2000)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        _exactly_one(self, "poly", "points")
        xs = sorted(x for x, _ in self.points or ())
        if repeated := [x for x, after in pairwise(xs) if x == after]:
            raise ValueError(f"two points lie at {repeated[0]:g}. Keep one of them.")
        return self

    @property
    def span(self) -> tuple[float, float] | None:
        return None if self.points is None else (min(self.points)[0], max(self.points)[0])


def _as_curve(value: Any) -> Any:
    if isinstance(value, str):
        number(value)
        return {"poly": [value]}
    return value


NumberOrCurve = Annotated[CurveSpec, BeforeValidator(_as_curve)]


class SheetCurve(CurveSpec):
    """Against flow. A data sheet may give the duty point alone."""

    points: Annotated[list[Pair], Field(min_length=1, max_length=2000)] | None = None


NumberOrSheetCurve = Annotated[SheetCurve, BeforeValidator(_as_curve)]


class BandSpec(Section):
    bep: Range | None = None
    min_efficiency: Number | None = None
    parabolas: Pair | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        _exactly_one(self, "bep", "min_efficiency", "parabolas")
        if self.parabolas and not self.parabolas[0] > self.parabolas[1] > 0:
            raise ValueError(
                "the left parabola is the steeper: write the larger coefficient first, both above 0."
            )
        return self


class MotorSpec(Section):
    rated_power: Positive
    efficiency: NumberOrCurve
    rated_current: Positive | None = None
    no_load_current: Positive | None = None

    @property
    def idle_current(self) -> float:
        return self.no_load_current or _NO_LOAD_SHARE * (self.rated_current or 0.0)

    @model_validator(mode="after")
    def _currents_in_order(self) -> Self:
        if self.no_load_current and self.no_load_current >= (self.rated_current or 0.0):
            raise ValueError("no_load_current needs a rated_current above it. Give both, in amperes.")
        return self


class CurvesSpec(Section):
    head: SheetCurve | None = None
    efficiency: NumberOrSheetCurve | None = None
    power: SheetCurve | None = None
    input_power: SheetCurve | None = None
    overall_efficiency: NumberOrSheetCurve | None = None
    best_flow: Positive | None = None
    npsh: CurveSpec | None = None
    flow_range: Range | None = None
    allowed_flow: Range | None = None


class SurfaceSpec(Section):
    speed: Annotated[list[Number], Field(min_length=2, max_length=10)]
    efficiency: Annotated[list[Number], Field(min_length=1, max_length=10)]
    flow_range: Range
    head_range: Range


def _distinct_angles(value: Any) -> Any:
    if isinstance(value, dict) and len({number(angle) for angle in value}) < len(value):
        raise ValueError("one angle is listed twice. Keep one of them.")
    return value


Angle = Annotated[Number, Field(ge=-90, le=90)]
BladeCurves = Annotated[dict[Angle, CurvesSpec], BeforeValidator(_distinct_angles)]


Source = Literal["guessed", "data_sheet", "fitted"]


class SourcesSpec(Section):
    head: Source | None = None
    efficiency: Source | None = None
    motor: Source | None = None


class ModelSpec(CurvesSpec):
    band: BandSpec | None = None
    moody_exponent: Annotated[Number, Field(ge=0, le=0.5)] = 0.1
    motor: MotorSpec | None = None
    transmission_efficiency: Number = 100.0
    rated_speed: Positive | None = None
    blades: Annotated[BladeCurves, Field(min_length=1, max_length=32)] | None = None
    surface: SurfaceSpec | None = None
    source: SourcesSpec = SourcesSpec()
    original: dict[str, Any] | None = None  # the model before any calibration; checked when it is used


def _speed_ratios(speeds: tuple[float, float]) -> tuple[float, float]:
    if not 0 < speeds[0] <= speeds[1] <= 1.5:
        raise ValueError("speeds are ratios of rated speed, above 0 and lower first: 60–100 % is [0.6, 1.0].")
    return speeds


class DriveSpec(Section):
    speed: Annotated[Pair, AfterValidator(_speed_ratios)]
    efficiency: NumberOrCurve = CurveSpec.model_validate({"poly": ["97"]})
    rated_frequency: Positive = 50.0
    forbidden: Annotated[list[Range], Field(max_length=4)] = []


def _blade(value: Any) -> float | str:
    if value in ("steps", "continuous"):
        return str(value)
    try:
        return number(value)
    except ValueError:
        raise ValueError(f"{value!r} is not known. Give an angle in degrees, steps or continuous.") from None


class PumpSpec(Section):
    model: str
    drive: DriveSpec | None = None
    blade: Annotated[float | Literal["steps", "continuous"], BeforeValidator(_blade)] | None = None
    branch_loss: NotNegative = 0.0
    assumed_loss: Annotated[Number, Field(ge=0, le=50)] = 0.0
    elevation: Number | None = None


class SystemSpec(Section):
    static_head: Number | None = None
    resistance: NotNegative
    source: Source | None = None


class SupplyLimitsSpec(Section):
    max_power: Positive | None = None
    max_speed: Annotated[Number, Field(gt=0, le=1.5)] | None = None


class LimitsSpec(Section):
    min_running: Whole = 0
    max_running: Annotated[Whole, Field(ge=1)] | None = None
    max_drives: Whole | None = None
    min_suction_level: Number | None = None
    max_discharge_head: Number | None = None
    npsh_margin: Annotated[Number, Field(ge=1, le=5)] = 1.1
    atmospheric_head: Positive | None = None
    max_power: Positive | None = None
    max_speed: Annotated[Number, Field(gt=0, le=1.5)] | None = None
    on_generator: SupplyLimitsSpec | None = None


TargetKind = Literal[
    "flow", "pressure", "system_curve", "level", "efficiency", "max_flow", "schedule", "critical_point"
]


def _target_value(value: Any) -> float | str:
    return "setpoint" if value == "setpoint" else number(value)


class TargetSpec(Section):
    kind: TargetKind
    value: Annotated[float | Literal["setpoint"], BeforeValidator(_target_value)] | None = None
    range: Range | None = None
    band: Positive | None = None


def _duration_or_never(value: Any) -> float:
    return math.inf if value == "never" else duration(value)


class SwitchLevelsSpec(Section):
    stop: Number | None = None
    start: Number | None = None
    lag: Annotated[list[Number], BeforeValidator(as_list), Field(max_length=MAX_PUMPS)] = []
    override: Number | None = None


class PumpDownSpec(Section):
    every: Annotated[Duration, Field(ge=600)]
    to: Number


class SleepSpec(Section):
    after: Annotated[float, BeforeValidator(_duration_or_never)] = 15.0
    boost: Positive | None = None
    wake: Positive | None = None


class LoggerSpec(Section):
    value: Number | None = None
    topic: Topic | None = None


class FarEndSpec(Section):
    discharge_head: Range | None = None
    every: Annotated[Duration, Field(ge=60, le=24 * 3600)] = 900.0
    topic: Topic | None = None
    loggers: Annotated[dict[Name, LoggerSpec], Field(max_length=16)] = {}


class TimedValueSpec(TimesSpec):
    value: Number


class ControlSpec(Section):
    mode: Literal["advise", "control"] = "advise"
    cycle: Annotated[Duration, Field(ge=0.01, le=60)] = 1.0
    target: TargetSpec | None = None
    ramp: Annotated[Number, Field(gt=0, le=100)] | None = None
    stale_after: Duration | None = None
    resume_after: Annotated[float, BeforeValidator(_duration_or_never)] = math.inf
    start_timeout: Annotated[Duration, Field(gt=0)] = 120.0
    stop_timeout: Annotated[Duration, Field(gt=0)] = 120.0
    response_time: Annotated[Duration, Field(gt=0, le=3600)] | None = None
    flow_lag: Annotated[Duration, Field(le=1800)] | None = None
    levels: SwitchLevelsSpec | None = None
    longest_rest: Annotated[Duration, Field(ge=60)] | None = None
    pump_down: PumpDownSpec | None = None
    sleep: SleepSpec | None = None
    far_end: FarEndSpec | None = None
    timetable: Annotated[list[TimedValueSpec], Field(max_length=48)] = []
    timezone: Zone | None = None


class StagingSpec(Section):
    min_run: Duration = 0.0
    min_off: Duration = 0.0
    start_gap: Duration = 0.0
    restart_after: Duration | None = None
    starts_per_hour: Annotated[Whole, Field(ge=1)] | None = None
    switch_after: Duration = 300.0
    min_saving: Annotated[Number, Field(ge=0, le=50)] = 0.5
    start_cost: Duration | None = None
    rotate_after: Annotated[Duration, Field(gt=0)] = 72 * 3600.0


class StorageSpec(Section):
    side: Literal["suction", "discharge"]
    levels: Range
    volume: Annotated[list[Pair], Field(min_length=2)]


def station_id(value: str) -> str:
    if not re.fullmatch(r"\w[\w.\- ]{0,63}", value):
        raise ValueError("the id goes into topics and file names: use up to 64 letters, digits, - and _.")
    return value


class StationSpec(Section):
    version: Literal["1"]
    station: Annotated[str, AfterValidator(station_id)]
    units: UnitsSpec
    models: Annotated[dict[Name, ModelSpec], Field(min_length=1, max_length=MAX_PUMPS)]
    pumps: Annotated[dict[Name, PumpSpec], Field(min_length=1, max_length=MAX_PUMPS)]
    gauges: GaugesSpec = GaugesSpec()
    constants: ConstantsSpec = ConstantsSpec()
    system: SystemSpec | None = None
    limits: LimitsSpec = LimitsSpec()
    control: ControlSpec = ControlSpec()
    staging: StagingSpec | None = None
    storage: StorageSpec | None = None
    tariff: TariffSpec | None = None
    schedule: ScheduleSpec | None = None
    devices: Annotated[dict[Name, DeviceSpec], Field(max_length=64)] = {}
    block: BlockSpec | None = None
    signals: dict[str, SignalEntry] = {}
    mqtt: MqttSpec | None = None
    web: WebSpec | None = None
    scada: ScadaSpec = ScadaSpec()
    history: HistorySpec | None = None
    record: RecordSpec = RecordSpec()
    calibration: CalibrationSpec | None = None
