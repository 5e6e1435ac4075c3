"""Store and forward, and the backup link."""

import random
import socket
import threading
import time

import pytest

from controller.control.report import Event
from controller.daemon.recording import recorder
from controller.store import outbox
from controller.telemetry.payloads import iso_time
from tests.support.files import station_of
from tests.support.live_station import after_a_kill
from tests.support.mosquitto import Mosquitto, wait_for
from tests.support.ports import free_port
from tests.support.proxy import Proxy
from tests.support.reporting import Centre, Cycling, stored_events, through
from tests.support.reports import NOON, eight_pumps, noisy_report, report_of, station_with


def on_disk(state, query):
    return after_a_kill(state, query)[0]


def wait_until_numbered(state, last):
    wait_for(lambda: on_disk(state, "SELECT telemetry FROM counters") == last, 30)


def test_a_message_is_on_disk_when_sent_and_until_acknowledged(link, centre, state):
    station = station_with(through(link), mqtt__keepalive=60)
    with Cycling(station, state) as daemon:
        centre.wait("status", online=True)
        held = []
        link.on_reply = lambda data: b""
        link.on_request = lambda data: held.append(on_disk(state, "SELECT count(*) FROM telemetry")) or data
        daemon.cycle()
        centre.wait("telemetry")
        assert held[0] == 1
    assert on_disk(state, "SELECT count(*) FROM telemetry") == 1
    link.restore()
    with Cycling(station, state):
        assert centre.wait("backlog") == centre.wait("telemetry")
    assert on_disk(state, "SELECT count(*) FROM telemetry") == 0


def test_after_an_outage_live_values_go_first_and_the_backlog_keeps_its_times(
    link, centre, state, monkeypatch
):
    monkeypatch.setattr(outbox, "LIVE_FOR", 60)
    link.cut()
    with Cycling(station_with(through(link)), state) as daemon:
        daemon.cycle(report_of(events=(Event("note", "Unheard."),)))
        daemon.cycle(times=299)
        daemon.trouble("broker_down")
        wait_until_numbered(state, 300)
        link.restore()
        centre.wait_for_all(300)
        daemon.wait_until_clear("broker_down")
    assert [heard.kind for heard in centre.heard[:4]] == ["status", "telemetry", "events", "backlog"]
    assert centre.seqs("telemetry") == [300]
    late = [(message["seq"], message["time"]) for message in centre.messages("backlog")]
    assert late == [(seq, iso_time(NOON + seq)) for seq in range(1, 300)]


def test_what_went_into_a_silent_link_is_sent_again_and_not_as_live(link, centre, state):
    with Cycling(station_with(through(link)), state) as daemon:
        daemon.cycle()
        centre.wait("telemetry")
        link.stall()
        daemon.cycle(times=20)
        daemon.trouble("broker_down", through(link))
        link.restore()
        centre.wait_for_all(21)
    assert centre.seqs("telemetry") in ([1], [1, 21])


def test_a_broker_restart_loses_nothing(broker, centre, state):
    with Cycling(station_with(broker.url), state) as daemon:
        daemon.cycle(times=50)
        centre.wait("status", online=True)
        broker.stop()
        daemon.cycle(times=50)
        daemon.trouble("broker_down", "Connection refused")
        broker.start()
        centre.wait_for_all(100)


def test_on_a_thin_link_the_backlog_does_not_pile_up_ahead_of_live_values(link, centre, state):
    link.cut()
    with Cycling(station_with(through(link), mqtt__keepalive=30), state) as daemon:
        daemon.cycle(times=100)
        daemon.trouble("broker_down")
        wait_until_numbered(state, 100)
        link.restore()
        # 64 kbit/s carries four messages a second. Mosquitto would let 20 be on their way.
        link.on_request = lambda data: time.sleep(len(data) / 8000) or data
        centre.wait("backlog", seq=2)
        daemon.cycle()
        centre.wait("telemetry", seq=101)
        assert len(centre.seqs("backlog")) < 15
        link.restore()
        centre.wait_for_all(101)


def test_a_link_too_thin_for_the_telemetry_still_carries_an_alarm(link, centre, state):
    with Cycling(station_with(through(link), mqtt__keepalive=30), state) as daemon:
        centre.wait("status", online=True)
        link.on_request = lambda data: time.sleep(len(data) / 50_000) or data
        daemon.cycle(times=150)
        daemon.cycle(report_of(events=(Event("alarm_raised", "V1 has tripped", "pump_tripped:V1"),)))
        centre.wait("events")
        assert len(centre.seqs()) < 100
        link.restore()


