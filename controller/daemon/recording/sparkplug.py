"""The recorder's side of Sparkplug: each cycle's changes into an outbox, which the edge node empties."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from controller.control.report import Report
from controller.scada.tags import station_tags
from controller.scada.values import TagReader
from controller.station.load import Station
from controller.store.outbox import Draft, Loss
from controller.store.recovery import OutboxStore
from controller.store.rows import Entry
from controller.telemetry.logins import Broker
from controller.telemetry.sparkplug.changes import EVENT, Changes
from controller.telemetry.sparkplug.node import EdgeNode
from controller.telemetry.tags import TagWrite

FILE = "sparkplug.sqlite"


class SparkplugFeed:
    def __init__(
        self,
        station: Station,
        brokers: Sequence[Broker],
        state_dir: Path,
        open_outbox: Callable[[Path], OutboxStore],
        on_write: Callable[[TagWrite], object],
        on_note: Callable[[str], None],
    ) -> None:
        tags = station_tags(station) | {EVENT.name: EVENT}
        self._reader, self._changes = TagReader(station), Changes(station, tags)
        self._drafts: list[Draft] = []
        self.outbox = open_outbox(state_dir / FILE)
        self.uplink = EdgeNode(
            station, brokers, state_dir, tags, self._changes, self.outbox.outboxes, on_write, on_note
        )

    def cycle(self, report: Report, utc: float, now: float, made: float, orders: dict[str, Any]) -> None:
        self._drafts += self._changes.note(self._reader.values(report, now, orders), utc, now, made)

    def event(self, entry: Entry, more: dict[str, Any], reports: Loss | None) -> None:
        fields = entry._asdict()
        self._drafts.append(self._changes.event(fields.pop("time"), fields | more)._replace(reports=reports))

    def write(self, last: bool = False) -> None:
        drafts, self._drafts = self._drafts + (self._changes.flush(time.monotonic()) if last else []), []
        self.outbox.add(drafts)
        if drafts:
            self.uplink.wake()
