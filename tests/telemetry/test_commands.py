import json
import shutil

import pytest

from controller.control.report import Alarm
from controller.control.snapshot import Orders
from controller.daemon.recording.recorder import Recorder
from controller.telemetry.commands import Allowance
from controller.telemetry.payloads import iso_time
from tests.support.mosquitto import wait_for
from tests.support.reporting import PREFIX, Cycling, command, stored_events, through, validator
from tests.support.reports import NOON, report_of, station_with

RULES = {"allow": ["set_target", "set_service", "set_mode", "acknowledge"], "target_lapses_after": "2min"}


@pytest.fixture
def start(link, centre, state):
    def started(**changes):
        daemon = Cycling(station_with(through(link), **{"mqtt__commands": RULES} | changes), state)
        before = len(centre.seqs())
        daemon.cycle()
        wait_for(lambda: len(centre.seqs()) > before)
        return daemon

    return started


def test_commands_are_off_by_default(link, centre, start):
    with start(mqtt__commands=None) as daemon:
        centre.publish(f"{PREFIX}command/control-room", command("set_mode", mode="advise"))
        assert centre.wait("status")["commands"] == []
    assert not any(b"command/" in chunk.data for chunk in link.record)
    assert daemon.orders()[:4] == Orders()[:4]


def test_only_the_commands_listed_are_taken(centre, start):
    with start(mqtt__commands={"allow": ["acknowledge"]}) as daemon:
        assert centre.ask(command("set_mode", mode="advise"))["reason"] == "not_allowed"
        assert not daemon.orders().advise


def test_a_target_is_applied_answered_and_recorded_with_its_sender(centre, start, state):
    request = command("set_target", value=9000)
    validator("command").validate(request)
    with start() as daemon:
        answer = centre.ask(request, "north-depot")
        assert (answer["accepted"], answer["id"], answer["sender"]) == (True, request["id"], "north-depot")
        assert daemon.orders().target == pytest.approx(2.5)
        daemon.cycle()
        orders = centre.wait("telemetry", seq=2)["orders"]
        assert (orders["target"], orders["target_sender"]) == (9000, "north-depot")
        assert orders["target_lapses_in"] == 119  # of 120 s, one cycle later
        assert centre.wait("events", kind="command")["sender"] == "north-depot"
        assert centre.ask(command("set_target", value=None))["accepted"]
        assert daemon.orders().target is None
    entry = stored_events(state)[0]
    assert (entry.kind, entry.subject, entry.sender) == ("command", request["id"], "north-depot")
    assert "9000 m3/h" in entry.text


def test_a_target_lapses_unless_renewed(centre, start):
    with start() as daemon:
        centre.ask(command("set_target", value=9000))
        daemon.clock.now += 100
        centre.ask(command("set_target", value=9000))
        daemon.clock.now += 119
        assert daemon.orders().target == pytest.approx(2.5)
        daemon.clock.now += 1
        assert daemon.orders().target is None
        assert "control-room" in centre.wait("events", kind="target_lapsed")["text"]


def test_a_pressure_target_is_in_the_files_unit_of_head(centre, start):
    target = {"kind": "pressure", "value": 100, "range": [90, 110]}
    with start(control={"target": target}, units__head="ft") as daemon:
        assert "105 ft" in centre.ask(command("set_target", value=105))["text"]
        assert daemon.orders().target == pytest.approx(105 * 0.3048)


@pytest.mark.parametrize("target", [{"kind": "flow", "value": 9000}, {"kind": "system_curve"}, None])
def test_without_bounds_no_target_is_taken(centre, start, target):
    with start(control__target=target):
        assert centre.ask(command("set_target", value=9000))["reason"] == "not_allowed"


def test_pumps_leave_service_but_never_the_last(centre, start):
    with start() as daemon:
        names = ("V1", "V2", "V3", "F1", "F2")
        answers = [centre.ask(command("set_service", pump=name, in_service=False)) for name in names]
        assert [answer["reason"] for answer in answers] == [None] * 4 + ["out_of_range"]
        centre.ask(command("set_service", pump="V2", in_service=True))
        assert daemon.orders().out_of_service == {0, 2, 3}


def test_advise_and_back(centre, start):
    with start() as daemon:
        for mode in ("advise", "configured"):
            assert centre.ask(command("set_mode", mode=mode))["accepted"]
            assert daemon.orders().advise == (mode == "advise")


def test_an_acknowledgement_reaches_the_controller_once(centre, start):
    with start() as daemon:
        daemon.cycle(report_of(alarms=(Alarm("pump_tripped:V1", "V1 has tripped", "Reset it."),)))
        assert centre.ask(command("acknowledge", alarm="pump_tripped:V1"))["accepted"]
        assert [daemon.orders().acknowledged for _ in range(2)] == [("pump_tripped:V1",), ()]


def test_orders_and_used_ids_outlast_a_restart_and_a_target_does_not(centre, start):
    requests = [
        command("set_service", pump="V2", in_service=False),
        command("set_mode", mode="advise"),
        command("set_target", value=9000),
    ]
    with start():
        assert all(centre.ask(request)["accepted"] for request in requests)
    centre.wait("events", kind="target_lapsed")
    with start() as daemon:
        assert [centre.ask(request)["reason"] for request in requests] == ["repeated"] * 3
        assert daemon.orders()[:3] == (None, {1}, True)
        centre.wait("events", text="V2 stays out of service, as control-room ordered.")
        assert centre.ask(requests[2], "north-depot")["accepted"]


