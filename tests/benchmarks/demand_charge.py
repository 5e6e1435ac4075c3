"""`pumpwright schedule` under demand charges, beside SCIP. Times are CPU seconds.

The arguments are the number of cases and the first seed.
"""

import sys
import tempfile
from pathlib import Path
from time import process_time

from tests.support.demand_cases import KINDS, MOST_OVER, bill_of, by_pumpwright, by_scip, case_of


def main(count=30, first=600):
    print("Seed Kind              Bill     s      SCIP     s  Over %  Over SCIP's bound %  Broken")
    passed = 0
    for seed in range(first, first + count):
        case, began = case_of(seed), process_time()
        with tempfile.TemporaryDirectory() as folder:
            steps = by_pumpwright(case, Path(folder))
        solved, bill = process_time(), bill_of(case, [step["power"] for step in steps])
        proven, found = by_scip(case, 10)
        broken = [breach["rule"] for breach in steps[-1]["summary"]["broken"]]
        passed += bill <= (1 + MOST_OVER) * found and not broken
        print(
            f"{seed:4} {KINDS[seed % len(KINDS)]:13} {bill:8.1f} {solved - began:5.1f} {found:9.1f}",
            f"{process_time() - solved:5.1f} {100 * (bill / found - 1):7.2f}",
            f"{100 * (bill / proven - 1):20.2f} ",
            *broken,
            flush=True,
        )
    print(f"{passed} of {count} are within {100 * MOST_OVER:g} %")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
