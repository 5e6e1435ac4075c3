"""One alarm for each cause, the most urgent first."""

from controller.control.report import Alarm
from tests.support.files import example, station_of
from tests.support.reports import NOON, report_of
from tests.support.trials import scenario_of, shipped_scenario
from tests.support.watched import Recorded, fetched, served

M = station_of(example("m-station"))
SILENT = Alarm("plc_unreachable", "The PLC does not answer: timed out", "Check the cable.")
PARTLY = Alarm("device_unreachable:plc", "plc cannot be read in full: refused", "Check its power.")
TRIPPED = Alarm("pump_tripped:V1", "V1 has tripped", "Reset it.")


def handed_back(cause):
    return Alarm(
        "handed_back", f'In local control: it began with "{cause.text}"', "Cycle the permit.", False, "high"
    )


def listed(folder, *cycles, station=M):
    with served(station, folder) as page:
        for second, alarms in enumerate(cycles):
            page.show(report_of(count=len(station.works.pumps), alarms=tuple(alarms)), NOON + second, second)
            shown = fetched(page.server.url, "/page/view")["alarms"]
        assert len(fetched(page.server.url, "/api/state")["alarms"]) == len(alarms)
    return shown


def test_a_lost_plc_and_its_consequences_are_one_alarm(tmp_path):
    lost, other = listed(tmp_path, [PARTLY], [TRIPPED, PARTLY, handed_back(SILENT), SILENT])
    assert (lost["id"], lost["priority"], other["id"]) == ("plc_unreachable", "high", TRIPPED.id)
    assert lost["consequences"] == ["plc cannot be read in full", "In local control"]
    assert (lost["action"], lost["since"]) == (
        "Check the cable. Cycle the permit.",
        "2026-01-01T12:00:00.000Z",
    )


def test_a_hand_back_stands_alone_once_its_own_cause_has_gone(tmp_path):
    earlier = handed_back(Alarm("overpressure", "The discharge head is above its limit", ""))
    meter = PARTLY._replace(id="device_unreachable:meter")
    assert [alarm["id"] for alarm in listed(tmp_path, [SILENT, earlier, meter])] == [
        earlier.id,
        SILENT.id,
        meter.id,
    ]


def test_a_device_is_the_cause_of_its_lost_readings_and_of_the_hand_back(tmp_path):
    station = station_of(example("own-addresses"))
    device = PARTLY._replace(id=f"device_unreachable:{station.wiring.inputs['suction_level'].device}")
    level = Alarm("reading_lost:suction_level", "suction_level cannot be trusted", "Check it.")
    (alarm,) = listed(tmp_path, [level, handed_back(level), device], station=station)
    assert (alarm["id"], len(alarm["consequences"])) == (device.id, 2)


def test_the_order_is_priority_then_unacknowledged_then_newest(tmp_path):
    rows = (
        ("high", True, "high"),
        ("old", False, "medium"),
        ("new", False, "medium"),
        ("seen", True, "medium"),
        ("low", False, "low"),
    )
    alarms = [Alarm(name, name, "", *rest) for name, *rest in rows]
    shown = listed(tmp_path, *(alarms[: count + 1] for count in range(5)))
    assert [alarm["id"] for alarm in shown] == ["high", "new", "old", "seen", "low"]


def test_a_cut_cable_makes_one_alarm_with_the_real_controller(tmp_path):
    faults = [{"kind": "link_down", "at": 100}]
    scenario = scenario_of(example("m-station"), shipped_scenario("m-station"), faults=faults)
    with served(scenario.station, tmp_path) as page:
        Recorded(scenario, tmp_path).run(200, page)
        view = fetched(page.server.url, "/page/view")
    assert (view["state"], view["permit"]) == ("handed_back", None)
    assert [alarm["id"] for alarm in view["alarms"]] == ["plc_unreachable"]
