"""Time and memory of calibrating a million rows, beside numpy merely loading the same file."""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.support import records
from tests.support.files import offline_m, written


def write_record(path, rows, absent):
    """A plant's spell of 20,000 rows, over and over, with fresh noise; one cell in a thousand is Bad."""
    clean, random = records.m_running(records.worn_m(), 20_000, 1), np.random.default_rng(1)
    with path.open("w") as file:
        for start in range(0, rows, 20_000):
            read = records.without(records.spoiled(clean, start), "time", *absent)
            file.write("" if start else ";".join(["time", *read]) + "\n")
            table = np.column_stack(list(read.values()))[: rows - start]
            table[random.random(table.shape) < 0.001] = np.nan
            line = ";".join(["%.6g"] * len(read))
            for row, values in enumerate(table.tolist(), start):
                moment = time.strftime("%d/%m/%Y %H:%M:%S", time.gmtime(records.START + 30 * row))
                file.write(f"{moment};{line % tuple(values)}\n".replace(".", ",").replace("nan", "Bad"))


def measured(name, *arguments):
    began, quiet = time.perf_counter(), [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    child = os.posix_spawn(
        sys.executable, [sys.executable, *map(str, arguments)], os.environ, file_actions=quiet
    )
    _, status, usage = os.wait4(child, 0)
    assert status == 0
    seconds = f"{time.perf_counter() - began:5.1f} s, {usage.ru_utime + usage.ru_stime:5.1f} s of CPU"
    print(f"{name:36} {seconds}, {usage.ru_maxrss / 1024:4.0f} MB", flush=True)


_LOAD = """import sys, numpy
lines = (line.partition(';')[2].replace(',', '.').replace('Bad', 'nan') for line in open(sys.argv[1]))
numpy.loadtxt(lines, delimiter=';', skiprows=1)"""


def main(rows=1_000_000):
    with tempfile.TemporaryDirectory() as name:
        station, record = written(Path(name), offline_m()), Path(name) / "record.csv"
        for case, absent in (("a meter on each pump", ()), ("one flow meter", (".flow",))):
            write_record(record, rows, absent)
            print(f"{case}: {rows} rows, {record.stat().st_size / 1e6:.0f} MB")
            measured("  numpy.loadtxt, without the times", "-c", _LOAD, record)
            measured(
                "  calibrate",
                "-m",
                "controller",
                "calibrate",
                station,
                record,
                "--out",
                Path(name) / "out.yaml",
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
