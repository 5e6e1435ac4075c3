"""What a record's duty would have cost under the controller, as the JSON that users see."""

from collections.abc import Callable, Iterator, Sequence

from controller.calibration.meters import meters_of
from controller.calibration.record import Record
from controller.calibration.recorded_duty import recorded_duty
from controller.calibration.replay import Outcome, Replay
from controller.calibration.saving_range import saving_range
from controller.calibration.scores import Comparison, compare, mean_errors
from controller.calibration.steady import Fate
from controller.errors import InputError
from controller.hydraulics.curves import Span
from controller.station.load import Station
from controller.station.sources import cautions, guessed_efficiencies, sources_of
from controller.studies.calibrating import Calibration
from controller.studies.calibration_results import Json
from controller.studies.correcting import curves_of
from controller.studies.money import Tariff, in_words, money
from controller.units import KILOWATT_HOUR

_SAME_WATER = 0.02
_HARDLY = 0.02  # of the rows, or of the water


def replayed_saving(
    calibration: Calibration,
    price: float | None = None,
    progress: Callable[[float], None] = lambda _: None,
    tariff: Tariff | None = None,
) -> Json:
    """On the calibrated station. `price` is of a kWh."""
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
    saving = _saving(station, calibration.record, rested, calibration.comparisons, price, progress, tariff)
    if any(one and one.run_loss for one in wear):
        saving["notes"].append("Both sides have each pump's usual loss within a run, however long its runs.")
    return {"curves": "calibrated", **saving}


def replayed_as_filed(
    station: Station,
    record: Record,
    price: float | None = None,
    progress: Callable[[float], None] = lambda _: None,
    tariff: Tariff | None = None,
) -> Json:
    """On the station file's own curves."""
    curves = curves_of(station)
    comparisons = compare(curves, curves, record) if meters_of(record) else []
    fitted = ["fitted" in sources_of(station, name) for name in station.works.names]
    # Beside fitted pumps, an idle one would win on the strength of its catalogue alone.
    rested = frozenset(pump for pump in _idle(record) if any(fitted) and not fitted[pump])
    return {"curves": "file", **_saving(station, record, rested, comparisons, price, progress, tariff)}


def _idle(record: Record) -> list[int]:
    return [pump for pump, own in enumerate(record.pumps) if (own.speeds > 0).mean() < _HARDLY]


def energy_is_guessed(station: Station, record: Record) -> bool:
    """With neither a power meter nor a data sheet, energy can be compared but not counted."""
    ran = any((record.pumps[pump].speeds > 0).any() for pump in guessed_efficiencies(station))
    return ran and not any(meter.quantity == "power" for meter in meters_of(record))


def _saving(
    station: Station,
    record: Record,
    rested: frozenset[int],
    comparisons: Sequence[Comparison],
    price: float | None,
    progress: Callable[[float], None],
    tariff: Tariff | None,
) -> Json:
    duty = recorded_duty(*curves_of(station), record)
    seconds = sum(spell.seconds for spell in duty.spells)
    volume = sum(spell.seconds * spell.flow for spell in duty.spells)
    recorded = sum(spell.seconds * spell.power for spell in duty.spells) / KILOWATT_HOUR
    if not volume > 0:
        raise InputError(
            "no pump lifts any water in the record. Check the speeds, the levels and their units."
        )
    outcome = Replay(station.works, station.settings, station.units, rested).run(duty.spells, progress)
    # What is still owed or ahead at the end is priced at the replay's own energy per m³.
    same_water = abs(outcome.volume / volume - 1) <= _SAME_WATER
    scale = volume / outcome.volume if same_water else None
    proposed = outcome.energy / KILOWATT_HOUR * (scale or 1.0)
    share, span = 1 - proposed / recorded if same_water else None, None
    if share is not None:
        span = saving_range(
            *curves_of(station), record, outcome.moments, share, guessed_efficiencies(station)
        )
    guessed = energy_is_guessed(station, record)
    saved = recorded - proposed if same_water and not guessed else None
    errors = {quantity: mean_errors(comparisons, quantity) for quantity in ("flow", "power")}
    found = {
        "station": station.name,
        "hours": seconds / 3600,
        "skipped_hours": duty.skipped / 3600,
        "volume_m3": volume,
        "baseline_kwh": recorded,
        "energy_kwh": proposed,
        "saving_kwh": saved,
        "saving_percent": None if share is None else 100 * share,
        "saving_range_percent": span and [100 * end for end in span],
        "warning": _warning(span),
        "energy_is_guessed": guessed,
        "saving_cost": None if saved is None or price is None else saved * price,
        "money": money(tariff, duty.spells, outcome.energies, scale) if tariff and not guessed else None,
        "metered_kwh": duty.metered_energy and duty.metered_energy / KILOWATT_HOUR,
        "model_error": {quantity: pair and 100 * pair[1] for quantity, pair in errors.items()},
        "recorded": {"starts": duty.starts, "in_band": 100 * duty.in_band},
        "proposed": {
            "starts": outcome.starts,
            "in_band": 100 * outcome.in_band_seconds / max(outcome.pump_seconds, 1e-9),
            "volume_m3": outcome.volume,
            "most_behind_m3": outcome.most_behind,
            "most_ahead_m3": outcome.most_ahead,
            "in_control": 100 * outcome.in_control_seconds / seconds,
        },
        "out_of_service": [station.works.names[pump] for pump in sorted(rested)],
    }
    return found | {
        "notes": [*_notes(station, found), *_unproven(station, record, outcome), *cautions(station)]
    }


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
        yield in_words(found["money"])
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
    if found["out_of_service"]:
        yield f"{', '.join(found['out_of_service'])}: left out, since the record does not show their wear."
    if found["proposed"]["in_control"] < 98:
        yield "Where the controller handed back, the station ran as recorded."
    if station.spec.staging is None:
        yield "The station file has no staging rules, so pumps may start and stop as often as it pays."
