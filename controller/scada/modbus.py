"""The cycle's one door to the Modbus server. All that the cycle does is leave its report here."""

from collections.abc import Callable
from time import monotonic
from typing import Any, NamedTuple

from controller.control.report import Report
from controller.scada.registers import VERSION, packed, registers
from controller.scada.server import Server
from controller.scada.values import TagReader
from controller.scada.writes import Submit, Writes
from controller.station.load import Station
from controller.telemetry.tags import Value, Values


class _Moment(NamedTuple):
    report: Report
    now: float  # by the daemon's clock
    made: float  # by time.monotonic
    cycles: int


class ModbusDoor:
    def __init__(self, station: Station, orders: Callable[[], dict[str, Any]], submit: Submit) -> None:
        """`orders` gives those in force."""
        spec = station.spec.scada.modbus
        assert spec is not None
        self._table, self._pumps = registers(station), len(station.works.pumps)
        self._reader, self._orders = TagReader(station), orders
        self._writes = Writes(self._table, spec.commands, submit, lambda: self._reader.orders(orders()))
        self._stale_after = max(3 * station.settings.cycle, 3.0)
        self._latest: _Moment | None = None
        self._cycles = 0  # that `_values` are of
        self._values: Values = {}
        self._packed: tuple[object, bytes] = None, b""
        self.server = Server(spec, self, self._follow)

    def show(self, report: Report, now: float) -> None:
        self._latest = _Moment(report, now, monotonic(), self._latest.cycles + 1 if self._latest else 1)

    def close(self) -> None:
        self.server.close()

    def _follow(self) -> None:
        """Keeps the totals, whether or not anybody reads."""
        if (moment := self._latest) and (passed := moment.cycles - self._cycles):
            self._values = self._reader.values(moment.report, moment.now, self._orders(), passed)
            self._cycles = moment.cycles

    def read(self) -> bytes:
        self._follow()
        stale = self._latest is None or monotonic() - self._latest.made > self._stale_after
        own = {"version": VERSION, "beat": self._cycles, "stale": stale}
        fresh = self._reader.orders(self._orders()) | {name: Value(value) for name, value in own.items()}
        fresh["orders/acknowledge"] = Value(self._writes.acknowledging)
        if fresh != self._packed[0]:
            values = self._values if self._cycles else {"state": Value("starting")}
            if stale:  # a number that has stopped must not pass for a steady one; alarms must not clear
                values = {name: each for name, each in values.items() if not isinstance(each.value, float)}
            self._packed = fresh, packed(self._table, values | fresh, self._pumps)
        return self._packed[1]

    async def write(self, offset: int, data: bytes, client: str) -> None:
        await self._writes.write(offset, data, client, self._latest.report.alarms if self._latest else ())
