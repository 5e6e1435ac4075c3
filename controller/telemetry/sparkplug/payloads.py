"""The edge node's payloads, and what a host sends it."""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError

from controller.store.rows import LAST_TIME
from controller.telemetry.connection import Incoming
from controller.telemetry.sparkplug import wire
from controller.telemetry.sparkplug.changes import Change, Picture
from controller.telemetry.tags import Tag, TagWrite, Value, write_of

REBIRTH, SENDER = "Node Control/Rebirth", "sparkplug"
_DATATYPES = {"number": wire.FLOAT, "count": wire.INT32, "flag": wire.BOOLEAN, "text": wire.STRING}
_QUALITIES = {"good": 192, "estimated": 192, "stale": 500}
_LARGEST_COMMAND, _MOST_WRITES = 65536, 32


class Asked(NamedTuple):
    rebirth: bool
    writes: list[TagWrite]
    refused: str | None = None


class HostState(NamedTuple):
    online: bool
    time: float


def death(birth_number: int) -> bytes:
    payload = wire.Payload()
    wire.add_metric(payload, wire.INT64, birth_number, name="bdSeq")
    return bytes(payload.SerializeToString())


def host_state(payload: bytes) -> HostState | None:
    with suppress(ValueError, TypeError, KeyError, RecursionError, OverflowError):
        given = json.loads(payload[:1024])
        if isinstance(given["online"], bool):
            return HostState(given["online"], float(given["timestamp"]))
    return None


def _qualify(metric: Any, quality: str) -> None:
    """Sparkplug has only three qualities, so ours goes beside it."""
    wire.add_property(metric, "Quality", wire.INT32, _QUALITIES.get(quality, 0))
    wire.add_property(metric, "quality_detail", wire.STRING, quality)


class Payloads:
    def __init__(self, tags: Mapping[str, Tag], bands: Mapping[str, float], allowed: Collection[str]) -> None:
        self._tags, self._bands, self._allowed = tags, bands, allowed
        # Those that change most get the aliases that take one byte.
        self._names = dict(enumerate(sorted(tags, key=lambda name: name not in bands), 1))
        self._aliases = {name: alias for alias, name in self._names.items()}

    def birth(self, picture: Picture, birth_number: int) -> bytes:
        payload, time = wire.Payload(timestamp=picture.time, seq=0), picture.time
        wire.add_metric(payload, wire.INT64, birth_number, name="bdSeq", timestamp=time)
        wire.add_metric(payload, wire.BOOLEAN, False, name=REBIRTH, timestamp=time)
        for name, tag in self._tags.items():
            value, quality = picture.values.get(name, Value(""))
            if isinstance(value, str):
                value = value.encode(errors="replace").decode()
            metric = wire.add_metric(
                payload, _DATATYPES[tag.kind], value, name=name, alias=self._aliases[name], timestamp=time
            )
            _qualify(metric, quality)
            wire.add_property(metric, "readOnly", wire.BOOLEAN, tag.command not in self._allowed)
            if tag.kind == "number":
                wire.add_property(metric, "engUnit", wire.STRING, tag.unit)
                wire.add_property(metric, "dead_band", wire.DOUBLE, self._bands[name])
        return bytes(payload.SerializeToString())

    def data(self, changes: Iterable[Change], time: int, seq: int, historical: bool) -> bytes:
        """The standard would leave each datatype out, but common decoders then lose the value."""
        payload, mark = wire.Payload(timestamp=time, seq=seq), {"is_historical": True} if historical else {}
        for then, name, value, quality in changes:
            datatype = _DATATYPES[self._tags[name].kind]
            metric = wire.add_metric(
                payload, datatype, value, alias=self._aliases[name], timestamp=then, **mark
            )
            if quality:
                _qualify(metric, quality)
        return bytes(payload.SerializeToString())

    def asked(self, message: Incoming) -> Asked:
        """Nothing in it is trusted."""
        if len(message.payload) > _LARGEST_COMMAND:
            return Asked(False, [], f"it is larger than {_LARGEST_COMMAND} bytes")
        try:
            payload = wire.Payload.FromString(message.payload)
        except (DecodeError, UnicodeError):
            return Asked(False, [], "it is not a Sparkplug B payload")
        if len(payload.metrics) > _MOST_WRITES:
            return Asked(False, [], f"it has more than {_MOST_WRITES} metrics")
        rebirth, writes, refused = False, [], None
        for metric in payload.metrics:
            name, value = metric.name or self._names.get(metric.alias, ""), wire.value_of(metric)
            if name == REBIRTH:
                rebirth |= value is True and not message.retained
            elif (tag := self._tags.get(name)) and tag.command:
                write = write_of(tag, value, SENDER)._replace(retained=message.retained)
                if stamp := payload.timestamp or metric.timestamp:  # the same write again is then a repeat
                    known_by = hashlib.sha256(repr((stamp, name, value)).encode()).hexdigest()[:24]
                    write = write._replace(id=known_by, sent=min(stamp / 1000, LAST_TIME))
                writes.append(write)
            else:
                refused = "it names a metric that cannot be written"
        return Asked(rebirth, writes, refused)
