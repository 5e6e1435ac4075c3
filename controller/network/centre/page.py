"""The page of all stations and tanks. It is drawn on the server, so it needs no script."""

import json
from collections.abc import Sequence
from datetime import datetime
from http import HTTPStatus
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.network import charts
from controller.network.centre.centre import Centre
from controller.network.centre.day_plan import DayPlan
from controller.network.model import DAY
from controller.page.server import Reply, Server, refusal
from controller.report.plot import Chart

_PAST = DAY // 2


class _Shown(NamedTuple):
    state: dict[str, Any]
    utc: float
    plan: DayPlan | None
    trail: list[tuple[float, dict[str, float]]]


class CentrePage:
    def __init__(self, centre: Centre, listen: Sequence[str], hosts: Sequence[str], simulated: bool) -> None:
        self._file, self._zone, self._simulated = centre.file, ZoneInfo(centre.file.spec.timezone), simulated
        self._shown: _Shown | None = None
        self._templates = charts.templates()
        self._templates.filters["clock"] = self._clock
        self.server = Server(listen, hosts, self._answer, lambda: None)

    def show(self, centre: Centre, state: dict[str, Any], utc: float) -> None:
        self._shown = _Shown(state, utc, centre.plan, list(centre.trail))

    def _clock(self, time: str) -> str:
        return f"{datetime.fromisoformat(time).astimezone(self._zone):%H:%M}"

    async def _answer(self, target: str) -> Reply:
        path, shown = target.partition("?")[0], self._shown
        if path == "/centre.css":
            return Reply(self._templates.get_template("centre.css").render().encode(), "text/css")
        if path not in ("/", "/api/state"):
            return refusal(HTTPStatus.NOT_FOUND, "There is no such page. Try / or /api/state.")
        if shown is None:
            return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "The centre is starting.")
        if path == "/api/state":
            return Reply(json.dumps(shown.state).encode())
        html = self._templates.get_template("centre.html").render(
            state=shown.state, charts=self._charts(shown), notes=self._file.notes, simulated=self._simulated
        )
        return Reply(html.encode(errors="replace"), "text/html; charset=utf-8")

    def _charts(self, shown: _Shown) -> list[Chart]:
        model, first, found = self._file.model, shown.utc - _PAST, []
        local = datetime.fromtimestamp(first, self._zone)
        across = charts.time_axis(_PAST + DAY, local.hour * 3600 + local.minute * 60)
        for at, (tank, said) in enumerate(zip(model.tanks, shown.state["tanks"], strict=True)):
            past = [
                (time, read[tank.name]) for time, read in shown.trail if time > first and tank.name in read
            ]
            times, levels = np.array(past).reshape(-1, 2).T
            lines = [("curve", times - first, levels / model.length)]
            if shown.plan:
                outcome = shown.plan.schedule.outcome
                times = outcome.times + shown.plan.situation.utc - first
                lines.append(("catalogue", times[times > 0], outcome.levels[times > 0, at] / model.length))
            title = f"Tank {tank.name}, level in {model.length_name}"
            found.append(charts.trend(across, title, said["band"], lines))
        return found
