"""Reads a remote command from the bytes that came in. Nothing in them is trusted."""

import json
import re
from datetime import datetime
from typing import Any, NamedTuple

from controller.telemetry.connection import Incoming

MAX_BYTES = 4096
_ID = re.compile(r"[A-Za-z0-9_.:\-]{1,64}")
_NOTHING = type(None)
_ARGUMENTS: dict[str, dict[str, tuple[tuple[type, ...], str]]] = {
    "set_target": {"value": ((int, float, _NOTHING), "a number, or null for the local target")},
    "set_service": {"pump": ((str,), "a pump's name"), "in_service": ((bool,), "true or false")},
    "set_mode": {"mode": ((str,), "advise or configured")},
    "acknowledge": {"alarm": ((str,), "an alarm's id")},
    "set_timetable": {
        "flows": ((list, _NOTHING), "pairs of a time and a flow, or null for the local target"),
        "until": ((str, _NOTHING), "a time, or null if flows is null"),
    },
}
_ENVELOPE = ("version", "id", "expires", "command")
_BURST, _PER_SECOND, _SENDERS = 20.0, 1.0, 256


class RefusalError(Exception):
    def __init__(self, reason: str, text: str) -> None:
        super().__init__(text)
        self.reason = reason


class Request(NamedTuple):
    sender: str
    id: str
    expires: float
    command: str
    arguments: dict[str, Any]


def sender_of(message: Incoming) -> str:
    name = message.topic.rpartition("/")[2]
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in name[:64])


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError
    return fields


def decode(message: Incoming) -> dict[str, Any]:
    if len(message.payload) > MAX_BYTES:
        raise RefusalError("oversized", f"A command is at most {MAX_BYTES} bytes.")
    try:
        fields = json.loads(message.payload.decode("utf-8-sig"), object_pairs_hook=_once_each)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise RefusalError("malformed", "A command is one JSON object in UTF-8, with each key once.")
    return fields


def labels(fields: dict[str, Any]) -> tuple[str | None, str | None]:
    """The id and the command, where they are fit to be repeated in an answer."""
    given, command = fields.get("id"), fields.get("command")
    return (
        given if isinstance(given, str) and _ID.fullmatch(given) else None,
        command if isinstance(command, str) and command in _ARGUMENTS else None,
    )


def read_request(message: Incoming, fields: dict[str, Any]) -> Request:
    if message.retained:
        raise RefusalError("retained", "A retained command would come again and again. Send it unretained.")
    sender, (given, command) = sender_of(message), labels(fields)
    if not sender or sender != message.topic.rpartition("/")[2]:
        raise RefusalError("malformed", "The topic must end in a sender of 1 to 64 printable characters.")
    if type(fields.get("version")) is not int or fields["version"] != 1:
        raise RefusalError("malformed", "version must be 1.")
    if given is None:
        raise RefusalError("malformed", "id must be a string of 1 to 64 letters, digits and _ . : -")
    if command is None:
        raise RefusalError("malformed", f"command must be one of: {', '.join(_ARGUMENTS)}.")
    wanted = _ARGUMENTS[command]
    if strays := [key for key in fields if key not in wanted and key not in _ENVELOPE]:
        raise RefusalError("malformed", f"{command} takes {' and '.join(wanted)}, not {strays[0][:64]!r}.")
    for key, (types, words) in wanted.items():
        if key not in fields or type(fields[key]) not in types:
            raise RefusalError("malformed", f"{key} must be {words}.")
    expires = moment_of("expires", fields.get("expires"))
    return Request(sender, given, expires, command, {key: fields[key] for key in wanted})


def moment_of(key: str, text: Any) -> float:
    try:
        moment = datetime.fromisoformat(text)
        if moment.tzinfo:
            return moment.timestamp()
    except (TypeError, ValueError, OverflowError):
        pass
    raise RefusalError("malformed", f"{key} must be a time with its zone, like 2026-03-31T14:45:00Z.")


class Allowance:
    """A token bucket for each sender, so that one that floods neither fills the disk nor shuts others out."""

    def __init__(self) -> None:
        self._buckets: dict[str, tuple[float, float]] = {}

    def admits(self, sender: str, now: float) -> bool:
        tokens, then = self._buckets.pop(sender, (_BURST, now))
        tokens = min(tokens + (now - then) * _PER_SECOND, _BURST)
        if len(self._buckets) >= _SENDERS:
            del self._buckets[next(iter(self._buckets))]
        self._buckets[sender] = tokens - (tokens >= 1), now
        return tokens >= 1
