"""Both sides of each limit that the last check keeps."""

import math

import pytest

from controller.control.safety.last_check import Circumstances, refusal
from controller.control.sensing.run_log import PumpLog
from controller.control.snapshot import PumpCommand, PumpState, Reading
from tests.support.files import station_of
from tests.support.loop_stations import axial_pair, m_station
from tests.support.trials import Run

NOW, OFF = 100_000.0, PumpCommand(False, 0.0)
SKIPPING = {"speed": [0.6, 1.0], "efficiency": 97, "forbidden": [[0.82, 0.9]]}
M = station_of(m_station(pumps__V2__drive=SKIPPING, limits__max_running=4))


def on(speed):
    return PumpCommand(True, speed)


def judged(
    told, found=None, station=M, logs=None, seen=None, level=3.0, head=35.0, flow=13000, **circumstances
):
    """Pumps run at the speeds `found`, as last commanded, 5 s ago; `told` is what would change."""
    found, names = found or {"V1": 0.8, "V2": 0.8}, station.works.names
    before = [on(found[name]) if name in found else OFF for name in names]
    states = [
        PumpState(True, command.run, speed=Reading(command.speed))._replace(**(seen or {}).get(name, {}))
        for name, command in zip(names, before, strict=True)
    ]
    readings = {
        "suction_level": Reading(level),
        "discharge_head": Reading(head),
        "flow": Reading(flow / 3600),
    }
    at = Circumstances(
        states, readings, [(logs or {}).get(n, PumpLog()) for n in names], before, 5.0, NOW, False
    )
    commands = [told.get(name, command) for name, command in zip(names, before, strict=True)]
    return refusal(station.works, station.settings, commands, at._replace(**circumstances))


START, THREE = {"V3": on(0.6)}, {"V1": 0.8, "V2": 0.8, "V3": 0.8}


def started(*ages):
    return PumpLog(recent_starts=[NOW - age for age in ages])


@pytest.mark.parametrize(
    ("words", "allowed", "refused"),
    [
        ("at a speed", ({"V1": on(1.0)}, {"V1": 0.98}), ({"V1": on(1.001)}, {"V1": 0.98})),
        ("at a speed", ({"V1": on(0.6)}, {"V1": 0.62}), ({"V1": on(0.599)}, {"V1": 0.62})),
        ("at a speed", ({"V2": on(0.82)},), ({"V2": on(0.821)},)),
        ("at a speed", ({"V1": on(0.8)},), ({"V1": on(math.nan)},)),
        ("at a speed", ({"F1": on(1.0)},), ({"F1": on(0.9)},)),
        ("than the ramp", ({"V1": on(0.85)},), ({"V1": on(0.851)},)),
        ("than the ramp", ({"V1": on(0.75)},), ({"V1": on(0.749)},)),
        ("than the ramp", ({"V2": on(0.93)},), ({"V2": on(0.931)},)),
        ("than the ramp", ({"V3": on(0.65)},), ({"V3": on(0.66)},)),
        ("with another pump", (START,), (START | {"F1": on(1.0)},)),
        ("max_running", ({"F1": on(1.0)}, THREE), ({"F1": on(1.0)}, THREE | {"F2": 1.0})),
        ("min_running", ({"V1": OFF},), ({"V1": OFF, "V2": OFF},)),
    ],
)
def test_limits_on_the_command_itself(words, allowed, refused):
    assert judged(*allowed) is None
    assert words in judged(*refused)


@pytest.mark.parametrize(
    ("words", "told", "allowed", "refused"),
    [
        ("suction level", START, {"level": 0.5}, {"level": 0.49}),
        ("suction level", START, {}, {"level": math.nan}),
        ("suction level", START, {}, {"protecting": True}),
        ("max_discharge_head", START, {"head": 55}, {"head": 55.01}),
        ("max_discharge_head", {"V1": on(0.81)}, {"head": 55}, {"head": 55.01}),
        ("max_drives", START, {}, {"station": station_of(m_station(limits__max_drives=2))}),
        ("rested", START, *({"logs": {"V3": PumpLog(stopped=NOW - age)}} for age in (900, 899))),
        ("for this hour", START, *({"logs": {"V3": started(age, 1000)}} for age in (3600, 3599))),
        ("too soon", START, *({"logs": {"V1": started(age)}} for age in (60, 59))),
        ("minimum run", {"V1": OFF}, *({"logs": {"V1": PumpLog(started=NOW - age)}} for age in (1800, 1799))),
        (
            "minimum run",
            {"V1": OFF},
            *({"logs": {"V1": PumpLog(started=NOW)}, "protecting": p} for p in (1, 0)),
        ),
        ("bump", {"V1": on(0.81)}, {}, {"before": None}),
        ("by the takeover", {"V1": OFF}, {}, {"before": None}),
        *(
            ("not available", START, {}, {"seen": {"V3": {flag: flag not in ("available", "known")}}})
            for flag in ("available", "known", "fault", "hand", "inhibited")
        ),
    ],
)
def test_limits_that_depend_on_the_station(words, told, allowed, refused):
    assert judged(told, **allowed) is None
    assert words in judged(told, **refused)


@pytest.mark.parametrize(
    ("blade", "allowed", "refused"), [("steps", 2, 1), ("continuous", 4, 4.1), (1, 1, 2)]
)
def test_blade_angles(blade, allowed, refused):
    station = station_of(axial_pair(blade, {"kind": "max_flow"}))

    def verdict(angle):
        told = {"P1": PumpCommand(True, 1.0, angle), "P2": PumpCommand(False, 0.0, allowed)}
        return judged(told, {"P1": 1.0}, station, level=1, head=4)

    assert verdict(allowed) is None
    assert "blades" in verdict(refused)


def test_a_planner_gone_wrong_never_reaches_the_plc(monkeypatch):
    run = Run(m_station()).until(60)
    monkeypatch.setattr("controller.control.staging.speeds.ramped", lambda *_: 1.2)
    run.until(90)
    assert {"command_refused", "handed_back"} <= run.alarms
    assert all(
        pump.speed <= 1 for _, report in run.reports if report.command for pump in report.command.pumps
    )
    assert not run.site.plc.following


def test_no_stop_while_the_supply_is_short():
    stop, by_flow = {"V1": OFF}, station_of(m_station({"kind": "flow", "value": 13000}))
    owed = {"station": by_flow, "target": 13000 / 3600}
    assert judged(stop, flow=11100, **owed) is None
    assert "supply is short" in judged(stop, flow=11000, **owed)
    assert judged(stop, flow=11000, dispensable=frozenset({0}), **owed) is None
    assert judged(stop, head=30.3, target=35.0) is None  # 15 % of the 32 m above the suction level
    assert "supply is short" in judged(stop, head=30.1, target=35.0)


def test_no_rise_beyond_the_speed_limit():
    assert judged({"V1": on(0.82)}, speed_limit=0.82) is None
    assert judged({"V1": on(0.79)}, speed_limit=0.7) is None
    assert "speed limit" in judged({"V1": on(0.821)}, speed_limit=0.82)
