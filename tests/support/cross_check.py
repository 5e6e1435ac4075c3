"""One random station planned by Pumpwright, and judged by the textbook physics and a second solver."""

from typing import NamedTuple

import numpy as np

from controller import api
from tests.support import rivals, scip, textbook
from tests.support.files import station_of
from tests.support.random_stations import ALGEBRAIC, LEVEL, TABULATED, random_duty, random_station, with_twins

_POINTS = 160
_ANY_FLOW = 1e4
# Two stations in three leave out the kinds whose tables are slow to build.
_KINDS = (ALGEBRAIC, (*ALGEBRAIC, "points", "drive points"), ALGEBRAIC + TABULATED)


class Comparison(NamedTuple):
    question: str
    excess: float | None  # % worse than the second solver; None if that found no plan
    proven: bool  # the second solver finished


class Verdict(NamedTuple):
    seed: int
    faults: list[str]
    gap: float  # %, the worst of the plans made
    comparisons: list[Comparison]


class _Trial:
    def __init__(self, data):
        self.data, self.station, self.pumps = data, station_of(data), textbook.pumps_of(data)
        self.faults, self.gaps, self.comparisons, self._tables = [], [], [], {}

    def plan(self, head, flow=None, objective="power"):
        forced = {way: [pump.name for pump in self.pumps if pump.forced == way] for way in ("on", "off")}
        plan = api.plan(
            self.station, flow=flow, head=head, level=LEVEL, objective=objective, time_limit=60, **forced
        )
        self.faults += textbook.breaches(self.data, plan, flow if objective == "power" else None, LEVEL)
        running = {row["name"] for row in plan["pumps"] if row["running"]}
        if running and (running & set(forced["off"]) or set(forced["on"]) - running):
            self.faults.append("a forced pump")
        self.faults += [f"gap, for {objective}"] * (plan["gap"] > 0.1)
        self.gaps.append(plan["gap"])
        return plan

    def ask(self, head, in_band, flows, weights):
        if (head, in_band) not in self._tables:
            self._tables[head, in_band] = [p.stretches(head, LEVEL, _POINTS, in_band) for p in self.pumps]
        return scip.on_tables(self.data, self.pumps, self._tables[head, in_band], flows, weights)

    def compare(self, question, answer, own, bound, scale=None, rounding=5e-6):
        """All three figures are the smaller the better."""
        excess = None
        if answer.value is not None:
            scale = scale or abs(answer.value)
            excess = float(100 * (own - answer.value) / scale)
            self.faults += [f"{question}: above the second solver"] * (excess > 0.01)
            self.faults += [f"{question}: a plan beats the bound"] * bool(
                bound > answer.value + rounding * scale
            )
        self.comparisons.append(Comparison(question, excess, answer.proven))

    def least_power(self, flow, head):
        """The second solver must find no plan of a better status, and no better plan of the same."""
        plan = self.plan(head, flow)
        status, bound = plan["status"], plan["bound"]
        questions = {
            "optimal": (True, (flow, flow), (0, 1, 0)),
            "out_of_band": (False, (flow, flow), (0, 0, 1)),
            "surplus": (False, (flow, _ANY_FLOW), (1, 0, 0)),
            "unreachable": (False, (0, _ANY_FLOW), (-1, 0, 0)),
        }
        for better, question in questions.items():
            answer = self.ask(head, *question)
            if better == status:
                break
            self.faults += [f"{status}, though {better} can be had"] * (answer.value is not None)
            self.comparisons.append(Comparison("no better status", None, answer.proven))
        if status == "optimal":
            self.compare("least power", answer, plan["power"], bound)
        elif status == "out_of_band":
            # The product finds each best-efficiency flow, and so each band, on a grid.
            rounding = 5e-5 * sum(row["running"] for row in plan["pumps"])
            self.compare("least band distance", answer, self._band_distance(plan), bound / 100, 1, rounding)
        elif status == "surplus":
            self.compare("least surplus", answer, plan["flow"], bound)
        else:
            self.compare("most flow", answer, -plan["flow"], -bound)

    def _band_distance(self, plan):
        total = 0
        for pump, row in zip(self.pumps, plan["pumps"], strict=True):
            if row["running"] and not pump.surface:
                c, x = pump.curves(row["blade"]), row["flow"] / row["speed"]
                total += max(c.band[0] - x, x - c.band[1], 0) / c.best
        return total

    def most_flow(self, head):
        plan = self.plan(head, objective="flow")
        answer = self.ask(head, False, (0, _ANY_FLOW), (-1, 0, 0))
        self.compare("most flow", answer, -plan["flow"], -plan["bound"])

    def least_energy(self, head, at_least):
        """With flow priced at the plan's own power per flow, no other plan may show a profit."""
        plan = self.plan(head, at_least, "efficiency")
        price = plan["power"] / plan["flow"] if plan["status"] == "optimal" else 0
        answer = self.ask(head, True, (at_least, _ANY_FLOW), (-price, 1, 0))
        if price:
            self.faults += ["too little flow"] * (plan["flow"] < at_least * (1 - 1e-4))
            self.compare("least energy", answer, 0, (3600 * plan["bound"] - price) * at_least, plan["power"])
        elif answer.value is not None:
            self.faults.append("least energy: a plan in band exists")

    def verdict(self, seed):
        return Verdict(seed, self.faults, max(self.gaps), self.comparisons)


def judge(seed, count=None, kinds=None):
    return _every_question(_Trial(random_station(seed, count, kinds or _KINDS[seed % 3])), seed)


def judge_twins(seed):
    """Groups of equal pumps, some of them forced on or out of service."""
    trial = _Trial(with_twins(random_station(seed, 1 + seed % 3), seed))
    rng = np.random.default_rng([seed, 3])
    for pump in trial.pumps:
        pump.forced = rng.choice([None, "on", "off"], p=[0.76, 0.12, 0.12])
    return _every_question(trial, seed)


def _every_question(trial, seed):
    """A duty that can be met in band, a duty anywhere, the least energy and the most flow, against SCIP."""
    flow, head = random_duty(trial.data, seed)
    trial.least_power(flow, head)
    trial.least_energy(head, 0.8 * flow)
    flow, head = random_duty(trial.data, seed, anywhere=True)
    trial.least_power(flow, head)
    trial.most_flow(head)
    return trial.verdict(seed)


def judge_pair(seed):
    """Two pumps by points or with continuous blades, against exhaustive search over 300 angles."""
    trial = _Trial(random_station(seed, 2, TABULATED))
    trial.data.pop("limits", None)
    trial.station = station_of(trial.data)
    flow, head = random_duty(trial.data, seed)
    plan, best = trial.plan(head, flow), rivals.exhaustive(trial.pumps, flow, head, LEVEL)
    if plan["status"] == "optimal":
        trial.compare("least power", scip.Answer(best, True), plan["power"], plan["bound"])
    elif best is not None:
        trial.faults.append(f"{plan['status']}, though a plan in band exists")
    return trial.verdict(seed)
