"""What each pump really delivers: a Kalman filter on its head and its share of the flow.

Every kind of evidence is one flow that the pumps' curves should explain: a pump's own meter or power, the
station's meter, or the step in a level's movement at a start or stop. The filter remembers which pumps have
been seen apart, so a loss that several running pumps might share is blamed on none of them alone.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from controller.control.sensing.tracked import TrackedPumps
from controller.hydraulics.curves import Array
from controller.hydraulics.roots import crossing
from controller.hydraulics.waterworks import Setting, Waterworks

HEAD_FACTORS, _SHARES = (0.7, 1.3), (0.0, 1.3)
# Standard deviations: at first, and of the change in an hour.
_FIRST_COMMON, _FIRST_HEAD, _FIRST_SHARE = 0.06, 0.03, 0.005
_HOURLY_COMMON, _HOURLY_HEAD, _HOURLY_SHARE = 0.05, 0.02, 0.3
_GAUGE_ERROR = 0.003
_CLEAR, _BADLY_WORN = 0.85, 0.88
_SURPRISE = 3.5  # standard deviations
_WEAK = 0.55  # of the flow that its curve gives at full speed
_KNOWN_WITHIN = 0.17
_UNLEARNED = 90.0  # at least
_WITNESSES = 2  # so that a storm which comes just as a pump starts is not taken for a blockage
_TRIED_AGAIN_AFTER = 6 * 3600.0  # rags often fall out at rest


class Evidence(NamedTuple):
    expected: Callable[[TrackedPumps], float]
    measured: float
    noise: float
    pumps: tuple[int, ...]
    likely: tuple[int, ...] = ()  # to blame for a surprise; by default all of them
    head_noise: float = 0.0  # as a share of the head; NaN for a test that cannot soon be repeated


class Delivery:
    def __init__(self, works: Waterworks) -> None:
        self._works, self._count = works, len(works.pumps)
        self.reset(TrackedPumps.as_filed(works))

    def reset(self, pumps: TrackedPumps) -> None:
        self.pumps = pumps
        self._state = np.array([*pumps.heads, *pumps.shares])
        self._covariance = self._spread(_FIRST_COMMON, _FIRST_HEAD, _FIRST_SHARE)
        self._witnesses = [0] * self._count
        self._given = [1.0] * self._count  # of the flow that its curve gives at full speed
        self._judged = [-math.inf] * self._count
        self._aged = math.nan
        self._lately: list[tuple[float, TrackedPumps]] = []
        self._surprises: dict[tuple[int, ...], float] = {}  # the last, for each set of pumps
        self.in_doubt: frozenset[int] = frozenset()
        self._weak: set[int] = set()
        self._named: set[int] = set()
        self.conditions: dict[str, str] = {}

    def _spread(self, common: float, head: float, share: float) -> Array:
        spread = np.diag([head**2] * self._count + [share**2] * self._count)
        spread[: self._count, : self._count] += common**2
        return spread

    def _tracked(self, state: Array) -> TrackedPumps:
        values, count = state.tolist(), self._count
        heads = tuple([min(max(head, HEAD_FACTORS[0]), HEAD_FACTORS[1]) for head in values[:count]])
        shares = tuple([min(max(share, _SHARES[0]), _SHARES[1]) for share in values[count:]])
        return TrackedPumps(self._works, heads, shares)

    def _adopt(self, state: Array) -> None:
        self.pumps = self._tracked(state)
        self._state = np.array([*self.pumps.heads, *self.pumps.shares])

    def learn(self, evidence: Iterable[Evidence], running: Iterable[int], now: float) -> None:
        hours = 0.0 if math.isnan(self._aged) else min((now - self._aged) / 3600, 1.0)
        self._aged = now
        if not self._lately or now - self._lately[-1][0] > _UNLEARNED:
            self._lately = [*self._lately[-1:], (now, self.pumps)]
        self._covariance += hours * self._spread(_HOURLY_COMMON, _HOURLY_HEAD, 0.0)
        for pump in running:
            place, share = self._count + pump, self.pumps.shares[pump]
            self._covariance[place, place] += hours * (_HOURLY_SHARE * (1 - share)) ** 2
            # At one duty, more head and a smaller share look alike. Each is drawn back, or they would wander.
            if share > _CLEAR and hours and not self._unsure(pump):
                self._draw_to_one(place, _FIRST_SHARE**2 / hours)
            elif hours and self.pumps.heads[pump] > 1:
                self._draw_to_one(pump, _FIRST_SHARE**2 / hours)
        for each in evidence:
            self._weigh(each)

    def unlearn(self) -> None:
        """An instrument has been found stuck, so what it lately taught was false."""
        self.reset(self._lately[0][1] if self._lately else self.pumps)

    def _draw_to_one(self, place: int, variance: float) -> None:
        pull = self._covariance[place] / (self._covariance[place, place] + variance)
        self._covariance = self._covariance - np.outer(pull, self._covariance[place])
        self._adopt(self._state + pull * (1 - self._state[place]))

    def _slopes(self, evidence: Evidence, expected: float) -> Array:
        def moved(place: int, by: float) -> float:
            state = self._state.tolist()
            state[place] += by
            tracked = TrackedPumps(self._works, tuple(state[: self._count]), tuple(state[self._count :]))
            return evidence.expected(tracked)

        slopes = np.zeros(2 * self._count)
        for pump in evidence.pumps:
            slopes[pump] = (moved(pump, 0.015) - moved(pump, -0.015)) / 0.03
            if not slopes[pump] and evidence.measured > expected + evidence.noise:
                slopes[pump] = (moved(pump, 0.15) - expected) / 0.15  # its check valve was thought shut
            slopes[self._count + pump] = (moved(self._count + pump, 0.3) - expected) / 0.3
        return slopes

    def _weigh(self, evidence: Evidence) -> None:
        expected, variance = evidence.expected(self.pumps), evidence.noise**2
        miss, slopes, covariance = (
            evidence.measured - expected,
            self._slopes(evidence, expected),
            self._covariance,
        )
        head_noise = (
            _GAUGE_ERROR if math.isnan(evidence.head_noise) else math.hypot(_GAUGE_ERROR, evidence.head_noise)
        )
        variance += (head_noise * float(slopes[: self._count].sum())) ** 2
        # One odd reading in thousands is chance, so a meter has to surprise twice running.
        surprise = miss / math.sqrt(slopes @ covariance @ slopes + variance)
        before, self._surprises[evidence.pumps] = self._surprises.get(evidence.pumps, 0.0), surprise
        believed = math.isnan(evidence.head_noise) or before * surprise > _SURPRISE**2 / 2
        if abs(surprise) > _SURPRISE and not believed:
            return
        # A surprise is first put down to a weak pump having cleared, and only then to a new blockage.
        shares = {pump: self._count + pump for pump in evidence.pumps}  # their places in the state
        cleared = [at for p, at in shares.items() if self.pumps.shares[p] < 0.8 and slopes[at] * miss > 0]
        blocked = [at for at in shares.values() if slopes[at] * miss < 0]
        blocked = [at for at in blocked if at - self._count in evidence.likely] or blocked
        less_worn = [p for p in evidence.pumps if self.pumps.heads[p] < _BADLY_WORN and slopes[p] * miss > 0]
        for places, doubt in ((cleared, 0.5), (less_worn, 0.1), (blocked, 0.5)):
            if miss**2 > _SURPRISE**2 * (slopes @ covariance @ slopes + variance):
                covariance[places, places] += doubt**2
        direction = covariance @ slopes
        variance = max(variance, (miss / _SURPRISE) ** 2 - float(slopes @ direction))  # or else to chance
        spread = float(slopes @ direction) + variance
        # Flow is far from straight in head near shut-off, so the step's length is searched for.
        step = miss / spread * direction

        def overshoot(share: float) -> float:
            then = evidence.expected(self._tracked(self._state + share * step))
            return (then - evidence.measured) / miss + share * variance / spread

        if miss:
            self._adopt(self._state + crossing(overshoot, 0.0, 2.0, 0.02) * step)
        self._covariance = covariance - np.outer(direction, direction) / spread

    def judge(self, settings: Mapping[int, Setting], head: float, now: float) -> None:
        """After evidence about these pumps, at about this head."""
        for pump, (unit, _, blade) in settings.items():
            full = Setting(unit, unit.speeds.highest, blade)
            due = unit.flow_at(full.speed, blade, head)
            if due > 0.35 * unit.typical_flow:
                self._given[pump], self._judged[pump] = self.pumps.flow(pump, full, head) / due, now
                self._witnesses[pump] = self._witnesses[pump] + 1 if self._given[pump] < _WEAK else 0
        unsure = [pump for pump in settings if self._unsure(pump) and self._given[pump] < 0.85]
        lost = sum([1 - self._given[pump] for pump in unsure])
        self.in_doubt = frozenset(unsure if len(unsure) > 1 and lost > 1 - _WEAK else ())
        self._conclude()

    def suspects(self) -> dict[int, Setting]:
        """Weak and not yet named. After they stop, a meter still bears witness by what the others give."""
        units = {pump: self._works.pumps[pump].unit for pump in self._weak - self._named}
        return {pump: Setting(unit, 1.0, unit.usual_blade) for pump, unit in units.items()}

    def _unsure(self, pump: int) -> bool:
        return bool(self._covariance[self._count + pump, self._count + pump] > _KNOWN_WITHIN**2)

    def _conclude(self) -> None:
        names, given = self._works.names, self._given
        low = [pump for pump in range(self._count) if given[pump] < _WEAK and pump not in self.in_doubt]
        self._named = {
            p
            for p in low
            if self._witnesses[p] >= _WITNESSES and (given[p] < _WEAK / 2 or not self._unsure(p))
        }
        self._weak = {pump for pump in low if given[pump] < 0.7 * max(given)}
        self.conditions = {
            f"low_delivery:{names[pump]}": f"about {round(100 * given[pump], -1):.0f} % of its due"
            for pump in sorted(self._named)
        }
        if self.in_doubt:
            group = " or ".join(names[pump] for pump in sorted(self.in_doubt))
            self.conditions[f"low_delivery:{group}"] = "the one flow meter cannot tell which"

    def weak(self, running: Iterable[int]) -> frozenset[int]:
        """One that has stopped before it could be named takes its next turn, and is tested again."""
        return frozenset(self._weak and self._weak & {*self._named, *running})

    def pardon(self, pumps: Iterable[int], now: float) -> None:
        """These have been attended to. So may any be that has long stood still."""
        rested = [p for p in range(self._count) if now - self._judged[p] > _TRIED_AGAIN_AFTER]
        for pump in [p for p in (*pumps, *rested) if self._given[p] < _WEAK]:
            state, places = self._state.copy(), [pump, self._count + pump]
            state[places] = max(self.pumps.heads), 1.0
            self._adopt(state)
            self._covariance[places, :] = self._covariance[:, places] = 0.0
            self._covariance[places, places] = _FIRST_COMMON**2, _FIRST_SHARE**2
            self._given[pump], self._witnesses[pump] = 1.0, 0
            self._conclude()
