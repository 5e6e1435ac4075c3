"""Which instruments tell of which pumps, and so which pumps have to be fitted together."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from controller.calibration.curve_model import CurveModel
from controller.calibration.record import Record, Rows
from controller.calibration.surface_model import SurfaceModel
from controller.hydraulics.curves import Array
from controller.hydraulics.waterworks import System

Model = CurveModel | SurfaceModel
Quantity = Literal["flow", "power"]
QUANTITIES: tuple[Quantity, Quantity] = ("flow", "power")


class Meter(NamedTuple):
    quantity: Quantity
    pump: int | None  # None for the station's
    values: Array

    def reads(self, pump: int) -> bool:
        return self.pump in (None, pump)

    def at(self, rows: Rows) -> "Meter":
        return self._replace(values=self.values[rows])


def meters_of(record: Record) -> list[Meter]:
    """One that reads nothing while its pumps run is not fitted, whatever column it has."""
    found = [
        Meter(name, None, v)
        for name, v in zip(QUANTITIES, (record.flows, record.powers), strict=True)
        if v is not None
    ]
    for place, pump in enumerate(record.pumps):
        for name, values in zip(QUANTITIES, (pump.flows, pump.powers), strict=True):
            if values is not None:
                found.append(Meter(name, place, np.where(pump.speeds > 0, values, np.nan)))
    return [meter for meter in found if (meter.values > 0).any()]


def groups(meters: Sequence[Meter], pumps: Sequence[int]) -> list[tuple[list[int], list[Meter]]]:
    """Each pump on its own, unless one has no meter but the station's."""
    own = [meter for meter in meters if meter.pump in pumps]
    shared = [
        meter
        for meter in meters
        if meter.pump is None and sum(other.quantity == meter.quantity for other in own) < len(pumps)
    ]
    if shared:
        return [(list(pumps), shared + own)]
    return [([pump], [meter for meter in own if meter.pump == pump]) for pump in pumps]


def operation(models: Sequence[Model], record: Record, heads: Array, held: bool = True) -> Array:
    """Flows and powers, by pump and row: 0 for a pump at rest, and NaN where it cannot be told."""
    found = np.zeros((2, len(models), len(record)))
    for pump, model in enumerate(models):
        running = record.running(pump, heads)
        known = np.isfinite(running.speeds + heads + (0 if running.blades is None else running.blades))
        on = known & (running.speeds > 0)
        found[:, pump, on] = model.operate(running.at(on), held)
        found[:, pump, ~known & (running.speeds != 0)] = np.nan
    return found


def expected(meter: Meter, operated: Array) -> Array:
    by_pump = operated[QUANTITIES.index(meter.quantity)]
    return np.asarray(by_pump.sum(axis=0) if meter.pump is None else by_pump[meter.pump])


def station_heads(models: Sequence[Model], record: Record, system: System | None) -> Array:
    """As measured or, with no gauge, where these pumps settle on the system curve."""
    if record.discharge_heads is not None:
        return record.discharge_heads - record.suction_levels
    assert system is not None
    low = record.lifts(system)
    if not system.resistance:
        return low

    def asked(heads: Array) -> Array:
        return np.asarray(
            record.lifts(system) + system.resistance * operation(models, record, heads)[0].sum(axis=0) ** 2
        )

    high = asked(low)
    for _ in range(16):
        middle = (low + high) / 2
        more = asked(middle) > middle
        low, high = np.where(more, middle, low), np.where(more, high, middle)
    return (low + high) / 2
