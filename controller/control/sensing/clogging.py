"""Each running pump's efficiency against what it was early in this run, for plans to go by.

A stopped pump is taken to be clear again. If it was not, its next run starts from the lower figure and shows
no loss, so wear or a drifting meter causes one rest and no more.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from controller.control.report import Event
from controller.control.snapshot import PumpState
from controller.hydraulics.point import PumpPoint
from controller.hydraulics.waterworks import Waterworks

_SETTLING = 120.0  # after any pump starts or stops
_WATCH_TIME = 600.0  # for the first figure of a run, and as the filter's time constant
_LEAST_READINGS = 20
# Less than this may be the curves' own error, as the pump moves along them.
_LEAST_LOSS = {True: 0.025, False: 0.04}  # by whether it has a flow meter of its own
_STEP, _MOST_LOSS = 0.005, 0.25
_WILD = 0.05


@dataclass(slots=True)
class _Run:
    """Efficiencies are measured over expected."""

    watched: float = 0.0
    readings: int = 0
    early: float = 0.0
    present: float = 0.0
    loss: float = 0.0  # as plans see it

    def note(self, efficiency: float, elapsed: float) -> None:
        early = self.watched < _WATCH_TIME or self.readings < _LEAST_READINGS
        self.watched, self.readings = self.watched + elapsed, self.readings + 1
        change = efficiency - self.present
        change = change if self.readings < 5 else min(max(change, -_WILD), _WILD)
        self.present += change * (
            1 / self.readings if early else min(elapsed / _WATCH_TIME, 1 / _LEAST_READINGS)
        )
        self.early = self.present if early else self.early


class Clogging:
    def __init__(self, works: Waterworks) -> None:
        self._works = works
        self._runs: dict[int, _Run] = {}
        self._calm = 0.0
        self.losses: Mapping[int, float] = {}

    def watch(
        self, pumps: Sequence[PumpState], points: Mapping[int, PumpPoint], flow: float, elapsed: float
    ) -> list[Event]:
        """`flow` is the station's."""
        self._calm, events = self._calm + elapsed, []
        if self._runs.keys() != points.keys():
            self._runs, self._calm = {pump: self._runs.get(pump) or _Run() for pump in points}, 0.0
        if any(pump.changing for pump in pumps):
            self._calm = 0.0
        expected = sum([point.flow for point in points.values()])
        for pump, point in points.items() if self._calm > _SETTLING else ():
            power, own, run = pumps[pump].power, pumps[pump].flow, self._runs[pump]
            if (
                power.quality != "good"
                or not (point.on_curve and point.flow)
                or own.quality not in ("good", "absent")
            ):
                continue
            metered = own.quality == "good"
            delivered = own.value / point.flow if metered else flow / expected
            efficiency = delivered * point.power / max(power.value, 1.0)
            if 0.3 < efficiency < 1.7:
                run.note(efficiency, elapsed)
                events += self._judge(pump, run, _LEAST_LOSS[metered])
        self.losses = {pump: run.loss for pump, run in self._runs.items() if run.loss}
        return events

    def _judge(self, pump: int, run: _Run, least: float) -> list[Event]:
        loss = min(1 - run.present / run.early, _MOST_LOSS)
        loss = loss if loss > (least / 2 if run.loss else least) else 0.0
        if abs(loss - run.loss) < _STEP:
            return []
        first, run.loss, name = not run.loss, loss, self._works.pumps[pump].name
        text = f"{name} has lost {100 * loss:.1f} % efficiency in this run; it is rested if that pays"
        return [Event("note", text, name)] * first
