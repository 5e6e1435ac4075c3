"""Reporting by exception: which values have moved far enough to be told, as records for an outbox."""

import json
import math
import secrets
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from controller.hydraulics.outlines import envelope
from controller.station.load import Station
from controller.store.outbox import Draft
from controller.telemetry.tags import Tag, Value, Values
from controller.units import KILOWATT_HOUR, SPECIFIC_WEIGHT

VERSION = 1
EVENT = Tag("event", "text", "The latest event, as JSON")
_SHARE = 0.01  # of one pump's flow or power, which is about what a flow meter can tell
_LEVEL = 0.05  # m
_FLOAT = struct.Struct("f")
_SIZED = ("flow", "head", "power")


class Change(NamedTuple):
    time: int  # ms since 1970
    name: str
    value: Any
    quality: str | None  # None: it is good, and was so before


class Record(NamedTuple):
    run: str  # of the daemon
    cycle: int
    after: int  # the cycle of the record before it
    changes: list[Change]


class Picture(NamedTuple):
    """What a host holds once it has every record."""

    values: Values
    time: int
    cycle: int
    changed: int  # the cycle of the last record
    changed_at: float  # by time.monotonic


def dead_bands(station: Station) -> dict[str, float]:
    """By quantity, in the tags' units."""
    units, flow, head = station.units, station.works.typical_flow, envelope(station.works.pumps[0].unit)[1][1]
    power = SPECIFIC_WEIGHT * flow * head
    usual = {
        "flow": _SHARE * flow / units.flow,
        "head": _SHARE / 2 * head / units.head,
        "level": _LEVEL / units.head,
        "power": _SHARE * power / units.power,
        "specific_energy": _SHARE * SPECIFIC_WEIGHT * head / KILOWATT_HOUR,
        "energy": 60 * power / KILOWATT_HOUR,
        "speed": 0.2,
        "blade": 0.1,
        "percent": 1.0,
        "seconds": 60.0,
        "hours": 0.1,
    }
    assert station.spec.mqtt and station.spec.mqtt.sparkplug
    given = {str(name): band for name, band in station.spec.mqtt.sparkplug.dead_bands.items()}
    return {name: float(f"{band:.2g}") for name, band in usual.items()} | given


class Changes:
    """One thread shows it each cycle. Any may read `picture`, which is replaced whole."""

    def __init__(self, station: Station, tags: Mapping[str, Tag]) -> None:
        assert station.spec.mqtt
        bands, self._tags = dead_bands(station), tags
        # An order is shown exactly as it was given.
        self.bands = {
            name: 0.0 if tag.command else bands["level" if name.endswith("_level") else tag.quantity]
            for name, tag in tags.items()
            if tag.kind == "number"
        }
        self._sizes = {quantity: getattr(station.units, quantity) for quantity in _SIZED}
        self._interval = max(station.spec.mqtt.interval - station.settings.cycle / 2, 0.0)
        self.run = secrets.token_hex(4)
        self.picture: Picture | None = None
        self._told: Values = {}
        self._gathered: list[Change] = []
        self._cycle, self._due = 0, -math.inf

    def note(self, values: Values, time: float, now: float, made: float) -> list[Draft]:
        """Numbers gather for `mqtt.interval`, each with its own time. Anything else goes at once."""
        self._cycle += 1
        stamp, pressing, told = round(1000 * time), False, self._told
        for name, fresh in values.items():
            if fresh == (last := told.get(name)):
                continue
            alike = last is not None and last.quality == fresh.quality
            if isinstance(fresh.value, float):
                rounded = _FLOAT.unpack(_FLOAT.pack(fresh.value))[0]  # as the host will have it
                held = last.value if alike and last and isinstance(last.value, float) else math.inf
                if rounded == held or abs(fresh.value - held) <= self.bands[name]:
                    continue
                fresh = Value(rounded, fresh.quality)
            pressing |= not (alike and self.bands.get(name)) and name != "why"
            told[name] = fresh
            quality = None if alike and fresh.quality == "good" else fresh.quality
            self._gathered.append(Change(stamp, name, fresh.value, quality))
        if not self._gathered and self.picture:
            self.picture = self.picture._replace(time=stamp, cycle=self._cycle)
        if not (self._gathered and (pressing or now >= self._due)):
            return []
        self._due = now + self._interval
        return self.flush(made)

    def flush(self, made: float) -> list[Draft]:
        changes, self._gathered = self._gathered, []
        if not changes:
            return []
        body = self._body(self._cycle, changes)
        self.picture = Picture(dict(self._told), changes[-1].time, self._cycle, self._cycle, made)
        return [Draft("telemetry", body, made)]

    def event(self, time: float, fields: dict[str, Any]) -> Draft:
        text = json.dumps(
            {key: value for key, value in fields.items() if value is not None}, ensure_ascii=False
        )
        return Draft(
            "events", self._body(self._cycle + 1, [Change(round(1000 * time), EVENT.name, text, None)])
        )

    def _body(self, cycle: int, changes: list[Change]) -> bytes:
        after = self.picture.changed if self.picture else 0
        fields = {"version": VERSION, "run": self.run, "cycle": cycle, "after": after, "sizes": self._sizes}
        return json.dumps(fields | {"changes": changes}, ensure_ascii=False).encode(errors="replace")

    def read(self, body: bytes) -> Record:
        """In today's units, and without the tags that the station has lost since it was stored."""
        fields, changes = json.loads(body), []
        for change in map(Change._make, fields["changes"]):
            if tag := self._tags.get(change.name):
                if tag.quantity in _SIZED and change.value is not None:
                    scale = fields["sizes"][tag.quantity] / self._sizes[tag.quantity]
                    change = change._replace(value=change.value * scale)
                changes.append(change)
        return Record(fields["run"], fields["cycle"], fields["after"], changes)
