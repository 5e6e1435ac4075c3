"""A station's devices as one thing: read to a snapshot, and in control mode written to."""

import math
import secrets
import struct
import time
from collections.abc import Callable
from typing import NamedTuple

from controller import layout
from controller.control.snapshot import ABSENT, BAD, Command, PumpState, Reading, Snapshot
from controller.errors import InputError
from controller.field.block import BlockCodec, unread
from controller.field.devices import Links
from controller.field.link import Link, LinkError, Piece, Refusal, WritingLink
from controller.field.poller import Answer, Poller, Request
from controller.field.read_plan import Values
from controller.field.scaling import reading_of
from controller.field.signals import aged, command_pieces, overlaid
from controller.station.load import Station

_CLOSING_TIME = 0.5
# A dead unit holds a serial line for its timeout, so it is tried less often than one with its own wire.
_PAUSE_ON_A_SHARED_LINE = 10.0


class _Handshake(NamedTuple):
    beat: int | None = None
    permit: bool = False
    following: bool | None = None


class Field:
    def __init__(self, station: Station, clock: Callable[[], float], lead_link: Link | None = None) -> None:
        wiring, devices, links = station.wiring, station.spec.devices, Links()
        if wiring.lead is None:
            raise InputError(
                station.document.say((), "has nothing to read. Add devices, and block or signals.")
            )
        self._station, self._clock, self._lead = station, clock, wiring.lead
        self.codec = BlockCodec(station, self._lead)
        self.pollers: dict[str, Poller] = {}
        self.trusted: int | None = None  # the connection on which the right PLC last answered
        self.write_fault: str | None = None
        self._opened = clock()
        self._handshake = _Handshake()
        self._last_block: tuple[Snapshot, float] | None = None
        ports = [device.port for device in devices.values() if device.protocol == "modbus-rtu"]
        shared = {name for name, device in devices.items() if ports.count(device.port) > 1}
        self._behind_lead = {name for name in shared if devices[name].port == devices[self._lead].port}
        for name, addresses in wiring.addresses_read().items():
            link = lead_link if lead_link and name == self._lead else links.reading(devices[name])
            whole = self._whole if name == self._lead else lambda _: True
            pause = _PAUSE_ON_A_SHARED_LINE if name in shared else 1.0
            self.pollers[name] = Poller(name, link, addresses, whole, pause)

    def _whole(self, values: Values) -> bool:
        block = self._station.wiring.block
        status = values[block.status] if block else None
        return not isinstance(status, bytes) or self.codec.whole(status)

    def ask(self, now: float) -> dict[str, Request]:
        lead = self.pollers[self._lead].ask(now)
        return {self._lead: lead} | {
            name: poller.ask(now, lead.done if name in self._behind_lead else None)
            for name, poller in self.pollers.items()
            if name != self._lead
        }

    def read(self, wait: float) -> Snapshot:
        """Asks every device, and waits up to `wait` real seconds for the lead device alone."""
        now = self._clock()
        request = self.ask(now)[self._lead]
        request.done.wait(wait)
        fresh = request.answer
        answers = {name: poller.latest for name, poller in self.pollers.items()}
        problems = self._problems(answers, now)
        if fresh is None and self._lead not in problems:
            problems[self._lead] = f"no answer within {wait:.2g} s. Check the network, or lengthen the cycle."
        signals = {name: self._reading(name, answers, now) for name in self._station.wiring.inputs}
        if self._station.wiring.block:
            snapshot = self._from_block(fresh, now)
        else:
            snapshot = self._from_signals(fresh, signals)
        if snapshot.link == "wrong_block":
            self.trusted = None
        elif signals or self._station.wiring.derived:
            snapshot = overlaid(self._station, snapshot, signals)
        if fresh and snapshot.link == "up":
            self.trusted = fresh.connection
        return snapshot._replace(problems=problems | dict(snapshot.problems))

    def close(self) -> None:
        for poller in self.pollers.values():
            poller.stop()
        deadline = time.monotonic() + _CLOSING_TIME
        for poller in self.pollers.values():
            poller.join(deadline - time.monotonic())

    def _reading(self, name: str, answers: dict[str, Answer | None], now: float) -> Reading:
        signal = self._station.wiring.inputs[name]
        answer = answers[signal.device]
        age = now - (answer.asked_at if answer else self._opened)
        if answer is None or age > self._station.settings.stale_after:
            return Reading(math.nan, "stale", age)
        data = answer.values[signal.address]
        return BAD._replace(age=age) if isinstance(data, Refusal) else reading_of(signal, data, age)

    def _from_block(self, fresh: Answer | None, now: float) -> Snapshot:
        assert self._station.wiring.block
        status = fresh.values[self._station.wiring.block.status] if fresh else None
        found = self.codec.snapshot(status) if isinstance(status, bytes) else None
        if found and found.link != "down":
            self._last_block = (found, now) if found.link == "up" else None
            return found
        # The permit is held too: a lost link must not look like the operator switching it off and on.
        last, read_at = self._last_block or (Snapshot("down", *unread(self._station, BAD)), self._opened)
        stale = self._last_block is None or now - read_at > self._station.settings.stale_after
        held = aged(last, now - read_at, stale)
        return held._replace(link="down", problems=found.problems if found else {})

    def _from_signals(self, fresh: Answer | None, signals: dict[str, Reading]) -> Snapshot:
        told = {name: signals[name] for name in _Handshake._fields if name in signals}
        up = (
            fresh is not None
            and any(isinstance(value, bytes) for value in fresh.values.values())
            and all(reading.quality == "good" for reading in told.values())
        )
        if up:
            self._handshake = _Handshake(
                int(told["beat"].value) & 0xFFFF if "beat" in told else None,
                "permit" in told and told["permit"].value == 1,
                told["following"].value == 1 if "following" in told else None,
            )
        pumps = (PumpState(),) * len(self._station.works.names)
        return Snapshot(
            "up" if up else "down", dict.fromkeys(layout.READINGS, ABSENT), pumps, *self._handshake
        )

    def _problems(self, answers: dict[str, Answer | None], now: float) -> dict[str, str]:
        problems = {self._lead: self.write_fault} if self.write_fault else {}
        for name, answer in answers.items():
            if fault := self.pollers[name].fault:
                problems[name] = fault
            elif answer and (refused := self._refused(name, answer.values)):
                problems[name] = refused
            elif now - (answer.asked_at if answer else self._opened) > self._station.settings.stale_after:
                problems[name] = "answers too slowly. Check the network, or raise control.stale_after."
        return problems

    def _refused(self, device: str, values: Values) -> str | None:
        if not any(isinstance(value, Refusal) for value in values.values()):
            return None
        wiring, given = self._station.wiring, self._station.spec.block
        named = [
            (f"{s.name} ({s.spec.address})", s.address) for s in wiring.inputs.values() if s.device == device
        ]
        if wiring.block and given and device == self._lead:
            named.insert(0, (f"block.status ({given.status})", wiring.block.status))
        refused = [(name, value) for name, address in named if isinstance(value := values[address], Refusal)]
        more = f" and {len(refused) - 1} more" if len(refused) > 1 else ""
        return f"{refused[0][0]}{more} cannot be read: {refused[0][1].why}"


