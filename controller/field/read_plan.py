"""Turns the addresses wanted from one device into few requests, and its answers back into values."""

from collections.abc import Iterable
from typing import NamedTuple

from controller.field.link import Link, Refusal
from controller.station.addresses import REGISTER_TABLES, Address

Values = dict[Address, bytes | Refusal]

# Unwanted bytes worth reading to save an item. The periphery has holes, and reading one is a fault.
_GAP = {"P": 0}
_USUAL_GAP = 16
# A refusal may have been passing, as during a download.
_MERGE_AGAIN_AFTER = 600


class _Run(NamedTuple):
    start: int
    stop: int
    members: tuple[Address, ...]

    def spans(self, most: int) -> list[Address]:
        area, block = self.members[0].memory
        starts = range(self.start, self.stop, most)
        return [Address(area, block, start, None, min(most, self.stop - start)) for start in starts]


def _alone(address: Address) -> _Run:
    start, stop = address.start, address.start + address.size
    if address.area in REGISTER_TABLES:
        start, stop = start - start % 2, stop + stop % 2
    return _Run(start, stop, (address,))


class ReadPlan:
    """For one connection, since the size of a request is negotiated."""

    def __init__(self, link: Link, addresses: Iterable[Address]) -> None:
        self._link = link
        self._merged: list[_Run] = []
        for address in sorted(set(addresses), key=lambda address: (address.memory, address.start)):
            self._add(_alone(address))
        self._runs, self._reads = self._merged, 0

    def _add(self, run: _Run) -> None:
        address = run.members[0]
        if self._merged and (last := self._merged[-1]).members[0].memory == address.memory:
            stop = max(last.stop, run.stop)
            near = run.start - last.stop <= _GAP.get(address.area, _USUAL_GAP)
            # Within one request, so that no number is put together from two moments.
            if near and stop - last.start <= self._link.most(address.area):
                self._merged[-1] = _Run(last.start, stop, (*last.members, address))
                return
        self._merged.append(run)

    def read(self) -> Values:
        self._reads += 1
        if self._reads % _MERGE_AGAIN_AFTER == 0:
            self._runs = self._merged
        values = self._read(self._runs)
        spoilt = [r for r in self._runs if len(r.members) > 1 and isinstance(values[r.members[0]], Refusal)]
        if spoilt:  # by one member or by a hole between two: the others must not suffer for it
            singles = [_alone(address) for run in spoilt for address in run.members]
            self._runs = [run for run in self._runs if run not in spoilt] + singles
            values |= self._read(singles)
        return values

    def _read(self, runs: list[_Run]) -> Values:
        spans = [run.spans(self._link.most(run.members[0].area)) for run in runs]
        answers = iter(self._link.read([span for parts in spans for span in parts]))
        values: Values = {}
        for run, parts in zip(runs, spans, strict=True):
            got = [next(answers) for _ in parts]
            refusal = next((part for part in got if isinstance(part, Refusal)), None)
            data = b"".join(part for part in got if isinstance(part, bytes))
            for address in run.members:
                at = address.start - run.start
                values[address] = refusal or data[at : at + address.size]
        return values
