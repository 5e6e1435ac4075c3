"""`network schedule` on its default settings, judged by EPANET alone. Arguments: published, or seeds.

python -m tests.benchmarks.network published
python -m tests.benchmarks.network 20 100     20 seeded networks, from seed 100
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.files import reference_file
from tests.support.network_judge import judge
from tests.support.seeded_networks import seeded_network, size

STARTS = 3
PUBLISHED = (
    ("van-zyl", {}, (), 336.82),
    ("anytown-modified", {"55": 42, "90": 51, "170": 30}, (), 354_073),
    ("richmond", {}, ("E",), 90),
)


def scheduled(path, pressures=None, may_fill=(), *more):
    flags = [f"--min-pressure={node}={head}" for node, head in (pressures or {}).items()]
    flags += [f"--may-fill={tank}" for tank in may_fill]
    command = [sys.executable, "-m", "controller", "network", "schedule", str(path), f"--starts={STARTS}"]
    began = time.monotonic()
    said = json.loads(
        subprocess.run([*command, *flags, *more, "--json"], capture_output=True, check=True).stdout
    )
    seconds = time.monotonic() - began
    return (
        said,
        seconds,
        judge(path, said["pumps"], STARTS, pressures, may_fill, every_control=bool(may_fill)),
    )


def published():
    for name, pressures, may_fill, aim in PUBLISHED:
        said, seconds, judged = scheduled(reference_file(f"data/epanet/{name}.inp"), pressures, may_fill)
        print(
            f"{name}: {judged.cost:.2f} by the judge and {said['cost']:.2f} as reported,"
            f" {100 * (judged.cost / aim - 1):+.2f} % on {aim}, in {seconds:.0f} s."
            f" Faults: {sorted(judged.faults)[:5] or 'none'}, of which it lists {said['broken'][:2]}",
            flush=True,
        )


def seeded(count, first):
    print("Seed Tanks Pumps  Level rule  5 s limit    Default  Saved  Seconds  Faults")
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "seeded.inp")
            path.write_text(seeded_network(seed))
            rule, (_, seconds, judged) = judge(path), scheduled(path)
            _, hurried, quick = scheduled(path, None, (), "--time-limit=5")
        tanks, pumps = size(seed)
        print(
            f"{seed:4} {tanks:5} {pumps:5} {rule.cost:11.1f} {quick.cost:9.1f}{' !'[bool(quick.faults)]}"
            f" {judged.cost:10.1f} {100 * (1 - judged.cost / rule.cost):5.1f}% {hurried:4.0f} {seconds:3.0f}"
            f"  {sorted(judged.faults) or 'none'}",
            flush=True,
        )


if __name__ == "__main__":
    published() if sys.argv[1:] == ["published"] else seeded(*map(int, sys.argv[1:] or (20, 100)))
