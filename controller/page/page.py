"""The cycle's one door to the operator's page. All that the cycle does is leave its report here."""

import asyncio
import json
from collections.abc import Sequence
from functools import partial
from http import HTTPStatus
from pathlib import Path
from time import monotonic

from controller.control.report import Report
from controller.page import metrics
from controller.page.archive import Archive
from controller.page.health import reviewed_wear
from controller.page.server import Reply, Server, refusal
from controller.page.state import Fields, Moment, States
from controller.page.trends import SPANS, latest_events, trends
from controller.scheduling.replanner import Answer
from controller.station.load import Station
from controller.store.history_reader import History
from controller.telemetry.payloads import VERSION

_SPAN_PATHS = {f"/page/history/{hours}": hours for hours in SPANS}
_KINDS = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


def _encoded(fields: Fields) -> bytes:
    text = json.dumps(fields, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.encode(errors="replace")


def _files() -> dict[str, Reply]:
    """Read once, so that an upgrade under a running daemon cannot mix two versions."""
    paths = (path for path in (Path(__file__).parent / "static").iterdir() if path.suffix in _KINDS)
    files = {f"/static/{path.name}": Reply(path.read_bytes(), _KINDS[path.suffix]) for path in paths}
    files["/"] = files.pop("/static/index.html")
    return files


class Page:
    def __init__(
        self, station: Station, state_dir: Path, listen: Sequence[str], simulated: bool = False
    ) -> None:
        self._station, self._files, self._states = station, _files(), States(station, simulated)
        self._state_dir = state_dir
        self.twin_saving: dict[str, float] | None = None  # which only a simulation can know
        self._latest: Moment | None = None
        self._stale_after = max(3 * station.settings.cycle, 3.0)
        self._view: tuple[Moment | None, bytes] = None, b""
        self._archive = Archive(state_dir, _encoded)
        self._live = {
            "/api/state": self._state,
            "/healthz": self._health,
            "/metrics": self._metrics,
            "/page/view": self._drawn,
        }
        hosts = station.spec.web.hosts if station.spec.web else ()
        self.server = Server(listen, hosts, self._answer, self._follow)

    def show(
        self,
        report: Report,
        utc: float,
        now: float,
        schedule: Answer | None = None,
        orders: Fields | None = None,
    ) -> None:
        cycles = self._latest.cycles + 1 if self._latest else 1
        self._latest = Moment(report, utc, now, monotonic(), cycles, schedule, orders)

    def close(self) -> None:
        self.server.close()
        self._archive.close()

    def _follow(self) -> None:
        """Keeps the totals, whether or not anybody watches."""
        if self._latest:
            self._states.note(self._latest)

    async def _answer(self, target: str) -> Reply:
        path = target.partition("?")[0]
        if path in self._files:
            return self._files[path]
        if path not in self._live and path not in _SPAN_PATHS:
            return refusal(HTTPStatus.NOT_FOUND, "No such page. There are /, /api/state, /healthz, /metrics.")
        self._follow()
        if (moment := self._states.moment) is None:
            status = HTTPStatus.OK if path.startswith("/page/") else HTTPStatus.SERVICE_UNAVAILABLE
            return Reply(_encoded({"version": VERSION, "healthy": False, "state": "starting"}), status=status)
        if path in _SPAN_PATHS:
            answer = self._archive.ask(path, partial(self._recorded, _SPAN_PATHS[path], moment.time))
            return Reply(await asyncio.wrap_future(answer))
        age = monotonic() - moment.made
        return self._live[path](moment, {"age": round(age, 3), "stale": age > self._stale_after})

    def _state(self, _: Moment, age: Fields) -> Reply:
        return Reply(_encoded(self._states.state() | age))

    def _health(self, moment: Moment, age: Fields) -> Reply:
        report, stale = moment.report, age["stale"]
        fields = {
            "version": VERSION,
            "healthy": not stale,
            "state": report.state,
            "alarms": len(report.alarms),
        }
        status = HTTPStatus.SERVICE_UNAVAILABLE if stale else HTTPStatus.OK
        return Reply(_encoded(fields | {"age": age["age"]}), status=status)

    def _metrics(self, _: Moment, age: Fields) -> Reply:
        return Reply(metrics.exposition(self._states.state() | age, self._station.units), metrics.KIND)

    def _drawn(self, moment: Moment, age: Fields) -> Reply:
        if self._view[0] is not moment:
            self._view = moment, _encoded(self._states.view() | {"twin_saving": self.twin_saving})
        return Reply(b"%b,%b" % (_encoded(age)[:-1], self._view[1][1:]))

    def _recorded(self, hours: int, end: float, history: History) -> Fields:
        return {
            "trends": trends(self._station, history, hours, end),
            "events": latest_events(history, end),
            "wear": reviewed_wear(self._state_dir),
        }
