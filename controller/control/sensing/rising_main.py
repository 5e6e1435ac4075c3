"""The main as the pumps feel it: the head that it asks for, and how slowly its flow and meter answer.

The flow loop is closed here. `bias` is what the meter shows beyond the curves, and speeds are set for the
target less the bias, so the target is held whatever the curves' error. Water takes time to speed up and a
meter is damped, so a reading counts as a miss only where no lag up to `lag` could explain it. The loop
therefore never chases its own last move.
"""

import math
from collections.abc import Mapping

from controller.control.sensing.filters import Trend, clamped, lagged
from controller.control.sensing.tracked import TrackedPumps
from controller.control.settings import Settings
from controller.hydraulics.waterworks import Setting, SystemCurve, Waterworks

_FIRST_LAG, _LONGEST_LAG = 50.0, 600.0
_MOVE = 0.12  # of a pump's flow: a change large enough to time the lag by
_QUICK_MOVE = 0.05  # of that
_SWING, _LONGEST_SWING = 0.04, 240.0  # of a pump's flow; from one side to the other
_SLOWEST, _RECOVERY_TIME = 16.0, 4 * 3600.0
_VESSEL_HOLDS = 100.0  # seconds of flow that the largest usual surge vessel takes to double the head
_SURGE_SMOOTHING, _SURGE_LASTS, _CALM = 12.0, 90.0, 0.02
_USUAL_FRICTION = 0.15  # of the head at the station's full flow, where the file has no system curve


class FlowLag:
    """The longest time that the meter may take to show a change, measured at each large one."""

    def __init__(self, settings: Settings, pump_flow: float) -> None:
        self._given, self._move = settings.flow_lag, _MOVE * pump_flow
        self._least = 6.0 + 2 * settings.cycle
        self.time = max(_FIRST_LAG, self._least) if self._given is None else 1.5 * self._given
        self.slack = 0.0  # the part of the expected flow that the meter may not show yet
        self._late = math.nan
        self._behind = self._weight = 0.0
        self._spoilt = False
        self._smooth, self._shown, self._due = [[math.nan] * 2, [math.nan] * 2], 0.0, 0.0

    def note(self, expected: float, measured: float, offset: float, changing: bool, elapsed: float) -> None:
        """`offset` is the known difference. While a pump is `changing`, its valve may be anywhere."""
        self._late = lagged(self._late, expected, 0.0 if changing else elapsed, self.time)
        self.slack = expected - self._late
        if self._given is not None or math.isnan(measured):
            return
        if self._answers_at_once(expected, measured, elapsed * (not changing)):
            self.time = self._least
        if changing:
            return
        if abs(self.slack) > self._move:
            self._behind += (expected + offset - measured) * self.slack * elapsed
            self._weight += self.slack * self.slack * elapsed
        elif self._weight:
            if self._weight > self._move**2 * self.time and not self._spoilt:
                shown = clamped(self._behind / self._weight, 0.0, 1.5) * self.time
                self.time = min(0.4 * self.time + 0.6 * (1.2 * shown + self._least), _LONGEST_LAG)
            self._behind, self._weight, self._spoilt = 0.0, 0.0, False

    def _answers_at_once(self, expected: float, measured: float, elapsed: float) -> bool:
        """Whether the meter shows even small, quick changes in full. A slow drift is filtered out twice."""
        quick = []
        for value, smooth in zip((expected, measured), self._smooth, strict=True):
            for stage in (0, 1):
                smooth[stage] = lagged(smooth[stage], value, elapsed, self._least if elapsed else 0.0)
                value -= smooth[stage]
            quick.append(value)
        if abs(quick[0]) > _QUICK_MOVE * self._move:
            self._shown, self._due = self._shown + quick[0] * quick[1], self._due + quick[0] ** 2
        if self._due < (3 * _QUICK_MOVE * self._move) ** 2:
            return False
        share, self._shown, self._due = self._shown / self._due, 0.0, 0.0
        return 0.6 < share < 1.3

    @property
    def is_slow(self) -> bool:
        return self.time > 2 * self._least

    def distrust(self, learned: float) -> None:
        """A meter that fell behind because a pump gave less tells nothing of the lag."""
        self._spoilt |= abs(learned) > self._move

    def unexplained(self, miss: float) -> float:
        """Of the meter's reading less the expected flow."""
        return miss - clamped(miss, min(-self.slack, 0.0), max(-self.slack, 0.0))


