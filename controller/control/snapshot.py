"""What the controller is told each cycle, and what it tells the PLC. SI units."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Literal, NamedTuple

# The field gives the first five; the controller finds the last two.
Quality = Literal["good", "absent", "bad", "out_of_range", "stale", "stuck", "estimated"]
Link = Literal["up", "down", "wrong_block"]
# Signals that the block has no room for.
SUPPLY_SIGNALS = ("power_limit", "speed_limit", "on_generator")


class Reading(NamedTuple):
    value: float  # NaN unless the quality is good or estimated
    quality: Quality = "good"
    age: float = 0.0  # seconds since it was read


ABSENT = Reading(math.nan, "absent")
BAD = Reading(math.nan, "bad")


class PumpState(NamedTuple):
    available: bool = False
    running: bool = False
    fault: bool = False
    hand: bool = False
    changing: bool = False
    inhibited: bool = False
    speed: Reading = ABSENT
    blade: Reading = ABSENT
    flow: Reading = ABSENT
    power: Reading = ABSENT
    known: bool = True  # False: the flags could not be read, and mean nothing


class Snapshot(NamedTuple):
    """The station as read in one cycle."""

    link: Link  # to the lead device; "up" only if it answered in this very cycle
    readings: Mapping[str, Reading]  # each of layout.READINGS
    pumps: tuple[PumpState, ...]
    beat: int | None = None  # None where the wiring has none
    permit: bool = False
    following: bool | None = None  # this daemon's commands, not another's; None where the PLC does not say
    plc_timeout: float | None = None
    problems: Mapping[str, str] = MappingProxyType({})  # by device: what fails, and the fix
    signals: Mapping[str, Reading] = MappingProxyType({})  # any of SUPPLY_SIGNALS, and the loggers'


class Booking(NamedTuple):
    """What a schedule asks for now."""

    pumps: frozenset[int]
    flow: float
    level: float  # that it expects the storage to have
    in_band: bool  # False: the flow comes before the bands


class Orders(NamedTuple):
    """What holds this cycle from outside the PLC: remote commands, and the daemon's own troubles."""

    target: float | None = None  # in place of the local one
    out_of_service: frozenset[int] = frozenset()
    advise: bool = False
    acknowledged: tuple[str, ...] = ()  # alarm ids
    troubles: Mapping[str, str] = MappingProxyType({})  # by fault code: the cause
    booking: Booking | None = None  # without one, a schedule target holds its level
    utc: float | None = None  # seconds since 1970, for the time of day
    timetabled: float | None = None  # the flow that a control centre asks for now


class PumpCommand(NamedTuple):
    run: bool
    speed: float
    blade: float | None = None


class Command(NamedTuple):
    active: bool
    alarm: bool
    echo: int  # the PLC's beat that it was computed from
    pumps: tuple[PumpCommand, ...]
