"""The centre as a service: its brokers, its page, its saved state, and planning beside the listening."""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import structlog

from controller.daemon.cycle import Clock
from controller.daemon.logs import LogWriter
from controller.daemon.process import Signals, SystemClock, notify, sole_use, usual_state_dir
from controller.errors import InputError, PumpwrightError
from controller.network.centre import state_file
from controller.network.centre.centre import Centre
from controller.network.centre.centre_file import CentreFile, read_centre
from controller.network.centre.day_plan import DayPlan, plan_day
from controller.network.centre.lines import BrokerLine
from controller.network.centre.page import CentrePage
from controller.network.centre.view import state_of
from controller.network.planning.search import Effort
from controller.network.schedule import usual_seconds
from controller.store.database import StoreError
from controller.telemetry.connection import Incoming
from controller.telemetry.logins import Broker, read_broker

_TURN = 1.0
log = structlog.get_logger()


def centre_brokers(file: CentreFile) -> list[Broker]:
    mqtt, folder = file.spec.mqtt, file.document.path.parent
    try:
        return [read_broker(broker.url, mqtt.login(broker), folder) for broker in mqtt.brokers]
    except InputError as error:
        raise InputError(file.document.say(("mqtt",), str(error))) from None


class Service:
    def __init__(
        self,
        file: CentreFile,
        state_dir: Path,
        clock: Clock,
        listen: Sequence[str] = (),
        simulated: bool = False,
    ) -> None:
        self.centre, self._clock, web = Centre(file, clock.now()), clock, file.spec.web
        self._path, self._unsaved = state_dir / state_file.FILE, ""
        self._inbox: queue.SimpleQueue[Incoming] = queue.SimpleQueue()
        self._closing, self._said = threading.Event(), dict[str, str]()
        self.planning: Future[DayPlan] | None = None
        brokers = centre_brokers(file)
        state_file.recall(self._path, self.centre.demand)
        with ExitStack() as opened:
            self._planner = opened.enter_context(ThreadPoolExecutor(1, "planner"))
            self.lines = [BrokerLine(broker, self.centre.topics, self._inbox) for broker in brokers]
            for line in self.lines:
                opened.callback(line.close)
            listen = listen or ([web.listen] if web else [])
            self.page = (
                CentrePage(self.centre, listen, web.hosts if web else [], simulated) if listen else None
            )
            if self.page:
                opened.callback(self.page.server.close)
            self._opened = opened.pop_all()

    def listen(self) -> None:
        while not self._inbox.empty():
            self.centre.hear(self._inbox.get(), self._clock.now())

    def turn(self) -> None:
        centre, now, utc = self.centre, self._clock.now(), self._clock.utc()
        self.listen()
        centre.watch(now, utc)
        if self.planning and self.planning.done():
            self._adopt(self.planning.result)
        if not self.planning and (why := centre.plan_due(now, utc)):
            log.info("planning", because=why)
            seconds = centre.file.spec.time_limit or usual_seconds(centre.file.model)
            effort = Effort(seconds, seed=int(utc), tell=lambda *_: self._closing.is_set())
            situation = centre.situation(now, utc)
            self.planning = self._planner.submit(plan_day, centre.file, situation, centre.plan, effort)
        self._send(centre.commands(now, utc))
        troubles = [text for text in (*(line.trouble for line in self.lines), self._unsaved) if text]
        state = state_of(centre, troubles, now, utc)
        for station in state["stations"]:
            if self._said.get(station["station"]) != station["standing"]:
                self._said[station["station"]] = station["standing"]
                log.info("station", **{key: station[key] for key in ("station", "standing", "why")})
        if self.page:
            self.page.show(centre, state, utc)

    def _adopt(self, result: Callable[[], DayPlan]) -> None:
        self.planning = None
        try:
            self.centre.adopt(plan := result())
            log.info("planned", cost=round(plan.schedule.outcome.cost, 2), harms=[b.text for b in plan.harms])
        except Exception as error:
            # Whatever went wrong, the stations' timetables run out and the next round tries afresh.
            known = isinstance(error, PumpwrightError)
            self.centre.adopt(str(error) if known else "The log says why.")
            log.error("plan_failed", cause=str(error), exc_info=not known)
        try:
            state_file.save(self._path, self.centre.demand)
            self._unsaved = ""
        except StoreError as error:
            self._unsaved = f"{error}. What is learned of the demand will be lost at a restart."

    def _send(self, messages: list[tuple[str, bytes]]) -> None:
        for topic, payload in messages:
            for line in self.lines:
                line.send(topic, payload)

    def close(self) -> None:
        self._closing.set()
        with self._opened:
            self._send(self.centre.farewells(self._clock.utc()))


def serve(path: Path, state_dir: Path | None) -> None:
    with Signals() as signals, LogWriter():
        file = read_centre(path)
        centre_brokers(file)
        state_dir = state_dir or usual_state_dir(f"centre-{file.spec.centre}")
        with sole_use(state_dir):
            service = Service(file, state_dir, SystemClock())
            try:
                log.info("started", centre=file.spec.centre, mode=file.spec.mode, state_dir=str(state_dir))
                for note in file.notes:
                    log.info("centre_note", text=note)
                notify("READY=1")
                while signals.wait_until(time.monotonic() + _TURN):
                    service.turn()
                    notify("WATCHDOG=1")
                notify("STOPPING=1")
            finally:
                service.close()
        log.info("stopped")
