import json
import math
import re

import pytest
from pytest import approx

from controller import api
from tests.support.files import CONFIG, ROOT
from tests.support.in_process import pumpwright
from tests.support.parabolic import DRIVE, FIXED, running, shaft_power, station

M = api.load_station(CONFIG / "m-station.yaml")
AXIAL = api.load_station(str(CONFIG / "axial.yaml"))


def test_the_documented_examples_give_what_their_comments_say(monkeypatch):
    monkeypatch.chdir(ROOT)
    page, names = (ROOT / "docs/python-api.md").read_text(encoding="utf-8"), {}
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    exec(code, names)
    claims = re.findall(r"^(\S.*?)  # ([\d.]+)$", code, re.MULTILINE)
    assert claims
    for expression, said in claims:
        assert eval(expression, names) == approx(float(said), rel=1e-4)
    assert all(f"`{name}" in page for name in api.__all__)


def test_a_plan_is_what_the_command_prints():
    printed = pumpwright("plan", CONFIG / "m-station.yaml", "--head", 40, "--level", 2, "--json").record
    assert json.loads(json.dumps(api.plan(M, head=40, level=2, runner_up=True))) == printed


def test_predicting_a_plans_speeds_gives_the_plan_back():
    plan = api.plan(M, head=40, level=2)
    point = api.predict(M, dict(zip(running(plan), running(plan, "speed"), strict=True)), level=2)
    assert point["status"] == "in_band"
    assert [point[key] for key in ("flow", "head", "power")] == approx([plan["flow"], 40, plan["power"]])


def test_numbers_are_in_the_files_units():
    gpm, foot, hp = 3.785411784e-3 / 60, 0.3048, 0.7456999
    pump = station(
        DRIVE,
        units={"flow": "gpm", "head": "ft", "power": "hp"},
        models__m__head={"poly": [50 / foot, 0, -10 * gpm**2 / foot]},
        models__m__efficiency={"poly": [0, 160 * gpm, -80 * gpm**2]},
        models__m__flow_range=[0.4 / gpm, 1.6 / gpm],
        system={"static_head": 32 / foot, "resistance": 0},
    )
    plan = api.plan(pump, flow=0.9 / gpm, level=2 / foot, lift=15 / foot)
    power = shaft_power(0.9, 30)
    assert (plan["head"], plan["power"]) == approx((30 / foot, power / hp), rel=1e-6)
    assert plan["bound"] == approx(power / hp, rel=1e-3)
    assert plan["specific_energy"] == approx(power / 0.9 / 3600, rel=1e-6)
    assert plan["chain"]["pools"] == approx(50)
    assert api.predict(pump, {"A": running(plan, "speed")[0]}, level=2 / foot)["flow"] == approx(0.9 / gpm)


def test_one_name_need_not_be_in_a_list():
    assert "V1" not in running(api.plan(M, head=30, level=4, off="V1"))


@pytest.mark.parametrize(
    ("request_", "said"),
    [
        ({}, "no duty is given"),
        ({"flow": 9000}, "needs the suction level"),
        ({"flow": -1, "head": 30}, "flow is -1"),
        ({"flow": math.nan, "head": 30}, "flow is nan"),
        ({"flow": 9000, "head": 0}, "head is 0. Give a number above zero"),
        ({"flow": 9000, "level": math.inf}, "level is inf"),
        ({"head": 10, "level": 2}, "below the static lift of 24.12 m"),
        ({"flow": 9000, "head": 30, "discharge_level": 28}, "discharge level has no use"),
        ({"head": 30, "objective": "eficiency"}, "Did you mean 'efficiency'"),
        ({"flow": 9000, "head": 30, "objective": "flow"}, "Leave the flow out"),
        ({"flow": 9000, "head": 30, "off": ["V9"]}, "no pump 'V9'"),
        ({"flow": 9000, "head": 30, "on": ["V1"], "off": ["V1"]}, "V1 is forced both on and off"),
        ({"flow": 9000, "head": 30, "lift": 31}, "cannot be more than the head"),
        ({"flow": 9000, "head": 30, "time_limit": -1}, "time limit is -1"),
    ],
)
def test_a_bad_request_says_what_to_fix(request_, said):
    with pytest.raises(api.InputError, match=said):
        api.plan(M, **request_)


def test_a_system_curve_that_cannot_answer():
    with pytest.raises(api.InputError, match="no system curve"):
        api.plan(AXIAL, flow=2, level=0)
    with pytest.raises(api.InputError, match="flat"):
        api.plan(station(FIXED, system={"static_head": 40, "resistance": 0}), head=40, level=0)


def test_a_suction_level_above_the_discharge_is_no_crash():
    plan = api.plan(M, flow=5000, level=40)
    assert plan["status"] == "unreachable"
    assert plan["reason"]


@pytest.mark.parametrize(
    ("pumps", "speeds", "request_", "said"),
    [
        (M, {"V1": 88.7}, {"head": 30}, "ratio of rated speed"),
        (M, {"v1": 0.9}, {"head": 30}, "no pump 'v1'"),
        (M, {"V1": 0.9}, {}, "needs the suction level"),
        (AXIAL, {"P1": 1}, {"head": 2.3}, "Give their angle"),
        (AXIAL, {"P1": 1}, {"head": 2.3, "blades": {"P1": 6}}, "within those its model lists"),
    ],
)
def test_a_bad_prediction_says_what_to_fix(pumps, speeds, request_, said):
    with pytest.raises(api.InputError, match=said):
        api.predict(pumps, speeds, **request_)


def test_with_nothing_running_the_head_is_the_lift():
    point = api.predict(M, {"V1": 0}, level=2)
    assert (point["flow"], point["head"], running(point)) == (0, approx(24.12), [])


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(api.InputError, match=r"absent\.yaml"):
        api.load_station(tmp_path / "absent.yaml")


def test_the_package_pumpwright_gives_the_same_names():
    names = {}
    exec("from pumpwright import *", names)
    del names["__builtins__"]
    assert names == {name: getattr(api, name) for name in api.__all__}
