"""The valley in memory: real controllers and a real centre, which exchange the bytes that MQTT would."""

import json
import math
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from controller.daemon.closed_loop import ClosedLoop
from controller.network.centre.centre import Centre
from controller.network.centre.day_plan import plan_day
from controller.network.planning.search import Effort
from controller.store.disk_faults import DiskFaults
from controller.telemetry.connection import Incoming
from controller.telemetry.payloads import TelemetryWriter, message_body, status_payload
from controller.telemetry.remote import Remote
from simulator.valley import Valley, valley_file

MONDAY = datetime(2027, 3, 1, tzinfo=UTC).timestamp()
HOUR = 3600


class Coordinated:
    """`cut` names stations whose link is down. A centre that is `killed` does nothing at all."""

    def __init__(self, demand=100, faults=None, tries=2, **changes):
        self.file = valley_file(**{"mode": "control"} | changes)
        self.valley, self.centre = Valley(self.file, MONDAY, demand, faults), Centre(self.file, 0.0)
        self.stations = {name: scenario.station for name, scenario in self.valley.scenarios.items()}
        self._folder, self._tries = tempfile.TemporaryDirectory(), tries
        self._loops = {name: ClosedLoop(station) for name, station in self.stations.items()}
        self._writers = {name: TelemetryWriter(station) for name, station in self.stations.items()}
        self.remotes = {name: self.fresh_remote(name) for name in self.stations}
        self.cut, self.killed, self.reports, self._commands = set(), False, {}, {}
        self.plans, self.answers, self.alarms = [], [], set()
        self.spare_head = math.inf
        for name, station in self.stations.items():
            self.say(name, "status", status_payload(station, online=True))

    def fresh_remote(self, name):
        return Remote(self.stations[name], Path(self._folder.name, name), DiskFaults())

    def say(self, name, kind, payload):
        if name not in self.cut and not self.killed:
            self.centre.hear(Incoming(f"pumpwright/{name}/{kind}", payload, False), self.valley.time)

    def until(self, hours):
        valley = self.valley
        while (now := valley.time) < hours * HOUR:
            for name, site in valley.sites.items():
                orders = self.remotes[name].orders(now)
                report, command = self._loops[name].cycle(site.status, orders, now, MONDAY + now)
                self.reports[name], self._commands[name] = (
                    report,
                    command or self._commands.get(name, site.silence),
                )
                self.alarms |= {f"{name}: {alarm.id}" for alarm in report.alarms}
            if now % 60 == 0:
                self._talk(now, MONDAY + now)
            valley.step(self._commands)
        return self

    def _talk(self, now, utc):
        centre, model = self.centre, self.file.model
        for node, least in self.file.least_pressures.items():
            at = model.nodes.index(node)
            self.spare_head = min(
                self.spare_head, self.valley.mains.head(at + 1) - model.elevations[at] - least
            )
        for name, report in self.reports.items():
            self.say(
                name, "telemetry", self._writers[name].body(report, utc, self.remotes[name].summary(now))
            )
        if self.killed:
            return
        centre.watch(now, utc)
        if why := centre.plan_due(now, utc):
            effort = Effort(600, tries=self._tries * (1 if centre.plan else 5), seed=int(now))
            centre.adopt(plan_day(self.file, centre.situation(now, utc), centre.plan, effort))
            self.plans.append((now, why))
        for topic, payload in centre.commands(now, utc):
            if (name := topic.split("/")[1]) not in self.cut:
                answer = self.remotes[name].judge(Incoming(topic, payload, False), utc, now, [])
                self.answers.append((now, name, json.loads(payload), answer))
                self.say(
                    name,
                    "result",
                    message_body(self.stations[name], utc, answer.model_dump(exclude={"time"})),
                )

    def timetabled(self):
        return {
            name
            for name, remote in self.remotes.items()
            if remote.orders(self.valley.time).timetabled is not None
        }
