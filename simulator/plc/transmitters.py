"""The readings that local control works from: those that the daemon is shown, less any that have failed."""

import math

from controller.station.schema.station import StationSpec

_BEYOND_ANY_RANGE = 1e6


class Transmitters:
    def __init__(self, station: StationSpec) -> None:
        absent = set(station.block.absent) if station.block else set()
        if "pump.flow" in absent:
            absent |= {f"{name}.flow" for name in station.pumps}
        self._absent = absent - set(station.signals)
        self._meters = [f"{name}.flow" for name in station.pumps]
        self.values: dict[str, float] = {}

    def get(self, name: str) -> float | None:
        value = self.values.get(name, math.nan)
        return value if abs(value) < _BEYOND_ANY_RANGE and name not in self._absent else None

    def flow(self) -> float | None:
        """From the station's meter, or else from the pumps' own."""
        if (flow := self.get("flow")) is not None:
            return flow
        known = [flow for name in self._meters if (flow := self.get(name)) is not None]
        return sum(known) if len(known) == len(self._meters) else None
