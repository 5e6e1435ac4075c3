"""Byte streams to a device, which every wait on has a limit: a TCP connection, or a serial port."""

import os
import select
import socket
import struct
import termios
from contextlib import suppress
from typing import Protocol

import serial

from controller.field.link import HungUpError, LinkError, hung_up, unreachable
from controller.station.schema.links import DeviceSpec

_CHUNK = 4096


class Port(Protocol):
    def send(self, data: bytes) -> None: ...

    def receive(self, wait: float) -> bytes:
        """What has come, or comes within `wait`. Empty if nothing does."""

    def close(self, abort: bool) -> None: ...


def _readable(descriptor: int, wait: float) -> bool:
    waiting = select.poll()
    waiting.register(descriptor, select.POLLIN)
    return bool(waiting.poll(1000 * max(wait, 0.0)))


class TcpPort:
    def __init__(self, device: DeviceSpec) -> None:
        self._place = device.line
        try:
            self._socket = socket.create_connection((device.host, device.tcp_port), device.patience)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._discard_on_close(True)
        except (OSError, UnicodeError) as error:
            raise unreachable(self._place, error) from None

    def _discard_on_close(self, discard: bool) -> None:
        """After a plain close, TCP goes on resending what is unacknowledged: an old command, minutes late."""
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", discard, 0))

    def send(self, data: bytes) -> None:
        try:
            self._socket.sendall(data)
        except OSError:
            raise hung_up(self._place) from None

    def receive(self, wait: float) -> bytes:
        with suppress(OSError):
            if not _readable(self._socket.fileno(), wait):
                return b""
            if data := self._socket.recv(_CHUNK):
                return data
        raise hung_up(self._place)

    def close(self, abort: bool) -> None:
        with suppress(OSError):
            self._discard_on_close(abort)
        self._socket.close()


class SerialPort:
    def __init__(self, device: DeviceSpec) -> None:
        self._path = device.line
        try:
            self._serial = serial.Serial(
                self._path,
                device.baud,
                parity=device.parity,
                stopbits=device.stop_bits,
                timeout=0,
                write_timeout=device.patience,
                exclusive=True,
            )
        except (OSError, ValueError, termios.error):
            raise LinkError(f"{self._path} cannot be opened. {_serial_fix(self._path)}") from None

    def _gone(self) -> HungUpError:
        return HungUpError(f"{self._path} has stopped working. Check that the adapter is plugged in.")

    def send(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError:
            raise self._gone() from None

    def receive(self, wait: float) -> bytes:
        try:
            return bytes(self._serial.read(_CHUNK)) if _readable(self._serial.fileno(), wait) else b""
        except OSError:
            raise self._gone() from None

    def close(self, abort: bool) -> None:
        with suppress(OSError):
            self._serial.close()


def _serial_fix(path: str) -> str:
    if not os.access(path, os.F_OK):
        return "There is no such port: check the name, and that the adapter is plugged in."
    if not os.access(path, os.R_OK | os.W_OK):
        return "This user may not use it: add the user to the port's group, usually dialout."
    return "Check that no other program holds it, and that it takes this baud and parity."
