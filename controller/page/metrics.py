"""The state in Prometheus's text format, in base units whatever the station file's."""

from collections.abc import Iterator
from typing import Any, get_args

from controller.control.report import State
from controller.units import KILOWATT_HOUR, Units

KIND = "text/plain; version=0.0.4; charset=utf-8"
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})

Samples = list[tuple[dict[str, str], float | None]]


def _families(state: dict[str, Any], units: Units) -> Iterator[tuple[str, str, Samples, float]]:
    def one(key: str) -> Samples:
        return [({}, state[key])]

    def pumps(key: str) -> Samples:
        return [({"pump": pump["name"]}, pump[key]) for pump in state["pumps"]]

    yield "cycles_total", "Cycles completed.", one("cycles"), 1
    yield "cycle_age_seconds", "Time since the last cycle.", one("age"), 1
    yield "stale", "1 if the cycle has stopped, and readings are left out.", one("stale"), 1
    yield "energy_joules_total", "Electrical energy.", one("energy_kwh"), KILOWATT_HOUR
    yield "pumped_cubic_meters_total", "Water pumped.", one("volume_m3"), 1
    yield "pump_run_seconds_total", "Time run.", pumps("run_hours"), 3600
    yield "pump_starts_total", "Starts.", pumps("starts"), 1
    if state["stale"]:
        return
    saving = state["saving"]
    states: Samples = [({"state": name}, name == state["state"]) for name in get_args(State)]
    yield "state", "1 for the present state of control.", states, 1
    yield "alarms", "Active alarms.", [({}, len(state["alarms"]))], 1
    yield "alarm", "1 for each active alarm.", [({"id": alarm["id"]}, 1) for alarm in state["alarms"]], 1
    yield "flow_cubic_meters_per_second", "Station flow.", one("flow"), units.flow
    yield "head_meters", "Station head.", one("head"), units.head
    yield "suction_level_meters", "Suction level.", one("suction_level"), units.head
    yield "discharge_head_meters", "Discharge head.", one("discharge_head"), units.head
    yield "discharge_level_meters", "Discharge level.", one("discharge_level"), units.head
    yield "power_watts", "Electrical power.", one("power"), units.power
    yield "efficiency_ratio", "Water power over electrical power.", one("efficiency"), 0.01
    saved: Samples = [({"baseline": saving["baseline"]}, saving["power"])]
    yield "modelled_saving_watts", "Saving against the baseline, on the pump curves.", saved, units.power
    yield "pump_running", "1 while it runs.", pumps("running"), 1
    yield "pump_in_band", "1 while it runs in its efficient region.", pumps("in_band"), 1
    yield "pump_efficiency_loss_ratio", "Against its curves, lately.", pumps("efficiency_loss"), 0.01
    yield "pump_speed_ratio", "Speed over rated speed.", pumps("speed"), 1
    yield "pump_flow_cubic_meters_per_second", "Its flow.", pumps("flow"), units.flow
    yield "pump_power_watts", "Its electrical power.", pumps("power"), units.power


def exposition(state: dict[str, Any], units: Units) -> bytes:
    """What is not known is left out."""
    lines = []
    for short, meaning, samples, size in _families(state, units):
        name, kind = f"pumpwright_{short}", "counter" if short.endswith("_total") else "gauge"
        lines += [f"# HELP {name} {meaning}", f"# TYPE {name} {kind}"]
        for labels, value in samples:
            pairs = ({"station": state["station"]} | labels).items()
            named = ",".join(f'{label}="{text.translate(_ESCAPES)}"' for label, text in pairs)
            lines += [] if value is None else [f"{name}{{{named}}} {value * size:.12g}"]
    return "\n".join([*lines, ""]).encode(errors="replace")
