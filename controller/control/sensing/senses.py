"""Puts the instruments together: from a snapshot to what is true now."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.control.findings import Findings
from controller.control.sensing.clogging import Clogging
from controller.control.sensing.delivery import Delivery
from controller.control.sensing.drives import Drives
from controller.control.sensing.evidence import Meters, Spells, from_draw_down, impossible
from controller.control.sensing.filters import Trend, clamped, lagged
from controller.control.sensing.instruments import Instruments, Readings
from controller.control.sensing.measured import Measured, Stored
from controller.control.sensing.meter_check import MeterCheck
from controller.control.sensing.ranges import far_from_curves, shut_off_head
from controller.control.sensing.rising_main import RisingMain
from controller.control.sensing.storage import StorageWatch
from controller.control.sensing.supply import Supply
from controller.control.settings import CONSUMER_KINDS, Settings, SupplyLimits
from controller.control.snapshot import Orders, PumpCommand, PumpState, Reading, Snapshot
from controller.hydraulics.point import PumpPoint
from controller.hydraulics.waterworks import Waterworks

_LEAP = 0.04  # a change this large is no noise, and is followed faster
_BENCHMARK_AFTER = 5  # steady spells
_POWER_MARGINS = {True: 1.015, False: 1.06}  # by whether the power is measured


class _Water(NamedTuple):
    flow: float
    head: float
    metered: bool
    gauged: bool


class Senses:
    def __init__(self, works: Waterworks, settings: Settings) -> None:
        self._works, self._settings, self._shut_off = works, settings, shut_off_head(works)
        self._consumers = settings.kind in CONSUMER_KINDS
        self._drives = Drives(works, settings.cycle, settings.start_timeout)
        self._instruments, self._supply = Instruments(works, settings, self._drives), Supply(settings)
        self._spells, self._clogging = Spells(settings.cycle), Clogging(works)
        self._storage = works.storage and StorageWatch(works.storage, settings, works.typical_flow)
        self._head = Trend()
        self._suction = self._discharge_level = self._power_factor = math.nan
        self._last: Measured | None = None
        self._last_at = -math.inf
        self._has_controlled = False
        self._stuck: set[str] = set()
        self.relearn()

    def relearn(self) -> None:
        works = self._works
        self._delivery, self._meters, self._check = Delivery(works), Meters(works), MeterCheck(works)
        self._main = RisingMain(works, self._settings, self._shut_off)
        self._steady_spells, self._impossible = 0, False

    @property
    def readings(self) -> Mapping[str, Reading]:
        return self._instruments.readings

    @property
    def head_factor(self) -> float:
        return self._delivery.pumps.head_factor

    def read(
        self,
        snapshot: Snapshot,
        commanded: Sequence[PumpCommand] | None,
        orders: Orders,
        now: float,
        elapsed: float,
    ) -> tuple[Measured | None, Findings]:
        """`commanded` is the last active command. There is no `Measured` if control cannot go on."""
        self._has_controlled |= commanded is not None
        following = self._drives.note(snapshot.pumps, commanded, now, elapsed)
        last_flow = self._last.flow if self._last else 0.0
        raw, lost = self._instruments.read(snapshot, commanded, orders.target is None, last_flow, now)
        supply, signals = self._supply.read(snapshot.signals)
        stuck = {name for name, reading in self.readings.items() if reading.quality == "stuck"}
        if stuck - self._stuck:
            self._delivery.unlearn()
        self._stuck = stuck
        self._delivery.pardon(self._attended(snapshot.pumps, orders), now)
        if raw is None:
            return None, Findings(following | lost | signals | self._delivery.conditions)
        changing = any(pump.changing and pump.running for pump in snapshot.pumps)
        water = self._water(raw, changing, elapsed)
        self._learn(raw, water, snapshot.pumps, now, elapsed)
        stored = self._follow_water(raw, water, changing, now, elapsed)
        seen = self._last = self._measured(raw, water, snapshot.pumps, supply, stored, elapsed)
        self._last_at = now
        events = self._clogging.watch(snapshot.pumps, seen.points, water.flow, elapsed)
        disagreeing = self._disagreement(raw, water, snapshot.pumps)
        found = Findings(following | lost | signals | self._delivery.conditions | disagreeing, tuple(events))
        return None if "readings_disagree" in disagreeing else seen, found

    def _attended(self, pumps: Sequence[PumpState], orders: Orders) -> list[int]:
        named = zip(self._works.names, pumps, strict=True)
        return [
            pump
            for pump, (name, seen) in enumerate(named)
            if (seen.hand and not seen.running) or f"low_delivery:{name}" in orders.acknowledged
        ]

    def _water(self, raw: Readings, changing: bool, elapsed: float) -> _Water:
        """The flow and head of this cycle, each estimated from the other where it must be."""
        smoothing, main, check = min(8.0, 16 * self._settings.cycle), self._main, self._check
        self._suction = lagged(self._suction, raw.suction_level, elapsed, smoothing)
        self._discharge_level = lagged(self._discharge_level, raw.discharge_level, elapsed, smoothing)
        flow, head, system = raw.flow, raw.discharge_head - self._suction, self._works.system
        if not (self._consumers or math.isnan(head)):
            main.note_surge(head, elapsed)
        if system and system.resistance and not (self._consumers or changing or math.isnan(flow + head)):
            believed, then = not check.outvoted, check.benchmark
            curve = main.curve(self._suction, self._discharge_level, then.offset)
            check.note(raw.settings, curve, head, flow, main.unsettled, elapsed)
            if believed and check.outvoted:  # what has been learned from it is undone
                self._delivery.reset(then.pumps)
                main.offset = then.offset
        flow = math.nan if check.outvoted and not math.isnan(head) else flow
        pumps, curve = self._delivery.pumps, main.curve(self._suction, self._discharge_level)
        metered, gauged = not math.isnan(flow), not math.isnan(head)
        if gauged:
            flow = flow if metered else pumps.total(raw.settings, head)
        elif not metered:
            flow, head = pumps.settled(raw.settings, curve)
        elif not self._consumers and self._by_system_curve:
            head = curve.head(flow)
        elif raw.settings and flow > 0.02 * self._works.typical_flow:
            head = pumps.head_at(raw.settings, flow, self._shut_off)
        else:  # behind shut check valves the pumps tell nothing of the head
            head = 0.0 if self._consumers else curve.lift
        return _Water(flow, head, metered, gauged)

    @property
    def _by_system_curve(self) -> bool:
        """Whether it stands in for a gauge that the station lacks."""
        return self._works.system is not None and self.readings["discharge_head"].quality == "absent"

    def _learn(
        self, raw: Readings, water: _Water, pumps: Sequence[PumpState], now: float, elapsed: float
    ) -> None:
        known = water.gauged or (self._by_system_curve and not self._consumers)
        head, flow = water.head if known else math.nan, water.flow if water.metered else math.nan
        spell = self._spells.note(raw.settings, pumps, head, flow, elapsed)
        if water.metered and known and not any(pump.changing and pump.running for pump in pumps):
            due = self._delivery.pumps.total(raw.settings, head)
            self._meters.watch(raw.settings, -self._main.lag.unexplained(flow - due))
        self._impossible &= bool(raw.settings) and water.metered
        if spell is None:
            return
        delivery, lag = self._delivery, self._main.lag
        absorbed = self._main.absorbed
        short = spell.flow < delivery.pumps.total(spell.settings, spell.head)
        slack = max(lag.slack, absorbed * (short == (absorbed > 0)), key=abs)
        self._impossible = impossible(self._works, spell, slack)
        evidence = [] if self._impossible else self._meters.evidence(spell, delivery.pumps, lag.time, slack)
        if evidence:
            delivery.learn(evidence, spell.settings, now)
            delivery.judge({**delivery.suspects(), **spell.settings}, spell.head, now)
            self._steady_spells += water.metered and abs(lag.slack) < 0.03 * self._works.typical_flow
            if self._steady_spells >= _BENCHMARK_AFTER and not delivery.conditions and water.metered:
                self._check.keep(delivery.pumps, self._main.offset, now)

    def _follow_water(
        self, raw: Readings, water: _Water, changing: bool, now: float, elapsed: float
    ) -> Stored | None:
        main, delivery, levels = self._main, self._delivery, (self._suction, self._discharge_level)
        known = water.flow if water.metered or water.gauged else math.nan
        if self._consumers:
            main.lag.note(delivery.pumps.total(raw.settings, water.head), known, 0.0, changing, elapsed)
            main.flow, learned = water.flow, 0.0
        else:
            if not changing and (water.gauged or (water.metered and not self._by_system_curve)):
                main.note_head(water.flow, water.head, *levels, elapsed)
            learned = main.note_flow(delivery.pumps, raw.settings, *levels, known, changing, elapsed)
        storage = self._works.storage
        if not (self._storage and storage):
            return None
        level = raw.suction_level if storage.side == "suction" else raw.discharge_level
        self._storage.shift(0.0 if water.metered else learned)
        unseen = now - self._last_at > 1.5 * self._settings.cycle + elapsed
        stored = self._storage.note(level, main.flow, main.lag.time, elapsed, unseen)
        test = self._storage.draw_down(stored, raw.settings, main.curve(*levels), changing, now)
        if test and not (water.metered or self._consumers):
            involved = {**test.before.settings, **test.after.settings}
            delivery.learn([from_draw_down(test)], involved, now)
            heads = (delivery.pumps.settled(m.settings, m.curve)[1] for m in (test.before, test.after))
            delivery.judge(involved, max(heads), now)
        return stored

    def _measured(
        self,
        raw: Readings,
        water: _Water,
        states: Sequence[PumpState],
        supply: SupplyLimits,
        stored: Stored | None,
        elapsed: float,
    ) -> Measured:
        last, (flow, head, *_), delivery, cycle = self._last, water, self._delivery, self._settings.cycle
        self._head.note(head, elapsed, max(1.5, cycle / 2))
        if last is not None:
            leap = abs(flow - last.flow) > _LEAP * last.flow or abs(head - last.head) > _LEAP * abs(last.head)
            gain = min(elapsed / (elapsed + min(15.0, 30 * cycle)), 0.15) * (3 if leap else 1)
            flow, head = last.flow + gain * (flow - last.flow), last.head + gain * (head - last.head)
        points = {p: delivery.pumps.point(p, s, head) for p, s in raw.settings.items() if s.speed > 0.05}
        top, setpoint = (None if math.isnan(v) else v for v in (self._discharge_level, raw.setpoint))
        return Measured(
            flow=flow,
            head=head,
            flow_now=water.flow,
            head_now=water.head,
            head_soon=self._head.value,
            head_rate=self._head.rate,
            suction_level=self._suction,
            discharge_level=top,
            setpoint=setpoint,
            metered=water.metered,
            gauged=water.gauged,
            curve=self._main.curve(self._suction, self._discharge_level),
            bias=self._main.bias,
            miss=self._main.miss,
            lag=self._main.lag.time,
            settings=raw.settings,
            points=points,
            pumps=delivery.pumps,
            drives=self._drives.responses,
            weak=delivery.weak(raw.settings),
            in_doubt=delivery.in_doubt,
            clogged=self._clogging.losses,
            supply=supply,
            power_factor=self._drawn_over_expected(points, states, elapsed),
            stored=stored,
        )

    def _drawn_over_expected(
        self, points: Mapping[int, PumpPoint], states: Sequence[PumpState], elapsed: float
    ) -> float:
        drawn, expected = (
            sum([states[p].power.value for p in points]),
            sum([p.power for p in points.values()]),
        )
        if (meter := self.readings.get("power")) and meter.quality == "good":
            drawn = meter.value
        if drawn > 0.3 * expected > 0 and not any(state.changing for state in states):
            self._power_factor = lagged(
                self._power_factor, clamped(drawn / expected, 0.6, 1.6), elapsed, 10.0
            )
        measured = not math.isnan(self._power_factor)
        return (self._power_factor if measured else 1 / min(self.head_factor, 1.0)) * _POWER_MARGINS[measured]

    def _disagreement(self, raw: Readings, water: _Water, pumps: Sequence[PumpState]) -> dict[str, str]:
        """Before the first takeover, too little flow is taken for a wrong unit. Later it is a weak pump."""
        if self._check.outvoted:
            return {"meter_drift": f"it reads about {100 * self._check.reads:.0f} % of the flow"}
        untried = not self._has_controlled and water.metered and water.gauged
        looks_wrong = (
            untried
            and not any(pump.changing for pump in pumps)
            and far_from_curves(self._works, list(raw.settings.values()), water.flow, water.head)
        )
        return {"readings_disagree": ""} if self._impossible or looks_wrong else {}
