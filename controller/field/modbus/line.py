"""A serial line or a TCP connection, on which the units behind it take turns."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from controller.field.link import HungUpError, LinkError, SilenceError, hung_up
from controller.field.modbus.framing import Framing, MbapFraming, OutOfStepError, RtuFraming
from controller.field.modbus.late_replies import LateReplies
from controller.field.modbus.requests import Request
from controller.field.ports import Port, SerialPort, TcpPort
from controller.station.schema.links import DeviceSpec

_LOOK = 0.02
_END_OF_FRAME, _END_OF_SHORT_FRAME = 0.04, 0.12  # of quiet: longer than a USB adapter holds bytes back
# Some devices ignore a new connection at first, and others hang up on a request that comes too soon.
_WAKING = 5.0
_PAUSES_AFTER_CONNECTING = (0.0, 0.0, 0.0, 0.3, 1.0, 2.0)
# Each kind of converter ignores the other's frames.
_OTHER_FRAMING = {
    "modbus-tcp": "A transparent serial converter needs protocol: modbus-rtu-over-tcp.",
    "modbus-rtu-over-tcp": "A gateway that translates to Modbus TCP needs protocol: modbus-tcp.",
}


class SpoiltError(LinkError):
    """Something came back, and it was not the answer."""


def frame_gap(baud: int) -> float:
    """3.5 characters; above 19200 baud the specification fixes it."""
    return 3.5 * 11 / baud if baud <= 19200 else 0.00175


class Line:
    """Everything but `turn` is for whoever holds the turn."""

    def __init__(self, device: DeviceSpec, writable: bool) -> None:
        self._device, self._writable = device, writable
        self._gap = frame_gap(device.baud) if device.protocol == "modbus-rtu" else 0.0
        self._turns, self._taken, self._lead_waits = threading.Condition(), False, False
        self._port: Port | None = None
        self._framing = self._new_framing()
        self._users: set[object] = set()
        self._opened = self._ready = self._heard = -math.inf
        self._fruitless = self._silences = 0  # connections, and requests, in a row
        self._previous: Request | None = None
        self.late = LateReplies(self._framing.names_the_unit)
        self.connection = 0  # one more for each that is made
        self.gap = math.inf  # of quiet before the last request

    def _new_framing(self) -> Framing:
        return MbapFraming(self._device.line) if self._device.protocol == "modbus-tcp" else RtuFraming()

    @contextmanager
    def turn(self, lead: bool) -> Iterator[None]:
        with self._turns:
            self._lead_waits |= lead
            self._turns.wait_for(lambda: not self._taken and (lead or not self._lead_waits))
            self._taken, self._lead_waits = True, self._lead_waits and not lead
        try:
            yield
        finally:
            with self._turns:
                self._taken = False
                self._turns.notify_all()

    def join(self, user: object, pause: float) -> None:
        if self._port is None:
            serial = self._device.protocol == "modbus-rtu"
            self._port = SerialPort(self._device) if serial else TcpPort(self._device)
            self._framing, self._opened, self._silences = self._new_framing(), time.monotonic(), 0
            tried = _PAUSES_AFTER_CONNECTING[self._fruitless % len(_PAUSES_AFTER_CONNECTING)]
            self._ready = self._opened + (pause or tried)
            self.connection += 1
        self._users.add(user)

    def leave(self, user: object, abort: bool) -> None:
        """One unit's silence does not cost the others their connection."""
        self._users.discard(user)
        waking = self._heard < self._opened and time.monotonic() - self._opened < _WAKING
        if abort and waking and self._silences:
            return
        if not self._users or (abort and self._silences > 2):
            self.close(abort)

    def close(self, abort: bool = True) -> None:
        if self._port:
            self._port.close(abort)
            self._port = None

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def exchange(
        self, request: Request, device: DeviceSpec, timeout: float, pause: float, patient: bool, yields: bool
    ) -> bytes:
        """Sends once. A corrupt frame ends the wait unless `patient`; the lead's turn does if `yields`."""
        if not (request.reads or self._writable):
            raise PermissionError("this connection does not carry that kind of request")
        if (port := self._port) is None:
            raise hung_up(device.line)
        try:
            self._hush(port, max(pause, self._gap), timeout)
            port.send(self._framing.begin(request, device))
            reply = self._answer(port, request, device, time.monotonic() + timeout, patient, yields)
        except (HungUpError, OutOfStepError):
            self._fruitless += self._heard < self._opened
            self.close()
            raise
        if reply is None:
            self._silences += 1
            self.late.owe(request, device.patience, spoilt=self._framing.spoilt)
            raise self._unanswered(device, timeout)
        self._silences = self._fruitless = 0
        self._previous = request
        return reply

    def settle(self, seconds: float) -> None:
        """Lets whatever is on its way arrive, and drops it."""
        if self._port:
            self._ready = time.monotonic() + seconds

    def _hush(self, port: Port, quiet: float, longest: float) -> None:
        """Waits until the line has been quiet for long enough, or seems that it never will be."""
        latest = max(time.monotonic() + quiet, self._ready) + longest
        while (now := time.monotonic()) < latest:
            if not (data := port.receive(max(self._heard + quiet, self._ready) - now)):
                break
            self._heard = time.monotonic()
            self._framing.discard(data)
        self.gap = time.monotonic() - self._heard

    def _answer(
        self, port: Port, request: Request, device: DeviceSpec, deadline: float, patient: bool, yields: bool
    ) -> bytes | None:
        framing = self._framing
        while (left := deadline - time.monotonic()) > 0:
            if data := port.receive(min(left, _LOOK)):
                self._heard = time.monotonic()
                for reply in framing.replies(data):
                    earlier = self.late.expects(reply) or (
                        self._previous and self._previous.answered_by(reply)
                    )
                    if request.answered_by(reply) or not earlier:
                        return reply
                    framing.oddity = (
                        "It answered an earlier request instead. Check any gateway's own timeout."
                    )
            elif (framing.spoilt and not patient and self._frame_has_ended()) or (
                yields and self._lead_waits and not framing.names_the_unit
            ):
                break
        return None

    def _frame_has_ended(self) -> bool:
        return time.monotonic() - self._heard > self._gap + (
            _END_OF_SHORT_FRAME if self._framing.short else _END_OF_FRAME
        )

    def _unanswered(self, device: DeviceSpec, timeout: float) -> LinkError:
        if oddity := self._framing.oddity:
            return SpoiltError(f"{device.place} sent a reply that does not match the request. {oddity}")
        fix = {
            "modbus-rtu": "Check unit, baud, parity and stop_bits, and that A and B are not swapped.",
            "modbus-rtu-over-tcp": "Check unit, and the converter's baud, parity and transparent mode.",
        }.get(device.protocol, "Check unit and the network, or raise the device's timeout.")
        if self._heard == -math.inf and (other := _OTHER_FRAMING.get(device.protocol)):
            fix += f" {other}"
        return SilenceError(f"{device.place} gave no whole answer in {timeout:.2g} s. {fix}")
