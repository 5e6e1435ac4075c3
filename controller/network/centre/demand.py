"""Corrects the model's demands by each zone's water balance: what was pumped in, less what was stored."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from controller.hydraulics.curves import Array
from controller.network.model import Model
from controller.network.toolkit import Project, each, en, pattern_values

_WINDOW = 900.0
_MEMORY = 8 * 3600.0
_TRUST = 900.0  # the model's own demands count for as much as this long a balance
_FACTORS = (0.4, 2.5)


@dataclass
class Zone:
    """Nodes that are joined by more than pumps."""

    name: str  # of its first tank, or else of its first node
    nodes: list[int]
    tanks: list[int]  # places in the model's lists
    pumps: dict[str, float]  # 1 for one that feeds it, and -1 for one that draws on it
    closed: bool  # no reservoir feeds it, so a balance tells its demand
    demands: dict[float, float]  # m³/s by pattern
    springs: dict[float, float]  # the negative ones
    used: float = 0.0  # m³, fading
    forecast: float = 0.0
    window: list[float] = field(default_factory=list)  # its start, the volume then, inflow and forecast since


class Demand:
    def __init__(self, model: Model) -> None:
        self._model, self._last = model, math.nan
        with model.opened(model.own_text) as project:
            self.zones = _zones(model, project)
            used = {pattern for zone in self.zones for pattern in (*zone.demands, *zone.springs)}
            self._patterns = {pattern: pattern_values(project, pattern) for pattern in used}

    def _rate(self, demands: Mapping[float, float], second: float) -> float:
        period, patterns = int(second // self._model.period), self._patterns
        return sum(base * patterns[at][period % len(patterns[at])] for at, base in demands.items())

    def note(
        self, flows: Mapping[str, float], levels: Mapping[str, float], second: float, now: float
    ) -> None:
        """`flows` and `levels` hold only what is measured now. `second` is the model's pattern time."""
        elapsed, self._last = now - self._last, now
        for zone in self.zones:
            tanks = [self._model.tanks[at] for at in zone.tanks]
            known = flows.keys() >= zone.pumps.keys() and all(tank.name in levels for tank in tanks)
            if not (zone.closed and known and elapsed < _WINDOW):
                zone.window = []
                continue
            volume = sum(tank.volume(levels[tank.name]) for tank in tanks)
            began, before, inflow, forecast = zone.window or (now, volume, 0.0, 0.0)
            if zone.window:
                pumped = sum(way * flows[pump] for pump, way in zone.pumps.items())
                inflow += elapsed * (pumped - self._rate(zone.springs, second))
                forecast += elapsed * self._rate(zone.demands, second)
            zone.window = [began, before, inflow, forecast]
            if now - began >= _WINDOW:
                fade = math.exp((began - now) / _MEMORY)
                zone.used = fade * zone.used + inflow - (volume - before)
                zone.forecast = fade * zone.forecast + forecast
                zone.window = [now, volume, 0.0, 0.0]

    def factors(self) -> dict[str, float]:
        """By zone. One with no balance of its own goes by all the others."""
        measured = [zone for zone in self.zones if zone.forecast > 0]
        return {
            zone.name: self._factor([zone] if zone in measured else measured)
            for zone in self.zones
            if zone.demands
        }

    def _factor(self, zones: list[Zone]) -> float:
        means = {pattern: float(values.mean()) for pattern, values in self._patterns.items()}
        trust = _TRUST * sum(base * means[at] for zone in zones for at, base in zone.demands.items())
        used, forecast = (
            sum(part) + trust for part in ([z.used for z in zones], [z.forecast for z in zones])
        )
        return min(max(float(used / forecast), _FACTORS[0]), _FACTORS[1]) if forecast > 0 else 1.0

    def by_node(self) -> dict[int, float]:
        factors = self.factors()
        return {node: factors[zone.name] for zone in self.zones if zone.demands for node in zone.nodes}


def _zone_numbers(model: Model, project: Project) -> Array:
    pumps = {pump.link for pump in model.pumps}
    ends = [en.getlinknodes(project, link) for link in each(project, en.LINKCOUNT) if link not in pumps]
    joined, size = np.array(ends, dtype=int).reshape(-1, 2), len(model.nodes) + 1
    graph = sparse.coo_array((np.ones(len(joined)), (joined[:, 0], joined[:, 1])), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1])


def _zones(model: Model, project: Project) -> list[Zone]:
    numbers, zones = _zone_numbers(model, project), dict[float, Zone]()
    scale = model.flow * en.getoption(project, en.DEMANDMULT)
    for node in each(project, en.NODECOUNT):
        zone = zones.setdefault(numbers[node], Zone(model.nodes[node - 1], [], [], {}, True, {}, {}))
        kind = en.getnodetype(project, node)
        zone.closed &= kind != en.RESERVOIR
        for category in range(1, en.getnumdemands(project, node) + 1) if kind == en.JUNCTION else ():
            pattern = en.getdemandpattern(project, node, category) or en.getoption(project, en.DEMANDPATTERN)
            if base := scale * en.getbasedemand(project, node, category):
                side = zone.demands if base > 0 else zone.springs
                side[pattern] = side.get(pattern, 0.0) + base
        zone.nodes += [node] * (kind == en.JUNCTION)
    for at, tank in reversed(list(enumerate(model.tanks))):
        zones[numbers[tank.node]].tanks.append(at)
        zones[numbers[tank.node]].name = tank.name
    for pump in model.pumps:
        inlet, outlet = (zones[numbers[node]] for node in en.getlinknodes(project, pump.link))
        if inlet is not outlet:
            inlet.pumps[pump.name], outlet.pumps[pump.name] = -1.0, 1.0
    return list(zones.values())
