"""Readings that the station has no instrument for, worked out from those that it has."""

import math
from collections.abc import Mapping

from controller.control.snapshot import PumpState, Reading, Snapshot
from controller.hydraulics.curve_unit import CurveUnit
from controller.station.load import Station


def completed(station: Station, snapshot: Snapshot, signals: Mapping[str, Reading]) -> Snapshot:
    constant = station.spec.constants.suction_level
    if constant is None and not signals:
        return snapshot
    readings = dict(snapshot.readings)
    if constant is not None:
        readings["suction_level"] = Reading(constant * station.units.head)
    if "power" in signals:
        readings["power"] = signals["power"]
    if rise := signals.get("differential_head"):
        if "discharge_head" in station.wiring.derived:
            readings["discharge_head"] = _shifted(readings["suction_level"], rise, 1)
        else:
            readings["suction_level"] = _shifted(readings["discharge_head"], rise, -1)
    pumps = tuple(
        pump._replace(power=_power(station, place, pump, current))
        if (current := signals.get(f"{name}.current"))
        else pump
        for place, (name, pump) in enumerate(zip(station.works.names, snapshot.pumps, strict=True))
    )
    return snapshot._replace(readings=readings, pumps=pumps)


def _shifted(head: Reading, rise: Reading, sign: int) -> Reading:
    doubtful = [reading for reading in (rise, head) if reading.quality != "good"]
    return (
        doubtful[0] if doubtful else Reading(head.value + sign * rise.value, "good", max(head.age, rise.age))
    )


def _power(station: Station, place: int, pump: PumpState, current: Reading) -> Reading:
    """The current that magnetises a motor is constant, and at right angles to that which gives torque."""
    name, unit = station.works.pumps[place]
    motor = station.spec.models[station.spec.pumps[name].model].motor
    assert motor and motor.rated_current and isinstance(unit, CurveUnit)
    speed = pump.speed if unit.speeds.on_drive else Reading(1.0)
    for reading in (current, speed):
        if reading.quality != "good":
            return reading
    torque = math.sqrt(
        max(current.value**2 - motor.idle_current**2, 0) / (motor.rated_current**2 - motor.idle_current**2)
    )
    output = torque * max(speed.value, 0.0) * unit.train.rated_power
    return current._replace(value=unit.train.inputs(output)[1])
