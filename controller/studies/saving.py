"""What a record's duty would have cost under the controller, as the JSON that users see."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from controller.calibration.meters import meters_of
from controller.calibration.record import Mask, Record
from controller.calibration.recorded_duty import Spell, recorded_duty
from controller.calibration.replay import Outcome, Replay
from controller.calibration.sample_days import sample_days, sampling_error
from controller.calibration.saving_range import Doubt
from controller.calibration.scores import Comparison, compare, mean_errors
from controller.calibration.steady import Fate
from controller.errors import InputError
from controller.hydraulics.curves import Array, Span
from controller.scheduling.series import DAY
from controller.station.load import Station
from controller.station.sources import cautions, guessed_efficiencies, sources_of
from controller.studies.calibrating import Calibration
from controller.studies.calibration_results import Json
from controller.studies.correcting import Progress, curves_of
from controller.studies.money import Tariff, in_words, money
from controller.units import KILOWATT_HOUR

_SAME_WATER = 0.02
_HARDLY = 0.02  # of the rows, or of the water
_MOST_DAYS, _SAMPLED_DAYS = 42, 28  # of a longer record, only a sample is replayed


class Terms(NamedTuple):
    """What the user says, beside the station file."""

    price: float | None = None  # of a kWh
    tariff: Tariff | None = None
    as_filed: bool = False
    every_day: bool = False
    far_end: float | None = None  # the head that a logger's point needs


class Replayed(NamedTuple):
    found: Json
    station: Station
    record: Record
    spells: list[Spell]
    rested: frozenset[int]
    powers: Array | None  # under the controller, by spell; None unless it delivers the same water
    doubt: Doubt
    reach: float  # of the saving's range to either side, as a share
    untried: bool  # it leans on pumps that hardly ran


def replayed_saving(calibration: Calibration, terms: Terms, progress: Progress) -> Replayed:
    """On the calibrated station."""
    station, wear = calibration.correction.station, calibration.wear
    # Beside worn pumps, one that is known only from its catalogue would win every plan, on paper.
    worn = any(
        one and (one.lasting_loss or 0) + (one.run_loss.mean if one.run_loss else 0) > 0.01 for one in wear
    )
    steady = [
        bool((fit.fates == Fate.USED).sum() > _HARDLY * len(fit.fates))
        for fit in calibration.correction.fit.pumps
    ]
    rested = frozenset(pump for pump, one in enumerate(wear) if worn and one is None and not steady[pump])
    replayed = _saving(station, calibration.record, rested, calibration.comparisons, terms, progress)
    if any(one and one.run_loss for one in wear):
        note = "Both sides have each pump's usual loss within a run, however long its runs."
        replayed.found["notes"].append(note)
    return replayed._replace(found={"curves": "calibrated", **replayed.found})


def replayed_as_filed(station: Station, record: Record, terms: Terms, progress: Progress) -> Replayed:
    """On the station file's own curves."""
    curves = curves_of(station)
    comparisons = compare(curves, curves, record) if meters_of(record) else []
    fitted = ["fitted" in sources_of(station, name) for name in station.works.names]
    # Beside fitted pumps, an idle one would win on the strength of its catalogue alone.
    rested = frozenset(pump for pump in _idle(record) if any(fitted) and not fitted[pump])
    replayed = _saving(station, record, rested, comparisons, terms, progress)
    return replayed._replace(found={"curves": "file", **replayed.found})


def _idle(record: Record) -> list[int]:
    return [pump for pump, own in enumerate(record.pumps) if (own.speeds > 0).mean() < _HARDLY]


def energy_is_guessed(station: Station, record: Record) -> bool:
    """With neither a power meter nor a data sheet, energy can be compared but not counted."""
    ran = any((record.pumps[pump].speeds > 0).any() for pump in guessed_efficiencies(station))
    return ran and not any(meter.quantity == "power" for meter in meters_of(record))


