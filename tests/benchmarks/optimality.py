"""Plans for seeded random stations against SCIP and exhaustive search.

python -m tests.benchmarks.optimality [STATIONS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from rich.progress import track

from tests.support.cross_check import judge


def main(stations):
    failed = False
    for title, count, tabulated in (
        ("2-12 pumps, against SCIP", stations, False),
        ("2 pumps by points or with continuous blades, against exhaustive search", stations // 5, True),
    ):
        with ProcessPoolExecutor() as pool:
            verdicts = list(track(pool.map(partial(judge, tabulated=tabulated), range(count)), title, count))
        excesses = [verdict.excess for verdict in verdicts if verdict.excess is not None]
        print(f"{count} stations of {title}: {len(excesses)} had a plan in band to compare")
        print(f"  most above the second solver: {max(excesses):.4f} %; most below: {-min(excesses):.4f} %")
        print(f"  largest gap: {max(verdict.gap for verdict in verdicts):.4f} %")
        print(f"  second solver out of time: {sum(not verdict.proven for verdict in verdicts)}")
        faulty = [verdict for verdict in verdicts if verdict.faults]
        print(f"  stations with a fault: {len(faulty)}", *faulty, sep="\n    ")
        failed |= bool(faulty)
    return failed


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1000))
