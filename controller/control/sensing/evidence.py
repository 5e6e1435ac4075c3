"""Turns the meters' readings into evidence of what each pump delivers."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from controller.control.sensing.delivery import HEAD_FACTORS, Evidence
from controller.control.sensing.filters import clamped, lagged
from controller.control.sensing.storage import DrawDown
from controller.control.sensing.tracked import TrackedPumps
from controller.control.snapshot import PumpState
from controller.hydraulics.curve_unit import CurveUnit
from controller.hydraulics.waterworks import Setting, Waterworks

_WINDOW = 8.0
_METER_ERROR = 0.02  # of a pump's flow
_STEADY_SPEED, _STEADY_HEAD = 0.04, 0.06
_FAR_RUN_OUT = 0.15  # beyond this, a curve's continuation is no guide
_MISSING = 0.2  # of a pump's flow
_ODD_POWER = 0.07


class Spell(NamedTuple):
    """The means over a few seconds in which the same pumps ran."""

    settings: Mapping[int, Setting]
    head: float
    flow: float  # NaN where it is not measured, as in the next two
    flows: Mapping[int, float]
    powers: Mapping[int, float]
    seconds: float
    head_noise: float  # of its mean, as a share


class Spells:
    def __init__(self, cycle: float) -> None:
        self._length = max(_WINDOW, 1.5 * cycle)
        self._rows: list[list[float]] = []
        self._lineup: tuple[int, ...] = ()
        self._seconds = self._variance = self._samples = 0.0

    def note(
        self,
        settings: Mapping[int, Setting],
        pumps: Sequence[PumpState],
        head: float,
        flow: float,
        elapsed: float,
    ) -> Spell | None:
        changing = any(pump.changing for pump in pumps)
        if changing or tuple(settings) != self._lineup or math.isnan(head):
            self._rows, self._lineup, self._seconds = [], tuple(settings), 0.0
            return None
        own = [v for p, s in settings.items() for v in (s.speed, pumps[p].flow.value, pumps[p].power.value)]
        if self._rows and head > 0:
            jitter = min((self._rows[-1][0] / head - 1) ** 2 / 2, _STEADY_HEAD**2)
            self._samples += 1
            self._variance += (jitter - self._variance) / min(self._samples, 50)
        self._rows.append([head, flow, *own])
        self._seconds += elapsed
        if self._seconds < self._length or not settings:
            self._rows = self._rows if settings else []
            return None
        rows, seconds, self._rows, self._seconds = self._rows, self._seconds, [], 0.0
        moved = [abs(last - first) for first, last in zip(rows[0], rows[-1], strict=True)]
        if moved[0] > _STEADY_HEAD * abs(head) or max(moved[2::3]) > _STEADY_SPEED:
            return None
        means = [sum(column) / len(rows) for column in zip(*rows, strict=True)]
        steady = {p: s._replace(speed=k) for (p, s), k in zip(settings.items(), means[2::3], strict=True)}
        flows, powers = (dict(zip(settings, means[first::3], strict=True)) for first in (3, 4))
        return Spell(
            steady, means[0], means[1], flows, powers, seconds, math.sqrt(self._variance / len(rows))
        )


def _flow_of(settings: Mapping[int, Setting], head: float, pumps: TrackedPumps) -> float:
    return pumps.total(settings, head)


def from_draw_down(test: DrawDown) -> Evidence:
    before, after = test.before, test.after

    def step(pumps: TrackedPumps) -> float:
        return pumps.settled(after.settings, after.curve)[0] - pumps.settled(before.settings, before.curve)[0]

    switched = tuple(before.settings.keys() ^ after.settings.keys())
    return Evidence(
        step,
        before.rise - after.rise,
        test.noise,
        tuple({**before.settings, **after.settings}),
        switched,
        math.nan,
    )


def impossible(works: Waterworks, spell: Spell, slack: float) -> bool:
    """More flow than any pump gives at this head. Less may be a blockage, but more is an instrument."""
    count = len(works.pumps)
    best = TrackedPumps(works, (HEAD_FACTORS[1],) * count, (1.1,) * count)
    return spell.flow > best.total(spell.settings, spell.head) + 0.2 * works.typical_flow + abs(slack)


class Meters:
    def __init__(self, works: Waterworks) -> None:
        self._works = works
        self._late: dict[int, float] = {}  # each pump's flow by the file, as a damped meter might show it
        self._usual_power: dict[int, float] = {}  # measured over expected
        self._short_before = False
        self._newest: tuple[int, ...] = ()  # pumps that the station's meter has not yet been read with

    def evidence(self, spell: Spell, pumps: TrackedPumps, lag: float, slack: float) -> list[Evidence]:
        """`slack` is the flow that the station's meter may not show yet."""
        settings, head, found = spell.settings, spell.head, []
        if head <= 0 or any(pumps.beyond_range(p, s, head) > _FAR_RUN_OUT for p, s in settings.items()):
            return []
        joined = tuple(settings.keys() - self._late.keys()) if self._late else ()
        waiting, odd = self._waiting(spell, pumps, lag, slack), []
        for pump, setting in settings.items():
            alone, size = partial(_flow_of, {pump: setting}, head), setting.unit.typical_flow
            if not math.isnan(spell.flows[pump]):
                noise = math.hypot(_METER_ERROR * size, waiting[pump])
                found.append(Evidence(alone, max(spell.flows[pump], 0.0), noise, (pump,)))
            elif not math.isnan(spell.powers[pump]):
                odd += [pump] * self._odd_power(pump, spell, pumps)
                if (shown := _flow_by_power(pump, spell, pumps)) is not None:
                    found.append(Evidence(alone, shown, 0.15 * size, (pump,)))
        unmetered = tuple(pump for pump in settings if math.isnan(spell.flows[pump]))
        if unmetered and not math.isnan(spell.flow):
            noise = math.hypot(_METER_ERROR * self._works.typical_flow * len(settings), slack)
            settled = abs(slack) < 0.05 * self._works.typical_flow
            self._newest = joined or self._newest
            newest = tuple(pump for pump in self._newest if pump in unmetered)
            others = tuple(pump for pump in unmetered if pump not in newest)
            likely = tuple(odd) or (others if self._short_before else newest) or unmetered
            found.append(
                Evidence(partial(_flow_of, settings, head), spell.flow, noise, tuple(settings), likely)
            )
            self._newest = () if settled else self._newest
        return [each._replace(head_noise=spell.head_noise) for each in found]

    def watch(self, settings: Mapping[int, Setting], missing: float) -> None:
        """Each cycle. A pump that joins is not to blame for flow that was `missing` before it came."""
        if settings.keys() == self._late.keys() and not self._newest:
            self._short_before = missing > _MISSING * self._works.typical_flow

    def _waiting(self, spell: Spell, pumps: TrackedPumps, lag: float, slack: float) -> dict[int, float]:
        """By pump: the change of its flow that its own meter may not show yet."""
        common = pumps.head_factor
        flows = {p: s.unit.flow_at(s.speed, s.blade, spell.head / common) for p, s in spell.settings.items()}
        fresh = {p: 0.0 if self._late or abs(slack) > 0.1 * flow else flow for p, flow in flows.items()}
        self._late = {p: lagged(self._late.get(p, fresh[p]), q, spell.seconds, lag) for p, q in flows.items()}
        return {pump: flow - self._late[pump] for pump, flow in flows.items()}

    def _odd_power(self, pump: int, spell: Spell, pumps: TrackedPumps) -> bool:
        ratio = spell.powers[pump] / pumps.point(pump, spell.settings[pump], spell.head).power
        usual = self._usual_power.get(pump, ratio)
        self._usual_power[pump] = lagged(usual, ratio, spell.seconds, 600.0)
        return abs(ratio - usual) > _ODD_POWER * usual


def _flow_by_power(pump: int, spell: Spell, pumps: TrackedPumps) -> float | None:
    """Power tells flow only roughly, so it is heard only where it tells of a great loss or of its end."""
    (unit, speed, blade), power = spell.settings[pump], spell.powers[pump]
    point = pumps.point(pump, spell.settings[pump], spell.head)
    if power < 0.5 * point.power and point.on_curve:
        return 0.0 if power > 0.05 * point.power else None  # none at all is a meter that is not wired
    if not isinstance(unit, CurveUnit):
        return None
    shape = unit.at(unit.usual_blade if blade is None else blade)
    flows = shape.flow_range[0], clamped(shape.curve.best_flow, *shape.flow_range)
    least, usual = (pumps.heads[pump] * shape.point(x, speed, spell.head).power for x in flows)
    if usual < 1.08 * least:
        return None  # an axial pump's power does not rise with its flow
    shown = max(speed * (flows[0] + (flows[1] - flows[0]) * (power - least) / (usual - least)), 0.0)
    due = unit.flow_at(speed, blade, spell.head / pumps.heads[pump])
    if shown < min(0.4 * due, due - 0.5 * unit.typical_flow):
        return shown
    return min(shown, due) if pumps.shares[pump] < 0.7 else None
