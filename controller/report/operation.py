"""What a history tells: its energy, the saving in a replay and, where there are meters, each pump's wear."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

from controller.calibration.meters import meters_of
from controller.calibration.record import Record
from controller.report.energy import Energy, energy_use, zone_of
from controller.report.measured import Measured, measured_pumps
from controller.station.load import Station
from controller.studies.calibrating import calibrate
from controller.studies.calibration_results import Json, calibration_record, pump_wear
from controller.studies.money import Tariff
from controller.studies.saving import replayed_as_filed, replayed_saving

Stage = Callable[[str], Callable[[float], None]]


class Study(NamedTuple):
    source: str
    first: datetime
    last: datetime
    zone: str
    price: float | None  # of a kWh
    energy: Energy
    saving: Json  # as `replay --json` prints it
    findings: Json | None  # as `calibrate --json` prints them
    wear: dict[str, Json]  # the costliest first
    measured: list[Measured]


def studied(
    station: Station, record: Record, source: str, price: float | None, stage: Stage, tariff: Tariff | None
) -> Study:
    first, last = (datetime.fromtimestamp(record.times[end], UTC) for end in (0, -1))
    zone = zone_of(record)
    if not meters_of(record):
        saving = replayed_as_filed(station, record, price, stage("Replaying"), tariff)
        return Study(source, first, last, zone, price, energy_use(station, record), saving, None, {}, [])
    calibration = calibrate(station, record, stage("Fitting"))
    saving = replayed_saving(calibration, price, stage("Replaying"), tariff)
    energy, findings = (
        energy_use(calibration.correction.station, record),
        calibration_record(calibration, price),
    )
    wear, measured = pump_wear(calibration, price), measured_pumps(calibration)
    return Study(source, first, last, zone, price, energy, saving, findings, wear, measured)
