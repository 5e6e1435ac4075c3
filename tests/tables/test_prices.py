"""One day's prices as each source lays them out. The hour from UTC 12:00 + n costs 50 + 10·n a MWh."""

import gzip
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.errors import InputError
from controller.store.price_file import prices_of_message
from controller.tables.prices import read_prices
from tests.support.files import example, station_of
from tests.tables.test_tables import workbook

FIRST, HOUR = datetime(2025, 7, 14, 12, tzinfo=UTC), timedelta(hours=1)


def each(line, zone="Europe/Berlin", minutes=60, first=FIRST, hours=4):
    """`line` is given an interval's start and end on the zone's clock, and its price per MWh."""
    starts = [first + timedelta(minutes=at) for at in range(0, 60 * hours, minutes)]
    step, clock = timedelta(minutes=minutes), ZoneInfo(zone)
    return [
        line(a.astimezone(clock), (a + step).astimezone(clock), 50 + 10 * ((a - first) // HOUR))
        for a in starts
    ]


def table(header, form, *args, **options):
    return "\n".join(
        [header, *each(lambda a, b, p: form.format(a=a, b=b, p=p, c=p / 10, k=p / 1000), *args, **options)]
    )


def counted(header, line, *args, **options):
    return "\n".join([header, *each(line, *args, **options)])


@pytest.fixture
def read(tmp_path):
    def prices(content, notes=None, **keys):
        (path := tmp_path / "prices").write_bytes(content if isinstance(content, bytes) else content.encode())
        tariff = {"file": "prices", "timezone": "Europe/Berlin", "currency": "EUR"} | keys
        return read_prices(station_of(example("hilltop", tariff=tariff)), path, notes)

    return prices


def assert_hours(series, first=FIRST, hours=4):
    edges = first.timestamp() + 3600.0 * np.arange(-1, hours + 2)
    assert series.means(edges) == pytest.approx(
        [np.nan, *(0.05 + 0.01 * np.arange(hours)), np.nan], nan_ok=True
    )


LONDON, CHICAGO, NEW_YORK = "Europe/London", "America/Chicago", "America/New_York"
ENTSOE = (
    '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency"',
    '"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","{p}.00","EUR"',
)
FROM_TO = (
    "Datum von;Datum bis;Österreich [€/MWh] Originalauflösungen;Polen [€/MWh]",
    "{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{p},00;-",
)
ERCOT = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
AREAS = table(
    "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
    "{a:%F %H:%M};{b:%F %H:%M};DK1;{p}0,5;{p}\n{a:%F %H:%M};{b:%F %H:%M};DK2;7;1",
    "UTC",
)
SOURCES = {
    "a range": (table(*ENTSOE), {"timezone": "Europe/Helsinki"}),
    "from and to": (table(*FROM_TO, minutes=15), {}),
    "a Windows code page": (table(*FROM_TO).encode("cp1252"), {}),
    "a date and a range of hours": (
        table("Datum;Stunde;Preis (ct/kWh)", "{a:%d.%m.%Y};{a:%H}-{b:%H};{c}"),
        {},
    ),
    "a date, from and to": (
        table(
            "Datum;von;Zeitzone von;bis;Spotmarktpreis in ct/kWh",
            "{a:%d.%m.%Y};{a:%H:%M};UTC;{b:%H:%M};{c}",
            "UTC",
        ),
        {},
    ),
    "a range with no spaces": (table("Period,EUR/MWh", "{a:%F %H:%M}-{b:%H:%M},{p}"), {}),
    "an offset that is no range": (table("time,EUR/MWh", "{a:%FT%H:%M}-04:00,{p}", NEW_YORK), {}),
    "an offset in the header": (table("Start (UTC+01:00),Rate (cents/kWh)", "{a:%F %H:%M},{c}", LONDON), {}),
    "a title and a row of units": (
        table("Made;01.07.2025\n\nTid;SE3\n;öre/kWh", "{a:%F %H:%M};{c}") + "\nMax;8",
        {"currency": "SEK"},
    ),
    "the unit in the title": (table("Elspot prices in EUR/MWh\nDelivery;Oslo", "{a:%F %H:%M};{p}"), {}),
    "signs in cells": (
        table("From,Rate", "{a:%d/%m/%Y %H:%M},£{k}", LONDON),
        {"timezone": LONDON, "currency": "GBP"},
    ),
    "pence in cells": (
        table("Time (UK),Unit rate", "{a:%d/%m/%Y %H:%M},{c}p", LONDON, 30),
        {"currency": "GBP"},
    ),
    "units in cells": (table("Zeit;Preis", "{a:%F %H:%M};{p},00 €/MWh"), {}),
    "settlement periods": (
        counted(
            "Settlement Date,Settlement Period,Price (£/MWh)",
            lambda a, b, p: f"{a:%F},{2 * a.hour + a.minute // 30 + 1},{p}",
            LONDON,
            30,
        ),
        {"timezone": LONDON, "currency": "GBP"},
    ),
    "Australia's market": (
        table(
            "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
            "SA1,{b:%Y/%m/%d %T},1500.2,{p},TRADE",
            "Australia/Brisbane",
            5,
        ),
        {"timezone": "Australia/Adelaide", "currency": "AUD"},
    ),
    "hours by their end": (
        table(ERCOT, "{a:%m/%d/%Y},{b:%H}:00,LZ_WEST,{p},N", CHICAGO),
        {"timezone": CHICAGO, "currency": "USD"},
    ),
    "hours and quarters": (
        counted(
            "Delivery Date,Delivery Hour,Delivery Interval,Settlement Point Price",
            lambda a, b, p: f"{a:%m/%d/%Y},{a.hour + 1},{a.minute // 15 + 1},{p}",
            CHICAGO,
            15,
        ),
        {"timezone": CHICAGO, "time_marks": "end"},
    ),
    "a price and its parts": (
        table(
            "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)",
            "{a:%m/%d/%Y %H:%M},WEST,61752,{p},1.5",
            NEW_YORK,
        ),
        {"timezone": NEW_YORK, "currency": "USD"},
    ),
    "a zone in the column's name": (
        table(
            "datetime_beginning_ept,system_energy_price_da,total_lmp_da,congestion_price_da",
            "{a:%m/%d/%Y %I:%M:%S %p},1,{p},2",
            NEW_YORK,
        ),
        {"timezone": CHICAGO},
    ),
    "French hours": (table("Date;Heure;prix_ct_kwh", "{a:%d/%m/%Y};{a:%Hh%M};{c}"), {}),
    "a report with a type for each row": (
        table(
            "C,Report\nH,Date,Hour Ending,Marginal Price ($/MWh)\nH,String,HE,Number",
            "D,{a:%m/%d/%Y},{b:%I %p},{p}",
            NEW_YORK,
        )
        + "\nT,4 lines",
        {"timezone": NEW_YORK},
    ),
    "chosen rows": (AREAS, {"rows": {"PriceArea": "DK1"}, "scale": 0.001}),
    "chosen columns": (
        table("a,b,x,y", "{a:%F %H:%M},{b:%F %H:%M},7,{k}", "Asia/Tokyo"),
        {"time_column": "b", "time_marks": "end", "price_column": "y", "file_timezone": "Asia/Tokyo"},
    ),
    "a workbook": (
        workbook([["Read me"]], [["Day", "Time", "EUR/MWh"], *each(lambda a, b, p: [a.date(), a.time(), p])]),
        {},
    ),
    "gzip": (gzip.compress(table(*ENTSOE).encode()), {}),
    "JSON in milliseconds": (
        json.dumps(
            {
                "data": each(
                    lambda a, b, p: {
                        "start_timestamp": int(a.timestamp()) * 1000,
                        "marketprice": p,
                        "unit": "Eur/MWh",
                    }
                )
            }
        ),
        {},
    ),
    "JSON in pence, newest first": (
        json.dumps(
            {
                "count": 8,
                "results": each(
                    lambda a, b, p: {
                        "value_exc_vat": p / 10.5,
                        "value_inc_vat": p / 10,
                        "valid_from": a.isoformat(),
                        "valid_to": b.isoformat(),
                    },
                    "UTC",
                    30,
                )[::-1],
            }
        ),
        {"currency": "GBP"},
    ),
    "JSON as arrays": (
        json.dumps(
            {
                "unix_seconds": each(lambda a, b, p: int(a.timestamp())),
                "price": each(lambda a, b, p: p),
                "unit": "EUR / MWh",
            }
        ),
        {},
    ),
    "JSON in two lists": (
        json.dumps(
            {
                "home": {
                    day: each(lambda a, b, p: {"total": p / 1000, "startsAt": a.isoformat()})[half]
                    for day, half in (("today", slice(2)), ("tomorrow", slice(2, 4)))
                }
            }
        ),
        {},
    ),
    "JSON by area": (
        json.dumps(
            {
                "entries": each(
                    lambda a, b, p: {
                        "deliveryStart": a.isoformat(),
                        "deliveryEnd": b.isoformat(),
                        "area": {"NO1": p, "NO2": 1},
                    }
                )
            }
        ),
        {"price_column": "area.NO1", "scale": 0.001},
    ),
}


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_gives_the_same_prices(read, source):
    content, keys = SOURCES[source]
    assert_hours(read(content, **keys))


@pytest.mark.parametrize(("month", "day"), [(3, 29), (10, 25)])
@pytest.mark.parametrize("layout", [ENTSOE, FROM_TO, ("End;EUR/MWh", "{b:%F %H:%M};{p}")])
@pytest.mark.parametrize("minutes", [15, 60])
def test_a_change_of_the_clocks_loses_and_repeats_no_hour(read, month, day, layout, minutes):
    first = datetime(2025, month, day, 22, tzinfo=UTC)
    assert_hours(read(table(*layout, minutes=minutes, first=first, hours=7)), first, 7)


@pytest.mark.parametrize(("month", "day", "hour", "hours"), [(3, 9, 6, 23), (11, 2, 5, 25)])
def test_hours_by_their_end_on_a_short_and_a_long_day(read, month, day, hour, hours):
    first, keys = datetime(2025, month, day, hour, tzinfo=UTC), {"timezone": CHICAGO}
    by_clock = counted(
        ERCOT, lambda a, b, p: f"{a:%m/%d/%Y},{a.hour + 1:02}:00,HUB,{p},N", CHICAGO, first=first, hours=hours
    )
    assert_hours(read(by_clock, **keys), first, hours)
    through = counted(
        "Date,Hour,LMP", lambda a, b, p: f"{a:%F},{p // 10 - 4},{p}", CHICAGO, first=first, hours=hours
    )
    assert_hours(read(through, **keys, time_marks="end"), first, hours)


@pytest.mark.parametrize("label", ["HE {end}", "{start:02}:00", "{start:02}-{end:02}"])
def test_a_row_for_each_day(read, label):
    header = ";".join(label.format(start=hour, end=hour + 1) for hour in range(24))
    days = (
        ";".join([f"2025-07-{14 + day}", *(str(50 + 240 * day + 10 * hour) for hour in range(24)), "1"])
        for day in (0, 1)
    )
    assert_hours(
        read("\n".join(["EUR/MWh", f"Day;{header};Average", *days]), timezone="UTC"), FIRST - 12 * HOUR, 48
    )


def test_a_long_range_holds_to_its_end_and_no_further(read):
    found = read(
        "from,to,price\n2025-07-14 00:00Z,2025-07-14 07:00Z,0.1\n"
        "2025-07-14 09:00Z,2025-07-14 09:59Z,0.3\n2025-07-14 10:00Z,2025-07-14 11:00Z,0.5"
    )
    edges = FIRST.timestamp() + 3600 * np.array([-12.0, -5, -3, -1])
    assert found.means(edges) == pytest.approx([0.1, np.nan, 0.4], nan_ok=True)


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (table("Hour;Spot", "{a:%F %H:%M};{p}"), {}, "Set tariff.scale"),
        (table("time,price", "{a:%F %H:%M},{c}"), {}, "Set tariff.scale"),
        (table("time,EUR/kWh", "{a:%F %H:%M},{p}"), {}, "Set tariff.scale"),
        (table("time,EUR/MWh", "{a:%F %H:%M},{k}"), {}, "Set tariff.scale"),
        (table("time,price (EUR/day)", "{a:%F %H:%M},{k}"), {}, "not a price per kWh"),
        (table("time,DE [€/MWh],AT [€/MWh]", "{a:%F %H:%M},{p},1"), {}, "tariff.price_column: DE"),
        (table(*ENTSOE), {"price_column": "Day ahead price"}, "Did you mean"),
        (AREAS, {"scale": 0.001}, "tariff.rows, like {PriceArea: DK"),
        (AREAS, {"rows": {"PriceArea": "SE3"}}, "It has DK1, DK2"),
        ("time,price\n03/04/2025 10:00,0.1", {}, "tariff.date_order"),
        ("time;EUR/MWh\n2025-03-04 10:00;1.234", {}, "tariff.decimal"),
        ("Date,Hour,price\n2025-03-04,1,0.1\n2025-03-04,2,0.1", {}, "tariff.time_marks"),
        ("time,price\n2025-03-04 10:00,5p\n2025-03-04 11:00,£0.05", {}, "mixes"),
        ("<html>Log in</html>", {}, "no rows with a date"),
        ('{"data": [{"a": 1}', {}, "not JSON"),
        ('{"error": "quota"}', {}, "no list"),
        ("[" * 5000, {}, "nested more than"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_doubt_names_the_key_that_settles_it(read, content, keys, words):
    with pytest.raises(InputError) as refusal:
        read(content, **keys)
    assert words in str(refusal.value)


def test_what_is_believable_depends_on_the_currency_and_scale_settles_it(read):
    content = table("time,price", "{a:%F %H:%M},{p}")
    assert read(content, currency="HUF").values[0] == read(content, scale=1).values[0] == 50


def test_assumptions_are_said(read):
    read(table("End (CET),Price (EUR/MWh),Intraday price", "{b:%F %H:%M},{p},3"), notes := [], currency="CHF")
    for words in (
        "interval's end",
        "with summer time",
        "not Intraday price",
        "is in EUR and the tariff in CHF",
    ):
        assert words in " ".join(notes)


def test_a_message_of_prices_per_megawatt_hour_is_refused_until_scaled():
    message = json.dumps(
        {"version": 1, "start": FIRST.isoformat(), "minutes": 60, "prices": [50, 60]}
    ).encode()
    with pytest.raises(InputError, match=r"tariff\.scale"):
        prices_of_message(message, None, FIRST.timestamp(), "EUR")
    assert prices_of_message(message, 0.001, FIRST.timestamp(), "EUR").values == pytest.approx([0.05, 0.06])
