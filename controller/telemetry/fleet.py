"""What is known of every station on a broker. Anyone may have published it, so nothing is trusted."""

import json
from dataclasses import dataclass, field
from typing import Any

from controller.telemetry.connection import Incoming
from controller.telemetry.payloads import ROOT, VERSION

TOPICS = (f"{ROOT}/+/status", f"{ROOT}/+/telemetry")
MAX_STATIONS = 20_000
MAX_BYTES = 256 * 1024
_MOST_ALARMS = 32
_MISSED, _SLACK = 3, 5.0  # values are stale after this many intervals, and seconds more
_NUMBERS = ("flow", "head", "power", "efficiency", "specific_energy")
_UNITS = ("flow", "head", "power")


def _text(value: Any, most: int) -> str | None:
    if not isinstance(value, str):
        return None
    text = value[:most]
    return text if text.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in text)


def _number(value: Any) -> float | None:
    return value if type(value) in (int, float) and abs(value) < 1e15 else None


def _units(fields: dict[str, Any]) -> dict[str, str | None]:
    given = fields.get("units")
    return {name: _text(given.get(name), 8) if isinstance(given, dict) else None for name in _UNITS}


def _live(fields: dict[str, Any]) -> dict[str, Any]:
    given = fields.get("alarms")
    alarms = [alarm for alarm in given if isinstance(alarm, dict)] if isinstance(given, list) else []
    return {
        "time": _text(fields.get("time"), 32),
        "state": _text(fields.get("state"), 24),
        **{name: _number(fields.get(name)) for name in _NUMBERS},
        "units": _units(fields),
        "alarms": [_text(alarm.get("id"), 100) or "?" for alarm in alarms[:_MOST_ALARMS]],
    }


@dataclass(slots=True)
class _Sighting:
    since: float  # when its values last came, or it last came online
    online: bool | None = None
    interval: float = 60.0
    heard: float | None = None
    live: dict[str, Any] = field(default_factory=lambda: _live({}))


class Fleet:
    def __init__(self) -> None:
        self._stations: dict[str, _Sighting] = {}
        self.taken = self.ignored = 0

    def take(self, message: Incoming, now: float) -> None:
        _, name, kind, *_ = (*message.topic.split("/"), "", "")
        if kind == "status" and not message.payload:  # a retired station's status is cleared
            self._stations.pop(name, None)
            return
        try:
            fields = json.loads(message.payload) if len(message.payload) <= MAX_BYTES else None
        except (ValueError, RecursionError):
            fields = None
        room = name in self._stations or len(self._stations) < MAX_STATIONS
        sound = isinstance(fields, dict) and fields.get("version") == VERSION and name == _text(name, 64)
        # Retained telemetry is of unknown age, and no station sends it.
        if not (fields and sound and room and name) or (message.retained and kind != "status"):
            self.ignored += 1
            return
        self.taken += 1
        station = self._stations.get(name) or self._stations.setdefault(name, _Sighting(now))
        if kind == "status":
            station.online = fields["online"] if isinstance(fields.get("online"), bool) else None
            station.interval = max(_number(fields.get("interval")) or station.interval, 0.0)
            station.since = now if station.heard is None else station.since
        else:
            station.live, station.heard, station.since = _live(fields), now, now

    @property
    def complete(self) -> bool:
        """Every station that is online has been heard."""
        stations = self._stations.values()
        return bool(stations) and all(s.heard is not None or not s.online for s in stations)

    def records(self, now: float) -> list[dict[str, Any]]:
        """By name."""
        return [
            {
                "station": name,
                "online": station.online,
                "stale": station.online is False or now - station.since > _MISSED * station.interval + _SLACK,
                "age": None if station.heard is None else round(now - station.heard, 3),
                **station.live,
            }
            for name, station in sorted(self._stations.items())
        ]
