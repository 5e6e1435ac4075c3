"""The command `set_timetable`, and what a station publishes for a control centre."""

import json

import pytest

from controller.errors import InputError
from controller.store.disk_faults import DiskFaults
from controller.telemetry.connection import Incoming
from controller.telemetry.payloads import TelemetryWriter, iso_time, status_payload
from controller.telemetry.remote import Remote
from tests.support.files import example, station_of
from tests.support.reporting import command, validator
from tests.support.reports import NOON, report_of, station_with


def river(**changes):
    return station_of(example("valley/river", **changes))


def timetable(*steps, until=7200):
    flows = [[iso_time(NOON + second), flow] for second, flow in steps]
    return command("set_timetable", flows=flows, until=iso_time(NOON + until))


def judged(remote, fields):
    return remote.judge(Incoming("command/valley", json.dumps(fields).encode(), False), NOON, 50.0, [])


@pytest.fixture
def remote(tmp_path):
    return Remote(river(), tmp_path / "orders.json", DiskFaults())


def test_it_holds_each_flow_in_turn_and_then_lapses(remote):
    fields = timetable((-600, 360), (1800, 0), (3600, 720))
    validator("command").validate(fields)
    assert judged(remote, fields).accepted
    flows = [remote.orders(50 + later).timetabled for later in (0, 1799, 1800, 7199, 7200)]
    assert flows == [pytest.approx(0.1), pytest.approx(0.1), 0, pytest.approx(0.2), None]
    message = json.loads(TelemetryWriter(river()).body(report_of(count=2), NOON, remote.summary(250)))
    validator("telemetry").validate(message | {"epoch": "0" * 16, "seq": 1})
    assert message["orders"]["timetable"] == {"flow": 360, "sender": "valley", "lapses_in": 7000}
    assert (remote.lapse(7000), "valley sent has lapsed" in remote.lapse(7250)) == (None, True)


def test_null_withdraws_it(remote):
    judged(remote, timetable((0, 360)))
    assert judged(remote, command("set_timetable", flows=None, until=None)).accepted
    assert remote.orders(60).timetabled is None


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        (timetable(), "malformed"),
        (timetable((0, 1), (0, 2)), "malformed"),
        (timetable((0, 1), (7200, 2)), "malformed"),
        (timetable((900, 1)), "malformed"),
        (timetable((0, "1")), "malformed"),
        (timetable((0, True)), "malformed"),
        (timetable(*((second, 1) for second in range(81))), "malformed"),
        (timetable((0, 1)) | {"until": None}, "malformed"),
        (timetable((0, 1)) | {"flows": [["2026-01-01T12:00", 1]]}, "malformed"),
        (timetable((-100, 1), until=-1), "expired"),
        (timetable((0, -1)), "out_of_range"),
        (timetable((0, float("nan"))), "out_of_range"),
        (timetable((0, 10**400)), "out_of_range"),
        (timetable((0, 1), until=7 * 3600), "out_of_range"),
    ],
)
def test_a_bad_one_leaves_the_last_in_force(remote, fields, reason):
    judged(remote, timetable((0, 360)))
    assert judged(remote, fields).reason == reason
    assert remote.orders(60).timetabled == pytest.approx(0.1)


def test_it_is_off_until_allowed(tmp_path):
    remote = Remote(river(mqtt__commands=None), tmp_path / "orders.json", DiskFaults())
    assert judged(remote, timetable((0, 360))).reason == "not_allowed"
    assert "curves" not in json.loads(status_payload(river(mqtt__commands=None), online=True))


def test_a_flow_target_takes_only_flows_in_its_range(tmp_path):
    station = station_with("mqtt://127.0.0.1:1", mqtt__commands={"allow": ["set_timetable"]})
    remote = Remote(station, tmp_path / "orders.json", DiskFaults())
    assert [judged(remote, timetable((0, flow))).reason for flow in (0, 9000)] == ["out_of_range", None]


def test_a_station_that_holds_a_pressure_cannot_allow_it():
    with pytest.raises(InputError, match="set_timetable needs a level or schedule target"):
        river(control__target={"kind": "pressure", "value": 60})


def test_the_status_gives_the_curves_and_the_levels_that_a_plan_may_use():
    status = json.loads(status_payload(river(control__levels={"override": 56.5}), online=True))
    validator("status").validate(status)
    assert 56.5 < status["storage"]["levels"][0] < status["storage"]["levels"][1] < 61
    assert status["curves"]["P1"]["speeds"] == [0.75, 1]
    for flow, head, power in status["curves"]["P1"]["points"]:
        efficiency = 0.82 * flow / 400 * (2 - flow / 400) * 0.95 * 0.97
        assert head == pytest.approx(80 - 20 * (flow / 400) ** 2, rel=1e-3)
        assert power == pytest.approx(9.81 * flow / 3600 * head / efficiency, rel=0.02)
