"""Runs a model as it is written, at the fine step and with real tanks, and says which rules it breaks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.hydraulics.curves import Array
from controller.network.inp import FINE_STEP
from controller.network.planning.hydraulics import STALLED_KW, set_step
from controller.network.planning.problem import Problem
from controller.network.toolkit import Buffer, Project, en, solving

_AT_LIMIT, _SHORT = 1e-4, 1e-4  # m
_AT_TOP_ENDS = 1e-3  # m. A tank that begins full can only end just under it.
_OF_A_PUMP = (en.SETTING, en.ENERGY, en.FLOW)
_PASSING = 60  # s of a stalled pump or an unbalanced solution, which are not worth a word


class Breach(NamedTuple):
    rule: str
    subject: str | None
    second: int
    text: str


@dataclass(frozen=True)
class Outcome:
    times: Array
    levels: Array  # m, by tank
    speeds: Array  # by pump
    powers: Array
    flows: Array  # m³/s
    pump_costs: Array
    pump_kwh: Array
    starts: Array
    demand_charge: float
    broken: list[Breach]

    @property
    def cost(self) -> float:
        return float(self.pump_costs.sum() + self.demand_charge)

    @property
    def peak_kw(self) -> float:
        return float(self.powers[:-1].sum(axis=1).max())


def elapsed(second: float) -> str:
    return f"{int(second) // 3600}:{int(second) // 60 % 60:02}"


def check(problem: Problem, text: str) -> Outcome:
    model = problem.model
    with model.opened(text) as project, solving():
        rows, lowest, lowest_at = _run(problem, project)
    columns = np.cumsum([1, 1, len(model.tanks), len(model.pumps), len(model.pumps)])
    clock, unbalanced, heads, speeds, powers, flows = np.split(rows, columns, axis=1)
    times, running = clock[:, 0], speeds[:-1] > 0
    spans = np.diff(times)
    energy = powers[:-1] * spans[:, None] / 3600
    outcome = Outcome(
        times,
        heads * model.length - [tank.floor for tank in model.tanks],
        speeds,
        powers,
        flows * model.flow,
        (energy * model.prices(times[:-1])).sum(axis=0),
        energy.sum(axis=0),
        (running & ~np.roll(running, 1, axis=0)).sum(axis=0),
        float(problem.charges @ (powers[:-1] @ problem.meters).max(axis=0)),
        [],
    )
    outcome.broken.extend(
        [*_tanks(problem, outcome), *_pressures(problem, lowest, lowest_at), *_pumps(problem, outcome)]
    )
    if (seconds := spans @ unbalanced[:-1, 0]) > _PASSING:
        text = f"EPANET finds no balance for {seconds / 60:.0f} min, so its figures are in doubt."
        outcome.broken.append(Breach("unbalanced", None, int(times[unbalanced.argmax()]), text))
    return outcome


def _run(problem: Problem, project: Project) -> tuple[Array, Array, Array]:
    model, node, link = problem.model, en.getnodevalue, en.getlinkvalue
    heads, accuracy = Buffer(len(model.nodes)), en.getoption(project, en.ACCURACY)
    lowest, lowest_at = np.full(len(model.nodes), np.inf), np.zeros(len(model.nodes))
    set_step(project, FINE_STEP)
    en.openH(project)
    en.initH(project, en.NOSAVE)
    rows, step = [], 1
    while step:
        now = en.runH(project)
        rows.append(
            [now, en.getstatistic(project, en.RELATIVEERROR) > accuracy]
            + [node(project, tank.node, en.HEAD) for tank in model.tanks]
            + [link(project, pump.link, what) for what in _OF_A_PUMP for pump in model.pumps]
        )
        if now < model.horizon:
            en.getnodevalues(project, en.HEAD, heads.handle)
            lowest_at[heads.values < lowest] = now
            np.minimum(lowest, heads.values, out=lowest)
        step = en.nextH(project)
    return np.array(rows, dtype=float), lowest[problem.watched] * model.length, lowest_at[problem.watched]


def _tanks(problem: Problem, outcome: Outcome) -> list[Breach]:
    model, found = problem.model, []
    for tank, levels in zip(model.tanks, outcome.levels.T, strict=True):
        bottom, top = tank.levels[0], tank.levels[-1]
        for rule, words, gap in (
            ("dry", "runs dry", levels - bottom),
            ("full", "is held at its top", top - levels),
        ):
            # A tank that begins at a limit may take a while to leave it.
            there = (gap[1:] < _AT_LIMIT) & (np.diff(gap) <= 1e-9)
            if there.any() and not (rule == "full" and tank.name in problem.rules.may_fill):
                second = int(outcome.times[1 + there.argmax()])
                found.append(
                    Breach(rule, tank.name, second, f"Tank {tank.name} {words} at {elapsed(second)}.")
                )
        wanted = min(problem.rules.ends.get(tank.name, tank.start), top - _AT_TOP_ENDS)
        if (short := wanted - levels[-1]) > _SHORT:
            text = f"Tank {tank.name} ends {short / model.length:.3f} {model.length_name} too low."
            found.append(Breach("end_level", tank.name, model.horizon, text))
    return found


def _pressures(problem: Problem, lowest: Array, lowest_at: Array) -> list[Breach]:
    model, lacking, found = problem.model, problem.least_heads - lowest, []
    for at in np.argsort(-lacking)[: int((lacking > _SHORT).sum())].tolist():
        name, second = model.nodes[problem.watched[at]], int(lowest_at[at])
        words = (
            f"lacks {lacking[at] / model.length:.2f} {model.length_name} of head"
            if lacking[at] < 1e3
            else "is cut off"
        )
        found.append(Breach("pressure", name, second, f"Node {name} {words} at {elapsed(second)}."))
    return found


def _pumps(problem: Problem, outcome: Outcome) -> list[Breach]:
    most, spans, found = problem.rules.starts, np.diff(outcome.times), []
    for at, pump in enumerate(problem.model.planned):
        if most is not None and outcome.starts[at] > most:
            found.append(
                Breach("starts", pump.name, 0, f"Pump {pump.name} starts {outcome.starts[at]} times.")
            )
        stalled = (outcome.speeds[:-1, at] > 0) & (outcome.powers[:-1, at] < STALLED_KW)
        if (seconds := spans @ stalled) > _PASSING:
            text = f"Pump {pump.name} runs for {seconds / 60:.0f} min without delivering."
            found.append(Breach("stalled", pump.name, int(outcome.times[stalled.argmax()]), text))
    return found
