"""A far end held by its loggers, and a pressure timetable. The main loses 1.2e-5·Q², or 7.7 m at 800 m³/h."""

import math

import pytest

from controller.control.controller import Memory
from controller.control.sensing.head_loss import Sample
from controller.control.snapshot import Orders
from controller.daemon.far_signals import number_in
from controller.errors import InputError
from controller.station.pressure_timetable import PressureTimetable
from controller.store.state_file import StateFile
from simulator.baselines import Baselines
from tests.support.case_stations import steps
from tests.support.far_ends import FAR_END, MOST_SHORT, far_end_station, judged, on_a_network
from tests.support.trials import HOUR, Run, scenario_of

MAIN = {"resistance": 1.2e-5, "demand": 800, "static_head": 30}
NEEDED = FAR_END + 1.2e-5 * 800**2
NIGHTS = {
    "control__timezone": "Europe/Helsinki",
    "control__timetable": [{"hours": "22:00-06:00", "value": 50}],
}


def far_head(run):
    return run.plant.waterway.far_head


def telling(run, says, until, name="critical_head"):
    """In place of the plant's own logger."""
    run.plant.logger = None
    while (now := run.plant.time) < until:
        for each in name.split():
            if (value := says(run)) is not None:
                run.loop.far_signals.hear(each, value, now)
        run.until(now + 900)
    return run


def taught(**changes):
    return telling(Run(far_end_station(control__cycle=10, **changes), plant=MAIN), noisy, 1.5 * HOUR)


def noisy(run):
    return far_head(run) + 0.05 * math.sin(run.plant.time)


def test_the_far_end_is_held_between_reports_as_the_demand_moves():
    plant = MAIN | {"demand": steps((0, 500), (2500, 700), (4000, 950), (5000, 450))}
    run = Run(far_end_station(), plant=plant)
    for time in (3900, 4400, 5400):
        assert far_head(run.until(time)) == pytest.approx(FAR_END + 0.3, abs=0.8)
    assert run.times("alarm_raised") == []


def test_and_on_an_epanet_network_for_less_energy_than_constant_pressure(tmp_path):
    short, _, saving, alarms = judged(on_a_network(0, tmp_path), 3, folder=tmp_path)
    assert (short < MOST_SHORT, saving > 0.1, alarms) == (True, True, set())


def test_until_the_first_report_the_head_that_the_plc_held_is_kept():
    run = telling(Run(far_end_station(), plant=MAIN | {"setpoint": 58}), lambda _: None, 900)
    assert run.series("head") == pytest.approx([58] * 180, abs=0.6)


@pytest.mark.parametrize(
    "says",
    [None, math.nan, 0.0, 999.0, FAR_END + 2.5, FAR_END + 6],
    ids=["silent", "not a number", "dead", "impossible", "frozen", "too good"],
)
def test_a_logger_that_fails_leaves_the_learned_curve_with_a_margin(says):
    run = telling(taught(), lambda _: says, 3.5 * HOUR)
    assert (run.alarms, run.report.state) == ({"logger_lost:critical_head"}, "controlling")
    assert NEEDED + 1 < run.series("head")[-1] < NEEDED + 4
    assert min(run.series("head", 1.5 * HOUR)) > NEEDED - 1
    assert (far_head(telling(run, noisy, 4 * HOUR)), run.alarms) == (pytest.approx(FAR_END, abs=0.6), set())


def test_a_lasting_new_loss_is_believed_but_never_beyond_the_bounds():
    run = taught(control__far_end={"discharge_head": [42, 55]})
    telling(run, lambda run: noisy(run) - 12, 3 * HOUR)
    assert (run.series("head")[-1], run.alarms) == (pytest.approx(55, abs=0.6), set())
    assert max(run.series("head")) < 55.6


def test_a_high_reading_is_believed_once_the_operator_vouches_for_it():
    run = telling(taught(), lambda run: noisy(run) + 6, 2.75 * HOUR)
    run.orders = Orders(acknowledged=("logger_lost:critical_head",))
    run.cycle()
    run.orders = Orders()
    assert far_head(telling(run, lambda run: noisy(run) + 6, 3.5 * HOUR)) == pytest.approx(
        FAR_END - 6, abs=0.8
    )


