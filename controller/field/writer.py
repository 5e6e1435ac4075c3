"""Sends a cycle's command, and knows whether the PLC is taking them."""

import math
import secrets
import struct
import time
from collections.abc import Callable

from controller.control.snapshot import Command, Snapshot
from controller.field.link import LinkError, Piece, WritingLink
from controller.field.reader import Field
from controller.field.signals import command_pieces
from controller.station.load import Station
from controller.station.wiring import overlap

# A PLC may take the idle commands and refuse the real ones. Trying again at once would only flap.
_REFUSAL_STANDS = 60.0


class Writer:
    """Exists only in control mode."""

    def __init__(self, station: Station, field: Field, link: WritingLink, clock: Callable[[], float]) -> None:
        assert station.wiring.lead
        self._station, self._field, self._link, self._clock = station, field, link, clock
        self._poller = field.pollers[station.wiring.lead]
        self._beat = secrets.randbelow(0x10000)
        self._refused_until = -math.inf
        self.fault: str | None = None  # why the last command was not acknowledged

    def trouble(self, snapshot: Snapshot) -> str | None:
        """The fault, unless a lost link explains it, or the block shows that commands arrive all the same."""
        block = self._station.wiring.block
        arriving = block and block.command and snapshot.following
        return self.fault if snapshot.link == "up" and not arriving else None

    def write(self, command: Command, wait: float) -> bool:
        """True if acknowledged. It goes once, within `wait`, on the connection last read, or not at all."""
        with self._field.commanding() as connection:
            if connection is None:
                return False
            try:
                pieces = self._pieces(command)
            except (ValueError, OverflowError, struct.error) as error:
                self._refused(
                    command, f"a command was not sent: {error}. Check the command signals' scaling."
                )
                return False
            deadline, acknowledged = time.monotonic() + wait, []
            self._poller.send(
                lambda: acknowledged.append(self._send(command, pieces, deadline)), connection
            ).wait(wait)
            return any(acknowledged)

    def _send(self, command: Command, pieces: list[Piece], deadline: float) -> bool:
        """In the device's thread."""
        for piece in pieces:
            if (left := deadline - time.monotonic()) <= 0:
                self.fault = (
                    "a command took too long to send. Check the link's delay, or lengthen control.cycle."
                )
                return False
            try:
                refusal = self._link.write(piece, left)
            except LinkError as error:
                self.fault = f"a command was not acknowledged: {error}"
                raise
            if refusal:
                self._refused(command, f"{self._name(piece)} cannot be written: {refusal.why}")
                return False
        if command.active or self._clock() >= self._refused_until:
            self.fault, self._refused_until = None, -math.inf
        return True

    def _refused(self, command: Command, why: str) -> None:
        self.fault = why
        if command.active:
            self._refused_until = self._clock() + _REFUSAL_STANDS

    def _pieces(self, command: Command) -> list[Piece]:
        block = self._station.wiring.block
        if block and block.command:
            return [Piece(block.command, self._field.codec.command_bytes(command))]
        self._beat += 1
        return command_pieces(self._station, command, self._beat)

    def _name(self, piece: Piece) -> str:
        outputs = self._station.wiring.outputs.values()
        named = (f"{s.name} ({s.spec.address})" for s in outputs if overlap(s.address, piece.address))
        return next(named, "block.command")
