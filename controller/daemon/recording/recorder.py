"""The thread that does the disk's work: reports into history and messages, commands into orders."""

import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import structlog

from controller.control.report import Report
from controller.daemon.recording.clock_steps import ClockSteps
from controller.station.load import Station
from controller.station.schema.remote import RemoteSpec
from controller.store import history_writer, orders_file, outbox
from controller.store.database import MEGABYTE
from controller.store.disk_faults import DiskFaults
from controller.store.journal import SYNC_WITHIN
from controller.store.orders_file import Answer
from controller.store.outbox import Draft
from controller.store.recovery import COMMIT_EVERY, WRITE_EVERY, HistoryStore, OutboxStore
from controller.store.rows import LAST_TIME, Entry, RowBuilder
from controller.telemetry.commands import MAX_BYTES, Allowance, sender_of
from controller.telemetry.connection import Incoming
from controller.telemetry.json_uplink import JsonUplink
from controller.telemetry.logins import station_brokers
from controller.telemetry.payloads import TelemetryWriter, event_body, message_body
from controller.telemetry.tags import SharedRemote, TagWrite
from controller.telemetry.uplink import Uplink

if TYPE_CHECKING:
    from controller.daemon.recording.sparkplug import SparkplugFeed

QUEUE_LIMIT = 1000
_BATCH = 200
_GATHER = 0.05  # however fast the cycle, the disk is written at most 20 times a second
_TELL_LOSS_EVERY = 60.0
_SIGN_OFF = 1.2
log = structlog.get_logger()


Losses = tuple[outbox.Loss | None, outbox.Loss | None]  # of the JSON topics, and of Sparkplug


class Cycle(NamedTuple):
    report: Report
    time: float
    now: float  # by the daemon's clock
    made: float  # by time.monotonic


class Flood(NamedTuple):
    sender: str


class Written(NamedTuple):
    write: TagWrite
    rules: RemoteSpec
    answer: Future[Answer]


