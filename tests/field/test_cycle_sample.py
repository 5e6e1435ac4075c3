from tests.benchmarks.cycle import measure


def test_each_cycle_of_the_whole_daemon_is_one_read_and_one_write(tmp_path):
    figures = measure(300, tmp_path, cycle=10.0)  # a long one, so that a busy machine misses none
    assert (figures["connections"], figures["reads"], figures["writes"]) == (1, 300, 300)
    assert figures["states"]["controlling"] > 290
