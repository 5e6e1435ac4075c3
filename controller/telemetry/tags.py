"""What SCADA calls a tag: one named value that it reads, and sometimes writes."""

import json
import secrets
from pathlib import Path
from typing import Any, Literal, NamedTuple

from controller.control.snapshot import Quality
from controller.station.load import Station
from controller.station.schema.remote import RemoteSpec
from controller.store.disk_faults import DiskFaults
from controller.store.orders_file import Answer
from controller.telemetry.connection import Incoming
from controller.telemetry.payloads import iso_time
from controller.telemetry.remote import Remote

_WRITE_LIFE = 300.0  # which allows for a host whose clock is somewhat behind


class Tag(NamedTuple):
    name: str
    kind: Literal["number", "count", "flag", "text"]
    meaning: str
    quantity: str = ""  # of a number: it settles the unit and the dead band
    unit: str = ""
    command: str | None = None  # the remote command that a write stands for
    pump: str | None = None


class Value(NamedTuple):
    value: float | str | None  # in the station file's units; None if it is not known
    quality: Quality = "good"


Values = dict[str, Value]


class TagWrite(NamedTuple):
    sender: str
    command: str
    arguments: dict[str, Any]
    id: str | None = None  # where the protocol can tell a repeat
    sent: float | None = None
    retained: bool = False

    def message(self, time: float) -> Incoming:
        expires = iso_time((time if self.sent is None else self.sent) + _WRITE_LIFE)
        envelope = {"version": 1, "id": self.id or secrets.token_hex(8), "expires": expires}
        payload = json.dumps(envelope | {"command": self.command, **self.arguments})
        return Incoming(f"command/{self.sender}", payload.encode(), self.retained)


def write_of(tag: Tag, value: Any, sender: str) -> TagWrite:
    """A value of the wrong type is passed on as it is, for the command's own checks to refuse."""
    assert tag.command
    flag = isinstance(value, bool)
    if isinstance(value, float):  # 41.2 has no float32 of its own, and may be the end of the range
        value = None if value != value else float(f"{value:.7g}")
    arguments: dict[str, dict[str, Any]] = {
        "set_target": {"value": value},
        "set_service": {"pump": tag.pump, "in_service": not value if flag else None},
        "set_mode": {"mode": ("advise" if value else "configured") if flag else None},
        "acknowledge": {"alarm": value},
    }
    return TagWrite(sender, tag.command, arguments[tag.command])


class SharedRemote(Remote):
    """One set of orders, which each way in may change as far as its own section of the file allows."""

    def __init__(self, station: Station, path: Path, disk_faults: DiskFaults) -> None:
        super().__init__(station, path, disk_faults)
        self.mqtt_rules = self._rules
        if modbus := station.spec.scada.modbus:  # for the reminders, which say how an order can be ended
            self._rules = self._rules.model_copy(update={"allow": self._rules.allow + modbus.commands.allow})

    def judge_by(
        self, rules: RemoteSpec, message: Incoming, time: float, now: float, alarms: list[str]
    ) -> Answer:
        every, self._rules = self._rules, rules
        try:
            return self.judge(message, time, now, alarms)
        finally:
            self._rules = every
