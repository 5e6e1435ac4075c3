"""A calibration as the JSON that users see, in the station file's units."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from controller.calibration.curve_model import LOAD, WIDE, CurveModel
from controller.calibration.fit import LEAST_ROWS, PumpFit
from controller.calibration.meters import QUANTITIES
from controller.calibration.scores import Comparison, Score
from controller.calibration.steady import Fate
from controller.calibration.wear import YEAR, Wear
from controller.hydraulics.waterworks import System
from controller.station.load import Station
from controller.station.sources import original_of, sources_of
from controller.store.history_reader import DAY
from controller.studies.calibrating import Calibration
from controller.studies.correcting import holds_a_pressure, system_is_a_setting
from controller.units import KILOWATT_HOUR

Json = dict[str, Any]
_DOUBTFUL = 0.015  # a standard error above which the share of a common meter is not to be relied on

_LOST = {
    "worse": "the fit predicts the last rows worse than the old curves do",
    "no_better": "the old curves predict the last rows as well as the fit does",
}


def _percent(share: float | None) -> float | None:
    return None if share is None else 100 * share


def _wear_record(wear: Wear, price: float | None) -> Json:
    energy, loss = (wear.yearly_energy or 0.0) / KILOWATT_HOUR, wear.run_loss
    # A shortfall within a run is paid for too, so the lasting one is a share of the rest.
    lasting = (
        None if wear.lasting_loss is None else energy * (1 - (loss.mean if loss else 0)) * wear.lasting_loss
    )
    passing = energy * loss.mean if loss else None
    return {
        "flow_loss": _percent(wear.flow_loss),
        "efficiency": _percent(wear.efficiency),
        "lasting_loss": _percent(wear.lasting_loss),
        "lasting_kwh_per_year": lasting,
        "lasting_cost_per_year": None if lasting is None or price is None else lasting * price,
        "trend_per_year": _percent(wear.trend),
        "run_loss": _percent(loss and loss.mean),
        "run_loss_after_4h": _percent(loss and loss.after(4 * 3600)),
        "run_kwh_per_year": passing,
        "run_cost_per_year": None if passing is None or price is None else passing * price,
    }


def pump_wear(calibration: Calibration, price: float | None = None) -> dict[str, Json]:
    """By name, for the pumps that were fitted, the costliest first. `price` is of a kWh."""
    pumps = zip(calibration.reference.works.names, calibration.wear, strict=True)
    found = {name: _wear_record(wear, price) for name, wear in pumps if wear}

    def energy(name: str) -> float:
        return float(sum(found[name][key] or 0 for key in ("lasting_kwh_per_year", "run_kwh_per_year")))

    return {name: found[name] for name in sorted(found, key=energy, reverse=True)}


def _pump_record(calibration: Calibration, name: str, fit: PumpFit) -> Json:
    counts = np.bincount(fit.fates, minlength=len(Fate)).tolist()
    dropped = {fate.name.lower(): counts[fate] for fate in Fate if fate > Fate.STOPPED}
    record: Json = {
        "name": name,
        "method": "kept",
        "reason": None,
        "rows": counts[Fate.USED],
        "dropped": dropped,
        "source": sources_of(calibration.correction.station, name)._asdict(),
        "assumed_loss": calibration.correction.station.spec.pumps[name].assumed_loss or None,
    }
    if fit.rows:
        form = calibration.correction.redrawn.get(name)
        degrees = {"head": max(fit.degrees[0], 2 if form else 0), "efficiency": fit.degrees[1]}
        record.update(method="refitted" if max(degrees.values()) > 1 else "shifted", fitted_rows=fit.rows)
        record.update(measured=list(fit.measured), degrees=degrees, form=form or "corrected")
        record.update(coverage=100 * fit.model.coverage)
        record["uncertainty"] = {
            q: 100 * u for q, u in zip(QUANTITIES, fit.uncertainty, strict=True) if q in fit.measured
        }
        if verdict := calibration.lost.get(name):
            record.update(method="kept", reason=_LOST[verdict], form=None)
    elif why := calibration.correction.refused.get(name):
        record["reason"] = (
            f"no pump can have the curves that its readings ask for ({why}). Check its meters' units"
        )
    elif counts[Fate.STOPPED] == len(fit.fates):
        record["reason"] = "no data: it never ran"
    else:
        record["reason"] = f"no data: fewer than {LEAST_ROWS} steady rows with a meter reading"
    return record


def _comparison_record(station: Station, comparison: Comparison) -> Json:
    unit = getattr(station.units, comparison.quantity)

    def score(one: Score) -> Json:
        return {"r2": one.r2, "rmse": one.rmse / unit, "mae": one.mae / unit, "mape": 100 * one.share}

    return {
        "pump": None if comparison.pump is None else station.works.names[comparison.pump],
        "quantity": comparison.quantity,
        "rows": comparison.rows,
        "outliers": comparison.outliers,
        "before": score(comparison.before),
        "after": score(comparison.after),
    }


def _system_record(station: Station, system: System | None) -> Json | None:
    if system is None:
        return None
    static = None if system.static_head is None else system.static_head / station.units.head
    return {"static_head": static, "resistance": system.resistance / station.units.resistance}


def hard_to_tell_apart(fit: PumpFit) -> bool:
    errors = zip(QUANTITIES, fit.uncertainty, strict=True)
    return any(quantity in fit.shared and error > _DOUBTFUL for quantity, error in errors)


def _cautions(calibration: Calibration, pump: int) -> Iterator[str]:
    station, corrected = calibration.reference, calibration.correction.station
    fit, name = calibration.correction.fit.pumps[pump], station.works.names[pump]
    if "flow" not in fit.measured:
        yield "no flow is metered, so the head curve is kept and a loss of flow would show only as power"
    elif name in calibration.correction.redrawn:
        if fit.model.coverage < WIDE:
            yield "the record covers little of the range, so the head curve is a guess away from those flows"
    elif fit.plain or fit.model.coverage < WIDE:
        yield (
            "the record covers little of the range, so a loss of head cannot be told from a loss of flow,"
            " and the old shape is kept"
        )
    if "power" not in fit.measured:
        yield "no power is metered, so efficiency is not known: the old curve's is kept"
    if calibration.correction.redrawn.get(name) == "recent_quadratic":
        yield "the flow has drifted during the record, so the head curve goes by the latest rows"
    if set(sources_of(original_of(station), name)[:2]) != {"data_sheet"}:
        yield "the first curves were guessed, and no wear is stated against a guess"
    if hard_to_tell_apart(fit):
        yield (
            "these share a meter and ran too much alike to be told apart well. Their total is sound;"
            " run each without the others for a while"
        )
    if isinstance(fit.model, CurveModel) and fit.model.terms[LOAD]:
        yield (
            "power changes with speed otherwise than the affinity laws say. The cause cannot be told,"
            " and the difference is written into the motor's efficiency"
        )
    if fit.spot_readings:
        yield "the rows are too far apart to show steadiness, and are taken as spot readings"
    if fit.outliers > fit.rows / 4 and not fit.shared:
        yield "over a quarter of the rows fit no curve. Check the instruments"
    before, after = (one.spec.models[one.spec.pumps[name].model].band for one in (station, corrected))
    if before != after:
        yield "band.min_efficiency is lowered in step with the pump's efficiency"


def _pump_caveats(calibration: Calibration) -> list[str]:
    pumps: dict[str, list[str]] = {}
    for pump, name in enumerate(calibration.reference.works.names):
        for caution in _cautions(calibration, pump) if name in calibration.correction.entries else ():
            pumps.setdefault(caution, []).append(name)
    return [f"{', '.join(names)}: {caution}." for caution, names in pumps.items()]


def _caveats(calibration: Calibration) -> Iterator[str]:
    station, record, system = calibration.reference, calibration.record, calibration.correction.fit.system
    if record.discharge_heads is None:
        yield (
            "No discharge head is recorded, so an error in the static head or a loss in a pump's own pipework"
            " cannot be told from a weak pump, and is counted as the pump's."
        )
    yield "A meter that reads wrong cannot be told from wear, nor a motor's or drive's loss from the pump's."
    yield from _pump_caveats(calibration)
    if record.seconds().sum() < 0.9 * DAY:
        yield "The record is shorter than a day, so the figures for a year are no more than a guess."
    if holds_a_pressure(station) and station.works.system:
        yield "The station holds a pressure, which tells nothing of the pipes, so the system curve is kept."
    if system and system.doubt:
        yield "The head does not follow the flow, as when a pressure is held, so no system curve is fitted."
        system = None
    if (
        system
        and station.works.system
        and not (calibration.correction.system or system_is_a_setting(station))
    ):
        yield "The old system curve predicts the last rows better, and is kept; the fitted one is only shown."
    if system and not system.separated:
        yield "The flow varied too little to tell friction from static head, so the resistance is kept."
    if system and system_is_a_setting(station):
        yield "The system curve is the control target, so it is left as it is; the fitted one is only shown."
    if system and station.works.system is None:
        yield "The station file has no system curve, and none is added; the fitted one is only shown."
    for name, pump in calibration.correction.station.spec.pumps.items():
        if pump.assumed_loss:
            yield (
                f"{name}: taken to have lost {pump.assumed_loss:g} % of its efficiency, like the worst of the"
                " others, so that plans do not favour it for its catalogue curves."
            )
    if not calibration.comparisons:
        yield "The last 20 % of the record has too few steady rows to try the fit on."
    yield from (note.split(": ", 1)[-1] for note in calibration.correction.station.notes if "humped" in note)


def calibration_record(calibration: Calibration, price: float | None = None) -> Json:
    station, correction = calibration.reference, calibration.correction
    wear, fitted = pump_wear(calibration, price), correction.fit.system
    fitted = None if fitted and fitted.doubt else fitted
    pumps = zip(station.works.names, correction.fit.pumps, strict=True)
    worse = [name for name, verdict in calibration.lost.items() if verdict == "worse"]
    return {
        "station": station.name,
        "warning": f"{', '.join(worse)}: the old curves are kept, since {_LOST['worse']}." if worse else None,
        "units": station.units.names(),
        "rows": len(calibration.record),
        "days": float(calibration.record.seconds().sum()) / YEAR * 365.25,
        "pumps": [_pump_record(calibration, name, fit) | {"wear": wear.get(name)} for name, fit in pumps],
        "system": fitted
        and {
            "before": _system_record(station, station.works.system),
            "after": _system_record(station, fitted.system),
            "scatter": None if math.isnan(fitted.scatter) else fitted.scatter / station.units.head,
            "written": correction.system is not None,
        },
        "validation": [_comparison_record(station, one) for one in calibration.comparisons],
        "notes": list(_caveats(calibration)),
    }
