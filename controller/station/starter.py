"""A first station file from a few data-sheet numbers, with every guess marked."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from controller.errors import InputError
from controller.station.schema.station import MAX_PUMPS
from controller.units import SPECIFIC_WEIGHT, Units

_SHARES = (0.4, 0.55, 0.7, 0.85, 1.0, 1.15, 1.3)  # of the duty flow: where the curves get their points
_EFFICIENCY = 80.0
_SHUT_OFF = 4 / 3  # of the duty head
_LIFT = 0.8  # of the duty head
_MOTOR_RESERVE = 1.1
_SUCTION_LEVEL, _LEAST_SUCTION_LEVEL = 2.0, 0.5  # m
# Up to this many watts, this many starts an hour: on the careful side of the usual rules of thumb.
_STARTS = ((7.5e3, 10), (75e3, 5), (185e3, 3), (math.inf, 2))


@dataclass(frozen=True)
class DataSheet:
    """In `units`. None stands for a figure that is to be guessed."""

    station: str
    units: Units
    pumps: int
    drives: int
    flow: float
    head: float
    efficiency: float | None = None
    shutoff_head: float | None = None
    motor_power: float | None = None
    lift: float | None = None

    def head_at(self, share: float) -> float:
        shut_off = self.shutoff_head or _SHUT_OFF * self.head
        return shut_off - (shut_off - self.head) * share**2

    def efficiency_at(self, share: float) -> float:
        return (self.efficiency or _EFFICIENCY) * share * (2 - share)

    def shaft_power_at(self, share: float) -> float:
        water = SPECIFIC_WEIGHT * share * self.flow * self.units.flow * self.head_at(share) * self.units.head
        return water / (self.efficiency_at(share) / 100) / self.units.power

    @property
    def rated_power(self) -> float:
        return self.motor_power or _MOTOR_RESERVE * max(map(self.shaft_power_at, _SHARES))


def _refuse_impossible(sheet: DataSheet) -> None:
    def require(holds: bool, mend: str) -> None:
        if not holds:
            raise InputError(mend)

    require(1 <= sheet.pumps <= MAX_PUMPS, f"--pumps must be 1 to {MAX_PUMPS}.")
    require(0 <= sheet.drives <= sheet.pumps, f"--drives must be 0 to {sheet.pumps}, the number of pumps.")
    require(
        1e-5 <= sheet.flow * sheet.units.flow <= 500, "--flow is no pump's flow. Check it and --flow-unit."
    )
    require(
        0.1 <= sheet.head * sheet.units.head <= 3000, "--head is no pump's head. Check it and --head-unit."
    )
    if sheet.efficiency is not None:
        require(15 <= sheet.efficiency <= 100, "--efficiency is in %, from 15 to 100. Write 0.85 as 85.")
    if sheet.shutoff_head is not None:
        mend = "--shutoff-head must be 1.02 to 2 times --head. Or leave it out, and edit the points."
        require(1.02 * sheet.head <= sheet.shutoff_head <= 2 * sheet.head, mend)
    if sheet.lift is not None:
        mend = "--lift is the part of --head that is not friction. Give a figure from 0 to --head."
        require(0 <= sheet.lift <= sheet.head, mend)
    if sheet.motor_power is not None:
        needed = sheet.shaft_power_at(1.0)
        takes = f"this duty takes {_plain(needed)} {sheet.units.power_name} at the shaft"
        mend = f"--motor-power does not fit: {takes}. Check it, --efficiency and the units."
        require(needed <= sheet.motor_power <= 10 * needed, mend)


def _plain(value: float, digits: int = 5) -> str:
    return f"{float(f'{value:.{digits}g}'):.12g}"


def _unless(given: float | None, guess: str) -> str:
    return f"  # GUESSED: {guess}" if given is None else ""


def starter_text(sheet: DataSheet) -> str:
    _refuse_impossible(sheet)
    plain_word = re.fullmatch(r"[\w-]*\w", sheet.station) and sheet.station != "null"
    station = sheet.station if plain_word else json.dumps(sheet.station, ensure_ascii=False)
    units = sheet.units
    return f"""\
# A Pumpwright station file. Every key is described in docs/station-file.md.
# Replace each figure marked GUESSED before you act on the advice, and run `pumpwright check` after each edit.
version: 1
station: {station}
units: {{flow: {units.flow_name}, head: {units.head_name}, power: {units.power_name}}}