def _sample(spells: list[Spell], every_day: bool) -> Mask:
    times = np.array([spell.time for spell in spells])
    if every_day or len(np.unique(times // DAY)) <= _MOST_DAYS:
        return np.ones(len(spells), bool)
    chosen = sample_days(times, _SAMPLED_DAYS)
    # A station that seldom runs may have rested on every one of those days.
    pumping = np.array([spell.flow > 0 for spell in spells])
    if len(np.unique(times[chosen & pumping] // DAY)) < _SAMPLED_DAYS / 2:
        busy = np.isin(times // DAY, times[pumping] // DAY)
        chosen = busy.copy()
        chosen[busy] = sample_days(times[busy], _SAMPLED_DAYS)
    return chosen


def _saving(
    station: Station,
    record: Record,
    rested: frozenset[int],
    comparisons: Sequence[Comparison],
    terms: Terms,
    progress: Progress,
) -> Replayed:
    duty = recorded_duty(*curves_of(station), record)
    times, seconds, flows, powers = np.reshape([(spell.time, *spell[:3]) for spell in duty.spells], (-1, 4)).T
    volume, recorded = float(seconds @ flows), float(seconds @ powers) / KILOWATT_HOUR
    if not volume > 0:
        raise InputError(
            "no pump lifts any water in the record. Check the speeds, the levels and their units."
        )
    chosen = _sample(duty.spells, terms.every_day)
    replay = Replay(station.works, station.settings, station.units, rested)
    outcome = replay.run(list(compress(duty.spells, chosen)), progress)
    waters, joules = (seconds * flows)[chosen], (seconds * powers)[chosen]
    sampled, delivered = float(waters.sum()) / volume, outcome.volume / float(waters.sum())
    # What is still owed or ahead at the end is priced at the replay's own energy per m³.
    same_water = abs(delivered - 1) <= _SAME_WATER
    used = np.array(outcome.energies) / (delivered if same_water else 1.0)
    ratio = float(used.sum() / joules.sum())
    controlled = powers * ratio
    controlled[chosen] = used / seconds[chosen]
    share, span = 1 - ratio if same_water else None, None
    doubt = Doubt(*curves_of(station), record, guessed_efficiencies(station))
    if share is not None:
        evened = used + (waters - np.array(outcome.waters) / delivered) * used.sum() / waters.sum()
        error = sampling_error(times[chosen], joules, evened, sampled)
        low, high = doubt.against_record(outcome.moments, share)
        span = share - math.hypot(share - low, error), share + math.hypot(high - share, error)
    guessed, tariff = energy_is_guessed(station, record), terms.tariff
    saved = recorded * (1 - ratio) if same_water and not guessed else None
    errors = {quantity: mean_errors(comparisons, quantity) for quantity in ("flow", "power")}
    found = {
        "station": station.name,
        "hours": float(seconds.sum()) / 3600,
        "replayed_hours": float(seconds[chosen].sum()) / 3600,
        "skipped_hours": duty.skipped / 3600,
        "volume_m3": volume,
        "baseline_kwh": recorded,
        "energy_kwh": recorded * ratio,
        "saving_kwh": saved,
        "saving_percent": None if share is None else 100 * share,
        "saving_range_percent": span and [100 * end for end in span],
        "warning": _warning(span),
        "energy_is_guessed": guessed,
        "saving_cost": None if saved is None or terms.price is None else saved * terms.price,
        "money": money(tariff, duty.spells, controlled, same_water) if tariff and not guessed else None,
        "metered_kwh": duty.metered_energy and duty.metered_energy / KILOWATT_HOUR,
        "model_error": {quantity: pair and 100 * pair[1] for quantity, pair in errors.items()},
        "recorded": {"starts": duty.starts, "in_band": 100 * duty.in_band},
        "proposed": {
            "starts": round(outcome.starts / sampled),
            "in_band": 100 * outcome.in_band_seconds / max(outcome.pump_seconds, 1e-9),
            "volume_m3": volume * delivered,
            "most_behind_m3": outcome.most_behind,
            "most_ahead_m3": outcome.most_ahead,
            "in_control": 100 * outcome.in_control_seconds / float(seconds[chosen].sum()),
        },
        "out_of_service": [station.works.names[pump] for pump in sorted(rested)],
    }
    untried = list(_unproven(station, record, outcome))
    found["notes"] = [*_notes(station, found), *untried, *cautions(station)]
    reach = (span[1] - span[0]) / 2 if span else _SAME_WATER
    under_control = controlled if same_water else None
    return Replayed(found, station, record, duty.spells, rested, under_control, doubt, reach, bool(untried))


def _warning(span: Span | None) -> str | None:
    if span is None or not span[0] <= 0 <= span[1]:
        return None
    low, high = (f"{100 * end:.1f}" for end in span)
    return f"The record does not show a saving: its range, {low} to {high} %, includes zero."


def _unproven(station: Station, record: Record, outcome: Outcome) -> Iterator[str]:
    """The model's error says nothing of a pump that the record hardly shows."""
    used = [pump for pump in _idle(record) if outcome.volumes[pump] > 0]
    water = sum(outcome.volumes[pump] for pump in used)
    if water > _HARDLY * outcome.volume:
        yield (
            f"{', '.join(station.works.names[pump] for pump in used)}: hardly ran in the record, yet lift"
            f" {100 * water / outcome.volume:.0f} % of the water here. The saving rests on curves that the"
            " record does not check, and is too large if these pumps are worn."
        )


def _notes(station: Station, found: Json) -> Iterator[str]:
    saving, error = found["saving_percent"], found["model_error"]["power"]
    if found["money"]:
        yield from in_words(found["money"])
    if saving is None:
        share = 100 * found["proposed"]["volume_m3"] / found["volume_m3"]
        yield (
            f"The controller delivers {share:.1f} % of the recorded water, so no saving is stated."
            " Check the limits, the speed ranges and the staging rules against the record."
        )
    elif found["energy_is_guessed"]:
        yield "With no power meter and a guessed efficiency, no kWh and no money can be stated."
    elif error is None:
        yield "No metered power could be set beside the model's, so its error is not known."
    elif abs(saving) < error:
        yield "The saving is smaller than the model's error in power, so do not rely on it."
    if found["replayed_hours"] < found["hours"]:
        days = f"{found['replayed_hours'] / 24:.0f} days from all parts of the record"
        yield f"{days} were replayed, and stand for the rest. The range allows for that."
    if found["out_of_service"]:
        yield f"{', '.join(found['out_of_service'])}: left out, since the record does not show their wear."
    if found["proposed"]["in_control"] < 98:
        yield "Where the controller handed back, the station ran as recorded."
    if station.spec.staging is None:
        yield "The station file has no staging rules, so pumps may start and stop as often as it pays."