class Writer:
    """Exists only in control mode."""

    def __init__(self, station: Station, field: Field, link: WritingLink) -> None:
        assert station.wiring.lead
        self._station, self._field, self._link = station, field, link
        self._poller = field.pollers[station.wiring.lead]
        self._beat = secrets.randbelow(0x10000)

    def write(self, command: Command, wait: float) -> bool:
        """True if acknowledged. It goes once, within `wait`, on the connection last read, or not at all."""
        deadline, field, acknowledged = time.monotonic() + wait, self._field, []
        if field.trusted is None:
            return False
        try:
            pieces = self._pieces(command)
        except (ValueError, OverflowError, struct.error) as error:
            field.write_fault = f"a command was not sent: {error}. Check the command signals' scaling."
            return False

        def send() -> None:
            for piece in pieces:
                if (left := deadline - time.monotonic()) <= 0:
                    field.write_fault = f"a command took over {wait:.2g} s. Check the network's delay."
                    return
                try:
                    refusal = self._link.write(piece, left)
                except LinkError as error:
                    field.write_fault = f"a command was not acknowledged: {error}"
                    raise
                if refusal:
                    field.write_fault = f"{self._name(piece)} cannot be written: {refusal.why}"
                    return
            field.write_fault = None
            acknowledged.append(True)

        self._poller.send(send, field.trusted).wait(wait)
        return bool(acknowledged)

    def _pieces(self, command: Command) -> list[Piece]:
        block = self._station.wiring.block
        if block and block.command:
            return [Piece(block.command, self._field.codec.command_bytes(command))]
        self._beat += 1
        return command_pieces(self._station, command, self._beat)

    def _name(self, piece: Piece) -> str:
        outputs = self._station.wiring.outputs.values()
        return next(
            (f"{s.name} ({s.spec.address})" for s in outputs if s.address == piece.address), "block.command"
        )


def open_field(station: Station, clock: Callable[[], float]) -> tuple[Field, Writer | None]:
    """Connects to nothing yet, so it succeeds with every device absent."""
    if not station.settings.in_control or station.wiring.lead is None:
        return Field(station, clock), None
    link = Links.writing(station.spec.devices[station.wiring.lead])
    field = Field(station, clock, link)
    return field, Writer(station, field, link)
