"""The manual's commands, as a reader would type them. Only the ports differ, and all are on loopback."""

import contextlib
import csv
import os
import random
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import typer
import yaml

from controller import api
from controller.cli.main import app
from tests.support.files import CONFIG, ROOT, as_text, changed, station_of
from tests.support.in_process import pumpwright
from tests.support.manual import PAGES, blocks, prose
from tests.support.ports import free_port

COMMANDS = typer.main.get_command(app).commands
COMMISSIONING = ROOT / "docs" / "commissioning.md"
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def shows(printed, expected, exact=True):
    """Whether the expected lines are there in their order, whatever the width of the columns."""

    def plain(line):
        line = re.sub("─+", "─", " ".join(line.split()))
        return line if exact else re.sub(r"-?\d+(\.\d+)?", "0", line)

    lines = map(plain, printed.splitlines())
    return all(plain(line) in lines for line in expected if line.strip() not in ("", "..."))


def edit(block):
    name, _, without = block.mark.removeprefix("edit ").partition(", without ")
    data = yaml.safe_load(Path(name).read_text()) | yaml.safe_load(block.text)
    data.pop(without, None)
    Path(name).write_text(as_text(data))
    api.load_station(name)


class Terminals(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        self._running = {}
        self._ports = {usual: str(free_port()) for usual in ("1102", "1502", "1883", "8080")}

    def type(self, command, mark):
        program, *arguments = shlex.split(command.line, comments=True)
        assert program == "pumpwright" and arguments[0] not in ("demo", "fleet"), f"mark {command.line}"
        if arguments[0] in ("run", "simulate") or "--live" in arguments:
            assert "--plant-only" not in arguments, f"mark {command.line}"
            self._keep_to_own_ports(Path(arguments[1]))
        if mark == "keeps running":
            self._start(arguments, command.output)
            return
        assert arguments[0] != "run", f"mark {command.line}"
        code, out, err = pumpwright(*arguments)
        assert code == 0, f"{command.line}\n{out}{err}"
        assert shows(out, command.output, exact=mark != "figures vary"), f"{command.line}\n{out}"

    def _keep_to_own_ports(self, file):
        usual = rf"(?:(?<=port: )|(?<=127\.0\.0\.1:))({'|'.join(self._ports)})\b"
        file.write_text(re.sub(usual, lambda port: self._ports[port[0]], file.read_text()))
        data = yaml.safe_load(file.read_text())
        places = [f"{device.get('host')}:{device.get('port')}" for device in data["devices"].values()]
        places += [str(url).removeprefix("mqtt://") for url in data.get("mqtt", {}).get("brokers", [])]
        places += [data["web"].get("listen")] if "web" in data else []
        assert set(places) <= {f"127.0.0.1:{port}" for port in self._ports.values()}

    def _start(self, arguments, expected):
        """In place of an earlier command of the same kind, which the reader stops with Ctrl-C."""
        name = arguments[0]
        self._stop(name)
        log = Path(f"{name}.log")
        with log.open("w") as output:
            process = self._running[name] = subprocess.Popen(
                [sys.executable, "-m", "controller", *arguments],
                stdout=output,
                stderr=output,
                env=os.environ | {"PYTHONPATH": str(ROOT)},
            )
        self.callback(self._stop, name)
        deadline = time.monotonic() + 60
        while not shows(log.read_text(), expected, exact=False):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)

    def _stop(self, name):
        if process := self._running.pop(name, None):
            process.send_signal(signal.SIGTERM)
            try:
                process.wait(30)
            finally:
                process.kill()


def write_week(path, data):
    """Hourly readings of the station with 4 % less head, and 3 % less efficiency, than its file says."""
    worn = {
        f"models__main__{curve}__points": [[q, y * left] for q, y in data["models"]["main"][curve]["points"]]
        for curve, left in (("head", 0.96), ("efficiency", 0.97))
    }
    station, rows, noise = station_of(changed(data, **worn)), [], random.Random(1)
    for hour in range(168):
        level, flow = 7 + hour % 5 / 2, (1700, 3400, 3900)[hour // 8 % 3] + hour % 7 * 15
        plan = api.plan(station, flow=flow, head=132 - level, level=level)
        row = {"time": f"2026-03-{2 + hour // 24:02} {hour % 24:02}:00", "suction_level": level}
        row |= {"discharge_head": 132, "flow": plan["flow"] * noise.gauss(1, 0.01)}
        for pump in plan["pumps"]:
            row[f"{pump['name']}.speed"] = pump["speed"] or 0
            row[f"{pump['name']}.power"] = (pump["power"] or 0) * noise.gauss(1, 0.005)
        rows.append(row)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


@pytest.fixture(scope="module")
def readers_files(tmp_path_factory):
    """What a reader has after commissioning's first edit, and a record of that station."""
    folder, steps = tmp_path_factory.mktemp("reader"), blocks(COMMISSIONING)
    init = next(c for step in steps for c in step.commands if c.line.startswith("pumpwright init"))
    with contextlib.chdir(folder):
        Terminals().type(init, "")
        edit(next(step for step in steps if step.mark.startswith("edit")))
    write_week(folder / "week.csv", yaml.safe_load((folder / "east.yaml").read_text()))
    shutil.copytree(CONFIG, folder / "config")
    return folder


@each_page
def test_its_commands_work_as_typed(page, readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    if any("init east.yaml" in block.text for block in blocks(page)):
        Path("east.yaml").unlink()
    with Terminals() as terminals:
        for block in blocks(page):
            if block.mark.startswith("edit "):
                edit(block)
            elif not block.mark.startswith("not run: "):
                for command in block.commands:
                    terminals.type(command, block.mark)


def check_names(text):
    """The commands, flags and benchmarks that the text names must exist."""
    for name, rest in re.findall(r"(?:^|sudo -u pumpwright |bin/)pumpwright ([a-z][\w-]*)([^#>|\n]*)", text):
        command = COMMANDS[name]
        if hasattr(command, "commands") and rest.split():
            command = command.commands[rest.split()[0]]
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert set(re.findall(r"--[\w-]+", rest)) <= {*flags, "--help"}, text
    for name in re.findall(r"(?:BENCH=|tests\.benchmarks\.)([a-z_]+)", text):
        assert (ROOT / "tests" / "benchmarks" / f"{name}.py").exists(), text


@each_page
def test_those_that_cannot_be_run_here_are_well_formed(page):
    for block in blocks(page):
        if block.mark.startswith("not run: "):
            lines = [command.line for command in block.commands]
            subprocess.run(["bash", "-n"], input="\n".join(lines), text=True, check=True)
            for line in lines:
                check_names(line)
    for quoted in re.findall(r"`([^`]+)`", prose(page)):
        check_names(quoted)


def test_a_wrong_flag_or_output_would_be_noticed():
    with pytest.raises(AssertionError):
        check_names("sudo -u pumpwright pumpwright curves east.yaml --adapt 1")
    assert shows("a 1\nb   2", ["...", "b 2"]) and shows("a 1", ["a 2.5"], exact=False)
    assert not shows("a 1", ["a 2"]) and not shows("a\nb", ["b", "a"])


def test_the_install_puts_the_command_on_the_path():
    install = next(block.text for block in blocks(ROOT / "docs" / "service.md") if "venv" in block.text)
    assert "ln -sf /opt/pumpwright/bin/pumpwright /usr/local/bin/pumpwright" in install
