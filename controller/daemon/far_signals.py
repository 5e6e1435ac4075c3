"""Signals that arrive as messages, each of which holds until it is stale."""

import json
import math
from contextlib import suppress

from controller.control.snapshot import BAD, Reading, Snapshot

_LIFE = 3600.0


class FarSignals:
    def __init__(self) -> None:
        self._arrived: dict[str, tuple[float, float]] = {}  # in SI, and when

    def hear(self, name: str, value: float, now: float) -> None:
        self._arrived[name] = value, now

    def is_unreadable(self, name: str) -> bool:
        return name in self._arrived and not math.isfinite(self._arrived[name][0])

    def laid_over(self, snapshot: Snapshot, now: float) -> Snapshot:
        held = {name: _reading(value, now - then) for name, (value, then) in self._arrived.items()}
        return snapshot._replace(signals={**snapshot.signals, **held}) if held else snapshot


def _reading(value: float, age: float) -> Reading:
    if age > _LIFE:
        return Reading(math.nan, "stale", age)
    return Reading(value, "good", age) if math.isfinite(value) else BAD


def number_in(payload: bytes) -> float:
    """A bare number, or the `value` of a JSON object. NaN for anything else."""
    with suppress(ValueError, RecursionError, OverflowError):
        given = json.loads(payload)
        given = given.get("value") if isinstance(given, dict) else given
        if isinstance(given, int | float) and not isinstance(given, bool):
            return float(given)
    return math.nan
