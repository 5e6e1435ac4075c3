"""How the station is to be run, in SI units and seconds."""

import math
from dataclasses import dataclass, field

from controller.hydraulics.curves import Span

# Kinds of target: those that hold the storage's level, whose value is a head, and that aim at a head.
LEVEL_KINDS = ("level", "schedule")
HEAD_VALUE_KINDS = ("pressure", *LEVEL_KINDS)
HEAD_KINDS = ("system_curve", *HEAD_VALUE_KINDS)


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
    start_cost: float = 10.0  # seconds of the started pump's power
    rotate_after: float = 72 * 3600.0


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
