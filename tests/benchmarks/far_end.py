"""A far end, with no system curve: `python -m tests.benchmarks.far_end [COUNT [HOURS [FIRST_SEED]]]`."""

import sys
import tempfile
from pathlib import Path

from tests.support.far_ends import MORE_ENERGY, MOST_SHORT, judged, on_a_main, on_a_network

if __name__ == "__main__":
    count, hours, first = (int(word) for word in [*sys.argv[1:], *("5", "24", "0")[len(sys.argv) - 1 :]])
    failed = 0
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for name, plant in (("one main", on_a_main(seed)), ("EPANET", on_a_network(seed, folder))):
                short, more, saving, alarms = judged(plant, hours, seed, folder=folder)
                failed += short >= MOST_SHORT or more > MORE_ENERGY
                energy = f"{more:+.1%} against the true curve, {saving:.1%} saved on constant pressure"
                print(
                    f"seed {seed}, {name}: short {short:.2%} of the time; {energy}; {alarms or 'no alarm'}",
                    flush=True,
                )
    print(f"{failed} of {2 * count} runs fail.")
    sys.exit(bool(failed))
