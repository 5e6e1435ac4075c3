"""The daemon as a process: its lock, its signals, and what it tells systemd."""

import errno
import fcntl
import os
import select
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import structlog

from controller.daemon.cycle import Daemon, check_runnable
from controller.daemon.logs import LogWriter
from controller.daemon.recalibration.timer import Recalibration
from controller.errors import InputError, PumpwrightError
from controller.station.load import Station, read_station

_DISK_FAULTS = (errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.EIO)
log = structlog.get_logger()


class SystemClock:
    now = staticmethod(time.monotonic)
    utc = staticmethod(time.time)


def usual_state_dir(station: str) -> Path:
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "pumpwright" / station


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.setblocking(False)
            systemd.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def _lock_file(state_dir: Path) -> int | None:
    """None if the disk has failed and holds none. The pumps come first, and the record has its alarm."""
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        return os.open(state_dir / "lock", os.O_RDWR | os.O_CREAT, 0o640)
    except OSError as error:
        if error.errno not in _DISK_FAULTS:
            fix = "Give --state-dir a folder that this user may write to."
            raise PumpwrightError(f"{state_dir} cannot hold the state ({error.strerror}). {fix}") from None
    with suppress(OSError):
        return os.open(state_dir / "lock", os.O_RDONLY)
    return None


@contextmanager
def sole_use(state_dir: Path) -> Iterator[None]:
    """The kernel lets go of the lock however the process ends."""
    if (lock := _lock_file(state_dir)) is None:
        yield
        return
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = os.read(lock, 20).decode(errors="replace").strip() or "unknown"
            fix = "Stop it first, or give another station its own --state-dir."
            raise PumpwrightError(f"another daemon (pid {holder}) is using {state_dir}. {fix}") from None
        with suppress(OSError):  # a full disk must not keep the daemon from starting
            os.truncate(lock, 0)
            os.write(lock, f"{os.getpid()}\n".encode())
        yield
    finally:
        os.close(lock)


class Signals:
    """They only set a flag and end a wait, so that no cycle is ever cut in two."""

    def __init__(self, *wanted: signal.Signals) -> None:
        self._wanted = (signal.SIGTERM, signal.SIGINT, *wanted)
        self.stop = self.reload = self.switched = False

    def __enter__(self) -> "Signals":
        self._heard, self._bell = socket.socketpair()
        self._bell.setblocking(False)
        self._before = {number: signal.signal(number, self._note) for number in self._wanted}
        return self

    def __exit__(self, *_: object) -> None:
        for number, before in self._before.items():
            signal.signal(number, before)
        self._heard.close()
        self._bell.close()

    def _note(self, number: int, _: object) -> None:
        if number == signal.SIGHUP:
            self.reload = True
        elif number == signal.SIGUSR1:
            self.switched = not self.switched
        else:
            self.stop = True
            with suppress(OSError):
                self._bell.send(b".")

    def wait_until(self, moment: float) -> bool:
        """By time.monotonic. False once the process has been told to stop."""
        if not self.stop and (left := moment - time.monotonic()) > 0:
            select.select([self._heard], [], [], left)
        return not self.stop


def serve(path: Path, state_dir: Path | None) -> None:
    with Signals(signal.SIGHUP) as signals, LogWriter():
        station = read_station(path)
        check_runnable(station)
        state_dir = state_dir or usual_state_dir(station.name)
        with sole_use(state_dir):
            following: Station | None = station
            while following:
                with Recalibration(following, state_dir) as recalibration:
                    following = _run(recalibration, path, state_dir, signals)
        log.info("stopped")


def _run(recalibration: Recalibration, path: Path, state_dir: Path, signals: Signals) -> Station | None:
    """Until told to stop, or until there is a new station file or there are new curves to go on with."""
    station = recalibration.station
    daemon, why, told = Daemon(station, state_dir, SystemClock()), "the daemon has failed", ""
    try:
        mode = station.spec.control.mode
        log.info("started", station=station.name, mode=mode, state_dir=str(state_dir))
        for note in station.notes:
            log.info("station_note", text=note)
        notify("READY=1")
        while signals.wait_until(daemon.due):
            superseded = recalibration.superseded  # read first, so that the news of it is recorded
            for text in recalibration.news():
                daemon.note(text)
            report = daemon.cycle()
            state = report.state
            notify("WATCHDOG=1" if state == told else f"WATCHDOG=1\nSTATUS={state}")
            told = state
            if signals.reload:
                signals.reload = False
                if following := _reread(path, daemon):
                    why = "the station file is being reloaded"
                    return following
            if superseded and not any(pump.status in ("starting", "stopping") for pump in report.pumps):
                why = "other curves are being taken up"
                return recalibration.filed
        why = "the daemon is stopping"
        notify("STOPPING=1")
        return None
    finally:
        daemon.close(why)


def _reread(path: Path, daemon: Daemon) -> Station | None:
    try:
        station = read_station(path)
        check_runnable(station)
        if station.name != daemon.station.name:
            fix = "the id cannot change in a reload. Stop the daemon, and give it another --state-dir."
            raise InputError(station.document.say(("station",), fix))
    except PumpwrightError as error:
        log.error("reload_refused", cause=str(error))
        daemon.note(f"The station file was not reloaded, and the running one stays in force. {error}")
        return None
    log.info("reloading", file=str(path))
    return station
