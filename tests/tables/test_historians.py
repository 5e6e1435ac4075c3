"""Six hours of one station, as historians export them. Each must read as the table that was logged."""

import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from controller.errors import InputError
from controller.studies.operation import read_operation
from controller.tables import sources
from tests.support.files import example, station_of, written
from tests.support.in_process import pumpwright
from tests.tables.test_tables import text

START, ROWS = datetime(2025, 3, 4, 20), 72
TAGS = {
    "LT": [round(2 + row / 100, 2) for row in range(ROWS)],
    "N1": [46 + row // 2 % 3 for row in range(ROWS)],
    "N2": [47 * (24 <= row < 36) for row in range(ROWS)],
    "N3": [0] * ROWS,
}
COLUMNS = {"suction_level": "LT"} | {f"P{n}.speed": {"column": f"N{n}", "unit": "Hz"} for n in (1, 2, 3)}


def described(**history):
    system = {"static_head": 52, "resistance": 3e-6}
    return example("hilltop", tariff=None, system=system, history={"columns": COLUMNS} | history)


def at(row, seconds=0):
    return START + timedelta(minutes=5 * row, seconds=seconds)


def changed(tag, row):
    return row == 0 or TAGS[tag][row] != TAGS[tag][row - 1]


def wide(rows=range(ROWS), tags=TAGS, form="%F %T", sparse=False):
    cells = ([TAGS[tag][row] if changed(tag, row) or not sparse else "" for tag in tags] for row in rows)
    return text(
        [["time", *tags], *([at(row).strftime(form), *own] for row, own in zip(rows, cells, strict=True))]
    )


def long(header="tag,time,value", on_change=False, late=0, more=lambda row: ()):
    rows = [
        [tag, at(row, late * place), TAGS[tag][row], *more(row)]
        for row in range(ROWS)
        for place, tag in enumerate(TAGS)
        if changed(tag, row) or not on_change
    ]
    return text([header.split(","), *rows])


def side_by_side():
    own = [[[at(row), TAGS[tag][row]] for row in range(ROWS) if changed(tag, row)] for tag in TAGS]
    header = [f"{tag} {part}" for tag in TAGS for part in ("Time", "ValueY")]
    return text(
        [
            header,
            *([c for log in own for c in (log[row] if row < len(log) else ["", ""])] for row in range(ROWS)),
        ]
    )


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()


@pytest.fixture
def read(tmp_path):
    def record(files, notes=None, **history):
        for name, content in (files if isinstance(files, dict) else {"log.csv": files}).items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_operation(station_of(described(**history)), tmp_path, notes=notes)

    return record


def assert_logged(record, known=slice(None)):
    assert record.seconds() == pytest.approx([300] * ROWS)
    assert record.times[0] == START.replace(tzinfo=UTC).timestamp()
    expected, logged = np.full((4, ROWS), np.nan), np.array(list(TAGS.values())) / [[1], [50], [50], [50]]
    expected[:, known] = logged[:, known]
    found = np.array([record.suction_levels, *(pump.speeds for pump in record.pumps)])
    assert found == pytest.approx(expected, nan_ok=True)


EXPORTS = {
    "on change": long(on_change=True),
    "each tag on its own clock": long(late=9),
    "both": long(on_change=True, late=9),
    "blank while unchanged": wide(sparse=True),
    "a row for each tag of a scan": text(
        [
            ["time", *TAGS],
            *(
                [at(row, 3 * place), *(TAGS[t][row] if t == tag else "" for t in TAGS)]
                for row in range(ROWS)
                for place, tag in enumerate(TAGS)
            ),
        ]
    ),
    "a time for each column": side_by_side(),
    "a trailer": wide()
    + "\n(72 rows affected)\nMade by the night shift, with thanks, as ever, at dawn, in haste, for you\n",
    "a count at the end": long("VarName,TimeString,VarValue") + "$RT_COUNT$,289,,,\n",
    "a tag of text": long("path,t_stamp,value") + f"Mode,{at(3)},2 pumps\n",
    "files that overlap": {"b.csv": wide(range(40)), "a.csv": wide(range(30, ROWS)), "notes.pdf": "-"},
    "a file for each pair of tags": {"a.csv": wide(tags=["LT", "N1"]), "b.csv": wide(tags=["N2", "N3"])},
    "files named after their tags": {f"{tag}.csv": wide(tags=[tag]).replace(tag, "Value") for tag in TAGS},
    "days that settle each other's order": {
        "4.csv": wide(range(48), form="%m/%d/%Y %R"),
        "5.csv": wide(range(48, ROWS), form="%m/%d/%Y %R"),
    },
    "a zip": {
        "all.zip": zipped(
            {
                "x/1.csv": wide(range(9)),
                "2.csv.gz": gzip.compress(wide(range(9, ROWS)).encode()),
                "read me.txt": "Hello",
            }
        )
    },
}


@pytest.mark.parametrize("export", EXPORTS)
def test_each_export_reads_as_what_was_logged(read, export):
    assert_logged(read(EXPORTS[export]))


@pytest.mark.parametrize(
    ("header", "good", "bad", "keys"),
    [
        ("VarName,TimeString,VarValue,Validity", [1], [0], {}),
        ("TagName,DateTime,Value,Quality", [0], [1], {}),
        ("TagName,DateTime,Value,Quality,OPCQuality", [0, 216], [0, 64], {}),
        ("tag,time,value,quality", [192], [24], {}),
        ("tag,time,value,quality", ["0x80"], ["0x4C"], {}),
        ("tag,time,value,quality", [100], [0], {}),
        ("tag,time,value,StatusCode", [0], [0x80000000], {}),
        ("tag,time,value,quality", ["Good_Provisional"], ["Bad_Stale"], {}),
        ("tag,time,value,Questionable", [False], [True], {}),
        ("tag,time,value,Status", [""], ["E"], {}),
        (
            "Messstelle,time,Zahl,Güte",
            [3],
            [1],
            {"tag": "Messstelle", "value": "Zahl", "quality": "Güte", "good_quality": 3},
        ),
    ],
)
def test_each_vendors_quality_is_heeded(read, header, good, bad, keys):
    record = read(long(header, more=lambda row: bad if 12 <= row < 24 else good), notes := [], **keys)
    assert_logged(record, np.r_[:12, 24:ROWS])
    assert "48 values are left out" in notes[0]
    assert "5.0 h of its 6.0 h are complete" in notes[-1]


def test_a_start_between_two_scans_keeps_its_time(read):
    record = read(long(on_change=True) + f"N3,{at(50, 100)},45\nN3,{at(50, 220)},0\n")
    assert record.seconds()[record.pumps[2].speeds > 0].sum() == 120
    assert record.seconds().sum() == 6 * 3600


def test_a_tag_that_is_logged_by_the_clock_is_not_held_through_its_silence(read):
    lost = tuple(f"N1,{at(row)}" for row in range(12, 24))
    record = read("".join(line for line in long().splitlines(True) if not line.startswith(lost)))
    assert np.flatnonzero(np.isnan(record.pumps[0].speeds)).tolist() == list(range(12, 24))


def test_time_in_which_nothing_was_logged_is_not_filled_in(read):
    week_later = long(on_change=True).replace("03-04", "03-11").replace("03-05", "03-12")
    record = read({"a.csv": long(on_change=True), "b.csv": week_later}, notes := [])
    assert record.seconds().sum() == 12 * 3600
    assert "162 h with no rows" in notes[-1]


def test_columns_that_are_empty_or_not_used_are_named(read):
    read("time,LT,N1,N2,N3,flow,Rain\n2025-03-04 10:00,2,45,0,0,,3\n", notes := [])
    assert ("no values under flow" in notes[0], "not used: Rain" in notes[1]) == (True, True)


def test_hold_limits_how_long_a_value_stands(read):
    assert np.isfinite(read(long(on_change=True), hold="1h").pumps[2].speeds).sum() == 13


def test_a_seldom_logged_tag_keeps_its_place_in_the_repeated_hour(read):
    clock = [datetime(2024, 10, 27, 1) + timedelta(minutes=10 * row - 60 * (row >= 12)) for row in range(24)]
    rows = [[tag, clock[0], 0] for tag in ("N1", "N2", "N3")]
    for row, moment in enumerate(clock):
        rows += [["LT", moment, row + 1], ["N1", moment, 40 + row / 4], *[["N2", moment, 45]] * (row == 14)]
    record = read(text([["tag", "time", "value"], *rows]), timezone="Europe/Berlin")
    assert record.times[record.pumps[1].speeds > 0][0] - record.times[0] == 140 * 60


@pytest.mark.parametrize(
    ("form", "keys", "hours"),
    [
        ("%m/%d/%Y %I:%M:%S %p EST", {}, 5),
        ("%a %b %d %T PST %Y", {}, 8),
        ("%F %T Central Standard Time", {}, 6),
        ("%F %T ET", {"timezone": "America/New_York"}, 5),
        ("%m/%d/%y %H:%M", {"timezone": "America/Denver"}, 7),
        ("%F %T CST", {"timezone": "Asia/Shanghai"}, -8),
    ],
)
def test_american_dates_and_zones(read, form, keys, hours):
    record = read(wide(range(12), form=form), **keys)
    assert record.times[0] == START.replace(tzinfo=UTC).timestamp() + 3600 * hours


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (long("Messstelle,time,value"), "history.tag"),
        (wide().replace("time", "when"), "history.time"),
        (long("tag,time,value,quality", more=lambda row: [row % 2]), "history.good_quality"),
        (wide(range(9)) + "oops,1,1,1,1\n" + wide(range(9, 12)), "'oops' is not a time"),
        (
            {"a.csv": wide().replace("LT", "LT (m)"), "b.csv": wide().replace("LT", "LT (ft)")},
            "in different files",
        ),
        ({"a.csv": wide(), "b.csv": wide(form="%F %TZ").replace("03-0", "03-1")}, "history.timezone"),
        ({"a.gz": gzip.compress(wide().encode())[:-30]}, "damaged"),
        ({"a.gz": gzip.compress(gzip.compress(gzip.compress(wide().encode())))}, "times over"),
        ({"a.zip": zipped({})}, "holds no CSV"),
        ({"a.gz": gzip.compress(bytes(2**21))}, "limit of 1 MB"),
        ({"a.zip": zipped({"a.csv": bytes(2**21)})}, "limit of 1 MB"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_doubt_and_damage_get_a_message(read, monkeypatch, files, words):
    monkeypatch.setattr(sources, "MAX_BYTES", 2**20)
    with pytest.raises(InputError, match=words):
        read(files)


def test_stand_ins_for_a_suction_level_a_discharge_head_and_a_running_contact(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "time,differential_head (bar),P1.current,P2.current\n2025-03-04 10:00,1.5,12,0.2\n"
    )
    data = example("lift", storage=None, control=None, constants={"suction_level": 1})
    record = read_operation(station_of(data), path)
    assert (record.suction_levels[0], record.discharge_heads[0]) == pytest.approx((1, 1 + 15.296), rel=1e-4)
    assert [pump.speeds[0] for pump in record.pumps] == [1, 0]


def test_replay_joins_several_files_and_says_what_it_used(tmp_path):
    (tmp_path / "a.csv").write_text(wide(range(6)))
    (tmp_path / "b.csv").write_text(wide(range(18, 24)))
    found = pumpwright(
        "replay", written(tmp_path, described()), tmp_path / "b.csv", tmp_path / "a.csv", "--json"
    ).record
    assert found["hours"] == 1
    assert "1 h with no rows" in found["notes"][-1]


@pytest.mark.parametrize(
    ("columns", "content", "demand", "price"),
    [
        (
            {},
            "time,demand,Strompreis (ct/kWh),rain\n2025-03-04 10:00,400,31,0\n2025-03-04 11:00,400,20,0",
            400,
            0.31,
        ),
        ({}, "time,demand,price\n2025-03-04 10:00,400,€0.31\n2025-03-04 11:00,400,€0.20", 400, 0.31),
        (
            {"demand": {"column": "FT9", "unit": "l/s"}, "price": {"column": "Spot", "unit": "EUR/MWh"}},
            "Zeit,FT9,Spot\n"
            + "".join(
                f"2025-03-04 10:{n // 2:02}:{n % 2 * 30:02},{50 + n % 2 * 100},80\n" for n in range(120)
            ),
            360,
            0.08,
        ),
        # The tank has 1500 m² and falls 0.1 m in the hour.
        (
            {"flow": "FT1", "discharge_level": "LT2"},
            "Zeit,FT1,LT2\n2025-03-04 10:00,500,54\n2025-03-04 11:00,500,53.9",
            650,
            0.16,
        ),
    ],
    ids=["a price by another name", "signs in cells", "a fine record", "the tank's balance"],
)
def test_schedule_takes_a_forecast_or_a_record_as_it_is(tmp_path, columns, content, demand, price):
    (tmp_path / "day.csv").write_text(content)
    station = written(tmp_path, example("hilltop", history={"time": "Zeit", "columns": columns}))
    first = pumpwright("schedule", station, tmp_path / "day.csv", "--level", 54, "--json").records[0]
    assert (first["demand"], first["price"]) == pytest.approx((demand, price))
