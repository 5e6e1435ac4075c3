"""The discharge head that holds the far end of the network, between the reports of its loggers."""

import math
from collections.abc import Mapping

from controller.control.sensing.filters import clamped, lagged
from controller.control.sensing.head_loss import DAY, Sample
from controller.control.sensing.loggers import Logger, RecentDuty
from controller.control.sensing.measured import Measured
from controller.control.settings import FarEnd
from controller.control.snapshot import Orders, Reading
from controller.hydraulics.waterworks import SystemCurve, Waterworks

Learned = Mapping[str, tuple[Sample, ...]]

_EASING = 60.0  # so that a report moves the head gently
_REVIEW_EVERY = 30.0


class CriticalPoint:
    """Its curves give heads above the datum."""

    def __init__(self, works: Waterworks, far_end: FarEnd) -> None:
        self._works, self._far_end = works, far_end
        self._loggers = {name: Logger(works.typical_flow, far_end.every) for name in far_end.loggers}
        self._past = RecentDuty()
        self._found = math.nan  # the head that the PLC held
        self._reviewed, self._clock = -math.inf, 0.0
        self._wanted = self._curve = SystemCurve(math.nan, math.nan)

    @property
    def learned(self) -> Learned:
        return {name: logger.loss.samples for name, logger in self._loggers.items()}

    def recall(self, learned: Learned) -> None:
        for name, logger in self._loggers.items():
            logger.loss.recall(learned.get(name, ()))

    def listen(
        self, seen: Measured, signals: Mapping[str, Reading], orders: Orders, in_charge: bool, now: float
    ) -> dict[str, str]:
        """Returns the conditions found. It learns under the PLC's control as well as under its own."""
        self._clock = (now if orders.utc is None else orders.utc) % DAY
        self._past.note(seen, now)
        if not in_charge:
            self._found = seen.head + seen.suction_level
        lift = max(seen.head, self._far_end.heads[0] - seen.suction_level)
        for name, logger in self._loggers.items():
            if f"logger_lost:{name}" in orders.acknowledged:
                logger.relearn()
            logger.note(signals.get(name), self._past, lift, self._clock, now)
        return {f"logger_lost:{name}": each.trouble for name, each in self._loggers.items() if each.trouble}

    def curve(self, seen: Measured, value: float, now: float, elapsed: float) -> SystemCurve:
        """`value` is the head to hold at the far end."""
        if now - self._reviewed >= _REVIEW_EVERY or math.isnan(self._wanted.lift):
            curves = [self._asked_by(name, seen, value) for name in self._loggers]
            self._reviewed, self._wanted = now, max(curves, key=lambda curve: curve.head(seen.flow))
        eased = zip(self._curve, self._wanted, strict=True)
        self._curve = SystemCurve(*[lagged(old, new, elapsed, _EASING) for old, new in eased])
        head = self._curve.head(seen.flow)
        low, high = self._far_end.heads
        return self._curve if low <= head <= high else SystemCurve(clamped(head, low, high), 0.0)

    def _asked_by(self, name: str, seen: Measured, value: float) -> SystemCurve:
        logger, value = self._loggers[name], value + self._far_end.loggers[name]
        if loss := logger.loss:
            margin = logger.margin(seen.flow, seen.head)
            return SystemCurve(value + loss.offset + loss.by_the_clock(self._clock) + margin, loss.resistance)
        if system := self._works.system:
            return SystemCurve(max(system.static_head or value, value), system.resistance)
        # Nothing is known yet, so what the PLC held is kept, unless its pumps were stopped.
        return SystemCurve(self._found if self._found > value else (value + self._far_end.heads[1]) / 2, 0.0)
