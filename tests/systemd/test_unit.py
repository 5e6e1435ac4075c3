import re
import shutil
import subprocess

import pytest

from tests.support.files import ROOT
from tests.support.wired import tool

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
