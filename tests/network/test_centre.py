"""The centre and three stations in closed loop, on the valley's network."""

import json

import pytest

from controller.network.centre.situation import model_of, week_second
from controller.network.centre.view import state_of
from controller.network.check import check
from controller.network.planning.problem import Problem, Rules
from controller.telemetry.connection import Incoming
from controller.telemetry.payloads import status_payload
from simulator.valley import valley_file
from tests.support.coordinated import HOUR, MONDAY, Coordinated
from tests.support.files import example, station_of

ALL = {"river", "wells", "ridge"}


def standings(run):
    state = state_of(run.centre, [], run.valley.time, MONDAY + run.valley.time)
    return {it["station"]: it["standing"] for it in state["stations"]}


def test_the_stations_follow_the_plan_and_the_centre_learns_the_demand():
    run = Coordinated(demand=115).until(5)
    assert run.timetabled() == ALL and not run.alarms
    assert run.centre.demand.factors() == pytest.approx({"hill": 1.15, "ridge": 1.15}, abs=0.05)
    planned = [run.centre.plan.level(tank, MONDAY + 5 * HOUR) for tank in (0, 1)]
    assert list(run.valley.levels.values()) == pytest.approx(planned, abs=0.1)
    # The night is cheap at the river and dear at the wells, and the tanks began half full.
    assert run.valley.levels["hill"] > 4.5
    assert run.valley.sites["wells"].plant.energy < 0.1 * run.valley.sites["river"].plant.energy


def test_it_plans_again_after_a_trip():
    run = Coordinated(faults={"ridge": [{"kind": "trip", "pump": "P1", "at": "20min"}]}).until(0.5)
    assert 20 * 60 <= run.plans[-1][0] <= 23 * 60 and "dropped out" in run.plans[-1][1]
    assert run.centre.plan.schedule.timetables["B1"] == [(0, 0)]
    assert any(speed for _, speed in run.centre.plan.schedule.timetables["B2"])


def test_it_plans_around_a_silent_station_and_takes_it_back():
    run = Coordinated().until(0.2)
    run.cut = {"river"}
    assert standings(run.until(0.4)) == {"river": "silent", "wells": "planned", "ridge": "planned"}
    assert set(run.centre.plan.schedule.timetables) == {"W1", "W2", "B1", "B2"}
    run.cut = set()
    assert set(standings(run.until(0.5)).values()) == {"planned"}
    assert "R1" in run.centre.plan.schedule.timetables


def test_a_station_in_local_control_is_planned_around_and_its_timetable_withdrawn():
    run = Coordinated(faults={"wells": [{"kind": "permit_off", "at": "10min"}]}).until(0.3)
    assert (standings(run)["wells"], run.timetabled()) == ("local", {"river", "ridge"})
    assert "W1" not in run.centre.plan.schedule.timetables


def test_when_the_centre_dies_the_timetables_run_out():
    run = Coordinated(timetable_lasts="70min").until(0.1)
    run.killed = True
    assert run.until(1.1).timetabled() == ALL
    assert run.until(1.3).timetabled() == set()
    assert {report.state for report in run.reports.values()} == {"controlling"}


def test_a_station_that_restarts_gets_its_timetable_again_and_no_other_does():
    run = Coordinated().until(0.2)
    run.remotes["river"], run.answers = run.fresh_remote("river"), []
    assert run.until(0.3).timetabled() == ALL
    assert [name for _, name, _, _ in run.answers] == ["river"]


def test_in_advise_mode_it_plans_and_sends_nothing():
    run = Coordinated(mode="advise").until(0.1)
    assert run.centre.timetable(run.centre.members["river"], MONDAY + 360)
    assert (run.answers, run.centre.farewells(MONDAY)) == ([], [])


def test_a_plan_that_would_empty_a_tank_is_not_sent():
    trips = [{"kind": "trip", "pump": pump, "at": "10min"} for pump in ("P1", "P2")]
    run = Coordinated(faults={"ridge": trips}).until(0.3)
    assert ("dry", "ridge") in {breach[:2] for breach in run.centre.plan.harms}
    assert run.timetabled() == set()


def test_a_level_that_the_tank_cannot_hold_is_not_planned_on():
    run = Coordinated(stations={"ridge": {"datum": "30"}}).until(0.1)
    assert "Check datum" in run.centre.doubts["ridge"]
    assert "ridge" not in run.timetabled()


def test_the_model_takes_a_stations_own_curves():
    run = Coordinated().until(0.05)
    worn = example("valley/ridge", models__pump__head={"poly": [48, 0, -1.0744e-03]})
    run.say("ridge", "status", status_payload(station_of(worn), online=True))
    model = model_of(run.file, run.centre.situation(180, MONDAY))
    outcome = check(Problem(model, Rules()), model.own_text)
    flow = outcome.flows[:, [pump.name for pump in model.pumps].index("B1")].max() * 3600
    # The lift is 34 to 38 m, where the new pump gives 115 to 130 m³/h.
    assert ((48 - 39) / 1.0744e-03) ** 0.5 < flow < ((48 - 34) / 1.0744e-03) ** 0.5


def test_the_models_day_goes_by_local_time():
    file = valley_file(timezone="Europe/Helsinki", first_day="sun")
    assert week_second(file, MONDAY) == (24 + 2) * HOUR
    assert week_second(file, MONDAY + 35 * 24 * HOUR) == (24 + 3) * HOUR


@pytest.mark.parametrize("payload", [b"", b"[]", b"\xff", b"[" * 50_000, b'{"version": 2}', None])
def test_what_cannot_be_read_is_ignored(payload):
    run = Coordinated(mode="advise").until(0.01)
    news = json.loads(run.centre.members["river"].telemetry.model_dump_json()) | {"flow": float("nan")}
    for kind in ("status", "telemetry", "result"):
        run.centre.hear(
            Incoming(
                f"pumpwright/river/{kind}", json.dumps(news).encode() if payload is None else payload, False
            ),
            40,
        )
    assert (run.centre.ignored, standings(run)["river"]) == (3, "planned")