class RisingMain:
    def __init__(self, works: Waterworks, settings: Settings, shut_off: float) -> None:
        self._system, self._settings, self._pump_flow = works.system, settings, works.typical_flow
        self.resistance = works.system.resistance if works.system else 0.0
        if works.system is None and settings.kind in ("flow", "level"):
            full_flow = works.typical_flow * max(len(works.pumps) - 1, 1)
            self.resistance = _USUAL_FRICTION * 0.75 * shut_off / full_flow**2
        self.lag = FlowLag(settings, works.typical_flow)
        self.offset = math.nan  # of the true static head from the file's, or from the discharge level
        self.bias = self.flow = 0.0
        self.miss = 0.0  # what the meter shows that the bias has not yet taken up
        self._believed = 0.0  # the flow by the curves, as it stood after the last cycle
        self._shift = 0.0  # what learning has added to it, which is no change of the real flow
        self._last: tuple[Mapping[int, Setting], TrackedPumps, float, float, float] | None = None
        self._had_level = False
        self._head, self.absorbed, self._surge = Trend(), 0.0, 0.0
        self._slowed, self._swing, self._swung_for, self._swings = 1.0, 0.0, math.inf, 0

    @property
    def response_time(self) -> float:
        usual = max(self.lag.time / 3, 2 * self._settings.cycle, 5.0)
        return self._settings.response_time or usual * self._slowed

    def _watch_for_hunting(self, miss: float, elapsed: float) -> None:
        """The water in a long main swings against a vessel, and a loop that answers each swing feeds it."""
        self._slowed, self._swung_for = (
            lagged(self._slowed, 1.0, elapsed, _RECOVERY_TIME),
            self._swung_for + elapsed,
        )
        if abs(miss) > _SWING * self._pump_flow and miss * self._swing <= 0:
            self._swings = self._swings + 1 if self._swung_for < _LONGEST_SWING else 1
            self._swing, self._swung_for = miss, 0.0
            if self._swings > 2:
                self._slowed, self._swings = min(4 * self._slowed, _SLOWEST), 1

    def note_surge(self, head: float, elapsed: float) -> None:
        """While the head rises, a vessel or an elastic main takes in water that no meter beyond it shows."""
        self._head.note(head, elapsed, _SURGE_SMOOTHING)
        share = _VESSEL_HOLDS * self._head.rate / max(self._head.value, 1e-3) * self.lag.is_slow
        share = clamped(share - clamped(share, -_CALM, _CALM), -1.0, 1.0)
        self.absorbed = share * max(self._believed, self._pump_flow)
        self._surge = max(abs(self.absorbed), lagged(self._surge, 0.0, elapsed, _SURGE_LASTS))

    @property
    def unsettled(self) -> float:
        """The flow by which the meter and the gauge may still be out of step."""
        return max(abs(self.lag.slack), self._surge)

    def curve(self, suction: float, discharge_level: float, offset: float | None = None) -> SystemCurve:
        top = discharge_level
        if math.isnan(top):
            top = (self._system.static_head if self._system else None) or 0.0
        offset = self.offset if offset is None else offset
        return SystemCurve(top + (0.0 if math.isnan(offset) else offset) - suction, self.resistance)

    def note_head(self, flow: float, head: float, suction: float, level: float, elapsed: float) -> None:
        """From the gauge, slowly, and hardly at all while the head is also speeding the water up."""
        if self._had_level == math.isnan(level):
            self.offset, self._had_level = math.nan, not self._had_level
        flowing = flow > 0.1 * self._pump_flow
        if not flowing and self._system is not None:
            return  # a main at rest may have drained, or may hold a surge
        unsteady = (self.unsettled / (0.05 * self._pump_flow)) ** 2
        shown = head - self.curve(suction, level, 0.0).head(flow)
        before = 0.0 if math.isnan(self.offset) and unsteady > 1 and self._system else self.offset
        self.offset = lagged(before, shown, elapsed / (1 + unsteady), self.response_time + self.lag.time)

    def note_flow(
        self,
        pumps: TrackedPumps,
        settings: Mapping[int, Setting],
        suction: float,
        level: float,
        measured: float,
        changing: bool,
        elapsed: float,
    ) -> float:
        """Returns the step that learning has made in the flow by the curves. `measured` may be NaN."""
        learned, first = 0.0, self._last is None
        if self._last and (self._last[1] is not pumps or self._last[4] is not self.offset):
            was, _, suction_was, level_was, _ = self._last
            learned = pumps.settled(was, self.curve(suction_was, level_was))[0] - self._believed
        self._believed = pumps.settled(settings, self.curve(suction, level))[0]
        self._last = settings, pumps, suction, level, self.offset
        self._shift += learned
        offset = self.bias - learned + self._shift
        self.lag.note(self._believed - self._shift, measured, offset, changing, elapsed)
        self.lag.distrust(learned)
        if math.isnan(measured) or not settings:
            self.bias = self.miss = 0.0
        else:
            # Learning takes over what the bias held, and may have seen more of the same error.
            self.bias = (
                0.0 if self.bias * learned > 0 and abs(learned) > abs(self.bias) else self.bias - learned
            )
            miss = 0.0 if changing else self.lag.unexplained(measured - self._believed - self.bias)
            miss -= clamped(miss, *sorted((0.0, -self.absorbed)))
            self._watch_for_hunting(miss, elapsed)
            before = self.bias
            haste = 3 if abs(miss) > 0.1 * self._pump_flow else 1
            self.bias += (
                miss if first else min(-math.expm1(-haste * elapsed / self.response_time), 0.8) * miss
            )
            self.miss = miss - (self.bias - before)
        # About half of the lag is the water's own, and half the meter's.
        waiting = clamped(self._believed + self.bias - measured, *sorted((0.0, self.lag.slack)))
        self.flow = self._believed if math.isnan(measured) else max(measured + waiting / 2, 0.0)
        return learned
