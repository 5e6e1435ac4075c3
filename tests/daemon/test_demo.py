import json
import subprocess
import sys

import pytest

from tests.support.live_station import COMMAND

WITHOUT_THE_EXTRA = (
    *(sys.executable, "-c"),
    "import sys; sys.modules['iotcore'] = None; from controller.cli.main import main; main()",
)


def demo(command, *options):
    done = subprocess.run([*command, "demo", *options], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done


def test_the_demo_controls_the_station_beside_a_twin():
    pytest.importorskip("iotcore", reason="the demo extra is not installed")
    summary = json.loads(demo(COMMAND, "--duration", "4", "--json").stdout)
    assert summary["broker"].startswith("mqtt://127.0.0.1:")
    assert summary["hours"] == pytest.approx(summary["cycles"] * 5 / 3600)
    assert summary["in_control"] > 50
    # At night the far end needs a lift of 44 m and the PLC holds 57 m. The set is at best 72 % efficient.
    water = 9.80665 * summary["volume_m3"] / 3600
    assert 44 * water / 0.72 < summary["energy_kwh"] < 58 * water / 0.65
    assert 55 * water / 0.72 < summary["baseline_kwh"] < 58 * water / 0.65
    curve = summary["baselines"]["true_curve"]["energy_kwh"]
    assert curve / summary["baseline_kwh"] == pytest.approx(44 / 57, abs=0.03)
    assert summary["levers"] == pytest.approx(
        {"head_kwh": summary["baseline_kwh"] - curve, "dispatch_kwh": curve - summary["energy_kwh"]}
    )


def test_without_the_extra_it_runs_and_says_that_there_is_no_broker():
    done = demo(WITHOUT_THE_EXTRA, "--duration", "1")
    assert "No broker" in done.stderr
    assert "All simulated" in done.stdout
