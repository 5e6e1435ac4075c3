"""Seeded random fault sequences: `python -m tests.benchmarks.faults [COUNT [FIRST_SEED]]`."""

import sys
import traceback

from tests.support.fault_sequences import CYCLES, Judge, sequence

if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *("10000", "0")[len(sys.argv) - 1 :]])
    commands = offending = crashed = 0
    for seed in range(first, first + count):
        try:
            judge = Judge(sequence(seed)).run()
        except Exception:  # noqa: BLE001 (counting crashes is the purpose)
            crashed += 1
            print(f"seed {seed} crashed: {traceback.format_exc()}", flush=True)
            continue
        commands += judge.active_commands
        if judge.offences:
            offending += 1
            print(f"seed {seed}: {judge.offences[0]}", flush=True)
    print(f"{count} sequences of {CYCLES} cycles, {commands} active commands judged")
    print(f"{offending} sequences with an offence, {crashed} crashed")
    sys.exit(bool(offending or crashed))
