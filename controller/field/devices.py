"""Opens the right kind of link for a device. A protocol's library is loaded only if a device speaks it."""

from typing import TYPE_CHECKING

from controller.field.link import Link, WritingLink
from controller.station.schema.links import DeviceSpec

if TYPE_CHECKING:
    from controller.field.modbus.line import Line


def share_a_line(one: DeviceSpec, other: DeviceSpec) -> bool:
    """Units on one serial line do, and so do those behind one gateway, which may take only one client."""
    alone = one.protocol == "s7" or one.own_connection or other.own_connection
    return not alone and (one.protocol, one.line) == (other.protocol, other.line)


class Links:
    """Ask for the link that writes before any other."""

    def __init__(self) -> None:
        self._lines: list[tuple[DeviceSpec, Line]] = []

    def reading(self, device: DeviceSpec, lead: bool = False) -> Link:
        """It has no write method, and its connection carries no write unless the writer shares it."""
        if device.protocol == "s7":
            from controller.field.s7 import S7Link

            return S7Link(device)
        from controller.field.modbus.link import ModbusLink

        return ModbusLink(device, self._line(device, writable=False), lead)

    def writing(self, device: DeviceSpec) -> WritingLink:
        if device.protocol == "s7":
            from controller.field.s7 import S7WritingLink

            return S7WritingLink(device)
        from controller.field.modbus.link import ModbusWritingLink

        return ModbusWritingLink(device, self._line(device, writable=True))

    def _line(self, device: DeviceSpec, writable: bool) -> "Line":
        from controller.field.modbus.line import Line

        for other, line in self._lines:
            if share_a_line(device, other):
                return line
        self._lines.append((device, Line(device, writable)))
        return self._lines[-1][1]
