"""How often the test for swapped words refuses honest values, and how often it misses a swap.

python -m tests.benchmarks.word_order [STARTS]
"""

import random
import sys

from controller.field.block import BlockCodec
from tests.field.test_untruths import STATION, dying, low_word_first, statuses
from tests.support.wired import status_of


def main(starts=10_000):
    rng = random.Random(7)

    def refused(codec, status):
        return codec.snapshot(status).link == "wrong_block"

    honest = statuses(rng, starts, lambda: rng.choice([0, -1, 1]) * 10 ** rng.uniform(-45, 0))
    print(f"honest, of {starts} starts: {sum(refused(BlockCodec(STATION), each) for each in honest)} refused")
    runs = [(BlockCodec(STATION), dying(rng)) for _ in range(starts // 10)]
    wronged = sum(any(refused(codec, status_of(STATION, **each)) for each in run) for codec, run in runs)
    print(f"dying away, of {len(runs)} runs: {wronged} refused")
    missed = [0, 0]
    for _ in range(starts):
        codec = BlockCodec(STATION)
        for at, status in enumerate(statuses(rng, 2, lambda: 0)):
            missed[at] += not refused(codec, low_word_first(status))
    print(f"swapped, of {starts} starts: {missed[0]} missed at the first read, {missed[1]} at the second")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
