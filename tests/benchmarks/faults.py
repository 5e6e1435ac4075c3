"""Seeded random fault sequences: `python -m tests.benchmarks.faults [COUNT [FIRST_SEED]]`."""

import sys
import traceback

from tests.support.fault_sequences import CYCLES, Judge, sequence

if __name__ == "__main__":
    count, first = (int(word) for word in [*sys.argv[1:], *("10000", "0")[len(sys.argv) - 1 :]])
    commands = offending = unknowable = crashed = 0
    for seed in range(first, first + count):
        try:
            judge = Judge(sequence(seed)).run()
        except Exception:  # noqa: BLE001 (counting crashes is the purpose)
            crashed += 1
            print(f"seed {seed} crashed: {traceback.format_exc()}", flush=True)
            continue
        commands += judge.active_commands
        if judge.unknowable:
            unknowable += 1
            print(
                f"seed {seed}, after a run that the daemon could not see: {judge.unknowable[0]}", flush=True
            )
        if judge.offences:
            offending += 1
            print(f"seed {seed}: {judge.offences[0]}", flush=True)
    print(f"{count} sequences of {CYCLES} cycles, {commands} active commands judged")
    print(f"{offending} with an offence, {unknowable} with a breach after an unseen run, {crashed} crashed")
    sys.exit(bool(offending or crashed))
