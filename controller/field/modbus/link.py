"""One Modbus device as the rest of the field code sees it."""

import time
from collections.abc import Sequence
from itertools import cycle

from controller.field.link import HungUpError, LinkError, Piece, Refusal, SilenceError, hung_up
from controller.field.modbus.line import Line
from controller.field.modbus.requests import Request, data_of, read_request, write_request
from controller.field.modbus.unit import NOT_NOW, Unit, WritingUnit, exception_of
from controller.station.addresses import BIT_TABLES, Address
from controller.station.schema.links import DeviceSpec

_NO_FUNCTION, _NO_ADDRESS, _BAD_VALUE, _FAILURE = 1, 2, 3, 4
_OWN_CODE = "the device refuses it with Modbus exception {}. Look that code up in its manual."
_READ_REFUSALS = {
    _NO_FUNCTION: "the device does not offer that table. Look up the address's table in its manual.",
    _NO_ADDRESS: "the device has no such address. "
    "Check the table, and whether its manual counts from 0 or from 1.",
    _BAD_VALUE: "the device refuses that count. Check the signal's type.",
    _FAILURE: "the device failed to serve that address. Check its own diagnostics.",
}
_WRITE_REFUSALS = {
    _NO_FUNCTION: "the device takes no writes to that table. Check that its Modbus server allows writing.",
    _NO_ADDRESS: "the device does not let that address be written. Check it, and any write protection.",
    _BAD_VALUE: "the device refuses that value. Check the signal's type and scaling.",
    _FAILURE: "the device failed to take it. Check any write protection, and its own diagnostics.",
}
_SHORT = "its reply does not match the request, being shorter. Check the address, and any gateway."
_TORN = (
    "the device lacks function 16, and a value of several registers could be read half written. "
    "If the PLC takes commands only when command.beat changes, set single_writes: true."
)
_MOST_READ, _MOST_WRITTEN, _MOST_BITS = 125, 123, 2000
# For a device that has never answered a write: a pause before it, and whether to use functions 5 and 6.
_WRITE_TRIALS = ((0.0, False), (0.05, False), (0.0, True), (0.05, True), (0.25, False))


class ModbusLink:
    def __init__(self, device: DeviceSpec, line: Line, lead: bool) -> None:
        self._device, self._line, self._lead = device, line, lead
        self._unit = Unit(device, line, lead)
        self._connection = 0

    def connect(self) -> None:
        with self._line.turn(self._lead):
            self._line.join(self, self._device.pause_after_connect)
            self._connection = self._line.connection

    def close(self, abort: bool = False) -> None:
        with self._line.turn(self._lead):
            self._line.leave(self, abort)

    def most(self, area: str) -> int:
        registers = self._device.max_registers or _MOST_READ
        return min(16 * registers, _MOST_BITS) if area in BIT_TABLES else 2 * registers

    def most_written(self) -> int:
        return 2 * _MOST_WRITTEN

    def read(self, spans: Sequence[Address]) -> list[bytes | Refusal]:
        answers: list[bytes | Refusal] = []
        for span in spans:
            with self._line.turn(self._lead):
                try:
                    if not answers:
                        self._require_connection()
                    answers.append(self._read(span))
                except HungUpError:
                    if not answers:
                        raise
                    # Some devices hang up after every answer. No command goes on this further connection.
                    self._line.join(self, self._device.pause_after_connect)
                    answers.append(self._read(span))
        return answers

    def _require_connection(self) -> None:
        """Another unit may have made a new one since."""
        if self._connection != self._line.connection or not self._line.is_open:
            raise hung_up(self._device.line)

    def _read(self, span: Address) -> bytes | Refusal:
        request = read_request(self._device.unit, span)
        try:
            reply = self._unit.read(request)
        except SilenceError as error:
            error.span = span
            raise
        if reply[0] == request.function and reply[1] == len(reply) - 2 < request.reply_size - 2:
            return Refusal(_SHORT, perhaps_too_long=True)
        if (code := self._refusal(request, reply)) is None:
            return data_of(span, reply)
        return Refusal(
            _READ_REFUSALS.get(code, _OWN_CODE.format(code)), perhaps_too_long=code != _NO_FUNCTION
        )

    def _refusal(self, request: Request, reply: bytes) -> int | None:
        place, code = self._device.place, exception_of(reply)
        if not request.answered_by(reply):
            self._line.late.owe(request, self._device.patience)
            raise LinkError(
                f"{place} sent a reply that does not match the request. Check unit, and any gateway."
            )
        if code in NOT_NOW:
            raise LinkError(f"{place} stays busy (Modbus exception {code}). Check what else is polling it.")
        return code


