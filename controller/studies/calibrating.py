"""Calibrates a station on a record, and tries the method on the end of that record."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from controller.calibration.fit import Fit, fit_record
from controller.calibration.meters import meters_of
from controller.calibration.record import Record
from controller.calibration.scores import Comparison, Curves, compare
from controller.calibration.wear import Wear, wear_of
from controller.errors import InputError
from controller.hydraulics.waterworks import System
from controller.station.corrected import model_entry, models_of, with_entries
from controller.station.load import Station

FITTED_SHARE = 0.8


@dataclass(frozen=True)
class Correction:
    station: Station  # with the corrected curves, loaded as any file is
    fit: Fit
    entries: dict[str, dict[str, Any]]  # the new model of each corrected pump
    system: System | None  # if it was changed
    refused: dict[str, str] = field(default_factory=dict)  # by pump: why no pump can have the fitted curves


@dataclass(frozen=True)
class Calibration:
    reference: Station
    record: Record
    correction: Correction  # from the whole record
    comparisons: list[Comparison]  # on its last rows, of a correction from the rest
    wear: list[Wear | None]


def curves_of(station: Station) -> Curves:
    return Curves(models_of(station), station.works.system)


def system_is_a_setting(station: Station) -> bool:
    """Then it says what head to hold, and to change it would change the consumers' pressure."""
    target = station.settings.target
    return target is not None and target.kind == "system_curve"


def _refusal(station: Station, entries: dict[str, dict[str, Any]]) -> str | None:
    try:
        with_entries(station, entries, None)
    except InputError as error:
        return str(error).split(": ", 1)[-1].split(". ")[0]
    return None


def correct(
    station: Station, record: Record, progress: Callable[[float], None] = lambda _: None
) -> Correction:
    models, names = models_of(station), station.works.names
    refused: dict[str, str] = {}
    # A refitted shape may do the impossible where there were no rows, and a plain scaling then does not.
    for _ in range(2):
        fit = fit_record(
            models, station.works.system, record, progress, [names.index(name) for name in refused]
        )
        entries = {
            n: model_entry(station, n, own.model) for n, own in zip(names, fit.pumps, strict=True) if own.rows
        }
        suspects = entries if _refusal(station, entries) else {}
        refused = {name: why for name, entry in suspects.items() if (why := _refusal(station, {name: entry}))}
        if not refused:
            break
    entries = {name: entry for name, entry in entries.items() if name not in refused}
    pumps = zip(names, fit.pumps, models, strict=True)
    fit = replace(
        fit, pumps=[replace(own, model=old, rows=0) if n in refused else own for n, own, old in pumps]
    )
    system = (
        fit.system.system
        if fit.system and station.works.system and not system_is_a_setting(station)
        else None
    )
    return Correction(with_entries(station, entries, system), fit, entries, system, refused)


def calibrate(
    station: Station,
    record: Record,
    progress: Callable[[float], None] = lambda _: None,
    rival: Station | None = None,
) -> Calibration:
    """The comparisons are with `rival`, or else with the station as it is."""
    if not meters_of(record):
        fix = "Map a flow or a power, of the station or its pumps, under history.columns."
        raise InputError(
            f"the record has no flow and no power while a pump runs, so nothing can be fitted. {fix}"
        )
    cut = int(FITTED_SHARE * len(record))
    comparisons = []
    if cut:
        trial = correct(station, record.at(slice(cut)), lambda share: progress(0.45 * share))
        comparisons = compare(
            curves_of(rival or station), curves_of(trial.station), record.at(slice(cut, None))
        )
    correction = correct(station, record, lambda share: progress(0.5 + 0.45 * share))
    wear = wear_of(models_of(station), correction.fit, record, correction.station.works.system)
    progress(1.0)
    return Calibration(station, record, correction, comparisons, wear)
