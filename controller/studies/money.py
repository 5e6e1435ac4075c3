"""A replay in money, at the station's own tariff."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller.calibration.recorded_duty import Spell
from controller.hydraulics.curves import Array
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


class Bill:
    """What a power in each spell of a record costs. With no tariff, every kWh has one `price`."""

    def __init__(self, spells: Sequence[Spell], tariff: Tariff | None, price: float = 0.0) -> None:
        self._tariff, self._price = tariff, price / KILOWATT_HOUR
        starts, self._seconds = np.array([(spell.time, spell.seconds) for spell in spells]).T
        self._spans = starts, np.minimum(starts + self._seconds, np.append(starts[1:], np.inf))
        self.charges = tariff.timetable.charges(starts[0], self._spans[1][-1]) if tariff else []
        edges = np.unique(np.concatenate([starts, starts + self._seconds]))
        prices = self._given(edges)[edges.searchsorted(starts)]
        self.known = ~np.isnan(prices)
        self.priced = float(self._seconds[self.known].sum() / self._seconds.sum())
        if self.priced:
            self._price = float(np.average(prices[self.known], weights=self._seconds[self.known]))
        self._prices = np.where(self.known, prices, self._price)
        self.varies = bool(self.charges or np.ptp(self._prices) > 1e-6 * abs(self._price))

    def _given(self, edges: Array) -> Array:
        if self._tariff is None:
            return np.full(len(edges) - 1, self._price)
        return self._tariff.timetable.prices(edges, self._tariff.day_ahead) / KILOWATT_HOUR

    def prices(self, edges: Array) -> Array:
        """Per joule. Where the tariff has none, the mean of the rest."""
        return np.nan_to_num(self._given(edges), nan=self._price)

    def for_energy(self, powers: Array) -> float:
        return float((powers * self._seconds) @ self._prices)

    def peaks(self, powers: Array) -> list[float]:
        return [charge.peak(Series(*self._spans, powers)) for charge in self.charges]

    def for_demand(self, powers: Array) -> float:
        """Each billing period's charge counts for as much of that period as the record covers."""
        total = 0.0
        for charge, peak in zip(self.charges, self.peaks(powers), strict=True):
            covered = Series(*self._spans, powers).totals(np.array(charge.period))[0][0]
            charged = max(peak, charge.paid) if len(charge.starts) else 0.0
            total += charge.price * charged * float(covered) / (charge.period[1] - charge.period[0])
        return total

    def of(self, powers: Array) -> float:
        return self.for_energy(powers) + self.for_demand(powers)


def money(tariff: Tariff, spells: Sequence[Spell], powers: Array, same_water: bool) -> dict[str, Any]:
    """`powers` are the replay's in each spell."""
    bill, sides = Bill(spells, tariff), (np.array([spell.power for spell in spells]), powers)
    recorded, proposed = (bill.for_energy(side * bill.known) for side in sides)
    demand = None
    if bill.charges:
        before, after = map(bill.for_demand, sides)
        demand = {"baseline": before, "cost": after, "saving": before - after if same_water else None}
        demand |= {
            name: max(bill.peaks(side)) / 1e3
            for name, side in zip(("baseline_peak_kw", "peak_kw"), sides, strict=True)
        }
    assert tariff.timetable.tariff is not None
    return {
        "currency": tariff.timetable.tariff.currency,
        "priced": 100 * bill.priced,
        "baseline": recorded if bill.priced else None,
        "cost": proposed if bill.priced else None,
        "saving": recorded - proposed if bill.priced and same_water else None,
        "demand": demand,
    }


def in_words(found: dict[str, Any]) -> Iterator[str]:
    unit = f" {found['currency']}" if found["currency"] else ""

    def both(costs: dict[str, Any]) -> str:
        return f"{costs['baseline']:.0f}{unit} as recorded and {costs['cost']:.0f}{unit} under the controller"

    if found["cost"] is None:
        yield "The tariff has no price for the record's time, so no cost is stated."
    else:
        part = f", for the {found['priced']:.1f} % of the time that has a price" * (found["priced"] <= 99.95)
        saving = "" if found["saving"] is None else f", a simulated saving of {found['saving']:.0f}{unit}"
        yield f"At the tariff{part}: {both(found)}{saving}. No pumping is moved to cheaper hours."
    if demand := found["demand"]:
        peaks = f"{demand['baseline_peak_kw']:.0f} and {demand['peak_kw']:.0f} kW"
        yield f"Demand charges for the record's time add {both(demand)}, at peaks of {peaks}."
