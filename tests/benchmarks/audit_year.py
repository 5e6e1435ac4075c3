"""The time to audit a year of hourly rows, beside the same command with --every-day.

The record is a simulated fortnight of a station with a logger, repeated 26 times.
"""

import tempfile
import time
from pathlib import Path

from tests.support.audited_stations import case_of, exported
from tests.support.files import written
from tests.support.in_process import pumpwright
from tests.support.trials import DAY, HOUR


def main():
    case = case_of(100)
    with tempfile.TemporaryDirectory() as name:
        record, _ = exported(case, 14, folder := Path(name), HOUR)
        header, *rows = record.read_text().splitlines()
        cells = [row.split(",", 1) for row in rows]
        year = [f"{float(at) + 14 * DAY * turn:.0f},{rest}" for turn in range(26) for at, rest in cells]
        record.write_text("\n".join([header, *year]))
        for options in ((), ("--every-day",)):
            began = time.monotonic()
            found = pumpwright("replay", written(folder, case.station), record, "--json", *options).record
            shares = {one["name"]: one["energy_percent"] for one in found["audit"]["levers"]}
            said = ", ".join(f"{lever} {share:.1f} %" for lever, share in shares.items() if share is not None)
            print(
                f"{len(year)} rows {' '.join(options)}: {time.monotonic() - began:.0f} s; {said}", flush=True
            )


if __name__ == "__main__":
    main()
