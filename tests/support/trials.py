"""Closed-loop runs in memory, for tests and benchmarks."""

from pathlib import Path

import yaml

from controller.dispatch.planner import Planner
from controller.station.document import parse_document
from simulator.scenario import build_scenario
from simulator.trial import Trial
from tests.support.files import CONFIG, as_text, changed

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0


def shipped_scenario(name, **changes):
    return changed(yaml.safe_load((CONFIG / "scenarios" / f"{name}.yaml").read_text()), **changes)


def scenario_of(station, scenario=None, folder=Path(), **keys):
    """From two dictionaries; `keys` are laid over the scenario as in `changed`."""
    data = changed(scenario or {"version": 1}, **keys)
    station_file = parse_document(as_text(station), Path("station.yaml"))
    return build_scenario(station_file, parse_document(as_text(data), folder / "scenario.yaml"))


class Run(Trial):
    """A trial that keeps its events, and the plant's true flow, head and level at each cycle."""

    def __init__(self, station, *faults, **keys):
        super().__init__(scenario_of(station, faults=list(faults), **keys))
        self.events, self.truth, self.reports = [], [], []
        self.plant = self.site.plant

    def until(self, time):
        for now, report in self.run(time):
            water = self.plant.waterway
            self.events += [(now, event) for event in report.events]
            self.reports.append((now, report))
            self.truth.append((now, 3600 * water.flow, water.discharge_head, self.plant.stored_level))
        return self

    @property
    def report(self):
        return self.reports[-1][1]

    @property
    def running(self):
        return {machine.name for machine in self.plant.machines if machine.running}

    @property
    def alarms(self):
        return {alarm.id for alarm in self.report.alarms}

    def times(self, kind, subject=None):
        return [t for t, e in self.events if e.kind == kind and subject in (None, e.subject)]

    def series(self, what, start=0.0, end=float("inf")):
        column = ("flow", "head", "level").index(what) + 1
        return [row[column] for row in self.truth if start <= row[0] < end]


def beside_the_optimum(trial, until, every=12):
    """Runs on, and returns its energy over the least that could deliver the same flows on the system curve.

    Both are summed over one cycle in `every`. The optimum may switch any pump at any instant.
    """
    works, plant, used, least = trial.scenario.station.works, trial.site.plant, 0.0, 0.0
    for _ in trial.run(until):
        if trial.cycles % every == 0:
            flow, level = plant.waterway.flow, plant.waterway.suction_level
            used += plant.power
            least += Planner(works, works.system.curve(level).head(flow), level).least_power(flow).power
    return used / least
