"""`pumpwright schedule` on two days at Blominmäki, beside a second solver and the simulator.

Needs PUMPWRIGHT_REFERENCE. Times are CPU seconds, and the command's include reading its files.
"""

import tempfile
from pathlib import Path
from time import process_time

from tests.support import tunnel
from tests.support.storage_judges import on_a_lattice, on_the_simulator, scheduled


def main():
    station = tunnel.catalogue()
    print("Days  Prices   Cost EUR    s    Bound   Lattice     s  Over lattice %  Simulator %  Level off m")
    for first in (0, 3, 7):
        for name in tunnel.PRICES:
            inflow, prices, level = tunnel.two_days(first, name)
            with tempfile.TemporaryDirectory() as folder:
                began = process_time()
                steps, summary = scheduled(Path(folder), station, inflow, prices, level, minutes=15)
            solved, cost = process_time(), summary["cost"]
            least = on_a_lattice(station, inflow, prices, level, (0.4, 7.6), parcel=12.5)
            judged = process_time()
            replayed, levels = on_the_simulator(station, steps, 15)
            off = max(abs(true - step["end_level"]) for true, step in zip(levels, steps, strict=True))
            print(
                f"{first + 1}-{first + 2}   {name:7} {cost:9.1f} {solved - began:4.1f}",
                f"{summary['bound']:8.1f}",
                f"{least:9.1f} {judged - solved:5.1f} {100 * (cost / least - 1):15.2f}",
                f"{100 * (replayed / cost - 1):12.2f} {off:12.2f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
