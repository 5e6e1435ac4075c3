"""What every protocol offers the rest of the field code."""

import socket
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from controller.control.snapshot import Quality
from controller.station.addresses import Address


class LinkError(Exception):
    """The connection can no longer be trusted. The message gives cause and fix."""


class HungUpError(LinkError):
    """The other end closed the connection, as many devices do to an idle one."""


class SilenceError(LinkError):
    """A Modbus request got no answer. The device may be dead, or may ignore what it does not like."""

    span: Address | None = None  # of a read


class Refusal(NamedTuple):
    """The device answered, and would not read or write this address."""

    why: str
    perhaps_too_long: bool = False  # Modbus has no word of its own for that
    quality: Quality = "bad"  # OPC UA can tell more


class Piece(NamedTuple):
    """What one write request carries. For a bit, one byte that is 0 or 1."""

    address: Address
    data: bytes
    grain: int = 2  # bytes in each number, which no part of a divided write may cut in two
    mask: int = 0  # for a control word: the bits that `data` gives


class Link(Protocol):
    """One connection to one device, for one thread. A write goes once, and never on a new connection."""

    def connect(self) -> None: ...

    def close(self, abort: bool = False) -> None: ...

    def most(self, area: str) -> int:
        """How many bytes of this area one read request can carry."""

    def most_written(self) -> int:
        """How many bytes one write request could carry."""

    def read(self, spans: Sequence[Address]) -> list[bytes | Refusal]: ...


class WritingLink(Link, Protocol):
    def write(self, piece: Piece, timeout: float) -> Refusal | None: ...


def unreachable(place: str, error: BaseException | None) -> LinkError:
    if isinstance(error, ConnectionRefusedError):
        return LinkError(f"{place} refuses the connection. Check host and port, and that its server is on.")
    if isinstance(error, socket.gaierror):
        return LinkError(f"the host name in {place} is not known. Check it, or give the IP address.")
    cause = f" ({error.strerror})" if isinstance(error, OSError) and error.strerror else ""
    return LinkError(f"{place} cannot be reached{cause}. Check its power, the cable, host and any firewall.")


def silent(place: str, timeout: float) -> LinkError:
    return LinkError(
        f"{place} gave no whole answer in {timeout:.2g} s. Check the network, or raise the device's timeout."
    )


def hung_up(place: str) -> LinkError:
    return HungUpError(f"{place} closed the connection. Check that it is on and has a connection to spare.")