{_pumps(sheet)}
{_system(sheet)}
{_control(sheet)}
# This is where `pumpwright simulate` listens. For a real PLC give its address, and port 102.
devices:
  plc: {{protocol: s7, host: 127.0.0.1, port: 1102, rack: 0, slot: 1}}

# `pumpwright plc-block` writes the PLC's side of this. Or list the PLC's own addresses under signals.
block:
  device: plc
  status: DB10.DBB0
  command: DB11.DBB0
  absent: [discharge_level, setpoint]  # add pump.flow and pump.power if the pumps have no meters

# The operator's page, which also shows the advice.
web: {{listen: 127.0.0.1:8080}}

# To publish telemetry:
# mqtt:
#   brokers: [mqtt://127.0.0.1:1883]
"""


def _pumps(sheet: DataSheet) -> str:
    def points(curve: Callable[[float], float]) -> str:
        return "\n".join(f"        - [{_plain(x * sheet.flow)}, {_plain(curve(x))}]" for x in _SHARES)

    shut_off = "the shut-off head" if sheet.shutoff_head else "a shut-off head a third above it"
    peak = "the efficiency given" if sheet.efficiency else f"an assumed {_EFFICIENCY:g} %"
    power = _plain(sheet.rated_power, 5 if sheet.motor_power else 3)
    drive = ", drive: {speed: [0.6, 1.0], efficiency: 97}"
    pumps = "\n".join(f"  P{n + 1}: {{model: main{drive * (n < sheet.drives)}}}" for n in range(sheet.pumps))
    if sheet.drives:
        pumps = (
            f"  # GUESSED: each drive's efficiency in %, and its speeds as ratios of rated speed.\n{pumps}"
        )
    return f"""\
models:
  main:
    # Read five or more points off the data sheet, over the flows that the maker allows at rated speed.
    head:  # GUESSED: a parabola through the duty point and {shut_off}
      points:  # [flow, head]
{points(sheet.head_at)}
    efficiency:  # GUESSED: a parabola that peaks at the duty flow, at {peak}
      points:  # [flow, %]
{points(sheet.efficiency_at)}
    band: {{bep: [70, 120]}}  # the preferred region, in % of best-efficiency flow
    motor:
      rated_power: {power}{_unless(sheet.motor_power, "10 % above the most that the pump takes")}
      efficiency: 94  # GUESSED

# In the order of the PLC's block. Add a model above for each other kind of pump.
pumps:
{pumps}
"""


def _system(sheet: DataSheet) -> str:
    units, duty_pumps = sheet.units, max(sheet.pumps - 1, 1)
    level = float(_plain(_SUCTION_LEVEL / units.head, 2))
    lift = _LIFT * sheet.head if sheet.lift is None else sheet.lift
    resistance = (sheet.head - lift) / (duty_pumps * sheet.flow) ** 2
    lifts = f"a lift of {_plain(lift)}" + (" (80 % of the duty head)" if sheet.lift is None else "")
    return f"""\
# Levels and heads are heights above one datum, taken here as the floor of the suction well.
# Station head = static_head - suction level + resistance * flow^2.
system:
  static_head: {_plain(level + lift)}  # GUESSED: {lifts} from a suction level of {level:g}
  resistance: {_plain(resistance)}  # GUESSED: the duty head with {duty_pumps} of {sheet.pumps} pumps running

limits:
  min_running: 1
  min_suction_level: {_plain(_LEAST_SUCTION_LEVEL / units.head, 2)}  # GUESSED: above the low-level trip
  max_discharge_head: {_plain(level + sheet.head_at(0.0))}  # GUESSED: below the high-pressure trip
"""


def _control(sheet: DataSheet) -> str:
    starts = next(count for watts, count in _STARTS if sheet.rated_power * sheet.units.power <= watts)
    target = "{kind: system_curve}  # the head that the system curve asks for; consumers set the flow"
    if not sheet.drives:
        target = f"{{kind: flow, value: {_plain(sheet.flow)}}}  # GUESSED: one pump's duty"
    return f"""\
control:
  mode: advise  # never writes to the PLC; change to control last
  cycle: 1s
  target: {target}
  ramp: 1  # GUESSED: % of rated speed per second, slow enough for the pipeline

staging:  # GUESSED from the motor's size: ask its maker
  min_run: {30 // starts}min
  min_off: {30 // starts}min
  start_gap: 60s
  starts_per_hour: {starts}
  switch_after: 5min  # how long a saving must last before pumps are switched for it
"""
