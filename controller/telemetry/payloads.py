"""The messages that a station publishes, in its file's units. schemas/ describes each."""

import json
from datetime import UTC, datetime
from typing import Any

from controller.control.report import PumpReport, Report
from controller.control.snapshot import ABSENT, Reading
from controller.dispatch.plan import Plan
from controller.station.load import Station
from controller.store.rows import STATION_READINGS, Entry, is_unset, setpoint_quantity, target_quantity
from controller.studies.plan_results import plan_record
from controller.telemetry.nameplate import nameplate
from controller.units import KILOWATT_HOUR, SPECIFIC_WEIGHT

VERSION = 1
ROOT = "pumpwright"
_ENCODER = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":"))

Fields = dict[str, Any]


def topic_prefix(station: str) -> str:
    return f"{ROOT}/{station}/"


def iso_time(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _encoded(fields: Fields | None) -> bytes:
    return _ENCODER.encode(fields).encode(errors="replace")


def _shortened(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _shortened(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [_shortened(inner) for inner in value]
    if hasattr(value, "item"):  # numpy's scalars
        value = value.item()
    return _short(value) if isinstance(value, float) else value


def _short(value: float | None, unit: float = 1.0) -> float | None:
    """Seven figures, which is all that a PLC's REAL holds."""
    return float(f"{value / unit:.7g}") if value is not None and abs(value) < 1e30 else None


def _truth(value: bool | None) -> bool | None:
    return None if value is None else bool(value)


def status_payload(station: Station, online: bool) -> bytes:
    mqtt = station.spec.mqtt
    assert mqtt is not None
    return _encoded(
        {
            "version": VERSION,
            "station": station.name,
            "online": online,
            "units": station.units.names(),
            "pumps": station.works.names,
            "mode": station.spec.control.mode,
            "interval": max(mqtt.interval, station.settings.cycle),
            "commands": mqtt.commands.allow,
            **(_shortened(nameplate(station)) if online and mqtt.publish_curves else {}),
        }
    )


def message_body(station: Station, time: float, fields: Fields) -> bytes:
    mark = {"clock": "unset"} if is_unset(time) else {}
    return _encoded({"version": VERSION, "station": station.name, "time": iso_time(time), **mark, **fields})


def event_body(station: Station, entry: Entry, **more: Any) -> bytes:
    fields = entry._asdict()
    return message_body(station, fields.pop("time"), fields | more)


def _readings(readings: dict[str, tuple[Reading, float]]) -> Fields:
    fields: Fields = {}
    qualities: dict[str, str] = {}
    for name, (reading, unit) in readings.items():
        usable = reading.quality in ("good", "estimated")
        fields[name] = _short(reading.value, unit) if usable else None
        if reading.quality != "good" or fields[name] is None:
            qualities[name] = "bad" if usable and fields[name] is None else reading.quality
    return fields | {"quality": qualities}


def _efficiency(flow: float, head: float, power: float) -> float | None:
    return _short(100 * SPECIFIC_WEIGHT * flow * head / power) if power > 0 and flow > 0 else None


class TelemetryWriter:
    def __init__(self, station: Station) -> None:
        self._station, units = station, station.units
        self._units = dict.fromkeys(STATION_READINGS, units.head) | {"flow": units.flow, "power": units.power}
        self._units["setpoint"] = self._units[setpoint_quantity(station)]
        self._pump_units = {"speed": 1.0, "blade": 1.0, "flow": units.flow, "power": units.power}
        self._plan: Plan | None = None
        self._plan_text = _encoded(None)

    def body(self, report: Report, time: float, orders: Fields | None) -> bytes:
        station, target = self._station, self._station.settings.target
        if report.plan is not self._plan:
            self._plan = report.plan
            self._plan_text = _encoded(_shortened(plan_record(station, report.plan)) if report.plan else None)
        readings = {name: (report.readings.get(name, ABSENT), unit) for name, unit in self._units.items()}
        flow, head, power = (readings[name][0].value for name in ("flow", "head", "power"))
        unit = self._units[target_quantity(station)]
        pumps = zip(station.works.names, report.pumps, strict=True)
        fields = {
            "units": station.units.names(),
            "state": report.state,
            "permit": _truth(report.permit),
            "why": report.why,
            "target": target
            and {
                "kind": target.kind,
                "value": _short(report.target, unit),
                "actual": _short(report.actual, unit),
            },
            **_readings(readings),
            "efficiency": _efficiency(flow, head, power),
            "specific_energy": _short(power / flow, KILOWATT_HOUR) if flow > 0 and power > 0 else None,
            **self._storage(report),
            "pumps": [self._pump(name, pump, head) for name, pump in pumps],
            "alarms": [alarm._asdict() for alarm in report.alarms],
            "orders": orders,
        }
        return b'%b,"plan":%b}' % (message_body(station, time, fields)[:-1], self._plan_text)

    def _storage(self, report: Report) -> Fields:
        storage = self._station.works.storage
        side, load = storage and storage.side, _short(report.load, self._station.units.flow)
        loads = {
            "inflow": load if side == "suction" else None,
            "demand": load if side == "discharge" else None,
        }
        return loads | {"time_to_limit": report.time_left and round(report.time_left)}

    def _pump(self, name: str, pump: PumpReport, head: float) -> Fields:
        return {
            "name": name,
            "status": pump.status,
            "running": _truth(pump.running),
            **_readings({part: (getattr(pump, part), unit) for part, unit in self._pump_units.items()}),
            "efficiency": _efficiency(pump.flow.value, head, pump.power.value) if pump.running else None,
            "in_band": _truth(pump.in_band),
            "run_hours": round(pump.run_seconds / 3600, 3),
            "starts": pump.starts,
        }
