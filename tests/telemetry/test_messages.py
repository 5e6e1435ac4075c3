import math
import random

import pytest

from controller.control.report import Alarm, Event
from controller.control.snapshot import BAD, Reading
from tests.support.files import station_of
from tests.support.mosquitto import wait_for
from tests.support.reporting import Centre, Cycling, stored_events, through, validator
from tests.support.reports import eight_pumps, noisy_report, report_of, station_with


def test_a_cycle_is_published_in_the_files_units(broker, centre, state):
    with Cycling(station_with(broker.url), state) as daemon:
        daemon.cycle(report_of(flow=4.0, power=1500e3))
        live = centre.wait("telemetry")
    assert (live["time"], live["seq"], live["state"]) == ("2026-01-01T12:00:01.000Z", 1, "controlling")
    assert (live["flow"], live["head"], live["power"]) == (14400, 30, 1500)
    assert live["efficiency"] == pytest.approx(100 * 9806.65 * 4 * 30 / 1500e3)
    assert live["specific_energy"] == pytest.approx(1500 / 14400)
    assert live["target"] == {"kind": "flow", "value": 14400, "actual": 14400}
    assert [pump["running"] for pump in live["pumps"]] == [True, True, False, False, False]
    assert (live["pumps"][0]["run_hours"], live["pumps"][0]["starts"]) == (2, 3)


def test_american_units_reach_the_wire_but_energy_stays_per_cubic_metre(broker, centre, state):
    units = {"flow": "gpm", "head": "ft", "power": "hp"}
    with Cycling(station_with(broker.url, units=units), state) as daemon:
        daemon.cycle(report_of(flow=4.0, power=1500e3))
        live = centre.wait("telemetry")
    assert live["units"] == centre.wait("status")["units"] == units
    expected = (4 * 60 / 3.785411784e-3, 30 / 0.3048, 1500e3 / 745.69987, 1500 / 14400)
    assert (live["flow"], live["head"], live["power"], live["specific_energy"]) == pytest.approx(expected)


def test_a_bad_reading_is_null_with_its_quality(broker, centre, state):
    readings = {"flow": BAD, "head": Reading(math.inf), "suction_level": Reading(2.5, "estimated")}
    with Cycling(station_with(broker.url), state) as daemon:
        daemon.cycle(report_of(readings=readings, actual=math.nan))
        live = centre.wait("telemetry")
    assert [live[key] for key in ("flow", "head", "efficiency", "specific_energy")] == [None] * 4
    assert live["suction_level"] == 2.5
    assert {"flow": "bad", "head": "bad", "suction_level": "estimated"}.items() <= live["quality"].items()


def test_the_plan_and_the_alarms_travel_with_the_values(broker, centre, state):
    station = station_of(eight_pumps(broker.url))
    alarm = Alarm("pump_tripped:一号", '一号 has "tripped"', "Reset it.")
    report = noisy_report(station, random.Random(1))._replace(alarms=(alarm,))
    with Cycling(station, state) as daemon:
        daemon.cycle(report)
        live = centre.wait("telemetry")
    assert live["plan"]["power"] == pytest.approx(report.plan.power / 1000)
    assert live["alarms"] == [alarm._asdict()]


def test_the_schemas_can_refuse_a_message(broker, centre, state):
    with Cycling(station_with(broker.url), state) as daemon:
        daemon.cycle()
        live = centre.wait("telemetry")
    for change in ({"seq": 0}, {"flow": "14400"}, {"time": "noon"}, {"state": "asleep"}, {"unheard_of": 1}):
        assert not validator("telemetry").is_valid(live | change)


def test_events_are_published_and_kept_with_numbers_of_their_own(broker, centre, state):
    events = (
        Event("start", "V1 starts.", "V1"),
        Event("alarm_raised", "V2 tripped", "pump_tripped:V2", "Look."),
    )
    with Cycling(station_with(broker.url), state) as daemon:
        daemon.cycle(times=3)
        daemon.cycle(report_of(events=events))
        alarm = centre.wait("events", kind="alarm_raised")
    assert (alarm["seq"], alarm["action"], alarm["time"]) == (2, "Look.", "2026-01-01T12:00:04.000Z")
    assert [entry[1:5] for entry in stored_events(state)] == [tuple(event) for event in events]


def test_an_interval_thins_telemetry_and_not_events(broker, centre, state):
    with Cycling(station_with(broker.url, mqtt__interval="10s"), state) as daemon:
        daemon.cycle(report_of(events=(Event("note", "Something."),)), times=25)
        centre.wait_for_all(25, "events")
        centre.wait_for_all(3)
    times = sorted(message["time"][17:19] for message in centre.messages("telemetry", "backlog"))
    assert times == ["01", "11", "21"]
    assert centre.wait("status")["interval"] == 10


def test_status_is_retained_and_a_clean_stop_makes_it_offline(broker, centre, state):
    with Cycling(station_with(broker.url), state):
        centre.wait("status", online=True)
        with Centre(broker) as latecomer:
            assert latecomer.wait("status", online=True)["pumps"] == ["V1", "V2", "V3", "F1", "F2"]
    centre.wait("status", online=False)
    with Centre(broker) as latecomer:
        latecomer.wait("status", online=False)
        assert [(heard.kind, heard.retained) for heard in latecomer.heard] == [("status", True)]


def test_the_will_makes_it_offline_until_the_link_is_back(link, centre, state):
    with Cycling(station_with(through(link)), state):
        centre.wait("status", online=True)
        link.cut()
        centre.wait("status", online=False)
        link.restore()
        wait_for(lambda: centre.messages("status")[-1]["online"])


def test_seq_and_epoch_go_on_through_reloads(broker, centre, state):
    for turn in range(4):
        with Cycling(station_with(broker.url), state, start=5 * turn) as daemon:
            daemon.cycle(report_of(events=(Event("note", f"Turn {turn}."),)), times=5)
            if turn == 3:
                centre.wait_for_all(20)
                centre.wait_for_all(20, "events")
                wait_for(lambda: centre.messages("status")[-1]["online"])
    assert len({message["epoch"] for message in centre.messages("telemetry", "backlog", "events")}) == 1


def test_a_new_state_directory_is_a_new_epoch(broker, centre, tmp_path):
    for turn in (1, 2):
        with Cycling(station_with(broker.url), tmp_path / f"state-{turn}") as daemon:
            daemon.cycle()
            wait_for(lambda turn=turn: len(centre.messages("telemetry")) == turn)
    first, second = centre.messages("telemetry")
    assert first["seq"] == second["seq"] == 1
    assert first["epoch"] != second["epoch"]


def test_without_mqtt_there_is_history_and_no_outbox(state):
    with Cycling(station_with(), state) as daemon:
        daemon.cycle(report_of(events=(Event("note", "Alone."),)))
        assert daemon.orders().troubles == {}
    assert [path.name for path in state.iterdir()] == ["history.sqlite"]
    assert [entry.text for entry in stored_events(state)] == ["Alone."]
