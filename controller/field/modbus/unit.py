"""Gets a trustworthy answer out of one unit: asks again where that is safe, and learns the pause it needs."""

import time
from bisect import bisect

from controller.field.link import LinkError, SilenceError
from controller.field.modbus.line import Line, SpoiltError
from controller.field.modbus.requests import EXCEPTION, Request
from controller.station.schema.links import DeviceSpec

_PAUSES = (0.02, 0.05, 0.1, 0.25)
_TRIES = 3
_WORKING_ON_IT, _BUSY, _BUSY_PAUSE = 5, 6, 0.03
NOT_NOW = (_WORKING_ON_IT, _BUSY)
_NO_PATH, _NO_ANSWER = 10, 11
_MOST_RIVALS = 2
_SETTLE = 0.1


def exception_of(reply: bytes) -> int | None:
    return reply[1] if reply[0] & EXCEPTION else None


class Unit:
    """Its methods are for whoever holds the line's turn."""

    def __init__(self, device: DeviceSpec, line: Line, lead: bool) -> None:
        self._device, self._line, self._lead = device, line, lead
        self._pause = device.pause
        self._heard_after: set[int] = set()  # the gaps, as steps of _PAUSES, after which it has answered
        self._mute = False  # its last request got nothing, whatever the gap
        self._round_trip: float | None = None  # the longest of late

    def read(self, request: Request) -> bytes:
        late = self._line.late
        reply = self._read_patiently(request)
        if rivals := late.rivals(request, reply):
            # One more like answer than there are late ones must include a true one.
            if rivals <= _MOST_RIVALS and all(self._read_patiently(request) == reply for _ in range(rivals)):
                late.expire()
                return reply
            timeout = self._device.patience
            self._line.settle(min(_SETTLE + rivals * 2 * (self._round_trip or timeout), timeout))
            reply = self._read_patiently(request)
        late.overtaken(request)
        late.expire()
        return reply

    def _read_patiently(self, request: Request) -> bytes:
        try:
            return self._read_past_noise(request)
        except SilenceError:
            step = bisect(_PAUSES, self._line.gap)
            too_soon = step < len(_PAUSES) and step not in self._heard_after and not self._mute
            self._heard_after.discard(step)
            self._mute = True
            if not too_soon:
                raise
        reply = self._read_past_noise(request, _PAUSES[-1])
        self._pause = max(self._pause, _PAUSES[step])
        return reply

    def _read_past_noise(self, request: Request, pause: float = 0.0) -> bytes:
        timeout = self._device.patience
        deadline = time.monotonic() + timeout
        for _ in range(_TRIES - 1):
            try:
                reply = self._ask(request, timeout, pause, patient=False)
            except SpoiltError:
                if time.monotonic() >= deadline:
                    raise
            else:
                if exception_of(reply) not in NOT_NOW:
                    return reply
                pause = _BUSY_PAUSE
        return self._ask(request, timeout, pause, patient=True)

    def _ask(self, request: Request, timeout: float, pause: float, patient: bool) -> bytes:
        line, device, began = self._line, self._device, time.monotonic()
        yields = self._mute and not self._lead
        reply = line.exchange(request, device, timeout, max(pause, self._pause), patient, yields)
        if not request.answered_by(reply):
            return reply
        if exception_of(reply) == _NO_PATH:
            fix = "Check unit, and the gateway's settings."
            raise LinkError(f"{device.place} is a gateway with no path to unit {device.unit}. {fix}")
        if exception_of(reply) == _NO_ANSWER:
            line.late.owe(request, device.patience)
            fix = "Check unit, and the wiring behind it."
            raise SilenceError(
                f"{device.place} is a gateway that gets no answer from unit {device.unit}. {fix}"
            )
        self._heard_after.add(bisect(_PAUSES, line.gap))
        self._mute, self._round_trip = False, max(time.monotonic() - began, (self._round_trip or 0.0) * 0.8)
        return reply


class WritingUnit(Unit):
    def write(self, request: Request, deadline: float, pause: float) -> bytes:
        """It is sent again only after the device has said that it was too busy to take it."""
        for _ in range(_TRIES):
            reply = self._ask(request, min(deadline - time.monotonic(), self._device.patience), pause, True)
            if exception_of(reply) != _BUSY or deadline - time.monotonic() < 2 * _BUSY_PAUSE:
                break
            pause = _BUSY_PAUSE
        return reply
