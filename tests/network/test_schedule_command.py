import re
import subprocess
import sys

import pytest

from tests.support.in_process import pumpwright
from tests.support.network_judge import judge
from tests.support.small_networks import ONE_PUMP


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "town.inp"
    path.write_bytes(ONE_PUMP.replace("hill", "<b>hé").replace("\n", "\r\n").encode("cp1252"))
    return path


def test_it_prints_one_object_and_writes_a_model_and_a_report(model):
    out, report = model.with_name("out.inp"), model.with_name("report.html")
    flags = ["--starts", 1, "--min-pressure", "town=2.5bar", "--out", out, "--report", report]
    record = pumpwright("network", "schedule", model, *flags, "--json").record
    judged = judge(out, starts=1, pressures={"town": 25.5})
    assert not judged.faults
    assert record["broken"] == []
    assert record["pumps"]["P1"][0][0] == 0
    assert record["cost"] == pytest.approx(judged.cost, rel=1e-4)
    assert record["energy_kwh"] == pytest.approx(judged.energy_kwh, rel=1e-4)
    assert record["own_controls"]["cost"] > 2 * record["cost"]
    assert "Tank &lt;b&gt;hé" in report.read_text()


def test_it_gives_its_best_at_the_time_limit_and_says_what_is_broken(model):
    result = pumpwright("network", "schedule", model, "--off", "P1", "--time-limit", 0.1)
    assert result.code == 0
    assert "No schedule was found that keeps every rule" in result.out
    # 20 l/s for a day, from a tank 100 m across.
    assert "Tank <b>hé ends 0.220 m too low." in result.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--may-fill", "town"], "has no tank 'town'"),
        (["--min-pressure", "twon=3"], "has no node 'twon'"),
        (["--min-pressure", "town"], "Write it like 55=42"),
        (["--min-pressure", "town=nan"], "Give a number"),
        (["--speed", "P1=70:100"], "from 0.1 to 2"),
        (["--demand-charge", "P1,P9=1"], "has no pump 'P9'"),
        (["--starts", "-1"], "Give 0 or more"),
        (["--time-limit", "0"], "above 0"),
    ],
)
def test_a_bad_flag_is_named(model, flags, words):
    result = pumpwright("network", "schedule", model, *flags)
    assert (result.code, result.out) == (2, "")
    assert words in result.err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("HEAD duty", "HEAD other", "undefined curve other"),
        ("[RESERVOIRS]", "lost 0 0\n[RESERVOIRS]", "lost"),
        ("[PUMPS]", "[TAGS]", "has no [PUMPS]"),
        ("Duration 24:00", "Duration 400 days", "more than 31 days"),
    ],
)
def test_a_bad_model_is_named(model, old, new, words):
    model.write_text(ONE_PUMP.replace(old, new))
    result = pumpwright("network", "schedule", model)
    assert result.code == 2
    assert words in result.err


def test_the_model_is_never_written_over(model):
    before = model.read_bytes()
    assert pumpwright("network", "schedule", model, "--out", model).code == 2
    assert model.read_bytes() == before


def test_without_epanet_only_these_commands_fail_and_they_say_what_to_install(model):
    code = "import sys; sys.modules['epanet'] = None; from controller.cli.main import main; main()"
    result = subprocess.run(
        [sys.executable, "-c", code, "network", "schedule", model], capture_output=True, text=True
    )
    assert result.returncode == 1
    assert result.stderr.startswith("error: the network commands need EPANET.")


def test_it_says_that_it_plans_a_day_for_a_model_with_no_duration(model):
    model.write_text(re.sub(r"(?i)duration\s+\S+", "Duration 0", ONE_PUMP))
    record = pumpwright("network", "schedule", model, "--time-limit", 0.1, "--json").record
    assert record["notes"] == ["the model has no Duration in [TIMES], so a day is planned."]
