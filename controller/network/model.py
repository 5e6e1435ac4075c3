"""What planning needs to know of an EPANET model. Heads are in metres, and volumes in cubic metres."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from controller import units
from controller.errors import InputError
from controller.hydraulics.curves import Array
from controller.network.inp import left_to_fill, released
from controller.network.toolkit import Project, curve_points, each, en, open_project, pattern_values

DAY = 86400
_LONGEST, _MOST_PUMPS, _MOST_TANKS = 31 * DAY, 200, 100
_MANIFOLD = 12  # pipes, at most, between two pumps of one station
_FOOT = units.HEAD["ft"]
_FLOWS = {
    en.CFS: _FOOT**3,
    en.GPM: units.FLOW["gpm"],
    en.MGD: units.FLOW["mgd"],
    en.IMGD: 4546.09 / DAY,
    en.AFD: 43560 * _FOOT**3 / DAY,
    en.LPS: 1e-3,
    en.LPM: 1e-3 / 60,
    en.MLD: 1e3 / DAY,
    en.CMH: 1 / 3600,
    en.CMD: 1 / DAY,
    en.CMS: 1.0,
}


@dataclass(frozen=True)
class Pump:
    name: str
    link: int
    speeds: tuple[float, float]  # the least and the most at which the file runs it
    prices: Array  # for a kWh, in each period of its pattern
    controlled: bool  # by a pattern, a control or a rule of the file


@dataclass(frozen=True)
class Tank:
    name: str
    node: int
    floor: float  # its elevation
    levels: Array  # from the lowest to the highest
    volumes: Array  # above the lowest level
    start: float
    triggers: tuple[float, ...]  # levels at which a control or a rule acts

    def volume(self, level: float) -> float:
        return float(np.interp(level, self.levels, self.volumes))

    def level(self, volume: Array) -> Array:
        return np.interp(volume, self.volumes, self.levels)


class Model:
    """`left` names pumps that stay under the file's controls, and `filling` tanks that their controls need
    not keep from the top. `adjust` changes each copy as it is opened.
    """

    def __init__(
        self,
        text: str,
        name: str,
        left: Collection[str] = (),
        filling: Collection[str] = (),
        adjust: Callable[[Project], None] | None = None,
    ) -> None:
        self.own_text, self.name, self._adjust, self.notes = text, name, adjust, list[str]()
        with self._adjusted(text) as project:
            self._read_options(project)
            links = [k for k in each(project, en.LINKCOUNT) if en.getlinktype(project, k) == en.PUMP]
            actions = list(_actions(project))
            pumps = [_pump(project, link, actions) for link in links]
            self.planned = [pump for pump in pumps if pump.name not in left]
            self.pumps = self.planned + [pump for pump in pumps if pump.name in left]
            text = released(text, {pump.name for pump in self.planned}, _idle_pipe(project))
        self.text, lifted = left_to_fill(text, filling)
        self.notes += [f"the tank may fill, so this control is left out: {control}" for control in lifted]
        with self.opened(self.text) as project:
            self.switched = sorted({link for link, _ in _actions(project)})  # by controls and rules that stay
            self._read_nodes(project)
            self._read_layout(project)
        if len(self.pumps) > _MOST_PUMPS or len(self.tanks) > _MOST_TANKS:
            most = f"{_MOST_PUMPS} pumps and {_MOST_TANKS} tanks"
            raise InputError(f"{name}: the limit is {most}. Plan a part of the network.")

    @contextmanager
    def opened(self, text: str) -> Iterator[Project]:
        with self._adjusted(text) as project:
            if not en.gettimeparam(project, en.DURATION):
                en.settimeparam(project, en.DURATION, DAY)
            yield project

    @contextmanager
    def _adjusted(self, text: str) -> Iterator[Project]:
        project = open_project(text, self.name)
        try:
            if self._adjust:
                self._adjust(project)
            yield project
        finally:
            en.deleteproject(project)

    def _read_options(self, project: Project) -> None:
        self.flow = _FLOWS[en.getflowunits(project)]
        self.length, self.length_name = (_FOOT, "ft") if en.getflowunits(project) < en.LPS else (1.0, "m")
        if not (duration := en.gettimeparam(project, en.DURATION)):
            self.notes.append("the model has no Duration in [TIMES], so a day is planned.")
        self.horizon: int = duration or DAY
        self.period: int = en.gettimeparam(project, en.PATTERNSTEP)
        self.pattern_start: int = en.gettimeparam(project, en.PATTERNSTART)
        self.clock: int = en.gettimeparam(project, en.STARTTIME)
        self.demand_charge: float = en.getoption(project, en.DEMANDCHARGE)
        if self.horizon > _LONGEST:
            raise InputError(
                f"{self.name}: lasts more than {_LONGEST // DAY} days. Shorten Duration in [TIMES]."
            )

    def _read_nodes(self, project: Project) -> None:
        kinds = {node: en.getnodetype(project, node) for node in each(project, en.NODECOUNT)}
        self.nodes: list[str] = [en.getnodeid(project, node) for node in kinds]
        self.elevations = self.length * np.array([en.getnodevalue(project, n, en.ELEVATION) for n in kinds])
        self.consumers = [
            self.nodes[node - 1]
            for node, kind in kinds.items()
            if kind == en.JUNCTION
            and any(
                en.getbasedemand(project, node, k + 1) > 0 for k in range(en.getnumdemands(project, node))
            )
        ]
        triggers = _triggers(project)
        tanks = (_tank(project, n, self.length, triggers[n]) for n, kind in kinds.items() if kind == en.TANK)
        self.tanks = [tank for tank in tanks if tank.volumes[-1] > 0]

    def _read_layout(self, project: Project) -> None:
        """How many pipes lie between each two pumps, and which are in parallel."""
        ends = {link: en.getlinknodes(project, link) for link in each(project, en.LINKCOUNT)}
        pumps = {pump.link for pump in self.pumps}
        sides = np.array([ends[pump.link] for pump in self.pumps])
        pipes = np.array([nodes for link, nodes in ends.items() if link not in pumps], dtype=int).reshape(
            -1, 2
        )
        size = len(self.nodes) + 1
        graph = sparse.coo_array((np.ones(len(pipes)), (pipes[:, 0], pipes[:, 1])), shape=(size, size))
        hops = shortest_path(graph, directed=False, unweighted=True, indices=sides.ravel())[:, sides.ravel()]
        hops = np.minimum(hops, size).reshape(len(sides), 2, len(sides), 2)
        self.apart = hops.min(axis=(1, 3))
        self.beside = np.maximum(hops[:, 0, :, 0], hops[:, 1, :, 1]) <= _MANIFOLD

    def prices(self, times: Array) -> Array:
        """For a kWh, by time and pump."""
        periods = (np.asarray(times).astype(int) + self.pattern_start) // self.period
        return np.stack([pump.prices[periods % len(pump.prices)] for pump in self.pumps], axis=-1)


def _actions(project: Project) -> Iterator[tuple[int, float]]:
    """The link of each control and rule action, and the speed that it would give a pump."""
    for control in each(project, en.CONTROLCOUNT):
        _, link, setting, _, _ = en.getcontrol(project, control)
        yield link, 1.0 if setting == en.SET_OPEN else setting
    for rule in each(project, en.RULECOUNT):
        _, thens, elses, _ = en.getrule(project, rule)
        for get, count in ((en.getthenaction, thens), (en.getelseaction, elses)):
            for action in range(count):
                link, status, setting = get(project, rule, action + 1)
                yield link, 1.0 if status == en.R_IS_OPEN else setting


def _triggers(project: Project) -> dict[int, list[float]]:
    levels = defaultdict(list)
    for control in each(project, en.CONTROLCOUNT):
        _, _, _, node, level = en.getcontrol(project, control)
        levels[node].append(level)
    for rule in each(project, en.RULECOUNT):
        for premise in range(en.getrule(project, rule)[0]):
            _, kind, node, variable, _, _, value = en.getpremise(project, rule, premise + 1)
            if kind == en.R_NODE and variable in (en.R_LEVEL, en.R_HEAD, en.R_GRADE):
                levels[node].append(
                    value - (variable != en.R_LEVEL) * en.getnodevalue(project, node, en.ELEVATION)
                )
    return levels


def _pump(project: Project, link: int, actions: list[tuple[int, float]]) -> Pump:
    def value(what: int) -> float:
        return float(en.getlinkvalue(project, link, what))

    speeds = [speed for acted_on, speed in actions if acted_on == link]
    pattern = value(en.LINKPATTERN)
    controlled = bool(speeds or pattern)
    speeds += pattern_values(project, pattern).tolist() if pattern else [value(en.INITSETTING)]
    running = [round(speed, 4) for speed in speeds if speed > 0] or [value(en.INITSETTING) or 1.0]
    price = value(en.PUMP_ECOST) if value(en.PUMP_ECOST) > 0 else en.getoption(project, en.GLOBALPRICE)
    prices = price * pattern_values(project, value(en.PUMP_EPAT) or en.getoption(project, en.GLOBALPATTERN))
    return Pump(en.getlinkid(project, link), link, (min(running), max(running)), prices, controlled)


def _tank(project: Project, node: int, length: float, triggers: list[float]) -> Tank:
    floor, low, high, start, diameter, curve = (
        en.getnodevalue(project, node, what)
        for what in (en.ELEVATION, en.MINLEVEL, en.MAXLEVEL, en.TANKLEVEL, en.TANKDIAM, en.VOLCURVE)
    )
    levels = np.array([low, high])
    volumes = levels * np.pi * diameter**2 / 4
    if curve:
        across, up = curve_points(project, curve).T
        levels = np.array([low, *across[(across > low + 0.01) & (across < high - 0.01)], high])
        volumes = np.interp(levels, across, up)
    return Tank(
        en.getnodeid(project, node),
        node,
        floor * length,
        levels * length,
        (volumes - volumes[0]) * length**3,
        start * length,
        tuple(level * length for level in triggers),
    )


def _idle_pipe(project: Project) -> str:
    idle = (
        en.getlinkid(project, link)
        for link in each(project, en.LINKCOUNT)
        if en.getlinktype(project, link) == en.PIPE
        and en.getlinkvalue(project, link, en.INITSTATUS)
        and not en.getlinkvalue(project, link, en.LINK_INCONTROL)
    )
    return next(idle, "")
