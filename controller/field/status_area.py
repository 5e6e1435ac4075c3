"""Reads a device, and with it the block's status area as one moment, or as near to one as its link allows."""

import time
from collections.abc import Collection

from controller import layout
from controller.field.link import Link
from controller.field.read_plan import NodePlan, ReadPlan, Values
from controller.station.addresses import Address

_READS_OF_A_TORN_AREA = 4
_QUICK = 0.04  # a read that often fits between two refreshes
_MOST_REFRESHES = 50  # between the first request and the last
_HEAD = sum(item.size for item in layout.STATUS.head)
_PUMP = sum(item.size for item in layout.STATUS.pump)


class DeviceReader:
    def __init__(self, link: Link, addresses: Collection[Address], status: Address | None) -> None:
        """A long area is cut between pumps, so that each pump's values are of one moment."""
        self._status = status
        seams = {status: range(_HEAD, status.size - 2, _PUMP)} if status else None
        nodes = any(address.node for address in addresses)
        self.plan = NodePlan(link, addresses) if nodes else ReadPlan(link, addresses, seams)

    def read(self) -> Values:
        for left in reversed(range(_READS_OF_A_TORN_AREA)):
            began, values = time.monotonic(), self.plan.read()
            if not self._status or not isinstance(area := values[self._status], bytes):
                break
            refreshes = (int.from_bytes(area[-2:]) - int.from_bytes(area[4:6])) % 0x10000
            if not refreshes:
                break
            in_parts = self.plan.requests(self._status) > 1 and refreshes <= _MOST_REFRESHES
            if in_parts and (not left or time.monotonic() - began > _QUICK):
                # Every part is at least as new as the first beat, which is the one that a command echoes.
                return values | {self._status: area[:-2] + area[4:6]}
        return values
