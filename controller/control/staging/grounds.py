"""The grounds on which other pumps may take the place of the running ones, in order of rank.

A shortfall is not among them as long as one more pump cures it: that is the supply guard's to call for.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from controller.control.duty import Duty
from controller.control.safety.protection import TOO_MUCH
from controller.control.staging.sharing import Option
from controller.dispatch.plan import Plan

Ground = Literal[
    "service", "too_few", "duty", "surplus", "run_out", "band", "saving", "peak", "rotation", "schedule"
]

_FLOW_TOLERANCE, _SURPLUS = 0.01, 0.03
# Flow to spare before a pump is given up: the duty must not call it back at the next ripple.
_HEADROOM = {True: 0.13, False: 0.02}  # by whether a ripple would be felt
_RUN_OUT = 0.9 * TOO_MUCH
_FIXED_SHARE = 0.55
_GROWTH_FOR = 1800.0


class Switch(NamedTuple):
    plan: Plan
    ground: Ground
    saving: float = 0.0  # W
    worth: float = 0.0  # the same, with what it is worth to be nearer the band
    foreseen: bool = False  # the station's daily pattern shows that it will pay


class Comparison(NamedTuple):
    duty: Duty
    present: Option
    other: Option
    unfit: frozenset[int]  # weak, or ordered out of service
    ordered_out: frozenset[int]
    lacking_pumps: int  # to min_running
    stuck: bool  # the supply is short, and one more pump is no cure
    fell_short_at: float  # the flow at which the other set last failed
    min_saving: float

    @property
    def new(self) -> set[int]:
        return set(self.other.plan.points) - set(self.present.plan.points)

    @property
    def gone(self) -> set[int]:
        return set(self.present.plan.points) - set(self.other.plan.points)

    @property
    def enough(self) -> bool:
        duty = self.duty
        if duty.objective != "power":
            return self.other.flow >= min(duty.least, self.present.flow) * (1 - _FLOW_TOLERANCE)
        if duty.consumers and self.gone and not self.new and self.present.plan.head > 1.01 * duty.head:
            return self.other.most >= duty.stage_flow  # the pressure is too high even at the lowest speeds
        growth = min(max(duty.growth, 0.0) * _GROWTH_FOR, 0.2 * duty.stage_flow)
        room = _HEADROOM[duty.consumers or (duty.stored and duty.drift > 0)] if self.gone else 0.0
        needed = duty.stage_flow * (1 + room) + growth * bool(self.gone)
        return self.other.most >= needed and duty.stage_flow < 0.93 * self.fell_short_at

    @property
    def worth(self) -> float:
        worth = self._gain(self.present.cost, self.other.cost)
        # Storage can ride out a peak, so there one more pump must pay for itself in energy alone.
        return min(worth, self.saving) if self.duty.stored and len(self.new) > len(self.gone) else worth

    @property
    def saving(self) -> float:
        return self._gain(self.present.power, self.other.power)

    def _gain(self, now: float, then: float) -> float:
        """In watts, for the same water."""
        if not (self.present.flow > 0 and self.other.flow > 0):
            return 0.0
        flow = min(self.duty.stage_flow, self.other.flow) if self.duty.stored else self.other.flow
        return (now / self.present.flow - then / self.other.flow) * flow


def _service(it: Comparison) -> bool:
    no_loss = it.other.most >= it.present.most * (1 - _SURPLUS)
    return bool(it.gone & it.ordered_out) or (bool(it.gone & it.unfit) and (it.enough or no_loss))


def _too_few(it: Comparison) -> bool:
    return it.lacking_pumps > 0 and len(it.new) > len(it.gone)


def _duty(it: Comparison) -> bool:
    short = it.present.flow < it.duty.least * (1 - _FLOW_TOLERANCE) or (it.stuck and it.duty.consumers)
    ours = it.stuck or not it.new or it.duty.objective != "power" or it.duty.booked is not None
    more = (
        it.other.most > it.present.most * (1 + _SURPLUS)
        if it.duty.consumers
        else it.other.flow > it.present.flow * (1 + _FLOW_TOLERANCE)
    )
    return short and ours and more


def _surplus(it: Comparison) -> bool:
    duty, flow = it.duty, it.present.flow
    less = flow > duty.most * (1 + _SURPLUS) and it.other.flow < flow * (1 - _SURPLUS)
    covered = not duty.least or (it.enough and it.other.flow >= duty.least * (1 - _FLOW_TOLERANCE))
    return less and covered and not duty.consumers


def _run_out(it: Comparison) -> bool:
    """One more pump, before the protection would hand the station back."""
    eased = it.other.run_out < it.present.run_out / 2
    no_flood = it.duty.stored or it.other.flow < it.present.flow * (1 + _SURPLUS)
    return it.present.run_out > _RUN_OUT and eased and no_flood and bool(it.new) and not it.gone


def _serves(it: Comparison) -> bool:
    least, most = it.duty.stage_flow, max(it.present.flow, it.duty.stage_flow)
    near = it.duty.objective != "power" or least * (1 - _SURPLUS) <= it.other.flow <= most * (1 + _SURPLUS)
    return near and it.other.run_out <= max(it.present.run_out, _RUN_OUT / 2)


def _better(it: Comparison) -> bool:
    duty, flow = it.duty, it.other.flow
    if not _serves(it):
        return False
    # A demand that goes on falling would soon leave the last drive nothing to turn down.
    if duty.consumers and duty.growth < 0 and _FIXED_SHARE * flow < it.other.fixed < 0.99 * flow:
        return False
    if len(it.new) > len(it.gone) and duty.growth * _GROWTH_FOR < -_SURPLUS * duty.stage_flow:
        return False  # the peak that called for one more pump is passing
    hurried = (
        duty.stored
        and (duty.drift > 0.5 or duty.flow > 2 * max(flow, it.present.flow))
        and len(it.gone) > len(it.new)
    )
    return it.enough and not hurried and it.worth > it.min_saving * it.other.power


def _nearer_the_band(it: Comparison) -> bool:
    return it.other.plan.band_distance < it.present.plan.band_distance - 0.02


def _band(it: Comparison) -> bool:
    return _better(it) and _nearer_the_band(it)


_GROUNDS: tuple[tuple[Ground, Callable[[Comparison], bool]], ...] = (
    ("service", _service),
    ("too_few", _too_few),
    ("duty", _duty),
    ("surplus", _surplus),
    ("run_out", _run_out),
    ("band", _band),
    ("saving", _better),
)
URGENT: tuple[Ground, ...] = ("service", "too_few", "duty", "surplus", "run_out")


def switch_for(it: Comparison) -> Switch | None:
    if it.new & it.unfit or (it.gone and it.lacking_pumps + len(it.gone) - len(it.new) > 0):
        return None
    ground = next((ground for ground, holds in _GROUNDS if holds(it)), None)
    return ground and Switch(it.other.plan, ground, it.saving, it.worth)


def foreseen(it: Comparison, need: float) -> Switch | None:
    """For pumps that the look-ahead has chosen. `need` is the flow that it expects within minutes."""
    if not (_serves(it) and it.enough) or (it.gone and it.lacking_pumps + len(it.gone) - len(it.new) > 0):
        return None
    if it.present.most < need <= it.other.most:
        return Switch(it.other.plan, "peak", it.saving, foreseen=True)
    if it.worth <= it.min_saving * it.other.power:
        return None
    return Switch(it.other.plan, "band" if _nearer_the_band(it) else "saving", it.saving, it.worth, True)


def rank(it: Comparison, switch: Switch) -> tuple[float, ...]:
    """The lowest is the best."""
    if switch.ground not in URGENT:
        return len(URGENT), -switch.worth
    other, duty = it.other, it.duty
    short = max(min(duty.stage_flow if duty.objective == "power" else duty.least, 1e9) - other.most, 0.0)
    over = max(other.flow - duty.most, 0.0) / max(duty.most, it.present.flow, 1e-9)
    cost = other.cost / other.flow if other.flow > 0 else math.inf
    place = URGENT.index(switch.ground)
    if switch.ground == "surplus":  # the fewest switchings that end it
        return (
            place,
            len(it.new) * duty.stored,
            round(over / _SURPLUS),
            len(it.new),
            len(it.gone),
            round(math.log(cost + 1) * 20) if cost < math.inf else 0,
        )
    return place, len(set(other.plan.points) & it.unfit), short, round(over / _SURPLUS), len(it.new), cost