def test_the_worst_of_several_loggers_governs():
    station = far_end_station(control__far_end={"loggers": {"vale": {}, "hill": {"value": 44}}})
    run = telling(Run(station, plant=MAIN), noisy, HOUR, "vale.critical_head hill.critical_head")
    assert (far_head(run), run.alarms) == (pytest.approx(44, abs=0.5), set())


def test_what_was_learned_survives_a_restart():
    down = {"kind": "daemon_down", "at": HOUR, "lasts": 120}
    run = Run(far_end_station(), down, plant=MAIN | {"setpoint": 60}).until(HOUR)
    assert far_head(telling(run, lambda _: None, HOUR + 900)) == pytest.approx(FAR_END, abs=0.5)


def test_and_the_state_file_keeps_it(tmp_path):
    learned = {"critical_head": (Sample(3600.0, 0.22, 7.7),)}
    for memory in (Memory({}, None, learned), None):
        file = StateFile(tmp_path, "east")
        recalled = file.recall(0.0)
        if memory:
            file.save(memory, 0.0)
        file.close()
    assert recalled[0].far_end == learned


@pytest.mark.parametrize(("payload", "value"), [(b"41.2", 41.2), (b'{"value": 41, "unit": "m"}', 41.0)])
def test_a_message_holds_a_number(payload, value):
    assert number_in(payload) == value


@pytest.mark.parametrize("payload", [b"", b"true", b'"41"', b"[41]", b"\xff", b"[" * 4000, b"9" * 400])
def test_or_is_a_bad_reading(payload):
    assert math.isnan(number_in(payload))


def test_a_timetable_lowers_the_pressure_at_night():
    run = Run(far_end_station(control__target={"kind": "pressure", "value": 56}, **NIGHTS), plant=MAIN)
    run.began = 1_800_000_000 // 86400 * 86400 + 19.75 * HOUR  # 21:45 on a winter's evening in Helsinki
    assert run.until(1500).series("head", 300, 900) == pytest.approx([56] * 120, abs=0.4)
    assert run.series("head", 1300) == pytest.approx([50] * 40, abs=0.4)


@pytest.mark.parametrize(
    ("target", "night", "twin"),
    [
        ({"kind": "pressure", "value": 56}, 50, "conventional"),
        ({"kind": "critical_point", "value": 46}, 40, "true_curve"),
    ],
)
def test_a_twin_with_the_same_target_keeps_the_timetable(target, night, twin):
    nights = NIGHTS | {"control__timetable": [{"hours": "22:00-06:00", "value": night}]}
    baselines = Baselines(scenario_of(far_end_station(control__target=target, **nights), plant=MAIN))
    baselines.run(HOUR)
    water = baselines.twins[twin].site.plant.waterway
    assert (water.discharge_head if twin == "conventional" else water.far_head) == pytest.approx(
        night, abs=0.4
    )
    assert baselines.twins[twin].tally.low_pressure == 0


@pytest.mark.parametrize(
    ("minutes", "value"), [(-6, 50), (-2.5, 53), (0, 56), (960, 56), (962.5, 53), (966, 50)]
)
def test_its_changes_are_eased_on_the_side_of_the_higher_pressure(minutes, value):
    station = far_end_station(control__target={"kind": "pressure", "value": 56}, **NIGHTS)
    six_in_summer = 1_814_400_000 + 3 * HOUR
    table = PressureTimetable.of(scenario_of(station).station.spec)
    assert table.value(six_in_summer + 60 * minutes) == pytest.approx(value, abs=0.21)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"control__target__value": None}, "needs a value"),
        ({"control__target__value": 90}, "not below limits.max_discharge_head"),
        ({"control__far_end": {"discharge_head": [45, 99]}}, "above limits.max_discharge_head"),
        ({"control__far_end": {"discharge_head": [30, 39]}}, "the far end needs 40"),
        ({"control__far_end": {"topic": "loggers/hill"}}, "needs the mqtt section"),
        ({"block__absent": ["discharge_head"]}, "needs the discharge_head signal"),
        (
            {"control__target__kind": "pressure", "control__far_end": {"every": 600}},
            "critical_point target only",
        ),
        ({"control__timetable": [{"value": 38}]}, "Add control.timezone"),
        (NIGHTS | {"control__timetable": [{"value": 99}]}, "99 cannot be held"),
        (NIGHTS | {"control__target__kind": "flow"}, "pressure or critical_point target"),
    ],
)
def test_a_file_that_could_not_work_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        scenario_of(far_end_station(**changes))
