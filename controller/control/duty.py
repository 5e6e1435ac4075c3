"""What the pumps are asked to give. SI units."""

from typing import Literal, NamedTuple

from controller.hydraulics.waterworks import SystemCurve

# boosting: charging the vessel. coasting: slowed behind shut check valves, to see whether the pressure lasts.
Rest = Literal["awake", "boosting", "coasting", "asleep"]


class Duty(NamedTuple):
    flow: float  # to set the speeds by
    head: float
    curve: SystemCurve  # the head needed at other flows
    stage_flow: float  # to choose the pumps by
    least: float  # any flow from `least` to `most` will do, if `flow` cannot be had efficiently
    most: float
    most_head: float
    target: float | None
    actual: float
    objective: Literal["power", "efficiency", "flow"] = "power"
    consumers: bool = False  # they set the flow, and more pumping only raises the head
    growth: float = 0.0  # of the flow, per second
    drift: float = 0.0  # of a level from its target: 1 at the start level, -1 at the stop level
    booked: frozenset[int] | None = None  # the pumps that a schedule asks for
    rest: Rest = "awake"
    boost: float = 0.0  # on top of `head`, before a sleep
    cause: str = ""  # of a start or stop that the level or the pressure calls for

    @property
    def stored(self) -> bool:
        """Whether storage takes up the difference between what is pumped and what comes or goes."""
        return self.objective == "power" and self.least != self.most
