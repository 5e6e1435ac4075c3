"""The centre's own logic: messages in, plans asked for, timetables out. It has no socket, thread or clock."""

import json
import math
import secrets
from collections import deque
from statistics import median

import numpy as np

from controller.network.centre.centre_file import SIDES, CentreFile
from controller.network.centre.day_plan import DayPlan
from controller.network.centre.demand import Demand
from controller.network.centre.members import KINDS, Member, Standing
from controller.network.centre.situation import Situation, usable_curve, week_second
from controller.network.model import DAY, Tank
from controller.telemetry.connection import Incoming
from controller.telemetry.flow_timetable import MOST_STEPS
from controller.telemetry.payloads import ROOT, iso_time, topic_prefix

Message = tuple[str, bytes]

_FIRST_WAIT = 180.0  # for every station to be heard
_SOONEST = 120.0  # between two plans
_RESENT_AFTER, _COMMAND_LIFE = 120.0, 600.0
_STRAYED = 0.1  # of a tank's depth, from the plan
_RESERVES = (0.15, 0.05)  # of its depth, below and above
_BEYOND_TANK = 0.5  # m. A level further outside its tank than this is not believed.
_TRAIL_STEP = 300.0


class Centre:
    """`now` is in seconds on a clock that never jumps."""

    def __init__(self, file: CentreFile, now: float) -> None:
        self.file, self.commanding = file, file.spec.mode == "control"
        self.members = {name: Member(name, spec) for name, spec in file.spec.stations.items()}
        self.demand = Demand(file.model)
        self.plan: DayPlan | None = None
        self.levels = {tank.name: tank.start for tank in file.model.tanks}  # read, or else reckoned
        self.read: set[str] = set()
        self.doubts: dict[str, str] = {}
        self.trail = deque[tuple[float, dict[str, float]]](maxlen=int(DAY / _TRAIL_STEP))
        self.failure, self.ignored = "", 0
        self._began, self._asked = now, -math.inf
        self._planned_for: tuple[frozenset[str], frozenset[str]] | None = None
        self._sent: dict[str, tuple[DayPlan | None, float]] = {}

    @property
    def topics(self) -> list[str]:
        return [topic_prefix(name) + kind for name in self.members for kind in KINDS]

    def hear(self, message: Incoming, now: float) -> None:
        root, name, kind, *_ = (*message.topic.split("/"), "", "")
        member = self.members.get(name) if root == ROOT and kind in KINDS else None
        self.ignored += not (member and member.take(kind, message, self.file.spec.centre, now))

    def standing(self, member: Member, now: float) -> tuple[Standing, str]:
        return member.standing(self.commanding, now)

    def watch(self, now: float, utc: float) -> None:
        """Takes the levels, and the water balance, from what has been heard."""
        read = self._read_levels(now)
        for at, tank in enumerate(self.file.model.tanks):
            if self.plan and tank.name not in read:
                self.levels[tank.name] = self.plan.level(at, utc)
        self.levels, self.read = self.levels | read, set(read)
        flows = {p: q for member in self.members.values() for p, q in (member.flows(now) or {}).items()}
        self.demand.note(flows, read, self.file.model.pattern_start + week_second(self.file, utc), now)
        if not self.trail or abs(utc - self.trail[-1][0]) >= _TRAIL_STEP:
            self.trail.append((utc, read))

    def _in_tank(self, member: Member, tank: Tank, head: float) -> float:
        """From metres above the station's datum to metres above the tank's floor."""
        return head + member.spec.datum * self.file.model.length - tank.floor

    def _read_levels(self, now: float) -> dict[str, float]:
        tanks, found, doubts = {t.name: t for t in self.file.model.tanks}, dict[str, list[float]](), {}
        for member in self.members.values():
            for side in SIDES if (news := member.news(now)) else ():
                tank, value = tanks.get(getattr(member.spec, side)), getattr(news, side)
                if news is None or tank is None or value is None or side in news.quality:
                    continue
                level = self._in_tank(member, tank, value * news.units.sizes[1])
                if tank.levels[0] - _BEYOND_TANK < level < tank.levels[-1] + _BEYOND_TANK:
                    found.setdefault(tank.name, []).append(level)
                else:
                    said = f"{member.name} reads tank {tank.name} at {level:.2f} m above its floor"
                    doubts[member.name] = f"{said}, which the model's tank cannot hold. Check datum."
        self.doubts = doubts
        return {name: median(levels) for name, levels in found.items()}

    def _service(self, now: float) -> tuple[frozenset[str], frozenset[str]]:
        """The pumps to plan for, and those that cannot run. The rest are left to the model's controls."""
        planned, off = set[str](), set[str]()
        for member in self.members.values():
            unusable = member.unusable()
            off |= {name for name in unusable if not member.pumps()[name].running}
            if self.standing(member, now)[0] == "planned" and member.name not in self.doubts:
                planned |= set(member.spec.pumps.values()) - unusable
        return frozenset(planned), frozenset(off)

    def plan_due(self, now: float, utc: float) -> str | None:
        """Why, if one is."""
        if now - self._asked < _SOONEST:
            return None
        if self._planned_for is None:
            heard = all(member.news(now) and member.status for member in self.members.values())
            return "the centre has started" if heard or now - self._began > _FIRST_WAIT else None
        if self._service(now) != self._planned_for:
            return "a pump or a station has dropped out or come back"
        if now - self._asked >= self.file.spec.plan_every:
            return "it is time"
        if self.plan and self.commanding and not self.plan.harms and now - self._asked > 5 * _SOONEST:
            for at, tank in enumerate(self.file.model.tanks):
                if abs(self.levels[tank.name] - self.plan.level(at, utc)) > _STRAYED * np.ptp(tank.levels):
                    return f"tank {tank.name} has strayed from the plan"
        return None

    def situation(self, now: float, utc: float) -> Situation:
        """To plan for. Asking for it counts as having begun to."""
        self._asked, self._planned_for = now, self._service(now)
        speeds, ranges, curves = {}, {}, {}
        for member in self.members.values():
            for name, pump in member.pumps().items():
                speeds[name] = min(max(pump.speed or 1.0, 0.1), 2.0) if pump.running else 0.0
            for own, curve in member.status.curves.items() if member.status else ():
                if member.status and (name := member.spec.pumps.get(own, "")):
                    ranges[name] = (min(curve.speeds), top := max(curve.speeds))
                    points = np.array(curve.points).reshape(-1, 3) * member.status.units.sizes
                    if usable_curve(points):
                        curves[name] = points / [top, top**2, top**3]
        bands = {tank.name: self.band(tank) for tank in self.file.model.tanks}
        return Situation(
            math.floor(utc),
            self.levels,
            bands,
            *self._planned_for,
            speeds,
            ranges,
            curves,
            self.demand.by_node(),
        )

    def band(self, tank: Tank) -> tuple[float, float]:
        """The levels to plan within: the centre file's, and no further than a station's guards allow."""
        given, (bottom, top) = self.file.spec.tanks.get(tank.name), tank.levels[[0, -1]].tolist()
        low, high = bottom + _RESERVES[0] * (top - bottom), top - _RESERVES[1] * (top - bottom)
        if given and given.levels:
            low, high = (level * self.file.model.length for level in given.levels)
        high = top if given and given.may_fill else high
        for member in self.members.values():
            storage = member.status and member.status.storage
            if member.status and storage and getattr(member.spec, f"{storage.side}_level") == tank.name:
                unit = member.status.units.sizes[1]
                least, most = (self._in_tank(member, tank, level * unit) for level in storage.levels)
                if max(low, least) < min(high, most):
                    low, high = max(low, least), min(high, most)
        return low, high

    def adopt(self, plan: DayPlan | str) -> None:
        """Or the reason why there is none. The stations' timetables then run out."""
        self.plan, self.failure = (self.plan, plan) if isinstance(plan, str) else (plan, "")

    def timetable(self, member: Member, utc: float) -> list[tuple[float, float]]:
        """What the plan wants of it from now on, in m³/s. Empty if it is left to itself."""
        plan, pumps = self.plan, set(member.spec.pumps.values())
        if not plan or plan.harms or not pumps & plan.situation.planned:
            return []
        flows = plan.flows(pumps)
        return flows[max(sum(time <= utc for time, _ in flows) - 1, 0) :]

    def commands(self, now: float, utc: float) -> list[Message]:
        """A new plan goes out at once, and again to a station that shows none, as after a restart."""
        messages = []
        for member in self.members.values() if self.commanding and self.plan else ():
            if (news := member.news(now)) is None:
                continue
            plan, when = self._sent.get(member.name, (None, -math.inf))
            if plan is self.plan and now - when < _RESENT_AFTER:
                continue
            held = news.orders.timetable if news.orders else None
            ours = bool(held and held.get("sender") == self.file.spec.centre)
            flows, until = self._to_send(member, now, utc)
            if bool(flows) != ours or (flows and plan is not self.plan):
                messages.append(self._command(member, flows, until, utc))
            self._sent[member.name] = self.plan, now
        return messages

    def _to_send(self, member: Member, now: float, utc: float) -> tuple[list[tuple[float, float]], float]:
        assert self.plan is not None
        until = self.plan.situation.utc + self.file.spec.timetable_lasts
        planned = self.standing(member, now)[0] == "planned" and utc + _RESENT_AFTER < until
        flows = [step for step in self.timetable(member, utc) if step[0] < until] if planned else []
        return flows[:MOST_STEPS], flows[MOST_STEPS][0] if len(flows) > MOST_STEPS else until

    def farewells(self, utc: float) -> list[Message]:
        """A centre that is stopped on purpose leaves no timetable behind."""
        told = [member for member in self.members.values() if member.name in self._sent]
        return [self._command(member, [], utc, utc) for member in told if self.timetable(member, utc)]

    def _command(self, member: Member, flows: list[tuple[float, float]], until: float, utc: float) -> Message:
        assert member.telemetry is not None
        unit = member.telemetry.units.sizes[0]
        fields = {
            "version": 1,
            "id": secrets.token_hex(8),
            "expires": iso_time(utc + _COMMAND_LIFE),
            "command": "set_timetable",
            "flows": [[iso_time(time), float(f"{max(flow, 0) / unit:.5g}")] for time, flow in flows] or None,
            "until": iso_time(until) if flows else None,
        }
        topic = f"{topic_prefix(member.name)}command/{self.file.spec.centre}"
        return topic, json.dumps(fields, separators=(",", ":")).encode()
