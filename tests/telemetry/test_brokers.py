"""Brokers that lack a feature, cap a size or hang up."""

import pytest

from controller.control.report import Event
from controller.store import outbox
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.ports import free_port
from tests.support.reporting import Centre, Cycling, command, through
from tests.support.reports import report_of, station_with
from tests.support.strict_broker import StrictBroker, WebSocketDoor

NOTED = report_of(events=(Event("note", "Noted."),))
LONG = report_of(why="Long. " * 1000)
RULES = {"allow": ["acknowledge"]}


@pytest.fixture(autouse=True)
def quick_reconnection(monkeypatch):
    monkeypatch.setattr("controller.telemetry.uplink._FIRST_PAUSE", 0.02)
    monkeypatch.setattr(outbox, "LIVE_FOR", 0.3)


def at(server):
    return f"mqtt://127.0.0.1:{server.port}"


@pytest.mark.parametrize("setting", ["max_qos 0", "retain_available false"])
def test_a_mosquitto_without_a_feature_gets_everything(tmp_path, state, setting):
    with Mosquitto(tmp_path, [setting]) as broker, Centre(broker) as centre:
        with Cycling(station_with(broker.url), state) as daemon:
            centre.wait("status", online=True)
            daemon.cycle(NOTED, times=5)
            centre.wait_for_all(5)
            centre.wait_for_all(5, "events")
            assert daemon.orders().troubles == {}
        centre.wait("status", online=False)


def test_mosquittos_size_limit_is_a_refusal_and_smaller_messages_go_past(tmp_path, state):
    with (
        Mosquitto(tmp_path, ["message_size_limit 4000"]) as broker,
        Centre(broker) as centre,
        Cycling(station_with(broker.url), state) as daemon,
    ):
        daemon.cycle(LONG)
        daemon.trouble("broker_down", "too large")
        daemon.cycle(times=3)
        wait_for(lambda: centre.seqs() == [2, 3, 4])
        assert [status["online"] for status in centre.messages("status")] == [True]
    with Mosquitto(tmp_path) as broker, Centre(broker) as centre, Cycling(station_with(broker.url), state):
        centre.wait("backlog", seq=1)


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ({"subscription": True}, "the subscription to pumpwright/m-station/command/+"),
        ({"topic": "backlog"}, "m-station/backlog (it hangs up"),
        ({"topic": "status"}, "m-station/status (it hangs up"),
        ({"topic": "events"}, "m-station/events (it hangs up"),
        ({"retain": True}, None),
        ({"qos": True}, None),
    ],
    ids=str,
)
def test_what_a_broker_hangs_up_on_is_named_and_the_rest_goes_on(state, policy, words):
    with Cycling(station_with(f"mqtt://127.0.0.1:{free_port()}"), state) as daemon:
        daemon.cycle(NOTED, times=3)
    with (
        StrictBroker(**policy) as broker,
        Cycling(station_with(at(broker), mqtt__commands=RULES), state) as daemon,
    ):
        with daemon.going(report_of()):
            if words:
                daemon.trouble("broker_down", words)
            before = len(broker.messages("telemetry"))
            wait_for(lambda: len(broker.messages("telemetry")) > before + 3)
            for topic in {"status", "events", "backlog"} - {policy.get("topic")}:
                wait_for(lambda topic=topic: broker.messages(topic), what=topic)
        assert "client_id_clash" not in daemon.orders().troubles


def test_a_topic_that_is_never_acknowledged_is_named_and_kept(tmp_path, state):
    with StrictBroker(ignored="events") as broker:
        station = station_with(at(broker), mqtt__keepalive=2)
        with Cycling(station, state) as daemon, daemon.going(NOTED):
            daemon.trouble("broker_down", "m-station/events (it never acknowledges")
            before = len(broker.messages("telemetry"))
            wait_for(lambda: len(broker.messages("telemetry")) > before + 3)
    with Mosquitto(tmp_path) as broker, Centre(broker) as centre, Cycling(station_with(broker.url), state):
        centre.wait("events", seq=1)


def test_a_size_that_a_broker_hangs_up_on_holds_up_no_smaller_message(state):
    with StrictBroker(size=4000) as broker, Cycling(station_with(at(broker)), state) as daemon:
        daemon.cycle()
        wait_for(lambda: broker.messages("telemetry", "backlog"))
        daemon.cycle(LONG)
        daemon.cycle(times=3)
        daemon.trouble("broker_down", "hangs up on a message of")
        wait_for(
            lambda: {message["seq"] for message in broker.messages("telemetry", "backlog")} == {1, 3, 4, 5}
        )


def test_a_clash_of_client_ids_is_named_and_the_key_ends_it(broker, centre, tmp_path):
    with Cycling(station_with(broker.url), tmp_path / "one") as one:
        with Cycling(station_with(broker.url), tmp_path / "two"):
            assert "pumpwright-m-station" in one.trouble("client_id_clash")
        with Cycling(station_with(broker.url, mqtt__client_id="spare"), tmp_path / "two"):
            wait_for(lambda: " as spare " in (broker.folder / "log").read_text())


def test_messages_and_commands_pass_through_a_websocket(broker, centre, state):
    with WebSocketDoor(broker.port) as door:
        station = station_with(
            f"ws://127.0.0.1:{door.port}/broker", mqtt__commands={"allow": ["set_service"]}
        )
        with Cycling(station, state) as daemon:
            daemon.cycle(times=30)
            centre.wait_for_all(30)
            assert centre.ask(command("set_service", pump="V1", in_service=False))["accepted"]
    assert door.paths == ["/broker"]


def test_a_websocket_to_a_plain_port_is_named(link, state):
    with Cycling(station_with(through(link).replace("mqtt:", "ws:")), state) as daemon:
        daemon.trouble("broker_down", "WebSocket handshake")
