"""A whole schedule: the search's course made exact by dispatch, with its bound and what it could not keep."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from controller.dispatch.plan import Service
from controller.dispatch.planner import Planner
from controller.hydraulics.curves import runs
from controller.hydraulics.point import PumpPoint
from controller.hydraulics.waterworks import Setting, Waterworks, settled_head
from controller.scheduling.charges import Charge
from controller.scheduling.cost_to_go import lower_bound
from controller.scheduling.least_bill import Effort, least_bill
from controller.scheduling.lineups import Lineups
from controller.scheduling.penalties import Penalties
from controller.scheduling.problem import Flags, Outlook, Rules, Setup, Start
from controller.scheduling.search import Course

_EFFORT = Effort(width=500, probes=16)
_INSIDE = 0.001  # of a span of flows: settling on the system curve must not carry a pump out of band

Rule = Literal["level", "stoppage", "power", "flow_change", "end_level", "emptying", "reserve", "band"]


class Step(NamedTuple):
    level: float  # at its start, which sets the head
    end_level: float
    head: float
    points: Mapping[int, PumpPoint]
    excess: float  # m³ of the load that neither the pumps nor the storage could take

    @property
    def flow(self) -> float:
        return sum([point.flow for point in self.points.values()], 0.0)

    @property
    def power(self) -> float:
        return sum([point.power for point in self.points.values()], 0.0)


class Breach(NamedTuple):
    """A rule that is not kept from step `first` to step `last`."""

    rule: Rule
    first: int
    last: int
    amount: float  # for the level the m³ in all; otherwise the worst level, flow, power or band distance


class Schedule(NamedTuple):
    steps: list[Step]
    cost: float  # of the energy
    bound: float | None  # None where a rule is broken: the bound is on plans that keep them
    breaches: list[Breach]


def make_schedule(
    works: Waterworks,
    rules: Rules,
    setup: Setup,
    outlook: Outlook,
    start: Start,
    charges: Sequence[Charge] = (),
) -> Schedule:
    lineups = Lineups(works, setup, rules.max_power, samples=17 if len(works.pumps) <= 4 else 5)
    penalties = Penalties(lineups, rules, outlook, start)
    steps = list(_settled(lineups, least_bill(lineups, rules, outlook, start, charges, _EFFORT), penalties))
    costs = outlook.price * outlook.seconds * [step.power for step in steps]
    breaches = list(_breaches(lineups, rules, penalties, steps))
    cost, bound = float(costs.sum()), None
    if not breaches:
        finer = Lineups(works, setup, rules.max_power, samples=min(max(600 // lineups.flow.shape[1], 5), 65))
        bound = min(lower_bound(finer, penalties, float(np.abs(costs).sum())), cost)
    return Schedule(steps, cost, bound, breaches)


def _settled(lineups: Lineups, course: Course, penalties: Penalties) -> Iterator[Step]:
    store, level, backlog = lineups.store, float(course.level[0]), penalties.start
    for step, (load, seconds) in enumerate(zip(course.outlook.load, penalties.seconds, strict=True)):
        # Whatever the tables were out by in the steps before is made up here.
        flow = course.flow[step] + (backlog - store.backlog(course.level[step])) / seconds
        pumps = frozenset(np.flatnonzero(course.running[step]).tolist())
        head, points = _operate(lineups, pumps, level, course.flow[step], flow, not course.stray[step])
        backlog += (load - sum([point.flow for point in points.values()])) * seconds
        excess, backlog = max(backlog - penalties.brim, 0.0), min(backlog, penalties.brim)
        yield Step(level, level := store.level(backlog), head, points, excess)


def _operate(
    lineups: Lineups, pumps: frozenset[int], level: float, tabled: float, wanted: float, in_band: bool
) -> tuple[float, Mapping[int, PumpPoint]]:
    """These pumps on the system curve, as near to the wanted flow as they come, for the least power."""
    works, store, far = lineups.works, lineups.store, lineups.setup.far_level
    curve, suction = store.curve(level, far), store.suction_level(level, far)
    service = Service(pumps, frozenset(range(len(works.pumps))) - pumps, counted=False)
    head = curve.head(tabled)
    settings: dict[int, Setting] = {}
    for _ in range(8 if pumps else 0):
        planner = Planner(works, head, suction, service)
        reach = planner.reach(in_band) or planner.reach(in_band=False)
        if reach is None:
            break
        inside = _INSIDE * (reach[1] - reach[0])
        flow = min(max(wanted, reach[0] + inside), reach[1] - inside)
        plan = planner.least_power(flow)
        if plan.status != "optimal" and in_band:  # in a gap between speeds or blade steps
            sides = planner.most_flow(flow, in_band=True), planner.least_flow_above(flow, in_band=True)
            plan = min((p for p in sides if p and p.points), key=lambda p: abs(p.flow - flow), default=plan)
        if not curve.resistance or abs(curve.head(plan.flow) - head) <= 1e-7 * head:
            return head, plan.points
        settings = {p: Setting(works.pumps[p].unit, at.speed, at.blade) for p, at in plan.points.items()}
        head = (
            curve.head(flow)
            if flow == wanted and plan.meets_flow
            else settled_head([*settings.values()], curve)
        )
    head = settled_head([*settings.values()], curve)
    return head, {pump: unit.point_at(speed, blade, head) for pump, (unit, speed, blade) in settings.items()}


def _breaches(lineups: Lineups, rules: Rules, penalties: Penalties, steps: list[Step]) -> Iterator[Breach]:
    """Found from the exact steps, and not from what the search believed."""
    store, outlook = lineups.store, penalties.outlook
    levels = np.array([step.end_level for step in steps])
    backlog, slack = store.backlogs(levels), 1e-9 * (penalties.brim - penalties.floor)
    excess = np.array([step.excess for step in steps])
    excess += np.maximum(penalties.floor - backlog, 0) * [bool(step.points) for step in steps]
    for first, last in runs(excess > slack):
        yield Breach("level", first, last, float(excess[first : last + 1].sum()))
    flows, powers = np.array([(step.flow, step.power) for step in steps]).T
    jumps = np.abs(np.diff(flows, prepend=flows[0]))
    strays = np.array(
        [max([0.0, *(p.band_distance for p in s.points.values() if not p.in_band)]) for s in steps]
    )
    within = np.maximum(backlog - penalties.high, (penalties.low - backlog) * ~penalties.exempt)
    checks: list[tuple[Rule, Flags, np.ndarray, np.ndarray]] = [
        ("stoppage", _stoppages(lineups, rules, outlook, steps), flows, flows),
        ("power", powers > rules.max_power, powers, powers),
        ("flow_change", jumps > rules.max_flow_change, jumps, jumps),
        ("reserve", within > slack, within, levels),
        ("band", strays > 0, strays, strays),
    ]
    for rule, broken, badness, amounts in checks:
        for first, last in runs(broken):
            yield Breach(rule, first, last, float(amounts[first + badness[first : last + 1].argmax()]))
    for emptying in np.unique(outlook.emptying[outlook.emptying >= 0]):
        chances = np.flatnonzero(outlook.emptying == emptying)
        if backlog[chances].min() > penalties.empty:
            nearest = float(levels[chances][backlog[chances].argmin()])
            yield Breach("emptying", int(chances[0]), int(chances[-1]), nearest)
    if backlog[-1] > penalties.end + slack:
        yield Breach("end_level", len(steps) - 1, len(steps) - 1, float(levels[-1]))


def _stoppages(lineups: Lineups, rules: Rules, outlook: Outlook, steps: list[Step]) -> Flags:
    """Steps with too few pumps running, or with one stopped before its minimum run is over."""
    started: dict[int, float] = {}
    broken = []
    for now, step in zip(outlook.edges.tolist(), steps, strict=False):
        shortest = min(
            [now - since for pump, since in started.items() if pump not in step.points], default=math.inf
        )
        broken.append(
            len(step.points) < lineups.works.limits.min_running or shortest < rules.staging.min_run - 1e-6
        )
        started = {pump: started.get(pump, now) for pump in step.points}
    return np.array(broken)
