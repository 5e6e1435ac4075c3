"""One HTML file that shows a schedule beside the model's own controls."""

from importlib.metadata import version
from pathlib import Path

import numpy as np

from controller.network import charts
from controller.network.check import Outcome
from controller.network.schedule import Schedule

MARK = '<!doctype html>\n<html lang="en" data-made-by="pumpwright network">'


def report_html(schedule: Schedule, own: Outcome | None, notes: list[str]) -> str:
    model, ours = schedule.problem.model, schedule.outcome
    across = charts.time_axis(model.horizon, model.clock)
    runs = [*([("catalogue", own)] if own else []), ("curve", ours)]
    tanks = [
        charts.trend(
            across,
            f"Tank {tank.name}, level in {model.length_name}",
            (tank.levels[[0, -1]] / model.length).tolist(),
            [(style, run.times, run.levels[:, at] / model.length) for style, run in runs],
        )
        for at, tank in enumerate(model.tanks)
    ]
    pumps = [
        charts.steps(
            across,
            f"Pump {pump.name}, speed in %",
            [(style, run.times, 100 * run.speeds[:, at]) for style, run in runs],
        )
        for at, pump in enumerate(model.pumps)
    ]
    tariffs: dict[bytes, list[int]] = {}
    for at, pump in enumerate(model.pumps):
        tariffs.setdefault(pump.prices.tobytes(), []).append(at)
    edges = np.asarray(schedule.plan.edges)
    prices = [
        charts.steps(
            across,
            f"Price of a kWh for {', '.join(model.pumps[at].name for at in places)}",
            [("curve", edges, model.prices(edges)[:, places[0]])],
        )
        for places in tariffs.values()
    ]
    return MARK + charts.templates().get_template("schedule.html").render(
        name=Path(model.name).name,
        version=version("pumpwright"),
        model=model,
        ours=ours,
        own=own,
        notes=notes,
        tanks=tanks,
        pumps=pumps,
        prices=prices,
    )
