"""The duty of the last week by the half hour, and from it the duty of the day to come.

Each past day votes by how like today its last hours were, so a weekend is told from a working day with no
calendar. Where no day has been like today, there is no forecast.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array

SLOT, DAY = 1800.0, 86400.0
_SLOTS_A_DAY, _DAYS = round(DAY / SLOT), 8
_COMPARED = 12  # slots
_UNLIKE, _AS_GOOD_AS_EQUAL = 0.15, 0.03  # shares of the mean flow
_ODD_NOW = 0.25
_SAME_WEEKDAY = 3.0
_ODDITY_LASTS = 6 * 3600.0


class Slot(NamedTuple):
    flow: float
    peak: float
    lift: float  # the head owed at no flow


Past = Sequence[Slot | None]  # the newest last; None where the duty was not seen


class Forecast(NamedTuple):
    flows: Array
    peaks: Array  # the most that may come for a moment
    lifts: Array


class DailyPattern:
    def __init__(self) -> None:
        self._slots: dict[int, Slot] = {}
        self._slot, self._seconds, self._open = 0, 0.0, Slot(0.0, 0.0, 0.0)
        self._usual: tuple[Array, Array] | None = None  # the times, and a row for each field of a slot

    def note(self, flow: float, lift: float, now: float, elapsed: float) -> None:
        if (slot := int(now // SLOT)) != self._slot:
            if self._seconds > SLOT / 2:
                self._slots[self._slot] = Slot(
                    *(float(f"{value:.4g}") for value in self._open)
                )  # it is stored
            self._slots = {at: kept for at, kept in self._slots.items() if slot - at <= _DAYS * _SLOTS_A_DAY}
            self._slot, self._seconds, self._open = slot, 0.0, Slot(flow, flow, lift)
            self._usual = self._vote()
        self._seconds += elapsed
        (mean, peak, mean_lift), share = self._open, elapsed / self._seconds if self._seconds else 1.0
        self._open = Slot(
            mean + share * (flow - mean), max(peak, flow), mean_lift + share * (lift - mean_lift)
        )

    def _weight(self, days_ago: int) -> float:
        recent = range(self._slot - _COMPARED, self._slot)
        pairs = [(self._slots.get(at), self._slots.get(at - days_ago * _SLOTS_A_DAY)) for at in recent]
        misses = [abs(today.flow - then.flow) for today, then in pairs if today and then]
        if not misses:
            return 0.0
        miss = sum(misses) / len(misses) / self._mean_flow()
        weight = _SAME_WEEKDAY if days_ago == 7 else 1.0
        return weight / (miss**2 + _AS_GOOD_AS_EQUAL**2) if miss < _UNLIKE else 0.0

    def _mean_flow(self) -> float:
        return max(sum([slot.flow for slot in self._slots.values()]) / len(self._slots), 1e-9)

    def _vote(self) -> tuple[Array, Array] | None:
        weights = {days: weight for days in range(1, _DAYS) if (weight := self._weight(days))}
        times, rows = [], []
        for at in range(self._slot - 1, self._slot + _SLOTS_A_DAY):
            past = [(self._slots.get(at - days * _SLOTS_A_DAY), weight) for days, weight in weights.items()]
            if votes := [(slot, weight) for slot, weight in past if slot]:
                times.append((at + 0.5) * SLOT)
                rows.append(np.average([vote[0] for vote in votes], 0, [vote[1] for vote in votes]))
        return (np.array(times), np.array(rows).T) if len(rows) > 0.8 * _SLOTS_A_DAY else None

    def forecast(self, flow: float, lift: float, times: Array) -> Forecast | None:
        """`flow` and `lift` are those at the first of the times. Today's difference from the usual fades."""
        if self._usual is None:
            return None
        flows, peaks, lifts = (np.interp(times, self._usual[0], row) for row in self._usual[1])
        mean = float(flows.mean())
        if abs(flow - flows[0]) > _ODD_NOW * mean:
            return None
        fading = np.exp((times[0] - times) / _ODDITY_LASTS)
        scale = 1 + fading * (flow - flows[0]) / max(flows[0], _ODD_NOW * mean, 1e-9)
        return Forecast(flows * scale, peaks * scale, lifts + fading * (lift - lifts[0]))

    def memory(self, now: float) -> Past:
        slot = int(now // SLOT)
        return [self._slots.get(at) for at in range(min(self._slots, default=slot), slot)]

    def recall(self, past: Past, then: float) -> None:
        first = math.floor(then / SLOT) - len(past)
        self._slots = {first + place: slot for place, slot in enumerate(past) if slot}
