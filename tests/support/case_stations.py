"""The stations on which an earlier controller did worse than their PLC. All values are made up."""

from tests.support.files import changed

_SHARES = (0.4, 0.55, 0.7, 0.85, 1.0, 1.15, 1.3)
_DRIVE = {"drive": {"speed": [0.6, 1.0], "efficiency": 97}}
_LARGE = {"min_run": 600, "min_off": 600, "start_gap": 60, "starts_per_hour": 3}
_PUMP_METERS = ["pump.flow", "pump.power"]


def model(flow, head, efficiency, motor, shut_off=4 / 3):
    """Parabolas through one duty point."""
    return {
        "head": {"points": [[x * flow, head * (shut_off - (shut_off - 1) * x * x)] for x in _SHARES]},
        "efficiency": {"points": [[x * flow, efficiency * x * (2 - x)] for x in _SHARES]},
        "motor": {"rated_power": motor, "efficiency": 94},
    }


def _station(name, pump, count, drive, absent, **sections):
    block = {"device": "plc", "status": "DB10.DBB0", "command": "DB11.DBB0"}
    data = {
        "version": 1,
        "station": name,
        "units": {"flow": "m3/h", "head": "m", "power": "kW"},
        "models": {"main": pump},
        "pumps": {f"P{n + 1}": {"model": "main", **drive} for n in range(count)},
        "control": {"mode": "control", "ramp": 1, "resume_after": 120},
        "devices": {"plc": {"protocol": "s7", "host": "127.0.0.1"}},
        "block": block | {"absent": ["discharge_level", "setpoint", *absent]},
    }
    return changed(data, **sections)


def capped(**changes):
    data = _station(
        "capped",
        model(500, 60, 82, 121),
        3,
        _DRIVE,
        _PUMP_METERS,
        system={"static_head": 37, "resistance": 2.5e-5},
        limits={"min_suction_level": 0.5, "max_discharge_head": 85},
        control__target={"kind": "flow", "value": 850},
        staging=_LARGE,
    )
    return changed(data, **changes)


def long_main(**changes):
    well = {"side": "suction", "levels": [0.6, 4.0], "volume": [[0, 0], [5, 125]]}
    return changed(
        capped(control__target={"kind": "level", "value": 2.0, "band": 0.5}, storage=well), **changes
    )


def flat_curves(**changes):
    data = _station(
        "flat-curves",
        model(300, 100, 80, 152, shut_off=1.08),
        3,
        _DRIVE,
        [],
        system={"static_head": 99, "resistance": 8.3333e-6},
        limits={"min_suction_level": 0.5, "max_discharge_head": 125},
        control__target={"kind": "flow", "value": 450},
        staging=_LARGE,
    )
    return changed(data, **changes)


def lift(drives=False, **changes):
    """Two pumps, and no instrument but the level."""
    data = _station(
        "lift",
        model(90, 14, 68, 6.11),
        2,
        _DRIVE if drives else {},
        [*_PUMP_METERS, "flow", "discharge_head"],
        system={"static_head": 11, "resistance": 6.1728e-4},
        limits={"min_suction_level": 0.5, "max_discharge_head": 20.667},
        control__target={"kind": "level", "value": 1.3, "band": 0.5},
        staging={"min_run": 30, "min_off": 60, "start_gap": 10, "starts_per_hour": 15},
        storage={"side": "suction", "levels": [0.5, 2.6], "volume": [[0, 0], [3, 14.7]]},
    )
    return changed(data, **changes)


def booster(metered=True, **changes):
    data = _station(
        "booster",
        model(30, 40, 72, 5.66),
        3,
        _DRIVE,
        [*_PUMP_METERS, *["flow"] * (not metered)],
        limits={"min_suction_level": 5, "max_discharge_head": 75},
        control__target={"kind": "pressure", "value": 55},
        control__ramp=5,
        staging={"min_run": 60, "min_off": 30, "start_gap": 10, "starts_per_hour": 20},
    )
    return changed(data, **changes)


def steps(*pairs):
    """A profile that jumps to each value at its second."""
    points = [[0, pairs[0][1]]]
    for second, value in pairs[1:]:
        points += [[second / 3600, points[-1][1]], [(second + 1) / 3600, value]]
    return {"points": [*points, [100, points[-1][1]]]}


SMALL_PUMPS = {"start_delay": 1, "ramp": 20}
ON_A_VESSEL = SMALL_PUMPS | {
    "suction_level": 20,
    "static_head": 45,
    "resistance": 2e-4,
    "vessel": {"volume": 0.2},
}
EIGHT_KM = {"main": {"length": 8000, "diameter": 0.5}, "damping": {"flow": 25}, "start_delay": 3}
