"""A small sample of tests.benchmarks.page."""

from tests.benchmarks import page


def test_the_daemon_stays_small_and_keeps_cycling_under_a_crowd(tmp_path):
    (run,) = page.measure(tmp_path, 2, {"crowd": (10, 0.0, 6)}, history=300).values()
    assert run["took"] and run["answers"]
    assert run["peak_mb"] < 130
