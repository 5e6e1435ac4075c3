import ctypes
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.commissioned import process
from tests.support.files import ROOT, written
from tests.support.ports import free_port
from tests.support.wired import at_ports, own_station, tool, until

UNIT = ROOT / "systemd" / "pumpwright@.service"


def installed(folder, serial):
    unit = shutil.copy(UNIT, folder / "pumpwright@east.service")
    if serial:
        (drop_ins := folder / "pumpwright@east.service.d").mkdir()
        shutil.copy(UNIT.with_name("serial-port.conf"), drop_ins)
    return unit


def analyze(*arguments):
    return subprocess.run([tool("systemd-analyze"), *arguments], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("serial", [False, True])
def test_systemd_accepts_it_and_scores_it_1_7_or_lower(tmp_path, serial):
    unit = installed(tmp_path, serial)
    verdict = analyze("verify", "--recursive-errors=no", unit)
    assert (verdict.returncode, verdict.stderr) == (0, "")
    findings = analyze("security", "--offline=true", unit).stdout
    assert ("char-ttyUSB" in findings) == serial
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", findings)[1]) <= 1.7


def test_a_misspelt_key_would_be_noticed(tmp_path):
    unit = installed(tmp_path, serial=False)
    unit.write_text(unit.read_text().replace("ProtectHome=", "ProtectHomes="))
    assert analyze("verify", "--recursive-errors=no", unit).returncode != 0


def command_lines(key, folder):
    """As systemd would expand them for an instance whose file and state are in `folder`."""
    for line in re.findall(rf"^{key}=(.*)", UNIT.read_text(), re.MULTILINE):
        yield line.replace("/etc/pumpwright", str(folder)).replace("%S", str(folder)).replace("%i", "east")


def test_its_command_lines_start_and_reload_the_daemon_without_writable_code(tmp_path):
    libc, set_mdwe, get_mdwe = ctypes.CDLL(None), 65, 66
    if libc.prctl(get_mdwe, 0, 0, 0, 0) < 0:
        pytest.skip("MemoryDenyWriteExecute can be imitated from Linux 6.3 on")
    ports = {"plc": free_port(), "meter": free_port()}
    station = own_station(mqtt={"brokers": [f"mqtt://127.0.0.1:{free_port()}"]})
    file = written(tmp_path, at_ports(station, ports), "east.yaml")
    environment = {"PATH": str(Path(sys.executable).parent), "JOURNAL_STREAM": "1:1"}
    (start,), log = command_lines("ExecStart", tmp_path), tmp_path / "log"
    sandbox = {"env": environment, "preexec_fn": lambda: libc.prctl(set_mdwe, 1, 0, 0, 0)}

    def reload():
        lines = (line.replace("$MAINPID", str(daemon.pid)) for line in command_lines("ExecReload", tmp_path))
        return all(subprocess.run(line.split(), timeout=60, **sandbox).returncode == 0 for line in lines)

    with process(start.split(), log, **sandbox) as daemon:
        until(lambda: "<6>started" in log.read_text(), 60)
        assert (tmp_path / "pumpwright" / "east" / "lock").exists()
        assert reload()
        until(lambda: log.read_text().count("<6>started") == 2, 60)
        file.write_text("version: 1")
        assert not reload()
        daemon.terminate()
        assert daemon.wait(30) == 0


def test_recalibration_may_be_niced_and_may_die_alone():
    allowed = False
    for line in re.findall(r"^SystemCallFilter=(.*)", UNIT.read_text(), re.MULTILINE):  # the last word holds
        groups = [word for word in line.lstrip("~").split() if word.startswith("@")]
        listed = line.lstrip("~") + (analyze("syscall-filter", *groups).stdout if groups else "")
        if "setpriority" in listed.split():
            allowed = not line.startswith("~")
    assert allowed
    assert re.findall(r"^OOMPolicy=(.*)", UNIT.read_text(), re.MULTILINE) == ["continue"]


def test_the_built_in_serial_ports_of_small_boards_are_allowed(tmp_path):
    findings = analyze("security", "--offline=true", installed(tmp_path, serial=True)).stdout
    assert {"char-ttyAMA", "char-ttymxc"} <= set(re.findall(r"char-\w+", findings))


def test_the_centres_unit_is_accepted_and_has_the_same_sandbox(tmp_path):
    unit = shutil.copy(
        UNIT.with_name("pumpwright-centre@.service"), tmp_path / "pumpwright-centre@valley.service"
    )
    verdict = analyze("verify", "--recursive-errors=no", unit)
    assert (verdict.returncode, verdict.stderr) == (0, "")
    ours, theirs = (
        re.findall(r"^\w+=.*", file.read_text().partition("UMask")[2], re.MULTILINE) for file in (unit, UNIT)
    )
    assert ours == theirs
