"""What the centre knows of each station. Anyone may have published it, so it is checked as it comes."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BaseModel, Field, ValidationError

from controller import units
from controller.network.centre.centre_file import MemberSpec
from controller.telemetry.connection import Incoming
from controller.telemetry.fleet import MAX_BYTES

KINDS = ("status", "telemetry", "result")
Standing = Literal["planned", "local", "silent"]

_MISSED, _SLACK = 3, 60.0  # a station is silent after this many of its intervals, and seconds more
_REFUSAL_HOLDS = 900.0
_USABLE = ("running", "starting", "stopping", "stopped")

Figure = Annotated[float, Field(gt=-1e12, lt=1e12)]
Words = Annotated[str, Field(max_length=2000)]


class Units(BaseModel):
    flow: Literal["m3/h", "m3/s", "l/s", "gpm", "mgd"]
    head: Literal["m", "ft"]
    power: Literal["kW", "hp"]

    @property
    def sizes(self) -> tuple[float, float, float]:
        return units.FLOW[self.flow], units.HEAD[self.head], units.POWER[self.power]


class Curve(BaseModel):
    speeds: tuple[Annotated[float, Field(gt=0, le=2)], Annotated[float, Field(gt=0, le=2)]]
    points: Annotated[list[tuple[Figure, Figure, Figure]], Field(max_length=64)]


class Storage(BaseModel):
    side: Literal["suction", "discharge"]
    levels: tuple[Figure, Figure]


class Status(BaseModel):
    version: Literal[1]
    online: bool
    units: Units
    interval: Annotated[float, Field(ge=0, le=86400)]
    commands: list[Words]
    curves: dict[str, Curve] = {}
    storage: Storage | None = None


class PumpNews(BaseModel):
    name: Words
    status: Words
    running: bool | None
    speed: Figure | None
    flow: Figure | None


class AlarmNews(BaseModel):
    text: Words


class OrdersNews(BaseModel):
    target: Figure | None = None
    timetable: dict[str, Figure | Words] | None = None


class Telemetry(BaseModel):
    version: Literal[1]
    units: Units
    state: Words
    flow: Figure | None
    power: Figure | None
    suction_level: Figure | None
    discharge_level: Figure | None
    quality: dict[str, Words] = {}
    pumps: list[PumpNews]
    alarms: list[AlarmNews] = []
    orders: OrdersNews | None = None


class Result(BaseModel):
    sender: Words
    command: Words | None
    accepted: bool
    reason: Words | None
    text: Words


@dataclass
class Member:
    name: str
    spec: MemberSpec
    status: Status | None = None  # the last one that said online
    telemetry: Telemetry | None = None
    online: bool = True
    heard: float = -math.inf
    refusal: str = ""
    refused_at: float = -math.inf

    def take(self, kind: str, message: Incoming, centre: str, now: float) -> bool:
        """False if the message cannot be used."""
        try:
            if len(message.payload) > MAX_BYTES or (message.retained and kind != "status"):
                return False
            if kind == "status":
                status = Status.model_validate_json(message.payload)
                self.online, self.status = status.online, status if status.online else self.status
            elif kind == "telemetry":
                self.telemetry = Telemetry.model_validate_json(message.payload)
                self.heard, self.online = now, True
            elif (result := Result.model_validate_json(message.payload)).sender == centre:
                refused = not result.accepted and result.reason != "repeated"
                self.refusal, self.refused_at = (result.text, now) if refused else ("", -math.inf)
        except ValidationError:
            return False
        return True

    def news(self, now: float) -> Telemetry | None:
        patience = _MISSED * (self.status.interval if self.status else 60.0) + _SLACK
        return self.telemetry if self.online and now - self.heard <= patience else None

    def standing(self, commanding: bool, now: float) -> tuple[Standing, str]:
        """And why. A centre that only advises plans for every station that it hears."""
        if (news := self.news(now)) is None:
            return "silent", "Nothing has come from it." if self.telemetry is None else "It has gone silent."
        if strays := self.spec.pumps.keys() ^ {pump.name for pump in news.pumps}:
            return "local", f"It and the centre file do not both have pump {min(strays)}. Fix the file."
        if not commanding:
            return "planned", ""
        if not (self.status and "set_timetable" in self.status.commands):
            return "local", "Its file does not allow set_timetable."
        if news.state != "controlling":
            return "local", f"Its PLC is in charge: it is {news.state.replace('_', ' ')}."
        if news.orders and news.orders.target is not None:
            return "local", "An operator has set its target."
        if now - self.refused_at < _REFUSAL_HOLDS:
            return "local", f"It refused the timetable. {self.refusal}"
        return "planned", ""

    def pumps(self) -> dict[str, PumpNews]:
        """As last heard, by the model's names."""
        known = self.spec.pumps
        return {known[p.name]: p for p in (self.telemetry.pumps if self.telemetry else ()) if p.name in known}

    def unusable(self) -> set[str]:
        return {name for name, pump in self.pumps().items() if pump.status not in _USABLE}

    def flows(self, now: float) -> dict[str, float] | None:
        """In m³/s, by the model's pump. The station's meter counts, and the pumps' figures share it out."""
        if (news := self.news(now)) is None or news.flow is None:
            return None
        shares = {name: (pump.flow or 1e-9) * bool(pump.running) for name, pump in self.pumps().items()}
        total = sum(shares.values())
        scale = news.flow * news.units.sizes[0] / total if total > 0 else 0.0
        return {name: share * scale for name, share in shares.items()}
