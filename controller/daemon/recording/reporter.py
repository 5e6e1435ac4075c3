"""The cycle's one door to history, telemetry and remote commands. Nothing here waits for a disk or a link."""

from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

from controller.control.report import Report
from controller.control.snapshot import Orders
from controller.daemon.recording.recorder import QUEUE_LIMIT, Cycle, Recorder
from controller.station.load import Station
from controller.store.rows import is_unset
from controller.telemetry.logins import station_brokers

_CLOSE_WITHIN = 2.0
_DISK_PATIENCE = 30.0


def check_secrets(station: Station) -> None:
    """Raises the InputError that `Reporter` would for a password, key or certificate file."""
    station_brokers(station)


class Reporter:
    def __init__(self, station: Station, state_dir: Path, clock: Callable[[], float]) -> None:
        """`clock` is monotonic, and may run faster than real time."""
        self._clock = clock
        self._recorder = Recorder(station, state_dir, clock)
        self.submit = self._recorder.submit
        self._recorder.thread.start()

    def record(self, report: Report, time: float) -> None:
        """`time` is UTC, in seconds since 1970."""
        recorder = self._recorder
        recorder.latest = cycle = Cycle(report, time, self._clock(), monotonic())
        if recorder.inbox.qsize() < (2 * QUEUE_LIMIT if report.events else QUEUE_LIMIT):
            recorder.inbox.put(cycle)
        else:
            recorder.skipped += 1

    def orders(self) -> Orders:
        """Each acknowledgement is given once."""
        recorder = self._recorder
        troubles = dict(recorder.disk_faults.causes)
        if not recorder.thread.is_alive():
            troubles["record_failed"] = "recording has stopped; the log says why. Restart the daemon"
        elif monotonic() - recorder.last_turn > _DISK_PATIENCE:
            troubles["record_failed"] = f"the disk has not finished a write in {_DISK_PATIENCE:g} s"
        for uplink in reversed(recorder.uplinks):
            if uplink.ended:
                troubles["broker_down"] = "publishing has stopped; the log says why. Restart the daemon"
            elif cause := uplink.trouble:
                troubles["broker_down"] = cause
            if clash := uplink.clash:
                troubles["client_id_clash"] = clash
        if recorder.latest and is_unset(recorder.latest.time):
            troubles["clock_unset"] = ""
        return recorder.remote.orders(self._clock())._replace(troubles=troubles)

    def orders_in_force(self, now: float) -> dict[str, Any]:
        """As telemetry gives them."""
        return self._recorder.remote.summary(now)

    def price_messages(self) -> list[bytes]:
        """Each is given once."""
        return [each.prices.popleft() for each in self._recorder.uplinks for _ in range(len(each.prices))]

    def logger_messages(self) -> list[tuple[str, bytes]]:
        """Each is given once, with its signal's name."""
        return [each.reports.popleft() for each in self._recorder.uplinks for _ in range(len(each.reports))]

    def close(self) -> None:
        """Writes what is held, and makes `online` false. What is not delivered waits on disk."""
        self._recorder.close()
        self._recorder.thread.join(_CLOSE_WITHIN)
        for uplink in self._recorder.uplinks:  # a disk that hangs must not keep the station online
            uplink.stop()
