"""Sparkplug B through Mosquitto. npm's sparkplug-payload reads and writes every payload."""

import pytest

from controller.control.report import Alarm, Event
from controller.control.snapshot import BAD, Reading
from tests.benchmarks import sparkplug as benchmark
from tests.support.mosquitto import wait_for
from tests.support.reporting import Cycling, through
from tests.support.reports import NOON, report_of, station_with
from tests.support.sparkplug_host import Host, codec


@pytest.fixture(scope="module")
def peer():
    with codec() as peer:
        yield peer


@pytest.fixture
def host(broker, peer):
    with Host(broker, peer) as host:
        yield host


def edge_node(url, allow=(), **sparkplug):
    return station_with(
        url, mqtt__sparkplug={"group": "water"} | sparkplug, mqtt__commands={"allow": list(allow)}
    )


def birth_number(payload):
    return next(metric["value"] for metric in payload["metrics"] if metric.get("name") == "bdSeq")


def test_a_birth_has_units_and_quality_and_its_death_the_same_number(broker, host, centre, state):
    for run in (1, 2):
        with Cycling(edge_node(broker.url), state) as daemon:
            daemon.cycle(report_of(readings={"suction_level": Reading(-2.5), "discharge_head": BAD}))
            host.wait_for_count("NBIRTH", run)
        host.wait_for_count("NDEATH", run)
    flow, gauge = host.shown("flow"), host.shown("discharge_head")
    assert (flow.value, flow.properties["engUnit"], flow.properties["Quality"]) == (14400, "m3/h", 192)
    assert (gauge.value, gauge.properties["Quality"], host.shown("suction_level").value) == (None, 0, -2.5)
    numbers = [[birth_number(payload) for payload in host.payloads(kind)] for kind in ("NBIRTH", "NDEATH")]
    assert numbers == [[0, 1], [0, 1]]
    assert centre.wait("telemetry")["flow"] == 14400


def test_only_what_has_left_its_dead_band_is_sent(broker, host, centre, state):
    with Cycling(edge_node(broker.url, only=True, dead_bands={"flow": 100}), state) as daemon:
        daemon.cycle()
        host.wait_for_count("NBIRTH", 1)
        for flow in (14450, 14490, 14530, 14560):
            daemon.cycle(report_of(flow=flow / 3600))
        alarm = Alarm("pump_tripped:V1", "V1 has tripped", "Reset it.")
        daemon.cycle(report_of(flow=14560 / 3600, alarms=(alarm,), events=(Event("note", "Hello."),)))
        host.wait_until_shown("pumps/V1/alarms/pump_tripped", True)
        assert wait_for(host.events)[0]["text"] == "Hello."
    assert [(told.time / 1000 - NOON, told.value) for told in host.told("flow")] == [(1, 14400), (4, 14530)]
    assert not centre.heard


def test_a_host_may_ask_for_a_new_birth(broker, host, state):
    with Cycling(edge_node(broker.url), state) as daemon:
        daemon.cycle()
        host.wait_for_count("NBIRTH", 1)
        host.write("Node Control/Rebirth", "Boolean", True, NOON)
        assert [birth_number(payload) for payload in host.wait_for_count("NBIRTH", 2)] == [0, 0]


def test_a_tag_write_passes_the_checks_of_a_remote_command(broker, host, state):
    with Cycling(edge_node(broker.url, ["set_target"]), state) as daemon:
        daemon.cycle()
        host.wait_for_count("NBIRTH", 1)
        assert not host.shown("orders/target").properties["readOnly"]
        host.write("pumps/V1/out_of_service", "Boolean", True, NOON)
        host.write("orders/target", "Float", 50000, NOON)
        host.write("orders/target", "Float", 14000, NOON, by_alias=True)
        wait_for(lambda: len(host.events()) == 3)
        assert [event["kind"] for event in host.events()] == ["command_refused", "command_refused", "command"]
        assert daemon.orders()[:2] == (pytest.approx(14000 / 3600), frozenset())


def test_what_an_outage_held_back_comes_as_history_and_outlives_a_restart(link, host, state):
    station = edge_node(through(link), only=True)
    link.cut()
    with Cycling(station, state) as daemon:
        for flow in (3.0, 3.5, 4.0):
            daemon.cycle(report_of(flow=flow))
    link.restore()
    with Cycling(station, state, start=100) as daemon:
        daemon.cycle(report_of(flow=5.0))
        wait_for(lambda: len(host.told("flow")) >= 4)
    past = [(told.time / 1000 - NOON, told.value) for told in host.told("flow") if told.historical]
    assert (past, host.shown("flow").value) == ([(1, 10800), (2, 12600), (3, 14400)], 18000)


def test_it_is_born_only_while_its_primary_host_is_online(broker, host, state):
    host.state(False, 1000)
    with Cycling(edge_node(broker.url, only=True, primary_host="scada"), state) as daemon:
        daemon.cycle()
        daemon.trouble("broker_down", "primary host scada")
        assert not host.payloads("NBIRTH")
        host.state(True, 2000)
        host.wait_for_count("NBIRTH", 1)
        host.state(False, 1000)  # the will of its earlier session
        daemon.cycle(report_of(flow=5.0))
        host.wait_until_shown("flow", 18000)
        assert not host.payloads("NDEATH")
        host.state(False, 2000)
        host.wait_for_count("NDEATH", 1)


def test_every_value_can_be_rebuilt_within_its_dead_band(tmp_path):
    _, truth, told = benchmark.measure(0.05, 0, tmp_path)
    assert len(truth["flow"]) > 100
    assert max(benchmark.worst_errors(truth, told).values()) <= 1
