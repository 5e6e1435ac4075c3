"""Each lever of the audit beside the closed loop. Arguments: stations, first seed, days, minutes in a row.

Figures are % of the bill. Levers that save under 1 % in the closed loop are also counted apart, since a
fifth of so little is less than one run differs from the next.
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests.support.audited_stations import KINDS, WITHIN, case_of, compared


def main(count=10, first=100, days=4, minutes=15):
    print(
        "Seed Station              Lever     Audit  Range          Closed loop  kWh: audit  closed  Verdict"
    )
    counts = Counter()
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            found = compared(case_of(seed), days, Path(folder), 60.0 * minutes)
        for name, (lever, (energy, true)) in found.items():
            said, (low, high) = lever["bill_percent"], lever["bill_percent_range"] or (0, 0)
            near = said is not None and abs(said - true) <= WITHIN * abs(true)
            for group in (lever["lever"], "all", "of 1 % or more" if true >= 1 else "under 1 %"):
                counts.update(
                    {
                        (group, "levers"): 1,
                        (group, "near"): int(near),
                        (group, "held"): int(low <= true <= high),
                    }
                )
            print(
                f"{seed:4} {KINDS[seed % len(KINDS)]:20} {name:8} {said or 0:6.2f} {low:6.2f} {high:6.2f}",
                f"{true:12.2f} {lever['energy_percent'] or 0:14.2f} {energy:7.2f} ",
                lever["verdict"] + " MISS" * (not near),
                flush=True,
            )
    for group in sorted({group for group, _ in counts}):
        levers, near, held = (counts[group, key] for key in ("levers", "near", "held"))
        print(f"{group}: of {levers}, {near} are within a fifth, and the range holds {held}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
