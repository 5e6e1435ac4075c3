"""Opens the right kind of link for a device. A protocol's library is loaded only if a device speaks it."""

from typing import TYPE_CHECKING

from controller.field.link import Link, WritingLink
from controller.station.schema.links import DeviceSpec

if TYPE_CHECKING:
    from controller.field.modbus import Line


class Links:
    def __init__(self) -> None:
        self._serial: dict[str | None, Line] = {}

    def reading(self, device: DeviceSpec) -> Link:
        """It has no write method, and the connection under it refuses to carry a write."""
        if device.protocol == "s7":
            from controller.field.s7 import S7Link

            return S7Link(device)
        from controller.field.modbus import Line, ModbusLink

        if device.protocol == "modbus-tcp":
            return ModbusLink(device, Line(device, writable=False))
        if device.port not in self._serial:
            self._serial[device.port] = Line(device, writable=False)
        return ModbusLink(device, self._serial[device.port])

    @staticmethod
    def writing(device: DeviceSpec) -> WritingLink:
        """A serial line that is written to is not shared."""
        if device.protocol == "s7":
            from controller.field.s7 import S7WritingLink

            return S7WritingLink(device)
        from controller.field.modbus import Line, ModbusWritingLink

        return ModbusWritingLink(device, Line(device, writable=True))
