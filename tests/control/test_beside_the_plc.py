"""A sample of the benchmark of stations: the first twelve seeds, three of each kind."""

import pytest

from tests.support.beside_the_plc import judged


@pytest.mark.parametrize("seed", range(12))
def test_no_worse_than_the_plc_alone(seed):
    assert judged(seed).failures == {}
