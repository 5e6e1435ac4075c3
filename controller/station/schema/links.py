"""The sections of a station file that connect it to other things: the PLC and the page."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controller.station.schema.telemetry import Line
from controller.station.schema.values import Duration, Number, Pair, Range, Section, Whole, as_list, number

_COMMON_KEYS = {"protocol", "timeout"}
_PAUSES = {"pause", "pause_after_connect"}
_MODBUS_KEYS = {*_PAUSES, "port", "unit", "max_registers", "single_writes"}
_SECURITY_KEYS = ("cert_file", "key_file", "trust", "username", "password_file")
_KEYS = {
    "s7": {*_PAUSES, "host", "port", "rack", "slot", "family", "local_tsap", "remote_tsap", "connection"},
    "modbus-tcp": {*_MODBUS_KEYS, "host", "own_connection", "ignore_transaction_id"},
    "modbus-rtu": {*_MODBUS_KEYS, "baud", "parity", "stop_bits"},
    "modbus-rtu-over-tcp": {*_MODBUS_KEYS, "host", "own_connection"},
    "opc-ua": {"host", "port", "path", "security", *_SECURITY_KEYS},
}
_USUAL_PORTS = {"s7": 102, "opc-ua": 4840}


def _tsap(value: Any) -> int:
    parts = re.fullmatch(r"([0-9A-F]{1,2})\.([0-9A-F]{2})|0X([0-9A-F]{2})([0-9A-F]{2})", str(value).upper())
    if not parts:
        raise ValueError(f"{value!r} is not a TSAP. Write it in hexadecimal as STEP 7 shows it, like 10.01.")
    high, low = (int(part, 16) for part in parts.groups() if part)
    return high << 8 | low


def _lower(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Order = Annotated[Literal["big", "little"], BeforeValidator(_lower)]
Tsap = Annotated[int, BeforeValidator(_tsap)]
Family = Annotated[
    Literal["s7-200", "s7-200-smart", "s7-300", "s7-400", "s7-1200", "s7-1500"], BeforeValidator(_lower)
]


class DeviceSpec(Section):
    protocol: Annotated[
        Literal["s7", "modbus-tcp", "modbus-rtu", "modbus-rtu-over-tcp", "opc-ua"], BeforeValidator(_lower)
    ]
    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:\-]{1,253}$")] = ""
    port: str | None = None  # a TCP port, or for RTU the serial device
    timeout: Annotated[Duration, Field(ge=0.02, le=10)] = 1.0
    pause: Annotated[Duration, Field(le=2)] = 0.0
    pause_after_connect: Annotated[Duration, Field(le=10)] = 0.0
    family: Family | None = None
    rack: Annotated[Whole, Field(le=7)] = 0
    slot: Annotated[Whole, Field(le=31)] | None = None
    local_tsap: Tsap | None = None
    remote_tsap: Tsap | None = None
    connection: Annotated[Literal["basic", "op", "pg"], BeforeValidator(_lower)] = "op"
    unit: Annotated[Whole, Field(le=255)] = 1
    baud: Annotated[Whole, Field(ge=300, le=1_000_000)] = 19200
    parity: Literal["N", "E", "O"] = "E"
    stop_bits: Annotated[Whole, Field(ge=1, le=2)] = 1
    max_registers: Annotated[Whole, Field(ge=1, le=125)] | None = None
    single_writes: bool = False
    own_connection: bool = False
    ignore_transaction_id: bool = False
    path: Annotated[str, Field(pattern=r"^(/[A-Za-z0-9_./:\-]{0,200})?$")] = ""
    security: Annotated[Literal["none", "sign", "sign-and-encrypt"], BeforeValidator(_lower)] | None = None
    cert_file: Line | None = None
    key_file: Line | None = None
    trust: Annotated[list[Line], BeforeValidator(as_list), Field(max_length=64)] = []
    username: Line | None = None
    password_file: Line | None = None

    @model_validator(mode="after")
    def _fits_protocol(self) -> Self:
        if stray := sorted(self.model_fields_set - _KEYS[self.protocol] - _COMMON_KEYS):
            raise ValueError(f"{stray[0]} does not apply to {self.protocol}. Remove it.")
        if self.protocol == "modbus-rtu":
            # pyserial would take anything with :// in it as a network address.
            if not self.port or not self.port.startswith("/") or "://" in self.port:
                raise ValueError("modbus-rtu needs its serial port. Add it, like port: /dev/ttyUSB0.")
        elif not self.host or self.host.count(":") == 1:
            raise ValueError(f"{self.protocol} needs host: with an address, and any port under port:.")
        elif self.port is not None and number(self.port) not in range(1, 65536):
            raise ValueError(f"port {self.port} is not a TCP port. Use 1 to 65535.")
        if self.protocol.startswith("modbus-rtu") and self.unit == 0:
            raise ValueError("unit 0 is a broadcast to every device on the line. Give this one's address.")
        if self.remote_tsap is not None and {"rack", "slot", "connection"} & self.model_fields_set:
            raise ValueError(
                "remote_tsap takes the place of rack, slot and connection. Give one or the other."
            )
        return self

    @model_validator(mode="after")
    def _security_is_whole(self) -> Self:
        given = [key for key in _SECURITY_KEYS if getattr(self, key)]
        if self.protection == "none" and given:
            raise ValueError(f"{given[0]} needs a secure link. Remove it, or remove security: none.")
        if self.protection != "none" and not (self.cert_file and self.trust):
            raise ValueError(
                "a secure link needs cert_file, its key, and the PLC's certificate under trust. Add them."
            )
        if bool(self.username) != bool(self.password_file):
            raise ValueError("username and password_file go together. Give both.")
        if self.username and self.protection == "sign":
            raise ValueError("a password could be overheard with security: sign. Use sign-and-encrypt.")
        return self

    @property
    def protection(self) -> str:
        return self.security or (
            "sign-and-encrypt" if any(getattr(self, key) for key in _SECURITY_KEYS) else "none"
        )

    @property
    def tcp_port(self) -> int:
        return int(number(self.port)) if self.port else _USUAL_PORTS.get(self.protocol, 502)

    @property
    def patience(self) -> float:
        """The timeout. On a serial line it is by default short: time to think, and for the longest frame."""
        if self.protocol == "modbus-rtu" and "timeout" not in self.model_fields_set:
            return 0.25 + 300 * 11 / self.baud
        return self.timeout

    @property
    def tsaps(self) -> tuple[int, int]:
        """Local and remote."""
        if self.family == "s7-200" and self.slot is None:
            return self.local_tsap or 0x1000, self.remote_tsap or 0x1001
        slot = {"s7-300": 2, "s7-400": 3}.get(self.family or "", 1) if self.slot is None else self.slot
        # A SMART keeps most of its connections for the basic kind.
        smart = self.family == "s7-200-smart" and "connection" not in self.model_fields_set
        kind = {"pg": 1, "op": 2, "basic": 3}["basic" if smart else self.connection]
        return self.local_tsap or 0x0100, self.remote_tsap or kind << 8 | self.rack << 5 | slot

    @property
    def line(self) -> str:
        """The serial port, or the host and port."""
        return str(self.port) if self.protocol == "modbus-rtu" else f"{self.host}:{self.tcp_port}"

    @property
    def place(self) -> str:
        return f"{self.line} unit {self.unit}" if self.protocol == "modbus-rtu" else self.line


class BlockSpec(Section):
    device: str
    status: str
    command: str | None = None
    absent: list[str] = []
    word_order: Order = "big"


# Siemens' names beside those that Modbus manuals use.
_TYPE_NAMES = {"int": "int16", "word": "uint16", "uint": "uint16", "dint": "int32", "dword": "uint32"}
_TYPE_NAMES |= {"udint": "uint32", "real": "float32", "float": "float32", "byte": "uint8"}
_TYPE_NAMES |= {"lint": "int64", "ulint": "uint64", "lreal": "float64", "double": "float64"}
SignalType = Annotated[
    Literal["bool", "uint8", "int16", "uint16", "int32", "uint32", "float32", "int64", "uint64", "float64"],
    BeforeValidator(lambda name: _TYPE_NAMES.get(str(name).lower(), _lower(name))),
]


class SignalSpec(Section):
    address: str
    device: str | None = None
    type: SignalType | None = None
    raw: Range | None = None
    scale: Pair | None = None
    factor: Number | None = None
    unit: str | None = None
    elevation: Number | None = None
    word_order: Order = "big"
    byte_order: Order = "big"
    plausible: Range | None = None
    invert: bool = False

    @model_validator(mode="after")
    def _one_scaling(self) -> Self:
        if (self.raw is None) != (self.scale is None) or (self.raw and self.factor is not None):
            raise ValueError(
                "scale with raw and scale together, like raw: [0, 27648], scale: [0, 10], or factor."
            )
        if self.factor == 0 or (self.scale and self.scale[0] == self.scale[1]):
            raise ValueError("this scaling gives one value for every count. Check it.")
        return self


SignalEntry = Annotated[SignalSpec, BeforeValidator(lambda v: {"address": v} if isinstance(v, str) else v)]


def listen_address(value: str) -> str:
    parts = re.fullmatch(r"(\[[0-9a-fA-F:]+\]|[\w.\-]+):(\d{1,5})", value)
    if not parts or int(parts[2]) > 65535:
        raise ValueError(f"{value!r} is not an address and port. Write it like 127.0.0.1:8080.")
    return value


def _host(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_.\-]{1,253}", value):
        raise ValueError(f"{value[:70]!r} is not a host name. Write it like east.example.org, with no port.")
    return value


class WebSpec(Section):
    listen: Annotated[str, AfterValidator(listen_address)] = "127.0.0.1:8080"
    hosts: Annotated[list[Annotated[str, AfterValidator(_host)]], Field(max_length=32)] = []
