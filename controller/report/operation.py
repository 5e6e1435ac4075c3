"""What a history tells: its energy, the audit and, where there are meters, each pump's wear."""

from datetime import UTC, datetime
from typing import NamedTuple

from controller.calibration.record import Record
from controller.report.energy import Energy, energy_use, zone_of
from controller.report.measured import Measured, measured_pumps
from controller.station.load import Station
from controller.studies.audit.findings import Stage, audited
from controller.studies.calibration_results import Json, calibration_record, pump_wear
from controller.studies.saving import Terms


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


def studied(station: Station, record: Record, source: str, terms: Terms, stage: Stage) -> Study:
    first, last = (datetime.fromtimestamp(record.times[end], UTC) for end in (0, -1))
    (saving, calibration), zone, price = audited(station, record, terms, stage), zone_of(record), terms.price
    if calibration is None:
        return Study(source, first, last, zone, price, energy_use(station, record), saving, None, {}, [])
    energy, findings = (
        energy_use(calibration.correction.station, record),
        calibration_record(calibration, price),
    )
    wear, measured = pump_wear(calibration, price), measured_pumps(calibration)
    return Study(source, first, last, zone, price, energy, saving, findings, wear, measured)
