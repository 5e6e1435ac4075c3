"""The whole audit of a record, as the JSON that users see."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.calibration.meters import meters_of
from controller.calibration.record import Record
from controller.calibration.recorded_duty import Spell
from controller.calibration.wear import YEAR
from controller.errors import InputError
from controller.scheduling.series import DAY
from controller.station.load import Station
from controller.station.timetable import Timetable
from controller.studies.audit.dispatch import dispatch_lever
from controller.studies.audit.ground import Ground
from controller.studies.audit.head import head_lever
from controller.studies.audit.lever import WORTHWHILE, Estimate, Lever
from controller.studies.audit.overhaul import overhaul_levers
from controller.studies.audit.timing import timing_lever
from controller.studies.calibrating import Calibration, calibrate
from controller.studies.calibration_results import Json
from controller.studies.money import Bill, Tariff
from controller.studies.saving import Terms, replayed_as_filed, replayed_saving
from controller.units import KILOWATT_HOUR

Stage = Callable[[str], Callable[[float], None]]
_PAYS_BACK_IN = 5  # years


class Audit(NamedTuple):
    found: Json  # as `replay --json` prints it
    calibration: Calibration | None


def audited(station: Station, record: Record, terms: Terms, stage: Stage) -> Audit:
    if terms.far_end is not None and not record.far_heads:
        raise InputError("--far-end needs a logger's readings. Add a column critical_head, or leave it out.")
    calibration = None
    if terms.as_filed or not meters_of(record):
        replayed = replayed_as_filed(station, record, terms, stage("Replaying"))
    else:
        calibration = calibrate(station, record, stage("Fitting"))
        replayed = replayed_saving(calibration, terms, stage("Replaying"))
    progress, ground = stage("Auditing"), Ground(replayed, _bill(replayed.spells, terms))
    levers = [dispatch_lever(ground), head_lever(ground, terms.far_end)]
    levers.append(timing_lever(ground, Timetable.of(station.spec)))
    for done, lever in enumerate(overhaul_levers(ground, calibration.wear if calibration else None), 1):
        levers.append(lever)
        progress(done / len(station.works.pumps))
    if ground.seconds.sum() < 0.9 * DAY:
        levers = [replace(one, doubt=one.doubt or "The record is shorter than a day.") for one in levers]
    return Audit(replayed.found | {"audit": _record(ground, levers, terms.tariff)}, calibration)


def _bill(spells: Sequence[Spell], terms: Terms) -> Bill | None:
    """The tariff, if it has a price for most of the record. No share can be taken of a bill of nothing."""
    bill = Bill(spells, terms.tariff) if terms.tariff else None
    if bill is None or bill.priced < 0.5:
        bill = Bill(spells, None, terms.price or 0.0)
    return bill if bill.of(np.array([spell.power for spell in spells])) > 0 else None


def _record(ground: Ground, levers: Sequence[Lever], tariff: Tariff | None) -> Json:
    seconds, guessed = float(ground.seconds.sum()), ground.replayed.found["energy_is_guessed"]
    kwh = None if guessed else float(ground.recorded @ ground.seconds) / KILOWATT_HOUR * YEAR / seconds
    money = None if guessed or not ground.bill else ground.bill.of(ground.recorded) * YEAR / seconds
    currency = tariff.timetable.tariff.currency if tariff and tariff.timetable.tariff else None
    notes = [
        "Every figure is simulated. Each lever but dispatch is counted on top of dispatch, and by itself."
    ]
    if seconds < 0.9 * YEAR and not guessed:
        notes.append(f"A year is taken to be like the record's {seconds / DAY:.3g} days.")
    if ground.bill and ground.bill.priced < 0.9995:
        notes.append("Hours with no price in the tariff are given the mean of the rest.")
    if ground.bill and any(charge.window < ground.record.interval() for charge in ground.bill.charges):
        notes.append("The rows are longer than the demand charge's window, so the true peaks are higher.")
    return {
        "verdict": _verdict(levers, priced=ground.bill is not None),
        "kwh_per_year": kwh,
        "money_per_year": money,
        "currency": currency,
        "levers": [_lever_record(lever, kwh, money, currency) for lever in levers],
        "notes": notes,
    }


def _sized(name: str, share: Estimate | None, whole: float | None) -> Json:
    if share is None or whole is None:
        return {name: None, f"{name}_range": None}
    return {name: whole * share.likely, f"{name}_range": [whole * share.low, whole * share.high]}


def _lever_record(lever: Lever, kwh: float | None, money: float | None, currency: str | None) -> Json:
    needs = lever.needs
    if lever.kind == "overhaul" and lever.bill and money and lever.verdict == "worth_doing":
        most = f"{float(f'{_PAYS_BACK_IN * money * lever.bill.likely:.2g}'):.0f} {currency or 'in money'}"
        needs = [f"A price under {most}, to pay back in {_PAYS_BACK_IN} years.", *needs]
    return {
        "lever": lever.kind,
        "pump": lever.pump,
        "name": lever.name,
        "verdict": lever.verdict,
        **_sized("energy_percent", lever.energy, 100),
        **_sized("kwh_per_year", lever.energy, kwh),
        **_sized("bill_percent", lever.bill, 100),
        **_sized("money_per_year", lever.bill, money),
        "doubt": lever.doubt,
        "assumes": lever.assumes,
        "needs": needs,
    }


def _listed(words: list[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _verdict(levers: Sequence[Lever], priced: bool) -> str:
    whole = "the bill" if priced else "the energy"
    ranked = sorted(levers, key=lambda lever: -lever.worth.likely if lever.worth else 0.0)
    worth = [
        f"{lever.name} ({100 * lever.worth.likely:.1f} %)"
        for lever in ranked
        if lever.worth and lever.verdict == "worth_doing"
    ]
    said = f"Worth doing, with the share of {whole} that each saves: {_listed(worth)}."
    if not worth:
        said = f"Nothing is shown to be worth doing: no lever surely saves {100 * WORTHWHILE:g} % of {whole}."
    still_open = [lever for lever in ranked if lever.verdict in ("unproven", "unknown")]
    names = [lever.name for lever in still_open if not lever.pump]
    if pumps := [lever.pump for lever in still_open if lever.pump]:
        names.append(f"an overhaul of {_listed(pumps, 'or')}")
    return said + f" The record leaves open: {_listed(names)}." * bool(names)
