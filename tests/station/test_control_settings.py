"""Limits, storage and control: their defaults, and the refusal of what could not be run safely."""

import math

import pytest

from tests.support.files import changed, station_of
from tests.support.small_station import notes, refusal, small

STORAGE = {"side": "suction", "levels": [1, 5], "volume": [[0, 0], [6, 600]]}
RUNNABLE = small(
    system={"static_head": 35, "resistance": 1e-4},
    limits={"min_suction_level": 0.5, "max_discharge_head": 58},
    control={"mode": "control", "ramp": 2, "target": {"kind": "flow", "value": 180}},
    staging={"min_run": "10min", "min_off": "5min", "start_gap": 30, "starts_per_hour": 4},
    devices={"plc": {"protocol": "s7", "host": "127.0.0.1"}},
    block={"device": "plc", "status": "DB10.DBB0", "command": "DB11.DBB0"},
)


def target(kind, **keys):
    return {"control__target": {"kind": kind, **keys}}


def test_a_file_that_says_nothing_of_control_only_advises():
    settings = station_of(small()).settings
    assert (settings.in_control, settings.cycle, settings.stale_after) == (False, 1, 5)
    assert settings.resume_after == math.inf


def test_settings_come_out_in_si_and_seconds():
    settings = station_of(changed(RUNNABLE, control__cycle="2s", control__resume_after="2min")).settings
    assert settings.in_control
    assert (settings.ramp, settings.stale_after, settings.resume_after) == (0.02, 10, 120)
    assert settings.target.value == pytest.approx(0.05)
    assert (settings.staging.min_run, settings.staging.min_off, settings.staging.start_gap) == (600, 300, 30)


@pytest.mark.parametrize(
    "key",
    ["staging", "control.ramp", "control.target", "limits.min_suction_level", "limits.max_discharge_head"],
)
def test_control_is_refused_without_its_safeguards_and_advice_is_not(key):
    without = changed(RUNNABLE, **{key.replace(".", "__"): None})
    assert refusal(without).startswith(f"control.mode: control needs {key}.")
    assert not station_of(changed(without, control__mode="advise")).settings.in_control


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        ({"block__absent": ["suction_level"]}, "control.mode: control needs a suction level"),
        (
            {"block__absent": ["discharge_head", "flow", "pump.flow"], "system": None},
            "control.mode: control needs a discharge head, a flow or a system curve",
        ),
        ({"control__stale_after": 0.5}, "control.stale_after: is shorter than one cycle"),
        ({"control__ramp": 0}, "control.ramp: must be greater than 0"),
        (target("flow"), "control.target: a flow target needs a value"),
        (target("flow", value=-1), "control.target.value: -1 cannot be held"),
        (target("flow", value=50, range=[100, 300]), "control.target.value: 50 cannot be held"),
        (target("flow", value=50, band=5), "control.target.band: applies to a level or schedule target"),
        (target("max_flow", value=1), "control.target.value: a max_flow target takes no value"),
        (target("pressure", value=58), "control.target.value: 58 cannot be held: it is not below limits.max"),
        (target("pressure", value="setpoint", range=[40, 60]), "control.target.range: cannot be held"),
        (target("system_curve") | {"system": None}, "control.target: a system_curve target needs the system"),
        (
            target("flow", value="setpoint") | {"block__absent": ["setpoint"]},
            "control.target.value: the station has no setpoint signal",
        ),
        (target("level", value=3), "control.target: a level target needs the storage section"),
        (target("level", value=5.5) | {"storage": STORAGE}, "control.target.value: 5.5 cannot be held"),
        (
            target("level", value=1.5) | {"storage": STORAGE, "limits__min_suction_level": 2},
            "control.target.value: 1.5 cannot be held: it is outside storage.levels or below min_suction",
        ),
        (
            target("level", value=3)
            | {"storage": {**STORAGE, "side": "discharge"}, "block__absent": ["discharge_level"]},
            "control.target: a level target needs the discharge_level signal",
        ),
        ({"limits__min_running": 3}, "limits.min_running: at most 2 pumps can run"),
        ({"limits__min_running": 2, "limits__max_drives": 0}, "limits.min_running: at most 1"),
        ({"limits__max_drives": 0, "pumps__B": None}, "limits.max_drives: lets no pump run"),
        ({"limits__max_discharge_head": 0.5}, "limits.max_discharge_head: is not above min_suction_level"),
        ({"limits__atmospheric_head": 101.3}, "limits.atmospheric_head: is more than the air can press"),
        ({"system__static_head": None}, "system.static_head: missing"),
        ({"system__resistance": -1}, "system.resistance: must be greater than or equal to 0"),
        ({"storage": {**STORAGE, "levels": [1, 7]}}, "storage.levels: go beyond the volume table"),
        (
            {"storage": {**STORAGE, "volume": [[0, 9], [6, 9]]}},
            "storage.volume[1]: level and volume must both",
        ),
        (
            {"storage": STORAGE, "limits__min_suction_level": 5},
            "storage.levels: lie below limits.min_suction",
        ),
        (
            {"history__columns": {"A.sped": "x"}},
            "history.columns.A.sped: no signal 'A.sped'. Did you mean 'A.sp",
        ),
        (
            {"history__columns": {"discharge_head": {"column": "x", "unit": "bar"}}},
            "history.columns.discharge_head: a pressure needs its gauge's height",
        ),
    ],
)
def test_what_could_not_be_run_is_refused(changes, start):
    assert refusal(changed(RUNNABLE, **changes)).startswith(start)


def test_a_level_may_stray_an_eighth_of_the_storage_by_default():
    built = station_of(changed(RUNNABLE, storage=STORAGE, **target("level", value=3))).settings.target
    assert (built.allowed, built.band) == ((1, 5), 0.5)


def test_a_staging_rule_left_out_is_noted_in_control():
    assert notes(RUNNABLE) == []
    assert notes(changed(RUNNABLE, staging__min_off=None)) == [
        "staging: has no min_off, so that rule is not applied."
    ]