def test_an_order_that_can_no_longer_be_lifted_remotely_says_how(centre, start, state):
    with start():
        centre.ask(command("set_mode", mode="advise"))
    with Cycling(station_with(), state) as daemon:
        assert daemon.orders().advise
    assert any("delete orders.json" in entry.text for entry in stored_events(state))


def test_a_command_applied_just_before_a_crash_is_answered_after_it(
    broker, centre, start, state, monkeypatch
):
    answer, crashed = Recorder._answer, state.with_name("orders-at-the-crash")
    request = command("set_mode", mode="advise")
    with monkeypatch.context() as patch, start():
        patch.setattr(
            Recorder, "_answer", lambda *both: (shutil.copy(state / "orders.json", crashed), answer(*both))
        )
        centre.ask(request)
    shutil.rmtree(state)
    state.mkdir()
    crashed.rename(state / "orders.json")
    with Cycling(station_with(broker.url, mqtt__commands=RULES), state) as daemon:
        wait_for(lambda: len(centre.messages("result")) >= 2)
        assert daemon.orders().advise
    assert centre.messages("result")[1] == centre.messages("result")[0]


def test_a_retained_command_is_refused_when_sent_and_at_each_connection(link, centre, start):
    with start() as daemon:
        assert centre.ask(command("set_mode", mode="advise"), retain=True)["reason"] == "retained"
        link.hang_up()
        wait_for(lambda: len(centre.seqs("events")) == 2)
        assert not daemon.orders().advise
    assert {answer["reason"] for answer in centre.messages("result")} == {"retained"}


def test_the_subscription_outlives_a_broker_restart(broker, centre, start):
    with start() as daemon:
        broker.stop()
        daemon.trouble("broker_down")
        broker.start()
        daemon.cycle()
        centre.wait_for_all(2)
        assert centre.ask(command("set_mode", mode="advise"))["accepted"]


def test_bad_commands_are_refused_by_name_and_change_nothing(centre, start, state):
    good = command("set_target", value=9000)
    text = json.dumps(good)
    misshapen = [
        *(good | {"value": value} for value in ("9000", True, [9000])),
        *(good | {"id": given} for given in (7, "", "a" * 65, "a/b")),
        *(good | {"version": version} for version in (2, True, "1")),
        *(good | {"expires": when} for when in (None, 1767269400, "soon", "2026-01-01T12:10:00")),
        *({key: value for key, value in good.items() if key != missing} for missing in good),
        good | {"command": "reboot"},
        good | {"command": ["set_target"]},
        good | {"vaule": 1},
        command("set_mode", mode="control"),
        command("set_service", pump="V1", in_service="false"),
    ]
    assert not any(validator("command").is_valid(request) for request in misshapen)
    refused = {
        "malformed": [
            *misshapen,
            *(b"\xff\xfe{", "{", "[]", "null", "[" * 4000, text.replace("{", '{"value": 7000, ')),
            good | {"\ud800": 1},
            good | {"expires": iso_time(NOON + 3700)},
        ],
        "oversized": [text + " " * 4096, "x" * 60000],
        "expired": [good | {"expires": iso_time(NOON)}, good | {"expires": "2026-01-01T19:00:00+08:00"}],
        "out_of_range": [good | {"value": v} for v in (5999, 20001, float("nan"), float("inf"), 10**400)],
        "unknown": [
            command("set_service", pump="V9\ud800", in_service=False),
            command("acknowledge", alarm="dry_well"),
        ],
    }
    cases = [(reason, payload) for reason, payloads in refused.items() for payload in payloads]
    with start() as daemon:
        for number, (reason, payload) in enumerate(cases):
            answer = centre.ask(payload, f"sender-{number}")
            assert (answer["accepted"], answer["reason"]) == (False, reason), payload
        assert centre.ask(good, "")["reason"] == centre.ask(good, "s" * 65)["reason"] == "malformed"
        assert daemon.orders() == Orders(troubles={})
        assert centre.ask(good, "控制室")["accepted"]
    assert sum(entry.kind == "command_refused" for entry in stored_events(state)) == len(cases) + 2


def test_a_flood_is_cut_short_and_shuts_no_other_sender_out(centre, start):
    with start() as daemon:
        for _ in range(40):
            centre.publish(f"{PREFIX}command/script", "{")
        centre.publish(f"{PREFIX}command/control-room", command("set_mode", mode="advise"))
        centre.wait("result", accepted=True)
        assert centre.wait("result", reason="too_many")["sender"] == "script"
        assert daemon.orders().advise
    assert len(centre.messages("result")) < 36


def test_a_sender_has_a_burst_of_twenty_and_then_one_a_second():
    allowance = Allowance()
    assert sum(allowance.admits("a", 0.0) for _ in range(50)) == 20
    assert sum(allowance.admits("a", 3.0) for _ in range(50)) == 3
