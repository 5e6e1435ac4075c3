"""The schedule in the real daemon, with the simulated PLC, Mosquitto and the page in Chromium."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect

from controller.daemon.replanning.scheduler import Scheduler
from tests.support.browser import SCREENS, chromium, layout_faults, resize, tab
from tests.support.commissioned import process
from tests.support.files import example, written
from tests.support.live_station import COMMAND, resident_mb
from tests.support.mosquitto import Listener, Mosquitto, wait_for
from tests.support.ports import free_port
from tests.support.scheduled_runs import QUARTER, price_message
from tests.support.trials import HOUR, scenario_of
from tests.support.watched import MIDNIGHT, Recorded, fetched

CONTROL = {"mode": "control", "cycle": 0.5, "stale_after": 30, "ramp": 5, "target": {"kind": "schedule"}}


def test_prices_from_a_topic_make_a_plan_that_is_shown_and_outlives_a_restart(tmp_path):
    def wait_for_alarms(*alarms):
        def shown():
            try:
                view = fetched(url, "/page/view")
            except OSError:
                return None
            fitting = view.get("state") == "controlling" and {a["id"] for a in view["alarms"]} == set(alarms)
            return fitting and bool(view["schedule"]) != bool(alarms) and view

        return wait_for(shown, 120)

    with Mosquitto(tmp_path) as broker, Listener(broker) as trader:
        port, now = free_port(), time.time() // QUARTER * QUARTER
        links = {
            "devices": {
                "plc": {"protocol": "s7", "host": "127.0.0.1", "port": free_port(), "rack": 0, "slot": 2}
            },
            "block": {"device": "plc", "status": "DB10.DBB0", "command": "DB11.DBB0"},
            "mqtt": {"brokers": [broker.url]},
            "web": {"listen": f"127.0.0.1:{port}"},
        }
        tariff = {"topic": "prices/day-ahead", "scale": 0.001, "currency": "<b>EUR"}
        file = written(tmp_path, example("hilltop", control=CONTROL, tariff=tariff, **links))
        url, run = f"http://127.0.0.1:{port}/", [*COMMAND, "run", file, "--state-dir", tmp_path / "state"]
        with process([*COMMAND, "simulate", file], tmp_path / "plant.log"):
            with process(run, tmp_path / "first.log") as daemon:
                wait_for_alarms("no_schedule")
                trader.publish("prices/day-ahead", price_message(now, [80] * 8 + [-5] * 8))
                plan = wait_for_alarms()["schedule"]
                assert resident_mb(daemon.pid) < 130
            assert plan["priced_until"] == now + 4 * HOUR
            assert set(plan["price"][:12]) == {0.08, -0.005}
            assert np.mean(plan["flow"][9:13]) > np.mean(plan["flow"][:4])
            with process(run, tmp_path / "second.log"):
                assert wait_for_alarms()["schedule"]["priced_until"] == now + 4 * HOUR
                with chromium() as browser, tab(browser, url) as page:
                    expect(page.locator("#schedule-note")).to_contain_text("<b>EUR in 36 h", timeout=60_000)
                    assert page.locator("#schedule path.trend").count() == 3
                    for screen in SCREENS:
                        resize(page, screen)
                        assert layout_faults(page) == []
                    assert page.complaints == []


def test_the_forecast_starts_from_the_history(tmp_path):
    control = CONTROL | {"cycle": 30, "stale_after": 150, "target": {"kind": "level", "value": 54}}
    before = Recorded(scenario_of(example("hilltop", control=control), plant={"demand": 300}), tmp_path)
    before.run(3 * HOUR)
    station = scenario_of(example("hilltop", control=CONTROL)).station
    scheduler, (report, then, _), orders = Scheduler(station, tmp_path), before.last, before.trial.orders
    scheduler.note(report, orders, lambda: (0.0,) * 3, then)
    wait_for(lambda: scheduler.orders(orders, then) and scheduler.replanner.followed, 60)
    scheduler.close()
    assert scheduler.replanner.loads.series().starts[0] == MIDNIGHT
    assert 3600 * scheduler.replanner.followed.course.outlook.load == pytest.approx(300, rel=0.1)
