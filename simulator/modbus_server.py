"""pymodbus's TCP and serial servers over a Memory for each unit."""

import asyncio
import logging
import struct
import threading
from collections.abc import Mapping, Sequence

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.framer import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from controller.station.addresses import BIT_TABLES
from controller.station.schema.links import DeviceSpec
from simulator.memory import Memory

logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

_TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}


class _Units:
    """In place of pymodbus's own store, so that a request sees the simulator's memory at one moment."""

    def __init__(self, units: Mapping[int, Memory]) -> None:
        self._units = units

    def device_ids(self) -> list[int]:
        return list(self._units)

    def _find(self, unit: int, function: int) -> tuple[Memory, bytearray, int]:
        if unit not in self._units:
            raise NoSuchIdException(str(unit))
        memory, table = self._units[unit], _TABLES.get(function, "holding")
        return memory, memory.areas.get((table, 0), bytearray()), 1 if table in BIT_TABLES else 2

    async def async_getValues(  # noqa: N802
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        memory, area, size = self._find(device_id, func_code)
        if (address + count) * size > len(area):
            return ExcCodes.ILLEGAL_ADDRESS
        with memory.lock:
            data = area[address * size : (address + count) * size]
        return [bool(byte) for byte in data] if size == 1 else list(struct.unpack(f">{count}H", data))

    async def async_setValues(  # noqa: N802
        self, device_id: int, func_code: int, address: int, values: Sequence[int]
    ) -> ExcCodes | None:
        memory, area, size = self._find(device_id, func_code)
        if (address + len(values)) * size > len(area):
            return ExcCodes.ILLEGAL_ADDRESS
        data = bytes(values) if size == 1 else struct.pack(f">{len(values)}H", *values)
        with memory.lock:
            area[address * size : address * size + len(data)] = data
        return None


class ModbusServer:
    """Serves from a thread of its own. OSError if it cannot listen."""

    def __init__(self, device: DeviceSpec, units: Mapping[int, Memory], host: str, port: int) -> None:
        self._loop = asyncio.new_event_loop()
        try:
            self._server = self._loop.run_until_complete(self._listen(device, units, host, port))
        except RuntimeError:
            self._loop.close()
            raise OSError("it cannot be opened") from None
        self._thread = threading.Thread(target=self._loop.run_forever, name="modbus server", daemon=True)
        self._thread.start()

    @staticmethod
    async def _listen(
        device: DeviceSpec, units: Mapping[int, Memory], host: str, port: int
    ) -> ModbusTcpServer | ModbusSerialServer:
        server: ModbusTcpServer | ModbusSerialServer
        unused = SimDevice(0, SimData(0))
        if device.protocol != "modbus-rtu":
            framer = FramerType.SOCKET if device.protocol == "modbus-tcp" else FramerType.RTU
            server = ModbusTcpServer(unused, framer=framer, address=(host, port))
        else:
            server = ModbusSerialServer(
                unused,
                port=str(device.port),
                baudrate=device.baud,
                parity=device.parity,
                stopbits=device.stop_bits,
                ignore_missing_devices=True,
            )
        server.context = _Units(units)  # type: ignore[assignment]
        await server.serve_forever(background=True)
        return server

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._shut_down(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _shut_down(self) -> None:
        await self._server.shutdown()  # type: ignore[no-untyped-call]
        await asyncio.sleep(0)  # sockets are closed in the loop's next round
