"""The section of a station file that serves its values to an RTU or to SCADA."""

from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.station.schema.links import listen_address
from controller.station.schema.remote import RemoteSpec
from controller.station.schema.values import Section, Whole, as_list

TAG_COMMANDS = ("set_target", "set_service", "set_mode", "acknowledge")


def _network(value: Any) -> IPv4Network | IPv6Network:
    try:
        return ip_network(str(value), strict=False)
    except ValueError:
        fix = "Write it like 192.168.1.20 or 192.168.1.0/24."
        raise ValueError(f"{str(value)[:70]!r} is not an IP address or network. {fix}") from None


Network = Annotated[IPv4Network | IPv6Network, BeforeValidator(_network)]


class ModbusServerSpec(Section):
    listen: Annotated[str, AfterValidator(listen_address)] = "127.0.0.1:5020"
    clients: Annotated[list[Network], BeforeValidator(as_list), Field(max_length=64)] = []
    max_clients: Annotated[Whole, Field(ge=1, le=64)] = 8
    commands: RemoteSpec = RemoteSpec()

    @property
    def host(self) -> str:
        return self.listen.rpartition(":")[0].strip("[]")

    @property
    def port(self) -> int:
        return int(self.listen.rpartition(":")[2])

    @model_validator(mode="after")
    def _writes_are_guarded(self) -> Self:
        if strays := [name for name in self.commands.allow if name not in TAG_COMMANDS]:
            raise ValueError(f"{strays[0]} has no register. Allow it under mqtt.commands.")
        if self.commands.allow and not self.clients and not _is_loopback(self.host):
            fix = "List the addresses that may connect, like clients: [192.168.1.20]."
            raise ValueError(f"Modbus has no login, so anyone who reaches {self.listen} could command. {fix}")
        return self


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class ScadaSpec(Section):
    modbus: ModbusServerSpec | None = None