def test_at_the_cap_the_oldest_telemetry_goes_and_the_loss_is_told(link, centre, state):
    station, rng = station_of(eight_pumps(through(link), mqtt__outbox_mb=0.2)), random.Random(1)
    link.cut()
    with Cycling(station, state) as daemon:
        for number in range(400):
            events = () if number % 10 else (Event("note", f"Note {number}."),)
            daemon.cycle(noisy_report(station, rng)._replace(events=events))
        daemon.trouble("telemetry_dropped", "and 0 events")
        wait_until_numbered(state, 400)
        link.restore()
        told = centre.wait("events", kind="dropped")["dropped"]
        centre.wait_for_all(41, "events")
        centre.wait("backlog", seq=399)
    assert 200 < told["telemetry"] < 400
    assert centre.seqs() == list(range(told["telemetry"] + 1, 401))
    assert stored_events(state)[-1].kind == "dropped"


def test_the_cycle_goes_on_while_the_disk_hangs_and_what_is_skipped_is_told(
    broker, centre, state, monkeypatch
):
    hung, freed, add = threading.Event(), threading.Event(), outbox.Outbox.add

    def hanging(*arguments):
        hung.set()
        assert freed.wait(30)
        add(*arguments)

    monkeypatch.setattr(outbox.Outbox, "add", hanging)
    monkeypatch.setattr("controller.daemon.recording.reporter._DISK_PATIENCE", 0.1)
    with Cycling(station_with(broker.url, mqtt__interval=100), state) as daemon:
        assert hung.wait(15)
        daemon.cycle(times=recorder.QUEUE_LIMIT + 7)
        daemon.cycle(report_of(events=(Event("stop", "V1 stops.", "V1"),)))
        daemon.trouble("record_failed", "has not finished a write")
        freed.set()
        centre.wait("events", kind="stop")
        assert centre.wait("events", kind="dropped")["dropped"]["cycles"] == 7


def test_the_backup_takes_over_and_the_first_broker_is_returned_to(link, centre, state, tmp_path):
    with Mosquitto(tmp_path) as backup, Centre(backup) as second:
        station = station_with(through(link), backup.url, mqtt__return_after=0.2)
        with Cycling(station, state) as daemon:
            daemon.cycle()
            centre.wait("telemetry", seq=1)
            link.cut()
            assert through(link) in second.wait("events", seq=1)["text"]
            daemon.cycle()
            second.wait("telemetry", seq=2)
            daemon.wait_until_clear("broker_down")
            link.restore()
            assert centre.wait("events", seq=2)["text"] == f"Messages now go to {through(link)}."
            daemon.cycle()
            centre.wait("telemetry", seq=3)
            second.wait("status", online=False)
            assert centre.messages("status")[-1]["online"]


def test_two_links_to_one_broker_leave_the_station_online(broker, link, centre, state):
    with Proxy(broker.port) as spare:
        station = station_with(through(link), through(spare), mqtt__return_after=0.2)
        with Cycling(station, state) as daemon:
            centre.wait("status", online=True)
            link.stall()
            daemon.cycle(times=10)
            centre.wait_for_all(10)
            link.restore()
            centre.wait("events", text=f"Messages now go to {through(link)}.")
            assert centre.messages("status")[-1]["online"]


def test_with_every_broker_away_each_cause_is_named(state):
    first, second = (f"mqtt://127.0.0.1:{free_port()}" for _ in range(2))
    with Cycling(station_with(first, second), state) as daemon:
        assert daemon.trouble("broker_down", second).count("Connection refused") == 2


@pytest.mark.parametrize(
    "reply", [b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9, b"\x20\x00", b"\x20\x03\x00\x77\x09"]
)
def test_a_server_that_is_no_broker_is_passed_over(broker, centre, state, reply):
    def answer(server):
        while True:
            try:
                with server.accept()[0] as client:
                    client.recv(4096)
                    client.sendall(reply)
            except OSError:
                return

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=answer, args=(server,), daemon=True).start()
        with Cycling(
            station_with(f"mqtt://127.0.0.1:{server.getsockname()[1]}", broker.url), state
        ) as daemon:
            daemon.cycle()
            centre.wait_for_all(1)
        server.shutdown(socket.SHUT_RDWR)


def test_a_broker_that_knows_only_mqtt_3_1_1_is_served(link, centre, state):
    def old_broker(data):
        if b"MQTT\x05" in data[:12]:
            link.hang_up()
            return b""
        return data

    link.on_request = old_broker
    with Cycling(station_with(through(link)), state) as daemon:
        daemon.cycle(times=30)
        centre.wait_for_all(30)
    assert any(b"MQTT\x04" in request for request in link.requests())


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize(
    ("place", "code"),
    [
        ("telemetry.delivery.Delivery.fill", "broker_down"),
        ("daemon.recording.recorder.Recorder._take_cycle", "record_failed"),
    ],
)
def test_a_thread_that_dies_is_not_taken_for_healthy(broker, state, monkeypatch, place, code):
    monkeypatch.setattr(f"controller.{place}", lambda *_: 1 / 0)
    with Cycling(station_with(broker.url), state) as daemon:
        daemon.cycle()
        daemon.trouble(code, "has stopped")
