"""From a model and its rules to a timetable that has been checked."""

from collections.abc import Collection
from typing import Any, NamedTuple

from controller.errors import InputError
from controller.network.check import Outcome, check
from controller.network.inp import Timetables, with_timetables
from controller.network.model import Model
from controller.network.planning.plan import Duty, Plan
from controller.network.planning.problem import Problem, Rules
from controller.network.planning.search import Effort, search
from controller.station.validation import likely

_NUDGES = (1, -2, 3, -4, 6)  # s
_LARGE = 300  # nodes
_USUAL_SECONDS, _LONG_SECONDS = 45.0, 150.0


class Schedule(NamedTuple):
    problem: Problem
    plan: Plan
    timetables: Timetables
    text: str  # the model that runs to them
    outcome: Outcome


def usual_seconds(model: Model) -> float:
    return _LONG_SECONDS if len(model.nodes) > _LARGE else _USUAL_SECONDS


def refuse_unknown(model: Model, rules: Rules) -> None:
    pumps, tanks = [pump.name for pump in model.pumps], [tank.name for tank in model.tanks]
    metered = [name for charge in rules.charges for name in charge.pumps]
    asked: tuple[tuple[str, Collection[str], list[str]], ...] = (
        ("node", rules.pressures, model.nodes),
        ("tank", [*rules.may_fill, *rules.bands], tanks),
        ("pump", [*rules.speeds, *rules.off, *metered], pumps),
    )
    for kind, names, known in asked:
        for name in sorted(set(names) - set(known)):
            raise InputError(f"{model.name}: has no {kind} {name[:40]!r}. {likely(name, known)}")


def make_schedule(model: Model, rules: Rules, effort: Effort, guess: Plan | None = None) -> Schedule:
    refuse_unknown(model, rules)
    problem = Problem(model, rules)
    plan = search(problem, effort, guess)
    found = _checked(problem, plan)
    for nudge in _NUDGES:
        if (eased := _eased(found, nudge)) is None:
            break
        found = min(_checked(problem, eased), found, key=lambda one: len(one.outcome.broken))
    return found


def _eased(found: Schedule, nudge: int) -> Plan | None:
    """EPANET may fail to settle its valves for one step. With the steps shifted a little it mostly does."""
    plan, times = found.plan, [switch.time for duty in found.plan.duties for switch in duty.switches]
    passing = {breach.second for breach in found.outcome.broken if breach.rule == "pressure"}
    moved = {max((time for time in times if time <= second), default=0) for second in passing} - {0}
    for pump, duty in enumerate(plan.duties):
        switches = [s._replace(time=s.time + nudge) if s.time in moved else s for s in duty.switches]
        plan = plan.with_duty(pump, Duty.of(switches, found.problem.horizon, duty.always))
    return None if plan.duties == found.plan.duties else plan


def _checked(problem: Problem, plan: Plan) -> Schedule:
    model = problem.model
    timetables = {pump.name: plan.timetable(at) for at, pump in enumerate(model.planned)}
    text = with_timetables(model.text, timetables, model.horizon)
    return Schedule(problem, plan, timetables, text, check(problem, text))


def totals(outcome: Outcome) -> dict[str, Any]:
    return {
        "cost": round(outcome.cost, 4),
        "energy_kwh": round(float(outcome.pump_kwh.sum()), 3),
        "broken": [breach._asdict() for breach in outcome.broken],
        "peak_kw": round(outcome.peak_kw, 3),
        "demand_charge": round(outcome.demand_charge, 4),
    }
