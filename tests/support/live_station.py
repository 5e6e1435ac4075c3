"""`pumpwright simulate` and `pumpwright run` as processes, on ports of their own."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing, suppress
from pathlib import Path

from controller.store.outbox import Outbox
from tests.support.files import example, written
from tests.support.ports import free_port

COMMAND = (sys.executable, "-m", "controller")


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def after_a_kill(state, query):
    """A row of the outbox, as a daemon would find it if this one were killed now."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "outbox.sqlite")
        with suppress(FileNotFoundError):  # first: if a commit follows, the database has all of it
            shutil.copy(state / "outbox.journal", folder)
        with closing(sqlite3.connect(state / copy.name)) as real, closing(sqlite3.connect(copy)) as target:
            real.backup(target)
        with closing(Outbox(copy, 1e10)) as outbox:
            outbox.add([], last=True)
        with closing(sqlite3.connect(copy)) as connection:
            return connection.execute(query).fetchone()


def numbered(state):
    last = after_a_kill(state, "SELECT telemetry - skipped, events FROM counters")
    return dict(zip(("telemetry", "events"), last, strict=True))


class LiveStation:
    """Station M, whose only broker is `url`."""

    def __init__(self, folder, url, **changes):
        self._folder, self.state = Path(folder), Path(folder) / "state"
        data = example(
            "m-station", devices__plc__port=free_port(), mqtt={"brokers": [url]}, web=None, **changes
        )
        self.file = written(self._folder, data)

    def _spawn(self, command, *options):
        with (self._folder / f"{command}.log").open("ab") as log:
            return subprocess.Popen([*COMMAND, command, self.file, *options], stdout=log, stderr=log)

    def start(self):
        self.daemon = self._spawn("run", "--state-dir", self.state)

    def kill(self):
        assert self.daemon.poll() is None, (self._folder / "run.log").read_text()
        self.daemon.kill()
        self.daemon.wait()

    def stop(self):
        self.daemon.terminate()
        assert self.daemon.wait(30) == 0, (self._folder / "run.log").read_text()

    def numbered(self):
        """The last seq given in each stream."""
        return numbered(self.state)

    def __enter__(self):
        self._plant = self._spawn("simulate")
        self.start()
        return self

    def __exit__(self, *_):
        for process in (self.daemon, self._plant):
            process.kill()
            process.wait()
