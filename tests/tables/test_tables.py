"""One record, saved in many ways. The expected values are those that were written."""

import csv
import io
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest

from controller.errors import InputError
from controller.station.schema.history import HistorySpec
from controller.tables import reader, sources
from controller.tables.logs import Request
from controller.tables.scada import read_signals
from controller.tables.timed import read_timed
from tests.support.files import offline_m, reference_file, station_of

HEADER = ["time", "suction_level", "flow", "V1.speed"]
MOMENTS = [datetime(2025, 3, 14, 12, 45) + timedelta(minutes=15 * row) for row in range(3)]
VALUES = [[4.25, 7200.5, 0.9], [4.5, 10800.0, 0.95], [-0.5, 3600.0, 0.0]]


def rows(header=HEADER, time="%Y-%m-%d %H:%M:%S", number=str):
    return [
        header,
        *([at.strftime(time), *map(number, row)] for at, row in zip(MOMENTS, VALUES, strict=True)),
    ]


def text(table, separator=",", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, **options).writerows(table)
    return out.getvalue()


def workbook(*pages):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for page in pages:
        sheet = book.create_sheet()
        for row in page:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def tall(table, extra=()):
    return [[tag, row[0], row[at], *extra] for at, tag in enumerate(table[0]) if at for row in table[1:]]


def comma(value):
    return str(value).replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def signals(content, **history):
        path = tmp_path / "export.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_signals(station_of(offline_m(history=history)), path, HEADER[1:])

    return signals


def assert_clean(found):
    assert [found.times[row] for row in range(len(found.times))] == MOMENTS
    expected = np.array(VALUES) / [1, 3600, 1]
    assert np.column_stack([found.values[name] for name in HEADER[1:]]) == pytest.approx(expected)


