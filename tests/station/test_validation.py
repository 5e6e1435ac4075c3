"""Strictness: each mistake is told with file, line, key and a fix."""

import copy
import random
import warnings
from pathlib import Path

import pytest

from controller.errors import InputError
from controller.station.document import Document, parse_document, read_document
from controller.station.load import build_station
from controller.studies.station_summary import station_summary
from tests.support.files import ROOT

TEXT = """\
version: 1
station: s
units: {flow: m3/h, head: m, power: kW}
models:
  m:
    head: {points: [[100, 50], [200, 45], [300, 35]]}
    efficiency: {points: [[100, 60], [200, 80], [300, 70]]}
    motor: {rated_power: 55, efficiency: 95}
pumps:
  P1:
    model: m
    drive: {speed: [0.6, 1.0], efficiency: 97}
limits:
  max_running: 1
control:
  mode: advise
  cycle: 1s
"""


def refusal(text):
    with pytest.raises(InputError) as caught:
        build_station(parse_document(text, Path("s.yaml")))
    return str(caught.value)


@pytest.mark.parametrize(
    ("right", "wrong", "place", "fix"),
    [
        ("limits:", "limit:", "13: limit", "Did you mean 'limits'?"),
        ("max_running", "max_runing", "14: limits.max_runing", "Did you mean 'max_running'?"),
        ("rated_power", "ratedpower", "8: models.m.motor.ratedpower", "Did you mean 'rated_power'?"),
        ("speed:", "Speed:", "12: pumps.P1.drive.Speed", "Did you mean 'speed'?"),
        ("max_running", "zzz", "14: limits.zzz", "min_running, max_running"),
        ("rated_power: 55", "rated_power:55", "8: models.m.motor.rated_power:55", "a colon and a space"),
        ("rated_power: 55", "rated_power: 55,5", "8: models.m.motor.5", "decimal point"),
        ("rated_power: 55", "rated_power: 55 kW", "8: models.m.motor.rated_power", "no unit after it"),
        ("rated_power: 55", "rated_power: -55", "8: models.m.motor.rated_power", "greater than 0"),
        ("model: m", "model: M", "11: pumps.P1.model", "Did you mean 'm'?"),
        ("    model: m\n", "", "10: pumps.P1.model", "missing. Add this key."),
        ("mode: advise", "mode: advice", "16: control.mode", "Did you mean 'advise'?"),
        ("mode: advise", "mode:", "16: control.mode", "has no value"),
        ("cycle: 1s", "cycle: 1m", "17: control.cycle", "like 90s, 10min or 2h"),
        ("cycle: 1s", "cycle: 2min", "17: control.cycle", "less than or equal to 60"),
        ("max_running: 1", "max_running: 1.5", "14: limits.max_running", "whole number"),
        ("m3/h", "cfs", "3: units.flow", "Use one of: m3/h, m3/s, l/s, gpm, mgd."),
        ("version: 1", "version: 2", "1: version", "Upgrade Pumpwright."),
        ("version: 1\n", "", "1: version", "missing"),
        ("station: s", "station: a/b", "2: station", "topics and file names"),
        ("station: s", "station: ../s", "2: station", "topics and file names"),
        ("station: s", "station: s+", "2: station", "topics and file names"),
        ("  P1:", "  P1,P2:", "10: pumps.P1,P2", "no comma"),
        ("[0.6, 1.0]", "[60, 100]", "12: pumps.P1.drive.speed", "60–100 % is [0.6, 1.0]"),
        ("[0.6, 1.0]", "0.6", "12: pumps.P1.drive.speed", "two numbers"),
        ("[200, 45]", "[200, 45, 1]", "6: models.m.head.points[1]", "two numbers"),
        ("[200, 45]", "[100, 45]", "6: models.m.head", "two points lie at 100"),
        ("head: {points", "head: {poly: [50], points", "6: models.m.head", "exactly one of: poly, points"),
        ("limits:\n  max_running: 1", "limits: 1", "13: limits", "keys and values under it"),
    ],
)
def test_a_mistake_is_told_once_with_its_place_and_a_fix(right, wrong, place, fix):
    assert right in TEXT
    (line,) = refusal(TEXT.replace(right, wrong, 1)).splitlines()
    assert line.startswith(f"s.yaml:{place}: ")
    assert fix in line


def test_several_mistakes_are_told_together_up_to_a_screenful():
    lines = refusal(TEXT + "".join(f"stray{n}: 1\n" for n in range(20))).splitlines()
    assert [line.split(":")[1] for line in lines[:-1]] == [str(n) for n in range(18, 30)]
    assert lines[-1] == "... and 8 more."


def test_a_station_has_at_most_128_pumps():
    def pumps(count):
        return TEXT.replace(
            "pumps:\n", "pumps:\n" + "".join(f"  X{n}: {{model: m}}\n" for n in range(count - 1))
        )

    assert len(build_station(parse_document(pumps(128), Path("s.yaml"))).works.pumps) == 128
    assert "at most 128" in refusal(pumps(129))


def places(value, key=()):
    inside = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for name, inner in inside:
        yield (*key, name)
        yield from places(inner, (*key, name))


JUNK = [None, "", "x", "0", "-1", "1e15", "1e-300", "0.5", [], {}, ["1", "2"], [["1", "2"]], {"x": "1"}]


def spoil(data, key, junk):
    data = section = copy.deepcopy(data)
    for part in key[:-1]:
        section = section[part]
    section[key[-1]] = junk
    return data


def test_no_wrong_value_anywhere_gives_a_traceback():
    sound = read_document(ROOT / "tests/station/released/version-1.yaml")
    draw, refused = random.Random(1), 0
    cases = [(key, junk) for key in places(sound.data) for junk in draw.sample(JUNK, 2)]
    for key, junk in cases:
        try:
            with warnings.catch_warnings(action="error"):
                station_summary(
                    build_station(Document(sound.path, spoil(sound.data, key, junk), sound.places))
                )
        except InputError as error:
            assert str(error).startswith(f"{sound.path}:"), (key, junk)
            refused += 1
    assert len(cases) / 2 < refused < len(cases)
