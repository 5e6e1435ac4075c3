"""Seeded random fault sequences: `python -m tests.benchmarks.faults [COUNT [FIRST_SEED]]`."""

import sys
import traceback
from collections import Counter

from tests.support.fault_sequences import CYCLES, Judge, sequence

FINDINGS = {
    "offences": "with an unsafe command",
    "needed_stops": "with a stop that left the duty unmet",
    "excused_stops": "with one behind a throttled valve or before the readings showed a fault",
    "unknowable": "with a breach after a run that the daemon could not see",
}

if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *("10000", "0")[len(sys.argv) - 1 :]])
    tally = Counter()
    for seed in range(first, first + count):
        try:
            judge = Judge(sequence(seed)).run()
        except Exception:  # noqa: BLE001 (counting crashes is the purpose)
            tally["crashed"] += 1
            print(f"seed {seed} crashed: {traceback.format_exc()}", flush=True)
            continue
        tally.update(commands=judge.active_commands, stops=judge.stops)
        for name, words in FINDINGS.items():
            if found := getattr(judge, name):
                tally[name] += 1
                print(f"seed {seed}, {words}: {found[0]}", flush=True)
    print(
        f"{count} sequences of {CYCLES} cycles: {tally['commands']} active commands, {tally['stops']} stops"
    )
    print(
        *(f"{tally[name]} {words}" for name, words in FINDINGS.items()),
        f"{tally['crashed']} crashed",
        sep="; ",
    )
    sys.exit(bool(tally["offences"] or tally["needed_stops"] or tally["crashed"]))
