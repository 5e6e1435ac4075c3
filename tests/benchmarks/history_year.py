"""A year of 8 pumps at 1 Hz: its size on disk, and the time to read it, beside a plain SQLite table.

python -m tests.benchmarks.history_year [DAYS]
"""

import io
import random
import sqlite3
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rich.progress import track

from controller.store.database import MEGABYTE
from controller.store.export import write_cycles, write_periods
from controller.store.history_reader import DAY, open_history
from controller.store.history_writer import FILE, Record
from controller.store.rows import Entry, Row, RowBuilder
from tests.support.files import station_of
from tests.support.reports import NOON, eight_pumps, noisy_report

START = NOON - DAY / 2


def timed(work):
    """In CPU time. The file has just been written, so the disk has no part in it."""
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def fill(folder, station, model, days):
    """The most that the folder ever held. An event comes every five minutes."""
    record, rng, largest = (
        Record(folder / FILE, station.spec.record.max_mb * MEGABYTE),
        np.random.default_rng(1),
        0,
    )
    for hour in track(range(24 * days), "Recording"):
        values, begins = model.values * rng.uniform(0.9, 1.1, (3600, len(model.values))), START + 3600 * hour
        rows = [Row(model.layout, begins + second, *model[2:6], row) for second, row in enumerate(values)]
        text = "P1 starts, because that saves 1.2 % and has done so for five minutes."
        record.append(rows, [Entry(begins + second, "start", text, "P1") for second in range(0, 3600, 300)])
        largest = max(largest, sum(path.stat().st_size for path in folder.iterdir()))
    record.database.close()
    return largest


def plain_table(path, width):
    """A day with a REAL column for each signal: its size, and the time to read it."""
    values = np.random.default_rng(1).uniform(1, 2, (DAY, width + 1)).tolist()
    connection = sqlite3.connect(path)
    connection.execute(f"CREATE TABLE cycles (time REAL, {', '.join(f'c{i} REAL' for i in range(width))})")
    connection.execute("CREATE INDEX by_time ON cycles (time)")
    with connection:
        connection.executemany(f"INSERT INTO cycles VALUES (?{', ?' * width})", sorted(values))
    seconds, _ = timed(lambda: np.array(connection.execute("SELECT * FROM cycles ORDER BY time").fetchall()))
    return path.stat().st_size, seconds


def slowest(folder, read, spans):
    def once(start, end):
        with open_history(folder) as history:
            return read(history, start, end)

    results = [timed(lambda span=span: once(*span)) for span in spans]
    return max(seconds for seconds, _ in results), min(rows for _, rows in results)


def count(pieces):
    return sum(len(piece.times) for piece in pieces)


def main(days):
    station = station_of(eight_pumps())
    model = RowBuilder(station).row(noisy_report(station, random.Random(1)), START, 0.0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        largest = fill(folder, station, model, days)
        with open_history(folder) as history:
            oldest = next(history.cycles()).times[0]
            minutes, events = count(history.periods(60)), sum(1 for _ in history.events())
        print(f"{days} days, {len(model.values)} columns: at most {largest / MEGABYTE:.0f} MB on disk")
        print(
            f"  kept: {days - (oldest - START) / DAY:.0f} days of cycles, {minutes} minutes, {events} events"
        )
        each_day = [(START + DAY * day, START + DAY * (day + 1)) for day in range(days)]
        months = [(start, start + 31 * DAY) for start, _ in each_day[: max(days - 30, 1) : 30]]
        whole_days = [span for span in each_day if span[0] >= oldest]
        for title, read, spans in (
            ("a day of cycles", lambda h, *span: count(h.cycles(*span)), whole_days),
            ("a day of minutes", lambda h, *span: count(h.periods(60, *span)), each_day),
            ("a month of minutes", lambda h, *span: count(h.periods(60, *span)), months),
            ("a month of hours", lambda h, *span: count(h.periods(3600, *span)), months),
            ("a month of events", lambda h, *span: sum(1 for _ in h.events(*span)), months),
            (
                "CSV, a day of cycles",
                lambda h, *span: write_cycles(io.StringIO(), h, station, *span),
                whole_days[:1],
            ),
            (
                "CSV, a day of minutes",
                lambda h, *s: write_periods(io.StringIO(), h, station, 60, *s),
                each_day[:9],
            ),
            (
                "CSV, a month of hours",
                lambda h, *s: write_periods(io.StringIO(), h, station, 3600, *s),
                months,
            ),
        ):
            seconds, rows = slowest(folder, read, spans)
            print(f"  {title}: {rows} rows, slowest of {len(spans)} in {seconds:.3f} s of CPU")
        size, seconds = plain_table(folder / "plain.sqlite", len(model.values))
        print(f"plain table: {size * days / MEGABYTE:.0f} MB for as many days; a day read in {seconds:.3f} s")
    return largest > station.spec.record.max_mb * MEGABYTE


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 365))
