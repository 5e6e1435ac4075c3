"""Modbus TCP and RTU, on pymodbus."""

import logging
import os
import socket
import struct
import termios
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from controller.field.link import LinkError, Piece, Refusal, discard_on_close, hung_up, silent, unreachable
from controller.station.addresses import BIT_TABLES, Address
from controller.station.schema.links import DeviceSpec

logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

_LAST_READ_FUNCTION = 4
_REFUSALS = {
    1: "the device does not offer that table. Try the other: 3xxxx for 4xxxx, or 1xxxx for 0xxxx.",
    2: "the device has no such address. Check the table, and whether its manual counts from 0 or from 1.",
    3: "the device refuses that count or value. Check the signal's type and scaling.",
    4: "the device failed to serve that address. Check its own diagnostics.",
}
_FAULTS = {
    10: "is a gateway with no path to this unit. Check unit, and the gateway's settings.",
    11: "is a gateway that gets no answer from this unit. Check unit, and the wiring behind it.",
}


def _reads_only(sending: bool, pdu: ModbusPDU) -> ModbusPDU:
    if sending and pdu.function_code > _LAST_READ_FUNCTION:
        raise PermissionError("this connection does not carry that kind of request")
    return pdu


class Line:
    """A TCP connection, or a serial line that several units take turns on."""

    def __init__(self, device: DeviceSpec, writable: bool) -> None:
        self.turn = threading.Lock()
        self.users: set[object] = set()
        self.client: ModbusTcpClient | ModbusSerialClient
        guard = None if writable else _reads_only
        if device.protocol == "modbus-tcp":
            self.client = ModbusTcpClient(device.host, port=device.tcp_port, retries=0, trace_pdu=guard)
        else:
            self.client = ModbusSerialClient(
                str(device.port),
                baudrate=device.baud,
                parity=device.parity,
                stopbits=device.stop_bits,
                timeout=device.patience,
                retries=0,
                trace_pdu=guard,
            )

    def close(self) -> None:
        self.client.close()  # type: ignore[no-untyped-call]

    def set_timeout(self, seconds: float) -> None:
        self.client.comm_params.timeout_connect = seconds
        self.client.transaction.comm_params.timeout_connect = seconds


class ModbusLink:
    def __init__(self, device: DeviceSpec, line: Line) -> None:
        self._device, self._line, self._client = device, line, line.client
        self._serial = device.protocol == "modbus-rtu"
        self._unanswered = False

    def connect(self) -> None:
        device = self._device
        with self._line.turn:
            if isinstance(self._client, ModbusTcpClient):
                try:  # pymodbus would keep the cause to itself
                    connection = socket.create_connection((device.host, device.tcp_port), device.patience)
                except (OSError, UnicodeError) as error:
                    raise unreachable(device.place, error) from None
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                discard_on_close(connection, True)
                self._client.socket = connection
            elif not self._client.connect():
                raise LinkError(f"{device.port} cannot be opened. {_serial_fix(str(device.port))}")
            self._line.users.add(self)

    def close(self, abort: bool = False) -> None:
        with self._line.turn:
            self._line.users.discard(self)
            if not abort and isinstance(self._client.socket, socket.socket):
                with suppress(OSError):
                    discard_on_close(self._client.socket, False)
            if not self._line.users:
                self._line.close()

    def most(self, area: str) -> int:
        return 2000 if area in BIT_TABLES else 250

    def most_written(self) -> int:
        return 246

    def read(self, spans: Sequence[Address]) -> list[bytes | Refusal]:
        if self._serial and self._unanswered and spans:
            # An RTU reply does not say which request it answers. The first after a silence may be an old
            # one: drop it, and let any other arrive, to be flushed before the next request.
            time.sleep(self._device.patience)
            self._read(spans[0])
            time.sleep(self._device.patience)
        return [self._read(span) for span in spans]

    def _read(self, span: Address) -> bytes | Refusal:
        client, bits = self._client, span.area in BIT_TABLES
        start, count = (span.start, span.size) if bits else (span.start // 2, span.size // 2)
        function, ask = {
            "coil": (1, client.read_coils),
            "discrete": (2, client.read_discrete_inputs),
            "holding": (3, client.read_holding_registers),
            "input": (4, client.read_input_registers),
        }[span.area]
        unit = self._device.unit
        reply = self._exchange(function, lambda: ask(start, count=count, device_id=unit), None)
        if isinstance(reply, Refusal):
            return reply
        if bits and len(reply.bits) == (count + 7) // 8 * 8:
            return bytes(reply.bits[:count])
        if not bits and len(reply.registers) == count:
            return struct.pack(f">{count}H", *reply.registers)
        raise self._garbled()

    def _exchange(
        self, function: int, ask: Callable[[], ModbusPDU], deadline: float | None
    ) -> ModbusPDU | Refusal:
        place, timeout = self._device.place, self._device.patience
        with self._line.turn:
            if deadline is not None and (timeout := min(timeout, deadline - time.monotonic())) <= 0:
                return Refusal("the line was busy until it was too late. Give this device its own line.")
            if self._client.socket is None:  # pymodbus would connect again unasked
                raise hung_up(place)
            self._line.set_timeout(timeout)
            self._unanswered = True
            try:
                reply = ask()
            except (ConnectionException, OSError, termios.error):
                self._line.close()
                raise hung_up(place) from None
            except (ModbusException, struct.error, IndexError):
                raise self._silent(timeout) from None
            self._unanswered = False
        if reply.function_code & 0x7F != function:
            raise self._garbled()
        if not reply.isError():
            return reply
        if reply.exception_code in _REFUSALS:
            return Refusal(_REFUSALS[reply.exception_code])
        busy = f"answers with Modbus exception {reply.exception_code}. Check what else is polling it."
        raise LinkError(f"{place} {_FAULTS.get(reply.exception_code, busy)}")

    def _silent(self, timeout: float) -> LinkError:
        if not self._serial:
            return silent(self._device.place, timeout)
        return LinkError(
            f"{self._device.place} gave no whole answer in {timeout:.2g} s. "
            "Check unit, baud, parity and stop_bits, and that A and B are not swapped."
        )

    def _garbled(self) -> LinkError:
        self._unanswered = True
        return LinkError(
            f"{self._device.place} sent a reply that does not match the request. Check unit, and any gateway."
        )


class ModbusWritingLink(ModbusLink):
    def write(self, piece: Piece, timeout: float) -> Refusal | None:
        (address, data), client, unit = piece, self._client, self._device.unit
        deadline = time.monotonic() + timeout
        if address.area == "coil":
            start, bits = address.start, [bool(byte) for byte in data]
            count = len(bits)
            reply = self._exchange(15, lambda: client.write_coils(start, bits, device_id=unit), deadline)
        else:
            start, count = address.start // 2, len(data) // 2
            words = list(struct.unpack(f">{count}H", data))
            reply = self._exchange(16, lambda: client.write_registers(start, words, device_id=unit), deadline)
        if isinstance(reply, Refusal):
            return reply
        if (reply.address, reply.count) != (start, count):
            raise self._garbled()
        return None


def _serial_fix(path: str) -> str:
    if not os.access(path, os.F_OK):
        return "There is no such port: check the name, and that the adapter is plugged in."
    if not os.access(path, os.R_OK | os.W_OK):
        return "This user may not use it: add the user to the port's group, usually dialout."
    return "Check that no other program holds it, and that it takes this baud and parity."
