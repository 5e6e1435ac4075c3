"""Signals that each read well, and cannot all be true."""

from collections.abc import Iterator

from controller.control.sensing.ranges import pump_ranges
from controller.control.snapshot import PumpState, Snapshot
from controller.station.load import Station

_TURNING = 0.2  # of rated speed
_OVERSPEED = 0.05
# Shares of the widest that a reading can be, which is five times the pump's usual flow or its motor's rating.
_WORKING, _IDLE = 0.02, 0.002
_SUM_DIFFERS = 0.3


def contradictions(station: Station, snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    """The signal most likely at fault, and why."""
    for (name, unit), pump in zip(station.works.pumps, snapshot.pumps, strict=True):
        if pump.speed.value > max(unit.speeds.highest, 1.0) + _OVERSPEED:
            yield f"{name}.speed", _overspeed(station, name, pump.speed.value)
        if not pump.known or pump.changing:
            continue
        working, idle = _signs(station, name, pump)
        fix = f"Unless it has only just switched, check the addresses of {name}'s signals, and invert."
        if not pump.running and len(working) > 1:
            yield f"{name}.running", f"says that {name} is stopped, yet it has {' and '.join(working)}. {fix}"
        elif pump.running and len(idle) > 1 and "speed" in idle and not working:
            yield f"{name}.running", f"says that {name} runs, yet it has no {' or '.join(idle)}. {fix}"


def _signs(station: Station, name: str, pump: PumpState) -> tuple[list[str], list[str]]:
    """The pump's own instruments that show it working, and those that show it at rest."""
    ranges = pump_ranges(dict(station.works.pumps)[name])
    shares = {part: getattr(pump, part).value / ranges[part][1] for part in ("power", "flow")}
    if station.wiring.block or f"{name}.speed" in station.wiring.inputs:
        shares = {"speed": pump.speed.value * _WORKING / _TURNING} | shares
    return (
        [part for part, share in shares.items() if share > _WORKING],
        [part for part, share in shares.items() if abs(share) < _IDLE],
    )


def _overspeed(station: Station, name: str, speed: float) -> str:
    drive, signal = station.spec.pumps[name].drive, station.wiring.inputs.get(f"{name}.speed")
    said = f"is {100 * speed:.0f} % of rated speed, which is more than {name} can do."
    if drive and drive.rated_frequency == 50 and speed * 50 / 60 <= max(drive.speed[1], 1.0) + _OVERSPEED:
        if signal and (signal.spec.unit or "").lower() == "hz":
            return f"{said} If its motor is made for 60 Hz, set pumps.{name}.drive.rated_frequency: 60."
        return f"{said} Check its scaling: a 60 Hz drive taken for a 50 Hz one reads like this."
    return f"{said} Check its unit and scaling, the model's rated_speed and the drive's rated_frequency."


def doubts(station: Station, snapshot: Snapshot) -> Iterator[str]:
    """What is odd, and yet may be true."""
    for name, pump in zip(station.works.names, snapshot.pumps, strict=True):
        working, idle = _signs(station, name, pump)
        if pump.known and not pump.changing and (odd := idle if pump.running else working):
            state = "runs with no" if pump.running else "is stopped, and has"
            yield f"{name} {state} {' or '.join(odd)}. Check that signal and {name}.running."
        if pump.known and pump.running and pump.fault:
            yield f"{name} runs with its fault bit set. If that contact opens on a fault, add invert: true."
    flow, usual = snapshot.readings["flow"].value, station.works.typical_flow
    own = sum(pump.flow.value for pump in snapshot.pumps)
    if flow > usual / 5 and all(
        pump.known and not (pump.running or pump.changing) for pump in snapshot.pumps
    ):
        yield "water flows with every pump stopped. Check the running bits and the flow meter's zero."
    elif abs(flow - own) > _SUM_DIFFERS * max(flow, own, usual):
        yield "the pumps' flows do not add up to the station's. Check the unit of each."
