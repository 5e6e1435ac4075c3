"""Opens the right kind of link for a device. A protocol's library is loaded only if a device speaks it."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from controller.errors import InputError
from controller.field.link import Link, WritingLink
from controller.station.load import Station
from controller.station.schema.links import DeviceSpec

if TYPE_CHECKING:
    from controller.field.modbus.line import Line


def share_a_line(one: DeviceSpec, other: DeviceSpec) -> bool:
    """Units on one serial line do, and so do those behind one gateway, which may take only one client."""
    alone = not one.protocol.startswith("modbus") or one.own_connection or other.own_connection
    return not alone and (one.protocol, one.line) == (other.protocol, other.line)


def check_devices(station: Station) -> None:
    """Raises the InputError that opening them would, for a missing extra, key or certificate."""
    for name, device in station.spec.devices.items():
        if device.protocol == "opc-ua":
            try:
                if not find_spec("asyncua"):
                    raise InputError(
                        "opc-ua needs the extra opcua. In the source folder, run: pip install '.[opcua]'"
                    )
                from controller.field.opcua.credentials import read_credentials

                read_credentials(device, station.document.path.parent)
            except InputError as error:
                raise InputError(station.document.say(("devices", name), str(error))) from None


class Links:
    """Ask for the link that writes before any other."""

    def __init__(self, station: Station | None = None) -> None:
        self._station = station
        self._lines: list[tuple[DeviceSpec, Line]] = []

    def reading(self, device: DeviceSpec, lead: bool = False) -> Link:
        """It has no write method, and its connection carries no write unless the writer shares it."""
        if device.protocol == "s7":
            from controller.field.s7 import S7Link

            return S7Link(device)
        if device.protocol == "opc-ua":
            from controller.field.opcua.link import UaLink

            return UaLink(device, self._whole_station())
        from controller.field.modbus.link import ModbusLink

        return ModbusLink(device, self._line(device, writable=False), lead)

    def writing(self, device: DeviceSpec) -> WritingLink:
        if device.protocol == "s7":
            from controller.field.s7 import S7WritingLink

            return S7WritingLink(device)
        if device.protocol == "opc-ua":
            from controller.field.opcua.link import UaWritingLink

            return UaWritingLink(device, self._whole_station())
        from controller.field.modbus.link import ModbusWritingLink

        return ModbusWritingLink(device, self._line(device, writable=True))

    def _whole_station(self) -> Station:
        if self._station is None:
            raise InputError("opc-ua serves only a station file's devices. Use s7 or Modbus here.")
        return self._station

    def _line(self, device: DeviceSpec, writable: bool) -> "Line":
        from controller.field.modbus.line import Line

        for other, line in self._lines:
            if share_a_line(device, other):
                return line
        self._lines.append((device, Line(device, writable)))
        return self._lines[-1][1]
