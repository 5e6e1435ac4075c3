"""Judges remote commands, and holds the orders that they leave in force."""

from collections import deque
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from controller.control.snapshot import Orders
from controller.station.load import Station
from controller.station.schema.remote import RemoteSpec
from controller.store.database import DamageError, StoreError, set_aside
from controller.store.disk_faults import DiskFaults
from controller.store.orders_file import Answer, Standing, read_orders, write_orders
from controller.store.rows import target_quantity
from controller.telemetry.commands import RefusalError, Request, decode, labels, read_request, sender_of
from controller.telemetry.connection import Incoming
from controller.telemetry.flow_timetable import FlowTimetable, read_steps
from controller.telemetry.payloads import iso_time

LONGEST_LIFE = 3600.0
# Expired ids are kept for a while too, in case the clock is set back.
_IDS_KEPT, _MOST_IDS = 100, 2000
_BEYOND_ALL_PUMPS = 3.0  # of their usual flows together


class RemoteTarget(NamedTuple):
    value: float
    sender: str
    lapses: float  # by the daemon's clock


class Remote:
    """The recorder's thread changes it. `orders` and `summary` may be called from any other."""

    def __init__(self, station: Station, path: Path, disk_faults: DiskFaults) -> None:
        self._station, self._path, self._disk_faults = station, path, disk_faults
        self._names = station.works.names
        self._rules = station.spec.mqtt.commands if station.spec.mqtt else RemoteSpec()
        quantity = target_quantity(station)
        self._unit: float = getattr(station.units, quantity)
        self._unit_name = station.units.names()[quantity]
        self._target: RemoteTarget | None = None
        self._timetable: FlowTimetable | None = None
        self._acknowledged: deque[str] = deque(maxlen=1024)
        self._saved = self.standing = Standing()
        self._unread = False
        try:
            try:
                self._saved = self.standing = read_orders(path)
            except DamageError as error:
                disk_faults.damaged(error, set_aside(path))
        except StoreError as error:
            self._unread = True  # and so never to be written over
            disk_faults.failed("orders", f"{error}. Remote orders in it are not in force")

    def orders(self, now: float) -> Orders:
        standing, target = self.standing, self._target
        out, timetable = standing.out_of_service, self._timetable_at(now)
        return Orders(
            target.value if target and now < target.lapses else None,
            frozenset(i for i, name in enumerate(self._names) if name in out) if out else frozenset(),
            standing.advise is not None,
            tuple([self._acknowledged.popleft() for _ in range(len(self._acknowledged))]),
            timetabled=timetable.flow(now) if timetable else None,
        )

    def _timetable_at(self, now: float) -> FlowTimetable | None:
        timetable = self._timetable
        return timetable if timetable and now < timetable.lapses else None

    def summary(self, now: float) -> dict[str, Any]:
        target = self._target
        target, timetable = target if target and now < target.lapses else None, self._timetable_at(now)
        return {
            "target": target and float(f"{target.value / self._unit:.12g}"),
            "target_sender": target and target.sender,
            "target_lapses_in": target and round(target.lapses - now, 3),
            "out_of_service": [name for name in self._names if name in self.standing.out_of_service],
            "advise": self.standing.advise is not None,
            **({"timetable": self._timetable_summary(timetable, now)} if timetable else {}),
        }

    def _timetable_summary(self, timetable: FlowTimetable, now: float) -> dict[str, Any]:
        flow = float(f"{timetable.flow(now) / self._station.units.flow:.7g}")
        return {"flow": flow, "sender": timetable.sender, "lapses_in": round(timetable.lapses - now, 3)}

    def reminders(self) -> list[str]:
        out, advise = self.standing.out_of_service, self.standing.advise
        texts = [
            f"{name} stays out of service, as {out[name]} ordered.{self._way_back('set_service')}"
            for name in self._names
            if name in out
        ]
        if advise:
            texts.append(
                f"The station stays in advise mode, as {advise} ordered.{self._way_back('set_mode')}"
            )
        return texts

    def _way_back(self, command: str) -> str:
        if command in self._rules.allow:
            return ""
        return f" To end that, allow {command}, or stop the daemon and delete {self._path.name}."

    def lapse(self, now: float) -> str | None:
        """Words for a target or a timetable that has just ended."""
        if (timetable := self._timetable) and now >= timetable.lapses:
            self._timetable = None
            return f"The timetable that {timetable.sender} sent has lapsed. The local target holds."
        target = self._target
        if target is None or now < target.lapses:
            return None
        self._target = None
        return f"The target that {target.sender} set has lapsed. The local target holds."

    def judge(self, message: Incoming, time: float, now: float, alarms: Collection[str]) -> Answer:
        fields: dict[str, Any] = {}
        reason = None
        try:
            fields = decode(message)
            request = read_request(message, fields)
            applied = self._admit(request, time)
            text, changes = self._apply(request, time, now, alarms)
        except RefusalError as refusal:
            text, reason = str(refusal), refusal.reason
        given, command = labels(fields)
        answer = Answer(
            time=time,
            sender=sender_of(message),
            id=given,
            command=command,
            accepted=reason is None,
            reason=reason,
            text=text,
        )
        if reason:
            return answer
        standing = self.standing.model_copy(update={**changes, "applied": applied, "unanswered": answer})
        # A full disk must not stop the control centre from taking a pump out of service.
        saved = self._save(standing)
        self.standing = standing
        if saved:
            return answer
        return answer.model_copy(update={"text": f"{text} It could not be saved, so a restart may undo it."})

    def _admit(self, request: Request, time: float) -> dict[str, float]:
        """The ids to remember if the request is applied."""
        key, applied = f"{request.sender}/{request.id}", self.standing.applied
        if request.command not in self._rules.allow:
            raise RefusalError("not_allowed", f"mqtt.commands.allow does not list {request.command}.")
        if key in applied:
            raise RefusalError("repeated", "This id was applied before. Give each command a new one.")
        if request.expires <= time:
            raise RefusalError("expired", f"It has expired. The station's time is {iso_time(time)}.")
        if request.expires > time + LONGEST_LIFE:
            text = f"expires is more than an hour ahead. The station's time is {iso_time(time)}."
            raise RefusalError("malformed", text)
        recent = set(list(applied)[-_IDS_KEPT:])
        kept = {old: expires for old, expires in applied.items() if expires > time or old in recent}
        if len(kept) >= _MOST_IDS:
            raise RefusalError(
                "too_many", f"{_MOST_IDS} commands have yet to expire. Let them expire sooner."
            )
        return kept | {key: request.expires}

    def _apply(
        self, request: Request, time: float, now: float, alarms: Collection[str]
    ) -> tuple[str, dict[str, Any]]:
        given = request.arguments
        if request.command == "set_target":
            return self._set_target(given["value"], request.sender, now), {}
        if request.command == "set_timetable":
            return self._set_timetable(request, time, now), {}
        if request.command == "set_service":
            return self._set_service(given["pump"], given["in_service"], request.sender)
        if request.command == "acknowledge":
            if given["alarm"] not in alarms:
                raise RefusalError("unknown", f"No alarm {given['alarm'][:140]!r} is active.")
            self._acknowledged.append(given["alarm"])
            return f"Alarm {given['alarm']} is acknowledged.", {}
        if given["mode"] == "advise":
            return "The station goes to advise mode.", {"advise": request.sender}
        if given["mode"] == "configured":
            return f"The station goes to its file's mode, {self._station.spec.control.mode}.", {
                "advise": None
            }
        raise RefusalError("malformed", "mode must be advise or configured.")

    def _set_target(self, value: float | None, sender: str, now: float) -> str:
        spec, target = self._station.spec.control.target, self._station.settings.target
        if spec is None or target is None or spec.range is None or spec.kind in ("system_curve", "max_flow"):
            raise RefusalError("not_allowed", "The station file gives no target with a value and a range.")
        if value is None:
            self._target = None
            return "The local target holds."
        (low, high), lasts = spec.range, self._rules.target_lapses_after
        if not low <= value <= high:
            raise RefusalError("out_of_range", f"The target must be {low:g} to {high:g} {self._unit_name}.")
        self._target = RemoteTarget(value * self._unit, sender, now + lasts)
        return f"The target is {value:g} {self._unit_name} for {lasts:g} s, unless it is renewed."

    def _set_timetable(self, request: Request, time: float, now: float) -> str:
        if request.arguments["flows"] is None:
            self._timetable = None
            return "No timetable is in force. The local target holds."
        station, longest = self._station, self._rules.longest_timetable
        times, flows, lasts = read_steps(request.arguments["flows"], request.arguments["until"], time)
        if lasts > longest:
            raise RefusalError("out_of_range", f"until may be at most {longest:g} s ahead.")
        spec, unit = station.spec.control.target, station.units.flow
        utmost = _BEYOND_ALL_PUMPS * station.works.typical_flow * len(self._names) / unit
        low, high = spec.range if spec and spec.range and spec.kind == "flow" else (0.0, utmost)
        if not all(low <= flow <= high for flow in flows):
            name = station.units.names()["flow"]
            raise RefusalError("out_of_range", f"Each flow must be {low:g} to {high:g} {name}.")
        self._timetable = FlowTimetable(
            tuple(now + at for at in times), tuple(flow * unit for flow in flows), request.sender, now + lasts
        )
        return f"A timetable of {len(flows)} flows holds for {lasts:.0f} s, unless it is renewed."

    def _set_service(self, pump: str, in_service: bool, sender: str) -> tuple[str, dict[str, Any]]:
        if pump not in self._names:
            raise RefusalError("unknown", f"The station has no pump {pump[:64]!r}.")
        out = {name: who for name, who in self.standing.out_of_service.items() if name != pump}
        if in_service:
            return f"{pump} is back in service.", {"out_of_service": out}
        out[pump] = sender
        least = max(self._station.works.limits.min_running, 1)
        if sum(name not in out for name in self._names) < least:
            raise RefusalError("out_of_range", f"At least {least} of the pumps must stay in service.")
        return f"{pump} is out of service.", {"out_of_service": out}

    def answered(self) -> None:
        self.standing = self.standing.model_copy(update={"unanswered": None})
        self.keep()

    def keep(self) -> None:
        """Saves what is not saved yet."""
        if self.standing is not self._saved:
            self._save(self.standing)

    def _save(self, standing: Standing) -> bool:
        if self._unread:
            return False
        try:
            write_orders(self._path, standing)
        except StoreError as error:
            self._disk_faults.failed("orders", str(error))
            return False
        self._disk_faults.recovered("orders")
        self._saved = standing
        return True
