"""The last check before a write. It knows the limits and the pumps' logs, and nothing of plans.

Each rule is written out again here, on purpose: a mistake in the planner or in staging must not pass it too.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.control.sensing.run_log import HOUR, PumpLog
from controller.control.settings import CONSUMER_KINDS, LEVEL_KINDS, Settings
from controller.control.snapshot import PumpCommand, PumpState, Reading
from controller.hydraulics.waterworks import Unit, Waterworks

_TRICKLE = 0.1
_ROUNDING = 1e-6
_FAR_SHORT = 0.15


class Circumstances(NamedTuple):
    pumps: Sequence[PumpState]
    readings: Mapping[str, Reading]
    logs: Sequence[PumpLog]
    before: Sequence[PumpCommand] | None  # the last command; None at a takeover
    elapsed: float  # since that command
    now: float
    protecting: bool  # a protective stop, which outranks minimum run and min_running
    target: float | None = None  # of a flow or pressure, as it stands now
    shed: frozenset[int] = frozenset()  # stopped for the power limit, which is a protection too
    dispensable: frozenset[int] = (
        frozenset()
    )  # weak, ordered out of service, or making room for a larger pump
    speed_limit: float = math.inf
    head: float = 1e-3  # across the pumps, where a gauge shows it


def refusal(
    works: Waterworks, settings: Settings, commands: Sequence[PumpCommand], at: Circumstances
) -> str | None:
    """Why this active command must not be written, or None if it may."""
    if len(commands) != len(works.pumps):
        return "it is for another number of pumps"
    starts, stops = [], []
    for pump, ((name, unit), command, seen) in enumerate(zip(works.pumps, commands, at.pumps, strict=True)):
        before = at.before[pump] if at.before else None
        ours = seen.known and seen.available and not (seen.fault or seen.hand)
        if problem := _setting(unit, command) or _movement(
            unit, command, before, seen, ours, works, settings, at
        ):
            return f"{name} {problem}"
        if command.run and not seen.running and not (before and before.run):
            starts.append(pump)
        elif not command.run and ours and seen.running and (before is None or before.run):
            stops.append(pump)
    for pump in starts:
        if problem := _start(pump, starts, commands, works, settings, at):
            return f"{works.pumps[pump].name} {problem}"
    for pump in stops if not at.protecting else ():
        if pump not in at.shed and (problem := _stop(pump, commands, works, settings, at)):
            return f"{works.pumps[pump].name} {problem}"
    return None


def _setting(unit: Unit, command: PumpCommand) -> str | None:
    ranges = unit.speeds.ranges if command.run else ((0.0, 0.0),)
    if not any(low - _ROUNDING <= command.speed <= high + _ROUNDING for low, high in ranges):
        return f"may not run at a speed of {command.speed:.4f}"
    blade, blades = command.blade, unit.blades
    if blades is None or blade is None:
        return None if blade is None and blades is None else "has a blade angle missing or too many"
    if blades.mode == "continuous":
        allowed = blades.angles[0] - _ROUNDING <= blade <= blades.angles[-1] + _ROUNDING
    else:
        allowed = any(abs(blade - angle) <= _ROUNDING for angle in blades.angles)
    return None if allowed else f"may not have its blades at {blade:g}°"


def _movement(
    unit: Unit,
    command: PumpCommand,
    before: PumpCommand | None,
    seen: PumpState,
    ours: bool,
    works: Waterworks,
    settings: Settings,
    at: Circumstances,
) -> str | None:
    if command == before or not command.run:
        return None
    found = unit.speeds.nearest(seen.speed.value if unit.speeds.on_drive else 1.0)
    if seen.running and (abs(command.speed - found) <= _ROUNDING or not ours):
        return None  # it only repeats what the pump is doing
    if before is None:
        return "would be taken over with a bump"
    present, most = before.speed if before.run else unit.speeds.lowest, settings.ramp * at.elapsed + _ROUNDING
    if not (before.run or seen.running) and command.speed <= at.speed_limit:
        moves = unit.flow_at(command.speed, command.blade, at.head) > _TRICKLE * unit.typical_flow
        present = present if moves else command.speed  # behind a shut check valve
    if _travel(unit, present, command.speed) > most and seen.running and not math.isnan(seen.speed.value):
        present = found  # a pump back from hand goes on from where it was left
    if _travel(unit, present, command.speed) > most:
        return "would change speed faster than the ramp"
    if command.speed > max(present, at.speed_limit + _ROUNDING, unit.speeds.lowest):
        return "would speed up beyond the speed limit"
    if command.speed > present and at.readings["discharge_head"].value > works.limits.max_discharge_head:
        return "would speed up above max_discharge_head"
    return None


def _travel(unit: Unit, start: float, end: float) -> float:
    """A forbidden band is crossed at once, and does not count."""
    low, high = sorted((start, end))
    return sum([max(min(high, top) - max(low, bottom), 0.0) for bottom, top in unit.speeds.ranges])


def _turning(commands: Sequence[PumpCommand], works: Waterworks, at: Circumstances) -> tuple[int, int]:
    """How many pumps, and how many drives."""
    pumps = zip(works.pumps, commands, at.pumps, strict=True)
    drives = [unit.speeds.on_drive for (_, unit), command, seen in pumps if command.run or seen.running]
    return len(drives), sum(drives)


def _start(
    pump: int,
    starts: list[int],
    commands: Sequence[PumpCommand],
    works: Waterworks,
    settings: Settings,
    at: Circumstances,
) -> str | None:
    seen, log, rules, limits = at.pumps[pump], at.logs[pump], settings.staging, works.limits
    count, drives = _turning(commands, works, at)
    earlier = [[at.now - time for time in other.recent_starts if time < at.now] for other in at.logs]
    broken = {
        "is not available": not (seen.known and seen.available) or seen.fault or seen.hand or seen.inhibited,
        "would start with another pump": len(starts) > 1,
        "would start on a low or unknown suction level": at.protecting
        or not at.readings["suction_level"].value >= limits.min_suction_level,
        "would start above max_discharge_head": at.readings["discharge_head"].value
        > limits.max_discharge_head,
        "would exceed max_running": count > limits.max_running,
        "would exceed max_drives": works.pumps[pump].unit.speeds.on_drive and drives > limits.max_drives,
        "has not rested": at.now - log.stopped < rules.rest(log.lost_power) - _ROUNDING,
        "has had its starts for this hour": sum([age < HOUR - _ROUNDING for age in earlier[pump]])
        >= rules.starts_per_hour,
        "would start too soon after the last start": any(
            age < rules.start_gap - _ROUNDING for ages in earlier for age in ages
        ),
    }
    return next((words for words, true in broken.items() if true), None)


def _stop(
    pump: int, commands: Sequence[PumpCommand], works: Waterworks, settings: Settings, at: Circumstances
) -> str | None:
    seen, limits = at.pumps[pump], works.limits
    if at.before is None:
        return "would be stopped by the takeover"
    lowest = works.pumps[pump].unit.speeds.lowest
    if seen.changing or seen.speed.value < lowest - 0.03:
        return None  # a start that never finished is being given up
    if at.now - at.logs[pump].started < settings.staging.min_run - _ROUNDING:
        return "has not had its minimum run"
    count, drives = _turning(commands, works, at)
    making_room = count >= limits.max_running or drives >= limits.max_drives
    left = sum(
        [
            other.running and (command.run or not other.available)
            for command, other in zip(commands, at.pumps, strict=True)
        ]
    )
    if left < limits.min_running and not making_room:
        return "would leave fewer than min_running"
    needed = pump not in at.dispensable and _supply_short(works, settings, at, left)
    return "would be stopped while the supply is short" if needed else None


def _supply_short(works: Waterworks, settings: Settings, at: Circumstances, left: int) -> bool:
    """By the raw readings alone. `left` pumps would run on."""
    flow, head, suction = (at.readings[name].value for name in ("flow", "discharge_head", "suction_level"))
    if works.storage and settings.kind in LEVEL_KINDS:
        (low, high), well = works.storage.levels, works.storage.side == "suction"
        return suction > high if well else at.readings["discharge_level"].value < low
    if at.target is None:
        return False
    if settings.kind in CONSUMER_KINDS:
        return at.target - head > _FAR_SHORT * (at.target - suction)
    return settings.kind == "flow" and at.target > 0 and (not left or flow < (1 - _FAR_SHORT) * at.target)