TYPED = [HEADER, *([at, *row] for at, row in zip(MOMENTS, VALUES, strict=True))]
FORMS = {
    "plain": text(rows()),
    "tabs": text(rows(), "\t"),
    "old Mac lines": text(rows(), lineterminator="\r"),
    "all quoted": text(rows(), quoting=csv.QUOTE_ALL),
    **{
        name: text(rows()).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "semicolons": "sep=;\n" + text(rows(time="%d.%m.%Y %H.%M", number=comma), ";"),
    "quoted decimal commas": text(rows(number=comma)),
    "thousands": text(rows(number="{:,}".format)),
    "German thousands": text(rows(number=lambda v: f"{v:,}".translate({44: 46, 46: 44})), ";"),
    "French thousands": text(rows(number=lambda v: comma(f"{v:_}").replace("_", "\u202f")), ";"),
    "title, units, totals": text(
        [["Report"], [], HEADER, ["", "m", "m³/h", "-"], *rows()[1:], [], ["Total", 1]]
    ),
    "header on each page": text([*rows()[:2], *rows()[:1], *rows()[2:]]),
    "units in headers": text(rows(["Time", "Suction level [m]", "Flow, m³/h", "V1.speed"])).encode("cp1252"),
    "date and time apart": text([["Date", *HEADER], *([*row[0].split(), *row[1:]] for row in rows()[1:])]),
    **{
        form: text(rows(time=form))
        for form in ("%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p", "%d%b%Y %H:%M:%S", "%b %d, %Y %H:%M")
    },
    **{form: text(rows(time=form)) for form in ("%Y年%m月%d日 %H:%M", "%Y%m%dT%H%M%S", "%d-%b-%y %H:%M")},
    "workbook": workbook([["Notes"]], [["Report"], *TYPED]),
    "workbook with text cells": workbook([*TYPED[:2], *rows(number=comma)[2:]]),
    "tag, time, value": text([["TagName", "Timestamp", "Value", "Quality"], *tall(rows(), ["Good"])]),
    "tall workbook": workbook([["tag", "time", "value"], *tall(TYPED)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(("name", "page"), [("流量", "gbk"), ("Расход", "cp1251"), ("Průtok", "cp1250")])
def test_the_code_page_is_the_one_that_spells_the_names(read, name, page):
    table = rows(["time", "suction_level", name, "V1.speed"])
    assert_clean(read(text(table).encode(page), columns={"flow": name}))
    assert_clean(read(text([["tag", "time", "value"], *tall(table)]).encode(page), columns={"flow": name}))


def test_units_in_the_header_are_converted(read):
    found = read("time,suction_level (ft),flow l/s,V1.speed [Hz]\n2025-01-01 00:00,10,500,45\n")
    assert [found.values[name][0] for name in HEADER[1:]] == pytest.approx([3.048, 0.5, 0.9])


def test_words_and_blanks_are_gaps(read):
    cells = ["Bad", "", "#N/A", "I/O Timeout", "1.#QNAN", "inf", "---", "3600"]
    found = read(text([["time", "flow"], *([f"2025-01-01 00:0{at}", cell] for at, cell in enumerate(cells))]))
    assert found.values["flow"] == pytest.approx([math.nan] * 7 + [1], nan_ok=True)


@pytest.mark.parametrize(
    ("content", "history", "words"),
    [
        ("time;flow\n2025-01-01 00:00;1.234\n", {}, ":2: flow: 1.234 could be 1.234 or 1234"),
        ("time;flow\n2025-01-01 00:00;1,5\n2025-01-01 00:01;2.5\n", {}, ":3: flow: 2.5 does not use"),
        ("time,flow\n2025-01-01 00:00,1,5\n", {}, "decimal commas"),
        ("time,flow\n01/02/2025 00:00,1\n", {}, "history.date_order"),
        (
            "time,flow\n13/02/2025 00:00,1\n02/13/2025 00:00,1\n",
            {},
            ":3: time: '02/13/2025 00:00' is not a day",
        ),
        ("time,flow\nnoon,1\n", {}, "'noon' is not a time"),
        ("time,flow\n2025-01-01 00:00 IST,1\n", {}, "is not a time"),
        ("time,flow\n2025-01-01 00:00,5 l/s\n", {}, "unit in the header"),
        ("time,flow (t/h)\n2025-01-01 00:00,1\n", {}, "unit 't/h' is not one of"),
        ("time,flow,Flow\n2025-01-01 00:00,1,2\n", {}, "two columns"),
        ("time,V1.speed\n2025-01-01 00:00,47\n", {}, "Give its unit"),
        ("time,n (%)\n2025-01-01,9\n", {"columns": {"V1.speed": {"column": "n", "unit": "Hz"}}}, "says Hz"),
        ("time,FT 101\n2025-01-01 00:00,1\n", {"columns": {"flow": "FT101"}}, "Did you mean 'FT 101'"),
        ("tag,time,value\nFT 101,2025-01-01,1\n", {"columns": {"flow": "FT101"}}, "no tag 'FT101'"),
        ("time,rain\n2025-01-01 00:00,1\n", {}, "has none of the columns"),
        ("time,flow\n", {}, "no rows"),
        ("2025-01-01 00:00,1\n", {}, "names the columns"),
        ("", {}, "empty"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as plain xlsx"),
        (FORMS["workbook"][:900], {}, "not an xlsx"),
        (bytes(range(256)) * 9, {}, "not a table"),
        ("time,flow\n2025-01-01,1\n", {"timezone": "Mars/Olympus"}, "not a time zone"),
    ],
    ids=lambda value: "" if isinstance(value, bytes | dict) else None,
)
def test_doubt_gets_a_message(read, content, history, words):
    with pytest.raises(InputError) as refusal:
        read(content, **history)
    assert words in str(refusal.value)


def test_a_spreadsheets_error_is_no_comment(read):
    found = read("flow,time\n# exported today, by hand\n#DIV/0!,2025-01-01 00:00\n3600,2025-01-01 00:01\n")
    assert found.values["flow"] == pytest.approx([math.nan, 1], nan_ok=True)


def test_the_station_file_settles_doubt(read):
    found = read("time;flow\n01/02/2025 00:00;7.200\n", decimal="comma", date_order="month-first")
    assert (found.times[0], found.values["flow"][0]) == (datetime(2025, 1, 2), 2.0)


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_days_that_follow_each_other_settle_the_order(read, form):
    moments = [datetime(2025, 2, 3) + timedelta(hours=hour) for hour in range(60)]
    assert (
        read(text([["time", "flow"], *([at.strftime(form), 1] for at in moments)])).times[59] == moments[59]
    )


@pytest.mark.parametrize("zone", [None, "Europe/Helsinki"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("layout", ["wide", "newest first", "tall"])
def test_the_repeated_hour_keeps_its_place(read, zone, minutes, layout):
    # Finland went from UTC+3 to UTC+2 at 01:00 UTC.
    change = datetime(2024, 10, 27, 1)
    moments = [change + timedelta(minutes=step) for step in range(-240, 240, minutes)]
    table = [[at + timedelta(hours=3 if at < change else 2), 3600 * row] for row, at in enumerate(moments)]
    table = [["time", "flow"], *(table[::-1] if layout == "newest first" else table)]
    found = read(text([["tag", "time", "value"], *tall(table)] if layout == "tall" else table), timezone=zone)
    order = np.argsort(found.times.seconds)
    assert found.values["flow"][order] == pytest.approx(range(len(moments)))
    assert set(np.diff(found.times.seconds[order])) == {60 * minutes}
    if zone:
        assert [found.times[row] for row in order] == [at.replace(tzinfo=UTC) for at in moments]


def test_offsets_and_counts_are_times(read):
    cells = [
        "2025-03-14T12:00:00Z",
        "2025-03-14 14:00+02:00",
        "2025-03-14 07:00 -0500",
        "1741953600",
        "45730.5",
    ]
    found = read(text([["time", "flow"], *([cell, 1] for cell in cells)]), timezone="UTC")
    assert set(found.times.seconds) == {datetime(2025, 3, 14, 12, tzinfo=UTC).timestamp()}


def test_tags_are_aligned_and_those_logged_on_change_are_held(read):
    table = [
        ["flow", f"2025-01-01 00:0{at}:00.020", 3600 * at, "Bad" if at == 2 else "Good"] for at in range(6)
    ]
    table += [["suction_level", f"2025-01-01 00:0{at}:00", at, "Good"] for at in (0, 1, 2, 4, 5)]
    table += [["V1.speed", f"2025-01-01 00:0{at}:00", speed, "Good"] for at, speed in ((1, 0.8), (4, 0))]
    found = read(text([["tag", "time", "value", "quality"], *table])).values
    assert found["flow"] == pytest.approx([0, 1, math.nan, 3, 4, 5], nan_ok=True)
    assert found["suction_level"] == pytest.approx([0, 1, 2, 2, 4, 5], nan_ok=True)
    assert found["V1.speed"] == pytest.approx([math.nan, 0.8, 0.8, 0.8, 0, 0], nan_ok=True)


def test_a_long_table_keeps_its_lines(read):
    table = [["time", "flow"], *([1741953600 + row, row] for row in range(9000))]
    assert read(text(table)).values["flow"] * 3600 == pytest.approx(range(9000))
    table[8500][1] = "1.2.3"
    with pytest.raises(InputError, match=r":8501: flow: 1\.2\.3"):
        read(text(table))


def test_limits(read, monkeypatch):
    monkeypatch.setattr(reader, "MAX_CELLS", 11)
    with pytest.raises(InputError, match="too much to hold"):
        read(FORMS["plain"])
    monkeypatch.setattr(sources, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        read(FORMS["plain"])


def test_two_savings_of_one_real_record_agree():
    wanted = {"flow": "Pump flow 1.4", "speed": "Pump frequency 2.2"}
    book, saved = (
        read_timed(
            reference_file(f"data/blominmaki/{name}"), Request(wanted, HistorySpec(time="Time stamp")), wanted
        )
        for name in ("history.xlsx", "history-day-first.csv")
    )
    count = len(saved.times)
    assert list(saved.times.seconds) == list(book.times.seconds[:count])
    for key in wanted:
        assert saved.values[key] == pytest.approx(book.values[key][:count])
        assert saved.table.columns[key].unit == book.table.columns[key].unit
