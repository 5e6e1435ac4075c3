import math
import subprocess
import sys

import pytest

from tests.support.far_ends import far_end_station
from tests.support.files import CONFIG, ROOT, example, written
from tests.support.in_process import pumpwright
from tests.support.small_station import SURFACE, small

PLC = {"plc": {"protocol": "s7", "host": "127.0.0.1"}}


def lines(path):
    outcome = pumpwright("check", path)
    assert (outcome.code, outcome.err) == (0, "")
    return [" ".join(line.split()) for line in outcome.out.splitlines()]


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_is_valid(path):
    assert "the file is valid" in lines(path)[0]


def test_station_m_has_its_band_where_the_parabolas_cut_the_head_curve():
    def crossing(c):
        return (-1.38e-4 + math.sqrt(1.38e-4**2 + 4 * 55 * (c + 2.66e-7))) / (2 * (c + 2.66e-7))

    record = pumpwright("check", CONFIG / "m-station.yaml", "--json").record
    assert [pump["speeds"] for pump in record["pumps"]] == [[[0.6, 1.0]]] * 3 + [None] * 2
    (curve,) = record["pumps"][0]["curves"]
    assert curve["band"] == pytest.approx([crossing(1.34e-6), crossing(5.02e-7)])
    assert curve["best"]["flow"] == pytest.approx(2.62413e-2 / 2 / 1.85027e-6, rel=1e-4)
    assert (record["block"]["status"]["bytes"], record["block"]["command"]["bytes"]) == (46 + 80, 12 + 40)


def test_the_signature_is_the_crc_of_the_id_and_names(tmp_path):
    crc = 0xFFFF
    for byte in "small,A,二号".encode():
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    block = {"device": "plc", "status": "DB10.DBB0", "absent": ["pump.flow", "A.power"]}
    said = lines(
        written(tmp_path, small(pumps__B=None, pumps__二号={"model": "m"}, devices=PLC, block=block))
    )
    assert f"Block on plc: status 78 bytes at DB10.DBB0; signature 16#{crc:04X}" in said
    assert "Not fitted A.power, pump.flow" in said


def test_the_table_shows_pumps_and_what_is_switched_on(tmp_path):
    storage = {"side": "suction", "levels": [1, 5], "volume": [[0, 0], [6, 600]]}
    data = small(system={"static_head": 35, "resistance": 1e-4}, storage=storage)
    path = written(tmp_path, data | {"control": {"target": {"kind": "level", "value": 3}}})
    assert {
        "A m 60–100 - 50.00–350.0 140.0–240.0 200.0 48.00 80.0",
        "B m fixed - 50.00–350.0 140.0–240.0 200.0 48.00 80.0",
        "Mode advise: never writes; cycle 1 s",
        "Target level, 3 m",
        "System lifts to 35 m; loses 4.00 m at 200.0 m3/h",
        "Storage suction side, 1 to 5 m, 400.0 m3",
        "Staging off",
        "MQTT off",
    } <= set(lines(path))
    assert pumpwright("check", path, "--json").record["switched_on"] == ["system", "storage"]


def test_figures_stay_in_the_files_units(tmp_path):
    path = written(tmp_path, small(units={"flow": "gpm", "head": "ft", "power": "hp"}))
    best = pumpwright("check", path, "--json").record["pumps"][0]["curves"][0]["best"]
    assert best == pytest.approx({"flow": 200, "head": 48, "efficiency": 80}, rel=1e-4)


def test_a_surface_has_a_band_and_blades_have_one_for_each_angle(tmp_path):
    path = written(tmp_path, small(models__m=SURFACE | {"band": {"min_efficiency": 67.5}}))
    (curve,) = pumpwright("check", path, "--json").record["pumps"][0]["curves"]
    assert curve["band"] == pytest.approx([150, 250])  # 70 − 0.001·(Q − 200)² = 67.5
    curves = pumpwright("check", CONFIG / "axial.yaml", "--json").record["pumps"][0]["curves"]
    assert [curve["blade"] for curve in curves] == [-2, 0, 2, 4]


def test_the_loaders_notes_are_shown_with_their_line(tmp_path):
    path = written(tmp_path, small(pumps__A__drive__efficiency=None))
    line = path.read_text().splitlines().index("    drive:") + 1
    assert f"note: {path}:{line}: pumps.A.drive: has no efficiency; 97 % is assumed." in lines(path)


def test_a_name_is_never_taken_for_markup(tmp_path):
    said = lines(written(tmp_path, small(pumps={"[/red]:ok:": {"model": "m"}})))
    assert any(line.startswith("[/red]:ok: m fixed") for line in said)


def test_a_bad_file_exits_2_with_words_and_no_result(tmp_path):
    path = written(tmp_path, example("m-station", models__main__motor__efficiency=0.95))
    done = subprocess.run(
        [sys.executable, "-m", "controller", "check", path, "--json"],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith(f"error: {path}:")
    assert done.stderr.endswith("0.95 looks like a fraction. Efficiencies are in %: write 95.\n")


def by_night(folder, usual, night, **changes):
    control = {
        "target": {"kind": "pressure", "value": usual},
        "timezone": "UTC",
        "timetable": [{"hours": "22:00-06:00", "days": ["sat"], "value": night}],
    }
    return written(folder, far_end_station(control=control, gauges={"discharge": 1}, **changes))


def test_a_timetable_and_a_far_end_are_shown(tmp_path):
    shown = " ".join(lines(by_night(tmp_path, "5 bar", "4 bar")))
    assert "Timetable 22:00-06:00 on sat: 41.7" in shown and "m (4 bar at the gauge)" in shown
    shown = lines(written(tmp_path, far_end_station(control__far_end={"discharge_head": [42, 60]})))
    assert "Far end critical_head every 15 min; discharge head 42.00 m to 60.00 m" in shown


@pytest.mark.parametrize(
    ("usual", "words"), [("5 bar", "has no unit, but the target is in bar"), (52, "4 m supplies nobody")]
)
def test_a_timetables_pressure_without_its_unit_is_refused(tmp_path, usual, words):
    outcome = pumpwright(
        "check", by_night(tmp_path, usual, 4, system={"static_head": 30, "resistance": 1e-5})
    )
    assert outcome.code == 2 and "timetable" in outcome.err and words in " ".join(outcome.err.split())
