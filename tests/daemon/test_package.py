"""The Debian package's scripts, with a systemctl that only takes notes. `.ci/package` does the rest."""

import subprocess

import pytest

from tests.support.files import ROOT

SYSTEMCTL = """#!/bin/sh
[ "$1" = list-units ] || exec /bin/echo "$@" >>"$DPKG_ROOT/calls"
printf '%s loaded active running It\\n' 'pumpwright@west\\x2d2.service' pumpwright-centre@valley.service
"""
UNITS = (r"pumpwright@west\x2d2.service", "pumpwright-centre@valley.service")


@pytest.fixture
def script(tmp_path):
    (tmp_path / "run").mkdir()
    for name, text in {"systemctl": SYSTEMCTL, "getent": "#!/bin/sh"}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)

    def run(*words):
        environment = {"PATH": f"{tmp_path}:/usr/bin:/bin", "DPKG_ROOT": str(tmp_path)}
        command = ["sh", ROOT / "systemd" / "debian" / words[0], *words[1:]]
        said = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr
        return (tmp_path / "calls").read_text().splitlines(), said

    return run


@pytest.mark.parametrize(("why", "started"), [("upgrade", UNITS), ("remove", ())])
def test_what_runs_is_stopped_first_and_started_again_only_after_an_upgrade(script, why, started):
    script("prerm", why)
    stops, starts = [f"stop {unit}" for unit in UNITS], [f"start {unit}" for unit in started]
    assert script("postinst", "configure") == ([*stops, "daemon-reload", *starts], "")


def test_an_installation_by_hand_that_would_hide_the_package_is_named(script, tmp_path):
    (old := tmp_path / "opt" / "pumpwright" / "bin").mkdir(parents=True)
    (old / "pumpwright").touch()
    assert "/opt/pumpwright/bin/pumpwright is used in place" in script("postinst", "configure")[1]
