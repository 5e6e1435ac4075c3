"""A recorded duty under the real controller, with the model standing in for the pumps."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from controller.calibration.recorded_duty import Moment, Spell, in_band
from controller.control.controller import Controller
from controller.control.report import Report
from controller.control.settings import Settings, Target
from controller.control.snapshot import ABSENT, Orders, PumpState, Reading, Snapshot
from controller.hydraulics.waterworks import (
    Setting,
    System,
    SystemCurve,
    Waterworks,
    settled_head,
    total_flow,
)
from controller.units import Units

# The controller is stepped every cycle while anything moves, and in strides while nothing does.
_CYCLE, _STRIDE = 10.0, 300.0
_WAITING_CYCLES = 4  # for it to react to a duty that is not met
_OFF_DUTY = 0.02
# Water that is owed, or ahead, is made up over this time, by at most this share of the flow.
_MAKE_UP_TIME, _MAKE_UP_SHARE = 3600.0, 0.25
_GOLDEN = 0.6180339887  # its multiples spread evenly over a spell


@dataclass
class Outcome:
    energy: float = 0.0
    volume: float = 0.0
    starts: int = 0
    pump_seconds: float = 0.0
    in_band_seconds: float = 0.0
    in_control_seconds: float = 0.0
    most_behind: float = 0.0  # m³, against the record at the same moment
    most_ahead: float = 0.0
    energies: list[float] = field(default_factory=list)  # by spell
    waters: list[float] = field(default_factory=list)  # by spell
    volumes: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))  # by pump
    moments: list[Moment] = field(default_factory=list)  # one for each spell


class Replay:
    def __init__(self, works: Waterworks, settings: Settings, units: Units, rested: frozenset[int]) -> None:
        """`rested` pumps are out of service."""
        # The levels are the record's, and not the controller's to guard.
        limits = replace(works.limits, min_suction_level=-math.inf)
        system = works.system or System(None, 0.0)
        self._works, self._rested = replace(works, storage=None, limits=limits, system=system), rested
        following = Settings(
            in_control=True,
            cycle=_CYCLE,
            target=Target("flow", 0.0),
            ramp=settings.ramp,
            stale_after=2 * _STRIDE,
            resume_after=0.0,
            staging=settings.staging,
            absent=frozenset({"discharge_level", "setpoint", "pump.flow", "pump.power"}),
            response_time=_CYCLE / 2,  # the model has no inertia
            flow_lag=0.0,
            has_local_control=False,
        )
        self._controller = Controller(self._works, following, units)
        self._resistance = system.resistance
        self._running: dict[int, Setting] = {}
        self._blades = [unit.usual_blade for _, unit in works.pumps]
        self._now = self._owed = 0.0
        self._beat, self._following = 0, False
        self.outcome = Outcome()

    def run(self, spells: Sequence[Spell], progress: Callable[[float], None] = lambda _: None) -> Outcome:
        self._as_recorded(spells[0])
        self.outcome.starts = 0
        for done, spell in enumerate(spells, 1):
            energy, volume = self.outcome.energy, self.outcome.volume
            self._follow(spell)
            self.outcome.energies.append(self.outcome.energy - energy)
            self.outcome.waters.append(self.outcome.volume - volume)
            progress(done / len(spells))
        return self.outcome

    def _follow(self, spell: Spell) -> None:
        left, waited = spell.seconds, 0
        sampled = spell.seconds * (1 - _GOLDEN * (1 + len(self.outcome.moments)) % 1)
        most = _MAKE_UP_SHARE * spell.flow
        target = spell.flow + min(max(self._owed / _MAKE_UP_TIME, -most), most)
        while left > 1e-6:
            report = self._controller.step(self._snapshot(spell), Orders(target, self._rested), self._now)
            self._obey(report, spell)
            flow, head = self._settled(spell)
            moving = any(pump.status in ("starting", "stopping") for pump in report.pumps)
            astray = abs(flow - target) > _OFF_DUTY * target or not self._following
            waited = 0 if moving else waited + 1
            seconds = (
                _CYCLE if moving or ((astray or report.switching) and waited <= _WAITING_CYCLES) else _STRIDE
            )
            seconds = left if left < seconds + _CYCLE else seconds
            self._count(spell, head, seconds)
            if left - seconds < sampled <= left:
                self._keep(spell, head)
            self._now, left = self._now + seconds, left - seconds

    def _keep(self, spell: Spell, head: float) -> None:
        speeds = [self._running[p].speed if p in self._running else 0.0 for p in range(len(self._blades))]
        blades = [math.nan if blade is None else blade for blade in self._blades]
        self.outcome.moments.append(Moment(spell, head, speeds, blades))

    def _settled(self, spell: Spell) -> tuple[float, float]:
        settings = list(self._running.values())
        head = (
            settled_head(settings, SystemCurve(spell.lift, self._resistance))
            if self._resistance
            else spell.lift
        )
        return total_flow(settings, head), head

    def _snapshot(self, spell: Spell) -> Snapshot:
        flow, head = self._settled(spell)
        readings = {
            "suction_level": Reading(spell.suction_level),
            "discharge_head": Reading(spell.suction_level + head),
            "flow": Reading(flow),
            "discharge_level": ABSENT,
            "setpoint": ABSENT,
        }
        pumps = tuple(
            PumpState(
                available=True,
                running=pump in self._running,
                speed=Reading(self._running[pump].speed if pump in self._running else 0.0),
                blade=ABSENT if blade is None else Reading(blade),
            )
            for pump, blade in enumerate(self._blades)
        )
        self._beat += 1
        return Snapshot("up", readings, pumps, self._beat, permit=True, following=self._following)

    def _obey(self, report: Report, spell: Spell) -> None:
        """Where the controller is not in charge, the station runs as it really did."""
        self._following = report.command is not None and report.command.active
        if report.command and self._following:
            self._set([(pump.speed * pump.run, pump.blade) for pump in report.command.pumps])
        else:
            self._as_recorded(spell)

    def _as_recorded(self, spell: Spell) -> None:
        self._set(
            [(k, None if math.isnan(b) else b) for k, b in zip(spell.speeds, spell.blades, strict=True)]
        )

    def _set(self, wanted: Sequence[tuple[float, float | None]]) -> None:
        before, self._running = self._running, {}
        for pump, (speed, blade) in enumerate(wanted):
            self._blades[pump] = self._blades[pump] if blade is None else blade
            if speed > 0:
                self._running[pump] = Setting(self._works.pumps[pump].unit, speed, self._blades[pump])
        self.outcome.starts += len(self._running.keys() - before.keys())

    def _count(self, spell: Spell, head: float, seconds: float) -> None:
        outcome = self.outcome
        points = [unit.point_at(speed, blade, head) for unit, speed, blade in self._running.values()]
        flow = sum([point.flow for point in points])
        outcome.energy += seconds * sum([point.power for point in points])
        outcome.volume += seconds * flow
        for pump, point in zip(self._running, points, strict=True):
            outcome.volumes[pump] += seconds * point.flow
        outcome.pump_seconds += seconds * len(points)
        outcome.in_band_seconds += seconds * sum([in_band(*one, head) for one in self._running.values()])
        outcome.in_control_seconds += seconds * self._following
        self._owed += seconds * (spell.flow - flow)
        outcome.most_behind = max(outcome.most_behind, self._owed)
        outcome.most_ahead = max(outcome.most_ahead, -self._owed)
