"""Calibrates a station on a record. The old curves and the new compete on the end of that record."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controller.calibration.contest import Contest, better, clearly_better
from controller.calibration.meters import QUANTITIES, groups, meters_of
from controller.calibration.record import Record
from controller.calibration.scores import Comparison, compare
from controller.calibration.wear import Wear, wear_of
from controller.errors import InputError
from controller.station.corrected import models_of, with_entries
from controller.station.load import Station
from controller.station.sources import original_of, sources_of, without_assumed_losses
from controller.studies.correcting import (
    Correction,
    Form,
    Progress,
    correct,
    curves_of,
    holds_a_pressure,
    parabola_entries,
    unproven,
)

FITTED_SHARE = 0.8
_AS_GOOD = 0.0002  # of the reading: a fit that gains less is not worth a change
_SHEET_FAILS = 0.7  # a parabola with less than this share of its error, over the whole record, replaces it
# A data sheet knows the curve beyond the rows, and how power goes with flow. Neither is given up for little.
_HANDICAP, _POWERED_HANDICAP = 1.1, 1.4
_LEAST_LOSS, _MOST_LOSS = 0.002, 0.5

Verdict = Literal["worse", "no_better"]


@dataclass(frozen=True)
class Calibration:
    reference: Station
    record: Record
    correction: Correction  # from the whole record
    comparisons: list[Comparison]  # on its last rows, of a correction from the rest
    wear: list[Wear | None]
    lost: dict[str, Verdict]  # the pumps whose fit lost to their old curves


def _forms(station: Station, record: Record, cut: int, trial: Correction) -> dict[str, Form]:
    """Pumps on one flow meter share a form. A form that is less simple has to be clearly better."""
    names, guessed, early = station.works.names, unproven(station), record.at(slice(cut))
    fitted = [pump for pump, fit in enumerate(trial.fit.pumps) if fit.rows or names[pump] in trial.refused]
    plain, recent = (parabola_entries(station, early, names, lately) for lately in (False, True))
    entrants: dict[Form, Station] = {
        "corrected": trial.station,
        "quadratic": with_entries(station, plain, None),
        "recent_quadratic": with_entries(station, recent, None),
    }
    late, whole = (Contest(*curves_of(station), rows) for rows in (record.at(slice(cut, None)), record))
    on_late = {form: late.operated(*curves_of(one)) for form, one in entrants.items()}
    on_whole = [whole.operated(*curves_of(entrants[form])) for form in ("quadratic", "corrected")]
    forms: dict[str, Form] = dict.fromkeys(guessed, "quadratic")
    for pumps, _ in groups([meter for meter in meters_of(record) if meter.quantity == "flow"], fitted):
        own = {names[pump] for pump in pumps}
        if not own <= plain.keys() & recent.keys():
            forms |= dict.fromkeys(own, "corrected")
            continue
        errors = {form: late.errors(operated, pumps, ["flow"]) for form, operated in on_late.items()}
        # A data sheet's curve may be unable to reach flows that the last rows happen to lack.
        parabola, sheet = (whole.errors(operated, pumps, ["flow"]) for operated in on_whole)
        fails = better(parabola / _SHEET_FAILS, sheet, 0.01)
        best: Form = "quadratic" if own <= guessed or fails else "corrected"
        powered = any("power" in trial.fit.pumps[pump].measured for pump in pumps)
        for form in ("quadratic", "recent_quadratic", "corrected"):
            handicap = 1.0 if best != "corrected" else _POWERED_HANDICAP if powered else _HANDICAP
            if clearly_better(handicap * errors[form], errors[best]) and not (fails and form == "corrected"):
                best = form
        forms |= dict.fromkeys(own, best)
    return forms


def _losers(station: Station, late: Record, trial: Correction) -> dict[str, Verdict]:
    """Each pump's old curves are put back in turn, and stay if the last rows are predicted as well."""
    contest, guessed = Contest(*curves_of(station), late), unproven(station)
    old, new = (
        contest.operated(models_of(one), trial.station.works.system) for one in (station, trial.station)
    )
    names, lost = station.works.names, dict[str, Verdict]()
    fitted = [names.index(name) for name in trial.entries]
    # Pumps on one meter may err in ways that cancel, so they are first put back together.
    for pumps in (*(pumps for pumps, _ in groups(meters_of(late), fitted)), *([pump] for pump in fitted)):
        pumps = [pump for pump in pumps if names[pump] not in lost]
        back = new.copy()
        back[:, pumps] = old[:, pumps]
        before, after = (contest.errors(operated, pumps, QUANTITIES) for operated in (back, new))
        if not len(before) or better(after, before, _AS_GOOD):
            continue
        # A guess that merely happens to suit the last rows says nothing of the pump.
        if any(
            sources_of(station, names[p]).head == "guessed" and names[p] in guessed for p in pumps
        ) and not (clearly_better(before / _SHEET_FAILS, after)):
            continue
        verdict: Verdict = "worse" if better(before, after) else "no_better"
        new, lost = back, lost | {names[pump]: verdict for pump in pumps}
    return lost


