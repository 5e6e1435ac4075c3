"""Stations to close the loop on, one for each kind of pump and target."""

from tests.support.files import changed, example
from tests.support.trials import shipped_scenario

_BARE = dict.fromkeys(("devices", "block", "mqtt", "web"))


def m_station(target=None, **changes):
    return changed(
        example("m-station", **_BARE, control__target=target or {"kind": "system_curve"}), **changes
    )


def with_scenario(name, **changes):
    """A reference station with what its shipped scenario adds to it."""
    data = example(name)
    for section, keys in shipped_scenario(name)["station"].items():
        data[section] = data.get(section, {}) | keys
    return changed(data, **changes)


def lift_station(drives=False, **changes):
    """Three pumps of 200 m³/h at 48 m on a wet well of 100 m², held at 2.5 m within 1 m."""
    drive = {"drive": {"speed": [0.7, 1.0], "efficiency": 97}} if drives else {}
    model = {
        "head": {"poly": [60, 0, -3e-4]},
        "efficiency": {"poly": [0, 0.8, -2e-3]},
        "flow_range": [50, 350],
        "motor": {"rated_power": 55, "efficiency": 95},
    }
    data = {
        "version": 1,
        "station": "lift",
        "units": {"flow": "m3/h", "head": "m", "power": "kW"},
        "models": {"m": model},
        "pumps": {name: {"model": "m", **drive} for name in "ABC"},
        "system": {"static_head": 42 if drives else 48, "resistance": 1e-5},
        "limits": {"min_suction_level": 0.5, "max_discharge_head": 62},
        "storage": {"side": "suction", "levels": [0.6, 4.5], "volume": [[0, 0], [5, 500]]},
        "control": {
            "mode": "control",
            "cycle": 5,
            "target": {"kind": "level", "value": 2.5, "band": 1},
            "ramp": 1,
            "resume_after": 120,
        },
        "staging": {"min_run": 600, "min_off": 600, "start_gap": 60, "starts_per_hour": 3},
    }
    return changed(data, **changes)


def tank_station(**changes):
    """The same pumps on drives, filling a tank of 400 m² that is held at 44 m."""
    data = lift_station(
        drives=True,
        system={"resistance": 1e-5},
        storage={"side": "discharge", "levels": [41, 46], "volume": [[40, 0], [47, 2800]]},
        control__target={"kind": "level", "value": 44, "band": 0.5},
    )
    return changed(data, **changes)


def axial_pair(blade, target):
    pump = {"model": "36ZLB-70", "blade": blade, "branch_loss": 0.3218}
    system = {"static_head": 3.9, "resistance": 0.01}
    return with_scenario("axial", pumps={"P1": pump, "P2": pump}, system=system, control__target=target)
