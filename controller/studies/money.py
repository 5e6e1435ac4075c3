"""A replay in money, at the station's own tariff."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller.calibration.recorded_duty import Spell
from controller.scheduling.series import NO_SERIES, Series
from controller.station.load import Station
from controller.station.timetable import Timetable
from controller.store.price_file import PriceFile
from controller.tables.forecasts import beside_station
from controller.tables.prices import read_prices
from controller.units import KILOWATT_HOUR


class Tariff(NamedTuple):
    timetable: Timetable
    day_ahead: Series


def tariff_of(station: Station, history: Path, notes: list[str] | None = None) -> Tariff | None:
    """Prices that came by a topic are kept beside the daemon's own history."""
    if (given := station.spec.tariff) is None:
        return None
    day_ahead = read_prices(station, beside_station(station, given.file), notes) if given.file else NO_SERIES
    if given.topic:
        day_ahead = PriceFile(history if history.is_dir() else history.parent).read(set_aside_damaged=False)
    return Tariff(Timetable.of(station.spec), day_ahead)


def money(
    tariff: Tariff, spells: Sequence[Spell], joules: Sequence[float], scale: float | None
) -> dict[str, Any]:
    """`joules` are the replay's in each spell, and `scale` brings them to the recorded water, if any does."""
    starts, seconds, powers = np.array([(spell.time, spell.seconds, spell.power) for spell in spells]).T
    edges = np.unique(np.concatenate([starts, starts + seconds]))
    prices = tariff.timetable.prices(edges, tariff.day_ahead)[edges.searchsorted(starts)] / KILOWATT_HOUR
    known = ~np.isnan(prices)
    recorded, proposed = (float(use[known] @ prices[known]) for use in (powers * seconds, np.array(joules)))
    proposed *= scale or 1.0
    assert tariff.timetable.tariff is not None
    return {
        "currency": tariff.timetable.tariff.currency,
        "priced": 100 * float(seconds[known].sum() / seconds.sum()),
        "baseline": recorded if known.any() else None,
        "cost": proposed if known.any() else None,
        "saving": recorded - proposed if known.any() and scale else None,
    }


def in_words(found: dict[str, Any]) -> str:
    if found["cost"] is None:
        return "The tariff has no price for the record's time, so no cost is stated."
    unit = f" {found['currency']}" if found["currency"] else ""
    part = (
        "" if found["priced"] > 99.95 else f", for the {found['priced']:.1f} % of the time that has a price"
    )
    saving = "" if found["saving"] is None else f", a simulated saving of {found['saving']:.0f}{unit}"
    costs = f"{found['baseline']:.0f}{unit} as recorded and {found['cost']:.0f}{unit} under the controller"
    return f"At the tariff{part}: {costs}{saving}. No pumping is moved to cheaper hours."
