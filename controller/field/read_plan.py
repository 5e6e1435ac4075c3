"""Turns the addresses wanted from one device into few requests, and its answers back into values.

It starts from the fewest, and divides those that the device will not serve: for a hole in its map, a cap on
the length, or one bad address among good ones.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from controller.field.link import Link, Refusal, SilenceError
from controller.station.addresses import REGISTER_TABLES, Address

Values = dict[Address, bytes | Refusal]

# Unwanted bytes worth reading to save an item. The periphery has holes, and reading one is a fault.
_GAP = {"P": 0, "AI": 0}
_USUAL_GAP = 16
# A refusal may have been passing, as during a download.
_MERGE_AGAIN_AFTER = 600
_SMALLEST_PART = 4  # bytes: a REAL is never put together from two moments
_LONGEST_NUMBER = 8
# Silences in a row, from a device that answers something else, after which the request is at fault.
_SILENCES, _SILENCES_ONCE_ANSWERED = 2, 6
_IGNORED = Refusal(
    "the device ignores this address, though it answers others. Check the address and its type."
)


@dataclass(eq=False)
class _Run:
    members: tuple[Address, ...]
    most: int | None = None  # bytes in a request, where the device takes fewer than its protocol
    answered: bool = False
    silences: int = 0
    rest: int = 0  # reads for which it is left out, as each try costs a timeout

    @property
    def start(self) -> int:
        return _extent(self.members[0])[0]

    @property
    def stop(self) -> int:
        return max(_extent(member)[1] for member in self.members)

    def span(self, start: int, stop: int) -> Address:
        return Address(*self.members[0].memory, start, None, stop - start)

    def without_holes(self) -> list["_Run"]:
        return [self] if len(parts := _merged(self.members, None, 0)) == 1 else parts


def _extent(address: Address) -> tuple[int, int]:
    start, stop = address.start, address.start + address.size
    return (start - start % 2, stop + stop % 2) if address.area in REGISTER_TABLES else (start, stop)


def _merged(addresses: Sequence[Address], link: Link | None, gap: int | None = None) -> list[_Run]:
    runs: list[_Run] = []
    for address in addresses:
        start, stop = _extent(address)
        if runs and (last := runs[-1]).members[0].memory == address.memory:
            near = start - last.stop <= (_GAP.get(address.area, _USUAL_GAP) if gap is None else gap)
            # Within one request, so that no number is put together from two moments.
            if near and (link is None or max(last.stop, stop) - last.start <= link.most(address.area)):
                last.members += (address,)
                continue
        runs.append(_Run((address,)))
    return runs


class NodePlan:
    """OPC UA answers for each node by itself, so there is nothing to merge, divide or learn."""

    learning = False

    def __init__(self, link: Link, addresses: Iterable[Address]) -> None:
        self._link, self._addresses = link, list(dict.fromkeys(addresses))

    def requests(self, address: Address) -> int:
        return 3 if address.kind == "status" else 1

    def read(self) -> Values:
        return dict(zip(self._addresses, self._link.read(self._addresses), strict=True))


class ReadPlan:
    """It outlasts a connection, and with it what has been learnt."""

    def __init__(
        self, link: Link, addresses: Iterable[Address], seams: Mapping[Address, Sequence[int]] | None = None
    ) -> None:
        """`seams` are the offsets at which a long area is best cut, if it must be."""
        self._link, self._seams = link, seams or {}
        self._addresses = sorted(set(addresses), key=lambda address: (address.memory, address.start))
        self._runs: list[_Run] = []
        self._spans: dict[_Run, list[Address]] = {}
        self._sizes: list[int] = []  # of a request, which an S7 settles anew on each connection
        self._reads = self._probes = 0
        self._keep_divided = False  # finding a silent hole again would cost timeouts
        self.learning = False  # the last silence may be the request's fault, and the next read will tell more

    def requests(self, address: Address) -> int:
        return next(len(self._parts(run)) for run in self._runs if address in run.members)

    def read(self) -> Values:
        self._reads += 1
        sizes = [self._link.most(address.area) for address in self._addresses[:1]]
        if sizes != self._sizes or (self._reads % _MERGE_AGAIN_AFTER == 0 and not self._keep_divided):
            self._sizes, self._runs, self._spans = sizes, _merged(self._addresses, self._link), {}
        self.learning, alive = False, any(self._suspect(run) for run in self._runs) and self._probe()
        values: Values = {}
        while waiting := [run for run in self._runs if run.members[0] not in values]:
            try:
                values |= self._read(waiting)
            except SilenceError as error:
                run = next(run for run in waiting if error.span in self._parts(run))
                blamed, run.silences = alive and self._suspect(run), run.silences + 1
                if not blamed:
                    self.learning = not run.answered
                    raise
                self._step_round_silence(run)
        return values

    def _suspect(self, run: _Run) -> bool:
        alone = len(self._runs) == 1 and run.stop - run.start <= _SMALLEST_PART
        enough = _SILENCES_ONCE_ANSWERED if run.answered else _SILENCES
        return run.silences >= enough - 1 and not (alone or run.rest)

    def _probe(self) -> bool:
        """Whether the device is there at all. It asks for one address after another, as any may be bad."""
        known = [member for run in self._runs if run.answered and not run.silences for member in run.members]
        choice = known or self._addresses
        try:
            self._link.read([self._least(choice[self._probes % len(choice)])])
        except SilenceError:
            self._probes += 1
            self.learning = self._probes == 1 < len(choice)
            raise
        return True

    def _least(self, address: Address) -> Address:
        start, stop = _extent(address)
        return Address(
            *address.memory, start, None, _SMALLEST_PART if address.size > _LONGEST_NUMBER else stop - start
        )

    def _step_round_silence(self, run: _Run) -> None:
        self._keep_divided = True
        if len(run.without_holes()) > 1:  # a device that ignores one hole ignores them all
            self._runs = [part for each in self._runs for part in each.without_holes()]
        elif not self._divide(run):
            run.rest = min(4**run.silences, _MERGE_AGAIN_AFTER)

    def _divide(self, run: _Run) -> bool:
        members, parts = run.members, run.without_holes()
        if len(parts) == 1 and len(members) > 1:
            parts = [_Run(members[: len(members) // 2]), _Run(members[len(members) // 2 :])]
        elif len(parts) == 1:
            longest = max(span.size for span in self._parts(run))
            if members[0].size <= _LONGEST_NUMBER or longest <= _SMALLEST_PART:
                return False
            parts = [_Run(members, max(longest * 2 // 3, _SMALLEST_PART), silences=min(run.silences, 1))]
        at = self._runs.index(run)
        self._runs[at : at + 1] = parts
        return True

    def _parts(self, run: _Run) -> list[Address]:
        if run not in self._spans:
            self._spans[run] = [run.span(*ends) for ends in pairwise(self._cuts(run))]
        return self._spans[run]

    def _cuts(self, run: _Run) -> Iterator[int]:
        start, stop, first = run.start, run.stop, run.members[0]
        least = first.size if _SMALLEST_PART < first.size <= _LONGEST_NUMBER else _SMALLEST_PART
        most = max(run.most or self._link.most(first.area), least)
        seams = [start + offset for offset in self._seams.get(first, ())]
        while stop - start > most:
            yield start
            anywhere = start + most // _SMALLEST_PART * _SMALLEST_PART
            start = max((seam for seam in seams if start < seam <= start + most), default=anywhere)
        yield from (start, stop)

    def _read(self, runs: list[_Run]) -> Values:
        """Leaves out the runs that it has divided."""
        asked = [run for run in runs if not run.rest]
        answers = iter(self._link.read([span for run in asked for span in self._parts(run)]))
        values: Values = {}
        for run in runs:
            if run.rest:
                run.rest, values[run.members[0]] = run.rest - 1, _IGNORED
                continue
            got = [next(answers) for _ in self._parts(run)]
            run.answered, run.silences = True, 0
            refusal = next((part for part in got if isinstance(part, Refusal)), None)
            if refusal and (len(run.members) > 1 or self._capped(run, got[0])) and self._divide(run):
                continue
            data = b"".join(part for part in got if isinstance(part, bytes))
            first = run.start
            for address in run.members:
                values[address] = refusal or data[address.start - first :][: address.size]
        return values

    def _capped(self, run: _Run, first: bytes | Refusal) -> bool:
        """A long area is refused, and yet its beginning can be read."""
        long = run.members[0].size > _LONGEST_NUMBER
        if not (long and isinstance(first, Refusal) and first.perhaps_too_long):
            return False
        try:
            return isinstance(self._link.read([self._least(run.members[0])])[0], bytes)
        except SilenceError as error:
            error.span = self._parts(run)[0]
            raise
