"""Each pump's health: its efficiency against the curves in force, and the wear that a recalibration found."""

import math
from pathlib import Path
from typing import Any

from controller.control.report import Report
from controller.errors import PumpwrightError
from controller.hydraulics.waterworks import Waterworks
from controller.page.saving import steady_points
from controller.store.curve_versions import Versions
from controller.telemetry.payloads import iso_time

_MEMORY = 3600.0  # of its own running
_LEAST_WATCHED = 300.0


class Health:
    def __init__(self, works: Waterworks) -> None:
        self._works = works
        self._watched, self._due, self._drawn = ([0.0] * len(works.pumps) for _ in range(3))

    def note(self, report: Report, seconds: float) -> None:
        kept = math.exp(-seconds / _MEMORY)
        for place, point in steady_points(self._works, report).items():
            pump = report.pumps[place]
            # An estimated power comes from the curves, and would only confirm them.
            if (
                point.on_curve
                and pump.power.quality == "good"
                and pump.power.value > 0
                and pump.flow.value > 0
            ):
                due = point.power * report.head_factor * pump.flow.value / point.flow
                self._due[place] = kept * self._due[place] + seconds * due
                self._drawn[place] = kept * self._drawn[place] + seconds * pump.power.value
                self._watched[place] += seconds

    def loss(self, pump: int) -> float | None:
        """The share of its energy that it would not draw, were it as efficient as its curves."""
        return 1 - self._due[pump] / self._drawn[pump] if self._watched[pump] >= _LEAST_WATCHED else None


def reviewed_wear(state_dir: Path) -> dict[str, Any] | None:
    try:
        review = Versions(state_dir).review()
    except PumpwrightError:
        return None  # the recalibration tells of it in an event
    if review is None or review.findings is None:
        return None
    pumps = [{"name": pump["name"], **pump["wear"]} for pump in review.findings["pumps"] if pump["wear"]]
    return {"time": iso_time(review.time), "pumps": pumps}