class Recorder:
    def __init__(self, station: Station, state_dir: Path, clock: Callable[[], float]) -> None:
        self._station, self._clock, mqtt = station, clock, station.spec.mqtt
        brokers = station_brokers(station)
        self.disk_faults = DiskFaults()
        self.remote = SharedRemote(station, state_dir / orders_file.FILE, self.disk_faults)
        self.inbox: queue.SimpleQueue[Cycle | Incoming | Written | Flood | str | None] = queue.SimpleQueue()
        self.latest: Cycle | None = None
        self.skipped = 0  # cycles for which the inbox had no room
        self.last_turn = time.monotonic()
        record, period = station.spec.record, max(mqtt.interval if mqtt else 0.0, station.settings.cycle)
        every = WRITE_EVERY if record.sync_every_message else COMMIT_EVERY
        self._history = HistoryStore(
            state_dir / history_writer.FILE, record.max_mb * MEGABYTE, self.disk_faults, every
        )
        self._clock_steps = ClockSteps()
        self._rows, self._telemetry = RowBuilder(station), TelemetryWriter(station)
        self._outbox: OutboxStore | None = None
        self._sparkplug: SparkplugFeed | None = None
        self.uplinks: list[Uplink] = []
        if mqtt:
            unsynced = 0 if record.sync_every_message else int(SYNC_WITHIN / period)
            opened = partial(
                OutboxStore, cap=mqtt.outbox_mb * MEGABYTE, disk_faults=self.disk_faults, unsynced=unsynced
            )
            if not (mqtt.sparkplug and mqtt.sparkplug.only):
                self._outbox = opened(state_dir / outbox.FILE)
                self.uplinks.append(
                    JsonUplink(station, brokers, self._outbox.outboxes, self._hear, self.inbox.put)
                )
            if mqtt.sparkplug:
                from controller.daemon.recording import sparkplug

                submit = partial(self.submit, rules=mqtt.commands)
                self._sparkplug = sparkplug.SparkplugFeed(
                    station, brokers, state_dir, opened, submit, self.inbox.put
                )
                self.uplinks.append(self._sparkplug.uplink)
        self._interval = mqtt.interval if mqtt else 0.0
        self._drafts: list[Draft] = []
        self._allowance, self._admitting = Allowance(), threading.Lock()
        self._telemetry_due = self._flood_told = self._loss_told = -math.inf
        self._skipped_told = 0
        self._closing = threading.Event()
        self.thread = threading.Thread(target=self._run, name="recorder", daemon=True)

    def close(self) -> None:
        self._closing.set()
        self.inbox.put(None)

    def _hear(self, message: Incoming) -> None:
        """In the uplink's thread."""
        if message.payload and self._admits(sender_of(message)):  # an empty one clears a retained command
            self.inbox.put(message._replace(payload=message.payload[: MAX_BYTES + 1]))

    def submit(self, write: TagWrite, rules: RemoteSpec) -> Future[Answer] | None:
        """From any thread. None if its sender is too fast."""
        if not self._admits(write.sender):
            return None
        self.inbox.put(written := Written(write, rules, Future()))
        return written.answer

    def _admits(self, sender: str) -> bool:
        with self._admitting:
            now = time.monotonic()
            if self._allowance.admits(sender, now) and self.inbox.qsize() < QUEUE_LIMIT / 4:
                return True
            if now - self._flood_told > 10 and self.inbox.qsize() < QUEUE_LIMIT:
                self._flood_told = now
                self.inbox.put(Flood(sender))
            return False

    def _run(self) -> None:
        self._write()
        for uplink in self.uplinks:
            uplink.thread.start()
        if self.remote.standing.unanswered:
            self._answer(self.remote.standing.unanswered)
        for text in self.remote.reminders():
            self.inbox.put(text)
        while self._turn():
            if self.inbox.qsize() < _BATCH:
                self._closing.wait(_GATHER)
        self._end_target(math.inf)
        self._write(last=True)
        for uplink in self.uplinks:
            uplink.stop()
        self._history.close()
        deadline = time.monotonic() + _SIGN_OFF
        for uplink in self.uplinks:
            uplink.thread.join(max(deadline - time.monotonic(), 0))
        for store in filter(None, (self._outbox, self._sparkplug.outbox if self._sparkplug else None)):
            store.close()

    def _turn(self) -> bool:
        items = []
        with suppress(queue.Empty):
            items.append(self.inbox.get(timeout=0.25))
            while len(items) < _BATCH:
                items.append(self.inbox.get_nowait())
        for item in items:
            if isinstance(item, Cycle):
                self._take_cycle(item)
            elif isinstance(item, Incoming):
                self._judge(item, self.remote.mqtt_rules)
            elif isinstance(item, Written):
                if item.answer.set_running_or_notify_cancel():
                    item.answer.set_result(self._judge(item.write.message(self._time()), item.rules))
            elif isinstance(item, Flood):
                text = (
                    "Commands come too fast. Those over the limit are dropped, and not answered one by one."
                )
                refusal = {"id": None, "command": None, "accepted": False, "reason": "too_many", "text": text}
                self._answer(Answer.model_validate({"time": self._time(), "sender": item.sender, **refusal}))
            elif item:
                self._event(Entry(self._time(), "note", item))
        self._end_target(self._clock())
        self._account_for_power_cut()
        self._account_for_loss()
        self._write()
        self.remote.keep()
        return None not in items

    def _judge(self, message: Incoming, rules: RemoteSpec) -> Answer:
        alarms = [alarm.id for alarm in self.latest.report.alarms] if self.latest else []
        self._answer(answer := self.remote.judge_by(rules, message, self._time(), self._clock(), alarms))
        return answer

    def _time(self) -> float:
        """UTC as the cycle tells it, which in a simulation is not this computer's."""
        latest = self.latest
        return _plausible(latest.time + self._clock() - latest.now) if latest else time.time()

    def _take_cycle(self, cycle: Cycle) -> None:
        report, moment = cycle.report, _plausible(cycle.time)
        if step := self._clock_steps.note(moment, cycle.now):
            if step.was_unset:
                self._history.clock_set(step.seconds)
            self._event(Entry(moment, "note", step.text, "clock"), clock_step=round(step.seconds, 3))
        self._history.add(self._rows.row(report, moment, cycle.now))
        if self._sparkplug:
            self._sparkplug.cycle(report, moment, cycle.now, cycle.made, self.remote.summary(cycle.now))
        for event in report.events:
            self._event(Entry(moment, event.kind, event.text, event.subject, event.action))
        # Half a cycle's grace, or jitter would make every other interval a cycle too long.
        if self._outbox and (not self._interval or cycle.now >= self._telemetry_due):
            self._telemetry_due = cycle.now + self._interval - self._station.settings.cycle / 2
            body = self._telemetry.body(report, moment, self.remote.summary(cycle.now))
            self._drafts.append(Draft("telemetry", body, cycle.made))

    def _event(self, entry: Entry, reports: Losses = (None, None), **more: Any) -> None:
        entry = entry._replace(text=entry.text.encode(errors="replace").decode())
        self._history.entries.append(entry)
        if self._outbox:
            self._drafts.append(Draft("events", event_body(self._station, entry, **more), reports=reports[0]))
        if self._sparkplug:
            self._sparkplug.event(entry, more, reports[1])

    def _answer(self, answer: Answer) -> None:
        fields = answer.model_dump(exclude={"time"})
        log.info("remote_command", **fields)
        kind = "command" if answer.accepted else "command_refused"
        self._event(Entry(answer.time, kind, answer.text, answer.id, sender=answer.sender))
        self._drafts.append(Draft("result", message_body(self._station, answer.time, fields), numbered=False))
        if answer.accepted:
            self._write()
            self.remote.answered()

    def _end_target(self, now: float) -> None:
        while text := self.remote.lapse(now):
            self._event(Entry(self._time(), "target_lapsed", text))

    def _account_for_power_cut(self) -> None:
        numbers = self._outbox.loss.skipped if self._outbox else 0
        if not (numbers or self._history.cut_short):
            return
        self._history.cut_short = False
        text = "The computer went down without stopping the daemon, as in a power cut."
        text += f" The last {SYNC_WITHIN:g} s of history before that may be lost"
        text += (
            f", and up to {numbers} telemetry messages, whose numbers are not used again." if numbers else "."
        )
        dropped = {
            "telemetry": numbers,
            "events": 0,
            "cycles": math.ceil(SYNC_WITHIN / self._station.settings.cycle),
        }
        self._event(
            Entry(self._time(), "dropped", text, "power_cut"),
            (outbox.Loss(skipped=numbers), None),
            dropped=dropped,
        )

    def _account_for_loss(self) -> None:
        """One event tells the whole of an outage's loss. An event for each would itself fill the outbox."""
        own, other = (
            store.loss._replace(skipped=0) if store else outbox.Loss()
            for store in (self._outbox, self._sparkplug.outbox if self._sparkplug else None)
        )
        loss = outbox.Loss(own.telemetry + other.telemetry, own.events + other.events)
        skipped = self.skipped - self._skipped_told
        rested = time.monotonic() - self._loss_told > _TELL_LOSS_EVERY
        if not (any(loss) or skipped):
            if rested:
                self.disk_faults.dropped(None)
            return
        causes = [f"{skipped} cycles were not recorded, because the disk was too slow"] if skipped else []
        if any(loss):
            causes.append(
                f"{loss.telemetry} telemetry messages and {loss.events} events were dropped from the outbox"
            )
        self.disk_faults.dropped("; ".join(causes))
        if rested and all(uplink.connected for uplink in self.uplinks):
            self._loss_told, self._skipped_told = time.monotonic(), self._skipped_told + skipped
            entry = Entry(self._time(), "dropped", f"{'; '.join(causes)}.")
            self._event(
                entry,
                (own, other),
                dropped={"telemetry": loss.telemetry, "events": loss.events, "cycles": skipped},
            )

    def _write(self, last: bool = False) -> None:
        if self._sparkplug:
            self._sparkplug.write(last)
        if self._outbox:
            drafts, self._drafts = self._drafts, []
            self._outbox.add(drafts)
            if drafts:
                self.uplinks[0].wake()
        self._drafts.clear()
        self._history.write()
        self.disk_faults.review()
        self.last_turn = time.monotonic()


def _plausible(moment: float) -> float:
    return moment if 0 <= moment <= LAST_TIME else time.time()
