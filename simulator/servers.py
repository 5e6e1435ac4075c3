"""Starts a server for each device, on loopback unless told otherwise."""

import errno
import socket
from collections.abc import Mapping
from contextlib import ExitStack

from controller.errors import InputError, PumpwrightError
from controller.station.schema.links import DeviceSpec
from simulator.memory import Memory

LOOPBACK = "127.0.0.1"


def memories_for(devices: Mapping[str, DeviceSpec]) -> dict[str, Memory]:
    """Two names for one device share its memory."""
    by_place: dict[tuple[str, int], Memory] = {}
    return {name: by_place.setdefault((d.place, d.unit), Memory()) for name, d in devices.items()}


def start_servers(
    stack: ExitStack,
    devices: Mapping[str, DeviceSpec],
    memories: Mapping[str, Memory],
    listen: str,
    ports: Mapping[str, int],
) -> dict[str, int]:
    """The TCP port of each device that has one. Port 0 asks for any free one."""
    together: dict[object, list[str]] = {}
    for name, device in devices.items():
        wanted = device.port if device.protocol == "modbus-rtu" else ports.get(name, device.tcp_port)
        together.setdefault(wanted or device.place, []).append(name)
    served: dict[str, int] = {}
    for names in together.values():
        first, device = names[0], devices[names[0]]
        units: dict[int, Memory] = {}
        for name in names:
            other = devices[name]
            if (
                other.protocol != device.protocol
                or units.setdefault(other.unit, memories[name]) is not memories[name]
            ):
                raise InputError(
                    f"devices {first} and {name} would be served on one port. Give each its own."
                )
        port = 0
        if device.protocol != "modbus-rtu":
            port = _claim(first, listen, ports.get(first, device.tcp_port))
            served |= dict.fromkeys(names, port)
        _start(stack, first, device, units, listen, port)
    return served


def _start(
    stack: ExitStack, name: str, device: DeviceSpec, units: Mapping[int, Memory], listen: str, port: int
) -> None:
    where = f"{listen}:{port}" if port else device.port
    failed = PumpwrightError(
        f"device {name} cannot be served on {where}. Check that it exists, is free and takes these settings."
    )
    if device.protocol == "opc-ua":
        if device.protection != "none":
            raise InputError(
                f"device {name} can be simulated only with security: none. Rehearse with a copy."
            )
        try:
            from simulator.opcua_server import UaServer
        except ImportError:
            raise InputError(
                "opc-ua needs its extra. In the source folder, run: pip install '.[opcua]'"
            ) from None
        try:
            stack.callback(UaServer(device, units[device.unit], listen, port).close)
        except OSError:
            raise failed from None
    elif device.protocol == "s7":
        from snap7.error import S7Error

        from simulator.s7_server import S7Server

        server = S7Server(units[device.unit])
        try:
            server.start_to(socket.gethostbyname(listen), port)
        except S7Error:
            raise failed from None
        stack.callback(server.close)
    else:
        from simulator.modbus_server import ModbusServer

        try:
            stack.callback(ModbusServer(device, units, listen, port).close)
        except OSError:
            raise failed from None


def _claim(name: str, listen: str, port: int) -> int:
    """Tried first, because the S7 server would share a taken port without a word."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((listen, port))
        except PermissionError:
            fix = f"Give it a port above 1023, such as {port + 1000}, under devices.{name}.port."
            raise PumpwrightError(f"device {name}: port {port} needs privileges. {fix}") from None
        except (OSError, TypeError) as error:
            if getattr(error, "errno", None) != errno.EADDRINUSE:
                raise InputError(
                    f"cannot listen on {listen!r}. Give an IPv4 address of this machine."
                ) from None
            fix = f"Stop what is using it, perhaps another simulator, or change devices.{name}.port."
            raise PumpwrightError(f"device {name}: port {port} on {listen} is taken. {fix}") from None
        return int(probe.getsockname()[1])
