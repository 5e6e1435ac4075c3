"""A logger's reports reach the real daemon, from a device and from a topic."""

from contextlib import contextmanager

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


@contextmanager
def reporting(folder, source, message):
    """The daemon, and a function that sends one report and runs one cycle."""

    def cycle():
        if source == "topic":
            listener.publish("loggers/hill", message)
        served.publish(site.status, 48.0)
        report = daemon.cycle()
        site.step(site.silence, 1.0)
        return report

    with Mosquitto(folder) as broker, Listener(broker) as listener:
        wiring = {"signals": {"critical_head": "DB20.DBD0"}}
        if source == "topic":
            wiring = {"mqtt": {"brokers": [broker.url]}, "control__far_end": {"topic": "loggers/hill"}}
        data = far_end_station(
            control__mode="advise", control__cycle=1, devices__plc__port=free_port(), **wiring
        )
        site = Site(scenario_of(data, plant={"demand": 600, "setpoint": 55}))
        station = station_of(data)
        with Served(station) as served:
            daemon = Daemon(station, folder / "state", PlantClock(site.plant))
            try:
                yield daemon, cycle
            finally:
                daemon.close("The test is over")


@pytest.mark.parametrize("source", ["device", "topic"])
def test_a_report_sets_the_head_that_is_held(tmp_path, source):
    with reporting(tmp_path, source, b'{"value": 48.0}') as (_, cycle):
        # The far end has 8 m to spare, so 47 m will do in place of the PLC's 55.
        wait_for(lambda: (cycle().target or 99) == pytest.approx(47, abs=0.7), 60)


def test_an_unreadable_report_is_named_once(tmp_path):
    def heard():
        cycle()
        events.extend(event.text for event in daemon._report.events)
        return [text for text in events if "cannot be read" in text]

    events = []
    with reporting(tmp_path, "topic", b'{"head": 48.0}') as (daemon, cycle):
        wait_for(heard, 60)
        assert max(len(heard()) for _ in range(50)) == 1
