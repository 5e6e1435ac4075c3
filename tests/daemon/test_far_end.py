"""A logger's reports reach the real daemon, from a device and from a topic."""

import pytest

from controller.daemon.cycle import Daemon
from simulator.serving import Served
from simulator.site import Site
from tests.support.far_ends import far_end_station
from tests.support.files import station_of
from tests.support.mosquitto import Listener, Mosquitto, wait_for
from tests.support.ports import free_port
from tests.support.trials import scenario_of


class PlantClock:
    def __init__(self, plant):
        self.plant = plant

    def now(self):
        return self.plant.time

    def utc(self):
        return 1.8e9 + self.plant.time


@pytest.mark.parametrize("source", ["device", "topic"])
def test_a_report_sets_the_head_that_is_held(tmp_path, source):
    def target():
        if source == "topic":
            listener.publish("loggers/hill", b'{"value": 48.0}')
        served.publish(site.status, 48.0)
        report = daemon.cycle()
        site.step(site.silence, 1.0)
        return report.target or 99

    with Mosquitto(tmp_path) as broker, Listener(broker) as listener:
        wiring = {"signals": {"critical_head": "DB20.DBD0"}}
        if source == "topic":
            wiring = {"mqtt": {"brokers": [broker.url]}, "control__far_end": {"topic": "loggers/hill"}}
        data = far_end_station(
            control__mode="advise", control__cycle=1, devices__plc__port=free_port(), **wiring
        )
        site = Site(scenario_of(data, plant={"demand": 600, "setpoint": 55}))
        station = station_of(data)
        with Served(station) as served:
            daemon = Daemon(station, tmp_path / "state", PlantClock(site.plant))
            try:
                # The far end has 8 m to spare, so 47 m will do in place of the PLC's 55.
                wait_for(lambda: target() == pytest.approx(47, abs=0.7), 60)
            finally:
                daemon.close("The test is over")


def test_an_unreadable_report_is_named_once(tmp_path):
    def heard():
        listener.publish("loggers/hill", b'{"head": 48.0}')
        served.publish(site.status, 48.0)
        site.step(site.silence, 1.0)
        daemon.cycle()
        events.extend(event.text for event in daemon._report.events)
        return [text for text in events if "cannot be read" in text]

    events = []
    with Mosquitto(tmp_path) as broker, Listener(broker) as listener:
        wiring = {"mqtt": {"brokers": [broker.url]}, "control__far_end": {"topic": "loggers/hill"}}
        data = far_end_station(control__mode="advise", devices__plc__port=free_port(), **wiring)
        site, station = Site(scenario_of(data)), station_of(data)
        with Served(station) as served:
            daemon = Daemon(station, tmp_path / "state", PlantClock(site.plant))
            try:
                wait_for(heard, 60)
                assert max(len(heard()) for _ in range(50)) == 1
            finally:
                daemon.close("The test is over")