class ModbusWritingLink(ModbusLink):
    def __init__(self, device: DeviceSpec, line: Line) -> None:
        super().__init__(device, line, lead=True)
        self._unit = self._writer = WritingUnit(device, line, lead=True)
        self._trials = cycle(_WRITE_TRIALS)
        self._pause, _ = next(self._trials)
        self._single = dict.fromkeys(("coil", "holding"), device.single_writes)
        self._most = dict.fromkeys(
            self._single, 2 * min(device.max_registers or _MOST_WRITTEN, _MOST_WRITTEN)
        )
        self._ever_answered = False

    def write(self, piece: Piece, timeout: float) -> Refusal | None:
        deadline = time.monotonic() + timeout
        with self._line.turn(lead=True):
            self._require_connection()
            try:
                whole = self._with_other_bits(piece) if piece.mask else piece
                return whole if isinstance(whole, Refusal) else self._write(whole, deadline)
            except LinkError as error:
                self._line.close()  # or TCP might yet deliver it
                if isinstance(error, SilenceError) and not self._ever_answered:
                    self._pause, single = next(self._trials)
                    self._single = dict.fromkeys(self._single, self._device.single_writes or single)
                raise

    def _with_other_bits(self, piece: Piece) -> Piece | Refusal:
        """The bits of a control word that are no commands stay as they are found."""
        found = self._read(piece.address)
        if isinstance(found, Refusal):
            return found
        word = int.from_bytes(found) & ~piece.mask | int.from_bytes(piece.data)
        return Piece(piece.address, word.to_bytes(2))

    def _write(self, piece: Piece, deadline: float) -> Refusal | None:
        """A refused write has changed nothing, so it may be tried in another form."""
        area = piece.address.area
        single, most, switched = self._single[area], self._most[area], False
        while True:
            if single and piece.grain > 2 and not self._device.single_writes:
                return Refusal(_TORN)
            size = (1 if area == "coil" else 2) if single else max(most // piece.grain, 1) * piece.grain
            code = self._write_parts(piece, size, single, deadline)
            if isinstance(code, Refusal):
                return code
            if code is None:
                self._single[area], self._most[area] = single, most
                return None
            longest = min(size, len(piece.data))
            if code == _NO_FUNCTION and not switched:
                single, switched = not single, True
            elif code in (_NO_ADDRESS, _BAD_VALUE) and not single and longest > piece.grain:
                most = longest // 2
            else:
                return Refusal(_WRITE_REFUSALS.get(code, _OWN_CODE.format(code)))

    def _write_parts(self, piece: Piece, size: int, single: bool, deadline: float) -> int | Refusal | None:
        """From first to last, which is the order in which the block's two beats guard a command."""
        area, start = piece.address.area, piece.address.start
        for at in range(0, len(piece.data), size):
            if time.monotonic() >= deadline:
                return Refusal("its requests took too long. Lengthen control.cycle, or use a faster line.")
            request = write_request(self._device.unit, area, start + at, piece.data[at : at + size], single)
            reply = self._writer.write(request, deadline, self._pause)
            self._ever_answered = True
            if (code := self._refusal(request, reply)) is not None:
                return code
        return None
