"""EPANET as the search uses it: to run a whole plan, and to ask what one moment would be like."""

from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array
from controller.network.inp import FINE_STEP
from controller.network.model import Model
from controller.network.planning.plan import Plan
from controller.network.planning.problem import WORST_DEFICIT, Problem, Trace
from controller.network.toolkit import Buffer, Project, add_curve, each, en, solving

_SLIVER = 1e-4  # m
_CHUNK = 256  # steps whose heads are held at once
STALLED_KW = 1e-3


def _margins(heads: Array, aims: Array) -> Array:
    spare = heads - aims
    least = spare.min(axis=-1, initial=WORST_DEFICIT)
    return np.asarray(np.where(least >= 0, least, np.clip(spare, -WORST_DEFICIT, 0).sum(axis=-1)))


def set_step(project: Project, step: int) -> None:
    if step > FINE_STEP:  # at the fine step, each solution falls where it will for the user
        en.settimeparam(project, en.REPORTSTEP, step)
    en.settimeparam(project, en.HYDSTEP, step)
    en.settimeparam(project, en.RULESTEP, max(step // 10, min(step, 10)))


class Runner:
    """Runs plans on tanks that never fill or empty, so that a breach has a size and a slope.

    Each tank is given a vast volume in a sliver at its bottom, and at its top unless it may fill.
    """

    def __init__(self, problem: Problem, project: Project) -> None:
        self._problem, self._project, model = problem, project, problem.model
        self._own_controls = en.getcount(project, en.CONTROLCOUNT)
        self._heads = Buffer(len(model.nodes))
        self._spare = 1000 * problem.capacity
        self._is_pipe = [en.getlinktype(project, link) <= en.PIPE for link in model.switched]
        for tank, spare, fills in zip(model.tanks, self._spare, problem.fills, strict=True):
            low, high = tank.levels[0] + _SLIVER, tank.levels[-1] - _SLIVER * (not fills)
            points = [(level, spare + tank.volume(level)) for level in (low, *tank.levels[1:-1], high)]
            points = [
                (tank.levels[0] - 1e-9, 0.0),
                *points,
                (high + _SLIVER + 1e-9, points[-1][1] + (1e-6 if fills else spare)),
            ]
            curve = add_curve(project, np.array(points) / [model.length, model.length**3])
            en.setnodevalue(project, tank.node, en.VOLCURVE, curve)
            en.setnodevalue(
                project, tank.node, en.TANKLEVEL, min(max(tank.start, low), high - 1e-9) / model.length
            )
        en.openH(project)

    def run(self, plan: Plan, step: int) -> Trace:
        project, model = self._project, self._problem.model
        for control in range(en.getcount(project, en.CONTROLCOUNT), self._own_controls, -1):
            en.deletecontrol(project, control)
        for at, pump in enumerate(model.planned):
            for second, speed in plan.timetable(at):
                en.addcontrol(project, en.TIMER, pump.link, speed, 0, second)
        set_step(project, step)
        with solving():
            rows, margins = self._steps()
        times, volumes, powers, links = np.split(
            rows, np.cumsum([2, len(model.tanks), len(model.pumps)]), axis=1
        )
        times, trials = times.T
        stalled = ((plan.settings(times) > 0) & (powers[:, : len(model.planned)] < STALLED_KW)).sum(axis=1)
        # Past its trials EPANET freezes the valves as they happen to be. One such solution says nothing.
        lost = trials > en.getoption(project, en.TRIALS)
        passing = np.flatnonzero(lost[:-1] & ~lost[1:])
        margins[passing], stalled[passing] = margins[passing + 1], stalled[passing + 1]
        return Trace(times, volumes * model.length**3 - self._spare, powers, margins, stalled, links)

    def _steps(self) -> tuple[Array, Array]:
        project, problem, model = self._project, self._problem, self._problem.model
        node, link, volume, power = en.getnodevalue, en.getlinkvalue, en.TANKVOLUME, en.ENERGY
        tanks, pumps = [tank.node for tank in model.tanks], [pump.link for pump in model.pumps]
        heads, rows, margins = np.empty((_CHUNK, len(model.nodes))), [], []
        en.initH(project, en.INITFLOW)
        step, held = 1, 0
        while step:
            row = [en.runH(project), en.getstatistic(project, en.ITERATIONS)]
            row += [node(project, tank, volume) for tank in tanks]
            row += [link(project, pump, power) for pump in pumps]
            if model.switched:
                row += map(self._state, model.switched, self._is_pipe)
            rows.append(row)
            en.getnodevalues(project, en.HEAD, self._heads.handle)
            heads[held] = self._heads.values
            step, held = en.nextH(project), held + 1
            if held == _CHUNK or not step:
                margins.append(_margins(heads[:held, problem.watched] * model.length, problem.aimed_heads))
                held = 0
        return np.array(rows), np.concatenate(margins)

    def _state(self, link: int, is_pipe: bool) -> float:
        """Its setting; or -1 if it is shut, and -2 if it is wide open."""
        setting = 0.0 if is_pipe else en.getlinkvalue(self._project, link, en.SETTING)
        return setting if setting > 0 else -1.0 - bool(en.getlinkvalue(self._project, link, en.STATUS))


class Moment(NamedTuple):
    time: int
    levels: tuple[float, ...]
    speeds: tuple[float, ...]
    links: tuple[float, ...]


class Answers(NamedTuple):
    """A row for each moment."""

    inflows: Array  # m³/s, by tank
    powers: Array
    margins: Array
    stalled: Array


class Prober:
    """Solves single moments, with the model's controls replaced by the states that they had in a run."""

    def __init__(self, problem: Problem, project: Project) -> None:
        self._problem, self._project = problem, project
        for control in reversed(each(project, en.CONTROLCOUNT)):
            en.deletecontrol(project, control)
        self._heads = Buffer(len(problem.model.nodes))
        self._trials = max(en.getoption(project, en.TRIALS), 100)
        en.setoption(project, en.TRIALS, self._trials)
        en.openH(project)
        en.initH(project, en.INITFLOW)

    def ask(self, moments: list[Moment]) -> Answers:
        problem, model = self._problem, self._problem.model
        with solving():
            rows, heads = self._solve(model, moments)
        inflows, powers = np.split(rows, [len(model.tanks)], axis=1)
        speeds = np.array([moment.speeds for moment in moments])
        stalled = ((speeds > 0) & (powers[:, : len(model.planned)] < STALLED_KW)).sum(axis=1)
        return Answers(
            inflows * model.flow, powers, _margins(heads * model.length, problem.aimed_heads), stalled
        )

    def _solve(self, model: Model, moments: list[Moment]) -> tuple[Array, Array]:
        project, watched = self._project, self._problem.watched
        node, link, inflow, power = en.getnodevalue, en.getlinkvalue, en.DEMAND, en.ENERGY
        tanks, pumps = [tank.node for tank in model.tanks], [pump.link for pump in model.pumps]
        rows, heads = [], np.empty((len(moments), len(watched)))
        last = Moment(-1, (-1.0,) * len(tanks), (-1.0,) * len(model.planned), ())
        for at, moment in enumerate(moments):
            en.settimeparam(project, en.HTIME, moment.time)
            for tank, level, before in zip(tanks, moment.levels, last.levels, strict=True):
                if level != before:
                    en.setnodevalue(project, tank, en.TANKLEVEL, level / model.length)
            for pump, speed, before in zip(pumps, moment.speeds, last.speeds, strict=False):
                if speed != before:
                    en.setlinkvalue(project, pump, en.SETTING, speed)
            if moment.links != last.links:
                for index, state in zip(model.switched, moment.links, strict=True):
                    en.setlinkvalue(
                        project, index, *((en.SETTING, state) if state > 0 else (en.STATUS, -1 - state))
                    )
            en.runH(project)
            if (
                en.getstatistic(project, en.ITERATIONS) > self._trials
            ):  # its valves were frozen, so it goes on
                en.runH(project)
            rows.append([node(project, n, inflow) for n in tanks] + [link(project, k, power) for k in pumps])
            en.getnodevalues(project, en.HEAD, self._heads.handle)
            heads[at] = self._heads.values[watched]
            last = moment
        return np.array(rows), heads
