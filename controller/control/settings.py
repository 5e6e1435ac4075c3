"""How the station is to be run, in SI units and seconds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.hydraulics.curves import Span

# Kinds of target: those that hold the storage's level, whose value is a head, and that aim at a head.
LEVEL_KINDS = ("level", "schedule")
HEAD_VALUE_KINDS = ("pressure", "critical_point", *LEVEL_KINDS)
HEAD_KINDS = ("system_curve", *HEAD_VALUE_KINDS)
CONSUMER_KINDS = ("pressure", "system_curve", "critical_point")  # where consumers set the flow
_START_COST = 3600.0


@dataclass(frozen=True)
class Target:
    kind: str
    value: float | None = None  # None where the kind needs none, or the PLC's setpoint gives it
    from_setpoint: bool = False
    allowed: Span = (-math.inf, math.inf)  # for a value that comes from outside
    band: float = 0.0  # how far a level may stray before pumps are switched for it
    planned: Span = (-math.inf, math.inf)  # the levels that a schedule may use
    guards: Span = (-math.inf, math.inf)  # the levels at which a schedule is overruled


@dataclass(frozen=True)
class StagingRules:
    min_run: float = 0.0
    min_off: float = 0.0
    start_gap: float = 0.0
    starts_per_hour: float = math.inf
    switch_after: float = 300.0
    min_saving: float = 0.005
    start_cost: float | None = None  # seconds of the started pump's power; None: its user's own default
    rotate_after: float = 72 * 3600.0
    restart_after: float | None = None  # in place of min_off, after a loss of power

    @property
    def cost_of_a_start(self) -> float:
        """In control."""
        return _START_COST if self.start_cost is None else self.start_cost

    def rest(self, lost_power: bool) -> float:
        return self.restart_after if lost_power and self.restart_after is not None else self.min_off


class SwitchLevels(NamedTuple):
    """Those that are not given follow the target and its band."""

    stop: float | None = None
    start: float | None = None
    lag: tuple[float, ...] = ()
    override: float | None = None


class PumpDown(NamedTuple):
    every: float
    to: float


class SleepRules(NamedTuple):
    after: float = 15.0
    boost: float | None = None  # above the target
    wake: float | None = None  # below the target


class FarEnd(NamedTuple):
    loggers: Mapping[str, float]  # by signal: how much more than the target's value its point needs
    heads: Span  # that the discharge may be given
    every: float  # between two reports


class SupplyLimits(NamedTuple):
    """What the electrical supply allows."""

    power: float = math.inf
    speed: float = math.inf


@dataclass(frozen=True)
class Settings:
    in_control: bool = False
    cycle: float = 1.0
    target: Target | None = None
    ramp: float = math.inf  # speed ratio per second
    stale_after: float = 5.0
    resume_after: float = math.inf
    start_timeout: float = 120.0
    stop_timeout: float = 120.0
    staging: StagingRules = field(default_factory=StagingRules)
    absent: frozenset[str] = frozenset()  # instruments that the station lacks
    response_time: float | None = None  # None: as the plant allows
    flow_lag: float | None = None  # None: as measured
    levels: SwitchLevels = field(default_factory=SwitchLevels)
    longest_rest: float = math.inf
    pump_down: PumpDown | None = None
    sleep: SleepRules = field(default_factory=SleepRules)
    far_end: FarEnd | None = None
    supply: SupplyLimits = field(default_factory=SupplyLimits)
    on_generator: SupplyLimits = field(default_factory=SupplyLimits)
    has_local_control: bool = True  # False in a replay, where handing back could not help

    @property
    def kind(self) -> str | None:
        return self.target.kind if self.target else None
