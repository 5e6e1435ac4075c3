"""Staging on default settings, beside the conventional twin and the hindsight optimum.

`python -m tests.benchmarks.towns DAYS NAME...` A name is a shipped station, or a seed.
"""

import sys

from tests.support.towns import judged

USUAL = ("m-station", "unequal", *map(str, range(20)))


def main(days="30", *names):
    print("Station    Starts  twin  Unserved %   twin  Saved %  Over hindsight %  Out of band %  twin")
    for name in names or USUAL:
        it = judged(name, float(days))
        print(
            f"{name:10} {it.starts:6} {it.twin_starts:5}"
            f" {100 * it.unserved:11.4f} {100 * it.twin_unserved:6.4f}"
            f" {100 * it.saving:8.2f} {100 * it.above_hindsight:17.2f} {100 * it.out_of_band:14.1f}"
            f" {100 * it.twin_out_of_band:5.1f}  {' '.join([*it.failures, *it.alarms])}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
