"""A sample of the benchmark of stations: the first twelve seeds, three of each kind."""

import pytest

from tests.support.beside_the_plc import judged


@pytest.mark.parametrize("seed", range(12))
def test_no_worse_than_the_plc_alone(seed):
    assert judged(seed).failures == {}


@pytest.mark.parametrize(
    "seed",
    [78, 402, 411],
    ids=[
        "a main that swings against its vessel",
        "a pump that runs out",
        "a fixed pump that drives can replace",
    ],
)
def test_nor_at_these(seed):
    assert judged(seed).failures == {}
