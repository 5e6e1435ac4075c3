"""The parts of a first station file that every kind of station shares."""

import json
import math
import re
from collections.abc import Iterable

from controller.units import Units

# Up to this many watts, this many starts an hour: on the careful side of the usual rules of thumb.
_STARTS = ((7.5e3, 10), (75e3, 5), (185e3, 3), (math.inf, 2))
_STARTS_WHEN_CYCLING = ((30e3, 15), (100e3, 10), (math.inf, 6))  # submersible and booster motors


def plain(value: float, digits: int = 5) -> str:
    return f"{float(f'{value:.{digits}g}'):.12g}"


def quoted(name: str) -> str:
    word = re.fullmatch(r"\w([\w-]*\w)?", name) and name.lower() != "null"
    return name if word else json.dumps(name, ensure_ascii=False)


def unless(given: object, guess: str) -> str:
    return f"  # GUESSED: {guess}" if given is None else ""


def points_text(points: Iterable[tuple[float, float]], digits: int = 5) -> str:
    return "\n".join(f"        - [{plain(x, digits)}, {plain(y, digits)}]" for x, y in points)


def drive_text(units: Units, speeds: str = "[0.6, 1.0]", efficiency: float = 97) -> str:
    return f", drive: {{speed: {speeds}, efficiency: {efficiency}{', rated_frequency: 60' * units.american}}}"


def models_and_pumps(models: str, pumps: list[str], drives: bool) -> str:
    guess = ["  # GUESSED: each drive's figures. Efficiency is in %, and speeds are ratios of rated speed."]
    listed = "\n".join(guess * drives + pumps)
    return f"""\
models:
{models}
# In the order of the PLC's block. Add a model above for each other kind of pump.
pumps:
{listed}
"""


def starts_per_hour(watts: float, cycling: bool = False) -> int:
    return next(count for most, count in (_STARTS_WHEN_CYCLING if cycling else _STARTS) if watts <= most)


def control_text(target: str, ramp: float, more: str = "") -> str:
    return f"""\
control:
  mode: advise  # never writes to the PLC; change to control last
  cycle: 1s
  target: {target}
{more}  ramp: {ramp:g}  # GUESSED: % of rated speed per second, slow enough for the pipeline
  resume_after: 2min  # GUESSED: takes over again this long after a fault has cleared; or never
"""


def staging_text(min_run: str, min_off: str, start_gap: str, starts: int) -> str:
    return f"""\
staging:  # GUESSED from the motor's size: ask its maker
  min_run: {min_run}
  min_off: {min_off}
  start_gap: {start_gap}
  restart_after: 30s  # the rest after a loss of power, in place of min_off
  starts_per_hour: {starts}
  switch_after: 5min  # how long a saving must last before pumps are switched for it
"""


def file_text(station: str, units: Units, sections: Iterable[str], absent: str) -> str:
    names = ", ".join(f"{kind}: {name}" for kind, name in units.names().items())
    body = "\n".join(sections)
    return f"""\
# A Pumpwright station file. Every key is described in docs/station-file.md.
# Replace each figure marked GUESSED before you act on the advice. After each edit: pumpwright check FILE
version: 1
station: {quoted(station)}
units: {{{names}}}

{body}
# This is where `pumpwright simulate FILE` listens. For a real PLC give its address, and port 102.
devices:
  plc: {{protocol: s7, host: 127.0.0.1, port: 1102, rack: 0, slot: 1}}

# `pumpwright plc-block FILE` writes the PLC's side of this. Or list the PLC's own addresses under signals.
block:
  device: plc
  status: DB10.DBB0
  command: DB11.DBB0
  # GUESSED: the instruments that the station lacks.
  absent: {absent}

# The operator's page, which also shows the advice.
web: {{listen: 127.0.0.1:8080}}

# To publish telemetry:
# mqtt:
#   brokers: [mqtt://127.0.0.1:1883]
"""
