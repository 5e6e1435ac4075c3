"""A simulated device's memory, as far as the addresses in use reach and no further."""

import threading
from collections.abc import Iterable

from controller.station.addresses import Address


class Memory:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.areas: dict[tuple[str, int], bytearray] = {}
        self.covered: list[Address] = []

    def cover(self, addresses: Iterable[Address]) -> None:
        for address in addresses:
            self.covered.append(address)
            area = self.areas.setdefault(address.memory, bytearray())
            stop = address.start + address.size
            area.extend(bytes(max(0, stop + stop % 2 - len(area))))

    def get(self, address: Address) -> bytes:
        with self.lock:
            return bytes(self.areas[address.memory][address.start : address.start + address.size])

    def put(self, address: Address, data: bytes) -> None:
        """For a bit, `data` is one byte that is 0 or 1."""
        with self.lock:
            area = self.areas[address.memory]
            if address.bit is None:
                area[address.start : address.start + len(data)] = data
            else:
                area[address.start] = area[address.start] & ~(1 << address.bit) | data[0] << address.bit
