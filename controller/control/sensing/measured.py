"""What is true now, as far as the instruments can tell. SI units."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.control.sensing.tracked import TrackedPumps
from controller.control.settings import SupplyLimits
from controller.hydraulics.point import PumpPoint
from controller.hydraulics.waterworks import Setting, SystemCurve


class Response(NamedTuple):
    """Of a drive to its command. One that is capped, bypassed or stuck has bounds."""

    slip: float = 1.0  # speed over command
    low: float = 0.0
    high: float = math.inf

    def speed_at(self, command: float) -> float:
        return min(max(command * self.slip, self.low), self.high)


class Stored(NamedTuple):
    """The backlog is the volume in a well, or the volume missing from a tank: pumping lowers either."""

    level: float
    backlog: float
    load: float  # the inflow to a well or the demand on a tank, smooth enough to set speeds by
    load_now: float  # the same, as quickly as the level's noise allows
    rise: float  # of the backlog, per second
    noise: float  # of those two
    room: float  # until the well spills or the tank is down to its minimum
    span: float  # the time in which a level that has strayed is brought back

    @property
    def time_left(self) -> float:
        """Until the room is used up."""
        return max(self.room, 0.0) / self.rise if self.rise > 3 * self.noise else math.inf


class Measured(NamedTuple):
    """With estimates in place of what is lost or not fitted."""

    flow: float  # filtered
    head: float
    flow_now: float  # unfiltered
    head_now: float
    head_soon: float  # lightly filtered
    head_rate: float
    suction_level: float
    discharge_level: float | None
    setpoint: float | None
    metered: bool  # the flow is measured, and believed
    gauged: bool  # the head is measured
    curve: SystemCurve  # what the main asks for now
    bias: float  # the flow by which the meter exceeds what `pumps` and `curve` give
    miss: float  # and by which it does so beyond that bias and any lag, just now
    lag: float  # the longest that the meter may take to show a change
    settings: Mapping[int, Setting]  # of the running pumps
    points: Mapping[int, PumpPoint]
    pumps: TrackedPumps
    drives: tuple[Response, ...]  # of every pump
    weak: frozenset[int]  # pumps that deliver far less than the others can
    in_doubt: frozenset[int]  # running pumps of which one is weak, and the meter cannot tell which
    clogged: Mapping[int, float]  # the share of its efficiency that a pump has lost in this run
    supply: SupplyLimits
    power_factor: float  # the power drawn over what `pumps` gives, with a margin for what is not known
    stored: Stored | None
