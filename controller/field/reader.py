"""A station's devices as one thing, read to a snapshot."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from controller import layout
from controller.control.snapshot import ABSENT, BAD, PumpState, Reading, Snapshot
from controller.errors import InputError
from controller.field.block import BlockCodec, unread
from controller.field.devices import Links, share_a_line
from controller.field.link import Link, Refusal
from controller.field.poller import Answer, Poller, Request
from controller.field.range_checks import SwappedSignals
from controller.field.read_plan import Values
from controller.field.scaling import reading_of
from controller.field.signals import aged, overlaid
from controller.station.load import Station

_CLOSING_TIME = 0.5
# A dead unit holds a serial line for its timeout, so it is tried less often than one with its own wire.
_PAUSE_ON_A_SHARED_LINE = 10.0


class _Handshake(NamedTuple):
    beat: int | None = None
    permit: bool = False
    following: bool | None = None


class Field:
    def __init__(
        self, station: Station, clock: Callable[[], float], links: Links, lead_link: Link | None
    ) -> None:
        wiring, devices = station.wiring, station.spec.devices
        if wiring.lead is None:
            raise InputError(
                station.document.say((), "has nothing to read. Add devices, and block or signals.")
            )
        self._station, self._clock, self._lead = station, clock, wiring.lead
        self.codec, self._swapped = BlockCodec(station, self._lead), SwappedSignals(station)
        self.pollers: dict[str, Poller] = {}
        self._trusted: int | None = None  # the connection on which the right PLC last answered
        self._commanded, self._command_gone = False, threading.Event()
        self._opened = clock()
        self._handshake = _Handshake()
        self._last_block: tuple[Snapshot, float] | None = None
        wanted = wiring.addresses_read()
        self._behind_lead = {name for name in wanted if share_a_line(devices[name], devices[self._lead])}
        for name, addresses in wanted.items():
            lead = name == self._lead
            link = lead_link if lead_link and lead else links.reading(devices[name], lead)
            shared = sum(share_a_line(devices[name], devices[other]) for other in wanted) > 1
            pause = _PAUSE_ON_A_SHARED_LINE if shared and not lead else 1.0
            status = wiring.block.status if wiring.block and lead else None
            self.pollers[name] = Poller(name, link, addresses, status, pause)

    def ask(self, now: float) -> dict[str, Request]:
        """Those on the lead's line wait for its read and, while there are commands, for the command."""
        lead = self.pollers[self._lead].ask(now)
        self._command_gone.set()
        self._command_gone = threading.Event()
        turn, self._commanded = self._command_gone if self._commanded else lead.done, False
        return {self._lead: lead} | {
            name: poller.ask(now, turn if name in self._behind_lead else None)
            for name, poller in self.pollers.items()
            if name != self._lead
        }

    @contextmanager
    def commanding(self) -> Iterator[int | None]:
        """The connection on which a command may go."""
        try:
            yield self._trusted
        finally:
            self._commanded = True
            self._command_gone.set()

    def read(self, wait: float) -> Snapshot:
        """Asks every device, and waits up to `wait` real seconds for the lead device alone."""
        now = self._clock()
        request = self.ask(now)[self._lead]
        request.done.wait(wait)
        fresh = request.answer
        answers = {name: poller.latest for name, poller in self.pollers.items()}
        signals = {name: self._reading(name, answers, now) for name in self._station.wiring.inputs}
        problems = self._swapped.problems() | self._problems(answers, now)
        if fresh is None and self._lead not in problems:
            problems[self._lead] = f"no answer within {wait:.2g} s. Check the network, or lengthen the cycle."
        if self._station.wiring.block:
            snapshot = self._from_block(fresh, now)
        else:
            snapshot = self._from_signals(fresh, signals)
        if snapshot.link == "wrong_block":
            self._trusted = None
        elif signals or self._station.wiring.derived:
            snapshot = overlaid(self._station, snapshot, signals)
        if fresh and snapshot.link == "up":
            self._trusted = fresh.connection
        else:
            self._command_gone.set()
        return snapshot._replace(problems=problems | dict(snapshot.problems))

    def close(self) -> None:
        self._command_gone.set()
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
        if isinstance(data, Refusal):
            return Reading(math.nan, data.quality, age)
        if self._swapped.is_swapped(signal, data):
            return BAD._replace(age=age)
        return reading_of(signal, data, age)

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
        problems = {}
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
