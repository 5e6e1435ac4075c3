"""Each pump's steady readings against its catalogue and corrected curves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.calibration.fit import recorded_heads
from controller.calibration.meters import QUANTITIES, meters_of, operation
from controller.calibration.record import Record, spread_over
from controller.calibration.steady import Fate
from controller.hydraulics.curves import Array
from controller.hydraulics.surface_unit import SurfaceUnit
from controller.hydraulics.waterworks import Setting, Unit
from controller.report.curves import EFFICIENCY, FLOW, HEAD, performance, tabled, titles
from controller.report.plot import Chart, axis
from controller.studies.calibrating import Calibration

MOST_POINTS = 500
_SAME_BLADE = 0.3
_SAME_SPEED = 0.02  # for a surface, which need not obey the affinity laws

Places = NDArray[np.intp]


class Measured(NamedTuple):
    pump: str
    speed: float
    blade: float | None
    points: Array  # the columns of curves.tabled
    metered: tuple[str, ...]
    shared: tuple[str, ...]  # taken as the pump's share of the station's meter
    charts: list[Chart]


def pump_readings(record: Record, modelled: Array, pump: int) -> Array:
    """Flows and powers: from its own meter, or as its modelled share of the station's. NaN with neither."""
    read = np.full((2, len(record)), np.nan)
    for meter in meters_of(record):  # the pump's own come last
        if meter.reads(pump):
            row = QUANTITIES.index(meter.quantity)
            total = modelled[row].sum(axis=0)
            share = 1.0 if meter.pump == pump else modelled[row, pump] / np.where(total > 0, total, np.nan)
            read[row] = np.where(np.isnan(meter.values), read[row], meter.values * share)
    return read


def _commonest(values: Array, within: float) -> float:
    ordered = np.sort(values)
    near = np.searchsorted(ordered, ordered + within, "right") - np.searchsorted(ordered, ordered - within)
    return float(np.median(ordered[np.abs(ordered - ordered[near.argmax()]) <= within]))


def _usual(unit: Unit, record: Record, pump: int, rows: Places) -> tuple[float, float | None, Places]:
    """The speed and blade angle that it ran at most, and the rows that can be brought to them."""
    speeds, blades, blade = record.pumps[pump].speeds, record.pumps[pump].blades, unit.usual_blade
    if blades is not None:
        blade = round(_commonest(blades[rows], _SAME_BLADE), 1)
        rows = rows[np.abs(blades[rows] - blade) <= _SAME_BLADE + 0.05]
    if not isinstance(unit, SurfaceUnit):
        return round(float(np.median(speeds[rows])), 3), blade, rows
    speed = round(_commonest(speeds[rows], _SAME_SPEED), 3)
    return speed, blade, rows[np.abs(speeds[rows] - speed) <= _SAME_SPEED + 5e-4]


def _one(calibration: Calibration, pump: int, heads: Array) -> Measured:
    station, correction = calibration.reference, calibration.correction
    fit, (name, unit) = correction.fit.pumps[pump], station.works.pumps[pump]
    speed, blade, rows = _usual(unit, calibration.record, pump, np.flatnonzero(fit.fates == Fate.USED))
    rows = spread_over(rows, MOST_POINTS)
    some, heads = calibration.record.at(rows), heads[rows]
    modelled = operation(correction.fit.models, some, heads)
    flows, powers = pump_readings(some, modelled, pump)
    flows = flows if "flow" in fit.measured else modelled[0, pump]
    ratio = speed / some.pumps[pump].speeds
    points = tabled(station, flows * ratio, heads * ratio**2, powers * ratio**3)
    catalogue, corrected = (
        performance(station, Setting(one.works.pumps[pump].unit, speed, blade))
        for one in (station, correction.station)
    )
    every, names, charts = np.vstack([points, catalogue, corrected]), titles(station), []
    for column, needs in ((HEAD, "flow"), (EFFICIENCY, "power")):
        if needs in fit.measured:
            chart = Chart(axis(names[FLOW], every[:, FLOW]), axis(names[column], every[:, column], 5))
            chart.dots(points[:, [FLOW, column]], "measured")
            chart.lines([catalogue[:, [FLOW, column]]], "catalogue")
            chart.lines([corrected[:, [FLOW, column]]], "curve")
            charts.append(chart)
    return Measured(name, speed, blade, points, fit.measured, fit.shared, charts)


def measured_pumps(calibration: Calibration) -> list[Measured]:
    fit = calibration.correction.fit
    heads = recorded_heads(fit.models, calibration.record, calibration.correction.station.works.system)
    return [_one(calibration, pump, heads) for pump, own in enumerate(fit.pumps) if own.rows]