def _without(station: Station, correction: Correction, pumps: Collection[str], system: bool) -> Correction:
    entries = {name: entry for name, entry in correction.entries.items() if name not in pumps}
    kept = correction.system if system else None
    if (entries, kept) == (correction.entries, correction.system):
        return correction
    return replace(correction, station=with_entries(station, entries, kept), entries=entries, system=kept)


def assumed_losses(calibration: Calibration, corrected: Collection[str]) -> dict[str, float]:
    """In %, for pumps that keep a catalogue's curves beside `corrected` ones, and so would win every plan.

    One that the record does not show is taken to be as worn as the worst of the others.
    """
    station = calibration.reference
    wear = dict(zip(station.works.names, calibration.wear, strict=True))
    worst = max((one.shortfall for one in wear.values() if one), default=0.0)
    losses = {
        name: own.shortfall if own else worst
        for name, own in wear.items()
        if name not in {*corrected, *calibration.lost} and "fitted" not in sources_of(station, name)
    }
    return {
        name: round(100 * min(loss, _MOST_LOSS), 1) for name, loss in losses.items() if loss > _LEAST_LOSS
    }


def calibrate(
    station: Station, record: Record, progress: Progress = lambda _: None, rival: Station | None = None
) -> Calibration:
    """The comparisons are with `rival`, or else with the station as it is."""
    if not meters_of(record):
        fix = "Map a flow or a power, of the station or its pumps, under history.columns."
        raise InputError(
            f"the record has no flow and no power while a pump runs, so nothing can be fitted. {fix}"
        )
    filed, station = station, without_assumed_losses(station)
    cut, comparisons, lost = int(FITTED_SHARE * len(record)), [], {}
    forms: dict[str, Form] = dict.fromkeys(unproven(station), "quadratic")
    system_holds = True
    if cut:
        early, late = record.at(slice(cut)), record.at(slice(cut, None))
        trial = correct(station, early, {}, lambda share: progress(0.4 * share))
        forms = _forms(station, record, cut, trial)
        if any(forms.get(name, "corrected") != "corrected" for name in trial.entries):
            trial = correct(station, early, forms)
        lost = _losers(station, late, trial)
        trial = _without(station, trial, lost, system=True)
        comparisons = compare(curves_of(rival or filed), curves_of(trial.station), late)
        heads = [one for one in comparisons if one.quantity == "head"]
        system_holds = rival is not None or all(one.after.share <= one.before.share for one in heads)
        if holds_a_pressure(station) or not system_holds:
            comparisons = [one for one in comparisons if one.quantity != "head"]
    correction = correct(station, record, forms, lambda share: progress(0.5 + 0.45 * share))
    original, names = original_of(station), station.works.names
    found = wear_of(models_of(original), correction.fit, record, correction.station.works.system)
    wear = [
        one.against_guess(*(source != "data_sheet" for source in sources_of(original, name)[:2]))
        if one and lost.get(name) != "worse" and np.isfinite(one.shortfall)
        else None
        for name, one in zip(names, found, strict=True)
    ]
    correction = _without(station, correction, lost, system_holds)
    calibration = Calibration(filed, record, correction, comparisons, wear, lost)
    # A pump that the record still does not show keeps what was assumed of it.
    losses = {
        name: pump.assumed_loss
        for (name, pump), fit in zip(filed.spec.pumps.items(), correction.fit.pumps, strict=True)
        if pump.assumed_loss and not fit.rows
    } | assumed_losses(calibration, correction.entries)
    if losses:
        corrected = with_entries(station, correction.entries, correction.system, losses)
        calibration = replace(calibration, correction=replace(correction, station=corrected))
    progress(1.0)
    return calibration
