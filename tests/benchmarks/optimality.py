"""Plans for seeded random stations against SCIP and exhaustive search.

python -m tests.benchmarks.optimality [STATIONS]
"""

import sys
from collections import defaultdict

from controller.cli.output import with_progress
from tests.support.cross_check import judge, judge_pair, judge_twins


def report(title, verdicts):
    print(f"{len(verdicts)} stations of {title}")
    by_question = defaultdict(list)
    for verdict in verdicts:
        for comparison in verdict.comparisons:
            by_question[comparison.question].append(comparison)
    for question, comparisons in sorted(by_question.items()):
        line = (
            f"  {question:20}{len(comparisons):5} asked, {sum(not c.proven for c in comparisons)} unfinished"
        )
        if excesses := [c.excess for c in comparisons if c.excess is not None]:
            line += f"; worse than the second solver by {min(excesses):+.4f} to {max(excesses):+.4f} %"
        print(line)
    print(f"  largest gap: {max(verdict.gap for verdict in verdicts):.4f} %")
    faulty = [f"seed {verdict.seed}: {'; '.join(verdict.faults)}" for verdict in verdicts if verdict.faults]
    print(f"  stations with a fault: {len(faulty)}", *faulty, sep="\n    ", flush=True)
    return len(faulty)


def main(stations):
    faults = 0
    for title, count, check in (
        ("2-12 unequal pumps, against SCIP", stations, judge),
        ("equal pumps, some forced on or off, against SCIP", stations // 5, judge_twins),
        ("2 pumps by points or with continuous blades, against exhaustive search", stations // 5, judge_pair),
    ):
        if count:
            faults += report(title, [check(seed) for seed in with_progress(range(count), "Comparing")])
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1000))
