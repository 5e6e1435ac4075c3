"""Calibration on a real station's record, judged through `pumpwright predict` on rows that it did not see.

Needs PUMPWRIGHT_REFERENCE. Errors are over every row where a pump is above 45 Hz, as in both neighbours.
"""

import csv
import json
import tempfile
from pathlib import Path

import numpy as np
import openpyxl

from tests.support.files import reference_file
from tests.support.in_process import pumpwright

PUMPS = [f"{hall}.{place}" for hall in (1, 2) for place in (1, 2, 3, 4)]


class Blominmaki:
    def __init__(self):
        self.station = reference_file("stations/blominmaki.yaml")
        self.history = reference_file("data/blominmaki/history.xlsx")
        self._header, _, *self._rows = openpyxl.load_workbook(self.history).active.values
        self.days = np.arange(len(self._rows)) / 96
        self.levels = self._column("Water level in tunnel L2")

    def _column(self, name):
        return np.array([row[self._header.index(name)] for row in self._rows], dtype=float)

    def calibrated(self, folder, fitted):
        with (folder / "part.csv").open("w", newline="") as file:
            csv.writer(file).writerows([self._header, *(self._rows[row] for row in np.flatnonzero(fitted))])
        assert (
            pumpwright("calibrate", self.station, folder / "part.csv", "--out", folder / "out.yaml").code == 0
        )
        return folder / "out.yaml"

    def errors(self, station, judged):
        """The count of points, and the mean absolute error of pump flow and power, in %."""
        plans = [
            json.loads(line)
            for line in pumpwright("predict", station, self.history, "--json").out.splitlines()
        ]
        errors = []
        for place, pump in enumerate(PUMPS):
            fast = np.pad(self._column(f"Pump frequency {pump}") > 45, 1)
            flows, powers = self._column(f"Pump flow {pump}"), self._column(f"Pump efficiency {pump}")
            for row in np.flatnonzero(fast[:-2] & fast[1:-1] & fast[2:] & judged):
                predicted = plans[row]["pumps"][place]
                errors.append((predicted["flow"] / flows[row] - 1, predicted["power"] / powers[row] - 1))
        return len(errors), *(100 * np.abs(errors).mean(axis=0))


def main():
    site = Blominmaki()
    print("Judged on: points; flow and power error in %, catalogue then calibrated on the other rows")
    for name, judged in (
        ("the last 3 days", site.days >= 8),
        ("levels above 2.2 m", site.levels > 2.2),
        ("levels above 2.5 m", site.levels > 2.5),
    ):
        with tempfile.TemporaryDirectory() as folder:
            count, *before = site.errors(site.station, judged)
            _, *after = site.errors(site.calibrated(Path(folder), ~judged), judged)
        print(f"{name:20} {count:4}", *(f"{error:6.2f}" for error in (*before, *after)))


if __name__ == "__main__":
    main()
