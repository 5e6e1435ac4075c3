"""Time and memory of reading a log of changes, beside the csv module merely parsing its times and values."""

import random
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

from tests.benchmarks.million_rows import measured
from tests.support.files import offline_m, written

_READ = """import pathlib, sys
from controller import api
from controller.studies.operation import read_operation
record = read_operation(api.load_station(sys.argv[1]), pathlib.Path(sys.argv[2]))
assert record.seconds().sum() > 0.999 * (record.times[-1] - record.times[0])"""
_PARSE = """import csv, datetime, sys
rows = csv.reader(open(sys.argv[1]))
next(rows)
kept = [(tag, datetime.datetime.fromisoformat(time), float(value)) for tag, time, value, _ in rows]"""


def write_log(path, rows, pumps):
    """Each tag changes at its own pace, and is stamped to the millisecond."""
    usual = {"suction_level": 3, "discharge_head": 33, "flow": 12000}
    usual |= {f"{pump}.{part}": size for pump in pumps for part, size in (("speed", 0.9), ("power", 700))}
    draw, moment, tags = random.Random(1), datetime(2025, 1, 1), list(usual)
    paces = [1 / (1 + place) for place in range(len(tags))]
    with path.open("w") as file:
        file.write("TagName,Timestamp,Value,Quality\n")
        for tag in [*tags, *draw.choices(tags, paces, k=rows - len(tags))]:
            moment += timedelta(seconds=draw.expovariate(1 / 10))
            stopped = tag.endswith(".speed") and draw.random() < 0.01
            value = 0 if stopped else usual[tag] * draw.uniform(0.9, 1.1)
            file.write(f"{tag},{moment.isoformat(' ', 'milliseconds')},{value:.6g},192\n")


def main(*sizes):
    with tempfile.TemporaryDirectory() as name:
        data, log = offline_m(), Path(name) / "log.csv"
        station = written(Path(name), data)
        for rows in sizes or (100_000, 1_000_000):
            write_log(log, rows, data["pumps"])
            print(f"{rows} rows, {log.stat().st_size / 1e6:.0f} MB")
            measured("  csv, parsing only", "-c", _PARSE, log)
            measured("  Pumpwright, to a record", "-c", _READ, station, log)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
